"""The constrained fit for many data sets on few nodes, in dense single precision.

The operator multiplies each degree by any factor, where R has P_l(0). The penalty on f
is the one that the ``sobolev`` filter stands for.
"""

import numpy as np
from numpy.typing import NDArray

from .. import filters
from ..operators import eigenvalue
from ..sphere import conventions
from ..sphere.points import fibonacci
from . import constraint

#: Directions at which f >= 0 is enforced, for each coefficient. Between them f dips by
#: 1 to 3% of its peak.
DENSITY = 3
#: ρ, relative to the square of the factor of degree 2. This took the fewest steps.
COUPLING = 0.3
#: The candidates for α. The constraint alone regularises more than the first does.
ALPHAS = np.geomspace(0.02, 0.3, 16)
#: The size of the probe for the degrees of freedom, relative to the data's spread.
NUDGE = 0.1


class Deconvolution:
    """Minimises misfit plus penalty over f >= 0, in MRtrix's harmonics.

    `factors` holds the operator's factor for the degrees 0, 2, 4, and so on.
    """

    def __init__(self, xyz: NDArray, factors: NDArray, alpha: float) -> None:
        lmax = 2 * (len(factors) - 1)
        ell = np.arange(0, lmax + 1, 2)
        ell = np.repeat(ell, 2 * ell + 1)
        count, weight = DENSITY * len(ell), 4 * np.pi / len(xyz)
        hemisphere = fibonacci(2 * count)[:count]

        A = conventions.mrtrix_basis(xyz, lmax) * factors[ell // 2]
        C = conventions.mrtrix_basis(hemisphere, lmax) * np.sqrt(4 * np.pi / count)
        penalty = (
            eigenvalue(ell) ** 2 * (1 / filters.sobolev(ell, alpha) - 1) * (ell > 0)
        )
        rho = COUPLING * factors[1] ** 2
        inverse = np.linalg.inv(weight * A.T @ A + np.diag(penalty) + rho * C.T @ C)

        self.forward = A.T
        self._free = (weight * A @ inverse).astype(np.float32)
        self._pull = (rho * C @ inverse).astype(np.float32)
        self._values = C.T.astype(np.float32, order="C")

    def __call__(self, rows: NDArray) -> tuple[NDArray, NDArray]:
        """Return the coefficients of f for each row, and whether they converged."""
        free = rows.astype(np.float32) @ self._free
        return constraint.iterate(
            free,
            lambda q: q @ self._pull,
            lambda c: c @ self._values,
            free @ self._values,
            constraint.TOLERANCE,
        )


def choose_alpha(xyz: NDArray, factors: NDArray, rows: NDArray) -> float:
    """Return the largest α that predicts the rows about as well as the best one.

    Generalised cross-validation scores each α, and needs no noise level. Under the
    constraint the score is nearly flat, so its minimum alone would leave false peaks.
    The allowance is the error of one sample in each row, as in Δχ² = 1.
    """
    count = len(xyz)
    # Scaled alike, so that no row outvotes the others. The floor is for constant rows.
    spread = np.maximum(rows.std(axis=1), 1e-3 * np.abs(rows).max(axis=1))
    rows = rows / spread[:, None]
    probe = np.random.default_rng(0).choice([-1, 1], rows.shape)
    both, scores = np.r_[rows, rows + NUDGE * probe], []
    for alpha in ALPHAS:
        solve = Deconvolution(xyz, factors, alpha)
        fit, moved = np.split(solve(both)[0] @ solve.forward, 2)
        freedom = np.vecdot(moved - fit, probe).mean() / NUDGE
        left = max(count - freedom, 0.5)  # a fit that interpolates leaves none
        scores.append(np.mean((fit - rows) ** 2) / left**2)
    return float(ALPHAS[np.array(scores) <= min(scores) * (1 + 1 / count)].max())
