"""Each peer and frd on the same task. A case yields rows of the table."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from ducc0 import misc, sht
from numpy.typing import NDArray

import frd
from frd.operators import eigenvalue, sigma

from .timing import agree, race, scattered, timed

N, LMAX = 40, 100
Rows = Iterator[dict[str, Any]]


def row(case: str, difference: float, *seconds: float) -> dict:
    """Name the seconds: their set-up and ours, their solve and ours."""
    keys = "their_setup", "our_setup", "theirs", "ours"
    named = dict(zip(keys, seconds, strict=True))
    return {"case": case, "difference": difference} | named


def data(xyz: NDArray, sets: int) -> NDArray:
    """Return noisy data sets of the spline test function."""
    g = frd.phantoms.Splines().transform(xyz)
    return frd.phantoms.add_noise(g, 0.05, np.random.default_rng(0), draws=sets)


def ready(nodes: frd.Nodes, method: str = "frame") -> frd.Solver:
    """Set up a solver, with the plans that it would build on first use."""
    solver = frd.Solver(nodes, N, LMAX, method)
    solver.solve(np.zeros(len(nodes)), alpha=0)
    return solver


def multiplier(ell: NDArray) -> NDArray:
    """Return that of R⁻¹, cut at the degree N."""
    return ((ell % 2 == 0) & (ell <= N)) / eigenvalue(ell // 2 * 2)


def harmonic_inversion(nodes: frd.Nodes, mmax: int) -> Callable[[NDArray], NDArray]:
    """Return ducc0's inversion of one data set."""
    m, ell = np.triu_indices(LMAX + 1)
    factors = multiplier(ell[m <= mmax])
    loc = np.stack(frd.sphere.to_angles(nodes.xyz)[::-1], axis=1)
    options = {"spin": 0, "lmax": LMAX, "mmax": mmax, "loc": loc, "epsilon": 1e-10}
    options["nthreads"] = misc.thread_pool_size()

    def invert(g: NDArray) -> NDArray:
        alm = sht.adjoint_synthesis_general(map=(g * nodes.weights)[None], **options)
        return sht.synthesis_general(alm=alm * factors, **options)[0]

    return invert


def ducc0(nodes: frd.Nodes, name: str) -> Rows:
    """One set and a batch; also against ducc0 when it is told to skip high orders."""
    g, (solver, our_setup) = data(nodes.xyz, 256), timed(lambda: ready(nodes))
    peer, setup = timed(lambda: harmonic_inversion(nodes, LMAX))
    lean, twin = harmonic_inversion(nodes, N), ready(nodes, "svd")
    off = agree(twin.solve(g[0], 0).values, peer(g[0]), 2e-10)
    seconds = race(
        lambda: peer(g[0]),
        lambda: solver.solve(g[0], 0),
        lambda: lean(g[0]),
        rounds=200,
    )
    yield row(f"ducc0, {name}, one set", off, setup, our_setup, *seconds[:2])
    off = agree(twin.solve(g[0], 0).values, lean(g[0]), 2e-10)
    case = f"ducc0 with `mmax=40`, {name}, one set"
    yield row(case, off, setup, our_setup, seconds[2], seconds[1])

    def batch() -> NDArray:
        return np.fromiter(map(peer, g), np.dtype((float, len(nodes))), len(g))

    off = agree(twin.solve(g, 0).values, batch(), 2e-10)
    seconds = race(batch, lambda: solver.solve(g, 0), rounds=7)
    case = f"ducc0, {name}, 256 sets"
    yield row(case, off, setup, our_setup, *seconds)


def nfsft(nodes: frd.Nodes) -> Rows:
    """The paper's library, at its default accuracy."""
    from pyNFFT3.NFSFT import NFSFT

    def prepare() -> Any:
        plan = NFSFT(LMAX, len(nodes))
        plan.x = np.array(frd.sphere.to_angles(nodes.xyz))
        plan.fhat = np.zeros((2 * LMAX + 2) ** 2, complex)
        return plan

    (plan, setup), g = timed(prepare), data(nodes.xyz, 1)[0]
    factors = np.zeros((2 * LMAX + 2) ** 2)
    for ell in range(N + 1):
        places = plan.nfsft_index(ell, np.arange(-ell, ell + 1))
        factors[places] = multiplier(np.array(ell)) * (2 * ell + 1) / (4 * np.pi)

    def peer() -> NDArray:
        plan.f = g * nodes.weights + 0j
        plan.adjoint()
        plan.fhat = plan.fhat * factors
        plan.trafo()
        return plan.f.real

    off = agree(ready(nodes, "svd").solve(g, 0).values, peer(), 2e-10)
    solver, our_setup = timed(lambda: ready(nodes))
    seconds = race(peer, lambda: solver.solve(g, 0), rounds=30)
    yield row("NFSFT, one set", off, setup, our_setup, *seconds)


