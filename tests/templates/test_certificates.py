"""A certificate of long data proves what it says, whatever was done to it."""

import json
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.sparse

import conicgauss as cg
from conicgauss.evidence import archive
from conicgauss.exact import checker, long_checker
from tests.api.test_forgery import ROUNDS, changed_array, changed_field, is_refused
from tests.support import DATA, altered
from tests.templates import runs, samples
from tests.templates.runs import DUAL_RAIL

BLOCKS = {
    "variances": [34, 26],
    "uncorrelated": [56, 1, 1, 1, 1],
    "entries": [60],
    "shots": [58, 1, 1],
}


def sample(name):
    return DATA / "formats" / f"templates-5-{name}.npz"


@pytest.mark.parametrize("name", BLOCKS)
def test_files_of_version_5_verify(name):
    found = cg.verify(sample(name), exact=True, against=samples.DATA[name]())
    assert [*map(len, found.blocks)] == BLOCKS[name]
    assert found.exact.entangled == found.fully_inseparable
    assert found.reproduced == (name == "shots" or None)
    assumed = " ".join(json.loads(json.dumps(found.to_dict()))["assumes"])
    assert ("CORRELATED" in assumed) == (name == "uncorrelated")
    assert ("ONE LEVEL" in assumed) == (name in ("uncorrelated", "entries"))


def test_each_template_is_stored_once(tmp_path):
    def saved(bins):
        found = cg.inseparability(cg.Variances(DUAL_RAIL, -5, 0.1, db=True, bins=bins))
        found.save(path := tmp_path / "proof.npz")
        assert cg.verify(path).p_value == pytest.approx(found.p_value)
        arrays = archive.with_prefix("evidence", archive.read_archive(path, "certificate")[1])
        return sum(one.size for name, one in arrays.items() if name not in ("order", "shifts"))

    assert saved(20_000) < 2 * saved(100)


def closing_the_gap(header, arrays):
    """The commonest template is used at the dead bin too."""
    order, shifts = arrays["evidence.order"], arrays["evidence.shifts"]
    links = arrays["evidence.links"].reshape(-1, 2)
    later = (links[order].max(axis=1) + shifts).tolist()
    step = later.index(24)
    for name, last in (("order", order[step]), ("shifts", shifts[step] + 2)):
        arrays[f"evidence.{name}"] = np.append(arrays[f"evidence.{name}"], last)
    header["claim"] |= {"verdict": "entangled", "blocks": 1, "p_value": None}


def with_steps(pick):
    def change(_, arrays):
        for name in ("evidence.order", "evidence.shifts"):
            arrays[name] = arrays[name][pick(np.arange(len(arrays[name])))]

    return change


def with_one_value_raised(header, arrays):
    header["options"]["one_level"] = False
    arrays["input.values"][20] *= 4


def with_one_value_absent(_, arrays):
    arrays["input.measured"][20] = 0
    arrays["input.values"] = np.delete(arrays["input.values"], 20)


@pytest.mark.parametrize(
    ("name", "change", "fault", "exact_fault"),
    [
        ("variances", closing_the_gap, "do not bear out", "too small"),
        ("variances", lambda h, a: h["claim"].update(verdict="entangled"), "claims 2", "several"),
        ("variances", lambda h, a: h["claim"].update(blocks=1), "claims 1", "leave 2"),
        ("variances", lambda h, a: h["options"]["systematics"].update(gain=0.4), "bear", "small"),
        ("entries", with_steps(lambda steps: steps[::-1]), "not yet proved", "not yet proved"),
        ("entries", with_steps(lambda steps: [*steps, 30]), "linked twice", "linked twice"),
        ("entries", with_one_value_raised, "do not bear out", "too small"),
        ("entries", with_one_value_absent, "do not bear out", "not measured"),
        ("entries", lambda h, a: h["options"].update(modes=61), "leave 2", "leave 2"),
        (
            "uncorrelated",
            lambda h, a: h["options"].update(uncorrelated=False),
            "not measured",
            "not measured",
        ),
    ],
)
def test_both_checkers_refuse_false_blocks(name, change, fault, exact_fault, tmp_path):
    path = altered(sample(name), tmp_path / "forged.npz", change)
    with pytest.raises(cg.CertificateError, match=fault):
        cg.verify(path)
    with pytest.raises(checker.Refusal, match=exact_fault):
        long_checker.prove(path)


def scaled(name, factor):
    return lambda _, arrays: arrays.update({name: arrays[name] * factor})


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("variances", lambda h, a: h["claim"].update(p_value=1e-250), "claims p"),
        ("variances", scaled("input.sigma", 4), "do not bear out"),
        ("entries", lambda h, a: h["claim"].update(p_value=0.001), "no error bars"),
        ("entries", scaled("input.values", 0.25), "no state has"),
        ("uncorrelated", lambda h, a: h["options"].update(one_level=False), "one_level"),
        ("shots", scaled("evidence.scatter", 9), "do not bear out"),
        ("shots", lambda h, a: a.update({"evidence.candidates": np.array([1])}), "candidates"),
    ],
)
def test_false_claims_about_the_noise_are_refused(name, change, fault, tmp_path):
    with pytest.raises(cg.CertificateError, match=fault):
        cg.verify(altered(sample(name), tmp_path / "forged.npz", change))


