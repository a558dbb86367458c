"""Install this checkout for make: ``python tools/install.py ENV STAMP [OPTIONS]``.

It runs before every target, and touches STAMP only if it had something to do. It uses
the standard library alone, and never deletes an environment that it did not create.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
PROJECT = ".[notebooks,mri,test]"
TESTED = "3.11, 3.12 and 3.13"
#: This line in pyvenv.cfg marks our own. Another tool would write that file anew.
MARK = "created-by = the Makefile of frd\n"
MOVE_ASIDE = "move it aside with `mv .venv .venv-mine`, and make will create its own"

DESCRIBE = """
import importlib.metadata, importlib.util, json, sys
frd, pip = map(importlib.util.find_spec, ["frd", "pip"])
facts = sys.version_info[:3], sys.base_prefix, bool(pip), frd and frd.origin
packages = {str(each.name) for each in importlib.metadata.distributions()}
print(json.dumps([*facts, sorted(packages)]))
"""
WRITE_ACTIVATE = """
import sys, venv
builder = venv.EnvBuilder()
builder.setup_scripts(builder.ensure_directories(sys.prefix))
"""


class Python(NamedTuple):
    """What an interpreter reports of itself."""

    version: list[int]
    base: str
    has_pip: bool
    frd: str | None  #: the file that ``import frd`` would load
    packages: list[str]  #: the names of the installed distributions


def describe(python: str | Path) -> Python | None:
    """Ask an interpreter about itself; None if it does not run."""
    try:
        words = [str(python), "-I", "-c", DESCRIBE]
        return Python(*json.loads(subprocess.check_output(words, text=True)))
    except (OSError, subprocess.CalledProcessError):
        return None


def is_ours(env: Path) -> bool:
    """Tell whether this script created the environment."""
    config = env / "pyvenv.cfg"
    return not env.is_symlink() and config.is_file() and MARK in config.read_text()


def create(env: Path) -> None:
    """Create an environment of the running Python, in place of an earlier own one."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11 ...")
    if is_ours(env):
        shutil.rmtree(env)
    env.mkdir()
    try:
        subprocess.run([sys.executable, "-m", "venv", env], check=True)
    except BaseException:
        shutil.rmtree(env)
        raise
    with open(env / "pyvenv.cfg", "a") as config:
        config.write(MARK)


def prepare(env: Path, python_is_given: bool) -> Python:
    """Return the environment's Python, after creating the environment if we may."""
    found, running = describe(env / "bin/python"), describe(sys.executable)
    is_running = bool(found and running and found[:2] == running[:2])
    # After an install that failed, the reader may be trying another default Python.
    must_match = python_is_given or (is_ours(env) and not (found and found.frd))
    if not found:
        problem = "its Python does not run"
    elif found.version < [3, 11]:
        problem = "its Python is older than 3.11"
    elif must_match and not is_running:
        problem = "it is of another Python than the one you asked for"
    elif not found.has_pip:
        problem = f"it has no pip, which `{env}/bin/python -m ensurepip` would add"
    else:
        return found
    if not is_ours(env) and (env.exists() or env.is_symlink()):
        remedy = MOVE_ASIDE if str(env) == ".venv" else "deactivate it"
        sys.exit(
            f"make cannot use {env}: {problem}.\nmake did not create that "
            f"environment, so it leaves it alone. To go on without it, {remedy}."
        )
    create(env)
    return prepare(env, python_is_given)


def was_moved(env: Path) -> bool:
    """Tell whether a virtual environment's scripts still name another place."""
    activate = env / "bin/activate"
    if not (env / "pyvenv.cfg").is_file() or not activate.is_file():
        return False
    return str(env.resolve()) not in activate.read_text()


def install(env: Path, python: Python, pins: list[str]) -> None:
    """Run pip, and name a way on if it fails."""
    interpreter = str(env / "bin/python")
    words = [interpreter, "-m", "pip", "install", "-q", *pins, "-e", PROJECT]
    print(f"Installing into {env}", flush=True)
    if is_moved := was_moved(env):
        print("It was moved or copied, so its scripts are written anew.", flush=True)
        words += ["--force-reinstall", "pip"]
    if subprocess.run(words).returncode:
        version = ".".join(map(str, python.version[:2]))
        sys.exit(
            f"\nThe install failed, with Python {version}. The pinned versions are "
            f"tested with Python {TESTED}, and may have no wheels for others.\n"
            "If pip's message above names no other cause, try one of these:\n"
            "  make PYTHON=python3.11 ...   a tested Python\n"
            "  make PINS= ...               the latest versions in place of the pins\n"
            "  conda env create -f environment.yml   which brings its own Python"
        )
    if is_moved:
        subprocess.run([interpreter, "-c", WRITE_ACTIVATE], check=True)


def main() -> None:
    """Bring the environment up to date."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env", type=Path)
    parser.add_argument("stamp", type=Path)
    parser.add_argument("--python-is-given", action="store_true")
    args, pins = parser.parse_known_args()

    python = prepare(args.env, args.python_is_given)
    is_here = Path(python.frd or "").resolve() == ROOT / "frd/__init__.py"
    files = (ROOT / name for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()
    wanted = f"{args.env.resolve()}\n{digest}\n{' '.join(pins)}\n"
    # The stamp also lists the packages, since a tool such as `uv sync` may remove some.
    stamp = args.stamp.read_text() if args.stamp.is_file() else ""
    packages = set(stamp.removeprefix(wanted).splitlines())
    if is_here and stamp.startswith(wanted) and packages <= set(python.packages):
        return
    install(args.env, python, pins)
    installed = describe(args.env / "bin/python") or python
    args.stamp.parent.mkdir(exist_ok=True)
    args.stamp.write_text(wanted + "\n".join(installed.packages))


if __name__ == "__main__":
    main()
