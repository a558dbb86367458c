"""Spherical convolutions, to which the paper's theorem applies as it does to R."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks, operators

#: The lowest degree of each parity, and the step to the next.
PARITIES = {"even": (0, 2), "odd": (1, 2), "all": (0, 1)}
#: An eigenvalue below this share of the largest counts as zero.
ZERO_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Convolution:
    """An operator A that multiplies the harmonics of degree l by a real number λ_l.

    The paper's theorem holds for A if :math:`|μ_l| = |λ_l| (l + 1/2)^{order}` stays
    between two positive bounds. Its operator L then multiplies by (l + 1/2)^order,
    and the starting frame must lie in the Sobolev space of that order.

    Parameters
    ----------
    eigenvalue : function
        Takes an array of degrees l to the λ_l.
    order : float
        The number of derivatives by which A smooths.
    parity : {"even", "odd", "all"}
        The degrees on which A is to be inverted.

    Examples
    --------
    >>> import numpy as np
    >>> from frd.convolutions import COSINE
    >>> np.round(COSINE.bounds(2000), 4)
    array([0.0884, 1.2353])
    """

    eigenvalue: Callable[[NDArray], ArrayLike]
    order: float
    parity: str

    def __post_init__(self) -> None:
        if not callable(self.eigenvalue):
            raise ValueError("eigenvalue must be a function of an array of degrees.")
        checks.nonnegative(self.order, "order")
        checks.one_of(self.parity, "parity", PARITIES)

    def degrees(self, lmax: int) -> NDArray:
        """Return the degrees on which the operator is inverted.

        Parameters
        ----------
        lmax : int
            The highest harmonic degree.

        Returns
        -------
        array of int
            The degrees of its parity, up to ``lmax``.
        """
        first, step = PARITIES[self.parity]
        lmax = checks.integer(lmax, "lmax", first, checks.MAX_ROWS)
        return np.arange(first, lmax + 1, step)

    def mu(self, lmax: int) -> NDArray:
        """Return the eigenvalues μ_l of AL.

        Parameters
        ----------
        lmax : int
            The highest harmonic degree.

        Returns
        -------
        array
            One for each of the `Convolution.degrees`.

        Raises
        ------
        ValueError
            If an eigenvalue is zero.
        """
        ell = self.degrees(lmax)
        values = checked_eigenvalues(self, lmax)
        is_zero = np.abs(values) <= ZERO_TOLERANCE * np.abs(values).max()
        if is_zero.any():
            raise ValueError(
                f"The operator has the eigenvalue zero at degree {ell[is_zero][0]}, so "
                "it cannot be inverted. Choose a parity or an lmax without that degree."
            )
        return values * (ell + 0.5) ** self.order

    def bounds(self, lmax: int) -> tuple[float, float]:
        """Return the constants of the paper's stability estimate.

        Parameters
        ----------
        lmax : int
            The highest harmonic degree.

        Returns
        -------
        c1, c2 : float
            The least and the greatest :math:`|μ_l|` up to ``lmax``.
        """
        size = np.abs(self.mu(lmax))
        return float(size.min()), float(size.max())


def checked_eigenvalues(operator: Convolution, lmax: int) -> NDArray:
    """Return the λ_l of the operator's degrees up to `lmax`."""
    ell = operator.degrees(lmax)
    values = checks.numbers(operator.eigenvalue(ell.copy()), "eigenvalue(l)", real=True)
    if values.shape != ell.shape or not np.isfinite(values).all():
        raise ValueError("eigenvalue(l) must give a finite number for each degree.")
    return values


def _cosine(ell: NDArray) -> NDArray:
    """Return the integral of t P_l(t) from 0 to 1, for even l."""
    return operators.eigenvalue(ell) / ((1 - ell) * (ell + 2))


def _hemispherical(ell: NDArray) -> NDArray:
    """Return the integral of P_l(t) from 0 to 1, for odd l."""
    return operators.eigenvalue(ell - 1) / (ell + 1)


#: R, the mean over a great circle.
FUNK_RADON = Convolution(operators.eigenvalue, 1 / 2, "even")
#: The cosine transform, the mean of ``|ξ·η| f(η)`` over the sphere.
COSINE = Convolution(_cosine, 5 / 2, "even")
#: The hemispherical transform, the mean of f over ``ξ·η > 0``.
HEMISPHERICAL = Convolution(_hemispherical, 3 / 2, "odd")
