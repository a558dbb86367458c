"""The paper's orthonormal basis b_{n,k} = exp(inλ) sin(kθ) / (π √sin θ)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks
from .sphere.points import directions, to_angles


def wavenumbers(n: int, N: int) -> NDArray:
    """Return the k for which b_{n,k} is an even function.

    Parameters
    ----------
    n : int
        The order.
    N : int
        The highest k.

    Returns
    -------
    array of int
        The k from 1 to N with n + k odd.
    """
    return np.arange(1 + n % 2, N + 1, 2)


def index_set(N: int) -> list[tuple[int, int]]:
    """Return J_N, the pairs (n, k) with ``|n| <= N``, 1 <= k <= N and n + k odd.

    Parameters
    ----------
    N : int
        The size of the frame.

    Returns
    -------
    list of (int, int)
        The pairs, sorted by n and then by k.

    Examples
    --------
    >>> from frd.basis import index_set
    >>> len(index_set(25)), len(index_set(40))
    (637, 1620)
    """
    N = checks.integer(N, "N", 1, checks.MAX_N)
    return [(n, int(k)) for n in range(-N, N + 1) for k in wavenumbers(n, N)]


def profile(k: ArrayLike, theta: NDArray) -> NDArray:
    """Return sin(kθ) / (π √sin θ), and its limit 0 at the poles.

    Parameters
    ----------
    k : int or array
        The wavenumbers.
    theta : array
        Colatitudes, in radians. They are broadcast against ``k``.

    Returns
    -------
    array
        The factor of b_{n,k} that depends on θ.
    """
    # Measured from the nearer pole, θ is exactly 0 at both.
    near = np.minimum(theta, np.pi - theta)
    sign = np.where((theta > np.pi / 2) & (np.remainder(k, 2) == 0), -1, 1)
    root = np.sqrt(np.maximum(np.sin(near), 1e-300))
    return sign * np.sin(np.multiply(k, near)) / (np.pi * root)


def b(n: int, k: int, xyz: ArrayLike) -> NDArray:
    """Evaluate b_{n,k} = exp(inλ) sin(kθ) / (π √sin θ).

    Parameters
    ----------
    n, k : int
        The order, and the wavenumber k >= 1.
    xyz : array, shape (..., 3)
        Unit vectors.

    Returns
    -------
    array, shape (...)
        Complex values.

    Examples
    --------
    >>> from frd.basis import b
    >>> abs(b(1, 2, [[0, 0, 1], [0, 0, -1]]))
    array([0., 0.])
    """
    checks.integer(n, "n", -checks.MAX_N, checks.MAX_N)
    checks.integer(k, "k", 1, checks.MAX_N)
    azimuth, colatitude = to_angles(directions(xyz))
    return np.exp(1j * n * azimuth) * profile(k, colatitude)


def h1_gram(n: int, k: NDArray) -> NDArray:
    """Return the Gram matrix <∇b, ∇b'> + <b, b'>/4 in the Sobolev space H¹.

    The integrands are trigonometric polynomials, so the midpoint rule is exact.

    Parameters
    ----------
    n : int
        The order.
    k : array of int, shape (K,)
        Wavenumbers, all even or all odd.

    Returns
    -------
    array, shape (K, K)
        The inner products of these b_{n,k}.
    """
    count = int(k.max()) + 1
    theta = (np.arange(count) + 0.5) * np.pi / count
    angle = k[:, None] * theta
    along = k[:, None] * np.cos(angle) - np.sin(angle) / (2 * np.tan(theta))
    across = n * np.sin(angle) / np.sin(theta)
    return (along @ along.T + across @ across.T) * (2 / count) + np.eye(len(k)) / 4
