"""Clocks that treat both sides alike."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result of one call, and its seconds."""
    start = perf_counter()
    return call(), perf_counter() - start


def race(*calls: Callable[[], Any], rounds: int) -> list[float]:
    """Return median seconds. The calls take turns, so that a drift hits them all."""
    times = [[timed(call)[1] for call in calls] for _ in range(rounds)]
    return np.median(times, axis=0).tolist()


def agree(ours: NDArray, theirs: NDArray, tolerance: float) -> float:
    """Return the relative difference of two answers; stop if it is too large."""
    difference = float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
    if not difference <= tolerance:
        raise SystemExit(f"The answers differ by {difference:.1e}, over {tolerance:g}.")
    return difference


def scattered(count: int) -> NDArray:
    """Return seeded random directions."""
    xyz = np.random.default_rng(0).normal(size=(count, 3))
    return xyz / np.linalg.norm(xyz, axis=1, keepdims=True)
