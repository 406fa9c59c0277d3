"""The saved samples of data with conditions open whole, and no alteration makes them lie."""

import warnings

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.evidence import archive
from tests.api.test_forgery import ROUNDS, changed_array, changed_field, is_refused
from tests.support import DATA, altered

FORMATS = DATA / "formats"
CERTIFICATES = sorted(set(FORMATS.glob("*-4*.npz")) - set(FORMATS.glob("checkpoint-*")))
FITTED = "held-out-4", "links-4-shots", "links-4-halves"


@pytest.mark.parametrize("path", CERTIFICATES, ids=lambda path: path.stem)
def test_a_certificate_of_version_4_gives_what_it_states(path):
    header, arrays = archive.read_archive(path, "certificate")
    found = cg.verify(path, exact=True)
    assert header["version"] == 4 and found.verdict == header["claim"]["verdict"] == "entangled"
    assert (found.p_value or 1) == pytest.approx(header["claim"]["p_value"] or 1, 1e-3, 0)
    assert found.reproduced == (path.stem in FITTED or "stages.times" in arrays or None)
    assert found.tolerance.gain >= np.min(header["options"].get("systematics", {}).get("gain", 0))


def test_a_reconstruction_of_version_3_keeps_its_conditions():
    result = cg.solve(cg.SignificanceTest(cg.load(FORMATS / "reconstruction-3.txt")))
    assert result.value == pytest.approx(27.7023, abs=1e-4)
    assert result.significance == pytest.approx(5.81, abs=0.01)


def assert_no_more_than_a_new_test_shows(found, path):
    """A forged file is about its own data, but must not claim more of them."""
    if found.verdict != "entangled" or found.p_value is None:
        return
    if hasattr(found, "links"):
        judge = found._grounds.judge
        parties = found.to_dict().get("parties")
        fresh = cg.inseparability(judge.data.as_state(), parties, threshold=judge.threshold)
    else:
        basis = found._basis
        fresh = cg.evaluate_samples(basis.data.as_state(), partitions=basis.family)
    assert found.p_value >= fresh.p_value / 2


@pytest.mark.parametrize("name", FITTED)
def test_any_alteration_gives_our_error_or_a_true_figure(name, tmp_path):
    outcomes = []
    for seed in range(ROUNDS):
        random = np.random.default_rng([seed, FITTED.index(name)])

        def change(header, arrays, random=random):
            with warnings.catch_warnings(action="ignore"):
                is_array = random.random() < 0.7
                changed_array(random, arrays) if is_array else changed_field(random, header)

        path = altered(FORMATS / f"{name}.npz", tmp_path / "forged.npz", change)
        outcomes.append(is_refused(path, seed % 2 == 0, assert_no_more_than_a_new_test_shows, seed))
    assert 0 < sum(outcomes) < ROUNDS
