import tracemalloc

import numpy as np
import pytest

import frd


@pytest.fixture(scope="module")
def solver():
    return frd.Solver(frd.Nodes.gauss(60), N=10)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_a_batch_equals_its_sets_one_by_one(solver, unit, order, rng):
    xyz = solver.nodes.xyz
    level = np.geomspace(0.001, 1, 63).reshape(7, 9, 1)
    g = unit * frd.phantoms.Lobes().transform(xyz) + level * rng.normal(
        size=(7, 9, len(xyz))
    )
    rec = solver.solve(np.asarray(g, order=order))
    assert rec.values.shape == g.shape and len(np.unique(rec.alpha)) > 10
    elsewhere, std = rec(xyz[:5]), rec.noise
    for index in (0, 0), (3, 5), (6, 8):
        one = solver.solve(g[index])
        assert (one.alpha, one.noise) == pytest.approx((rec.alpha[index], std[index]))
        assert np.allclose(one.values, rec.values[index], 0, 1e-9)
        assert np.allclose(one.values[:5], elsewhere[index], 0, 1e-9)


def test_empty_integer_and_zero_data(solver):
    count = len(solver.nodes)
    assert solver.solve(np.zeros((0, count))).values.shape == (0, count)
    assert np.allclose(solver.solve(np.ones(count, np.int16)).values, 1)
    assert not solver.solve(np.zeros(count)).values.any()


def test_working_memory_does_not_grow_with_a_mapped_batch(solver, tmp_path, rng):
    peaks = []
    for sets in 120, 600:
        shape = sets, len(solver.nodes)
        g, out = (
            np.memmap(tmp_path / f"{n}{sets}", float, "w+", shape=shape) for n in "gf"
        )
        g[:] = rng.normal(size=shape[1])
        tracemalloc.start()
        rec = solver.solve(g, out=out)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert rec.values is out
        assert np.allclose(out[-1], solver.solve(g[0]).values)
    assert peaks[1] < 1.3 * peaks[0]


def test_bad_data_are_refused(solver):
    g = np.ones((3, len(solver.nodes)))
    hole = g.copy()
    hole[2, 17] = np.nan
    for data, out, message in [
        (hole, None, r"g\[2, 17\] is NaN"),
        (g.T, None, "transpose"),
        (g.astype(str), None, "numbers"),
        (np.ma.masked_invalid(hole), None, "masked"),
        (g * 1e200, None, "Rescale"),
        (g * 1e-200, None, "Rescale"),
        (g, g, "overwrite"),
        (g, g.astype(np.float32), "float64"),
    ]:
        with pytest.raises(ValueError, match=message):
            solver.solve(data, out=out)
