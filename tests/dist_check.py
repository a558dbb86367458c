"""Install frd as a user would, away from the checkout, and use it: `make dist-check`.

The wheel is built from the working tree; the git URL installs the last commit.
"""

import csv
import json
import math
import os
import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
NUMBERS = "figures/03_exact_reconstruction.json"
ENV = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}


def run(*command, folder, status=0):
    done = subprocess.run(command, cwd=folder, env=ENV, capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(
            f"{command} exited with {done.returncode}:\n{done.stdout}{done.stderr}"
        )
    return done


def check_invert(frd, folder):
    """R(1 - 2z²) = z², on a grid of latitudes and longitudes."""
    grid = [(lat, lon) for lat in range(-80, 90, 20) for lon in range(0, 360, 20)]
    rows = [f"{lat},{lon},{math.sin(math.radians(lat)) ** 2}\n" for lat, lon in grid]
    (folder / "g.csv").write_text("lat,lon,g\n" + "".join(rows))
    result = run(frd, "invert", "g.csv", folder=folder).stdout.splitlines()
    off = [float(r["g"]) - 1 + 2 * float(r["z"]) ** 2 for r in csv.DictReader(result)]
    assert len(off) == len(grid) and max(map(abs, off)) < 1e-8, off


def check_notebook(frd, folder):
    run(frd, "reproduce", "out", "03", folder=folder)
    found, committed = (
        json.loads((place / NUMBERS).read_text())["error"]
        for place in (folder / "out", ROOT)
    )
    for N, error in committed.items():
        assert math.isclose(found[N], error, rel_tol=1e-3), (found, committed)
    assert (folder / "out/figures/03_figure2.pdf").read_bytes().startswith(b"%PDF")


def check(url, folder):
    folder.mkdir()
    venv.create(folder / "env", with_pip=True, symlinks=True)
    python, frd = folder / "env/bin/python", folder / "env/bin/frd"
    install = python, "-m", "pip", "install", "-c", ROOT / "constraints.txt"
    run(*install, f"funk-radon-frames @ {url}", folder=folder)
    where = run(python, "-c", "import frd; print(frd.__file__)", folder=folder).stdout
    assert Path(where.strip()).is_relative_to(folder), where
    check_invert(frd, folder)
    refusal = run(frd, "reproduce", "out", "03", folder=folder, status=2).stderr
    assert "pip install" in refusal and "[notebooks]" in refusal, refusal
    run(
        *install, "--no-compile", f"funk-radon-frames[notebooks] @ {url}", folder=folder
    )
    check_notebook(frd, folder)
    print(f"{folder.name}: frd invert and notebook 03 give the right numbers")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, folder=scratch)
        (wheel,) = scratch.glob("*.whl")
        check(wheel.as_uri(), scratch / "wheel")
        # Older versions of pip insist on a host.
        check(ROOT.as_uri().replace("file://", "git+file://localhost"), scratch / "git")
