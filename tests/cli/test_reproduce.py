import json

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from frd.cli import main, parameters, reproduce

pytestmark = pytest.mark.slow
BODY = """
import json, os, pathlib
if size == 9: os.kill(os.getpid(), 9)
pathlib.Path(output_dir, "00.json").write_text(json.dumps(size))
assert size != 13, "unlucky"
print(size)
"""
PICTURE = """
import io, zlib, numpy, frd.plot, frd.report
frd.report.Report("00", output_dir).keep()
figure, ax = frd.plot.charts()
ax.set_title("100%")
frd.plot.save(figure, file := io.BytesIO())
print(zlib.crc32(file.getvalue()), numpy.ones(1) / 3)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    defaults = new_code_cell(
        "size = 1\noutput_dir = None", metadata={"tags": ["parameters"]}
    )
    notebook = new_notebook(cells=[defaults, new_code_cell(BODY)])
    notebook.metadata.kernelspec = {
        "name": "absent",
        "display_name": "",
        "language": "python",
    }
    nbformat.write(notebook, tmp_path / "00_toy.ipynb")
    monkeypatch.setattr(reproduce, "NOTEBOOKS", tmp_path)

    def run(*settings, name="00"):
        files = reproduce.reproduce(tmp_path / "out", [name], settings)
        return {file.name: file.read_text() for file in files}

    return run


def test_parameters_arrive_and_a_second_run_is_identical(run, tmp_path):
    first = run(["size", "[2, 3]"])
    assert json.loads(first["00.json"]) == [2, 3]
    assert (
        "/tmp" not in first["00_toy.ipynb"] and "papermill" not in first["00_toy.ipynb"]
    )
    assert run(["size", "[2, 3]"]) == first


def test_a_failed_run_changes_nothing_and_edits_are_kept(run, tmp_path):
    before = run(["size", "1e-3"])
    assert json.loads(before["00.json"]) == 0.001
    with pytest.raises(ValueError, match="unlucky"):
        run(["size", "13"])
    assert {p.name: p.read_text() for p in tmp_path.glob("out/*/*")} == before

    edited = before["00_toy.ipynb"].replace("unlucky", "mine")
    (tmp_path / "out/notebooks/00_toy.ipynb").write_text(edited)
    run()
    assert (tmp_path / "out/notebooks/edited1_00_toy.ipynb").read_text() == edited


def test_misspelt_names_are_refused_before_anything_is_written(run, tmp_path):
    with pytest.raises(ValueError, match="'sise'; use one of: size"):
        run(["sise", "2"])
    with pytest.raises(ValueError, match="00_toy"):
        run(name="42")
    assert not (tmp_path / "out").exists()


def test_a_printed_output_dir_is_the_folder_that_gets_the_files(run, tmp_path):
    toy(tmp_path, "", "print('Saved in', output_dir)")
    assert f"Saved in {tmp_path / 'out/figures'}" in run()["00_toy.ipynb"]


def test_a_killed_kernel_is_reported(run):
    with pytest.raises(ValueError, match="Kernel died.*unchanged"):
        run(["size", "9"])


def test_a_long_temporary_folder_works(run, tmp_path, monkeypatch):
    (long := tmp_path / ("x" * 120)).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(long))
    assert run()["00.json"] == "1"


def toy(tmp_path, defaults, body):
    notebook = nbformat.read(tmp_path / "00_toy.ipynb", 4)
    notebook.cells[0].source = f"{defaults}\noutput_dir = None"
    notebook.cells[1].source = body
    nbformat.write(notebook, tmp_path / "00_toy.ipynb")


def test_a_parameter_that_is_text_stays_text(run, tmp_path):
    given = {"decimal": ",", "column": "NO", "columns": "-,lat,lon", "noise": "on"}
    given |= {"table_file": "010"}
    toy(
        tmp_path,
        "\n".join(f"{name} = None" for name in given),
        "from frd.report import Report\n"
        f"Report('00', output_dir).keep(**{{k: globals()[k] for k in {given}}})",
    )
    assert json.loads(run(*given.items())["00.json"]) == given


def test_a_readers_settings_change_no_byte(run, tmp_path, monkeypatch):
    toy(
        tmp_path,
        "",
        PICTURE,
    )
    before = run()
    (tmp_path / "matplotlibrc").write_text(
        "text.usetex: True\nfont.family: serif\nsavefig.frameon: True"  # obsolete
    )
    startup = tmp_path / "ipython/profile_default/startup/mine.py"
    startup.parent.mkdir(parents=True)
    startup.write_text("import numpy; numpy.set_printoptions(precision=2)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv("PYTHONSTARTUP", str(startup))
    assert run() == before


@pytest.mark.filterwarnings("ignore:IPython parent")  # in this process, not the kernel
def test_an_unwritable_home_leaves_no_warning(run, tmp_path, monkeypatch):
    toy(tmp_path, "", PICTURE)
    before = run()
    (tmp_path / "file").touch()  # not even root can make a folder in it
    monkeypatch.setenv("HOME", str(tmp_path / "file/home"))
    for name in "MPLCONFIGDIR", "XDG_CONFIG_HOME", "XDG_CACHE_HOME":
        monkeypatch.delenv(name, raising=False)
    assert run() == before


def mine(tmp_path, *sources, name="00_toy.ipynb"):
    """Write a reader's notebook, with no tags and no kernel."""
    (tmp_path / "mine").mkdir(exist_ok=True)
    path = tmp_path / "mine" / name
    nbformat.write(new_notebook(cells=list(map(new_code_cell, sources))), path)
    return str(path)


