"""The alternating search on four modes with the three 2+2 transpositions positive."""

import conicgauss as cg
from bench.harness import OUTPUT, timed

PAIRS = [(0, 1), (0, 2), (0, 3)]
PAPER = 0.01


def run(record, quick):
    starts, rounds = (1, 2) if quick else (60, 100)
    found, seconds = timed(lambda: cg.alternating_search(4, PAIRS, 0, starts=starts, rounds=rounds))
    OUTPUT.mkdir(exist_ok=True)
    certificate = OUTPUT / f"search{'-quick' * quick}.npz"
    found.result.save(certificate)
    checked = cg.verify(certificate)
    state = checked.problem.state
    transposes = [state.partial_transpose(part) for part in PAIRS]
    record(
        "best proved ℰ⁺, four modes, three 2+2 PPT",
        max(0.0, -checked.upper) if all(one.is_physical for one in transposes) else 0.0,
        "",
        at_least=None if quick else PAPER,
        seconds=seconds,
        starts=starts,
        starts_above_paper=sum(measure > PAPER for measure in found.measures),
        largest_variance=float(state.matrix.max()),
    )
