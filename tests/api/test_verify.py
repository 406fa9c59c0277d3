import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss import testing
from conicgauss.api.catalogue import PROBLEMS, TESTS
from conicgauss.evidence import archive
from tests.support import DATA, with_sigma

STATE = with_sigma(cg.states.random_state(3, 0), 0.005)
SAMPLES = DATA / "formats"


def problem_named(name):
    if name in ("closest", "most_probable"):
        return PROBLEMS[name](cg.Covariance(0.97 * STATE.matrix, STATE.sigma))
    if name == "best_state":
        return cg.BestState(STATE.matrix, "1")
    return PROBLEMS[name](STATE.matrix if name == "symplectic_trace" else STATE)


def assert_same_answer(checked, result):
    assert checked.verdict == result.verdict
    assert (checked.lower, checked.upper) == pytest.approx((result.lower, result.upper), abs=1e-7)


@pytest.mark.slow
def test_every_problem_verifies_in_a_new_process_with_no_solver(tmp_path):
    results = {name: cg.solve(problem_named(name)) for name in PROBLEMS}
    for name, result in results.items():
        result.save(tmp_path / name)
    code = (
        "import sys, json; sys.modules.update(dict.fromkeys(['clarabel', 'scs', 'mosek']));"
        "import conicgauss as cg; print(json.dumps([cg.verify(p).to_dict() for p in sys.argv[1:]]))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, *results], cwd=tmp_path)
    for found, result in zip(json.loads(output), results.values(), strict=True):
        assert found["verdict"] == result.verdict
        assert (found["lower"], found["upper"]) == pytest.approx(
            (result.lower, result.upper), abs=1e-8
        )


@pytest.mark.parametrize("name", PROBLEMS)
def test_files_of_version_1_still_verify(name):
    path = SAMPLES / f"certificate-1-{name}.npz"
    header = json.loads(str(np.load(path)["header"]))
    assert header["version"] == 1
    checked, claim, fresh = cg.verify(path), header["claim"], cg.solve(problem_named(name))
    assert (checked.lower, checked.upper) == pytest.approx(
        (claim["lower"], claim["upper"]), abs=1e-7
    )
    assert checked.verdict == claim["verdict"] == fresh.verdict
    assert checked.converged and fresh.converged and checked.p_value is None
    assert ("uncalibrated" in str(checked)) == (name in ("significance", "distance"))
    assert max(checked.lower, fresh.lower) <= min(checked.upper, fresh.upper)


def test_a_file_of_version_2_verifies_with_its_raw_data_and_its_split():
    path = SAMPLES / "certificate-2-significance.npz"
    header, arrays = archive.read_archive(path, "certificate")
    checked = cg.verify(path)
    assert header["version"] == 2 and "stages.witnesses" in arrays
    assert checked.verdict == "entangled" and checked.reproduced
    assert checked.p_value == pytest.approx(header["claim"]["p_value"], 1e-6, 0)
    assert np.array_equal(checked.problem.state.raw.matrix, arrays["input.raw"])


@pytest.mark.parametrize(
    ("name", "members", "value"),
    [
        ("variances", {"input.combinations", "input.variances"}, 0.19),
        ("masked", {"input.measured"}, 0.1),
        ("repaired", {"input.blur"}, np.exp(-1)),
    ],
)
def test_files_of_version_2_with_partial_or_rounded_data_verify(name, members, value):
    path = SAMPLES / f"certificate-2-{name}.npz"
    checked = cg.verify(path)
    assert members <= set(np.load(path))
    assert checked.verdict == "entangled" and checked.value == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize("exact", [False, True])
def test_the_sample_of_version_6_has_a_root(exact):
    header, arrays = archive.read_archive(path := SAMPLES / "certificate-6-root.npz", "certificate")
    checked = cg.verify(path, exact=exact)
    assert header["version"] == 6 and "evidence.root" in arrays and len(checked.mixture) >= 14
    assert checked.verdict == "entangled" and checked.converged
    assert checked.lower == pytest.approx(header["claim"]["lower"], abs=1e-8)


@pytest.mark.parametrize(
    "tamper",
    [
        lambda header, arrays: header["claim"].update(p_value=header["claim"]["p_value"] / 10),
        lambda header, arrays: header["claim"].update(claims=1000),
        lambda header, arrays: header["claim"].update(claims=-1),
        lambda header, arrays: header["options"].update(calibrate=False),
        lambda header, arrays: header["options"].update(calibrate="no"),
        lambda header, arrays: arrays.update({"input.raw": arrays["input.raw"] + np.eye(8) / 9}),
        lambda header, arrays: arrays.update({"input.raw": np.eye(4)}),
        lambda header, arrays: arrays.pop("input.sigma"),
        lambda header, arrays: arrays.pop("stages.ceiling"),
        lambda header, arrays: arrays.update({"stages.times": arrays["stages.times"][::-1]}),
        lambda header, arrays: arrays.update({"stages.witnesses": np.zeros((8, 8, 8))}),
        lambda header, arrays: arrays.update({"stages.witnesses": -arrays["stages.witnesses"]}),
        lambda header, arrays: arrays.update({"stages.witnesses": np.ones((8, 8, 8)) * 1e-110}),
    ],
)
def test_a_p_value_that_the_file_does_not_support_is_refused(tmp_path, tamper):
    header, arrays = archive.read_archive(SAMPLES / "certificate-2-significance.npz", "certificate")
    tamper(header, arrays)
    archive.write_archive(tmp_path / "proof.npz", "certificate", header, arrays)
    with pytest.raises(cg.CertificateError):
        cg.verify(tmp_path / "proof.npz")


@given(testing.physical_states(st.integers(3, 5), max_db=15), st.data())
def test_any_result_survives_saving(tmp_path_factory, state, data):
    name, modes = data.draw(st.sampled_from(list(TESTS))), state.modes
    family = data.draw(
        st.sampled_from(["genuine", "2-producible", "3-separable"]) | testing.families(modes)
    )
    options = [{}, {"drop": "smallest"} if name == "refined" else {"pairs": [(0, 1), (1, 2)]}]
    if family == "genuine":
        options.append({"parties": [[1], [0, 2], *([mode] for mode in range(3, modes))]})
    problem = TESTS[name](with_sigma(state, 0.01), family, **data.draw(st.sampled_from(options)))
    how = [{}, {"solver": "scs", "tol": 0.1}, {"time_limit": 0}, {"method": "generate"}]
    result, path = (
        cg.solve(problem, **data.draw(st.sampled_from(how))),
        tmp_path_factory.mktemp("c") / "c",
    )
    result.save(path)
    checked = cg.verify(path)
    assert checked.verdict == result.verdict
    assert checked.p_value == (result.p_value and pytest.approx(result.p_value, 1e-3, 0))
    assert checked.lower == pytest.approx(result.lower, rel=1e-7, abs=1e-7)
    assert checked.upper == pytest.approx(result.upper, rel=1e-7, abs=1e-7)


def test_a_gap_that_is_all_rounding_still_verifies(tmp_path):
    matrix, rows = np.eye(6) / 2, [0, 1, 3, 4]
    matrix[np.ix_(rows, rows)] = cg.states.symmetric(2).matrix
    cg.solve(cg.SignificanceTest(cg.Covariance(matrix, 1e-9))).save(tmp_path / "proof")
    assert cg.verify(tmp_path / "proof").verdict == "separable"


def tamperings():
    def scale(name, factor):
        return lambda header, arrays: arrays.update({name: arrays[name] * factor})

    def claim(part, **changes):
        return lambda header, arrays: header[part].update(changes)

    return {
        "witness": scale("evidence.witness", 1 + np.eye(6)),
        "matrix": scale("input.gamma", 2),
        "slightly other matrix": scale("input.gamma", 1 + 1e-5),
        "unphysical matrix": scale("input.gamma", 0.5),
        "factors": scale("evidence.products", (1 - 0.9 * np.eye(6))[np.triu_indices(6)]),
        "labels": scale("evidence.labels", 0),
        "shape": lambda header, arrays: arrays.update({"evidence.weights": np.ones(7)}),
        "missing array": lambda header, arrays: arrays.pop("evidence.witness"),
        "single precision": lambda header, arrays: arrays.update(
            {"evidence.witness": arrays["evidence.witness"].astype(np.float32)}
        ),
        "huge": lambda header, arrays: arrays.update({"evidence.shift": np.full((6, 6), 8e307)}),
        "not finite": scale("evidence.witness", np.nan),
        "wider family": claim("options", partitions="genuine"),
        "narrower family": claim("options", partitions="1|23"),
        "unknown option": claim("options", colour="red"),
        "verdict": claim("claim", verdict="separable"),
        "bound": claim("claim", upper=0.1, value=0.1, lower=0.1),
        "sweep": claim("claim", swept=False),
    }


@pytest.mark.parametrize("what", tamperings())
def test_tampering_fails_even_with_a_fresh_checksum(tmp_path, what):
    path = tmp_path / "proof.npz"
    cg.solve(cg.ScalingTest(STATE, "1|23;2|13")).save(path)
    header, arrays = archive.read_archive(path, "certificate")
    archive.write_archive(path, "certificate", header, arrays)
    assert cg.verify(path).verdict == "entangled"
    tamperings()[what](header, arrays)
    archive.write_archive(path, "certificate", header, arrays)
    with pytest.raises(cg.CertificateError):
        cg.verify(path)


def test_verifying_never_completes_unmeasured_entries(tmp_path, monkeypatch):
    path, measured = tmp_path / "proof.npz", np.tile([[1, 1, 0], [1, 1, 1], [0, 1, 1]], (2, 2))
    known = cg.Covariance(cg.states.ghz().matrix * measured, convention="paper")
    result = cg.solve(cg.ScalingTest(known, pairs="1-2,2-3"))
    result.save(path)
    assert not known.is_physical
    monkeypatch.setattr("conicgauss.methods.preparation.backend", pytest.fail)
    assert_same_answer(cg.verify(path), result)
    header, arrays = archive.read_archive(path, "certificate")
    archive.write_archive(path, "certificate", header, arrays | {"input.gamma": known.matrix})
    with pytest.raises(cg.CertificateError, match="is not physical"):
        cg.verify(path)


def test_error_bars_may_be_zero_on_the_entries_that_were_completed(tmp_path):
    measured = np.tile([[1, 1, 0], [1, 1, 1], [0, 1, 1]], (2, 2))
    known = cg.Covariance(cg.states.ghz().matrix * measured, 0.01 * measured, convention="paper")
    result = cg.solve(cg.SignificanceTest(known, pairs="1-2,2-3"))
    result.save(tmp_path / "proof.npz")
    assert_same_answer(cg.verify(tmp_path / "proof.npz"), result)


def test_a_wide_tolerance_cannot_forge_separability(tmp_path):
    path = tmp_path / "proof.npz"
    cg.solve(cg.ScalingTest(STATE)).save(path)
    header, arrays = archive.read_archive(path, "certificate")
    header["claim"] |= {"tol": 0.9, "verdict": "separable", "swept": False, "upper": None}
    archive.write_archive(path, "certificate", header, arrays)
    with pytest.raises(cg.CertificateError, match="verdict"):
        cg.verify(path)


def test_damaged_files_are_refused_with_the_reason(tmp_path, monkeypatch):
    path, result = tmp_path / "proof.npz", cg.solve(cg.ScalingTest(STATE))
    result.save(path)
    whole, members = path.read_bytes(), dict(np.load(path))
    for length in (0, 10, len(whole) // 2, len(whole) - 3):
        path.write_bytes(whole[:length])
        with pytest.raises(cg.CertificateError, match="truncated"):
            cg.verify(path)
    for contents, reason in (
        (members | {"input.gamma": members["input.gamma"] + 1e-15}, "altered"),
        (members | {"evidence.witness": np.array([{}])}, "damaged"),
        ({"gamma": np.eye(2)}, "no conicgauss certificate"),
    ):
        np.savez(path, **contents)
        with pytest.raises(cg.CertificateError, match=reason):
            cg.verify(path)
    archive.write_archive(path, "certificate", {}, {}, 7)
    with pytest.raises(cg.CertificateError, match=r"version 7.*newer"):
        cg.verify(path)
    with pytest.raises(cg.InputError, match="cannot read"):
        cg.verify(tmp_path / "absent.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, result = tmp_path / "proof.npz", cg.solve(cg.ScalingTest(STATE))
    path.write_text("old")

    def full_disk(stream, **_):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(cg.InputError, match="No space"):
        result.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_file_whose_gap_is_all_rounding_verifies_with_the_wider_allowance():
    path = SAMPLES / "certificate-2-ill-conditioned.npz"
    claim, checked = archive.read_archive(path, "certificate")[0]["claim"], cg.verify(path)
    assert checked.lower <= claim["lower"] < claim["upper"] <= checked.upper
    assert checked.upper - checked.lower > 4 * (claim["upper"] - claim["lower"])
