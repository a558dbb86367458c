"""From samples of g to coefficients of f. Nothing here knows of files.

Start with `pipeline`, whose steps `frd.Solver` calls in turn: `fit` or `leastsquares`,
`noise`, `regulariser` and `inverses`. `reconstruction` is the result.
"""
