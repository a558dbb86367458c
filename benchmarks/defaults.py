"""The default solve on awkward nodes, and its time beside an earlier release."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryDirectory

import numpy as np

import frd

from .timing import scattered, timed

RELEASE = "18c8b4c"
ROOT = Path(__file__).parent.parent
#: Run by both versions. It times one task for each line that it reads.
WORKER = """
import sys, time, numpy as np, frd
rng, f, tasks = np.random.default_rng(0), frd.phantoms.Splines(), []
voxels = frd.sphere.fibonacci(128)[:64]
for nodes, sets, calls in (frd.Nodes.design(), None, 50), (voxels, 100_000, 1):
    solver = frd.Solver(nodes)
    g = frd.phantoms.add_noise(f.transform(solver.nodes.xyz), 0.05, rng, draws=sets)
    tasks.append((solver, g, calls))
for line in sys.stdin:
    solver, g, calls = tasks[int(line)]
    start = time.perf_counter()
    for _ in range(calls):
        solver.solve(g)
    print((time.perf_counter() - start) / calls, flush=True)
"""


def release() -> dict[str, list[float]]:
    """Median seconds of the release and of this code, taking turns."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "frd"], cwd=ROOT)
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        start = partial(
            subprocess.Popen,
            [sys.executable, "-c", WORKER],
            text=True,
            stdin=PIPE,
            stdout=PIPE,
        )
        with start(cwd=folder) as old, start(cwd=ROOT) as new:
            names = "One set on the design", "100,000 voxels of 64 directions"
            return {
                name: np.median(
                    [[_ask(old, i), _ask(new, i)] for _ in range(15)], 0
                ).tolist()
                for i, name in enumerate(names)
            }


def _ask(worker: subprocess.Popen, task: int) -> float:
    assert worker.stdin and worker.stdout
    print(task, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def awkward() -> dict[str, list[float]]:
    """Seconds for the inversion with its set-up, and for both error bars at a point."""
    warnings.simplefilter("ignore")
    gappy = scattered(22_000)
    lon, colat = np.radians(np.meshgrid(np.arange(0, 361, 2), np.arange(0, 181, 2)))
    cases = {
        "2,000 scattered nodes": scattered(2000),
        "20,000 with a gap of 20°": gappy[np.abs(gappy[:, 0]) < 0.94][:20_000],
        "A grid of 2°": frd.sphere.from_angles(lon, colat).reshape(-1, 3),
    }
    found, rng = {}, np.random.default_rng(0)
    for name, xyz in cases.items():
        for level in 0.05, 0.005:
            g = frd.phantoms.add_noise(
                frd.phantoms.Splines().transform(xyz), level, rng
            )
            rec, seconds = timed(partial(frd.invert, xyz, g))
            bars = (
                timed(partial(bar, [0, 0, 1]))[1] for bar in (rec.std, rec.uncertainty)
            )
            found[f"{name}, {100 * level:g}% noise"] = [seconds, *bars]
    return found
