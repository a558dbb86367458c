"""Read published node sets."""

from pathlib import Path

import numpy as np

from .nodes import Nodes
from .sphere import from_angles


def read_nodes(path: str | Path) -> Nodes:
    """Read a file of azimuths and colatitudes in radians, as Gräf publishes them."""
    angles = np.loadtxt(path, ndmin=2)
    if angles.shape[1] != 2 or not (np.abs(angles[:, 1] - np.pi / 2) < 1.571).all():
        raise ValueError(f"{path} must hold azimuth and colatitude, in radians.")
    return Nodes(from_angles(*angles.T))
