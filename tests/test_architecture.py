"""Imports follow the layers, and the public names are the ones that are promised."""

import ast
import inspect
import json
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import conicgauss as cg
from conicgauss.cli.main import COMMANDS
from tests.support import DATA

PACKAGE = Path(cg.__file__).parent
LAYERS = [
    *("errors", "runtime", "gaussian", "partitions", "conic", "solvers", "certificates"),
    *("problems", "engine", "io", "states", "testing", "plots", "cli", "__main__", "__init__"),
]
BARRED = {
    "conic": {"gaussian", "partitions"},
    "solvers": {"gaussian", "partitions"},
    "certificates": {"solvers", "clarabel", "scs", "mosek"},
}


def imported_at_run_time(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_at_run_time(child)


def test_imports_follow_the_layers():
    faults = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported_at_run_time(ast.parse(path.read_text())):
            target, own = (
                name.removeprefix("conicgauss.").split(".")[0],
                name.startswith("conicgauss"),
            )
            downward = own and LAYERS.index(target) > LAYERS.index(layer)
            if downward or target in BARRED.get(layer, set()) | {"cvxpy", "picos", "pickle"}:
                faults.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert faults == []


def public_interface():
    """Every public name, with the parameters of each function and the flags of each command."""
    found = {}

    def note(name, value):
        is_function = callable(value) and not (
            inspect.isclass(value) and issubclass(value, BaseException)
        )
        found[name] = list(inspect.signature(value).parameters) if is_function else []

    for module in map(
        import_module, ("conicgauss", *(f"conicgauss.{m}" for m in ("states", "testing", "plots")))
    ):
        for name in module.__all__:
            value = getattr(module, name)
            note(f"{module.__name__}.{name}", value)
            if inspect.isclass(value) and not issubclass(value, BaseException):
                for member in (member for member in dir(value) if not member.startswith("_")):
                    note(f"{module.__name__}.{name}.{member}", getattr(value, member))
    for command in COMMANDS:
        parser = ArgumentParser()
        import_module(f"conicgauss.cli.{command}").declare(parser)
        kinds = [action.choices for action in parser._actions if isinstance(action.choices, dict)]
        parsers = {"": parser} | (kinds[0] if command == "plot" else {})
        for kind, one in parsers.items():
            flags = [flag for action in one._actions for flag in action.option_strings]
            found[f"conicgauss {command} {kind}".strip()] = flags
    return found


def test_the_public_interface_is_the_promised_one():
    """Add to data/interface.json deliberately, and never take from it."""
    assert public_interface() == json.loads((DATA / "interface.json").read_text())
    assert (PACKAGE / "py.typed").exists()
