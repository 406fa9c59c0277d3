"""The genuine scaling test against the number of modes, beside CVXPY.

The README's picture is drawn from docs/pictures/growth.json, a copy of this suite's output.
"""

from functools import partial

import cvxpy as cp

import conicgauss as cg
from bench.harness import timed
from tests import literal

MODES = (3, 4, 6, 8, 10, 14, 20, 30, 45, 70, 100, 140, 200, 300)
CVXPY_MODES = {False: (3, 4, 5, 6, 7, 8), True: (3, 4, 6, 8, 9, 10)}


def _state(modes, reduced):
    """The loss falls with size, so that every state is genuinely entangled."""
    return cg.states.random_state(modes, 0, reduced, min(0.02, 0.2 / modes))


def _ours(state):
    result = cg.solve(cg.ScalingTest(state), progress=False)
    assert result.converged and result.verdict == "entangled"


def _theirs(state):
    family = list(cg.ScalingTest(state).partitions)
    literal.scaling(state.matrix, family, state.is_reduced).solve(solver=cp.CLARABEL)


def run(record, quick):
    _ours(_state(6 if quick else 30, True))  # loads the kernels
    for reduced, form in ((False, "full"), (True, "reduced")):
        series = (
            ("conicgauss", _ours, MODES + (500, 1000) * reduced, 40),
            ("CVXPY with Clarabel", _theirs, CVXPY_MODES[reduced], 6),
        )
        for tool, solve, sizes, repeated_below in series:
            for modes in sizes[: 2 if quick else None]:
                repeat = 3 if modes < repeated_below else 1
                _, seconds = timed(partial(solve, _state(modes, reduced)), repeat)
                record(
                    f"{tool}, {form}, {modes} modes",
                    seconds,
                    "s",
                    tool=tool,
                    form=form,
                    modes=modes,
                )
