"""Exact values: the paper's polynomials, many digits, and searches that find nothing."""

import conicgauss as cg
from bench.harness import timed

GHZ, WERNER_WOLF = cg.states.ghz(), cg.states.bound_entangled()


def _random(modes, reduced=False, sigma=None):
    return cg.Covariance(cg.states.random_state(modes, 0, reduced).matrix, sigma, vacuum=0.5)


# The problem, the digits, the degree of its polynomial, and the target in seconds.
CASES = {
    "Werner-Wolf, 12|34, eigenvalue": (cg.EigenvalueTest(WERNER_WOLF, "12|34"), 50, 4, 60),
    "Werner-Wolf, 12|34, scaling": (cg.ScalingTest(WERNER_WOLF, "12|34"), 50, 4, 60),
    "GHZ, genuine, eigenvalue": (cg.EigenvalueTest(GHZ), 50, 7, 60),
    "GHZ, genuine, scaling": (cg.ScalingTest(GHZ), 50, 8, 60),
    "GHZ, genuine, scaling, 10,000 digits": (cg.ScalingTest(GHZ), 10_000, 8, None),
    "random, 3 modes, scaling": (cg.ScalingTest(_random(3)), 50, None, None),
    "random, 4 modes, reduced, scaling": (cg.ScalingTest(_random(4, True)), 50, None, None),
    "random, 4 modes, scaling": (cg.ScalingTest(_random(4)), 50, None, None),
    "random, 4 modes, significance": (cg.SignificanceTest(_random(4, sigma=0.01)), 50, None, None),
    "random, 4 modes, distance": (cg.DistanceTest(_random(4, sigma=0.01)), 50, None, None),
}


def run(record, quick):
    for name, (problem, digits, degree, target) in list(CASES.items())[: 1 if quick else None]:
        found, seconds = timed(lambda given=(problem, digits): cg.exact_value(*given))
        assert degree == (found.polynomial and len(found.polynomial) - 1), found
        record(name, seconds, "s", at_most=target, degree=degree, places=found.confirmed_on)
