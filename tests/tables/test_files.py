import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from frd.tables.files import replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def folder():
    """A folder of an ordinary user, since nothing is read-only for root."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        with TemporaryDirectory(dir="/tmp") as name:
            yield Path(name)
    finally:
        os.seteuid(user)


def test_a_read_only_file_is_refused(folder):
    (file := folder / "out").write_text("old")
    file.chmod(0o444)
    with pytest.raises(PermissionError), replacing(file) as draft:
        draft.write_text("new")
    assert file.read_text() == "old"


@pytest.mark.parametrize("obstacle", ["read-only folder", "second link"])
def test_a_file_that_cannot_be_swapped_is_written_in_place(folder, obstacle):
    (file := folder / "out").write_text("old")
    if obstacle == "second link":
        (folder / "link").hardlink_to(file)
    else:
        folder.chmod(0o555)
    with pytest.raises(ZeroDivisionError), replacing(file) as draft:
        draft.write_text("half")
        print(1 / 0)
    assert file.read_text() == "old"
    with replacing(file) as draft:
        draft.write_text("new")
    assert {path.read_text() for path in folder.iterdir()} == {"new"}


def test_standard_output_is_added_to(tmp_path):
    (log := tmp_path / "log").write_text("before\n")
    (table := tmp_path / "g.csv").write_text("x,y,z,g\n1,0,0,2\n0,1,0,2\n")
    with log.open("a") as stream:
        command = [sys.executable, "-m", "frd", "invert", table, "-o", "/dev/stdout"]
        subprocess.run(command, stdout=stream, check=True)
    assert log.read_text().startswith("before\nx,y,z,g\n1.0,")
