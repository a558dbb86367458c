import io
import re
import sys

import literal
import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

import frd
from frd import tables
from frd.sphere import fibonacci
from frd.tables import files

HALF, FULL = fibonacci(100)[:50], fibonacci(90)


def write(xyz, *values, header="x,y,z,g"):
    columns = np.column_stack([xyz, *(values or [literal.quadratic(xyz)[1]])])
    np.savetxt("in.csv", columns, "%.15g", ",", header=header, comments="")
    return "in.csv"


def angles(kind):
    theta, azimuth = literal.angles(FULL)
    if kind == "radians":
        return np.c_[azimuth % (2 * np.pi), theta], literal.quadratic(FULL)[1]
    return np.degrees(np.c_[np.pi / 2 - theta, azimuth]), literal.quadratic(FULL)[1]


def with_b0():
    xyz = np.r_[[[0, 0, 0]], HALF[:21], [[np.nan] * 3], HALF[21:]]
    return write(xyz, np.nan_to_num(literal.quadratic(xyz)[1], nan=1))


def with_short():
    xyz = HALF.round(3)
    xyz[6] /= 2
    return write(xyz)


def quadratic(xyz):
    return literal.quadratic(xyz)[0]


#: name -> a table of that kind, f or None for a refusal, and what must be said
KINDS = {
    "constant": (lambda: write(FULL, np.ones(90)), lambda xyz: 1, ""),
    "hemisphere": (lambda: write(HALF), quadratic, ""),
    "lat_lon_degrees": (
        lambda: write(*angles("degrees"), header="Latitude,Longitude,v"),
        quadratic,
        "Latitude in degrees",
    ),
    "colatitude_radians": (
        lambda: write(*angles("radians"), header="azimuth,colatitude,v"),
        quadratic,
        "Colatitude in radians",
    ),
    "lat_lon_swapped": (
        lambda: write(*angles("degrees"), header="lon,lat,v"),
        None,
        r"'lat' runs from -17\d.* to 17\d.*swapped",
    ),
    "odd": (
        lambda: write(np.r_[HALF, -HALF], np.r_[HALF, -HALF][:, 0]),
        lambda xyz: 0,
        "warning.*odd.*100%",
    ),
    "twenty_directions": (lambda: write(fibonacci(40)[:20]), quadratic, "degree 4"),
    "b0_rows": (with_b0, quadratic, "warning.*lines 2, 2[34]"),
    "one_short_vector": (with_short, None, "Line 8.*length 0.5"),
}


@pytest.mark.parametrize("source", ["generated", "published"])
@pytest.mark.parametrize("kind", KINDS)
def test_known_traps(run, kind, source, request):
    make, f, message = KINDS[kind]
    if source == "generated":
        path = make()
    else:
        path = request.getfixturevalue("shared") / "tables" / f"{kind}.csv"
    result = run("invert", path, "--alpha", "0")
    assert re.search(message, result.err)
    assert ("warning" in result.err) == ("warning" in message)
    if f is None:
        assert (result.status, result.out) == (2, "")
        return
    absent = np.isnan(result.rows[:, 3])
    assert result.status == 0 and absent.sum() == 2 * (kind == "b0_rows")
    assert np.allclose(result.rows[~absent, 3], f(result.rows[~absent, :3]), 0, 1e-8)
    if kind == "twenty_directions":
        refusal = run("invert", path, "--lmax", "8", "--alpha", "0")
        assert refusal.status == 2
        assert re.search("45 unknowns.*20 distinct.*works is 4", refusal.err)


def test_rounded_vectors_pass_silently(run):
    result = run("invert", write(HALF.round(3)))
    assert result.status == 0 and "warning" not in result.err
    assert np.allclose(np.linalg.norm(result.rows[:, :3], axis=1), 1, 0, 1e-15)


@pytest.mark.parametrize("command", ["invert", "forward"])
def test_a_missing_value_touches_only_its_column(run, command):
    f, g = literal.quadratic(FULL)
    given, wanted = (g, f) if command == "invert" else (f, g)
    gappy = np.where(np.arange(90) == 5, np.nan, 2 * given)
    result = run(
        command, write(FULL, given, gappy, given * np.nan, header="x,y,z,a,b,c")
    )
    assert "column 5 'b', and left out of its fit: line 7" in result.err
    assert result.out.startswith("x,y,z,a,b,c\n") and np.isnan(result.rows[:, 5]).all()
    assert np.allclose(result.rows[:, :5], np.c_[FULL, wanted, 2 * wanted], 0, 1e-9)


