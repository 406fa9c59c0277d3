from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss import testing
from conicgauss.partitions.pairs import decisive_cuts, parse_pairs
from conicgauss.partitions.parsing import parse_family
from conicgauss.partitions.partition import DROPPED, canonical, parse_partition


def every_partition(modes):
    if not modes:
        yield []
        return
    for rest in every_partition(modes[1:]):
        yield [[modes[0]], *rest]
        for index, part in enumerate(rest):
            yield [*rest[:index], [modes[0], *part], *rest[index + 1 :]]


def as_set(partitions):
    return {frozenset(map(frozenset, partition)) for partition in partitions}


@pytest.mark.parametrize("modes", [2, 3, 5, 7])
def test_named_families_match_their_definitions(modes):
    everything = list(every_partition(list(range(modes))))
    for k in range(1, modes):
        small = [one for one in everything if max(map(len, one)) <= k]
        expected = {
            f"{k + 1}-separable": [one for one in everything if len(one) == k + 1],
            f"{k}-producible": [one for one in small if sum(sorted(map(len, one))[:2]) > k],
        }
        for name, members in expected.items():
            family = parse_family(name, modes, None)
            assert as_set(family) == as_set(members)
            assert family.count == len(members) == len(family.labels())
            assert family.contains(family.seeds()).all()
            assert family.contains(family.neighbours(family.seeds()[0])).all()


def test_enumeration_resumes_across_chunks():
    family = parse_family("4-separable", 9, None)
    assert len(np.unique(family.labels(), axis=0)) == family.count == 7770


def test_a_large_family_stays_lazy():
    family = parse_family("genuine", 90, None)
    assert family.count == 2**89 - 1
    assert str(next(iter(family))) == "1,3-90|2"


def test_parties_are_never_split():
    assert as_set(parse_family("genuine", 5, "12|3|45")) == as_set(
        parse_family("12|345;123|45;1245|3", 5, None)
    )
    with pytest.raises(cg.InputError, match="splits one of the parties"):
        parse_family("1|2345", 5, "12|3|45")


@pytest.mark.parametrize("text", ["1,10|2-9", "1,10|23456789", " 10 1 | 2 - 5, 6,7,8,9"])
def test_ten_modes(text):
    assert parse_partition(text, 10) == ((0, 9), tuple(range(1, 9)))


def test_python_counts_from_zero():
    for spelled in ([[0, 1], [2]], [[[0, 1], [2]]], ["12|3"], [({1, 0}, np.array([2]))]):
        assert str(parse_family(spelled, 3, None)) == "12|3"


@given(st.integers(2, 25).flatmap(testing.partitions))
def test_text_round_trip(partition):
    assert parse_partition(str(partition), sum(map(len, partition))) == partition


@pytest.mark.parametrize(
    ("partitions", "message"),
    [
        ("12|3", "missing mode 4"),
        ("12|234", "mode 2 repeated"),
        ("12|345", "mode 5 out of range"),
        ("01|23", "mode 0 out of range: text counts the modes from 1"),
        ([[1, 2], [3, 4]], "mode 4 out of range: Python sequences count the modes from 0"),
        ("12||34", "empty"),
        ("", "empty"),
        ("12/34", "cannot read"),
        ([[0, 1.5], [2, 3]], "integers"),
        ([0, 1, 2, 3], "must be text"),
        ("bisep", "unknown family"),
        ("5-separable", "from 2 to 4"),
        ("4-producible", "from 1 to 3"),
        (3, "text or a sequence"),
    ],
)
def test_each_bad_partition_gets_its_own_error(partitions, message):
    with pytest.raises(cg.InputError, match=message):
        cg.ScalingTest(cg.states.swapping(), partitions)


@given(st.sets(st.sampled_from(list(combinations(range(6), 2))), min_size=5))
def test_decisive_cuts_are_those_with_connected_sides(pairs):
    adjacent, family = parse_pairs(sorted(pairs), 6), parse_family("genuine", 6, None)

    def connected(part):
        return np.linalg.matrix_power(adjacent[np.ix_(part, part)], 6).all()

    cuts = list(decisive_cuts(family, np.tile(adjacent, (2, 2))))
    if connected(range(6)):
        assert as_set(cuts) == as_set(cut for cut in family if all(map(connected, cut)))
    else:
        assert len(cuts) == 1 and not adjacent[np.ix_(*cuts[0])].any()


def test_parts_are_renumbered_as_they_first_appear():
    labels = np.random.default_rng(0).integers(DROPPED, 9, (200, 7))
    for row, renumbered in zip(labels.tolist(), canonical(labels).tolist(), strict=True):
        order = [*dict.fromkeys(label for label in row if label != DROPPED)]
        assert renumbered == [DROPPED if label == DROPPED else order.index(label) for label in row]
    assert canonical(labels[:0]).shape == (0, 7)
