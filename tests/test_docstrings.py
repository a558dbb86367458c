"""Public functions document their parameters, and all examples run when pasted."""

import doctest
import importlib
import inspect
import pkgutil
import re

import matplotlib as mpl
import pytest
import released

import frd


def public_functions():
    for path, name in released.documented():
        thing = getattr(importlib.import_module(path), name)
        if not inspect.isclass(thing):
            yield f"{path}.{name}", inspect.unwrap(thing)
            continue
        for member in vars(thing):
            if not member.startswith("_") or member == "__call__":
                yield f"{path}.{name}.{member}", getattr(thing, member)


FUNCTIONS = {
    name: thing
    for name, thing in public_functions()
    if inspect.isfunction(thing) or inspect.ismethod(thing)
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_matches_its_signature(name):
    text, signature = (
        inspect.getdoc(FUNCTIONS[name]),
        inspect.signature(FUNCTIONS[name]),
    )
    section = re.search(r"^Parameters\n-+\n((?:.+\n?)+)", text, re.MULTILINE)
    entries = re.findall(r"^[\w*][^:\n]*", section[1] if section else "", re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(entries))) == {*signature.parameters} - {
        "self"
    }
    has_result = bool(re.search(r"^(Returns|Yields)\n-", text, re.MULTILINE))
    assert has_result == (signature.return_annotation is not None)


def examples():
    for module in pkgutil.walk_packages(frd.__path__, "frd."):
        if module.name != "frd.__main__":
            loaded = importlib.import_module(module.name)
            found = doctest.DocTestFinder().find(loaded, globs={})
            yield from (each for each in found if each.examples)


@pytest.mark.parametrize("example", list(examples()), ids=lambda each: each.name)
def test_an_example_runs_in_an_empty_namespace(example):
    report = []
    with mpl.rc_context():  # a Report sets the project's style
        result = doctest.DocTestRunner().run(example, out=report.append)
    assert not result.failed, "".join(report)
