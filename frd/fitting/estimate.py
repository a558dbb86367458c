"""What is asked of a solve, and what one fit makes of a few data sets."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .. import filters
from ..sphere.transforms import Operator, Space, Transform
from .inverses import Inverse


class Request(NamedTuple):
    """The options of `Solver.solve`. `noise` is that of a sample of mean precision."""

    alpha: float | str = "auto"
    filter: str | filters.Filter = "sobolev"
    noise: float | None = None
    robust: bool = False
    nonnegative: bool = False

    @property
    def automatic(self) -> bool:
        """Whether all smoothing is left to the solver."""
        return self.alpha == "auto" and self.filter in ("sobolev", filters.sobolev)


class Model(Hashable, Protocol):
    """A way to fit. Each row has a *state*, and a *key* that names its smoothing."""

    @property
    def space(self) -> Space:
        """The functions in which Rf is given."""

    @property
    def inverse(self) -> Inverse:
        """What the coefficients of f mean."""

    def apply(self, state: NDArray, keys: NDArray, linear: Operator) -> NDArray:
        """Apply a linear map to the coefficients of f; there is a key for each row."""

    def spread(self, xyz: NDArray, keys: NDArray, bias: bool = False) -> NDArray:
        """Return the variance [key, point] of f under unit noise, perhaps with bias."""


@dataclass
class Estimate:
    """Some data sets under one model. `state` and `offset` go by row."""

    model: Model
    sets: NDArray  #: their positions among those that were given
    state: NDArray
    offset: NDArray  #: the constant that was taken out before the fit
    keys: NDArray
    variance: NDArray  #: of the noise, times the number of copies of each sample
    numbers: dict[str, NDArray]  #: what `Reconstruction` reports, by name

    @property
    def parts(self) -> int:
        """The number of rows in a data set."""
        return len(self.state) // len(self.sets)

    def mapped(self, linear: Operator) -> NDArray:
        """Apply a linear map to the coefficients of f, less its offset."""
        return self.model.apply(self.state, np.repeat(self.keys, self.parts), linear)

    def at(self, evaluate: Operator) -> NDArray:
        """Return the values [row, point] of f or Rf, given the map for them."""
        values = self.mapped(evaluate)
        values += self.offset[:, None]
        return values


def evaluator(model: Model, xyz: NDArray, image: bool = False) -> Operator:
    """Return the map from coefficients of f to values of f, or of its `image` Rf."""
    transform = Transform(model.space, xyz)
    if image:
        return lambda f: transform.synthesis(model.inverse.forward(f))
    return model.inverse.evaluator(transform)


def rows_of(sets: NDArray, parts: int) -> NDArray:
    """Return the positions of the real rows of some data sets."""
    return (sets[:, None] * parts + np.arange(parts)).ravel()
