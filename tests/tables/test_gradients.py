"""Gradient tables and other layouts, through the command. g is z² + xy on one shell."""

import re
from pathlib import Path

import literal
import numpy as np
import pytest

from frd.sphere import fibonacci, from_angles

HALF = fibonacci(60)[:30]
XYZ = np.r_[[[0, 0, 1]], HALF, HALF]
B = np.r_[5, 1000 + np.arange(30) % 11 - 5, [3000] * 30]
G = np.r_[4, literal.quadratic(HALF)[1], HALF[:, 0] ** 4]
SCALED = XYZ * np.sqrt(np.r_[0, [1 / 3] * 30, [1] * 30])[:, None]
STRENGTH = np.sqrt(B * 1e6 / (0.03 - 0.01 / 3)) / (2.675e8 * 0.01)


def save(name, *columns, header=""):
    np.savetxt(name, np.column_stack(columns), header=header, comments="")
    return name


def fsl(xyz, b):
    np.savetxt("dwi.bvec", xyz.T)
    np.savetxt("dwi.bval", b[None])
    return "dwi.bvec"


NODES = {
    "mrtrix": lambda: save("n", XYZ, B),
    "header": lambda: save("n", XYZ, B, header="x y z b"),
    "shell": lambda: save("n", XYZ, B, header="x y z shell"),
    "ms per µm²": lambda: save("n", XYZ, B / 1000, header="gx gy gz b"),
    "dsi studio": lambda: save("n", B, XYZ),
    "camino": lambda: save(
        "n", XYZ, B * 1e6, header="# g_x g_y g_z b\nVERSION: BVECTOR"
    ),
    "pulses": lambda: save(
        "n", XYZ, STRENGTH, [[0.03, 0.01, 0.08]] * 61, header="VERSION: 1"
    ),
    "fsl": lambda: fsl(XYZ, B),
    "fsl scaled": lambda: fsl(SCALED, np.full(61, 3000)),
    "fsl scaled twice": lambda: fsl(SCALED, B),
    "mrtrix scaled": lambda: save("n", SCALED, np.full(61, 3000)),
}
TABLES = {
    "b": lambda: [save("t", XYZ, B, G, header="x y z b signal")],
    "bvalue last": lambda: [save("t", XYZ, G, B, header="x y z signal b-value")],
    "unnamed": lambda: [save("t", XYZ, B, G)],
    "b first": lambda: [save("t", B, XYZ, G)],
    "beside nodes": lambda: [save("t", B, G, header="b s"), "--nodes", save("n", XYZ)],
} | {
    name: lambda make=make: [save("t", G), "--nodes", make()]
    for name, make in NODES.items()
}


def check(result, count):
    assert result.status == 0, result.err
    rows = result.rows[~np.isnan(result.rows[:, 3])]
    assert rows.shape == (count, 4)
    assert np.allclose(rows[:, 3], literal.quadratic(rows[:, :3])[0], 0, 1e-6)


@pytest.mark.parametrize("kind", TABLES)
def test_shells_are_never_mixed(run, kind):
    words = TABLES[kind]()
    refusal = run("invert", *words)
    assert re.search(r"2 shells: 3000 \(30.*(1000|999) \(30.*--shell", refusal.err)
    assert refusal.status == 2 and "weight" not in refusal.err
    check(run("invert", *words, "--shell", 1000), 30)
    assert "no shell 2000" in run("invert", *words, "--shell", 2000).err


@pytest.mark.parametrize("rows", [slice(1, None), slice(1, 31)])
def test_the_signal_may_lack_the_rows_that_are_left_out(run, rows):
    check(
        run("invert", save("t", G[rows]), "--nodes", fsl(XYZ, B), "--shell", 1000), 30
    )


def test_shells_may_be_labels(run):
    table = save("t", XYZ[1:], G[1:], np.repeat([0, 1], 30), header="x y z g shell")
    assert "2 shells" in run("invert", table).err
    check(run("invert", table, "--shell", 0), 30)


def test_a_signal_named_b_stays_a_signal(run):
    table = save("t", HALF, G[1:31], 500 + 400 * G[1:31], header="x y z a b")
    assert run("invert", table).out.startswith("x,y,z,a,b\n")


