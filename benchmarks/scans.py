"""``frd fibre-ball`` beside two programs for CSD, from file to file."""

import os
import resource
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel as nib
import numpy as np
from dipy.core.sphere import Sphere
from dipy.reconst.shm import sh_to_sf
from numpy.typing import NDArray

import frd
from frd import mri, phantoms

from .scale import peak_gb
from .timing import timed

B, LMAX, NOISE, S0 = 5000, 12, 0.05, 1000
ANGLES = 0, 90, 35
FRD = [sys.executable, "-m", "frd", "fibre-ball", "dwi.nii", "--grad", "dwi.b"]
MRTRIX = f"dwi2fod csd dwi.nii response.txt fod.nii -grad dwi.b -lmax {LMAX}"
MRTRIX += " -force -nthreads"
#: DIPY fits voxel by voxel, so its slabs are shared out among processes.
DIPY = """
import multiprocessing, sys, warnings, nibabel as nib, numpy as np
from dipy.core.gradients import gradient_table
from dipy.reconst.csdeconv import AxSymShResponse, ConstrainedSphericalDeconvModel
warnings.simplefilter("ignore")
image, grad = nib.load("dwi.nii"), np.loadtxt("dwi.b")
response = AxSymShResponse(1, np.loadtxt("response.txt"))
table, order = gradient_table(grad[:, 3], bvecs=grad[:, :3]), int(sys.argv[2])
model = ConstrainedSphericalDeconvModel(table, response, sh_order_max=order)
def fit(slab):
    return model.fit(slab).shm_coeff.astype("f4")
with multiprocessing.get_context("fork").Pool(int(sys.argv[1])) as pool:
    fod = np.array(pool.map(fit, image.get_fdata()))
nib.Nifti1Image(fod, image.affine).to_filename("fod.nii")
"""


def mrtrix_version() -> str:
    """Return the version of the installed MRtrix."""
    return subprocess.check_output(["dwi2fod", "-version"], text=True).split()[2]


def fibre_ball(threads: int) -> dict[str, dict[str, float]]:
    """Seconds of each program on 100,000 voxels, and the share that it resolves."""
    xyz, rng = frd.sphere.fibonacci(128)[:64], np.random.default_rng(0)
    made = [phantoms.crossings(xyz, B, angle, NOISE, 33_334, rng) for angle in ANGLES]
    signal = np.stack([part for part, _ in made], axis=1).reshape(-1, 64)[:100_000]
    commands = {
        "frd": [*FRD, "--lmax", LMAX, "-o", "fod.nii"],
        "MRtrix `dwi2fod csd`": [*MRTRIX.split(), threads if threads > 1 else 0],
        "DIPY's CSD": [sys.executable, "-c", DIPY, threads, LMAX],
    }
    found = {}
    with TemporaryDirectory() as name:
        folder = Path(name)
        dwi = S0 * np.insert(signal, 0, 1, axis=1).reshape(50, 50, 40, -1)
        _write(folder, dwi, xyz)
        np.savetxt(folder / "response.txt", [S0 * phantoms.bundle_response(B, LMAX)])
        for program, command in commands.items():
            seconds = _run(command, folder, one_blas_thread="DIPY" in program)
            image: Any = nib.load(folder / "fod.nii")
            c = image.get_fdata().reshape(100_000, -1)[:3000]
            basis = "descoteaux07" if "DIPY" in program else "tournier07"
            values = sh_to_sf(
                c,
                Sphere(xyz=mri.HEMISPHERE),
                sh_order_max=LMAX,
                basis_type=basis,
                legacy="DIPY" in program,
            )
            hits = [
                mri.resolved(values[i::3], axes[:1000, : 2 if angle else 1])
                for i, (angle, (_, axes)) in enumerate(zip(ANGLES, made))
            ]
            found[program] = {"time": seconds, "resolved": float(np.mean(hits))}
    return found


def brain() -> dict[str, float]:
    """Time and memory for a large scan: an ellipsoid of fibres in an empty box."""
    xyz, rng = frd.sphere.fibonacci(190)[:95], np.random.default_rng(0)
    shape = 145, 174, 145
    x, y, z = np.meshgrid(
        *(np.linspace(-1, 1, n) for n in shape), sparse=True, indexing="ij"
    )
    inside = x**2 + y**2 + z**2 < 0.75**2
    signal = phantoms.crossings(xyz, B, 60, NOISE, 10_000, rng)[0]
    voxels = (S0 * np.insert(signal, 0, 1, axis=1)).astype(np.float32)
    dwi = np.zeros((*shape, 96), np.float32)
    dwi[inside] = voxels[rng.integers(len(voxels), size=inside.sum())]
    with TemporaryDirectory() as name:
        _write(Path(name), dwi, xyz)
        del dwi  # a child's peak memory starts from that of its parent
        seconds = _run([*FRD, "-o", "fod.nii"], Path(name))
    memory = peak_gb(resource.RUSAGE_CHILDREN)
    return {"time": seconds, "memory": memory, "voxels": int(inside.sum())}


def _write(folder: Path, dwi: NDArray, xyz: NDArray) -> None:
    image = nib.Nifti1Image(dwi.astype(np.float32, copy=False), np.eye(4))
    image.to_filename(folder / "dwi.nii")
    np.savetxt(folder / "dwi.b", np.r_[np.zeros((1, 4)), np.insert(xyz, 3, B, axis=1)])


def _run(command: list[Any], folder: Path, one_blas_thread: bool = False) -> float:
    env = os.environ | ({"OPENBLAS_NUM_THREADS": "1"} if one_blas_thread else {})
    start = partial(
        subprocess.run, cwd=folder, env=env, check=True, capture_output=True
    )
    return timed(partial(start, list(map(str, command))))[1]
