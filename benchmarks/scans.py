"""``frd fibre-ball`` beside two programs for CSD, from file to file."""

import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

import frd
from frd import mri, phantoms

from .scale import peak_gb
from .timing import timed

B, LMAX, NOISE, S0 = 5000, 12, 0.05, 1000
ANGLES = 0, 90, 35
FRD = [sys.executable, "-m", "frd", "fibre-ball", "dwi.nii", "--grad", "dwi.b"]
MRTRIX = ["dwi2fod", "csd", "dwi.nii", "response.txt", "fod.nii", "-grad", "dwi.b"]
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
    workers = threads if threads > 1 else 0  # with 0, MRtrix starts no further thread
    commands = {
        "frd": [*FRD, "--lmax", LMAX, "-o", "fod.nii"],
        "MRtrix `dwi2fod csd`": [
            *MRTRIX,
            "-force",
            "-lmax",
            LMAX,
            "-nthreads",
            workers,
        ],
        "DIPY's CSD": [sys.executable, "-c", DIPY, threads, LMAX],
    }
    found = {}
    with TemporaryDirectory() as name:
        folder = Path(name)
        dwi = S0 * np.insert(signal, 0, 1, axis=1).reshape(50, 50, 40, -1)
        _write(folder, dwi, xyz)
        np.savetxt(folder / "response.txt", [S0 * phantoms.bundle_response(B, LMAX)])
        for program, command in commands.items():
            is_dipy = "DIPY" in program
            seconds = _run(command, folder, one_blas_thread=is_dipy)
            values = _first_voxels(folder / "fod.nii", 3000, is_dipy)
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
    import nibabel as nib

    image = nib.Nifti1Image(dwi.astype(np.float32, copy=False), np.eye(4))
    image.to_filename(folder / "dwi.nii")
    np.savetxt(folder / "dwi.b", np.r_[np.zeros((1, 4)), np.insert(xyz, 3, B, axis=1)])


def _run(command: list[Any], folder: Path, one_blas_thread: bool = False) -> float:
    env = os.environ | ({"OPENBLAS_NUM_THREADS": "1"} if one_blas_thread else {})
    words = list(map(str, command))
    _, seconds = timed(
        lambda: subprocess.run(
            words, cwd=folder, env=env, check=True, capture_output=True
        )
    )
    return seconds


def _first_voxels(path: Path, count: int, is_dipy: bool) -> NDArray:
    """Evaluate a result on the hemisphere, in DIPY's basis or else in MRtrix's."""
    import nibabel as nib
    from dipy.core.sphere import Sphere
    from dipy.reconst.shm import sh_to_sf

    image: Any = nib.load(path)
    c = image.get_fdata().reshape(-1, image.shape[-1])[:count]
    basis = "descoteaux07" if is_dipy else "tournier07"
    sphere = Sphere(xyz=mri.HEMISPHERE)
    return sh_to_sf(c, sphere, sh_order_max=LMAX, basis_type=basis, legacy=is_dipy)
