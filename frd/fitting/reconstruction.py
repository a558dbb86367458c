"""The result of an inversion: f at the nodes, anywhere else, and its error bars."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline

from ..sphere.points import directions, from_angles, to_angles
from ..sphere.transforms import Transform
from .batches import Batch, scratch, slices, store
from .fit import Fit
from .inverses import Inverse
from .noise import Split
from .pipeline import Pipeline
from .regulariser import Regulariser


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What `Solver.solve` returns. Call it with unit vectors to evaluate f there.

    Attributes
    ----------
    values : array
        f at the nodes, shaped like g.
    alpha : float or array
        The α that was used. Like the next three, it has one entry for each data set.
    noise : float or array
        The standard deviation of the noise in one sample of g, as given or estimated.
        An estimate includes whatever of g is too fine for the fit. It is NaN if the
        fit leaves no data over.
    residual : float or array
        The root mean square of Rf - g over the nodes.
    odd_share : float or array
        The odd part's share of the squared norm of g, where it stands out from the
        noise, and otherwise 0.
    """

    values: NDArray = field(repr=False)
    alpha: NDArray
    noise: NDArray
    residual: NDArray
    odd_share: NDArray
    _: KW_ONLY
    _coefficients: NDArray = field(repr=False)  # [set, part, function]
    _variance: NDArray = field(repr=False)
    _fit: Fit = field(repr=False)
    _inverse: Inverse = field(repr=False)
    _damp: Callable[[NDArray, NDArray], NDArray] = field(repr=False)

    def __call__(self, xyz: ArrayLike) -> NDArray:
        """Return f at unit vectors (..., 3). The axes of the batch come first."""
        return self._evaluate(xyz, image=False)

    def transform(self, xyz: ArrayLike) -> NDArray:
        """Return Rf, the data as the reconstruction explains them."""
        return self._evaluate(xyz, image=True)

    def std(self, xyz: ArrayLike | None = None) -> NDArray:
        """Return the standard deviation that noise causes in f; by default at nodes.

        It holds α fixed and takes the noise as independent and of one size. It leaves
        out the bias of smoothing: near a sharp peak, f can be off by many times this.
        """
        if np.isnan(self._variance).any():
            raise ValueError(
                "The fit leaves no data over to estimate the noise. Lower lmax, or "
                "pass noise= to solve."
            )
        points = self._fit.nodes.xyz if xyz is None else directions(xyz)
        alphas, which = np.unique(np.ravel(self.alpha), return_inverse=True)
        spread = self._zonal_spread if self._fit.isotropic else self._spread
        variance = (
            spread(points.reshape(-1, 3), alphas)[which] * self._variance[:, None]
        )
        shape = self.values.shape[:-1] + points.shape[:-1]
        return np.sqrt(np.maximum(variance, 0)).reshape(shape)

    def _evaluate(self, xyz: ArrayLike, image: bool) -> NDArray:
        points = directions(xyz)
        result = np.empty(self.values.shape[:-1] + points.shape[:-1], self.values.dtype)
        if not result.size:
            return result
        space, flat = self._fit.space, points.reshape(-1, 3)
        transform = Transform(space, flat)
        evaluate = transform.synthesis if image else self._inverse.evaluator(transform)
        size = 2 * max(1, 200_000 // max(len(flat), space.size))
        for where in slices(len(self._coefficients), size):
            c = self._coefficients[where].reshape(-1, space.size)
            store(result, where, evaluate(self._inverse.forward(c) if image else c))
        return result

    def _spread(
        self, xyz: NDArray, alphas: NDArray, factor: NDArray | None = None
    ) -> NDArray:
        """Return the variance [α, point] of f under unit noise."""
        evaluate = self._inverse.evaluator(Transform(self._fit.space, xyz, 1e-8))
        variance = np.zeros((len(alphas), len(xyz)))
        for rows in self._fit.noise_factor() if factor is None else [factor]:
            for where in slices(len(rows), 2 * max(1, 1_000_000 // max(len(xyz), 1))):
                for total, alpha in zip(variance, alphas):
                    f = self._inverse(self._damp(rows[where], np.array([alpha])))
                    total += (evaluate(f) ** 2).sum(axis=0)
        return variance

    def _zonal_spread(self, xyz: NDArray, alphas: NDArray) -> NDArray:
        """The same, exactly, where the coefficients' noise is white.

        The variance then depends on θ alone. Orders are orthogonal around a ring, so
        one probe can carry a slot of every order.
        """
        space = self._fit.space
        root = np.linspace(0, np.sqrt(np.pi / 2), 12 * space.count + 20)  # √θ, as in b
        azimuth = np.linspace(0, 2 * np.pi, 2 * space.orders, endpoint=False)
        grid = from_angles(azimuth, root[:, None] ** 2).reshape(-1, 3)
        probes = (space.slot == np.arange(space.slots)[:, None]) * np.sqrt(
            self._fit.unit
        )
        variance = self._spread(grid, alphas, probes)
        rings = variance.reshape(len(alphas), len(root), len(azimuth)).mean(axis=2)
        return CubicSpline(root, rings, axis=1)(np.sqrt(to_angles(np.abs(xyz))[1]))


class Collector:
    """Gathers the chunks of a batch into one `Reconstruction`."""

    def __init__(
        self,
        batch: Batch,
        steps: Pipeline,
        regulariser: Regulariser,
        out: NDArray | None,
    ) -> None:
        self._batch, self._steps, self._regulariser = batch, steps, regulariser
        self._values = batch.output((len(steps.nodes),), out)
        shape = batch.count, batch.parts, steps.fit.space.size
        self._coefficients = scratch(shape, on_disk=isinstance(out, np.memmap))
        self._numbers, self._variance = (
            np.empty((4, batch.count)),
            np.empty(batch.count),
        )

    def add(self, where: slice, split: Split, alphas: NDArray, f: NDArray) -> None:
        """Keep the coefficients `f` of some data sets, and what goes with them."""
        noise = np.sqrt(split.variance / split.copies)
        residual = self._steps.residual(split, f, self._batch.parts)
        self._numbers[:, where] = alphas, noise, residual, split.odd_share
        self._variance[where] = split.variance
        self._coefficients[where] = f.reshape(-1, *self._coefficients.shape[1:])
        store(self._values, where, self._steps.at_nodes(f))

    def finish(self) -> Reconstruction:
        """Return the result."""
        return Reconstruction(
            self._values,
            *(x.reshape(self._batch.shape)[()] for x in self._numbers),
            _coefficients=self._coefficients,
            _variance=self._variance,
            _fit=self._steps.fit,
            _inverse=self._steps.inverse,
            _damp=self._regulariser.damp,
        )
