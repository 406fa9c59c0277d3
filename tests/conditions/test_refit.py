"""The noise split cannot be steered, and `verify` takes none of it on trust."""

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.observations.base import Observations
from tests import support
from tests.conditions import lab
from tests.links import states
from tests.support import DATA, path_graph

FORGED = DATA / "inputs" / "forged_p.npz"


def marginal(modes, significance=6):
    state = support.with_sigma(cg.states.random_state(modes, 0), 1)
    state = support.at_significance(state, "genuine", significance)
    return support.noisy_copy(state, np.random.default_rng(0))


def relabelled(matrix, random):
    """Other numbers for the modes; and other signs, unless rounding has left zeros."""
    places, signs = random.permutation(len(matrix) // 2), random.choice([-1, 1], len(matrix) // 2)
    rows, signs = np.concatenate([places, places + len(places)]), np.tile(signs, 2) ** matrix.all()
    return (matrix * np.outer(signs, signs))[np.ix_(rows, rows)]


def noisy_comb(sigma=0.009):
    return states.measured(states.comb(path_graph(24), 0.12, 0.3), sigma, np.random.default_rng(0))


def cases():
    data, of_shots = (
        marginal(5),
        np.cov(lab.samples(cg.states.random_state(4, 0).matrix, 400, np.random.default_rng(0)).T),
    )
    yield data.matrix, {"sigma": data.sigma}, "genuine"
    yield data.matrix.round(1), {"sigma": data.sigma}, "genuine"
    yield noisy_comb().matrix, {"sigma": 0.009}, lab.EACH_CUT
    yield of_shots, {"shots": 400}, "genuine"
    yield of_shots, {"shots": 400}, lab.EACH_CUT


@pytest.mark.parametrize("case", range(5))
def test_renumbering_the_modes_does_not_move_the_figure(case):
    (matrix, errors, family), random = [*cases()][case], np.random.default_rng(0)
    found = [
        lab.outcome(states.exact(relabelled(matrix, random), **errors), family) for _ in range(4)
    ]
    figures = [one.significance for one in found]
    assert min(figures) > 2 and np.ptp(figures) < 0.02


@pytest.mark.parametrize("family", ["genuine", lab.EACH_CUT])
def test_a_referees_seed_gives_its_own_figure_and_the_lower_one_counts(family, tmp_path):
    path = tmp_path / "proof.npz"
    (found := lab.outcome(marginal(5) if family == "genuine" else noisy_comb(), family)).save(path)
    own = cg.verify(path)
    assert own.reproduced and own.significance == pytest.approx(found.significance)
    assert "also choose seed=" in " ".join(str(own).split())
    others = [cg.verify(path, seed=seed) for seed in (1, 2, 3, 1)]
    figures = [one.significance for one in others]
    assert all(one.reproduced for one in others) and figures[0] == figures[3]
    assert min(figures) < found.significance - 0.05 and max(figures) <= found.significance + 1e-6


def test_stages_that_look_ahead_are_caught():
    with pytest.raises(cg.CertificateError, match=r"claims 15\.3σ, which is not reproduced"):
        cg.verify(FORGED)
    checked = cg.verify(FORGED, exact=True, seed=7)
    assert (checked.verdict, checked.reproduced, checked.exact.entangled) == (
        "inconclusive",
        False,
        False,
    )
    assert checked.p_value > 0.05


def test_so_are_links_that_do(tmp_path, monkeypatch):
    """The author hands the search the half that is to judge it."""
    data, honest = noisy_comb(0.012), Observations.seen_by
    assert not cg.inseparability(data).fully_inseparable

    def later_half(observed, times):
        rest = observed.values - observed.errors.bridge(observed.values, times) / (1 - times)
        return observed.replayed(rest, times**-0.5 / 2)

    monkeypatch.setattr(Observations, "seen_by", later_half)
    (forged := cg.inseparability(data)).save(tmp_path / "forged.npz")
    monkeypatch.setattr(Observations, "seen_by", honest)
    assert forged.fully_inseparable
    with pytest.raises(cg.CertificateError, match="not reproduced"):
        cg.verify(tmp_path / "forged.npz")


def test_a_check_that_has_no_time_to_fit_confirms_nothing():
    checked = cg.verify(FORGED, time_limit=0)
    assert (checked.verdict, checked.reproduced, checked.stopped) == (
        "inconclusive",
        None,
        "time limit",
    )


def test_a_p_value_with_no_fitted_witnesses_needs_no_refit(tmp_path):
    lab.outcome(marginal(4, 40), "genuine").save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz", seed=1).reproduced is None
    with pytest.raises(cg.InputError, match="seed= must be an integer from 0 up"):
        cg.verify(tmp_path / "proof.npz", seed=-1)
