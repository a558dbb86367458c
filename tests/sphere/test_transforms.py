import literal
import numpy as np
import pytest
from scipy.special import sph_harm_y

from frd.sphere import fourier
from frd.sphere.transforms import Transform, even_harmonics

# One matrix; non-uniform FFTs; those with few orders; those with ducc0's recurrence.
PATHS = [(6, None, 50), (20, None, 3000), (40, 7, 4000), (130, 5, 200)]


@pytest.mark.parametrize("sets", [1, 2, 3])
@pytest.mark.parametrize("lmax, order, count", PATHS)
def test_each_path_agrees_with_scipy(lmax, order, count, sets, rng):
    space = even_harmonics(lmax, order)
    xyz = np.r_[literal.scattered(count, rng), np.eye(3), -np.eye(3)]
    Y = sph_harm_y(2 * space.slot[:, None], space.order[:, None], *literal.angles(xyz))
    Y = np.where(space.part[:, None], Y.imag, Y.real)
    Y[space.order > 0] *= np.sqrt(2)
    transform = Transform(space, xyz)
    c, v = rng.normal(size=(sets, space.size)), rng.normal(size=(sets, len(xyz)))
    w = rng.uniform(size=len(xyz)) / len(xyz)
    assert np.allclose(transform.synthesis(c), c @ Y, 0, 1e-9)
    assert np.allclose(transform.adjoint(v), v @ Y.T, 0, 1e-9)
    assert np.allclose(transform.normal(w)(c), c @ Y * w @ Y.T, 0, 1e-10)


@pytest.mark.parametrize("threads", [2, 3, 16])
def test_threads_share_a_batch_without_changing_it(threads, monkeypatch, rng):
    transform = Transform(even_harmonics(20), literal.scattered(3000, rng))
    c, v = rng.normal(size=(7, 231)), rng.normal(size=(7, 3000))
    Y, out = transform.space.matrix(transform.xyz), np.empty_like(v)
    monkeypatch.setattr(fourier, "threads", lambda: threads)
    assert transform.synthesis(c, out) is out
    assert np.allclose(out, c @ Y, 0, 1e-9)
    assert np.allclose(transform.adjoint(v), v @ Y.T, 0, 1e-9)


def test_a_large_set_does_not_drown_its_neighbour(rng):
    transform = Transform(even_harmonics(20), literal.scattered(3000, rng))
    c = rng.normal(size=(4, 231))
    scale = np.array([[1e30], [1e-30], [0], [1]])
    assert np.allclose(
        transform.synthesis(c * scale), transform.synthesis(c) * scale, 1e-6, 0
    )
