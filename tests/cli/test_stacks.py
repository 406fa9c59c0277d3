"""The small states of a batch, solved as stacks, against a solve for each."""

import csv

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api import stacks
from conicgauss.checking.stacks import bounds_of
from conicgauss.cli import rows
from conicgauss.cli.main import main
from conicgauss.evidence.space import whole_space
from conicgauss.methods.newton import stacked
from tests.support import local_symplectic, on_boundary, side_by_side


def mixed_bag(modes):
    random = np.random.default_rng(0)
    states = [cg.states.random_state(modes, seed, seed % 2 == 0, seed / 25) for seed in range(20)]
    boundary, local = on_boundary(states[1], "genuine").matrix, local_symplectic(modes, random, 40)
    product = side_by_side(*(cg.states.random_state(one, 1).matrix for one in (1, modes - 1)))
    odd = [boundary, 0.9 * product, product, local @ product @ local.T, states[3].matrix.round(5)]
    odd += [local @ states[1].matrix @ local.T, -product, np.nan * product, 0 * product]
    return np.array([*(state.matrix for state in states), *odd])


def table_of(path, *flags):
    output = path.with_name(f"{len(list(path.parent.iterdir()))}.csv")
    main(["batch", str(path), "--workers", "1", "--vacuum", "0.5", "--output", str(output), *flags])
    with output.open(encoding="utf-8") as lines:
        return list(csv.DictReader(lines))


@pytest.mark.parametrize(
    ("modes", "flags", "together"),
    [
        (2, (), True),
        (4, (), True),
        (6, (), True),
        (4, ("--partitions", "fully-separable"), True),
        (4, ("--tol", "1e-4"), False),
        (4, ("--parties", "12|3|4"), True),
        (4, ("--partitions", "12|345"), False),
        (4, ("--pairs", "1-2,2-3,3-4"), False),
        (4, ("--test", "eigenvalue"), False),
    ],
)
def test_the_rows_are_those_of_single_solves(modes, flags, together, tmp_path, monkeypatch):
    np.save(path := tmp_path / "states.npy", mixed_bag(modes))
    alone, solved = [], rows._solved
    monkeypatch.setattr(rows, "_solved", lambda *given: alone.append(1) or solved(*given))
    found = table_of(path, *flags)
    assert (len(alone) < 15) == together
    monkeypatch.setattr(stacks, "is_plain", lambda _: False)
    for row, expected in zip(found, table_of(path, *flags), strict=True):
        numbers = [name for name in ("value", "lower", "upper", "measure") if expected[name]]
        for name in numbers:
            assert float(row.pop(name)) == pytest.approx(float(expected.pop(name)), 2e-7, 2e-7)
        assert row == expected


@pytest.mark.parametrize("fault", ["witness", "indefinite", "products", "weights", "nan"])
def test_false_evidence_decides_nothing(fault):
    gammas = np.array([cg.states.random_state(3, seed, loss=0.6).matrix for seed in range(8)])
    labels = cg.ScalingTest(gammas[0]).partitions.labels()
    honest = stacked.stack_evidence(gammas, whole_space(3, False).form, labels, 1e-7)
    truth = bounds_of(gammas, honest, 1e-7)
    changes = {
        "witness": {"witnesses": honest.witnesses[::-1].copy()},
        "indefinite": {"witnesses": honest.witnesses - 0.2 * np.eye(6)},
        "products": {"products": 0.9 * honest.products},
        "weights": {"weights": honest.weights - 0.5},
        "nan": {"witnesses": np.nan * honest.witnesses},
    }
    found = bounds_of(gammas, honest._replace(**changes[fault]), 1e-7)
    assert truth.is_closed.sum() > 5
    assert not (found.is_closed | found.is_entangled | found.is_separable).any()
