"""Read tables and node files as people save them, and write files safely.

Start with `table`. A file passes through `text` (bytes to cells), `layout` (header and
data), `sheets` (numbers), `names` and `columns` (directions), `gradients` and `shells`
(b-values), and `values`. Nothing here solves.
"""

from .table import Table, read_table

__all__ = ["Table", "read_table"]