def test_options_reach_the_solver(run, rng, monkeypatch):
    g = 1 + 0.1 * rng.normal(size=90)
    with open(write(np.c_[g, FULL], g, header="a,b,c,d,e")) as file:
        monkeypatch.setattr(sys, "stdin", file)
        words = "--columns -,x,y,z -N 3 --lmax 6 --method paper --filter tikhonov"
        result = run("invert", "-", *words.split(), "--alpha", 0.1)
    rec = frd.invert(FULL, g, N=3, lmax=6, method="paper", filter="tikhonov", alpha=0.1)
    assert np.allclose(result.rows[:, 3], rec.values, 0, 1e-12)
    assert (
        f"'e': alpha 0.1, noise {rec.noise:.3g}, residual {rec.residual:.3g}"
        in result.err
    )


@pytest.mark.parametrize("command", ["invert", "forward"])
def test_names_stay_text_in_the_csv_and_the_plot(run, command, tmp_path):
    table = write(FULL, header=r"x,y,z,=$\oops{$")
    assert run(command, table, "-o", "out.csv", "--plot", "out.png").status == 0
    assert (tmp_path / "out.csv").read_text().startswith("x,y,z,'=$\\oops{$\n")
    assert Image.open("out.png").width > 1000


def test_a_failure_loses_nothing(run, tmp_path, monkeypatch):
    table = write(FULL)
    for name in "out.csv", "out.png":
        (tmp_path / name).write_text("precious")
    (tmp_path / "link.csv").symlink_to(table)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail(self, file):
        file.write("x,y")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(tables.Table, "write", fail)
    for words, message in [
        ("-o out.csv --plot out.png", "No space"),
        ("-o out.csv --lmax 50 --alpha 0", "unknowns"),
        ("-o in.csv", "would overwrite"),
        ("-o link.csv", "would overwrite"),
        ("-o out.png --plot out.png", "would overwrite"),
        ("-o nowhere/out.csv", "folder that exists"),
        ("--plot out.gif", ".png"),
        ("--nodes absent.txt", "absent.txt: No such file"),
        ("--alpha -1", "finite number >= 0"),
        ("-N 1000000", "from 1 to 2000"),
    ]:
        result = run("invert", table, *words.split())
        assert result.status == 2 and message in result.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_help_states_the_convention(run):
    assert run("--version").out == f"frd {frd.__version__}\n"
    for command in "invert", "forward":
        text = run(command, "--help").out
        assert "MEAN over a great circle" in text and f"frd {command} data.csv" in text


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    assert list(files.progress("ab", "Reading", 10**6)) == ["a", "b"]
    assert ("Reading" in screen.getvalue()) == terminal


def test_outliers_are_named_by_line_and_left_out_on_request(run):
    f, g = literal.quadratic(FULL)
    g[[4, 40]] = np.nan, -9999
    result = run("invert", write(FULL, g))
    assert re.search("warning: Outliers.* on line 42. --robust", result.err)
    assert np.allclose(run("invert", "in.csv", "--robust").rows[:, 3], f, 0, 1e-8)


def test_a_column_of_noise_and_error_bars(run, rng):
    f, g = literal.quadratic(FULL)
    sigma = np.where(np.arange(90) % 4, 0.003, 0.3)
    g = g + sigma * rng.normal(size=90)
    table = write(FULL, g, sigma, 2 * g, header="x,y,z,a,Sigma,b")
    assert "give --noise Sigma" in run("invert", table).err
    result = run("invert", table, "--noise", "sigma", "--errors", "--plot", "out.png")
    assert result.out.startswith("x,y,z,a,a_uncertainty,b,b_uncertainty\n")
    assert "a polynomial of degree 2 is" in result.err and "no frame" in result.err
    miss, bar = np.abs(result.rows[:, 3] - f), result.rows[:, 4]
    assert miss.max() < 0.04 and np.mean(miss < 2 * bar) > 0.9
    for name, message in ("s", "none is named 's'"), ("a", "must be positive"):
        assert message in run("invert", table, "--noise", name).err


