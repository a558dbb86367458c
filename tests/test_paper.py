import json
import sys
from pathlib import Path

import literal
import numpy as np
import pytest
from test_summed import tilted

import frd
from frd import harmonics, paper
from frd.operators import LU, L_inverse

both = pytest.mark.parametrize("invert", [paper.series, paper.procedure])


def data(nodes):
    return frd.phantoms.Lobes().transform(nodes.xyz) + 1j * nodes.xyz[:, 0] ** 4


@pytest.mark.parametrize(("N", "lmax"), [(4, 10), (7, 17)])
def test_both_are_their_literal_versions(N, lmax):
    nodes = tilted(lmax)
    given = nodes.xyz, nodes.weights, data(nodes), N, lmax
    for invert, expected in [
        (paper.series, literal.invert(*given, "paper")),
        (paper.procedure, literal.procedure(*given)),
    ]:
        c = invert(nodes, data(nodes), N, lmax=lmax)
        assert np.allclose(harmonics.synthesis(c, nodes.xyz), expected, 0, 1e-8)


@pytest.mark.parametrize("filter", frd.filters.FILTERS)
def test_the_solver_gives_the_series(filter):
    nodes = tilted(20)
    rec = frd.Solver(nodes, 9, method="paper").solve(data(nodes), 0.1, filter)
    expected = paper.series(nodes, data(nodes), 9, 0.1, filter, lmax=20)
    assert np.allclose(rec.coefficients("complex"), expected, 0, 1e-10)


def test_the_solver_gives_the_procedure_where_the_sums_are_exact():
    # With N above lmax, both span all even polynomials.
    nodes = tilted(8)
    rec = frd.Solver(nodes, 11).solve(data(nodes), 0.1, "tikhonov")
    expected = paper.procedure(nodes, data(nodes), 11, 0.1, lmax=8)
    assert np.allclose(rec.coefficients("complex"), expected, 0, 1e-8)


@both
def test_the_default_filter_is_the_papers_LU_and_a_batch_its_sets(invert):
    nodes = tilted(8)
    g_hat = harmonics.analysis(nodes.weights * data(nodes), nodes.xyz, 8)
    filtered = harmonics.synthesis(L_inverse(LU(g_hat, 0.3)), nodes.xyz)
    batch = invert(nodes, [[data(nodes), 2 * data(nodes)]], 5, 0.3, lmax=8)
    assert np.allclose(batch[0, 1], 2 * invert(nodes, filtered, 5, lmax=8))


@both
def test_bad_input_is_refused(invert, rng):
    xyz, nodes = literal.scattered(500, rng), frd.Nodes.gauss(4)
    for given in xyz, frd.Nodes(xyz):
        with pytest.raises(ValueError, match="quadrature rule.*frd.Solver"):
            invert(given, np.ones(500), 5, lmax=4)
    with pytest.raises(ValueError, match=r"shape \(..., 50\)"):
        invert(nodes, np.ones(49), 5, lmax=4)
    with pytest.raises(ValueError, match="alpha must be"):
        invert(nodes, np.ones(50), 5, "auto", lmax=4)


def test_the_series_enters_few_files_and_calls_L(design):
    entered, package = set(), Path(frd.__file__).parent
    sys.setprofile(lambda frame, *_: entered.add(frame.f_code))
    try:
        paper.series(design, np.ones(len(design)), 25, alpha=0.1)
    finally:
        sys.setprofile(None)
    files = {Path(code.co_filename) for code in entered}
    assert 3 < sum(file.is_relative_to(package) for file in files) <= 10
    assert frd.operators.L.__code__ in entered


def test_the_smiley_has_the_reference_size(design):
    f = frd.phantoms.load("smiley")
    assert design.norm(f(design.xyz)) == pytest.approx(0.58527, abs=1e-5)
    assert np.abs(f.transform(design.xyz)).max() == pytest.approx(0.1841, abs=1e-4)


@pytest.mark.slow
def test_the_stored_results_on_graefs_design_are_current(shared):
    nodes = frd.read_nodes(shared / "nodes/Design_21000_200_random.dat")
    folder = Path(__file__).parent.parent / "figures/graef"
    exact, noisy = (json.loads(p.read_text()) for p in sorted(folder.glob("*.json")))
    for name in "splines", "smiley":
        f = frd.phantoms.load(name)
        g, rng = f.transform(nodes.xyz), np.random.default_rng(0)
        sets = np.r_[[g], frd.phantoms.add_noise(g, 0.2, rng, draws=16)]
        values = [
            harmonics.synthesis(c, nodes.xyz) for c in paper.procedure(nodes, sets, 25)
        ]
        first, *others = nodes.error(values, f(nodes.xyz))
        stored = (
            exact["published"][f"{name} procedure"]["25"],
            noisy["procedure"][f"{name} tikhonov"]["errors"][0],
        )
        assert (first, np.mean(others)) == pytest.approx(stored, rel=1e-3)


def test_the_largest_frame_computes_its_profiles_once(monkeypatch):
    calls, profile = [], frd.basis.profile
    monkeypatch.setattr("frd.basis.profile", lambda *a: calls.append(1) or profile(*a))
    nodes = frd.Nodes.gauss(4)
    c = frd.paper.series(nodes, nodes.xyz[:, 2] ** 2, N=2000, lmax=4)
    assert frd.harmonics.synthesis(c, [0, 0, 1]) == pytest.approx(-1, abs=1e-5)
    assert len(calls) == 2  # for the even orders and the odd ones
