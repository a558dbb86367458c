"""The power of a fit's residual at each degree. It should be that of white noise."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._caches import Cached
from ..operators import eigenvalue
from ..sphere.transforms import Transform, even_harmonics
from .batches import per_set

#: The power of a degree is suspect, or causes a warning, if it lies this many standard
#: deviations above that of noise.
SUSPECT_THRESHOLD, WARNING_THRESHOLD = 6, 20
#: Detail that a fit misses is worth a warning if, in f, it has this share of the spread
#: of g. Any fit misses a little of exact data.
MIN_MISSED_SHARE = 0.03
#: No degree above this is tested.
MAX_TESTED_DEGREE = 256


class ResidualSpectrum(Cached):
    """Quadrature sums of residuals, to well above the degree that the nodes resolve."""

    def __init__(
        self, xyz: NDArray, weights: NDArray, precision: NDArray, top: float = 0
    ) -> None:
        self._xyz, self._weights = xyz, weights
        # A degree stands out only if it has far fewer harmonics than there are nodes.
        # That does not apply up to `top`, if the variance comes from another fit.
        top = min(max(len(xyz) / 12, top), 3 * np.sqrt(len(xyz)), MAX_TESTED_DEGREE)
        self._ell = np.arange(0, int(top) + 1, 2)
        #: The power of each degree for noise of variance 1, by the addition theorem.
        self._white = (2 * self._ell + 1) / (4 * np.pi) * (weights**2 @ (1 / precision))

    def power(self, residual: NDArray, parts: int) -> NDArray:
        """Return the power [set, degree] of residuals [row, node]."""
        sums = self._transform.adjoint(residual * self._weights)
        return per_set(self._transform.space.by_slot(sums**2), parts)

    def highest_suspect(self, power: NDArray, variance: NDArray, top: int) -> NDArray:
        """Return each set's highest degree up to `top` that noise hardly explains."""
        is_suspect = (self._excess(power, variance) > SUSPECT_THRESHOLD) & (
            self._ell <= top
        )
        return (self._ell * is_suspect).max(axis=1)

    def missed(self, power: NDArray, variance: NDArray, rows: NDArray) -> NDArray:
        """Return the degree that each fit misses most clearly, or 0.

        `rows` are the data, less their mean.
        """
        spread = per_set(rows**2 @ self._weights, len(rows) // len(power))
        in_f = (power - variance[:, None] * self._white) / eigenvalue(self._ell) ** 2
        excess = self._excess(power, variance) * (
            in_f > MIN_MISSED_SHARE**2 * spread[:, None]
        )
        return self._ell[excess.argmax(axis=1)] * (
            excess.max(axis=1) > WARNING_THRESHOLD
        )

    def _excess(self, power: NDArray, variance: NDArray) -> NDArray:
        ratio = power / (variance[:, None] * self._white + 1e-300)
        return (np.minimum(ratio, 1e100) - 1) / np.sqrt(2 / (2 * self._ell + 1))

    @cached_property
    def _transform(self) -> Transform:
        return Transform(even_harmonics(int(self._ell[-1])), self._xyz, 1e-3)
