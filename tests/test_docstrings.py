"""Every public name says what it takes and gives, and its examples print what they show."""

import doctest
import inspect
import re
from importlib import import_module

import numpy as np
import pytest

import conicgauss as cg
from tests.test_interface import MODULES, parameters, public_members, public_objects

EXPORTED = {
    f"{module}.{name}": value
    for module in MODULES
    for name in import_module(module).__all__
    if not inspect.ismodule(value := getattr(import_module(module), name))
}
# Only the library makes these, so they list attributes in place of parameters.
RETURNED = (cg.Result, cg.ConicProgram, cg.Progress, cg.Reconstruction)


def section(value, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[A-Z][\w ]+\n-+$|\Z)", docs(value), re.M | re.S)
    return found[1] if found else ""


def docs(value):
    return inspect.getdoc(value) or ""


def entries(value, title):
    heads = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", section(value, title), re.M)
    return [name for head in heads for name in head.split(", ")]


def faults(value):
    """What the docstring of a function or of a class that users call lacks."""
    wanted = [name for name in parameters(value) if name != "self"]
    if not docs(value):
        yield "a docstring"
    if sorted(entries(value, "Parameters")) != sorted(wanted):
        yield f"the parameters {wanted}, not {entries(value, 'Parameters')}"
    returns = not inspect.isclass(value) and inspect.signature(value).return_annotation
    if returns not in (False, None, "None") and not section(value, "Returns"):
        yield "what it returns"


def run_examples(name, value):
    names = {"cg": cg, "np": np}
    examples = doctest.DocTestParser().get_doctest(docs(value), names, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(examples).failed == 0


@pytest.mark.parametrize("name", EXPORTED)
def test_an_exported_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if EXPORTED[name] not in RETURNED:
        assert list(faults(EXPORTED[name])) == []
    run_examples(name, EXPORTED[name])


@pytest.mark.slow
def test_the_members_of_public_objects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lacking = {}
    for name, value in public_objects().items():
        kind = type(value)
        listed = {entry for base in kind.__mro__ for entry in entries(base, "Attributes")}
        run_examples(name, kind)
        for member in public_members(name, value):
            found = getattr(kind, member, None)
            if inspect.isfunction(found) or inspect.ismethod(found):
                lacking[f"{name}.{member}"] = list(faults(found))
            elif member not in listed and not (inspect.isdatadescriptor(found) and docs(found)):
                described = hasattr(found, "func") and found.__doc__  # a cached property
                lacking[f"{name}.{member}"] = [] if described else ["a description"]
            run_examples(member, found)
    assert {name: found for name, found in lacking.items() if found} == {}
