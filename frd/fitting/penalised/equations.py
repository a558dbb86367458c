"""The normal equations (G + penalty) c = b of the penalised fit on many samples.

G is the Gram matrix of the harmonics on the nodes, and the identity on ideal ones.
Conjugate gradients apply it by FFTs. Where they are slow, as in a large gap at low
noise, or where many rows share a penalty, a Cholesky factor is cheaper.
"""

from collections import Counter, deque
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..._caches import Cached
from ...sphere import products
from ...sphere.transforms import Operator, Space, Transform, even_harmonics
from ..iteration import ConjugateGradients

#: The stopping rule looks at the decrease over this many steps.
STALL_WINDOW = 5
#: G is set up for multiples of this degree, so that similar penalties share it.
DEGREE_STEP = 20
#: A factorisation costs as much as one step on one row, per this many unknowns.
UNKNOWNS_PER_STEP = 5
#: The latest factors are kept, up to this many bytes plus one factor.
MAX_CACHED_BYTES = 4e8


class StoppingRule(NamedTuple):
    """Stop when recent steps lower `total` + cᵀAc - 2bᵀc by less than this share."""

    total: NDArray | float
    share: float


class NormalEquations(Cached):
    """The unknowns are sorted by degree, so that a lower degree is a leading block."""

    def __init__(self, space: Space, xyz: NDArray, weights: NDArray) -> None:
        self._space, self._xyz, self._weights = space, xyz, weights
        self.order = np.argsort(space.degree, kind="stable")
        self.degree = space.degree[self.order]
        self._spent: Counter[bytes] = Counter()  # steps times rows, for each penalty
        self._failed_steps = 0  # this many steps were not enough on these nodes
        self._gram = np.zeros((0, 0))

    def solve(
        self,
        penalty: NDArray,
        b: NDArray,
        stop: StoppingRule,
        start: NDArray | None = None,
    ) -> NDArray:
        """Solve for each row of b, whose length is that of `penalty`.

        It iterates until that has cost as much as a factor would, and then takes one.
        """
        name = penalty.tobytes()
        steps = (len(penalty) // UNKNOWNS_PER_STEP - self._spent[name]) // len(b)
        if name not in self._factors and steps > max(
            2 * STALL_WINDOW, self._failed_steps
        ):
            run = ConjugateGradients(self._system(penalty), b, start, 1 + penalty)
            settled, work = _run(run, stop, steps)
            self._spent[name] += work
            if settled.all():
                return run.x
            self._failed_steps = steps
        # For a single row, two triangular solves take a third of `cho_solve`'s time.
        lower = self.factor(penalty)
        return solve_triangular(lower, solve_triangular(lower, b, "N"), "T")

    def factor(self, penalty: NDArray) -> NDArray:
        """Return the lower Cholesky factor of G + penalty."""
        kept, size = self._factors, len(penalty)
        lower = kept.pop(penalty.tobytes(), None)
        if lower is None:
            while sum(factor.nbytes for factor in kept.values()) > MAX_CACHED_BYTES:
                self._spent.pop(oldest := next(iter(kept)), None)
                del kept[oldest]
            if len(self._gram) < size:
                among = self.order[:size]
                self._gram = products.gram(self._space, self._xyz, self._weights, among)
            matrix = self._gram[:size, :size].copy().T
            matrix[np.diag_indices(size)] += penalty
            lower = linalg.cholesky(matrix, True, overwrite_a=True, check_finite=False)
        kept[penalty.tobytes()] = lower
        return lower

    def _system(self, penalty: NDArray) -> Operator:
        size, top = len(penalty), int(self.degree[-1])
        degree = min(DEGREE_STEP * -(-int(self.degree[size - 1]) // DEGREE_STEP), top)
        if degree not in self._operators:
            space = self._space if degree == top else even_harmonics(degree)
            normal = Transform(space, self._xyz).normal(self._weights)
            self._operators[degree] = normal, np.argsort(space.degree, kind="stable")
        normal, order = self._operators[degree]

        def apply(c: NDArray) -> NDArray:
            padded = np.zeros((len(c), len(order)))
            padded[:, order[:size]] = c
            return normal(padded)[:, order[:size]] + penalty * c

        return apply

    def __getstate__(self) -> dict:
        return super().__getstate__() | {"_gram": np.zeros((0, 0))}

    @cached_property
    def _factors(self) -> dict[bytes, NDArray]:
        return {}

    @cached_property
    def _operators(self) -> dict[int, tuple[Operator, NDArray]]:
        return {}


def solve_triangular(lower: NDArray, rows: NDArray, transposed: str) -> NDArray:
    """Solve for each row, with the matrix `lower` ("N") or its transpose ("T")."""
    return linalg.solve_triangular(
        lower, rows.T, transposed, lower=True, check_finite=False
    ).T


def _run(
    run: ConjugateGradients, stop: StoppingRule, steps: int
) -> tuple[NDArray, int]:
    """Iterate. Return which rows have converged, and the steps of all rows."""
    history = deque([run.decrease.copy()], STALL_WINDOW + 1)
    settled, work = run.squared_residual == 0, 0
    for _ in range(steps):
        if settled.all():
            break
        run.step(np.flatnonzero(~settled))
        work += int(np.sum(~settled))
        history.append(run.decrease.copy())
        settled |= (
            run.squared_residual <= 1e-28 * run.decrease
        )  # nothing but rounding is left
        if len(history) > STALL_WINDOW:
            settled |= run.decrease - history[0] <= stop.share * np.abs(
                stop.total - run.decrease
            )
    return settled, work
