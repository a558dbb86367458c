import io
import os
import re
from contextlib import redirect_stdout, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

import frd
from frd import cli

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")
# Fixed now, because tests change the working folder.
SHARED = os.environ.get("FRD_TEST_DATA") and Path(os.environ["FRD_TEST_DATA"]).resolve()


@pytest.fixture
def shown(monkeypatch):
    """The text of the tables and notices that a `Report` shows."""
    texts = []

    def display(output):
        if isinstance(output.data, str):
            texts.append(output.data)

    monkeypatch.setattr("frd.report.display", display)
    return texts


@pytest.fixture
def as_reader(monkeypatch):
    """Let a failed claim be a notice, as it is outside make."""
    monkeypatch.delenv("FRD_STRICT_CLAIMS", raising=False)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def design():
    return frd.Nodes.design()


@pytest.fixture(scope="session")
def shared():
    if not SHARED:
        pytest.skip("FRD_TEST_DATA does not name the folder of published test files")
    return SHARED


FLAG = re.compile(r"(?<![\w-])(?:--[a-z][\w-]*|-N\b)")


@cache
def flags_of(command):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        cli.main([command, "--help"])
    return set(FLAG.findall(text.getvalue().split("examples:")[0]))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = cli.main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        rows = None
        # Every message of every test may offer only what its command has.
        if str(words[0]) in ("invert", "forward", "fibre-ball"):
            said = [line for line in err.splitlines() if line.startswith("frd: ")]
            offered = set(FLAG.findall(" ".join(said))) - set(map(str, words))
            assert offered <= flags_of(words[0]), err
        if out.startswith("x,y,z"):
            rows = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
        return SimpleNamespace(status=status, out=out, err=err, rows=rows)

    return run
