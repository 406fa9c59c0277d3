"""Imports follow the layers."""

import ast
from pathlib import Path

import conicgauss as cg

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
