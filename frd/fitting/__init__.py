"""From samples of g to coefficients of f. Nothing here knows of files.

Start with `pipeline`. It runs either `penalised`, or a plain `fit` and a `regulariser`.
`selection` decides which samples it gets, and `reconstruction` is the result.
"""
