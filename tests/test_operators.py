from functools import partial

import literal
import numpy as np
import pytest
from scipy.special import eval_legendre

from frd import filters, harmonics
from frd import operators as op


def test_eigenvalues_are_legendre_polynomials_at_zero():
    ell = np.arange(300)
    assert np.allclose(op.eigenvalue(ell), eval_legendre(ell, 0), 0, 1e-12)


def test_R_is_the_mean_over_great_circles(rng):
    c, xyz = harmonics.random(9, rng, even=False), literal.scattered(20, rng)
    means = op.circle_mean(partial(harmonics.synthesis, c), xyz, 10)
    assert np.allclose(harmonics.synthesis(op.R(c), xyz), means, 0, 1e-10)


def test_L_is_the_fourth_root_of_the_shifted_laplacian(rng):
    c, ell = harmonics.random(8, rng), np.arange(9)[:, None]
    assert np.allclose(op.L(op.L(op.L(op.L(c)))), (ell * (ell + 1) + 0.25) * c)
    assert np.allclose(op.L_inverse(op.L(c)), c)
    assert op.sobolev_norm(op.L(c), 1) == pytest.approx(op.sobolev_norm(c, 1.5))


def test_LU_agrees_with_the_filters(rng):
    c, ell = harmonics.random(8, rng), np.arange(9)[:, None]
    assert np.allclose(op.LU(c, 0), op.L(c))
    assert np.allclose(op.LU(c, 0.1), op.L(c) * filters.tikhonov(ell, 0.1))
    assert np.allclose(op.LU(c, 1, lambda s, alpha: s**-0.5), c)
    with pytest.raises(ValueError, match="alpha"):
        op.LU(c, -1)


def test_circle_mean_calls_a_function_with_a_list_of_points():
    means = op.circle_mean(lambda x: x[:, 2] ** 2, [[1, 0, 0], [0, 0, 1]])
    assert np.allclose(means, [0.5, 0])
    several = op.circle_mean(lambda x: x.T**2, [[1, 0, 0], [0, 0, 1]])
    assert np.allclose(several, [[0, 0.5], [0.5, 0.5], [0.5, 0]])
