"""The default solve on samples as people have them. Truth comes from closed forms."""

import literal
import numpy as np
import pytest
from scipy.special import eval_legendre

import frd
from frd.fitting.estimate import Settings
from frd.fitting.penalised import prior
from frd.fitting.penalised.coefficient_form import CoefficientForm
from frd.fitting.penalised.kernel_form import KernelForm
from frd.phantoms import Lobes, Splines, add_noise, noise_std
from frd.sphere import fibonacci, from_angles, products, to_angles
from frd.sphere.transforms import even_harmonics

PROBES = fibonacci(1000)[:500]
SHARP = Lobes([(0.3, 1, 200, 1), (2, 1.3, 200, 0.7), (4, 0.5, 200, 0.8)])


def error(rec, f):
    return np.linalg.norm(rec(PROBES) - f(PROBES)) / np.linalg.norm(f(PROBES))


def covered(rec, f):
    return np.mean(np.abs(rec(PROBES) - f(PROBES)) < 2 * rec.uncertainty(PROBES))


def test_the_gram_matrix_is_the_plain_sum(rng):
    space, xyz, w = even_harmonics(12), literal.scattered(50, rng), rng.uniform(size=50)
    among = rng.permutation(space.size)[:60]
    Y = space.matrix(xyz)[among]
    assert np.allclose(products.gram(space, xyz, w, among), Y * w @ Y.T, 0, 1e-10)


def test_a_product_passes_through_the_grid(rng):
    xyz, sizes = literal.scattered(500, rng), []

    def product(x):
        sizes.append(len(x))
        return (x[None, :, 0] * x[:, 1] * x[:, 2] ** 2 + 1) ** 2

    assert np.allclose(products.through_grid(product, 4, xyz), product(xyz))
    assert sizes[0] < 500


@pytest.mark.parametrize("form", [KernelForm, CoefficientForm])
def test_both_forms_agree_with_dense_algebra(form, rng):
    xyz, w = literal.scattered(700, rng), rng.uniform(0.5, 1.5, 700)
    w /= w.mean()
    g = Lobes().transform(xyz) + 0.01 * rng.normal(size=700) / np.sqrt(w)
    model, (ell, _) = form(xyz, w, 16, Settings()), literal.even_indices(16)
    Y = literal.harmonics(16, xyz)
    best, state, _ = model.most_likely(g[None], 1, None)
    t, C = (
        model.beta[best[0]],
        prior.spectrum(ell, prior.parameters(best[0]).smoothness),
    )
    cov = np.linalg.inv(Y.conj().T * w @ Y + np.diag(t / C))
    to_f = literal.harmonics(16, PROBES) / eval_legendre(ell, 0)
    gain = (to_f @ cov @ Y.conj().T * w).real
    assert np.allclose(
        model.apply(state, best, lambda f: f) @ model.space.matrix(PROBES), gain @ g
    )
    assert np.allclose(model.noise_variance(PROBES, best), gain**2 @ (1 / w))
    lost = prior.truncated_variance(16, best) * 4 * np.pi / 700
    posterior = np.vecdot(to_f, to_f @ cov).real + lost
    assert np.allclose(model.posterior_variance(PROBES, best), posterior)


def test_a_wedge_costs_little_and_is_not_taken_for_noise(rng):
    xyz, f = literal.scattered(1500, rng), Splines()
    xyz = xyz[to_angles(xyz)[0] % np.pi > np.pi / 4]
    g = f.transform(xyz)
    with pytest.warns(UserWarning, match="gap in coverage.*extrapolated"):
        rec = frd.invert(xyz, add_noise(g, 0.005, rng))
    assert error(rec, f) < 0.11 and covered(rec, f) > 0.9
    assert rec.noise == pytest.approx(noise_std(g, 0.005), rel=0.2)
    assert rec.lmax > 50 and rec.smoothness in prior.SMOOTHNESS


@pytest.mark.slow
def test_a_small_cap_keeps_sharp_peaks(rng):
    xyz = literal.scattered(4000, rng)
    xyz = xyz[np.abs(xyz[:, 0]) < np.cos(np.radians(8))]
    with pytest.warns(UserWarning, match="gap in coverage"):
        rec = frd.invert(xyz, add_noise(SHARP.transform(xyz), 0.002, rng))
    assert error(rec, SHARP) < 0.04 and covered(rec, SHARP) > 0.9


@pytest.mark.parametrize("option", ["weights", "noise"])
def test_noise_spread_over_decades(option, rng):
    xyz, f = literal.scattered(800, rng), Lobes()
    sigma = 10 ** rng.uniform(-3.5, -1, 800)
    g = f.transform(xyz) + sigma * rng.normal(size=800)
    rec = frd.invert(xyz, g, **{option: sigma if option == "noise" else sigma**-2})
    assert error(rec, f) < 0.06 and covered(rec, f) > 0.9 and rec.alpha > 0
    assert rec.noise == pytest.approx(np.mean(sigma**-2) ** -0.5, rel=0.25)


