"""Public objects, printed where the encoding lacks their symbols."""

import io
import sys

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.spelling import legible


def printed_in(encoding, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    state = cg.Covariance(cg.states.ghz().matrix, 0.02, convention="paper")
    tests = cg.ScalingTest, cg.EigenvalueTest, cg.SignificanceTest, cg.DistanceTest, cg.RefinedTest
    problems = [test(state) for test in tests]
    problems += [cg.ClosestPhysical(state), cg.SymplecticTrace(np.eye(4)), cg.BestState(np.eye(4))]
    results = [cg.solve(problem) for problem in problems]
    witness, path = results[0].witness, tmp_path_factory.mktemp("proof") / "proof.npz"
    results[2].save(path)
    verified = cg.verify(path, exact=True)
    wide = cg.solve(cg.ScalingTest(cg.states.symmetric(9))).mixture
    return [
        *(state, *problems, *results, problems[0].compile(), verified, verified.exact),
        *(witness, witness.measurement(), wide, wide.partitions, cg.evaluate(witness, state)),
        cg.reconstruct(cg.Covariance(0.99 * state.matrix, 0.02, convention="paper")),
        *(cg.entanglement_depth(state), cg.scan(state)),
        cg.exact_value(cg.EigenvalueTest(cg.states.ghz(), "1|23"), 10),
        cg.alternating_search(2, "1", 0, starts=1, rounds=2),
        cg.InputError("σ must be ≥ 0"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_public_objects_can_be_printed(objects, encoding, monkeypatch):
    stream = printed_in(encoding, monkeypatch)
    for one in objects:
        print(one, [one])
    text = stream.buffer.getvalue().decode(encoding)
    assert "3 sigma" in text and "\\u" not in text and "\\x" not in text
    assert stream.errors == "strict"


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "tr Mγij ≤ 3σ ± ½, χ² ≥ λ₁ − Ω, ℰ⁺ é"),
        ("cp1252", "tr M gamma_ij <= 3 sigma ± ½, chi² >= lambda1 - Omega, E+ é"),
        ("ascii", "tr M gamma_ij <= 3 sigma +/- 1/2, chi^2 >= lambda1 - Omega, E+ \\xe9"),
    ],
)
def test_only_what_the_encoding_lacks_is_spelled_out(encoding, expected, monkeypatch):
    printed_in(encoding, monkeypatch)
    assert legible("tr Mγij ≤ 3σ ± ½, χ² ≥ λ₁ − Ω, ℰ⁺ é") == expected
