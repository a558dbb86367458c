"""The steps from samples to f on one set of nodes: fit, regularise, invert."""

from functools import cache, cached_property, partial

import numpy as np
from numpy.typing import NDArray

from .. import filters
from ..sphere.nodes import Nodes
from ..sphere.transforms import Space, even_harmonics
from ..trig import TrigInverse
from .inverses import HarmonicInverse, Inverse
from .noise import Split, Splitter, per_set
from .regulariser import Regulariser
from .resolution import fit_for, integrates


class Pipeline:
    """What `frd.Solver` sets up once: the degree, the fit and the inverse."""

    def __init__(
        self, nodes: Nodes, N: int | None, lmax: int | None, method: str
    ) -> None:
        self.nodes, self.N, self.method = nodes, N, method
        self.inverse: Inverse
        if method == "trig":
            inverses = cache(partial(TrigInverse, N))
            self.lmax, self.fit = fit_for(
                nodes, lmax, N, lambda degree: inverses(degree).space, False
            )
            self.inverse = inverses(self.lmax)
        else:
            self.lmax, self.fit = fit_for(nodes, lmax, N, self._harmonics)
            self.inverse = HarmonicInverse(self.fit.space, self.lmax, N, method)
        self.split = Splitter(self.fit)
        self._evaluate = self.inverse.evaluator(self.fit.transform)
        self._regularisers: dict[str, Regulariser] = {}

    def regulariser(self, filter: str | filters.Filter) -> Regulariser:
        """Return a filter, made ready for this fit."""
        if isinstance(filter, str) and filter in self._regularisers:
            return self._regularisers[filter]
        made = Regulariser(filters.lookup(filter), self.fit, self.inverse.kept)
        if isinstance(filter, str):  # a user's function may change between calls
            self._regularisers[filter] = made
        return made

    def at_nodes(self, f: NDArray) -> NDArray:
        """Return the values [row, node] of f, from its coefficients."""
        return self.fit.unfold(self._evaluate(f))

    def residual(self, split: Split, f: NDArray, parts: int) -> NDArray:
        """Return the root mean square of Rf - g for each data set."""
        lost = split.fitted - self.inverse.forward(f)
        energy = split.misfit + per_set(np.vecdot(lost, self.fit.gram(lost)), parts)
        return np.sqrt(np.maximum(energy, 0) / (4 * np.pi))

    @cached_property
    def forward_split(self) -> Splitter:
        """The fit by all harmonics up to `lmax`, whatever the method and N."""
        if self.method != "trig" and self.fit.space.orders > self.lmax:
            return self.split
        return Splitter(fit_for(self.nodes, self.lmax, None, even_harmonics)[1])

    def _harmonics(self, degree: int) -> Space:
        # Only a quadrature rule keeps the orders above N from leaking into the rest.
        return even_harmonics(
            degree, self.N if integrates(self.nodes, degree) else None
        )
