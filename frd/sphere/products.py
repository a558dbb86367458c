"""Products of two even polynomials, which a grid of twice the degree holds."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from . import fourier, harmonics
from .nodes import Nodes
from .points import to_angles
from .transforms import Space, Transform, even_harmonics


def northern_grid(degree: int) -> tuple[NDArray, NDArray]:
    """Return points [ring, azimuth, 3] and weights that integrate even functions.

    The rule is exact for products of two polynomials of `degree`.
    """
    rings = degree // 2 + 1
    grid = Nodes.gauss(2 * rings - 1)
    xyz, weights = (
        grid.xyz.reshape(2 * rings, -1, 3),
        grid.weights.reshape(2 * rings, -1),
    )
    return xyz[:rings], 2 * weights[:rings]


def gram(space: Space, xyz: NDArray, weights: NDArray, among: NDArray) -> NDArray:
    """Return Σ_i weights[i] Y(xyz[i]) Y'(xyz[i]) for the harmonics `among` a space's.

    The sums depend only on the moments of the weights up to twice the degree. A
    density with those moments takes their place, so the cost hardly depends on the
    number of points.
    """
    degree = 2 * int(space.degree[among].max())
    moments = harmonics.analysis(weights, xyz, degree)
    moments[1::2] = 0
    grid, area = northern_grid(degree)
    density = harmonics.synthesis(moments, grid).real * area
    azimuth, theta = to_angles(grid[0])[0], to_angles(grid[:, 0])[1]

    # Each harmonic is a profile in θ times a turn: cos nλ or sin nλ.
    n = np.arange(space.orders)
    turns = np.stack([np.cos(np.outer(n, azimuth)), np.sin(np.outer(n, azimuth))], 1)
    turns = turns.reshape(-1, len(azimuth))
    turn = (2 * space.order + space.part)[among]
    profiles = space.table[:, 0] @ fourier.waves(space.count, theta)[n % 2]
    profiles = profiles[space.order[among], space.slot[among]]

    result = np.empty((len(among), len(among)))
    for one in np.unique(turn):
        around_rings = turns @ (density * turns[one]).T
        rows = turn == one
        result[rows] = profiles[rows] @ (around_rings[turn] * profiles).T
    return result


def through_grid(
    product: Callable[[NDArray], NDArray], degree: int, xyz: NDArray
) -> NDArray:
    """Evaluate a costly sum of products of polynomials of `degree` at many points.

    `product` maps points (P, 3) to values [set, P]. It is called on a grid instead,
    if that has fewer points.
    """
    if len(xyz) <= (degree + 1) * (4 * degree + 4):
        return product(xyz)
    grid, area = northern_grid(2 * degree)
    grid, space = grid.reshape(-1, 3), even_harmonics(2 * degree)
    c = Transform(space, grid).adjoint(product(grid) * area.ravel())
    return Transform(space, xyz).synthesis(c)