def test_each_samples_noise_weights_a_plain_fit_and_its_error_bars(rng):
    xyz, sigma = literal.scattered(200, rng), rng.uniform(0.1, 1, 200)
    data = sigma * rng.normal(size=(2000, 200))
    rec = frd.invert(xyz, data, lmax=6, alpha=0, noise=sigma)
    fixed_degree = literal.invert(xyz, sigma**-2, data[0], 6, 6, "svd")
    assert np.allclose(rec.values[0], fixed_degree)
    assert np.allclose(rec.std(xyz[:9])[0], rec.values[:, :9].std(axis=0), rtol=0.08)


@pytest.mark.parametrize("decimals", [3, 6, 10])
def test_rounded_mirror_images_count_once(decimals, rng):
    xyz, f = literal.scattered(300, rng), Lobes()
    g = add_noise(f.transform(xyz), 0.05, rng)
    both = from_angles(*np.round(to_angles(np.r_[xyz, -xyz]), decimals))
    once, twice = frd.invert(both[:300], g), frd.invert(both, np.r_[g, g])
    assert twice.alpha == once.alpha > 0 and twice.values.shape == (600,)
    assert np.allclose(twice(PROBES), once(PROBES))
    assert np.allclose(twice.uncertainty(PROBES), once.uncertainty(PROBES))


def test_independent_repeats_count_each(rng):
    xyz = fibonacci(200)[:100]
    g = add_noise(literal.quadratic(xyz)[1], 0.1, rng, draws=4)
    solver = frd.Solver(np.tile(xyz, (4, 1)))
    rec = solver.solve([g.ravel(), np.tile(g[0], 4)])
    repeats, copies = rec.uncertainty(PROBES).mean(axis=1)
    assert repeats < 0.7 * copies and rec.noise == pytest.approx(0.1, rel=0.2)


def test_fifteen_directions_reach_beyond_degree_two(rng):
    xyz, f = fibonacci(30)[:15], Lobes([(0.3, 1, 2, 1)])
    solver, g = frd.Solver(xyz), add_noise(f.transform(xyz), 0.001, rng)
    assert solver.lmax == 2
    assert error(solver.solve(g), f) < error(solver.solve(g, 0), f) / 3


@pytest.mark.parametrize("count", [60, 400, "rule"])
def test_an_offset_changes_nothing_else(count, rng):
    nodes = (
        frd.Nodes.gauss(30)
        if count == "rule"
        else frd.Nodes(literal.scattered(count, rng))
    )
    solver, g = frd.Solver(nodes), add_noise(Lobes().transform(nodes.xyz), 0.05, rng)
    fixed_degree, raised = solver.solve(g), solver.solve(g + 1e9)
    assert raised.alpha == fixed_degree.alpha and not raised.outliers.any()
    assert np.allclose(raised.values - 1e9, fixed_degree.values, 0, 1e-5)
    assert np.allclose(raised.uncertainty(), fixed_degree.uncertainty(), 1e-3)


def test_a_mixed_batch_equals_its_sets_one_by_one(rng):
    xyz = literal.scattered(80, rng)
    f, g = literal.quadratic(xyz)
    sets = [g * 1j, g + 0.1j * rng.normal(size=80), Splines().transform(xyz), 0 * g]
    solver = frd.Solver(xyz, N=6)
    rec = solver.solve(sets)
    assert np.isinf(rec.smoothness).tolist() == [True, False, False, True]
    for i, one in enumerate(map(solver.solve, sets)):
        assert np.allclose(one(PROBES), rec(PROBES)[i])
        assert np.allclose(one.uncertainty(), rec.uncertainty()[i], atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"N": 8}, {"alpha": 0.3}, {"method": "trig"}])
@pytest.mark.parametrize("rule", [True, False])
def test_the_uncertainty_covers_the_bias_of_any_solve(rule, options, rng):
    nodes = frd.Nodes.gauss(40) if rule else frd.Nodes(literal.scattered(400, rng))
    f = Splines()
    rec = frd.invert(nodes, add_noise(f.transform(nodes.xyz), 0.02, rng), **options)
    rms = np.sqrt(np.mean((rec(PROBES) - f(PROBES)) ** 2))
    assert covered(rec, f) > 0.9 and rec.uncertainty(PROBES).mean() < 2 * rms


def test_the_std_of_the_penalised_fit_is_the_spread_over_noise(rng):
    xyz = literal.scattered(300, rng)
    g = Lobes().transform(xyz)
    rec = frd.invert(xyz, add_noise(g, 0.1, rng, draws=600), noise=noise_std(g, 0.1))
    alphas, counts = np.unique(rec.alpha, return_counts=True)
    same = rec.alpha == alphas[counts.argmax()]
    ratio = rec.std(PROBES)[same][0] / rec(PROBES)[same].std(axis=0)
    assert ratio.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "noise, message",
    [(np.ones(3), r"shape \(20,\)"), (np.arange(20), r"noise\[0\] is 0"), (-1, ">= 0")],
)
def test_bad_noise_is_refused(noise, message):
    with pytest.raises(ValueError, match=message):
        frd.invert(fibonacci(20), np.ones(20), noise=noise)
