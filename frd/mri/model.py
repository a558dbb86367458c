"""The signal of thin fibres, and the two maps that go with it.

A stick along u with the diffusivity D gives the signal exp(-bD (u·ξ)²) in the direction
ξ. As b grows, this narrows to the great circle across u, and the signal of a density f
of sticks tends to a multiple of Rf (Jensen, Glenn and Helpern, 2016).
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import eval_legendre, roots_legendre

from ..sphere.conventions import mrtrix_basis

#: Of free water in the body, in mm²/s: the most for a fibre, and the classical fit's.
DIFFUSIVITY = 3e-3


def stick(ell: ArrayLike, bD: float) -> NDArray:
    """Return the factor by which a shell multiplies the degree l of a density.

    It is 2π ∫ P_l(t) exp(-bD t²) dt. Divided by that of degree 0, it tends to P_l(0).

    Parameters
    ----------
    ell : array of int
        The degrees l.
    bD : float
        The b-value times the diffusivity along a fibre.

    Returns
    -------
    array
        The factors, with the shape of ``ell``.

    Examples
    --------
    >>> from frd.mri import stick
    >>> (stick([2, 4], 1000) / stick(0, 1000)).round(2)
    array([-0.5 ,  0.37])
    """
    reach = min(1, 6 / np.sqrt(bD))  # beyond it, the integrand is below rounding
    t, weights = reach * np.array(roots_legendre(100))
    legendre = eval_legendre(np.asarray(ell)[..., None], t)
    return 2 * np.pi * legendre @ (weights * np.exp(-bD * t**2))


def remove_floor(signal: NDArray, noise: float) -> NDArray:
    """Remove the bias of magnitude images, in which noise adds 2σ² to the mean square.

    Left in, this floor looks like fibres in all directions, and gives false peaks.

    Parameters
    ----------
    signal : array
        Magnitudes S.
    noise : float
        The standard deviation σ of the noise.

    Returns
    -------
    array
        The root of max(S² - 2σ², 0).

    Examples
    --------
    >>> import numpy as np
    >>> from frd.mri import remove_floor
    >>> remove_floor(np.array([0.5, 3.0]), noise=2.0)
    array([0., 1.])
    """
    return np.sqrt(np.maximum(signal**2 - 2 * noise**2, 0)) if noise else signal


def degrees(lmax: int) -> NDArray:
    """Return the degree of each of MRtrix's coefficients."""
    ell = np.arange(0, lmax + 1, 2)
    return np.repeat(ell, 2 * ell + 1)


def signal_matrix(xyz: NDArray, bD: NDArray, lmax: int) -> NDArray:
    """Return the signal [image, coefficient] of sticks with a harmonic as density."""
    values, which = np.unique(bD, return_inverse=True)
    factors = np.array([stick(np.arange(0, lmax + 1, 2), each) for each in values])
    return mrtrix_basis(xyz, lmax) * factors[which][:, degrees(lmax) // 2]


def centred(rows: NDArray, shell: NDArray) -> NDArray:
    """Subtract each shell's mean from rows [..., image]."""
    members = shell == np.unique(shell)[:, None]
    return rows - rows @ (members.T / members.sum(axis=1)) @ members


def zeta(mean: NDArray, b: float) -> NDArray:
    """Return ζ from a shell's mean of S/S₀: the axons' share over √D, in √ms/µm."""
    return 2 * np.sqrt(b / 1000 / np.pi) * mean


def anisotropy(c: NDArray, whole: NDArray | float = 0) -> NDArray:
    """Return the axons' fractional anisotropy (McKinnon, Helpern and Jensen, 2018).

    `whole` is the coefficient of degree 0 with the isotropic part, which f has lost.
    """
    power_0 = np.maximum(c[..., 0], whole) ** 2
    power_2 = np.sum(c[..., 1:6] ** 2, axis=-1)
    total = 5 * power_0 + 2 * power_2
    return np.sqrt(np.minimum(3 * power_2 / np.where(total > 0, total, 1), 1))
