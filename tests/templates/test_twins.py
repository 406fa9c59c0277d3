"""The array arithmetic of long data, against slow and obvious twins."""

import numpy as np
import pytest
import scipy.sparse

import conicgauss as cg
from conicgauss.checking.long_noise import Standard
from conicgauss.checking.translations import Translated
from conicgauss.evidence.links import LeafWitness
from conicgauss.exact import checker, long_checker
from conicgauss.observations.kinds import long_data
from conicgauss.observations.series import patterns

MODES, REACH, FRAMES = 150, 4, 2400


@pytest.fixture(params=["runs", "xxpp", "xpxp", "complex"])
def recorded(request, monkeypatch):
    """A series; and its later frames, with the codes of the rows for columns."""
    monkeypatch.setattr("conicgauss.observations.series.bands._MODES_AT_ONCE", 70)
    white = np.random.default_rng(0).normal(size=(FRAMES, 2 * MODES + 3))
    samples = 1e3 + white[:, 3:] + white[:, :-3] + white[:, 1:-2]
    x, p, how = samples[:, ::2], samples[:, 1::2], {"vacuum": 1, "reach": REACH}
    shots = {
        "runs": lambda: cg.Shots.from_runs(x, p, **how),
        "xxpp": lambda: cg.Shots(np.hstack([x, p]), order="xxpp", **how),
        "xpxp": lambda: cg.Shots(samples, order="xpxp", **how),
        "complex": lambda: cg.Shots(x + 1j * p, order="xpxp", **how),
    }[request.param]()
    return long_data(shots, None, id), samples[FRAMES // 2 :] / 2**0.5, request.param == "runs"


def test_the_band_is_that_of_the_covariance_matrix(recorded):
    series, frames, are_apart = recorded
    moments, rows = series.stretch(np.array([0]), MODES).moments()
    wanted = abs(np.subtract.outer(rows // 2, rows // 2)) <= REACH
    wanted &= np.equal.outer(rows % 2, rows % 2) | (not are_apart)
    assert (moments.known == wanted).all()
    assert np.allclose(moments.values, np.cov(frames.T)[np.ix_(rows, rows)] * wanted, atol=0.01)


def test_translations_are_the_witness_at_each_shift(recorded):
    series, frames, are_apart = recorded
    pairs = np.random.default_rng(1).normal(size=(2, 2, 8)) * (np.arange(8) % 2 == [[[0]], [[1]]])
    witness = LeafWitness(np.arange(2, 10), pairs, None, None)
    leaf = Translated(series, Standard.of(series, 3, 1), witness, 5)
    shifts = np.array([145, 0, 69, 70, 64, 3])
    measured, scatter = leaf.measured(np.append(shifts, [146, -1])), leaf.scatter(shifts)
    assert np.isnan(measured.value[-2:]).all()
    for at, shift in enumerate(shifts):
        sums = frames[:, witness.rows + 2 * shift] @ pairs.reshape(4, 8).T
        squares = ((sums - sums.mean(axis=0)) ** 2).reshape(-1, 2, 2).sum(axis=2)
        blocks = np.arange(len(sums)) * (count := series.frames.blocks) // len(sums)
        means = np.array([squares[blocks == one].mean(axis=0) for one in range(count)])
        spread = means.var(axis=0, ddof=1).sum() if are_apart else means.sum(axis=1).var(ddof=1)
        assert measured.value[at] == pytest.approx(np.cov(sums.T).trace(), rel=0.01)
        assert scatter[at] == pytest.approx(np.sqrt(spread / count))
        assert measured.deviation[at] == pytest.approx(scatter[at], rel=0.25)


def test_error_bars_add_in_quadrature():
    random = np.random.default_rng(0)
    values, sigma = random.uniform(1, 2, (2, 40, 2))
    series = cg.Variances(cg.Design("dual-rail"), values, sigma / 10, vacuum=0.5).series()
    weights = np.diag([2.0, 3, 5, 7])
    witness = LeafWitness(np.array([0, 1, 4, 5]), *np.zeros((2, 2, 1, 4)), weights)
    measured = Translated(series, Standard.of(series, 3, 1), witness, 6).measured(2 * np.arange(39))
    for k in range(39):
        assert measured.value[k] == pytest.approx(weights.diagonal() @ values[k : k + 2].ravel())
        terms = weights.diagonal() * sigma[k : k + 2].ravel() / 10
        assert measured.deviation[k] == pytest.approx(np.linalg.norm(terms))


@pytest.mark.parametrize("collides", [False, True])
def test_rows_are_of_one_kind_only_if_they_are_translations(collides, monkeypatch):
    if collides:
        monkeypatch.setattr(patterns, "_ODD", np.uint64(0))
    random = np.random.default_rng(0)
    shapes, rows = random.choice([-1.0, 0, 1, 1 + 2**-50], (9, 2, 3)), np.zeros((200, 2, 40))
    for row in rows:
        row[:, (start := random.integers(38)) : start + 3] = shapes[random.integers(9)]
    listed = patterns.placed(scipy.sparse.csr_array(rows.reshape(200, -1)))
    assert collides or len(listed.shapes) <= 9
    for row, kind, start in zip(rows, listed.kinds, listed.starts, strict=True):
        row[:, start : start + listed.shapes[kind].shape[1]] -= listed.shapes[kind]
    assert not rows.any()


def slowly_joined(modes, templates, order, shifts):
    blocks = np.arange(modes)
    for template, shift in zip((templates[at] for at in order), shifts, strict=True):
        own = blocks[shift : shift + len(template.blocks)]
        one, other = own[[*template.link]]
        if one == other or (own != own[template.blocks]).any():
            return None
        blocks[blocks == other] = one
    return blocks


def test_steps_join_only_what_earlier_steps_allow():
    premises = ([0, 1, 2], (0, 1)), ([0, 0, 2], (1, 2)), ([0, 1, 0], (2, 1)), ([0, 1, 2], (0, 2))
    templates = [long_checker.Template(np.array(own), link, [0], []) for own, link in premises]
    random, accepted = np.random.default_rng(0), 0
    for _ in range(2000):
        steps = templates, random.integers(4, size=4), random.integers(4, size=4)
        if (slow := slowly_joined(6, *steps)) is None:
            with pytest.raises(checker.Refusal):
                long_checker.joined(np.arange(6), *steps)
        else:
            fast, accepted = long_checker.joined(np.arange(6), *steps), accepted + 1
            assert (np.equal.outer(fast, fast) == np.equal.outer(slow, slow)).all()
    assert accepted > 50
