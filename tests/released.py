"""List the names, signatures, flags, notebook parameters and JSON keys of a checkout.

At a release, `python tests/released.py` adds them to tests/released.json. The names
and the modules are those of docs/api.md. Internal modules are not recorded, but the
paths that the file already holds stay promised.
"""

import ast
import dataclasses
import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import frd
from frd.cli.reproduce import packaged

ROOT = Path(__file__).parent.parent
RECORD = ROOT / "tests/released.json"


def parameters(function):
    """Return the name, the kind and the default of each parameter."""
    return [
        [p.name, p.kind.name, default(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def default(value):
    if value is inspect.Parameter.empty:
        return None
    if callable(value):
        return "a function"
    return re.sub(r" at 0x\w+", "", repr(value))  # an address differs in each run


def defined_in(module):
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for name in ast.walk(node):
                if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store):
                    yield name.id
    yield from getattr(module, "__all__", [])


def documented():
    """Yield the module and the name of all that docs/api.md lists."""
    page = (ROOT / "docs/api.md").read_text("utf-8")
    for path in re.findall(r"auto(?:function|class|data):: ([\w.]+)", page):
        yield path.rsplit(".", 1)
    for path, members in re.findall(r"automodule:: (\S+)(?:\s+:members: (.*))?", page):
        module = importlib.import_module(path)
        for name in members.split(", ") if members else defined_in(module):
            if not name.startswith("_") and hasattr(module, name):
                yield path, name


def names():
    found = {}
    for path, name in [*documented(), *(("frd", name) for name in frd.__all__)]:
        thing, key = getattr(importlib.import_module(path), name), f"{path}:{name}"
        found[key] = parameters(thing) if inspect.isfunction(thing) else None
        if not (inspect.isclass(thing) and thing.__module__.startswith("frd")):
            continue
        if name != "Reconstruction":  # only the solver makes one
            found[key] = parameters(thing)
        for member in vars(thing):
            if not member.startswith("_") or member == "__call__":
                method = getattr(thing, member)
                routine = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{key}.{member}"] = parameters(method) if routine else None
        if dataclasses.is_dataclass(thing):
            found[f"fields {path} {name}"] = fields(thing)
    return found


def fields(kind):
    return [f.name for f in dataclasses.fields(kind) if not f.name.startswith("_")]


def modules():
    return {path for path, _ in documented()} - {"frd"}


def flags(command):
    words = [sys.executable, "-m", "frd", command, "--help"]
    text = subprocess.check_output(words, encoding="utf-8")
    return sorted(set(re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", text)))


def notebook_parameters(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    (cell,) = (c for c in cells if "parameters" in c["metadata"].get("tags", []))
    return re.findall(r"^(\w+) =", "".join(cell["source"]), re.MULTILINE)


def json_keys(numbers):
    """Yield the path to each value in nested dictionaries, as a list of keys."""
    for key, value in numbers.items():
        inner = json_keys(value) if isinstance(value, dict) and value else [[]]
        for path in inner:
            yield [key, *path]


def notebook_keys(name):
    return list(json_keys(json.loads((ROOT / "figures" / name).read_text())))


if __name__ == "__main__":
    usage = subprocess.check_output([sys.executable, "-m", "frd", "--help"], text=True)
    commands = re.search(r"{(.*?)}", usage)[1].split(",")
    record = json.loads(RECORD.read_text()) | names()
    record["modules"] = sorted({*record.get("modules", []), *modules()})
    record |= {f"$ {command}": flags(command) for command in commands}
    for path in packaged():
        record[path.name] = notebook_parameters(path)
        record[f"{path.stem}.json"] = notebook_keys(f"{path.stem}.json")
    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
