"""Solve Rf = g from values at nodes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks, filters
from .fitting.batches import Batch, store
from .fitting.pipeline import Pipeline
from .fitting.reconstruction import Collector, Reconstruction
from .fitting.regulariser import RULES
from .operators import eigenvalue
from .sphere.nodes import Nodes
from .sphere.points import directions
from .sphere.transforms import Transform

METHODS = ("frame", "paper", "svd", "trig")


class Solver:
    """The inversion on one set of nodes: set up once, then solve any number of times.

    R is the mean over a great circle, so g = 1 gives f = 1.

    Parameters
    ----------
    nodes : Nodes or array, shape (M, 3)
        Where g is sampled. Nodes that are no quadrature rule get a least-squares fit.
    N : int, optional
        The frame is cut at ``|n|, k <= N``, or for ``"svd"`` the harmonics at degree
        N. By default nothing below `lmax` is lost.
    lmax : int, optional
        The highest harmonic degree; an odd one counts as the even one below it.
        By default, the highest that the nodes determine stably: half the degree of a
        quadrature rule, and on other nodes at most 100 or N.
    method : str
        ``"frame"``: the finite dual frame, with the pole term. ``"paper"``: the
        paper's series, cut at N. ``"svd"``: plain harmonics. ``"trig"``: penalised
        least squares in the basis b, which uses no harmonics.

    Examples
    --------
    >>> nodes = Nodes.gauss(4)
    >>> x, y, z = nodes.xyz.T
    >>> rec = Solver(nodes).solve(z**2 + x * y)
    >>> np.allclose(rec.values, 1 - 2 * z**2 - 2 * x * y)
    True
    """

    def __init__(
        self,
        nodes: Nodes | ArrayLike,
        N: int | None = None,
        lmax: int | None = None,
        method: str = "frame",
    ) -> None:
        self.method = checks.one_of(method, "method", METHODS)
        self.N = None if N is None else checks.integer(N, "N", 1, checks.MAX_N)
        if lmax is not None:
            lmax = checks.integer(lmax, "lmax", 0, checks.MAX_DEGREE)
        self.nodes = nodes if isinstance(nodes, Nodes) else Nodes(nodes)
        self._pipeline = Pipeline(self.nodes, self.N, lmax, method)
        self.lmax = self._pipeline.lmax
        if method == "svd" and self.lmax + 1 < (self.N or 0):
            checks.warn(f"N = {N} is above lmax, so harmonics stop at {self.lmax}.")

    def __repr__(self) -> str:
        settings = f"N={self.N}, lmax={self.lmax}, method={self.method!r}"
        return f"Solver({self.nodes}, {settings})"

    def solve(
        self,
        g: ArrayLike,
        alpha: float | str = "auto",
        filter: str | filters.Filter = "sobolev",
        *,
        noise: float | None = None,
        out: NDArray | None = None,
    ) -> Reconstruction:
        """Reconstruct the even function f from g = Rf + noise.

        Parameters
        ----------
        g : array, shape (..., M)
            Real or complex data sets. They go through in chunks, so g may be a
            memory-mapped array of any length.
        alpha : float or str
            The strength of the filter; 0 is no regularisation. ``"auto"`` minimises an
            unbiased estimate of the error, for each data set. ``"discrepancy"`` applies
            the discrepancy principle, and needs `noise`.
        filter : str or function
            A name from `frd.filters`, or a function ``filter(ell, alpha)`` that returns
            the factor by which each degree of R⁻¹g is damped.
        noise : float, optional
            The standard deviation of the noise in one sample, if it is known.
        out : array, optional
            Where to put the values. If it is memory-mapped, the coefficients are kept
            on disk as well.
        """
        steps, batch = self._pipeline, Batch(g, len(self.nodes), "g")
        alpha, noise = _checked(alpha, filter, noise)
        regulariser = steps.regulariser("cutoff" if alpha == 0 else filter)
        result = Collector(batch, steps, regulariser, out)
        for where, rows in batch.chunks(steps.fit.chunk):
            split = steps.split(rows, batch.parts, noise)
            alphas, damped = regulariser.apply(alpha, split, batch.parts)
            result.add(where, split, alphas, steps.inverse(damped))
        rec = result.finish()
        _warn_of(np.ravel(rec.odd_share), alpha == "auto" and np.isnan(rec.noise).any())
        return rec

    def risk(
        self, g: ArrayLike, filter: str | filters.Filter = "sobolev"
    ) -> tuple[NDArray, NDArray]:
        """Return the values of α that ``"auto"`` tries, and its risk estimate for each.

        The risk is the squared error of f relative to that at α = 0, shape (..., α).
        """
        steps, batch = self._pipeline, Batch(g, len(self.nodes), "g")
        regulariser = steps.regulariser(filter)
        risks = []
        for _, rows in batch.chunks(steps.fit.chunk):
            split = steps.split(rows, batch.parts)
            alphas, risk = regulariser.risk(split.even, split.variance, batch.parts)
            if not (risk[:, 0] > 0).all():
                raise ValueError("The data show no noise to weigh; use alpha = 0.")
            risks.append(risk / risk[:, :1])
        return alphas, np.concatenate(risks).reshape(*batch.shape, -1)

    def forward(
        self, f: ArrayLike, xyz: ArrayLike | None = None, *, out: NDArray | None = None
    ) -> NDArray:
        """Return Rf at the nodes, or at the unit vectors `xyz`, from f at the nodes.

        f has shape (..., M). It is fitted by harmonics up to `lmax` for every method.
        """
        split, batch = self._pipeline.forward_split, Batch(f, len(self.nodes), "f")
        fit, factor = split.fit, eigenvalue(split.fit.space.degree)
        points = self.nodes.xyz if xyz is None else directions(xyz)
        result, flat = batch.output(points.shape[:-1], out), points.reshape(-1, 3)
        if not result.size:
            return result
        transform = fit.transform if xyz is None else Transform(fit.space, flat)
        size = min(fit.chunk, 2 * max(1, 200_000 // len(flat)))
        for where, rows in batch.chunks(size):
            c = split.even(rows, batch.parts) * factor
            if xyz is None:
                store(result, where, fit.unfold(transform.synthesis(c)))
            elif batch.parts == 2:
                store(result, where, transform.synthesis(c))
            else:  # a volume's result is large: spare it the copy
                transform.synthesis(c, out=result.reshape(-1, len(flat))[where])
        return result


def invert(xyz: Nodes | ArrayLike, g: ArrayLike, **options: Any) -> Reconstruction:
    """Reconstruct f from the values g of Rf at the unit vectors xyz, in one call.

    The options are those of `Nodes`, `Solver` and `Solver.solve`.
    """
    set_up = {
        key: options.pop(key) for key in ("N", "lmax", "method") if key in options
    }
    nodes = xyz if isinstance(xyz, Nodes) else Nodes(xyz, options.pop("weights", None))
    for key in options:
        checks.one_of(
            key, "option", ("N", "lmax", "method", "alpha", "filter", "noise", "out")
        )
    return Solver(nodes, **set_up).solve(g, **options)


def _checked(
    alpha: float | str, filter: str | filters.Filter, noise: float | None
) -> tuple[float | str, float | None]:
    filters.lookup(filter)
    if isinstance(alpha, str):
        checks.one_of(alpha, "rule for alpha", RULES)
    else:
        alpha = checks.nonnegative(alpha, "alpha")
    if noise is not None:
        noise = checks.nonnegative(noise, "noise")
    elif alpha == "discrepancy":
        raise ValueError('alpha="discrepancy" needs noise=; or use alpha="auto".')
    return alpha, noise


def _warn_of(odd_share: NDArray, unknown_noise: bool | np.bool) -> None:
    found = np.count_nonzero(odd_share)
    if found > 1e-4 * len(odd_share):  # fewer are false alarms in a huge batch
        share = f"{100 * odd_share.max():.3g}% of"
        sets = f"{found} of {len(odd_share)} data sets: up to {share} the"
        checks.warn(
            f"There is an odd part well above the noise in "
            f"{sets if len(odd_share) > 1 else f'the data: {share} their'} sum of "
            "squares. A Funk-Radon transform is even, so that part is left out. Check "
            "the directions and their convention."
        )
    if unknown_noise:
        checks.warn(
            "The fit leaves no data over to estimate the noise, so alpha is 0. To "
            "regularise, lower lmax, or give alpha or the noise."
        )
