"""List the names, signatures, flags and notebook parameters that a checkout offers.

At a release, `python tests/released.py > tests/released.json` records them.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import frd


def parameters(function):
    """Return the name, the kind and the default of each parameter."""
    return [
        [p.name, p.kind.name, default(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def default(value):
    if value is inspect.Parameter.empty:
        return None
    return "a function" if callable(value) else repr(value)


def defined_in(module):
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for name in ast.walk(node):
                if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store):
                    yield name.id
    yield from getattr(module, "__all__", [])


def names():
    found = {}
    paths = [m.name for m in pkgutil.walk_packages(frd.__path__, "frd.")]
    for path in ["frd", *paths]:
        module = importlib.import_module(path)
        for name in defined_in(module):
            if name.startswith("_") or not hasattr(module, name):
                continue
            thing, key = getattr(module, name), f"{path}:{name}"
            found[key] = parameters(thing) if inspect.isfunction(thing) else None
            if not (inspect.isclass(thing) and thing.__module__.startswith("frd")):
                continue
            # Only the solver makes a Reconstruction; the protocols are never made.
            if name not in ("Reconstruction", "Inverse"):
                found[key] = parameters(thing)
            for member in vars(thing):
                if not member.startswith("_") or member == "__call__":
                    method = getattr(thing, member)
                    routine = inspect.isfunction(method) or inspect.ismethod(method)
                    found[f"{key}.{member}"] = parameters(method) if routine else None
    return found


def flags(command):
    words = [sys.executable, "-m", "frd", command, "--help"]
    text = subprocess.check_output(words, encoding="utf-8")
    return sorted(set(re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", text)))


def notebook_parameters(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    (cell,) = (c for c in cells if "parameters" in c["metadata"].get("tags", []))
    return re.findall(r"^(\w+) =", "".join(cell["source"]), re.MULTILINE)


if __name__ == "__main__":
    notebooks = sorted(Path(frd.__file__).parent.parent.glob("notebooks/[0-9]*.ipynb"))
    usage = subprocess.check_output([sys.executable, "-m", "frd", "--help"], text=True)
    commands = re.search(r"{(.*?)}", usage)[1].split(",")
    record = names() | {f"$ {command}": flags(command) for command in commands}
    record |= {path.name: notebook_parameters(path) for path in notebooks}
    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in record.items())
    print("{", ",\n".join(lines), "}", sep="\n")
