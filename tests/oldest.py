"""Print the pins of `make oldest`: our lower bounds, and the usual other pins."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent

if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"].values()
    wanted = [r for group in [project["dependencies"], *extras] for r in group]
    lines = (ROOT / "constraints.txt").read_text().lower().split()
    pins = dict(line.split("==") for line in lines)
    pins |= dict(r.split(">=") for r in wanted if ">=" in r)
    print(*(f"{name}=={version}" for name, version in pins.items()), sep="\n")
