import numpy as np
import pytest

from frd import basis, sphere


def test_b_is_the_papers_formula(rng):
    azimuth, theta = rng.uniform(0, [[2 * np.pi], [np.pi]], (2, 50))
    for n, k in (0, 1), (-3, 4), (8, 8):
        b = (
            np.exp(1j * n * azimuth)
            * np.sin(k * theta)
            / np.pi
            / np.sqrt(np.sin(theta))
        )
        assert np.allclose(basis.b(n, k, sphere.from_angles(azimuth, theta)), b)


def test_b_vanishes_at_both_poles():
    assert not basis.b(2, 41, [[0, 0, 1], [0, 0, -1]]).any()


def test_h1_gram_agrees_with_finite_differences():
    n, k, h = 3, np.array([2, 4, 6]), 1e-6
    theta = (np.arange(200) + 0.5) * np.pi / 200
    b = basis.profile(k[:, None], theta)
    slope = (
        basis.profile(k[:, None], theta + h) - basis.profile(k[:, None], theta - h)
    ) / (2 * h)
    area = np.sin(theta) * 2 * np.pi**2 / 200
    gram = slope * area @ slope.T + b * (n**2 / np.sin(theta) ** 2 + 0.25) * area @ b.T
    assert np.allclose(basis.h1_gram(n, k), gram, rtol=1e-7)


def test_bad_indices_are_refused():
    with pytest.raises(ValueError, match="k must"):
        basis.b(0, 0, [0, 0, 1])
    with pytest.raises(ValueError, match="N must"):
        basis.index_set(0)
