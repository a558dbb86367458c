import re

import literal
import numpy as np
import pytest
from scipy.sparse.linalg import lsqr
from scipy.special import sph_harm_y, sph_legendre_p_all

import frd
from frd.sphere.designs import antipodal_design


@pytest.mark.slow
def test_the_design_has_no_moments_up_to_degree_200(design):
    assert len(design) == 21_000 and np.ptp(design.weights) == 0
    assert np.array_equal(design.xyz[:10_500], -design.xyz[10_500:])  # no odd moments
    moments = 0
    for part in np.split(design.xyz[:10_500], 105):
        theta, azimuth = literal.angles(part)
        legendre = sph_legendre_p_all(200, 200, theta)[0, 2::2, :201]
        moments += np.vecdot(legendre, np.exp(1j * np.arange(201)[:, None] * azimuth))
    assert np.abs(moments).max() / 10_500 < 1e-12
    assert design.degree == 201


def test_a_small_design_is_found():
    half = antipodal_design(10, 40)
    assert np.abs(literal.harmonics(10, half).mean(axis=0)[1:]).max() < 1e-12
    with pytest.raises(ValueError, match="too few"):
        antipodal_design(10, 20)


@pytest.mark.parametrize("lmax", [0, 1, 6, 17, 140])
def test_the_degree_of_a_gauss_grid_is_found_again(lmax):
    grid = frd.Nodes.gauss(lmax)
    assert frd.Nodes(grid.xyz, grid.weights).degree == grid.degree == 2 * lmax + 1
    assert grid.weights.sum() == pytest.approx(4 * np.pi)


def test_scattered_points_are_no_rule(rng):
    assert frd.Nodes(literal.scattered(500, rng)).degree == 0


def test_repeats_and_antipodes_share_an_axis(rng):
    xyz = literal.scattered(10, rng)
    axes = frd.Nodes(np.r_[xyz, xyz[:2], -xyz[7:]]).axes
    assert axes.of_node.tolist() == [*range(10), 0, 1, 7, 8, 9]
    assert axes.paired.tolist() == [False] * 7 + [True] * 3


@pytest.mark.parametrize(
    "xyz, weights, message",
    [
        (np.ones((3, 5)), None, "transpose"),
        ([0, 0, 1], None, "shape"),
        (np.zeros((0, 3)), None, "number of nodes"),
        ([[0, 0, 1], [0, np.nan, 1]], None, "row 1"),
        ([[0, 0, 0.5]], None, "length 0.5"),
        ([["a", "b", "c"]], None, "real numbers"),
        (np.eye(3), [1, 1], "one for each node"),
        (np.eye(3), [1, 1, np.nan], "finite"),
        (np.eye(3), [1, 1, -1], "negative"),
    ],
)
def test_bad_nodes_are_refused(xyz, weights, message):
    with pytest.raises(ValueError, match=message):
        frd.Nodes(xyz, weights)


@pytest.mark.parametrize("count", [5000, 20_000, 100_000])
def test_a_fine_spiral_is_no_rule(count):
    assert frd.Nodes(frd.sphere.fibonacci(count)).degree == 0


def test_analysis_finds_the_coefficients_of_several_functions():
    nodes = frd.Nodes.gauss(6)
    azimuth, colatitude = frd.sphere.to_angles(nodes.xyz)
    c = nodes.analysis([sph_harm_y(5, -3, colatitude, azimuth), nodes.xyz[:, 2]], 6)
    expected = np.zeros((2, 7, 13))
    expected[0, 5, -3], expected[1, 1, 0] = 1, np.sqrt(4 * np.pi / 3)
    assert np.allclose(c, expected)
    with pytest.raises(ValueError, match=r"Nodes.gauss\(7\), or lower lmax to 6"):
        nodes.analysis(nodes.xyz[:, 2], 7)
    with pytest.raises(ValueError, match="a value for each node"):
        nodes.analysis([1, 2], 6)


def test_analysis_refuses_scattered_nodes_with_a_remedy_that_works(rng):
    nodes = frd.Nodes(literal.scattered(40, rng))
    values = np.ones(40)
    with pytest.raises(ValueError, match="quadrature rule of degree 8") as refusal:
        nodes.analysis(values, 4)
    remedy = re.search(r"frd\.linear\.to_harmonics.*\[0\]\)", str(refusal.value))[0]
    names = {"frd": frd, "lsqr": lsqr, "nodes": nodes, "values": values, "lmax": 4}
    c = eval(remedy, names)
    assert np.allclose(frd.harmonics.synthesis(c, np.eye(3)), 1, atol=1e-4)
