"""The paper's operators. R is the *mean* over a great circle, so R1 = 1.

All but `circle_mean` act on harmonic coefficients ``c[l, m]``; see `frd.harmonics`.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import poch

from . import checks
from .sphere.harmonics import degrees
from .sphere.points import directions, evaluate, tangents


def eigenvalue(ell: ArrayLike) -> NDArray:
    """Return P_l(0), the eigenvalue of R: (-1)^(l/2) (l-1)!!/l!!, or 0 for odd l.

    Parameters
    ----------
    ell : array of int
        The degrees l.

    Returns
    -------
    array
        The eigenvalues, with the shape of ``ell``.

    Examples
    --------
    >>> from frd.operators import eigenvalue
    >>> eigenvalue([0, 1, 2, 4]).round(12)
    array([ 1.   ,  0.   , -0.5  ,  0.375])
    """
    ell = np.asarray(ell)
    sign = np.select([ell % 4 == 0, ell % 4 == 2], [1, -1])
    return sign / (np.sqrt(np.pi) * poch((ell + 1) / 2, 0.5))


def sigma(ell: ArrayLike) -> NDArray:
    """Return σ_l = (l + 1/2)^(-1/2), the eigenvalue of L⁻¹.

    Parameters
    ----------
    ell : array of int
        The degrees l.

    Returns
    -------
    array
        The eigenvalues, with the shape of ``ell``.
    """
    return (np.asarray(ell) + 0.5) ** -0.5


def mu(ell: ArrayLike) -> NDArray:
    """Return μ_l = P_l(0) (l + 1/2)^(1/2), the eigenvalue of RL.

    Parameters
    ----------
    ell : array of int
        The degrees l.

    Returns
    -------
    array
        The eigenvalues, with the shape of ``ell``.
    """
    return eigenvalue(ell) / sigma(ell)


def R(c: NDArray) -> NDArray:
    """Apply the Funk-Radon transform, which multiplies degree l by P_l(0).

    Parameters
    ----------
    c : array, shape (..., lmax + 1, 2 lmax + 1)
        The harmonic coefficients of f.

    Returns
    -------
    array
        Those of Rf.
    """
    return c * eigenvalue(degrees(c, batch=True))


def L(c: NDArray) -> NDArray:
    """Apply L = (-Δ + 1/4)^(1/4), which multiplies degree l by (l + 1/2)^(1/2).

    Parameters
    ----------
    c : array, shape (..., lmax + 1, 2 lmax + 1)
        The harmonic coefficients of g.

    Returns
    -------
    array
        Those of Lg.
    """
    return c / sigma(degrees(c, batch=True))


def L_inverse(c: NDArray) -> NDArray:
    """Apply L⁻¹, which multiplies degree l by σ_l.

    Parameters
    ----------
    c : array, shape (..., lmax + 1, 2 lmax + 1)
        The harmonic coefficients of g.

    Returns
    -------
    array
        Those of L⁻¹g.
    """
    return c * sigma(degrees(c, batch=True))


def LU(
    c: NDArray,
    alpha: float,
    h: Callable[[NDArray, float], NDArray] = lambda s, alpha: 1 / (alpha + s),
) -> NDArray:
    """Apply the regularised operator LU_α, which multiplies degree l by σ h(σ², α).

    Parameters
    ----------
    c : array, shape (..., lmax + 1, 2 lmax + 1)
        The harmonic coefficients of g.
    alpha : float
        The regularisation parameter α.
    h : function
        The filter function ``h(s, alpha)``. The default is Tikhonov's, 1/(α + s).

    Returns
    -------
    array
        The coefficients of LU_α g.
    """
    s = sigma(degrees(c, batch=True))
    return c * s * h(s**2, checks.nonnegative(alpha, "alpha"))


def sobolev_norm(c: NDArray, s: float) -> float:
    """Return the H^s norm, the root of :math:`Σ (l + 1/2)^{2s} |c[l, m]|^2`.

    Parameters
    ----------
    c : array, shape (lmax + 1, 2 lmax + 1)
        Harmonic coefficients.
    s : float
        The Sobolev index.

    Returns
    -------
    float
        The norm.
    """
    return float(np.linalg.norm(c * (degrees(c) + 0.5) ** s))


def circle_mean(
    f: Callable[[NDArray], NDArray], xyz: ArrayLike, points: int = 256
) -> NDArray:
    """Evaluate Rf from its definition, as the mean of f over great circles.

    No harmonics are involved, so this is an independent check of everything else.

    Parameters
    ----------
    f : function
        It takes unit vectors of shape (P, 3) to P values.
    xyz : array, shape (..., 3)
        The unit normals of the circles.
    points : int
        The number of equally spaced points on each circle. The mean is exact for
        polynomials of lower degree.

    Returns
    -------
    array, shape (...)
        The values of Rf.
    """
    south, east = tangents(directions(xyz)[..., None, :])
    points = checks.integer(points, "points", 1, checks.MAX_ROWS)
    t = np.arange(points)[:, None] * 2 * np.pi / points
    return evaluate(f, np.cos(t) * south + np.sin(t) * east).mean(axis=-1)