def stored_duals(nodes: frd.Nodes) -> Rows:
    """The paper's scheme: the real functions Lb and ẽ, stored at the nodes."""

    def prepare() -> tuple[NDArray, NDArray]:
        frame, (azimuth, theta) = frd.Frame(N, LMAX), frd.sphere.to_angles(nodes.xyz)
        analysis, duals = [], []
        for n in range(N + 1):
            ell = frame.degrees(n)
            profiles = frd.harmonics.legendre(n, LMAX, theta)[ell]
            Lb = (frame.block(n).T / sigma(ell)) @ profiles
            dual = frame.coefficients(n, "closed").T @ profiles
            for wave in [np.cos, np.sin][: 1 + (n > 0)]:
                turn = wave(n * azimuth) * np.sqrt(1 + (n > 0))
                analysis.append(Lb * turn * nodes.weights)
                duals.append(dual * turn)
        return np.concatenate(analysis), np.concatenate(duals)

    ((analysis, duals), setup), g = timed(prepare), data(nodes.xyz, 256)
    solver, our_setup = timed(lambda: ready(nodes, "paper"))
    for case, sets, rounds in ("one set", g[0], 30), ("256 sets", g, 5):

        def peer(sets: NDArray = sets) -> NDArray:
            return sets @ analysis.T @ duals

        def ours(sets: NDArray = sets) -> NDArray:
            return solver.solve(sets, 0).values

        off, seconds = agree(ours(), peer(), 1e-10), race(peer, ours, rounds=rounds)
        yield row(f"Stored duals, {case}", off, setup, our_setup, *seconds)


def shtools() -> Rows:
    """Least squares on scattered points. The peer stops at the coefficients."""
    from pyshtools import expand

    xyz = scattered(21_000)
    lon, colat = np.degrees(frd.sphere.to_angles(xyz))
    # The peer also fits odd degrees, so the answers agree only on band-limited data.
    c = frd.harmonics.random(N, np.random.default_rng(0))
    g = frd.harmonics.synthesis(c, xyz).real

    def peer() -> NDArray:
        return expand.SHExpandLSQ(g, 90 - colat, lon, N)[0]

    def ours() -> NDArray:
        return frd.invert(xyz, g, lmax=N, alpha=0).values

    found = peer() * multiplier(np.arange(N + 1))[:, None]
    off = agree(
        ours()[:500], expand.MakeGridPoint(found, 90 - colat[:500], lon[:500]), 1e-10
    )
    case = "pyshtools `SHExpandLSQ`, degree 40, set-up included"
    yield row(case, off, 0, 0, *race(peer, ours, rounds=3))


def dipy() -> Rows:
    """Q-ball imaging of a synthetic volume. DIPY reads it in single precision."""
    from dipy.core.gradients import gradient_table
    from dipy.data import default_sphere
    from dipy.reconst.shm import QballModel

    xyz = frd.sphere.fibonacci(128)[:64]
    volume = np.random.default_rng(0).uniform(0.2, 1, (100, 100, 50, 65))
    table = gradient_table(np.r_[0, [1000] * 64], bvecs=np.r_[[[0, 0, 0]], xyz])
    model, setup = timed(lambda: QballModel(table, 8, smooth=0))
    solver, our_setup = timed(lambda: frd.Solver(xyz, lmax=8))

    def peer() -> NDArray:
        return model.fit(volume).odf(default_sphere)

    def ours() -> NDArray:
        return solver.forward(
            volume[..., 1:] / volume[..., :1], default_sphere.vertices
        )

    off, seconds = agree(ours()[::9], peer()[::9], 1e-6), race(peer, ours, rounds=3)
    case = (
        f"DIPY `QballModel`, 500,000 voxels, {len(default_sphere.vertices)} directions"
    )
    yield row(case, off, setup, our_setup, *seconds)
