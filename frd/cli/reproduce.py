"""Run notebooks through papermill, into a folder, with outputs that repeat."""

import json
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .. import checks
from ..tables.files import naming, replacing

checks.extra("notebooks", "papermill", "ipykernel", "ipywidgets", "cartopy", "yaml")

import nbformat  # noqa: E402
import papermill  # noqa: E402

from . import kernel, parameters  # noqa: E402
from .parameters import TEXTS as TEXTS  # noqa: E402

_HERE = Path(__file__).parent.parent
#: In the wheel they lie inside the package, in a checkout beside it.
NOTEBOOKS = (_HERE if (_HERE / "notebooks").is_dir() else _HERE.parent) / "notebooks"
_UNCHANGED = "Its earlier results are unchanged."


def reproduce(
    folder: Path, names: Sequence[str] = (), settings: Sequence[Sequence[str]] = ()
) -> Iterator[Path]:
    """Run notebooks into `folder`/notebooks and `folder`/figures; yield each file.

    `names` are paths, or numbers or names of the packaged notebooks, by default all of
    those. `settings` are pairs of a parameter's name and its value, in YAML unless it
    is one of the `TEXTS`. Each goes to the notebooks that have it.
    """
    paths = [_find(name) for name in names] or packaged()
    _check_distinct_names(paths)
    known = {path: _parameters(path, are_set=bool(settings)) for path in paths}
    offered = sorted(set().union(*known.values()) - {"output_dir"})
    values = {
        checks.one_of(name, "parameter", offered): parameters.parse(name, text)
        for name, text in settings
    }
    if any("mri" in path.stem for path in set(paths) & set(packaged())):
        checks.extra("mri", "dipy", "threadpoolctl")
    for part in "notebooks", "figures":
        (folder / part).mkdir(parents=True, exist_ok=True)
    for number, path in enumerate(paths, 1):
        print(f"[{number}/{len(paths)}] {path.stem}", file=sys.stderr)
        own = {name: values[name] for name in values if name in known[path]}
        yield from _run(path, folder, own, "output_dir" in known[path])


def packaged() -> list[Path]:
    """Return the project's notebooks, without copies such as "00_overview copy"."""
    every = sorted(NOTEBOOKS.glob("*.ipynb"))
    return [path for path in every if re.fullmatch(r"\d\d_[a-z0-9_]+", path.stem)]


def _find(name: str) -> Path:
    by_name = {path.stem: path for path in packaged()}
    numbered = [stem for stem in by_name if stem[:2] == name.zfill(2)]
    if len(numbered) > 1:
        raise ValueError(f"{name} could be {' or '.join(numbered)}; give the name.")
    if numbered or name in by_name:
        return by_name[numbered[0] if numbered else name]
    if Path(name).is_file():
        return Path(name)
    if Path(name).name != name:
        raise ValueError(
            f"There is no file {name}. For a packaged notebook, give its number."
        )
    return by_name[checks.one_of(name.removesuffix(".ipynb"), "notebook", by_name)]


def _check_distinct_names(paths: list[Path]) -> None:
    first: dict[str, Path] = {}
    for path in paths:
        if not first.setdefault(path.name, path).samefile(path):
            raise ValueError(
                f"{path} and {first[path.name]} have the same name, so one result "
                "would replace the other. Run them into different folders."
            )


def _read(path: Path) -> Any:
    """Return a notebook, without the parameters that an earlier run injected."""
    try:
        notebook = nbformat.v4.upgrade(nbformat.read(path, 4))
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise ValueError(f"{path} is not a Jupyter notebook (.ipynb).") from None
    cells = notebook.cells
    notebook.cells = [c for c in cells if not _tagged(c, "injected-parameters")]
    return notebook