def test_the_data_must_be_the_published_ones():
    def published(levels, sigma=0.1):
        return cg.Variances(DUAL_RAIL, levels, sigma, db=True)

    levels = runs.noisy_levels(DUAL_RAIL, 30, -5, 0.1)
    levels[12] = 0
    found = cg.verify(sample("variances"), against=published(levels.round(2)))
    assert "to the last digit given" in found.to_dict()["notes"][-1]
    others = {
        "at the mode 25 differs": published(np.where(levels == 0, -5, levels)),
        "error bar of a": published(levels, 0.2),
        "other combinations": published(np.where(levels == 0, np.nan, levels)),
        "they are variances of 58": published(levels[1:]),
        "they are shots": samples.DATA["shots"](),
    }
    for fault, other in others.items():
        with pytest.raises(cg.CertificateError, match=fault):
            cg.verify(sample("variances"), against=other)


def long_pair(variance, covariance, vacuum, sparse):
    matrix = variance * np.eye(4) + covariance * np.kron(np.diag([1, -1]), 1 - np.eye(2))
    if sparse:
        return cg.SparseCovariance(scipy.sparse.csr_array(matrix), order="xxpp", vacuum=vacuum)
    return cg.Covariance(matrix, order="xxpp", vacuum=vacuum)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("vacuum", [0.37, (0.37, 0.369999)])
def test_half_precision_feigns_no_link_in_any_units(vacuum, sparse):
    variance, covariance = np.float16([3.0148 + 0.37, 3.0148]).tolist()
    assert variance - covariance < 0.3692  # at 0.37, as before rounding, the pair is separable
    found = cg.inseparability(long_pair(variance, covariance, vacuum, sparse), reach=1)
    assert found.verdict == "inconclusive"


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(
    "variance, covariance, vacuum, rests_on_digits",
    [(1.6, 0.601, 1, True), (0.97, 0.601, 0.37, True), (0.653, 0.539, 0.37, False)],
)
def test_last_digits_are_those_of_the_users_units(
    variance, covariance, vacuum, rests_on_digits, sparse, tmp_path
):
    """The last pair is physical only within its rounding."""
    found = cg.inseparability(long_pair(variance, covariance, vacuum, sparse), reach=1)
    found.save(tmp_path / "proof.npz")
    for outcome in (found, cg.verify(tmp_path / "proof.npz")):
        assert outcome.fully_inseparable
        assert ("only if the last digits are exact" in str(outcome)) == rests_on_digits


def test_steps_beyond_the_published_frames_are_refused(tmp_path):
    path = altered(
        sample("shots"), tmp_path / "forged.npz", lambda _, a: a["evidence.shifts"].fill(59)
    )
    with pytest.raises(cg.CertificateError, match="leaves the data"):
        cg.verify(path, against=samples.DATA["shots"]())


def test_the_referee_is_told_that_loss_correlates_the_combinations(tmp_path):
    design = cg.Design(["p[k] - x[k-1] - x[k+1]"])
    with pytest.warns(UserWarning, match="overlap by 0.33"):
        found = cg.inseparability(cg.Variances(design, -5, db=True, bins=9, uncorrelated=True))
    found.save(tmp_path / "proof.npz")
    with pytest.warns(UserWarning, match="combinations 1 and 3 overlap by 0.33"):
        assert "overlap" in str(cg.verify(tmp_path / "proof.npz"))


def test_a_check_out_of_time_confirms_nothing():
    found = cg.verify(sample("entries"), exact=True, time_limit=0)
    assert (found.stopped, found.verdict, found.exact) == ("time limit", "inconclusive", None)


def test_copies_of_two_files_check_it_away_from_the_package(tmp_path, capsys):
    for module in (checker, long_checker):
        shutil.copy(module.__file__, tmp_path)
    barred = "import runpy, sys; sys.modules.update(conicgauss=None, scipy=None); "
    barred += "runpy.run_path('long_checker.py', run_name='__main__')"
    words = sys.executable, "-c", barred, sample("uncorrelated")
    said = subprocess.run(words, capture_output=True, text=True, check=True, cwd=tmp_path).stdout
    assert said.startswith("proved") and "blocks: 5, of 60 modes" in said and "ASSUMED" in said
    assert long_checker.main([str(DATA / "formats" / "links-3-tree.npz")]) == 1
    assert checker.main([str(sample("entries"))]) == 1
    assert "long_checker.py" in capsys.readouterr().out


def assert_confirmed_exactly(found, path):
    blocks = long_checker.prove(path)[1]
    assert all(len({*blocks[[*block]]}) == 1 for block in found.blocks)


@pytest.mark.parametrize("name", BLOCKS)
def test_any_alteration_gives_our_error_or_blocks_that_the_exact_check_confirms(name, tmp_path):
    outcomes = []
    for seed in range(ROUNDS // (3 if name == "shots" else 1)):
        random = np.random.default_rng([seed, list(BLOCKS).index(name)])

        def change(header, arrays, random=random):
            filled = {name: arrays.pop(name) for name in [*arrays] if arrays[name].size}
            with warnings.catch_warnings(action="ignore"):
                changed_array(random, filled) if random.random() < 0.7 else changed_field(
                    random, header
                )
            arrays |= filled

        path = altered(sample(name), tmp_path / "forged.npz", change)
        outcomes.append(is_refused(path, False, assert_confirmed_exactly, seed))
    assert 0 < sum(outcomes) < len(outcomes)
