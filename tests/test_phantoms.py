import literal
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from frd.operators import circle_mean
from frd.phantoms import Caps, GaussianField, Lobes, Splines, add_noise


# The splines have only one derivative, so their circle means converge slowly.
@pytest.mark.parametrize("f, tolerance", [(Splines(), 1e-8), (Lobes(), 1e-13)])
def test_closed_forms_agree_with_circle_means(f, tolerance, rng):
    turn = Rotation.random(rng=rng).as_matrix()
    xyz, turned = literal.scattered(40, rng), f.rotated(turn)
    assert np.allclose(turned(xyz @ turn.T), f(xyz))
    xyz = np.r_[xyz, turned.centres]
    assert np.allclose(
        circle_mean(turned, xyz, 8000), turned.transform(xyz), 0, tolerance
    )


def test_the_splines_have_the_reference_size(design):
    assert design.norm(Splines()(design.xyz)) == pytest.approx(0.77698, abs=1e-5)


@pytest.mark.parametrize("scale, std", [("max", 0.4), ("rms", 0.2)])
def test_noise_has_the_size_asked_for(scale, std, rng):
    g = np.array([0, 0, 0, -2.0])
    noise = add_noise(g, 0.2, rng, scale, draws=10_000) - g
    assert noise.std() == pytest.approx(std, rel=0.02)


@pytest.mark.parametrize(
    "f, tolerance", [(Caps(), 5e-4), (GaussianField(3, lmax=20), 1e-10)]
)
def test_rough_phantoms_agree_with_circle_means(f, tolerance, rng):
    xyz = literal.scattered(20, rng)
    assert np.allclose(f.transform(xyz), circle_mean(f, xyz, 20_000), 0, tolerance)