def test_what_cannot_be_known_is_said(run):
    signal = save("t", G)
    np.savetxt("bare.bvec", XYZ.T)
    assert "cannot show its b = 0" in run("invert", signal, "--nodes", "bare.bvec").err
    assert (
        "needs b-values"
        in run("invert", signal, "--nodes", "bare.bvec", "--shell", 1).err
    )
    assert "scaled by shell" in run("invert", signal, "--nodes", save("n", SCALED)).err
    words = "--nodes", save("n", XYZ, B), "--node-columns", "x,y,z,-"
    assert "looks like b-values" in run("invert", signal, *words).err
    assert "61 directions" in run("invert", signal, "--nodes", fsl(XYZ, B[1:])).err


@pytest.mark.parametrize(
    "content, cause",
    [
        ("[directions=2]\nVector[0] = ( 1, 0, 0 )\nVector[1] = ( 0, 1, 0 )", "Siemens"),
        ("# sets\n2\n1 0 0\n0 1 0\n3\n1 0 0\n0 1 0\n0 0 1\n", "several sets"),
    ],
)
def test_scanner_files_are_refused_for_what_they_are(run, content, cause):
    Path("n").write_text(content)
    assert cause in run("invert", save("t", G), "--nodes", "n").err


@pytest.mark.parametrize("corner", ["lat/lon", "", "0"])
@pytest.mark.parametrize("words", [[], ["--columns", "lat,lon,g"]])
def test_a_grid_is_recognised(run, corner, words):
    rows = [f"{lat},{','.join(['0.5'] * 4)}" for lat in (60, 30, 0)]
    Path("t").write_text("\n".join([f"{corner},0,90,180,270", *rows]))
    assert "a row for each direction" in run("invert", "t", *words).err


@pytest.mark.parametrize(
    "reach, name", [(80, "colatitude"), (170, "signed_colatitude")]
)
def test_a_colatitude_may_run_through_the_pole(run, reach, name):
    theta, phi = np.meshgrid(np.linspace(-reach, reach, 9), np.arange(0, 180, 20))
    g = literal.quadratic(from_angles(*np.radians([phi.ravel(), theta.ravel()])))[1]
    table = save(
        "t", theta.ravel(), phi.ravel(), g, header="polar angle azimuth angle g"
    )
    first = run("invert", table, "--columns", "colatitude,azimuth,g")
    assert "swap" not in first.err and (first.status == 0 or name in first.err)
    check(run("invert", table, "--columns", f"{name},azimuth,g"), 81)


@pytest.mark.parametrize("alpha", ["0", "auto"])
@pytest.mark.parametrize(
    "words, count",
    [
        ("shell_signal.txt --nodes b0_with_direction.b", 30),
        ("shell_signal.txt --nodes b5_no_direction.b", 30),
        ("shell_signal.txt --nodes b0_with_direction.bvec", 30),
        ("shell_signal.txt --nodes commented.scheme", 30),
        ("two_shells_signal.txt --nodes two_shells.b --shell 1000", 30),
        ("fill_value.csv --robust", 120),
        ("names_with_spaces.txt --columns colatitude,azimuth,g", 120),
        ("signed_colatitude.csv --columns colatitude,azimuth,g", 81),
    ],
)
def test_published_inputs(run, shared, words, count, alpha, monkeypatch):
    monkeypatch.chdir(shared / "tables")
    check(run("invert", *words.split(), "--alpha", alpha), count)


def test_published_refusals_and_hints(run, shared, monkeypatch):
    monkeypatch.chdir(shared / "tables")
    for words, message in [
        ("two_shells_signal.txt --nodes two_shells.b", "3000.*1000"),
        ("fill_value.csv --alpha 0", "line 42. --robust"),
        ("with_sigma.csv", "--noise sigma"),
        ("matrix.csv", "a row for each direction"),
    ]:
        assert re.search(message, run("invert", *words.split()).err)
    rows = run("invert", "with_sigma.csv", "--noise", "sigma").rows
    assert np.allclose(rows[:, 3:].T, literal.quadratic(rows[:, :3])[0], 0, 0.04)
