"""A frame decomposition of the Funk-Radon transform, and solvers built on it."""

from . import basis, filters, harmonics, operators, phantoms, sphere
from .frame import Frame
from .nodefiles import read_nodes
from .nodes import Nodes
from .reconstruction import Reconstruction
from .solver import Solver, invert
from .tables import Table, read_table

__version__ = "1.0.0"
__all__ = [
    "Frame",
    "Nodes",
    "Reconstruction",
    "Solver",
    "Table",
    "basis",
    "filters",
    "harmonics",
    "invert",
    "operators",
    "phantoms",
    "read_nodes",
    "read_table",
    "sphere",
]
