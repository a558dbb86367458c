"""Spherical designs: point sets whose plain average integrates polynomials exactly.

``make design`` runs this module and writes the design behind ``Nodes.design()``.
"""

from collections.abc import Callable

import numpy as np
from ducc0 import sht
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, lsqr

from .nodes import BUILT_IN
from .points import fibonacci, from_angles, to_angles


def antipodal_design(
    degree: int,
    axes: int,
    tol: float = 1e-13,
    report: Callable[[str], None] = lambda message: None,
) -> NDArray:
    """Return `axes` points that, with their antipodes, are a design of `degree`.

    The antipodes cancel every odd moment. Levenberg-Marquardt steps, solved by LSQR,
    move a Fibonacci spiral until the mean of each even harmonic is below `tol`.
    """
    m, ell = np.triu_indices(degree + 1)  # the order in which ducc0 stores harmonics
    even = (ell % 2 == 0) & (ell > 0)
    if 2 * axes < np.sum(np.where(m, 2, 1)[even]):
        raise ValueError(f"{axes} axes are too few for degree {degree}; add more.")
    # A gradient grows like sqrt(l(l+1)), and an order m > 0 also stands for -m.
    scale = 1 / np.sqrt(ell[even] * (ell[even] + 1.0))
    twice = np.where(m[even], np.sqrt(2), 1)

    def options(xyz: NDArray) -> dict:
        azimuth, colatitude = to_angles(xyz)
        return {"lmax": degree, "loc": np.c_[colatitude, azimuth], "epsilon": 3e-13}

    def moments(xyz: NDArray) -> NDArray:
        ones = np.ones((1, axes))
        return sht.adjoint_synthesis_general(map=ones, spin=0, **options(xyz))[0, even]

    def jacobian(xyz: NDArray) -> LinearOperator:
        gradient = options(xyz) | {"spin": 1, "mode": "DERIV1", "epsilon": 1e-9}

        def forward(move: NDArray) -> NDArray:
            alm = sht.adjoint_synthesis_general(map=move.reshape(2, -1), **gradient)
            return (alm[0, even] * scale * twice).view(float)

        def adjoint(residual: NDArray) -> NDArray:
            alm = np.zeros((1, ell.size), complex)
            alm[0, even] = residual.view(complex) * scale / twice
            return sht.synthesis_general(alm=alm, **gradient).ravel()

        return LinearOperator((2 * scale.size, 2 * axes), forward, adjoint, dtype=float)

    xyz = fibonacci(2 * axes)[:axes]
    current, damping = moments(xyz), 0.1 * np.sqrt(axes)
    for _ in range(200):
        worst = np.abs(current).max() / axes
        report(f"largest moment {worst:.1e}, damping {damping:.1e}")
        if worst < tol:
            return xyz
        residual = (current * scale * twice).view(float)
        step = lsqr(jacobian(xyz), -residual, damping, iter_lim=800)[0]
        azimuth, colatitude = to_angles(xyz)
        trial = (
            xyz
            + step[:axes, None] * from_angles(azimuth, colatitude + np.pi / 2)
            + step[axes:, None] * from_angles(azimuth + np.pi / 2, np.pi / 2)
        )
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        new = moments(trial)
        if np.linalg.norm(new * scale * twice) < np.linalg.norm(residual):
            xyz, current, damping = trial, new, damping / 1.6
        else:
            damping *= 2
    raise RuntimeError(f"No design of degree {degree} on {axes} axes found; add more.")


if __name__ == "__main__":
    draft = BUILT_IN.with_suffix(".draft.npy")
    np.save(draft, antipodal_design(200, 10_500, report=print))
    draft.replace(BUILT_IN)
