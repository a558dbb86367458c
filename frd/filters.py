"""Filters. Each gives the factor by which degree l of R⁻¹g is damped.

The paper writes a filter as h_α in the multiplier σ h_α(σ²) of LU_α. L itself has
the multiplier 1/σ, so the factor here is σ² h_α(σ²). Any function
``filter(ell, alpha)`` that returns such factors can take the place of a name.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from . import checks
from .operators import sigma

#: A function of the degrees and of α, which returns a factor for each degree.
Filter = Callable[[NDArray, float], NDArray]


def tikhonov(ell: NDArray, alpha: float) -> NDArray:
    """Tikhonov's filter as the paper prints it, LU_α = σ/(α + σ²).

    Parameters
    ----------
    ell : array of int
        The degrees l.
    alpha : float
        The regularisation parameter α.

    Returns
    -------
    array
        The factors 1/(1 + α(l + 1/2)).
    """
    return 1 / (1 + alpha / sigma(ell) ** 2)


def tikhonov_sigma(ell: NDArray, alpha: float) -> NDArray:
    """The variant LU_α = 1/(α + σ), which comes closest to the paper's errors.

    Parameters
    ----------
    ell : array of int
        The degrees l.
    alpha : float
        The regularisation parameter α.

    Returns
    -------
    array
        The factors 1/(1 + α √(l + 1/2)).
    """
    return 1 / (1 + alpha / sigma(ell))


def smoothing(ell: NDArray, alpha: float) -> NDArray:
    """The paper's smoothing U_α = L⁻¹, from h(s) = 1/√s.

    Parameters
    ----------
    ell : array of int
        The degrees l.
    alpha : float
        Not used. In a solve, any α > 0 switches the filter on.

    Returns
    -------
    array
        The factors 1/√(l + 1/2).
    """
    return sigma(ell)


def cutoff(ell: NDArray, alpha: float) -> NDArray:
    """Truncate the harmonic expansion, as in a truncated SVD.

    Parameters
    ----------
    ell : array of int
        The degrees l.
    alpha : float
        The regularisation parameter α.

    Returns
    -------
    array
        1 where l + 1/2 <= 1/α, and 0 elsewhere.
    """
    return 1.0 * (alpha * (ell + 0.5) <= 1)


def sobolev(ell: NDArray, alpha: float) -> NDArray:
    """Tikhonov regularisation with, in effect, the H² norm of f as the penalty.

    Parameters
    ----------
    ell : array of int
        The degrees l.
    alpha : float
        The regularisation parameter α.

    Returns
    -------
    array
        The factors 1/(1 + (α(l + 1/2))⁵).
    """
    return 1 / (1 + (alpha * (ell + 0.5)) ** 5)


FILTERS: dict[str, Filter] = {
    "sobolev": sobolev,
    "cutoff": cutoff,
    "tikhonov": tikhonov,
    "tikhonov-sigma": tikhonov_sigma,
    "smoothing": smoothing,
}


def lookup(filter: str | Filter) -> Filter:
    """Return the filter function for a name.

    Parameters
    ----------
    filter : str or function
        A key of ``FILTERS``. A function is returned as it is.

    Returns
    -------
    function
        ``filter(ell, alpha)``.
    """
    if callable(filter):
        return filter
    return FILTERS[checks.one_of(filter, "filter", FILTERS)]


def factors(filter: Filter, ell: NDArray, alpha: float) -> NDArray:
    """Evaluate a filter, and check its result.

    Parameters
    ----------
    filter : function
        ``filter(ell, alpha)``.
    ell : array of int
        The degrees l.
    alpha : float
        The regularisation parameter α.

    Returns
    -------
    array
        The factor of each degree. All are 1 if α = 0.
    """
    if alpha == 0:
        return np.ones(len(ell))
    with np.errstate(over="ignore"):
        result = np.asarray(filter(ell.copy(), alpha))
    if result.shape != ell.shape or result.dtype.kind not in "biuf":
        raise ValueError("filter(ell, alpha) must return one real factor for each ell.")
    if not np.isfinite(result).all():
        raise ValueError(f"The filter gave NaN or infinity for alpha = {alpha:g}.")
    return result.astype(float)
