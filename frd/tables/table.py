"""Tables of directions and values, as ``frd invert`` reads and writes them."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from shlex import quote
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..sphere.nodes import Nodes
from . import names
from .columns import are_unit_vectors, given_names, listed, read_directions
from .files import naming, progress
from .nodefiles import read_rows
from .sheets import Sheet, read_sheet


@dataclass
class Table:
    """Directions with one or more columns of values. NaN marks what is missing."""

    xyz: NDArray  #: unit vectors [row, 3]
    values: NDArray  #: [column, row]
    names: list[str]  #: of the value columns
    weights: NDArray | None = None  #: quadrature weights, if the file has them
    notes: list[str] = field(default_factory=list)  #: how the file was read
    noise: NDArray | None = None  #: the standard deviation of each row, if asked for
    lines: NDArray | None = None  #: the line of each row in the file

    def sample(self, column: int | str = 0) -> tuple[Nodes, NDArray]:
        """Return the nodes and values of a column, given by its index or name."""
        column = self._index(column)
        rows = self._present(column)
        if not rows.any():
            raise ValueError(f"The column {self.names[column]!r} has no values.")
        weights = None if self.weights is None else self.weights[rows]
        return Nodes(self.xyz[rows], weights), self.values[column, rows]

    def sample_noise(self, column: int | str = 0) -> NDArray | None:
        """Return the standard deviations that go with `sample`, if there are any."""
        return None if self.noise is None else self.noise[self._present(column)]

    def sample_lines(self, column: int | str = 0) -> NDArray:
        """Return the lines of the file that go with `sample`."""
        lines = np.arange(len(self.xyz)) + 1 if self.lines is None else self.lines
        return lines[self._present(column)]

    def groups(self) -> Iterator[tuple[list[int], NDArray]]:
        """Yield columns that have values in the same rows, with a mask of those."""
        groups: dict[bytes, list[int]] = {}
        for column in range(len(self.names)):
            groups.setdefault(self._present(column).tobytes(), []).append(column)
        for columns in groups.values():
            if (rows := self._present(columns[0])).any():
                yield columns, rows

    def write(self, file: TextIO) -> None:
        """Write CSV at full precision. A name never starts a spreadsheet's formula."""
        header = ["x", "y", "z"]
        for name in self.names:
            name = f"{name}_value" if names.parse(name)[0] in header[:3] else name
            header.append(f"'{name}" if name[0] in "=+-@\t\r" else name)
        csv.writer(file, lineterminator="\n").writerow(header)
        for row in progress(np.c_[self.xyz, self.values.T], "Writing", len(self.xyz)):
            file.write(",".join(map(repr, row.tolist())) + "\n")

    def _index(self, column: int | str) -> int:
        if isinstance(column, str):
            return self.names.index(checks.one_of(column, "column", self.names))
        return column

    def _present(self, column: int | str) -> NDArray:
        return ~np.isnan(self.values[self._index(column)] + self.xyz[:, 0])


def read_table(
    path: str | Path,
    *,
    columns: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    nodes: str | Path | None = None,
    node_columns: str | None = None,
    noise: str | None = None,
) -> Table:
    """Read directions and values from a text table.

    The keywords are the options of ``frd invert``, by which messages call them.

    Parameters
    ----------
    path : str or Path
        The table, or ``"-"`` for standard input.
    columns : str, optional
        Names for the first columns, as in ``"lon,lat,-,signal"``; ``-`` skips one.
    unit : {"degrees", "radians"}, optional
        By default, the header or the ranges tell.
    decimal : {".", ","}, optional
        The decimal mark. By default, the numbers tell.
    nodes, node_columns : optional
        A file for `read_nodes`, and its `columns`. The table then holds values only.
    noise : str, optional
        The name of a column with the standard deviation of each row's noise.
    """
    if nodes is not None:
        xyz, weights, notes = read_rows(nodes, node_columns, unit)
    with naming(path):
        sheet = read_sheet(path, decimal)
        if nodes is not None:
            sheet.notes[:0] = [f"Nodes: {note}" for note in notes]
            xyz, weights = _matched(sheet, xyz, weights)
        header = sheet.header or [""] * sheet.cells.shape[1]
        if columns is not None:
            header = given_names(sheet, columns, "--columns")
        if nodes is not None:
            if names.name_directions(header):
                raise ValueError(
                    "The table has directions of its own. Leave out --nodes, or skip "
                    "them with --columns."
                )
            roles = [r if r == "skip" else "value" for r in names.roles(header)]
        else:
            if columns is None and sheet.header is None:
                header = _conventional(sheet)
            xyz, roles = read_directions(sheet, header, unit, "--columns")
            weights = None
            if "weight" in roles:
                weights = sheet.column(roles.index("weight"))
                sheet.notes.append(f"Weights: {sheet.label(roles.index('weight'))}.")
        sigma = _noise_column(sheet, header, roles, noise)
        values, labels = _values(sheet, header, roles, ~np.isnan(xyz[:, 0]))
        used = ~np.isnan(xyz[:, 0]) & ~np.isnan(values).all(axis=0)
        sizes = None if sigma is None else _noise_sizes(sheet, sigma, used)
    return Table(xyz, values, labels, weights, sheet.notes, sizes, sheet.lines)