@pytest.mark.parametrize(
    "words, options",
    [
        ("--method needlet", {"method": "needlet"}),
        ("--nonnegative", {"nonnegative": True}),
    ],
)
def test_the_nonlinear_methods(run, words, options, rng):
    g = frd.phantoms.add_noise(frd.phantoms.Lobes().transform(FULL), 0.1, rng)
    result, rec = (
        run("invert", write(FULL, g), "--errors", *words.split()),
        frd.invert(FULL, g, **options),
    )
    assert np.allclose(result.rows[:, 3:].T, [rec.values, rec.uncertainty()])
    with pytest.raises(ValueError, match="uncertainty instead"):
        rec.std()


def test_forward_offers_no_option_of_invert(run):
    """The fixture checks the flags in a gap's and an error column's warnings."""
    xyz = frd.sphere.fibonacci(400)[:80]
    table = np.c_[xyz, xyz[:, 2] ** 2, np.full(80, 0.1)]
    np.savetxt("t.txt", table, header="x y z g sigma", comments="")
    assert "--noise sigma" in run("invert", "t.txt").err
    assert "gap in coverage" in run("forward", "t.txt").err


@pytest.mark.slow
def test_a_readers_settings_do_not_reach_the_plot(run, tmp_path):
    run("invert", write(FULL), "--plot", "plain.png")
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
        assert run("invert", write(FULL), "--plot", "own.png").status == 0
    assert (tmp_path / "own.png").read_bytes() == (tmp_path / "plain.png").read_bytes()


@pytest.mark.parametrize("step, rows", [(30, 7 * 12), (50, 3 * 7), (7.2, 25 * 50)])
def test_a_grid_has_f_with_its_angles_and_error_bars(step, rows, run):
    done = run("invert", write(HALF), "--grid", step, "--errors")
    assert done.out.startswith("x,y,z,lat,lon,g,g_uncertainty\n")
    xyz, (lat, lon, f, bars) = done.rows[:, :3], done.rows[:, 3:].T
    assert len(f) == rows and np.allclose(f, quadratic(xyz)) and bars.max() < 1e-6
    assert np.allclose(frd.sphere.from_angles(*np.radians([lon, 90 - lat])), xyz)


@pytest.mark.parametrize("step", ["0.05", "1e-320", "0", "-5", "nan", "inf"])
def test_an_impossible_grid_is_refused_before_the_table_is_read(step, run):
    done = run("invert", "absent.csv", "--grid", step)
    assert done.status == 2 and "step" in done.err and "absent" not in done.err


@pytest.mark.parametrize("command", ["invert", "forward"])
def test_the_result_comes_at_the_directions_of_a_file(command, run):
    with open("at.csv", "w") as file:
        file.write("site,lon,lat\nA,20,-35\nB,,\nC,-100,90\n")
    given, wanted = literal.quadratic(HALF)[command == "invert"], command == "forward"
    rows = run(command, write(HALF, given), "--at", "at.csv").rows
    xyz = frd.sphere.from_angles(*np.radians([[20, -100], [125, 0]]))
    assert np.allclose(rows[[0, 2]], np.c_[xyz, literal.quadratic(xyz)[wanted]])
    assert np.isnan(rows[1]).all()
    assert run(command, "in.csv", "--at", "at.csv", "-o", "at.csv").status == 2


@pytest.mark.parametrize("b", ["-3 0.5 20", "0 1000 2000", "u v w", "1  1"])
@pytest.mark.parametrize("length", [1, 0.7])
def test_a_column_named_b_plays_no_part_in_the_directions_of_the_output(b, length, run):
    xyz = np.eye(3)
    rows = [
        f"{x},{y},{z},{each}" for (x, y, z), each in zip(xyz * length, b.split(" "))
    ]
    with open("at.csv", "w") as file:
        file.write("\n".join(["x,y,z,b", *rows]))
    done = run("invert", write(HALF, literal.quadratic(HALF)[1]), "--at", "at.csv")
    assert np.allclose(done.rows, np.c_[xyz, literal.quadratic(xyz)[0]])


def test_a_remedy_for_the_file_of_directions_is_one_that_applies_to_it(run):
    with open("at.csv", "w") as file:
        file.write("theta,phi\n20,35\n40,50\n")
    done = run("invert", write(HALF), "--at", "at.csv")
    assert done.status == 2 and "header" in done.err and "-columns" not in done.err
