import literal
import numpy as np
import pytest

from frd import Frame, basis, harmonics
from frd.operators import mu


@pytest.mark.parametrize("N, lmax", [(4, 8), (5, 7), (7, 4)])
def test_blocks_agree_with_integrals_over_the_sphere(N, lmax):
    frame, expected = Frame(N, lmax), literal.basis_coefficients(N, lmax)
    ell, m = literal.even_indices(lmax)
    for column, a in zip(expected.T, np.eye(len(frame.indices))):
        assert np.allclose(frame.synthesis(a)[ell, m], mu(ell) * column, 0, 1e-12)
        assert np.allclose(
            frame.synthesis(a, "closed")[ell, m], column / mu(ell), 0, 1e-12
        )


@pytest.mark.parametrize(
    "n, ell, k, value",
    [
        (0, 0, 1, 0.986225039730),
        (3, 10, 4, -0.278139159252),
        (8, 12, 7, -0.531894096561),
    ],
)
def test_blocks_agree_with_reference_values(n, ell, k, value):
    frame = Frame(40)
    entry = frame.block(n)[frame.degrees(n) == ell, basis.wavenumbers(n, 40) == k]
    assert entry.item() == pytest.approx(value, abs=1e-11)


@pytest.mark.parametrize("dual", [None, "closed", "finite", "matrix"])
def test_synthesis_is_the_adjoint_of_analysis(dual, rng):
    frame, c = Frame(5, 12), harmonics.random(12, rng)
    a = rng.normal(size=(len(frame.indices), 2)) @ [1, 1j]
    assert np.vdot(a, frame.analysis(c, dual)) == pytest.approx(
        np.vdot(frame.synthesis(a, dual), c)
    )


@pytest.mark.parametrize("dual", ["finite", "matrix"])
def test_duals_of_the_finite_family_are_biorthogonal(dual, rng):
    frame = Frame(4, 20, cutoff=0)
    a = rng.normal(size=len(frame.indices))
    assert np.allclose(frame.analysis(frame.synthesis(a, dual)), a)


def test_bounds_approach_those_of_the_theorem():
    assert Frame(200, 30).bounds(30) == pytest.approx((1 / 2, 2 / np.pi), abs=1e-3)
    assert Frame(3, 30).bounds(30)[0] == pytest.approx(0, abs=1e-12)


def test_an_index_outside_J_and_an_unknown_dual_are_refused():
    with pytest.raises(ValueError, match="n \\+ k odd"):
        Frame(8).e(8, 8, [0, 0, 1])
    with pytest.raises(ValueError, match="closed, finite, matrix"):
        Frame(8).e(8, 7, [0, 0, 1], "best")
