"""The public names are the promised ones. Add to data/interface.json, and never take from it."""

import inspect
import json
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import numpy as np
import scipy.sparse

import conicgauss as cg
from conicgauss.cli.main import COMMANDS
from conicgauss.observations.sums import VarianceSums
from conicgauss.theorems.checked import Duals
from tests.support import DATA

MODULES = ("conicgauss", "conicgauss.states", "conicgauss.testing", "conicgauss.plots")
# What the library's own modules share on public objects, and the manual does not name.
INTERNAL = {
    "family": {"chunks", "contains", "k", "labels", "mean_square_size", "neighbours", "owner"}
    | {"parties", "seeds"},
    "convention": {"quadrature_names", "state_from_user", "state_to_user", "witness_to_user"}
    | {"witness_from_user", "combinations_from_user", "combinations_to_user", "levels", "of_modes"}
    | {"reordered", "rows", "units"},
    "conicgauss.Covariance": {"origin", "repair"},
    "conicgauss.Variances": {*dir(VarianceSums), "kind", "nouns", "origin", "span", "terms"}
    - {"modes"}
    | {"is_long", "series", "with_sigma_from"},
    "conicgauss.Shots": {"recording"},
    "conicgauss.SparseCovariance": {"series"},
    "cones": {"rows", "vector_rows"},
    "mixture": {"labels", "products"},
    "conicgauss.Result": {"checked"},
    "exact": {"rounded_value"},
}
# Results are made by the library alone, so these arguments of the class are no promise.
UNPROMISED = {"theorem", "checked", *vars(Duals())}


def public_objects():
    """One of each kind of object that users get, by its class or by the manual's word for it."""
    state = cg.Covariance(cg.states.ghz().matrix, 0.01, convention="paper")
    tests = cg.ScalingTest, cg.EigenvalueTest, cg.SignificanceTest, cg.DistanceTest, cg.RefinedTest
    problems = [kind(state) for kind in (*tests, cg.ClosestPhysical, cg.MostProbable)]
    problems += [cg.SymplecticTrace(np.eye(4)), cg.BestState(np.eye(4), "1")]
    problems += [cg.VarianceTest(["x1 - x2", "p1 + p2"], [0.3, 0.3], vacuum=0.5)]
    seen = []
    result, program = cg.solve(problems[0], progress=seen.append), problems[0].compile()
    variances = cg.Variances(["x1 - x2"], [1])
    shots = cg.Shots(np.random.default_rng(0).normal(size=(300, 4)), convention="paper")
    exported = (
        *problems,
        shots,
        cg.Systematics(),
        variances,
        cg.Design("dual-rail"),
        cg.SparseCovariance(scipy.sparse.eye_array(4), convention="paper"),
        state,
        result,
        program,
        seen[0],
        cg.reconstruct(state),
    )
    return {f"conicgauss.{type(one).__name__}": one for one in exported} | {
        "witness": result.witness,
        "measurement": result.witness.measurement(),
        "mixture": result.mixture,
        "tolerance": result.tolerance,
        "route": result.route,
        "times": result.times,
        "family": result.problem.partitions,
        "convention": state.convention,
        "cones": program.cones,
        "evaluation": cg.evaluate(result.witness, state),
        "exact": cg.verify(DATA / "formats" / "certificate-1-scaling.npz", exact=True).exact,
        "exact_value": cg.exact_value(problems[-1]),
        "scan": cg.scan(state),
        "inseparability": (blocks := cg.inseparability(state)),
        "link": blocks.weakest,
        "depth": cg.entanglement_depth(state),
        "bounds": cg.confidence_bounds(state, 0),
        "table": result.table(),
        "search": cg.alternating_search(2, None, 0, starts=1, rounds=1),
        "ranks": cg.block_ranks(result)[0],
    }


def public_members(name, value):
    members = set(dir(value)) - INTERNAL.get(name, set()) - {"theorem"}
    return sorted(member for member in members if not member.startswith("_"))


def parameters(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException)):
        return []
    hidden = UNPROMISED if value is cg.Result else ()
    return [n for n in inspect.signature(value).parameters if n[0] != "_" and n not in hidden]


def flags():
    for command in COMMANDS:
        parser = ArgumentParser()
        import_module(f"conicgauss.cli.{command}").declare(parser)
        kinds = [action.choices for action in parser._actions if isinstance(action.choices, dict)]
        for kind, one in ({"": parser} | (kinds[0] if command == "plot" else {})).items():
            listed = [flag for action in one._actions for flag in action.option_strings]
            yield f"conicgauss {command} {kind}".strip(), sorted(listed)


def public_interface():
    """Every public name, with the parameters of each function and the flags of each command."""
    found = dict(flags())
    for module in map(import_module, MODULES):
        found |= {f"{module.__name__}.{n}": parameters(getattr(module, n)) for n in module.__all__}
    for name, value in public_objects().items():
        for member in public_members(name, value):
            found[f"{name}.{member}"] = parameters(getattr(type(value), member, None))
    return found


def test_the_public_interface_is_the_promised_one():
    promised = json.loads((DATA / "interface.json").read_text())
    # The order of parameters is a promise, and that of flags is none.
    promised |= {name: sorted(promised[name]) for name, _ in flags()}
    assert public_interface() == promised
    assert (Path(cg.__file__).parent / "py.typed").exists()


def test_a_subclass_may_assign_the_attributes_of_a_problem():
    class Labelled(cg.ScalingTest):
        def __init__(self, state):
            super().__init__(state)
            self.state, self.modes, self.reduced = state, state.modes, state.is_reduced
            self.partitions = self.partitions

    result = cg.solve(Labelled(state := cg.states.ghz()))
    assert result.problem.state is state and result.verdict == "entangled"
