"""Read a notebook's cells, and run them in this process with a reader's edits."""

from pathlib import Path

import matplotlib as mpl
import nbformat

ROOT = Path(__file__).parent.parent


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def tags(cell):
    return set(cell.metadata.get("tags", []))


def run(number, edits=(), until=None, **parameters):
    """Run a notebook, and return its variables.

    `edits` maps a piece of its code to the replacement. The run ends after the first
    cell that holds the text `until`.
    """
    (path,) = ROOT.glob(f"notebooks/{number}_*[a-z].ipynb")
    cells, edits = code_cells(path), dict(edits)
    for old in edits:
        assert sum(cell.source.count(old) for cell in cells) == 1, old
    variables = {"__name__": "__main__"}
    with mpl.rc_context():  # a Report sets the project's style
        for cell in cells:
            source = cell.source
            for old, new in edits.items():
                source = source.replace(old, new)
            exec(source, variables)
            if "parameters" in tags(cell):
                variables |= parameters
            if until and until in cell.source:
                break
    return variables
