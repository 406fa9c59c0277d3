"""The paper's worked values and figures, and its conjectured suprema."""

import numpy as np
from scipy.optimize import brentq

import conicgauss as cg
from bench.harness import OUTPUT
from tests.support import REFERENCE, case_id, reference_problem

THRESHOLDS = {"1|2|3": 1.2993, "1|23": 1.2427, "1|23;2|13": 1.0128}


def _worked_values(record):
    for case in REFERENCE:
        if case["source"] == "closed form":
            result = cg.solve(reference_problem(case))
            values = {"found": f"{result.value:.7f}", "exact": f"{case['value']:.7f}"}
            error = abs(result.value - case["value"])
            record(case_id(case), error, "off", at_most=case["tolerance"], **values)
    found = cg.solve(cg.EigenvalueTest(cg.states.three_mode(3 / 2, 2 / 3))).value
    record(
        "tripartite (3/2, 2/3), genuine",
        abs(found - 0.0240),
        "off",
        at_most=1e-4,
        found=f"{found:.7f}",
    )
    for family, printed in THRESHOLDS.items():

        def least_eigenvalue(r, family=family):
            return cg.solve(cg.EigenvalueTest(cg.states.squeezed_pair_mixture(r), family)).value

        root = brentq(least_eigenvalue, 0.5, 2, xtol=1e-7)
        record(
            f"threshold of {family}", abs(root - printed), "off", at_most=1e-4, found=f"{root:.6f}"
        )


def _suprema(record, quick):
    """The largest proved measures of γˢ(λ, μ) on a grid of up to 50 dB."""
    grid = np.geomspace(1e-5, 1e5, 3 if quick else 11)
    for modes in (3,) if quick else (2, 3, 4, 5, 6, 8):
        states = [cg.states.symmetric(modes, lam, mu) for lam in grid for mu in grid if lam > mu]
        scaling = max(1 - cg.solve(cg.ScalingTest(state)).upper for state in states)
        eigenvalue = max(-cg.solve(cg.EigenvalueTest(state)).upper for state in states)
        record(
            f"γˢ, {modes} modes: largest 𝒯⁺, conjectured 1",
            scaling,
            "",
            at_most=1,
            found=f"{scaling:.6f}",
        )
        label = f"γˢ, {modes} modes: largest n·ℰ⁺, conjectured 1"
        record(label, modes * eigenvalue, "", at_most=1, found=f"{modes * eigenvalue:.6f}")


def run(record, quick):
    _worked_values(record)
    _suprema(record, quick)
    OUTPUT.mkdir(exist_ok=True)
    for family in ("four-mode", "three-mode"):
        cg.plots.regions(family).savefig(OUTPUT / f"regions-{family}.png")
    for family in ("four-mode", "squeezed-pair"):
        cg.plots.measures(family).savefig(OUTPUT / f"measures-{family}.png")
