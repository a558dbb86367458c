from unittest import mock

import ducc0
import literal
import numpy as np
import pytest
import scipy.special

import frd
from frd import basis, trig
from frd.operators import circle_mean
from frd.phantoms import Lobes, Splines, add_noise
from frd.sphere.transforms import Space


def test_no_harmonic_is_evaluated(design, rng, monkeypatch):
    sets = [design, frd.Nodes(literal.scattered(300, rng))]

    def trap(*args, **kwargs):
        raise AssertionError("a harmonic was used")

    for name in dir(ducc0.sht):
        if callable(getattr(ducc0.sht, name)) and not name.startswith("_"):
            monkeypatch.setattr(ducc0.sht, name, trap)
    for name in dir(scipy.special):
        if any(word in name for word in ("legendre", "sph_harm", "lpm", "jacobi")):
            monkeypatch.setattr(scipy.special, name, trap)
    for name in "harmonics.legendre", "transforms.legendre", "frame.roots_jacobi":
        monkeypatch.setattr(f"frd.{name}", trap)
    monkeypatch.setattr("numpy.polynomial.legendre.leggauss", trap)
    for nodes in sets:
        f, g = literal.quadratic(nodes.xyz)
        rec = frd.Solver(nodes, 40, method="trig").solve(add_noise(g, 0.01, rng))
        assert rec.alpha > 0 and nodes.error(rec(nodes.xyz), f) < 0.05
        with pytest.raises(AssertionError, match="a harmonic"):
            frd.Solver(nodes, 40)


@pytest.mark.parametrize("N", [7, 8])
def test_circle_means_agree_with_whole_circles(N):
    theta = np.array([0.2, 0.9, 1.5])
    means, xyz = trig.circle_means(N, theta, 100), frd.sphere.from_angles(0.4, theta)
    for n, k in basis.index_set(N)[-N * N // 2 - 2 :]:
        direct = circle_mean(lambda x, n=n, k=k: basis.b(n, k, x), xyz, 2000)
        assert np.allclose(means[:, abs(n), (k - 1) // 2] * np.exp(0.4j * n), direct)


@pytest.mark.slow
def test_it_minimises_the_stated_functional(rng):
    """Dense normal equations. The constant needs its own check, so f has order 2."""
    nodes, N, alpha, k = frd.Nodes.gauss(60), 10, 0.2, basis.wavenumbers(2, 10)
    g = literal.harmonics(8, nodes.xyz)[:, literal.even_indices(8)[1] == 2].sum(axis=1)
    b = [lambda x, k=int(i): basis.b(2, k, x) for i in k]
    A = np.array([circle_mean(f, nodes.xyz, 400) for f in b])
    H, weighted = basis.h1_gram(2, k), A.conj() * nodes.weights
    c = np.linalg.solve(weighted @ A.T + 2 / np.pi * alpha**5 * H @ H, weighted @ g)
    rec = frd.Solver(nodes, N, method="trig").solve(g, alpha)
    assert nodes.error(rec.values, c @ [f(nodes.xyz) for f in b]) < 1e-3


def test_a_constant_is_exact_and_the_poles_are_finite(rng):
    xyz = np.r_[literal.scattered(200, rng), [[0, 0, 1], [0, 0, -1], [1e-9, 0, 1]]]
    assert np.allclose(frd.invert(xyz, np.ones(203), method="trig").values, 1, 0, 1e-9)
    f, g = literal.quadratic(xyz)
    assert np.allclose(frd.invert(xyz, g, method="trig").values, f, 0, 0.01)


@pytest.mark.parametrize("f", [Splines(), Lobes()])
def test_errors_on_the_design(design, f, rng):
    solver, g = frd.Solver(design, 40, method="trig"), f.transform(design.xyz)
    rec = solver.solve(np.r_[[g], add_noise(g, 0.2, rng, draws=4)])
    errors = design.error(rec.values, f(design.xyz))
    assert errors[0] <= 0.012 and errors[1:].mean() <= 0.14


def test_the_size_is_limited(design):
    with pytest.raises(ValueError, match="N up to 300"):
        frd.Solver(design, 301, method="trig")


def test_it_needs_more_fourier_sums_than_the_frame(design, rng):
    g, sums = add_noise(Splines().transform(design.xyz), 0.2, rng), {}
    for method in "frame", "trig":
        solver = frd.Solver(design, 40, method=method)
        with mock.patch.object(
            Space, "to_series", autospec=True, side_effect=Space.to_series
        ) as spy:
            solver.solve(g)
        sums[method] = 1 + spy.call_count  # the first goes the other way, from the data
    assert sums["trig"] > 3 * sums["frame"]
