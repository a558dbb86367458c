"""A Gauss grid on the northern half, on which a transform is two small products."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import roots_legendre

from . import fourier
from .points import from_angles
from .transforms import Space


class Grid:
    """Synthesis of a space at points whose rule is exact up to twice `degree`.

    The weights count each point's antipode, so they integrate even functions.
    """

    def __init__(self, space: Space, degree: int) -> None:
        self.space, rings = space, degree // 2 + 1
        x, weights = roots_legendre(2 * rings)
        self._theta = np.arccos(x[rings:])
        self._around = fft.next_fast_len(2 * degree + 1, real=True)
        self.weights = np.repeat(
            weights[rings:] * 4 * np.pi / self._around, self._around
        )
        self._waves = fourier.waves(space.count, self._theta)

    @property
    def xyz(self) -> NDArray:
        """The points, ring by ring."""
        azimuth = np.arange(self._around) * 2 * np.pi / self._around
        return from_angles(azimuth, self._theta[:, None]).reshape(-1, 3)

    def synthesis(self, c: NDArray) -> NDArray:
        """Return the values [set, point] of the functions with coefficients `c`."""
        series, orders = self.space.to_series(c), self.space.orders
        terms = np.zeros((len(c), len(self._theta), self._around // 2 + 1), complex)
        for parity, waves in enumerate(self._waves):
            cos, sin = np.tensordot(series[parity::2], waves, 1).transpose(1, 2, 3, 0)
            terms.real[..., parity:orders:2] = cos / 2
            terms.imag[..., parity:orders:2] = sin / -2
        terms[..., 0] *= 2
        return fft.irfft(terms, self._around, norm="forward").reshape(len(c), -1)

    def analysis(self, values: NDArray) -> NDArray:
        """Return the integrals of values [set, point] times each function."""
        space, sets = self.space, len(values)
        terms = fft.rfft(values.reshape(sets, len(self._theta), -1))[
            ..., : space.orders
        ]
        on_rings = np.stack([terms.real, -terms.imag]).transpose(3, 0, 1, 2)
        series = np.empty((space.orders, 2, sets, space.count))
        for parity, waves in enumerate(self._waves * self.weights[:: self._around]):
            series[parity::2] = np.tensordot(on_rings[parity::2], waves.T, 1)
        return space.from_series(series)
