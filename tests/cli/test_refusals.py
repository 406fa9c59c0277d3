"""Computed, rounded and oddly written matrices. Every command that a refusal prints succeeds."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.cli.main import main
from conicgauss.gaussian.conventions import Convention
from tests.support import DATA, local_symplectic, noisy_copy, side_by_side, with_sigma

pytestmark = pytest.mark.filterwarnings("always::conicgauss.ConventionWarning")


def suggested(err):
    lines = err.splitlines()
    return [line.removeprefix("  conicgauss ") for line in lines if line.startswith("  conicgauss")]


def sample(name):
    return shutil.copy(DATA / "matrices" / name, name)


@pytest.mark.parametrize(
    ("name", "flags", "value", "note"),
    [
        ("six_digits.txt", "--vacuum 1", 0.20190, "raised"),
        ("nearly_pure.npy", "--vacuum 1", 0.367879, "raised"),
        ("nearly_pure.npy", "--hbar 2", 0.367879, "raised"),
        ("ladder_basis.npy", "--vacuum 1 --basis ladder", 0.467879, "(a, a†) basis"),
        ("unsymmetrised.npy", "--vacuum 1", 0.467879, "γ + iΩ"),
        ("unsymmetrised.npy", "", 0.467879, "γ + iΩ"),
        ("epr_xpxp.csv", "--order xpxp --vacuum 1", 0.322417, ""),
        ("si_units.npz", "--vacuum 5.273e-35", 75.2532, ""),
    ],
)
def test_the_right_value(answer, name, flags, value, note):
    found = answer(f"test {sample(name)} {flags}")
    assert found["verdict"] == "entangled" and note in " ".join(found["notes"])
    assert f"{found['value']:.{len(str(value).partition('.')[2])}f}" == str(value)


@pytest.mark.parametrize("form", ["%.4g", "%.4e", "%.3f"])
def test_other_roundings_of_a_pure_pair(answer, form):
    np.savetxt("cm.txt", np.loadtxt(DATA / "matrices" / "six_digits.txt"), form)
    found = answer("test cm.txt --vacuum 1")
    assert found["verdict"] == "entangled" and found["value"] == pytest.approx(0.2019, abs=2e-3)


def test_a_last_digit_of_asymmetry_is_averaged(run, answer):
    matrix = np.loadtxt(sample("last_digit_asymmetric.txt"))
    expected = cg.solve(cg.ScalingTest(cg.Covariance((matrix + matrix.T) / 2, None, "xpxp", 1)))
    found = answer("test last_digit_asymmetric.txt --vacuum 1 --order xpxp")
    assert found["value"] == pytest.approx(expected.value) and "averaged" in found["notes"][0]
    matrix[0, 2] += 0.02
    np.savetxt("cm.txt", matrix, "%.3f")
    assert "--sigma" in run("test cm.txt --vacuum 1 --order xpxp", status=2).err
    for flags in ("--symmetrise", "--sigma 0.01"):
        assert answer(f"test cm.txt --vacuum 1 --order xpxp {flags}")["verdict"] == "entangled"


def test_the_ladder_basis_must_be_declared(run):
    assert "--basis ladder" in run(f"test {sample('ladder_basis.npy')} --vacuum 1", status=2).err


def test_both_orders_are_named(run):
    err = run(f"test {sample('epr_xpxp.csv')}").err
    assert "--order xpxp --vacuum 1" in err and "--order xxpp --vacuum 1" in err
    assert "--order xpxp --vacuum 1" in run("test epr_xpxp.csv --vacuum 1").err
    np.save("cm.npy", Convention("xpxp", 1).state_to_user(cg.states.ghz().matrix + 0.5 * np.eye(6)))
    assert "--order xpxp --vacuum 1" in run("test cm.npy").err


@pytest.mark.parametrize("flags", ["--convention thewalrus", "--hbar 2", "--vacuum=2"])
def test_equal_symplectic_eigenvalues_suggest_that_vacuum(run, answer, flags):
    err = run(f"test {sample('vacuum_085.txt')} {flags}", status=2).err
    assert "pure in xxpp order, vacuum 0.85." in err and not suggested(err)
    assert answer("test vacuum_085.txt --vacuum 0.85")["value"] == pytest.approx(0.67032, abs=1e-6)


@pytest.mark.parametrize(("order", "vacuum"), [("xpxp", 0.61803399), ("xxpp", 3.7e-5)])
def test_other_uncommon_vacua(run, answer, order, vacuum):
    state = cg.states.random_state(3, 0, loss=0)
    np.save("cm.npy", Convention(order, vacuum).state_to_user(state.matrix))
    err = run("test cm.npy --vacuum 1", status=2).err
    (level,) = re.findall(rf"pure in {order} order, vacuum (\S+)\.", err)
    found = answer(f"test cm.npy --order {order} --vacuum {level}")
    assert found["value"] == pytest.approx(cg.solve(cg.ScalingTest(state)).value, 1e-5)


@pytest.mark.parametrize("more", ["", "--pairs 1-2,2-3", "--scan", "--measured xx,pp"])
def test_a_larger_shortfall_gets_its_command(run, more):
    np.save("my cm.npy", cg.states.ghz().matrix * (1 - 3e-4))
    (command,) = suggested(run(f"test 'my cm.npy' --vacuum 0.5 {more}", status=2).err)
    assert command.endswith("--shortfall 0.0004") and "raised" in run(command).out


def test_noise_gets_no_command_without_error_bars_and_none_that_would_stop(run):
    state = with_sigma(cg.states.random_state(3, 0, loss=0), 0.03)
    np.save("cm.npy", noisy_copy(state, np.random.default_rng(0)).matrix)
    err = run("test cm.npy --vacuum 0.5", status=2).err
    assert not suggested(err) and "error bars with --sigma" in err
    err = run("test cm.npy --vacuum 0.5 --sigma 0.001", status=2).err
    assert not suggested(err) and "within 3σ" in err
    for start in ("test cm.npy", "export cm.npy --output p.cbf"):
        (command,) = suggested(run(f"{start} --vacuum 0.5 --sigma 0.03", status=2).err)
        assert "reconstruct" in command and run(command).out


def test_a_wrong_order_is_refused_and_the_other_named(run):
    np.save("cm.npy", cg.states.random_state(4, 0).matrix)
    err = run("test cm.npy --order=xpxp --vacuum 0.5", status=2).err
    assert "physical in xxpp order, vacuum 0.5" in err and not suggested(err)


def test_the_order_is_named_despite_noise(run):
    state = with_sigma(cg.states.random_state(4, 0, loss=0), 1e-4)
    noisy = noisy_copy(state, np.random.default_rng(0)).matrix
    np.save("cm.npy", Convention("xpxp", 1).state_to_user(noisy))
    assert "physical in xpxp order" in run("test cm.npy --vacuum 1 --sigma 2e-4", status=2).err
    *_, command = suggested(run("test cm.npy --vacuum 1 --sigma 2e-4 --order xpxp", status=2).err)
    assert command.endswith("--reconstruct") and run(command).out.startswith("entangled: genuinely")


def test_no_command_contradicts_the_file(run):
    with open("cm.json", "w") as stream:
        json.dump({"cov": cg.states.ghz().matrix.tolist(), "vacuum": 1}, stream)
    assert not suggested(run("test cm.json", status=2).err)


@st.composite
def pure_states(draw):
    """A state and whether it is a product. The factors have their own local squeezing."""
    sizes = draw(st.lists(st.integers(1, 3), min_size=1, max_size=2).filter(lambda s: sum(s) > 1))
    seed, reduced = draw(st.integers(0, 10**6)), draw(st.booleans())
    factors = [cg.states.random_state(n, seed + n, reduced, 0).matrix for n in sizes]
    local = local_symplectic(sum(sizes), np.random.default_rng(seed), 6)
    whole = side_by_side(*factors)
    return whole if reduced else local @ whole @ local.T, len(sizes) > 1


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(pure_states(), st.integers(3, 8), st.sampled_from("fg"), st.sampled_from([0.25, 0.5, 1, 2]))
def test_a_rounded_pure_state_just_works(run, capsys, drawn, digits, style, vacuum):
    gamma, is_product = drawn
    np.savetxt("cm.txt", (gamma + gamma.T) * vacuum, f"%.{digits}{style}")
    line = f"test cm.txt --order xxpp --vacuum {vacuum} --json"
    status, (out, err) = main(shlex.split(line)), capsys.readouterr()
    if status:
        (command,) = suggested(err)
        out = run(command).out
    verdict, exact = json.loads(out)["verdict"], cg.Covariance(gamma, convention="paper")
    if is_product:
        assert verdict == "separable"
    # Only rounding that is as coarse as the entanglement may leave it open.
    elif 1 - cg.solve(cg.ScalingTest(exact)).value > 30 * 10.0**-digits * np.abs(gamma).max():
        assert verdict == "entangled"


def test_commands_fit_their_subcommand_and_their_words(run):
    np.save("cm.npy", cg.states.ghz().matrix * (1 - 3e-4))
    (command,) = suggested(run("test --vacuum 0.5 -- cm.npy", status=2).err)
    assert run(command).out.startswith("entangled")
    assert not suggested(run("plot significance cm.npy --vacuum 0.5 --output a.png", status=2).err)


@pytest.mark.parametrize("step", ["cli.test.solve", "readers.formats.read_npy"])
def test_memory_that_runs_out_is_named(run, monkeypatch, step):
    def exhausted(*_, **__):
        raise MemoryError("Unable to allocate 3 GiB")

    np.save("in.npy", cg.states.ghz().matrix)
    monkeypatch.setattr(f"conicgauss.{step}", exhausted)
    assert "error: the memory ran out (Unable to allocate 3 GiB)" in run("test in.npy", 2).err


@pytest.mark.parametrize(
    ("line", "status", "advice"),
    [
        ("test wide.npy --method direct", 2, "Use --method generate,"),
        ("batch wide.npy --method direct", 1, "Use --method generate,"),
        ("export wide.npy --output out.cbf", 2, "fewer partitions with --partitions"),
    ],
)
def test_the_advice_on_a_large_job_suits_the_command(run, line, status, advice):
    np.save("wide.npy", cg.states.symmetric(40).matrix)
    said = "".join(run(line, status))
    assert advice in said and "solve(" not in said


def test_a_distance_that_does_not_fit_leaves_the_answer(run, monkeypatch):
    def refused(*_):
        raise cg.TooLargeError("it needs 3 GB")

    monkeypatch.setattr("conicgauss.cli.test._distance", refused)
    said = run("test --example ghz --sigma 0.02 --json")
    assert (
        json.loads(said.out)["verdict"] == "entangled" and "distance test is left out" in said.err
    )
