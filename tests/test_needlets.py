import literal
import numpy as np
import pytest
from scipy.special import eval_legendre

from frd import harmonics
from frd.needlets import Needlets
from frd.operators import L, R, circle_mean

LMAX = 18
ELL, M = literal.even_indices(LMAX)
MU = eval_legendre(ELL, 0) * np.sqrt(ELL + 0.5)


@pytest.fixture(scope="module")
def frame():
    return Needlets(LMAX)


@pytest.fixture(scope="module")
def dense(frame):
    """The harmonic coefficients of every needlet, one in each row."""
    rows, u = [], np.log2(np.maximum(ELL + 0.5, 4) / 4)
    for j in range(len(frame.bands)):
        psi = np.where(np.abs(u - j) < 1, np.cos(np.pi * (u - j) / 2), 0)
        Y = literal.harmonics(LMAX, frame.points(j))
        rows.append(np.sqrt(frame.weights(j))[:, None] * psi * Y.conj())
    return np.concatenate(rows)


def test_the_needlets_are_tight_and_the_ridges_have_the_stated_bounds(dense):
    assert np.allclose(dense.conj().T @ dense, np.eye(len(ELL)))
    bounds = np.linalg.svd(dense / MU, compute_uv=False) ** 2
    assert bounds.max() == pytest.approx(2) and 0 < bounds.min() - np.pi / 2 < 1e-3


def test_analysis_and_synthesis_agree_with_the_dense_frame(frame, dense, rng):
    c = harmonics.random(LMAX, rng)
    assert np.allclose(np.concatenate(frame.analysis(c)), dense.conj() @ c[ELL, M])
    a = [rng.normal(size=(len(x), 2)) @ [1, 1j] for x in frame.analysis(c)]
    assert np.allclose(frame.synthesis(a)[ELL, M], np.concatenate(a) @ dense)


def test_the_theorem_inverts(frame, dense, rng):
    f = harmonics.random(LMAX, rng)
    a = frame.analysis(L(R(f)), ridges=True)
    assert np.allclose(np.concatenate(a), (dense / MU).conj() @ L(R(f))[ELL, M])
    assert np.allclose(frame.synthesis(a), f)


def test_a_needlet_and_its_ridge(frame, dense, rng):
    xyz, x, root = (
        literal.scattered(9, rng),
        frame.points(0)[5],
        frame.weights(0)[5] ** 0.5,
    )
    Y = literal.harmonics(LMAX, xyz)
    assert np.allclose(frame.needlet(0, x, xyz) * root, Y @ dense[5])
    means = circle_mean(lambda points: frame.ridge(0, x, points), xyz)
    assert np.allclose(means * root, Y @ (dense[5] / np.sqrt(ELL + 0.5)))
