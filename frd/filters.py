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

Filter = Callable[[NDArray, float], NDArray]


def tikhonov(ell: NDArray, alpha: float) -> NDArray:
    """LU_α = σ/(α + σ²): the filter as the paper prints it."""
    return 1 / (1 + alpha / sigma(ell) ** 2)


def tikhonov_sigma(ell: NDArray, alpha: float) -> NDArray:
    """LU_α = 1/(α + σ): the reading that gives the paper's numbers."""
    return 1 / (1 + alpha / sigma(ell))


def smoothing(ell: NDArray, alpha: float) -> NDArray:
    """U_α = L⁻¹, from h(s) = 1/√s. Any α > 0 switches it on."""
    return sigma(ell)


def cutoff(ell: NDArray, alpha: float) -> NDArray:
    """Keep the degrees with l + 1/2 <= 1/α."""
    return 1.0 * (alpha * (ell + 0.5) <= 1)


def sobolev(ell: NDArray, alpha: float) -> NDArray:
    """Damp by 1/(1 + (α(l + 1/2))⁵), in effect a penalty on the H² norm of f."""
    return 1 / (1 + (alpha * (ell + 0.5)) ** 5)


FILTERS: dict[str, Filter] = {
    "sobolev": sobolev,
    "cutoff": cutoff,
    "tikhonov": tikhonov,
    "tikhonov-sigma": tikhonov_sigma,
    "smoothing": smoothing,
}


def lookup(filter: str | Filter) -> Filter:
    """Return the filter of that name, or the user's own function."""
    if callable(filter):
        return filter
    return FILTERS[checks.one_of(filter, "filter", FILTERS)]


def factors(filter: Filter, ell: NDArray, alpha: float) -> NDArray:
    """Evaluate a filter and check its answer. α = 0 damps nothing."""
    if alpha == 0:
        return np.ones(len(ell))
    with np.errstate(over="ignore"):
        result = np.asarray(filter(ell.copy(), alpha))
    if result.shape != ell.shape or result.dtype.kind not in "biuf":
        raise ValueError("filter(ell, alpha) must return one real factor for each ell.")
    if not np.isfinite(result).all():
        raise ValueError(f"The filter gave NaN or infinity for alpha = {alpha:g}.")
    return result.astype(float)