def _noise_column(
    sheet: Sheet, header: list[str], roles: list[str], name: str | None
) -> int | None:
    """Find the column of standard deviations, and take it from the values."""
    offered = {header[i]: i for i, r in enumerate(roles) if r == "value" and header[i]}
    if name is None:
        for likely in [n for n in offered if names.is_noise(n) and len(offered) > 1][
            :1
        ]:
            checks.warn(
                f"The {sheet.label(offered[likely])} is read as values. If it is the "
                f"standard deviation of their noise, give --noise {quote(likely)}."
            )
        return None
    column = offered.get(name)
    if column is None:
        alike = [i for n, i in offered.items() if n.casefold() == name.casefold()]
        if len(alike) != 1:
            raise ValueError(
                f"--noise takes a number or the name of a column, and none is named "
                f"{name!r}. There are: {checks.listed(list(offered)) or 'no names'}. "
                "--columns can name them."
            )
        (column,) = alike
    roles[column] = "noise"
    sheet.notes.append(f"Standard deviation of the noise: {sheet.label(column)}.")
    return column


def _noise_sizes(sheet: Sheet, column: int, used: NDArray) -> NDArray:
    sizes = sheet.column(column)
    for row in np.flatnonzero(used & ~(sizes > 0))[:1]:
        raise ValueError(
            f"Line {sheet.lines[row]}, {sheet.label(column)}: a standard deviation "
            f"must be positive, not {sizes[row]:g}. Correct it, or remove the row."
        )
    return sizes


def _conventional(sheet: Sheet) -> list[str]:
    if sheet.cells.shape == (3, 3):
        cause = "A 3 x 3 table with no header could hold directions in rows or columns."
    elif are_unit_vectors(sheet.cells[:, :3]):
        return ["x", "y", "z"] + [""] * (sheet.cells.shape[1] - 3)
    else:
        cause = "There is no header, and the first three columns are no unit vectors."
    raise ValueError(
        f"{cause} Name the columns in their order, as in --columns lat,lon,g or "
        "--columns azimuth,colatitude,g; or give the directions with --nodes."
    )


def _matched(
    sheet: Sheet, xyz: NDArray, weights: NDArray | None
) -> tuple[NDArray, NDArray | None]:
    """Return a node for each row of values, with or without the b = 0 images."""
    present = ~np.isnan(xyz[:, 0])
    sizes, (rows, width) = (len(xyz), present.sum()), sheet.cells.shape
    if rows not in sizes and width in sizes and not (sheet.header or sheet.unreadable):
        sheet.notes.append("Each row is a data set, and counts as a column below.")
        sheet.cells, sheet.lines = sheet.cells.T, np.arange(width) + 1
    elif rows not in sizes:
        raise ValueError(
            f"The table has {rows:,} rows of values, but there are {len(xyz):,} nodes. "
            "Give a row for each node, and write nan for a missing value."
        )
    keep = present if len(sheet.cells) < len(xyz) else slice(None)
    return xyz[keep], None if weights is None else weights[keep]


def _values(
    sheet: Sheet, header: list[str], roles: list[str], present: NDArray
) -> tuple[NDArray, list[str]]:
    """Return the columns of values with their names, and report the others."""
    kept, left = [], []
    for i, (role, cells) in enumerate(zip(roles, sheet.cells.T)):
        empty = np.isnan(cells).all()
        counts = sheet.header and not header[i] and (np.diff(cells) == 1).all()
        if role == "value" and not (
            counts or empty and (i in sheet.unreadable or not header[i])
        ):
            kept.append(i)
        elif role in ("value", "skip"):
            left.append(i)
    if not any(np.isfinite(sheet.column(i)[present]).any() for i in kept):
        for i in left:
            if roles[i] == "value":
                sheet.column(i)
        raise ValueError(
            "No column holds values. Add one beside the directions, or name the "
            "columns with --columns."
        )
    gaps = [i for i in kept if np.isnan(sheet.column(i)[present]).any()]
    for i in gaps[:10]:
        lines = sheet.lines[np.isnan(sheet.cells[:, i]) & present]
        checks.warn(
            f"Missing in {sheet.label(i)}, and left out of its fit: {listed(lines)}."
        )
    if gaps[10:]:
        checks.warn(f"{len(gaps) - 10:,} more columns have missing values.")
    for title, group in ("Values", kept), ("Left out, as text, index or skipped", left):
        if group:
            more = f" and {len(group) - 8:,} more" if len(group) > 8 else ""
            sheet.notes.append(
                f"{title}: {', '.join(map(sheet.label, group[:8]))}{more}."
            )
    labels = [
        header[i] or (f"value{n}" if len(kept) > 1 else "value")
        for n, i in enumerate(kept, 1)
    ]
    return sheet.cells.T[kept], labels
