"""The package's boundaries. Imports for annotations and inside functions count like any other."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import conicgauss as cg
from conicgauss.api.catalogue import PROBLEMS, parameters, restored_problem
from tests.test_interface import flags

LAYERS = [
    *("exact", "version", "spelling", "errors", "runtime", "tables", "gaussian", "partitions"),
    *(
        "plan",
        "conic",
        "solvers",
        "evidence",
        "cuts",
        "observations",
        "theorems",
        "checking",
        "reports",
    ),
    *("methods", "algebraic", "api", "studies", "readers", "states", "testing", "plots", "cli"),
    *("__main__", "__init__"),
]
PHYSICS, SOLVERS = {"gaussian", "partitions"}, {"solvers", "clarabel", "scs", "mosek"}
BARRED = dict.fromkeys(("conic", "solvers"), PHYSICS)
BARRED |= dict.fromkeys(
    ("evidence", "cuts", "observations", "theorems", "checking", "reports"), SOLVERS
)
BARRED["readers"] = {"conic", "evidence", "theorems", "api"}
NEVER = {"cvxpy", "picos", "pickle"}
# Public despite their names: those of named tuples, of notebooks and of `os`.
NOT_PRIVATE = {"_replace", "_repr_html_", "_repr_png_", "_exit"}
# The standard pools tell their width in no other way, nor Dask's executor its client and options.
# numba takes another cache in no other way.
EXCUSED = [
    "runtime.cluster reads _client",
    "runtime.cluster reads _kwargs",
    "runtime.compiler reads _cache",
    "runtime.tasks reads _max_workers",
]


def parsed(sources):
    return {name: ast.parse(text) for name, text in sources.items()}


@pytest.fixture(scope="module")
def package():
    """The syntax of each module, under a name such as "cuts.tree.walk"."""
    root = Path(cg.__file__).parent
    names = {
        path: ".".join(path.relative_to(root).with_suffix("").parts) for path in root.rglob("*.py")
    }
    return parsed({name: path.read_text("utf-8") for path, name in names.items()})


def imported(module):
    for node in ast.walk(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "relative imports would escape these checks"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(module, modules):
    for name in imported(module):
        first, *rest = name.split(".")
        if first == "conicgauss":
            prefixes = (rest[:length] for length in range(len(rest), -1, -1))
            choices = (".".join(prefix + end) for prefix in prefixes for end in ([], ["__init__"]))
            yield next(choice for choice in choices if choice in modules)


def wrong_imports(modules):
    for name, module in modules.items():
        layer = name.split(".")[0]
        own = {target.split(".")[0] for target in own_imports(module, modules)}
        every = own | {target.split(".")[0] for target in imported(module)}
        upward = {target for target in own if LAYERS.index(target) > LAYERS.index(layer)}
        for target in upward | every & (BARRED.get(layer, set()) | NEVER):
            yield f"{name} imports {target}"


def circle(modules):
    graph = {name: set(own_imports(module, modules)) for name, module in modules.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NOT_PRIVATE


def members(scope):
    """The private names that a module or a class gives to its objects."""
    names = set()
    for node in ast.walk(scope):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names |= {node.attr} if ast.unparse(node.value) == "self" else set()
        elif isinstance(node, ast.ClassDef):
            for item in node.body:
                targets = getattr(item, "targets", [getattr(item, "target", item)])
                names |= {getattr(one, "name", getattr(one, "id", "")) for one in targets}
    return set(filter(is_private, names))


def used_names(module):
    for node in ast.walk(module):
        if isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            yield str(getattr(node.args[1], "value", ""))


def classes(modules):
    for name, module in modules.items():
        yield from ((name, node) for node in ast.walk(module) if isinstance(node, ast.ClassDef))


def trespasses(modules):
    """Private members of another module that are read, imported or overridden."""
    for name, module in modules.items():
        foreign = set(used_names(module)) - members(module)
        foreign |= {target.split(".")[-1] for target in imported(module)}
        yield from (f"{name} reads {member}" for member in sorted(filter(is_private, foreign)))
    known = {node.name: (name, node) for name, node in classes(modules)}

    def ancestors(node):
        for base in node.bases:
            if parent := known.get(ast.unparse(base).split("[")[0]):
                yield from (parent, *ancestors(parent[1]))

    for name, node in classes(modules):
        for home, parent in ancestors(node):
            if home != name:
                yield from (f"{name} overrides {one}" for one in members(node) & members(parent))


def test_imports_follow_the_layers(package):
    assert list(wrong_imports(package)) == []


def test_no_imports_form_a_circle(package):
    assert circle(package) == set()


def test_private_members_stay_in_their_module(package):
    assert sorted(trespasses(package)) == EXCUSED


def strings(module):
    nodes = (node for node in ast.walk(module) if isinstance(node, ast.Constant))
    return [node.value for node in nodes if isinstance(node.value, str)]


def test_only_the_command_names_its_flags(package):
    ours = {flag for _, listed in flags() for flag in listed}
    named = {
        (name, word)
        for name, module in package.items()
        for word in re.findall(r"--[a-z][a-z0-9-]*", " ".join(strings(module)))
        if word in ours
        and not name.startswith("cli.")
        and name != "exact.checker"  # it has its own
    }
    assert "--sigma" in ours and named == set()


def test_only_their_own_folder_asks_for_the_kind_of_data(package):
    kinds = {"Entries", "Variances", "VarianceSums", "PreparedMatrix", "PreparedSums"}
    asking = {
        name
        for name, module in package.items()
        for node in ast.walk(module)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
        if kinds & set(re.findall(r"\w+", ast.unparse(node.args[1])))
    }
    assert asking == {"observations.kinds"}


def test_the_checks_see_what_hides_behind_type_checking():
    modules = parsed(
        {
            "conic.low": "if TYPE_CHECKING:\n    from conicgauss.checking.high import High",
            "checking.high": "def late():\n    from conicgauss.conic import low",
        }
    )
    assert list(wrong_imports(modules)) == ["conic.low imports checking"]
    assert circle(modules) == set(modules)


@pytest.mark.parametrize(
    "source",
    [
        "def f(base):\n    return base._own",
        "def f(base):\n    return getattr(base, '_own')",
        "from conicgauss.base import _own",
        "class Child(Base):\n    def f(self):\n        return self._own()",
        "class Child(Base[int]):\n    def _own(self): ...",
    ],
)
def test_each_way_into_a_private_member_is_seen(source):
    modules = parsed({"base": "class Base:\n    def _own(self): ...", "other": source})
    [fault] = trespasses(modules)
    assert fault.startswith("other ") and fault.endswith(" _own")


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_problem_is_registered_under_its_theorems_name(name):
    state = cg.Covariance(cg.states.ghz().matrix, 0.01, convention="paper")
    theorem = PROBLEMS[name](
        state if parameters(PROBLEMS[name])[0] == "state" else state.matrix
    ).theorem
    assert theorem.name == name
    assert (
        restored_problem(name, theorem.options(), theorem.inputs()).theorem.summary()
        == theorem.summary()
    )
