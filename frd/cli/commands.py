"""The work of ``frd invert`` and ``frd forward``: a table in, a table out."""

import sys
import warnings
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..fitting.batches import slices
from ..fitting.reconstruction import Reconstruction
from ..solver import Solver
from ..tables.files import progress, replacing
from ..tables.table import Table, read_table

#: The summary and the plot cover so many columns.
SUMMARISED, PLOTTED = 20, 4


def run(args: Namespace) -> None:
    """Transform a table. Files are replaced only after all else has succeeded."""
    _check_outputs(args)
    reading = "columns", "unit", "decimal", "nodes", "node_columns"
    table = read_table(args.table, **{key: getattr(args, key) for key in reading})
    _say(*table.notes)
    result, maps = _transform(table, args)
    with ExitStack() as drafts:
        if args.plot:
            from .. import plot

            figure = plot.maps([plot.Panel(*panel) for panel in maps])
            draft = drafts.enter_context(replacing(args.plot))
            plot.save(figure, draft, args.plot.suffix[1:].lower())
        if args.output and str(args.output) != "-":
            draft = drafts.enter_context(replacing(args.output))
            with open(draft, "w", encoding="utf-8", newline="") as file:
                result.write(file)
        else:
            result.write(sys.stdout)
            sys.stdout.flush()


def _say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr)


def _check_outputs(args: Namespace) -> None:
    taken = [Path(path) for path in (args.table, args.nodes) if path and path != "-"]
    for path in args.output, args.plot:
        if path is None or str(path) == "-":
            continue
        for other in taken:
            linked = path.is_file() and other.exists() and path.samefile(other)
            if linked or path.resolve() == other.resolve():
                raise ValueError(
                    f"{path} would overwrite {other}; choose another name."
                )
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{path} must name a file in a folder that exists.")
        taken.append(path)
    if args.plot:
        checks.one_of(args.plot.suffix.lower(), "ending for --plot", (".png", ".pdf"))
        checks.extra("plot", "matplotlib", "cartopy")


def _transform(table: Table, args: Namespace) -> tuple[Table, list[tuple]]:
    """Return the result, also where a value was missing, and the panels of a plot."""
    values, maps = np.full_like(table.values, np.nan), {}
    known = ~np.isnan(table.xyz[:, 0])
    groups = list(table.groups())
    jobs = [
        (columns[part], rows, part.start == 0)
        for columns, rows in groups
        for part in slices(len(columns), max(1, 2_000_000 // len(rows)))
    ]
    for columns, rows, first in progress(jobs, "Solving", table.values.size, len(jobs)):
        data, gaps = table.values[columns][:, rows], known & ~rows
        at = np.array(columns)[:, None]
        try:
            if first:
                solver = Solver(
                    table.sample(columns[0])[0], args.N, args.lmax, args.method
                )
                if columns[0] < SUMMARISED:
                    _say(_describe(solver))
            rec = _solve(solver, data, args)
        except ValueError as error:
            which = f"Column {table.names[columns[0]]!r}: " if len(groups) > 1 else ""
            raise ValueError(f"{which}{error}") from None
        if args.command == "invert":
            values[at, rows], values[at, gaps] = rec.values, rec(table.xyz[gaps])
        else:
            values[at, known] = solver.forward(data, table.xyz[known])
        for i, column in enumerate(columns):
            name = table.names[column]
            if column < SUMMARISED:
                found = f"alpha {rec.alpha[i]:.3g}, noise {rec.noise[i]:.3g}, "
                found = found if args.command == "invert" else ""
                _say(f"{name!r}: {found}residual {rec.residual[i]:.3g} (rms)")
            if args.plot and column < PLOTTED:
                maps[column] = _panels(name, solver, data[i], args)
    if len(values) > SUMMARISED:
        _say(f"... and {len(values) - SUMMARISED:,} more columns.")
    if args.plot and not maps:
        raise ValueError(f"The first {PLOTTED} columns, which --plot shows, are empty.")
    if args.plot and len(values) > PLOTTED:
        _say(f"The plot shows the first {PLOTTED} columns.")
    return replace(table, values=values), [p for c in sorted(maps) for p in maps[c]]


def _describe(solver: Solver) -> str:
    nodes = solver.nodes
    cut = f", N = {solver.N}" if solver.N else ""
    rule = f", a quadrature rule of degree {nodes.degree}" if nodes.degree > 3 else ""
    return (
        f"{len(nodes):,} nodes on {len(nodes.axes.xyz):,} axes{rule}. Fit up to degree "
        f"{solver.lmax}, method {solver.method}{cut}."
    )


def _solve(solver: Solver, data: NDArray, args: Namespace) -> Reconstruction:
    with warnings.catch_warnings():
        if args.command == "forward":  # only for the residual; f may well be odd
            warnings.simplefilter("ignore")
        return solver.solve(data, args.alpha, args.filter, noise=args.noise)


def _panels(name: str, solver: Solver, data: NDArray, args: Namespace) -> list[tuple]:
    from ..plot import literal

    with warnings.catch_warnings(action="ignore"):  # the user has seen them
        rec, xyz = _solve(solver, data, args), solver.nodes.xyz
    result: tuple[str, Any] = "Reconstruction $f$", rec
    if args.command == "forward":
        result = "Transform", lambda points: solver.forward(data, points)
    return [
        (f"Data: {literal(name if len(name) <= 28 else name[:27] + '…')}", (xyz, data)),
        result,
        ("Residual: data − fit", (xyz, data - rec.transform(xyz))),
    ]