def test_a_path_runs_that_file_and_a_name_the_packaged_one(run, tmp_path, monkeypatch):
    path = mine(tmp_path, "import helper; print(helper.answer)")
    (tmp_path / "mine/helper.py").write_text("answer = 'forty-two'")
    assert "forty-two" in run(name=path)["00_toy.ipynb"]
    monkeypatch.chdir(tmp_path / "mine")
    assert "forty-two" in run(name="00_toy.ipynb")["00_toy.ipynb"]
    for name in "0", "00_toy":
        assert "unlucky" in run(name=name)["00_toy.ipynb"]
    assert not list(tmp_path.glob("out/notebooks/edited*"))  # nobody edited a result
    with pytest.raises(ValueError, match="There is no file mien/00_toy.ipynb"):
        run(name="mien/00_toy.ipynb")
    with pytest.raises(ValueError, match="helper.py is not a Jupyter notebook"):
        run(name="helper.py")
    with pytest.raises(ValueError, match="same name"):
        list(reproduce.reproduce(tmp_path / "out", ["00", path]))


def test_a_copy_is_not_among_the_packaged_notebooks(run, tmp_path):
    for name in "00_toy copy", "00_toy-Copy1", "00_toy (1)":
        (tmp_path / f"{name}.ipynb").touch()
    assert [path.stem for path in reproduce.packaged()] == ["00_toy"]


def test_a_pyplot_picture_is_saved(run, tmp_path):
    path = mine(tmp_path, "import matplotlib.pyplot as plt\nplt.plot([1, 2]);")
    assert "image/png" in run(name=path)["00_toy.ipynb"]


@pytest.mark.parametrize("stop", ["raise SystemExit", "raise SystemExit(0)", "exit()"])
def test_an_early_exit_replaces_nothing(run, tmp_path, stop):
    before = run()
    notebook = nbformat.read(tmp_path / "00_toy.ipynb", 4)
    notebook.cells += [new_code_cell(stop), new_code_cell("print('the end')")]
    nbformat.write(notebook, tmp_path / "00_toy.ipynb")
    assert main(["reproduce", str(tmp_path / "out"), "00", "-p", "size", "2"]) == 2
    assert {p.name: p.read_text() for p in tmp_path.glob("out/*/*")} == before


def test_setting_a_parameter_needs_the_tag(run, tmp_path):
    with pytest.raises(ValueError, match="no cell with the tag 'parameters'"):
        run(["size", "2"], name=mine(tmp_path, "size = 1"))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "text, value",
    [("010", 10), ("08", 8), ("[010, 08, 1e-3]", [10, 8, 0.001]), ("'08'", "08")],
)
def test_numbers_are_decimal(text, value):
    assert repr(parameters.parse("N", text)) == repr(value)
