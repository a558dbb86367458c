"""Even functions on the sphere as double Fourier series, summed by non-uniform FFTs.

A *series* is a real array ``s[n, part, set, j]``. For each data set it stands for

    Σ_n Σ_j (s[n, 0, :, j] cos nλ + s[n, 1, :, j] sin nλ) · wave(n, j, θ),

where wave is cos 2jθ for even n and sin 2jθ for odd n. These are exactly the terms
that take the same value at antipodes. Nothing here knows of spherical harmonics.
"""

from collections.abc import Callable

import numpy as np
from ducc0 import nufft
from numpy.typing import NDArray
from scipy import fft

from .sphere import to_angles


def rings(count: int) -> NDArray:
    """Return the colatitudes, all northern, whose values fix `count` waves."""
    return (np.arange(count) + 0.5) * np.pi / (2 * count)


def waves(count: int, theta: NDArray) -> NDArray:
    """Return wave(n, j, θ) as an array [parity of n, j, θ]."""
    angle = 2 * np.arange(count)[:, None] * theta
    return np.stack([np.cos(angle), np.sin(angle)])


def interpolation(count: int) -> NDArray:
    """Return the matrices [parity of n, ring, j] from values on `rings` to waves."""
    matrices = waves(count, rings(count)).mT * (2 / count)
    matrices[..., 0] /= 2
    return matrices


class Plan:
    """Sums of series with `orders` orders and `count` waves at fixed points.

    Two real data sets share one complex transform. Each is scaled to size 1 for it,
    so that the rounding of a large one cannot drown a small one.
    """

    def __init__(self, xyz: NDArray, orders: int, count: int, eps: float) -> None:
        azimuth, colatitude = to_angles(xyz)
        self.orders, self.count = orders, count
        self._options = {"coord": np.c_[azimuth, 2 * colatitude], "epsilon": eps}
        self._shape = (2 * orders - 1, 2 * count - 1)
        self._plan = nufft.plan(nu2u=True, grid_shape=self._shape, **self._options)
        # cos x and sin x are (exp(ix) + exp(-ix)) / 2 and (exp(ix) - exp(-ix)) / 2i.
        odd = (np.arange(orders) % 2 == 1)[:, None]
        self._up, self._down = np.where(odd, -0.25j, 0.25), np.where(odd, 0.25j, 0.25)

    def synthesis(self, series: NDArray) -> NDArray:
        """Return the values [set, point] of a series."""
        size = _size(series, (0, 1, 3))[:, None]
        grid = self._to_grid(series, size)
        return _split(self._plan.u2nu(forward=False, grid=grid), size)

    def adjoint(self, values: NDArray) -> NDArray:
        """Apply the transpose of `synthesis` to values [set, point]."""
        size = _size(values, (1,))[:, None]
        grid = self._plan.nu2u(forward=True, points=_join(values, size))
        return self._from_grid(grid, size)

    def _to_grid(self, series: NDArray, size: NDArray) -> NDArray:
        """Turn sines and cosines into exponentials [pair of sets, ±n, ±j]."""
        cos, sin = _join(series, size).transpose(1, 2, 0, 3)
        n, j = self.orders - 1, self.count - 1
        grid = np.zeros((len(cos), *self._shape), complex)
        sin = 1j * sin
        for half, terms in (grid[:, n:], cos - sin), (grid[:, n::-1], cos + sin):
            half[..., j:] += self._up * terms
            half[..., j::-1] += self._down * terms
        return grid

    def _from_grid(self, grid: NDArray, size: NDArray) -> NDArray:
        """Apply the adjoint of `_to_grid`."""
        n, j = self.orders - 1, self.count - 1
        plus, minus = (
            self._down * half[..., j:] + self._up * half[..., j::-1]
            for half in (grid[:, n:], grid[:, n::-1])
        )
        parts = np.stack([plus + minus, 1j * (plus - minus)])
        return _split(parts.transpose(2, 0, 1, 3), size)

    def normal(self, weights: NDArray) -> Callable[[NDArray], NDArray]:
        """Return series -> adjoint(weights * synthesis(series)), by plain FFTs.

        The product is a convolution with the Fourier sums of the weights, so its
        cost does not depend on the number of points.
        """
        shape = [fft.next_fast_len(2 * n - 1) for n in self._shape]
        plan = nufft.plan(nu2u=True, grid_shape=shape, fft_order=True, **self._options)
        kernel = fft.fft2(plan.nu2u(forward=True, points=weights + 0j))

        def apply(series: NDArray) -> NDArray:
            size = _size(series, (0, 1, 3))[:, None]
            grid = self._to_grid(series, size)
            # One axis at a time, so that rows of padding are never transformed.
            grid = fft.fft(fft.fft(grid, shape[0], axis=1), shape[1], overwrite_x=True)
            grid *= kernel
            grid = fft.ifft(grid, overwrite_x=True)[..., : self._shape[1]]
            return self._from_grid(fft.ifft(grid, axis=1)[:, : self._shape[0]], size)

        return apply


def _size(array: NDArray, axes: tuple[int, ...]) -> NDArray:
    return np.maximum(array.max(axes), -array.min(axes))


def _join(sets: NDArray, size: NDArray) -> NDArray:
    """Make real sets, on the last axis but one, the two parts of complex ones."""
    *lead, count, length = sets.shape
    pairs = np.empty((*lead, (count + 1) // 2, length), complex)
    scale = 1 / np.where(size > 0, size, 1)
    np.multiply(sets[..., ::2, :], scale[::2], out=pairs.real)
    np.multiply(sets[..., 1::2, :], scale[1::2], out=pairs.imag[..., : count // 2, :])
    pairs.imag[..., count // 2 :, :] = 0
    return pairs


def _split(pairs: NDArray, size: NDArray) -> NDArray:
    """Undo `_join`."""
    count = len(size)
    sets = np.empty((*pairs.shape[:-2], count, pairs.shape[-1]))
    np.multiply(pairs.real, size[::2], out=sets[..., ::2, :])
    np.multiply(pairs.imag[..., : count // 2, :], size[1::2], out=sets[..., 1::2, :])
    return sets
