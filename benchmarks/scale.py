"""Our own times and memory, up to large sizes. Each case has a process to itself."""

import resource
import subprocess
import sys
import tracemalloc
from cProfile import Profile
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.lib.format import open_memmap

import frd

from .peers import LMAX, N, data, ready
from .timing import race, scattered, timed


def peak_gb(who: int = resource.RUSAGE_SELF) -> float:
    """Return the largest resident size so far."""
    return resource.getrusage(who).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def methods(nodes: frd.Nodes) -> dict[str, Any]:
    """Set-up and solve of each method, and the state that a solver holds."""
    g, found = data(nodes.xyz, 64), {}
    for method in "frame", "paper", "svd", "trig":
        tracemalloc.start()
        solver = ready(nodes, method)
        solver.solve(g[0]), solver.solve(g[:2])
        state = tracemalloc.get_traced_memory()[0] / 1e6
        tracemalloc.stop()
        calls = (partial(solver.solve, g[0], alpha) for alpha in (0.05, "auto"))
        fixed, auto = race(*calls, rounds=15)
        (setup,) = race(partial(ready, nodes, method), rounds=5)
        found[method] = {"setup": setup, "fixed": fixed, "auto": auto, "state": state}
    return found


def nonlinear() -> dict[str, list[float]]:
    """Seconds of the default solve and of each other one, on five narrow lobes."""
    nodes, f = frd.Nodes.design(), frd.phantoms.Lobes(frd.phantoms.Lobes.NARROW)
    linear, needlet, found = frd.Solver(nodes), frd.Solver(nodes, method="needlet"), {}
    for level in 0.2, 0.02:
        g = frd.phantoms.add_noise(
            f.transform(nodes.xyz), level, np.random.default_rng(0)
        )
        solves = linear.solve, needlet.solve, partial(linear.solve, nonnegative=True)
        found[f"{level:.0%}"] = race(*(partial(solve, g) for solve in solves), rounds=9)
    return found


def needlets_at_1000() -> dict[str, float]:
    """Needlets on a Gauss grid of two million nodes, set-up included."""
    return _at_1000(method="needlet")


def constraint_at_1000() -> dict[str, float]:
    """The same for the constraint."""
    return _at_1000(nonnegative=True)


def _at_1000(**options: Any) -> dict[str, float]:
    nodes, f = frd.Nodes.gauss(1000), frd.phantoms.Lobes([[0.3, 1.0, 15_000, 1.0]])
    g = frd.phantoms.add_noise(f.transform(nodes.xyz), 0.01, np.random.default_rng(0))
    rec, seconds = timed(lambda: frd.invert(nodes, g, **options))
    error = float(nodes.error(rec.values, f(nodes.xyz)))
    return {"time": seconds, "memory": peak_gb(), "error": error}


def share(nodes: frd.Nodes) -> dict[str, float]:
    """The share of a solve that is spent inside ducc0's transforms."""
    g, solver, found = data(nodes.xyz, 256), ready(nodes), {}
    for name, sets, rounds in ("one", g[0], 200), ("batch", g, 7):
        call, shares = partial(solver.solve, sets, 0), []
        for _ in range(rounds):  # in turns, so that a drift in speed cancels
            seconds = timed(call)[1]  # the profiler would slow all but ducc0
            with Profile() as profile:
                call()
            entries = profile.getstats()
            inside = sum(e.inlinetime for e in entries if "ducc0.nufft" in str(e.code))
            shares.append(inside / seconds)
        found[name] = float(np.median(shares))
    return found


def gauss() -> dict[str, float]:
    """Ten times the paper's resolution, on a function that needs it."""
    nodes, grid = timed(lambda: frd.Nodes.gauss(10 * LMAX))
    solver, setup = timed(lambda: frd.Solver(nodes, 10 * N))
    f = frd.phantoms.Lobes([[0.3, 1.0, 1500, 1.0]])
    g = f.transform(nodes.xyz)
    g_noisy = frd.phantoms.add_noise(g, 0.01, np.random.default_rng(0))
    error = nodes.error(solver.solve(g, 0).values, f(nodes.xyz))
    exact, noisy = race(
        lambda: solver.solve(g), lambda: solver.solve(g_noisy), rounds=3
    )
    memory, solver = peak_gb(), frd.Solver(nodes, 10 * N, method="svd")
    return {
        "setup": grid + setup,
        "solve": max(exact, noisy),
        "error": float(error),
        "svd_error": float(nodes.error(solver.solve(g, 0).values, f(nodes.xyz))),
        "memory": memory,
    }


def million() -> dict[str, float]:
    """A million scattered points with 1% noise, from CSV to CSV with the defaults."""
    xyz, f = scattered(1_000_000), frd.phantoms.Lobes()
    with TemporaryDirectory() as folder:
        table, result = Path(folder, "g.csv"), Path(folder, "f.csv")
        g = frd.phantoms.add_noise(f.transform(xyz), 0.01, np.random.default_rng(0))
        np.savetxt(table, np.c_[xyz, g], "%.15g", ",", header="x,y,z,g")
        command = [sys.executable, "-m", "frd", "invert", table, "-o", result]
        _, seconds = timed(lambda: subprocess.run([*map(str, command)], check=True))
        values = np.loadtxt(result, delimiter=",", skiprows=1)[:, 3]
    error = float(np.linalg.norm(values - f(xyz)) / np.linalg.norm(values))
    return {
        "time": seconds,
        "error": error,
        "memory": peak_gb(resource.RUSAGE_CHILDREN),
    }


def growth() -> dict[str, list]:
    """Time against the number of nodes and of sets, and memory against the latter."""
    found: dict[str, list] = {"nodes": [], "sets": []}
    for count in 10_000, 30_000, 100_000, 300_000, 1_000_000:
        xyz = scattered(count)
        call = partial(frd.invert, xyz, data(xyz, 1)[0], lmax=N)
        found["nodes"].append([count, *race(call, rounds=3)])
    nodes = frd.Nodes.design()
    solver, g = ready(nodes), data(nodes.xyz, 1)
    for count in 4, 12, 40, 120, 400, 1200, 4000:
        with TemporaryDirectory() as folder:
            shape = count, len(nodes)
            sets, out = (open_memmap(Path(folder, n), "w+", float, shape) for n in "gf")
            sets[:] = g
            call = partial(solver.solve, sets, out=out)
            tracemalloc.start()
            call()
            memory = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            found["sets"].append([count, *race(call, rounds=3), memory])
    return found
