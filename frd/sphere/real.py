"""MRtrix's real harmonics, or their gradients, at fixed points by fast transforms."""

import numpy as np
from ducc0 import sht
from numpy.typing import ArrayLike, NDArray

from .fourier import threads
from .nodes import Nodes
from .points import directions, ducc_options


class RealHarmonics:
    """The sum over the harmonics of the degrees `ell`, each times its factor."""

    def __init__(
        self,
        xyz: Nodes | ArrayLike,
        ell: NDArray,
        factors: ArrayLike = 1,
        gradient: bool = False,
    ) -> None:
        lmax = max(int(ell.max()), 1)  # ducc0 has no gradient of degree 0
        points = xyz.xyz if isinstance(xyz, Nodes) else directions(xyz)
        self._options = ducc_options(points, lmax) | {"nthreads": threads()}
        if gradient:
            self._options |= {"spin": 1, "mode": "DERIV1"}
        self._components = 1 + gradient
        self.shape = self._components * points.size // 3, len(ell)
        # ducc0 stores one complex number for the cosine and the sine of each order.
        m = np.arange(len(ell)) - ell * (ell + 1) // 2
        self._index = np.abs(m) * (2 * lmax + 1 - np.abs(m)) // 2 + ell
        self._count = (lmax + 1) * (lmax + 2) // 2
        self._phase = np.where(m < 0, -1j, 1) * factors
        self._norm = np.where(m == 0, 1, np.sqrt(2))

    def synthesis(self, c: NDArray) -> NDArray:
        """Return the values of the function with the real coefficients `c`."""
        if not self.shape[0]:  # ducc0 needs a point
            return np.zeros(0)
        alm = np.zeros(self._count, complex)
        np.add.at(alm, self._index, c * self._phase / self._norm)
        return sht.synthesis_general(alm=alm[None], **self._options).ravel()

    def adjoint(self, values: NDArray) -> NDArray:
        """Apply the transpose of `synthesis`."""
        if not self.shape[0]:
            return np.zeros(self.shape[1])
        parts = values.reshape(self._components, -1)
        alm = sht.adjoint_synthesis_general(map=parts, **self._options)[0]
        return (alm[self._index] * self._phase.conj()).real * self._norm
