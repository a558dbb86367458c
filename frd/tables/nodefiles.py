"""Read node sets: published quadrature rules, and the gradient tables of MRI."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..sphere.nodes import Nodes
from .columns import are_unit_vectors, given_names, read_directions
from .files import naming
from .sheets import Sheet, read_sheet

OPTION = "--node-columns"


def read_nodes(
    path: str | Path, *, columns: str | None = None, unit: str | None = None
) -> Nodes:
    """Read directions, and perhaps weights, from a text or ``.npy`` file.

    Without a header, the shape tells the format:

    - ``x y z`` in each row, or in three rows (FSL), or one number a line;
    - azimuth and then **colatitude** in each row, in radians or degrees;
    - either kind of row, followed by a quadrature weight.

    Zero vectors, which stand for images with b = 0, are left out with a warning.

    Parameters
    ----------
    path : str or Path
        The file.
    columns : str, optional
        The columns in their order, as in ``"lat,lon,-,weight"``; ``-`` skips one.
        Messages call this ``--node-columns``, its name on the command line.
    unit : {"degrees", "radians"}, optional
        By default, the header or the ranges tell.
    """
    xyz, weights, _ = read_rows(path, columns, unit)
    present = ~np.isnan(xyz[:, 0])
    return Nodes(xyz[present], None if weights is None else weights[present])


def read_rows(
    path: str | Path, columns: str | None, unit: str | None
) -> tuple[NDArray, NDArray | None, list[str]]:
    """Return the directions (NaN where a row has none), any weights, and notes."""
    with naming(path):
        sheet = _read_npy(path) if Path(path).suffix == ".npy" else read_sheet(path)
        if columns is not None:
            header = given_names(sheet, columns, OPTION)
        else:
            header = sheet.header or _conventional(sheet)
        xyz, roles = read_directions(sheet, header, unit, OPTION)
        weights = sheet.column(roles.index("weight")) if "weight" in roles else None
        return xyz, weights, sheet.notes


def _read_npy(path: str | Path) -> Sheet:
    try:
        array = np.load(path, mmap_mode="r")
    except (ValueError, EOFError):
        raise ValueError("This is no plain array; write one with np.save.") from None
    if np.ndim(array) not in (1, 2) or not 0 < array.size <= 4 * checks.MAX_ROWS:
        raise ValueError(f"Give an array (M, 3), with M from 1 to {checks.MAX_ROWS:,}.")
    cells = checks.numbers(array, "The array", real=True).astype(float)
    return Sheet(cells.reshape(len(cells), -1), np.arange(len(cells)) + 1, None, {}, [])


def _conventional(sheet: Sheet) -> list[str]:
    """Name the columns of a file with no header, after putting a node in each row."""
    for column in sheet.unreadable:
        sheet.column(column)
    cells = sheet.cells
    if 1 in cells.shape and cells.size > 4:
        if cells.size % 3 or not are_unit_vectors(cells.reshape(-1, 3)):
            raise ValueError(
                f"Its {cells.size:,} numbers are no list x, y, z, x, ... of unit "
                "vectors. If they are b-values, give the .bvec file instead."
            )
        sheet.lines = np.repeat(sheet.lines, cells.shape[1])[::3]
        sheet.cells = cells = cells.reshape(-1, 3)
    elif len(cells) == 3:
        by_row, by_column = are_unit_vectors(cells[:, :3]), are_unit_vectors(cells.T)
        if cells.shape[1] == 3 or (by_row and by_column and cells.shape[1] == 4):
            raise ValueError(
                f"In a 3 x {cells.shape[1]} table the directions could be the rows or "
                f"the columns. Put one in each row and give {OPTION} x,y,z."
            )
        if by_column:
            sheet.notes.append(
                "Each column is a direction, and counts as a line below."
            )
            sheet.cells = cells = cells.T
            sheet.lines = np.arange(len(cells)) + 1
    header = ["x", "y", "z"] if are_unit_vectors(cells[:, :3]) else ["azimuth", "colat"]
    extra = cells[:, len(header) :]
    if cells.shape[1] == len(header):
        return header
    if extra.shape[1] == 1:
        total, used = extra.sum(), extra[extra != 0]
        if np.isclose(total, [1, 2 * np.pi, 4 * np.pi, len(extra)], rtol=1e-3).any():
            return [*header, "weight"]
        if used.size and np.ptp(used) <= 0.1 * used.min() * (used.min() > 50):
            return [*header, "-"]  # one shell of b-values, or equal weights
    raise ValueError(
        "The columns are not unit vectors or two angles, followed at most by weights "
        f"that sum to 1 or 4π. Name them, as in {OPTION} x,y,z,weight; a - "
        "skips a column."
    )