def _tagged(cell: Any, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def _parameters(path: Path, are_set: bool) -> set[str]:
    code = [c.source for c in _read(path).cells if _tagged(c, "parameters")]
    if are_set and not code:
        raise ValueError(
            f"{path} has no cell with the tag 'parameters', so -p can set nothing. In "
            "JupyterLab, add that tag to the cell of defaults in the Property "
            "Inspector. Or leave -p out."
        )
    with naming(path):
        return parameters.names("\n".join(code))


def _run(
    path: Path, folder: Path, values: dict[str, Any], has_output_dir: bool
) -> Iterator[Path]:
    """Run one notebook in a scratch folder, and move its files only if it succeeds."""
    notebook, target = _read(path), folder / "notebooks" / path.name
    with TemporaryDirectory() as scratch:
        figures = Path(scratch, "figures")
        injected = values | ({"output_dir": str(figures)} if has_output_dir else {})
        cells = _execute(notebook, path, Path(scratch), injected)
        checksum = _checksum(notebook)
        _keep_edits(target, checksum)
        # A notebook that ran in place is its own source, and never a mere result.
        notebook.metadata.pop("frd_checksum", None)
        if not (target.exists() and target.samefile(path)):
            notebook.metadata["frd_checksum"] = checksum
        notebook.cells = _tidy(cells, values)
        _rename_in_outputs(notebook.cells, figures, folder / "figures")
        for file in sorted(filter(Path.is_file, figures.rglob("*"))):
            copy = folder / "figures" / file.relative_to(figures)
            copy.parent.mkdir(parents=True, exist_ok=True)
            with replacing(copy) as draft:
                shutil.copyfile(file, draft)
            yield copy
    with replacing(target) as draft:
        nbformat.write(notebook, draft)
    yield target


def _execute(notebook: Any, path: Path, scratch: Path, values: dict[str, Any]) -> Any:
    """Return the executed cells, or raise if the run did not reach the end."""
    source = scratch / "source.ipynb"
    nbformat.write(notebook, source)
    with kernel.registered(scratch, path.parent) as config:
        try:
            done = papermill.execute_notebook(
                source,
                None,
                values,
                kernel_name=kernel.NAME,
                language="python",
                progress_bar=sys.stderr.isatty(),
                config=config,
            )
        except papermill.PapermillExecutionError as error:
            raise _stopped(path, error.ename, error.evalue, error.source) from None
        except RuntimeError as error:  # the kernel died, before or after its start
            raise ValueError(
                f"{path.stem} stopped: {error}. It may have run out of memory; try "
                f"smaller parameters. {_UNCHANGED}"
            ) from None
    for cell in done.cells:  # papermill takes SystemExit for success
        errors = [o for o in cell.get("outputs", []) if o.output_type == "error"]
        if errors and not _tagged(cell, "raises-exception"):
            raise _stopped(path, errors[0].ename, errors[0].evalue, cell.source)
    return done.cells


def _stopped(path: Path, kind: str, message: str, source: str) -> ValueError:
    return ValueError(
        f"{path.stem} stopped with {kind}: {message}\nin the cell\n{source}\n"
        + _UNCHANGED
    )


def _tidy(cells: list[Any], values: dict[str, Any]) -> list[Any]:
    """Remove whatever differs between two runs: times, paths, widgets, chunking."""
    cells = [c for c in cells if values or not _tagged(c, "injected-parameters")]
    counter = count(1)
    for cell in cells:
        cell.metadata = {
            key: value
            for key, value in cell.metadata.items()
            if key not in ("papermill", "execution") and value != []
        }
        if _tagged(cell, "hide-cell"):  # a solution: fold it in JupyterLab too
            cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": True}
        if _tagged(cell, "check"):  # its only outputs are notices, which must show
            cell.metadata["jupyter"] = {"source_hidden": True}
        if _tagged(cell, "injected-parameters"):
            cell.id = "injected-parameters"
            cell.source = "\n".join(f"{k} = {v!r}" for k, v in values.items())
        if cell.cell_type != "code":
            continue
        cell.execution_count = next(counter)
        outputs: list[Any] = []
        for output in [] if _tagged(cell, "nbval-ignore-output") else cell.outputs:
            if "execution_count" in output:
                output.execution_count = cell.execution_count
            if outputs and "name" in output and output.name == outputs[-1].get("name"):
                outputs[-1].text += output.text
            else:
                outputs.append(output)
        cell.outputs = outputs
    return cells


def _rename_in_outputs(cells: list[Any], draft: Path, folder: Path) -> None:
    """Where a notebook printed `output_dir`, name the folder that gets the files."""
    for cell in cells:
        for output in cell.get("outputs", []):
            if output.output_type == "stream":
                output.text = output.text.replace(str(draft), str(folder))


def _checksum(notebook: Any) -> str:
    sources = json.dumps([cell.source for cell in notebook.cells])
    return sha256(sources.encode()).hexdigest()[:16]


def _keep_edits(target: Path, checksum: str) -> None:
    """Copy `target` aside if its cells are neither those just run, nor as written."""
    if not target.exists():
        return
    with suppress(ValueError):  # an unreadable file is kept too
        earlier = _read(target)
        if _checksum(earlier) in (checksum, earlier.metadata.get("frd_checksum")):
            return
    names = (target.with_stem(f"edited{i}_{target.stem}") for i in count(1))
    copy = shutil.copyfile(target, next(name for name in names if not name.exists()))
    print(f"Kept your version of {target.name} as {copy}", file=sys.stderr)
