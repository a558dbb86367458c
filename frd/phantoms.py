"""Even test functions whose transforms are known in closed form, and noise."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import eval_legendre, i0e, roots_legendre

from . import checks
from .sphere import harmonics
from .sphere.points import directions, from_angles


class Phantom(ABC):
    """A sum of bumps, each symmetric about an axis x.

    `terms` has a row for each bump: azimuth and colatitude of x, a parameter for its
    shape, and its height.
    """

    TERMS: ArrayLike
    SHAPES: tuple[float, float]

    def __init__(self, terms: ArrayLike | None = None) -> None:
        rows = np.array(self.TERMS if terms is None else terms, float, ndmin=2)
        low, high = self.SHAPES
        if rows.shape[1:] != (4,) or not np.isfinite(rows).all():
            raise ValueError("Give finite rows of azimuth, colatitude, shape, height.")
        if not ((low <= rows[:, 2]) & (rows[:, 2] < high)).all():
            raise ValueError(f"A bump's shape parameter must lie in [{low}, {high}).")
        self.centres = from_angles(rows[:, 0], rows[:, 1])
        self.shapes, self.heights = rows[:, 2], rows[:, 3]

    def __call__(self, xyz: ArrayLike) -> NDArray:
        """Evaluate f at unit vectors of shape (..., 3)."""
        return self._bump(np.abs(directions(xyz) @ self.centres.T)) @ self.heights

    def transform(self, xyz: ArrayLike) -> NDArray:
        """Evaluate Rf from its closed form."""
        r2 = np.maximum(1 - (directions(xyz) @ self.centres.T) ** 2, 0)
        return self._circle_mean(r2) @ self.heights

    def rotated(self, matrix: ArrayLike) -> Self:
        """Return the function turned by a 3 x 3 rotation matrix."""
        q = np.asarray(matrix, float)
        if q.shape != (3, 3) or not np.allclose(q @ q.T, np.eye(3), atol=1e-6):
            raise ValueError("Give an orthogonal 3 x 3 matrix: Rotation.as_matrix().")
        turned = copy(self)
        turned.centres = directions(self.centres @ q.T)
        return turned

    @abstractmethod
    def _bump(self, t: NDArray) -> NDArray:
        """Return each bump at t = |ξ·x|."""

    @abstractmethod
    def _circle_mean(self, r2: NDArray) -> NDArray:
        """Return each bump's transform at r² = 1 - (ξ·x)²."""


class Splines(Phantom):
    """Quadratic splines (t - h)²/(1 - h)² for ``t = |ξ·x| > h``, as in the paper.

    The paper gives no parameters. The defaults are those of a 2017 demo in MTEX by
    Felix Bartel. They fit the paper, but its authors have not confirmed them.
    """

    SHAPES = (0, 1)
    TERMS = (
        (0.0, 0.0, 0.6, 0.6),
        (0.5, 2.2, 0.98, -0.7),
        (1.3, 2.2, 0.98, -0.7),
        (0.9, 1.5, 0.9, 0.4),
        (0.6, 1.6, 0.9, 0.4),
        (1.2, 1.6, 0.9, 0.4),
    )

    def _bump(self, t: NDArray) -> NDArray:
        return (np.maximum(t - self.shapes, 0) / (1 - self.shapes)) ** 2

    def _circle_mean(self, r2: NDArray) -> NDArray:
        h = self.shapes
        root = np.sqrt(np.maximum(r2 - h**2, 0))
        angle = np.arctan2(root, h)  # arccos(h/r), and 0 where the circle misses
        return ((r2 + 2 * h**2) * angle - 3 * h * root) / (np.pi * (1 - h) ** 2)


class Lobes(Phantom):
    """Smooth lobes exp(-κ (1 - t²)), a model of crossing fibres.

    The transform of one lobe is exp(-κ + κr²/2) I₀(κr²/2). No default lobe sits on
    a pole, and none has an edge.
    """

    SHAPES = (0, np.inf)
    TERMS = ((0.3, 1.0, 30, 1.0), (2.0, 1.3, 12, 0.7), (4.0, 0.5, 5, 0.4))
    #: Five narrow lobes, as in ``Lobes(Lobes.NARROW)``.
    NARROW = (
        (0.3, 1.0, 200, 1.0),
        (2.0, 1.3, 200, 0.7),
        (4.0, 0.5, 200, 0.8),
        (1.0, 2.0, 200, 0.9),
        (5.0, 1.5, 200, 0.6),
    )

    def _bump(self, t: NDArray) -> NDArray:
        return np.exp(-self.shapes * (1 - t**2))

    def _circle_mean(self, r2: NDArray) -> NDArray:
        return np.exp(-self.shapes * (1 - r2)) * i0e(self.shapes * r2 / 2)


