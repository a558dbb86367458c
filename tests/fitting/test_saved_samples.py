"""Samples as files and instruments hold them: rounded, repeated, and in batches."""

import tracemalloc

import literal
import numpy as np
import pytest

import frd
from frd.fitting import variants
from frd.phantoms import Lobes
from frd.sphere import fibonacci, from_angles

PROBES = fibonacci(600)[:300]
F = Lobes([(2.2, 1.1, 14, 1), (0.4, 0.5, 7, 0.8)])


def noisy(xyz, level, rng):
    return F.transform(xyz) + level * rng.normal(size=len(xyz))


def six_digits(x):
    return np.array([float(f"{each:.6g}") for each in x.flat]).reshape(x.shape)


@pytest.fixture
def set_ups(monkeypatch):
    made, pipeline = [], variants.Pipeline
    monkeypatch.setattr(
        variants, "Pipeline", lambda *words: made.append(1) or pipeline(*words)
    )
    return made


@pytest.mark.parametrize("step, decimals", [(5, 3), (6, 2), (10, 4)])
def test_the_rounding_of_a_zonal_function_is_no_outlier(step, decimals):
    angles = np.meshgrid(np.arange(0, 360, step), np.arange(0, 181, step))
    xyz = from_angles(*np.radians(angles)).reshape(-1, 3)
    g = (1 - xyz[:, 2] ** 2).round(decimals)
    assert not frd.invert(xyz, g, robust=True).outliers.any()


@pytest.mark.filterwarnings("ignore:Repeated directions")  # if coarsely rounded
@pytest.mark.parametrize("scale, offset", [(1, 0), (3e-7, 0), (5e4, 2e5)])
@pytest.mark.parametrize("save", [six_digits, np.float32])
def test_copies_that_were_saved_apart_count_once(save, scale, offset, rng):
    xyz = literal.scattered(150, rng)
    g = offset + scale * noisy(xyz, 0.01, rng)
    rec = frd.invert(np.r_[xyz, save(-xyz)], np.r_[g, save(g)])
    assert np.allclose(rec(PROBES), frd.invert(xyz, g)(PROBES), 0, 1e-3 * scale)


@pytest.mark.parametrize("degree", [6, 60, 124])
def test_a_rule_with_six_digits_keeps_its_degree(degree):
    rule = frd.Nodes.gauss(degree)
    assert frd.Nodes(rule.xyz.round(6), six_digits(rule.weights)).degree == rule.degree


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The nodes leave a gap")
def test_clipped_readings_on_a_dense_track_are_no_copies(rng):
    t = np.linspace(0, 1, 30_000)
    xyz = from_angles(70 * t, np.arccos(t))
    g = np.minimum(noisy(xyz, 0.04, rng), 0.2)
    rec, apart = (frd.invert(xyz, g + x * rng.normal(size=len(g))) for x in (0, 1e-4))
    assert np.allclose(rec(PROBES), apart(PROBES), 0, 2e-3)


@pytest.mark.filterwarnings("ignore:The nodes leave a gap")
def test_repeats_that_moved_a_little_have_no_odd_part(rng):
    xyz = literal.scattered(70, rng).repeat(8, axis=0)
    xyz += 0.004 * rng.normal(size=xyz.shape)
    xyz /= np.linalg.norm(xyz, axis=1, keepdims=True)
    g = noisy(xyz, 5e-4, rng)
    north = frd.invert(xyz * np.sign(xyz[:, 2:]), g)
    assert np.allclose(frd.invert(xyz, g)(PROBES), north(PROBES), 0, 1e-3)


@pytest.mark.parametrize("options", [{}, {"alpha": 0, "lmax": 4}])
def test_two_data_sets_in_one_column_are_noise_and_announced(options, rng):
    xyz = literal.scattered(120, rng)
    g = np.r_[xyz[:, 0] * xyz[:, 1], xyz[:, 2] ** 2]
    with pytest.warns(UserWarning, match="several data sets"):
        rec = frd.invert(np.r_[xyz, xyz], g, **options)
    assert rec.noise == pytest.approx(rec.residual, rel=0.5)


@pytest.mark.filterwarnings("error")
def test_honest_repeats_are_one_data_set_and_share_a_set_up(set_ups, rng):
    xyz = np.tile(literal.scattered(100, rng), (2, 1))
    rec = frd.invert(xyz, [noisy(xyz, 0.003, rng) for _ in range(100)])
    assert np.median(rec.noise) == pytest.approx(0.003, rel=0.15)
    assert len(set_ups) == 1  # for the means of the directions


def test_an_exact_sample_needs_one_set_up_for_a_batch(set_ups, rng):
    xyz, noise = literal.scattered(120, rng), np.r_[1e-14, rng.uniform(1, 9, 119)] / 500
    g = np.geomspace(0.05, 20, 30)[:, None] * F.transform(xyz)
    frd.invert(xyz, g + noise * rng.normal(size=g.shape), noise=noise)
    assert len(set_ups) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::frd.checks.OutlierWarning")
def test_the_memory_of_a_robust_batch_does_not_grow_with_its_sets(rng):
    xyz, peaks = literal.scattered(250, rng), []
    for count in 3, 12:
        g = np.array([noisy(xyz, 0.005, rng) for _ in range(count)])
        np.fill_diagonal(g, 1e6)
        tracemalloc.start()
        rec = frd.invert(xyz, g, robust=True)
        bars = rec(PROBES), rec.uncertainty(PROBES)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    alone = frd.invert(xyz[1:], g[0, 1:])
    assert np.allclose([x[0] for x in bars], [alone(PROBES), alone.uncertainty(PROBES)])
    assert peaks[1] < 1.3 * peaks[0]
