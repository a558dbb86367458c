"""Even functions on the sphere as double Fourier series, summed by non-uniform FFTs.

A *series* is a real array ``s[n, part, set, j]``. For each data set it stands for

    Σ_n Σ_j (s[n, 0, :, j] cos nλ + s[n, 1, :, j] sin nλ) · wave(n, j, θ),

where wave is cos 2jθ for even n and sin 2jθ for odd n. These are exactly the terms
that take the same value at antipodes. Nothing here knows of spherical harmonics.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from ducc0 import misc, nufft
from numpy.typing import NDArray
from scipy import fft

from .points import to_angles


def threads() -> int:
    """Return the number of threads that the transforms may use."""
    return misc.thread_pool_size()


def _start_threads() -> None:
    """Tell ducc0 how many threads to use, where it would fail to read that.

    It reads its variables once, and takes only a plain number. But OMP_NUM_THREADS may
    be empty, or list a number for each level of nesting.
    """
    names = "DUCC0_NUM_THREADS", "OMP_NUM_THREADS"
    firsts = (os.environ.get(name, "").split(",")[0].strip() for name in names)
    count = next((first for first in firsts if first.isdecimal()), "0")  # 0 is all
    before = os.environ.get(names[0])
    os.environ[names[0]] = count
    threads()
    del os.environ[names[0]]
    if before is not None:
        os.environ[names[0]] = before


_start_threads()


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
    so that the rounding of a large one cannot drown a small one. A single set needs
    only the orders n >= 0, since the others are their complex conjugates.
    """

    def __init__(self, xyz: NDArray, orders: int, count: int, eps: float) -> None:
        self._azimuth, colatitude = to_angles(xyz)
        self.orders, self.count = orders, count
        self._options = {"coord": np.c_[self._azimuth, 2 * colatitude], "epsilon": eps}
        self._shape = (2 * orders - 1, 2 * count - 1)
        self._idle: dict[tuple, list[Any]] = defaultdict(list)
        # cos x and sin x are (exp(ix) + exp(-ix)) / 2 and (exp(ix) - exp(-ix)) / 2i.
        odd = (np.arange(orders) % 2 == 1)[:, None]
        self._up, self._sign = np.where(odd, -0.25j, 0.25), np.where(odd, -1 + 0j, 1)

    def synthesis(self, series: NDArray, values: NDArray) -> NDArray:
        """Write the values [set, point] of a series to `values`, and return that."""
        if series.shape[2] == 1:
            half = self._mirrored(
                (series[:, 0, 0] - 1j * series[:, 1, 0]) * 2 * self._up
            )
            with self._plan(half.shape, 0) as plan:
                sums = plan.u2nu(forward=False, grid=half)
            values[0] = np.multiply(sums, self._shift, out=sums).real
            return values

        def work(plan: Any, sets: slice) -> None:
            grid, size = self._to_grid(series[:, :, sets])
            _split(plan.u2nu(forward=False, grid=grid), size, values[sets])

        self._share(work, len(values))
        return values

    def adjoint(self, values: NDArray) -> NDArray:
        """Apply the transpose of `synthesis` to values [set, point]."""
        if len(values) == 1:
            with self._plan((self.orders, self._shape[1]), 0) as plan:
                half = plan.nu2u(forward=False, points=values[0] * self._shift)
            sums = 2 * self._gathered(half[:, ::-1])
            return np.stack([sums.real, sums.imag], axis=1)[:, :, None]
        series = np.empty((self.orders, 2, len(values), self.count))

        def work(plan: Any, sets: slice) -> None:
            points, size = _join(values[sets])
            grid = plan.nu2u(forward=True, points=points)
            self._from_grid(grid, size, series[:, :, sets])

        self._share(work, len(values))
        return series

    def normal(self, weights: NDArray) -> Callable[[NDArray], NDArray]:
        """Return series -> adjoint(weights * synthesis(series)), by plain FFTs.

        The product is a convolution with the Fourier sums of the weights, so its
        cost does not depend on the number of points.
        """
        shape = [fft.next_fast_len(2 * n - 1) for n in self._shape]
        plan = nufft.plan(nu2u=True, grid_shape=shape, fft_order=True, **self._options)
        kernel = fft.fft2(plan.nu2u(forward=True, points=weights + 0j))

        def apply(series: NDArray) -> NDArray:
            grid, size = self._to_grid(series)
            # One axis at a time, so that rows of padding are never transformed.
            grid = fft.fft(fft.fft(grid, shape[0], axis=1), shape[1], overwrite_x=True)
            grid *= kernel
            grid = fft.ifft(grid, overwrite_x=True)[..., : self._shape[1]]
            grid = fft.ifft(grid, axis=1)[:, : self._shape[0]]
            return self._from_grid(grid, size, np.empty_like(series))

        return apply

    def _share(self, work: Callable[[Any, slice], None], sets: int) -> None:
        """Give each thread sets of its own, which beats threads within a transform."""
        step = 2 * max(1, -(-sets // (2 * threads())))

        def run(start: int) -> None:
            with self._plan(self._shape, int(step < sets)) as plan:
                work(plan, slice(start, start + step))

        if step >= sets:
            return run(0)
        with ThreadPoolExecutor() as pool:
            others = pool.map(run, range(step, sets, step))
            run(0)
            list(others)

    @contextmanager
    def _plan(self, shape: tuple[int, ...], threads: int) -> Iterator[Any]:
        """Lend one of ducc0's plans, which serve one caller at a time. 0 is all."""
        idle = self._idle[shape, threads]
        try:
            plan = idle.pop()
        except IndexError:
            options = self._options | {"grid_shape": shape, "nthreads": threads}
            plan = nufft.plan(nu2u=True, **options)
        yield plan
        idle.append(plan)

    @cached_property
    def _shift(self) -> NDArray:
        """The factor that moves a grid's centred orders to start from 0."""
        return np.exp(1j * (self.orders // 2) * self._azimuth)

    def _mirrored(self, terms: NDArray) -> NDArray:
        """Spread the terms [..., n, j] over ±j, as cosines or as sines."""
        j = self.count - 1
        half = np.concatenate([terms[..., :0:-1] * self._sign, terms], axis=-1)
        half[..., j : j + 1] *= 1 + self._sign
        return half

    def _gathered(self, half: NDArray) -> NDArray:
        """Apply the adjoint of terms -> `_mirrored`(up * terms)."""
        j = self.count - 1
        return (self._sign * half[..., j:] + half[..., j::-1]) * self._up

    def _to_grid(self, series: NDArray) -> tuple[NDArray, NDArray]:
        """Turn sines and cosines into exponentials [pair of sets, ±n, ±j]."""
        pairs, size = _join(series.transpose(2, 1, 0, 3))
        cos, sin = pairs[:, 0] * self._up, pairs[:, 1] * (1j * self._up)
        plus, minus = self._mirrored(cos - sin), self._mirrored(cos + sin)
        plus[:, 0] += minus[:, 0]
        return np.concatenate([minus[:, :0:-1], plus], axis=1), size

    def _from_grid(self, grid: NDArray, size: NDArray, series: NDArray) -> NDArray:
        """Apply the adjoint of `_to_grid`, into `series`."""
        n = self.orders - 1
        plus, minus = self._gathered(grid[:, n:]), self._gathered(grid[:, n::-1])
        _split(plus + minus, size, series[:, 0].transpose(1, 0, 2))
        _split(1j * (plus - minus), size, series[:, 1].transpose(1, 0, 2))
        return series


def _join(sets: NDArray) -> tuple[NDArray, NDArray]:
    """Make real sets the two parts of complex ones, of size 1; return the sizes too."""
    count, axes = len(sets), tuple(range(1, sets.ndim))
    size = np.maximum(sets.max(axes), -sets.min(axes))
    scale = 1 / np.where(size > 0, size, 1).reshape(-1, *[1] * len(axes))
    pairs = np.empty(((count + 1) // 2, *sets.shape[1:]), complex)
    np.multiply(sets[::2], scale[::2], out=pairs.real)
    np.multiply(sets[1::2], scale[1::2], out=pairs.imag[: count // 2])
    pairs.imag[count // 2 :] = 0
    return pairs, size


def _split(pairs: NDArray, size: NDArray, sets: NDArray) -> None:
    """Undo `_join`, into `sets`."""
    size = size.reshape(-1, *[1] * (sets.ndim - 1))
    np.multiply(pairs.real, size[::2], out=sets[::2])
    np.multiply(pairs.imag[: len(size) // 2], size[1::2], out=sets[1::2])