class Caps(Phantom):
    """Caps with sharp edges: 1 where ``|ξ·x| > h``, and 0 elsewhere.

    A great circle spends the share (2/π) arccos(h/r) of its length in a pair of caps.
    """

    SHAPES = (0, 1)
    TERMS = ((0.3, 1.0, 0.95, 1.0), (2.0, 1.3, 0.85, 0.7), (4.0, 0.5, 0.98, 0.5))

    def _bump(self, t: NDArray) -> NDArray:
        return 1.0 * (t > self.shapes)

    def _circle_mean(self, r2: NDArray) -> NDArray:
        root = np.sqrt(np.maximum(r2 - self.shapes**2, 0))
        return 2 / np.pi * np.arctan2(root, self.shapes)


class GaussianField:
    """A random even polynomial, which has detail everywhere and is sparse nowhere.

    Its coefficients of degree l are independent, with a variance that falls like
    ``(1 + (l/4)²)^(-decay/2)``.
    """

    def __init__(self, seed: int = 0, decay: float = 4, lmax: int = 100) -> None:
        c = harmonics.random(lmax, np.random.default_rng(seed))
        power = (1 + (harmonics.degrees(c) / 4) ** 2) ** (-decay / 2)
        self._coefficients = c * np.sqrt(power)

    def __call__(self, xyz: ArrayLike) -> NDArray:
        """Evaluate f at unit vectors of shape (..., 3)."""
        return harmonics.synthesis(self._coefficients, xyz).real

    def transform(self, xyz: ArrayLike) -> NDArray:
        """Evaluate Rf, from the Legendre polynomials at 0."""
        factors = eval_legendre(harmonics.degrees(self._coefficients), 0)
        return harmonics.synthesis(self._coefficients * factors, xyz).real


def crossings(
    xyz: NDArray,
    b: float,
    angle: float,
    noise: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[NDArray, NDArray]:
    """Simulate `count` voxels of diffusion MRI, each with two randomly turned bundles.

    The bundles cross at `angle` degrees. With β = b/1000 and t the cosine to its axis,
    each gives 0.6 exp(-2.25 β t²) from inside its fibres, and from between them
    0.4 exp(-β (0.6 + 1.2 t²)). The noise is Rician, and the signal at b = 0 is 1.

    Returns the signals [voxel, direction] and the axes [voxel, 2, 3].
    """
    first, other = rng.normal(size=(2, count, 3))
    across = np.cross(first, other)
    first, across = (
        v / np.linalg.norm(v, axis=1, keepdims=True) for v in (first, across)
    )
    second = np.cos(np.radians(angle)) * first + np.sin(np.radians(angle)) * across
    axes = np.stack([first, second], axis=1)
    signal = bundle(axes @ xyz.T, b).mean(axis=1)
    real, imaginary = noise * rng.normal(size=(2, *signal.shape))
    return np.hypot(signal + real, imaginary), axes


def bundle(t: NDArray, b: float) -> NDArray:
    """Return the signal of one bundle of `crossings`, at the cosine t to its axis."""
    beta = b / 1000
    return 0.6 * np.exp(-2.25 * beta * t**2) + 0.4 * np.exp(-beta * (0.6 + 1.2 * t**2))


def bundle_response(b: float, lmax: int) -> NDArray:
    """Return the coefficients of `bundle` along z at the even degrees, for CSD."""
    ell, (t, weights) = np.arange(0, lmax + 1, 2), roots_legendre(100)
    integrals = eval_legendre(ell[:, None], t) @ (weights * bundle(t, b))
    return np.sqrt(np.pi * (2 * ell + 1)) * integrals


def noise_std(g: ArrayLike, level: float, scale: str = "max") -> float:
    """Return `level` times the largest (``"max"``) or the ``"rms"`` size of g."""
    size = np.abs(checks.numbers(g, "g"))
    if not np.isfinite(size).all():
        raise ValueError("g holds NaN or infinity; leave those samples out.")
    by_max = checks.one_of(scale, "noise scale", ("max", "rms")) == "max"
    reference = size.max() if by_max else np.sqrt(np.mean(size**2))
    return checks.nonnegative(level, "The noise level") * float(reference)


def add_noise(
    g: NDArray,
    level: float,
    rng: np.random.Generator,
    scale: str = "max",
    draws: int | None = None,
) -> NDArray:
    """Return g plus real Gaussian noise of `noise_std`; `draws` adds a first axis."""
    shape = np.shape(g) if draws is None else (draws, *np.shape(g))
    return g + noise_std(g, level, scale) * rng.standard_normal(shape)
