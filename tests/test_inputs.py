"""Arrays as other libraries make them: with units, masks or objects."""

import literal
import numpy as np
import pytest

import frd
from frd.sphere import from_angles

#: Each unit's dimension, and its size in the base unit.
UNITS = {"radian": ("angle", 1), "deg": ("angle", np.pi / 180), "": ("none", 1)}
UNITS |= {"K": ("temperature", 1), "mK": ("temperature", 1e-3)}


class Quantity(np.ndarray):
    """What frd needs of astropy's class: an array with `unit` and `to`."""

    def __new__(cls, values, unit):
        quantity = np.array(values, float).view(cls)
        quantity.unit = unit
        return quantity

    def to(self, unit):
        (kind, size), (new_kind, new_size) = UNITS[self.unit], UNITS[unit]
        if kind != new_kind:
            raise ValueError("not convertible")
        return Quantity(np.asarray(self) * size / new_size, unit)


@pytest.fixture
def samples(rng):
    xyz, noise = literal.scattered(80, rng), rng.uniform(0.01, 0.02, 80)
    return xyz, xyz[:, 2] ** 2 + noise * rng.normal(size=80), noise


def test_angles_with_a_unit_are_converted():
    right_angle = Quantity(90, "deg")
    assert np.allclose(from_angles(right_angle, right_angle), [0, 1, 0])
    assert np.allclose(from_angles([right_angle, 0], np.pi / 2), np.eye(3)[[1, 0]])
    with pytest.raises(ValueError, match="azimuth has the unit K.*radian"):
        from_angles(Quantity(1, "K"), 0)


@pytest.mark.parametrize("which", [0, slice(None)])
def test_the_noise_is_converted_to_the_unit_of_the_data(which, samples):
    xyz, g, noise = samples
    in_mK = Quantity(1000 * noise[which], "mK")
    rec = frd.invert(xyz, Quantity(g, "K"), noise=in_mK)
    assert np.allclose(rec.values, frd.invert(xyz, g, noise=noise[which]).values)
    with pytest.raises(ValueError, match="noise has the unit mK.*plain numbers"):
        frd.invert(xyz, g, noise=in_mK)


def test_numbers_in_an_array_of_objects_are_read_and_missing_ones_refused(samples):
    xyz, g, _ = samples  # pandas makes such arrays of its nullable columns
    rec = frd.invert(xyz.astype(object), g.astype(object))
    assert np.array_equal(rec.values, frd.invert(xyz, g).values)
    with pytest.raises(ValueError, match="missing values"):
        frd.invert(xyz, np.r_[None, g[1:]])
    with pytest.raises(ValueError, match="must hold numbers"):
        frd.invert(xyz, g.astype(str).astype(object))


def test_masked_values_are_refused_wherever_they_would_be_used(samples):
    xyz, g, _ = samples
    masked, nodes = np.ma.masked_greater(g, 0.9), frd.Nodes(xyz)
    for use in [
        nodes.norm,
        lambda values: nodes.error(values, g),
        lambda values: frd.harmonics.analysis(values, xyz, 2),
        lambda values: from_angles(values, 1),
    ]:
        with pytest.raises(ValueError, match="masked"):
            use(masked)


def test_the_remedy_for_counts_keeps_the_mass_of_f(rng):
    xyz, f = literal.scattered(600, rng), frd.phantoms.Lobes()
    expected = 30 * f.transform(xyz)
    counts = rng.poisson(expected)
    with pytest.raises(ValueError, match="counts, give no noise"):
        frd.invert(xyz, counts, noise=np.sqrt(counts))
    mean = frd.invert(xyz, counts).coefficients("mrtrix")[0] / np.sqrt(4 * np.pi)
    assert mean == pytest.approx(expected.mean(), rel=0.06)
