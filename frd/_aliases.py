"""Short paths for the modules in folders: ``frd.nodes`` is ``frd.sphere.nodes``.

Programs rely on these paths. Each gives the very same module, loaded on first use.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

_FOLDERS = {
    "sphere": "designs fourier harmonics nodes transforms",
    "fitting": "batches fit inverses leastsquares noise reconstruction regulariser "
    "resolution",
    "tables": "columns files layout names nodefiles sheets text",
    "cli": "commands reproduce",
}
ALIASES = {
    f"frd.{name}": f"frd.{folder}.{name}"
    for folder, names in _FOLDERS.items()
    for name in names.split()
}


class Finder(MetaPathFinder, Loader):
    """Serves ``import frd.nodes`` and ``python -m frd.designs``."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in ALIASES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(ALIASES[module.__name__])

    def get_code(self, name: str) -> CodeType:
        source = f"import runpy; runpy.run_module({ALIASES[name]!r}, None, __name__)"
        return compile(source, name, "exec")


def attribute(name: str) -> ModuleType:
    """Serve ``frd.nodes`` after a plain ``import frd``."""
    if f"frd.{name}" not in ALIASES:
        raise AttributeError(f"module 'frd' has no attribute {name!r}")
    return import_module(f"frd.{name}")
