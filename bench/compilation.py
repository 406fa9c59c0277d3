"""Compilation against CVXPY's, and the largest programs of the paper."""

import cvxpy as cp

import conicgauss as cg
from bench.harness import isolated, timed
from tests import literal


def _compile_once(name, modes, reduced):
    test = getattr(cg, name)
    test(cg.states.random_state(3, 0, reduced)).compile()
    problem = test(cg.states.random_state(modes, 0, reduced))
    program, seconds = timed(problem.compile)
    return seconds, program.A.shape[1]


def run(record, quick):
    modes = 5 if quick else 10
    state = cg.states.random_state(modes, 0, reduced=True)
    family = list(cg.ScalingTest(state).partitions)
    for test, statement in (
        (cg.EigenvalueTest, literal.eigenvalue),
        (cg.ScalingTest, literal.scaling),
    ):
        test(state).compile()
        _, ours = timed(lambda test=test: test(state).compile().to_scs(), repeat=21)
        model = statement(state.matrix, family, reduced=True)
        _, theirs = timed(lambda model=model: model.get_problem_data(cp.SCS))
        name = f"compile {test.__name__}, {modes} reduced, against CVXPY"
        record(name, theirs / ours, "times", at_least=300, ours=ours, cvxpy=theirs)
    for name in ("EigenvalueTest", "ScalingTest"):
        for modes, reduced in ((8, False),) if quick else ((17, False), (18, True)):
            (seconds, variables), peak = isolated(_compile_once, name, modes, reduced)
            label = f"compile {name}, {modes} {'reduced' if reduced else 'full'}"
            record(label, seconds, "s", at_most=5, variables=variables)
            record(f"{label}, peak", peak, "GB", at_most=3)
