import json
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import distributions
from pathlib import Path

import nbformat
import pytest
import yaml
from packaging.specifiers import SpecifierSet

from frd.cli.reproduce import packaged

ROOT = Path(__file__).parent.parent


def test_environment_yml_is_in_step_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = {
        "pip",
        "make",
        *project["dependencies"],
    }
    for extra in "plot", "notebooks", "mri", "test":
        wanted |= {r for r in project["optional-dependencies"][extra] if "[" not in r}
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    python, *from_conda, from_pip = environment["dependencies"]
    assert re.fullmatch(r"python=3\.\d+", python)  # the only form that Binder reads
    assert {*from_conda, *from_pip["pip"]} == wanted | {"-e ."}


def test_constraints_hold_names_and_versions_only():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert lines and all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)


def loaded_by(code):
    code = f"import frd, sys; {code}; print(*sys.modules)"
    return subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_the_papers_formula_loads_only_the_mathematics():
    calls = (
        f"frd.paper.{name}(frd.Nodes.gauss(2), [1] * 18, 3, 0.1, lmax=2)"
        for name in ("series", "procedure")
    )
    others = ("frd.fitting", "frd.tables", "frd.mri", "frd.solver", "matplotlib")
    assert not [name for name in loaded_by("; ".join(calls)) if name.startswith(others)]


def test_the_solver_loads_no_plotting_or_notebook_tools():
    loaded = loaded_by("from frd import *")
    assert "frd.solver" in loaded
    assert not {"matplotlib", "cartopy", "papermill", "nibabel"} & set(loaded)


@pytest.mark.parametrize(
    "name", ["plot.maps", "oracle.best", "report.Report", "fitting.penalised.search"]
)
def test_other_modules_load_on_first_use(name):
    loaded = loaded_by(f"frd.{name}; assert not hasattr(frd, 'absent')")
    assert f"frd.{name.split('.')[0]}" in loaded


@pytest.mark.slow
def test_mypy_sees_the_lazy_names_and_no_others():
    code = "import frd; frd.Solver.solve; frd.plot.maps; frd.oracle.best; frd.absent"
    words = [sys.executable, "-m", "mypy", "--config-file=", "--follow-imports=silent"]
    done = subprocess.run(
        [*words, "-c", code], cwd=ROOT, capture_output=True, text=True
    )
    assert re.findall(r"error: (.*)  \[", done.stdout) == [
        'Module has no attribute "absent"'
    ]


@pytest.mark.parametrize("path", packaged(), ids=lambda p: p.stem)
def test_notebooks_are_committed_fully_run_and_clean(path):
    cells = [c for c in nbformat.read(path, 4).cells if c.cell_type == "code"]
    assert [c.execution_count for c in cells] == list(range(1, len(cells) + 1))
    tags = [tag for cell in cells for tag in cell.metadata.get("tags", [])]
    assert tags.count("parameters") == 1 and "injected-parameters" not in tags
    assert any("assert " in cell.source for cell in cells)
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.data.get("text/markdown", "")
        assert not re.search(r"(^|\s)/\w+/|\d\d:\d\d:\d\d", text)
        assert "⚠" not in text  # `Report.parameters` was given the true defaults
    (cell,) = (c for c in cells if "parameters" in c.metadata.get("tags", []))
    exec(cell.source, {}, defaults := {})
    del defaults["output_dir"]
    numbers = json.loads((ROOT / "figures" / f"{path.stem}.json").read_text())
    assert defaults.items() <= numbers["parameters"].items()


def test_the_pins_admit_the_oldest_python():
    pins = dict(
        line.lower().split("==")
        for line in (ROOT / "constraints.txt").read_text().split()
    )
    for package in distributions():
        if pins.get(package.name.lower(), "") == package.version:
            needed = package.metadata.get("Requires-Python") or ""
            assert "3.11.0" in SpecifierSet(needed), package.name


@pytest.mark.parametrize("value, most", [("1,2", 1), ("", 10**4), (" 1 ", 1)])
def test_any_valid_number_of_threads_is_read(value, most):
    code = "import frd; frd.Nodes.design(); print(frd.fourier.threads())"
    env = os.environ | {"OMP_NUM_THREADS": value, "DUCC0_NUM_THREADS": ""}
    assert (
        1 <= int(subprocess.check_output([sys.executable, "-c", code], env=env)) <= most
    )
