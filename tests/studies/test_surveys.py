"""Scans and depth."""

import re
from itertools import count

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.reports import scan_table
from conicgauss.studies import surveys
from tests.support import with_sigma


def test_scan_tells_full_inseparability_from_genuine_entanglement():
    mixed, pure = cg.scan(cg.states.squeezed_pair_mixture(0.5)), cg.scan(cg.states.ghz())
    assert mixed.fully_inseparable and not mixed.genuine and "fully inseparable, but" in str(mixed)
    assert pure.fully_inseparable and pure.genuine
    verdicts = {
        str(one): r.verdict for one, r in cg.scan(cg.states.bound_entangled()).results.items()
    }
    assert (verdicts["12|34"], verdicts["13|24"]) == ("entangled", "separable")


def test_an_interrupted_scan_keeps_its_finished_rows(monkeypatch):
    honest, calls = surveys.solve, count()

    def interrupted_in_the_third(*arguments, **options):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return honest(*arguments, **options)

    monkeypatch.setattr(surveys, "solve", interrupted_in_the_third)
    found = cg.scan(cg.states.swapping())
    assert found.stopped == "interrupted" and len(found.results) == 2
    assert not found.fully_inseparable and not found.genuine


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 1), (3, 2, 1), (4, 1), (5,)])
def test_depth_of_a_product_is_its_largest_factor(sizes):
    modes = sum(sizes)
    matrix = np.zeros((2 * modes, 2 * modes))
    for size, end in zip(sizes, np.cumsum(sizes), strict=True):
        rows = quadratures(range(end - size, end), modes)
        matrix[np.ix_(rows, rows)] = cg.states.symmetric(size).matrix
    assert cg.entanglement_depth(matrix).depth == max(sizes)


def test_a_scan_on_threads_is_the_same_as_one_in_turn(monkeypatch):
    state = cg.Covariance(cg.states.random_state(7, 0).matrix, 0.01, convention="paper")
    monkeypatch.setattr("conicgauss.runtime.threads.cores", lambda: 3)
    threaded, in_turn = cg.scan(state), cg.scan(state, progress=lambda _: None)
    assert list(threaded.results) == list(in_turn.results)
    assert threaded.to_dict()["scan"] == in_turn.to_dict()["scan"]


def rows(found):
    """The name and the rest of each row of the printed table."""
    return re.findall(r"^  (\S+\|\S+) +(\w+ .*\[.*)$", str(found).split("Details")[0], re.M)


@pytest.mark.parametrize(
    ("family", "parties", "names"),
    [
        ("genuine", None, "1|234 2|134 3|124 4|123 12|34 13|24 14|23"),
        ("genuine", "12|3|4", "12|34 3|124 4|123"),
        ("3-separable", None, "1|2|34 1|3|24 1|4|23 2|3|14 2|4|13 3|4|12"),
        ("123|4;34|12;1|234", None, "123|4 34|12 1|234"),
    ],
)
def test_a_scan_lists_its_partitions_in_reading_order(family, parties, names):
    found = cg.scan(cg.states.random_state(4, 1), family, parties=parties)
    assert [name for name, _ in rows(found)] == names.split()
    keys = list(found.to_dict()["scan"])
    assert keys == list(map(str, found.results))
    assert [set(key.split("|")) for key in keys] == [set(one.split("|")) for one in names.split()]
    assert set(found.results) == set(found.joint.problem.partitions)


@pytest.mark.parametrize(
    ("test", "strength"),
    [
        (cg.ScalingTest, lambda result: -result.value),
        (cg.EigenvalueTest, lambda result: -result.value),
        (cg.SignificanceTest, lambda result: -result.p_value),
    ],
)
def test_the_table_marks_the_weakest_and_rounds_bounds_outward(test, strength):
    found = cg.scan(with_sigma(cg.states.random_state(4, 1), 0.04), test=test)
    results = list(found.results.values())
    for (_, text), result in zip(rows(found), results, strict=True):
        assert text.endswith("weakest") == (result is min(results, key=strength))
        lower, upper = map(float, re.search(r"\[(.*), (.*)\]", text).groups())
        assert lower <= result.lower <= result.upper <= upper < lower + 1e-3 * abs(lower)


def test_of_equal_partitions_the_first_is_the_weakest():
    assert rows(cg.scan(cg.states.ghz()))[0][1].endswith("weakest")


def test_a_long_table_is_in_blocks_and_ends_with_the_weakest(monkeypatch):
    monkeypatch.setattr(scan_table, "PAGE", 6)
    found = cg.scan(cg.states.bound_entangled())
    titles = re.findall(r"^  (.*): (\d) of (\d) entangled", str(found), re.M)
    verdicts = [result.verdict == "entangled" for result in found.results.values()]
    blocks = {"Parts of 1 + 3": verdicts[:4], "Parts of 2 + 2": verdicts[4:], "In all": verdicts}
    assert titles == [(name, str(sum(one)), str(len(one))) for name, one in blocks.items()]
    assert len(rows(found)) == 7 + 5 and rows(found)[7][1].endswith("weakest")


def test_long_names_leave_the_table_narrow():
    cuts = [[range(0, 60, 2), range(1, 60, 2)], "1|2-60"]
    table = str(cg.scan(np.eye(120), cuts, time_limit=0)).split("Details")[0]
    assert max(map(len, table.splitlines())) <= 100
    assert ",".join(map(str, range(2, 61, 2))) in re.sub(r"\s", "", table)
