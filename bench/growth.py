"""The genuine scaling test against the number of modes, beside CVXPY.

The plot goes to bench/output/growth.png, of which docs/growth.png is a copy.
"""

import cvxpy as cp
from matplotlib.figure import Figure

import conicgauss as cg
from bench.harness import OUTPUT, timed
from tests import literal

MODES = (3, 4, 6, 8, 10, 14, 20, 30, 45, 70, 100, 140)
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
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for reduced, form, style in ((False, "full", "-"), (True, "reduced", "--")):
        series = (
            ("conicgauss", "C0", _ours, MODES + (200,) * reduced),
            ("CVXPY with Clarabel", "C1", _theirs, CVXPY_MODES[reduced]),
        )
        for name, colour, solve, sizes in series:
            sizes, seconds = sizes[: 2 if quick else None], []
            for modes in sizes:
                state, repeat = (
                    _state(modes, reduced),
                    3 if modes < (40 if solve is _ours else 6) else 1,
                )
                seconds.append(timed(lambda f=solve, s=state: f(s), repeat)[1])
                record(f"{name}, {form}, {modes} modes", seconds[-1], "s")
            axes.loglog(sizes, seconds, style, color=colour, marker="o", label=f"{name}, {form}")
    ticks = 3, 5, 10, 20, 50, 100, 200
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="modes", ylabel="seconds", title="Genuine entanglement of random states")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "growth.png", dpi=110)
