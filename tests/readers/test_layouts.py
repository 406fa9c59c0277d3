"""Blank cells, tables side by side, files cut short, and sweeps over several axes."""

import numpy as np
import pytest

from conicgauss import ConicGaussError, InputError, load
from conicgauss.readers.load import load_each
from tests.readers.writing import (
    GAMMA,
    PAPER,
    SIGMA,
    STACKING,
    XPXP,
    XXPP,
    save_json,
    save_npz,
    save_xlsx,
    strict,
    table,
)

pytestmark = strict
BLOCKS = np.kron(np.eye(2), np.ones((2, 2))) > 0
ONE_PAIR = np.fliplr(np.diag([1, 0, 0, 1])) == 0
LOWER = np.tri(4, dtype=bool)


def gapped(mask, gap="", matrix=GAMMA, **options):
    options = {"separator": ",", "spell": lambda x: gap if np.isnan(x) else f"{x:g}"} | options
    return table(np.where(mask, matrix, np.nan), **options)


def assert_masked(state, mask):
    np.testing.assert_array_equal(state.measured, mask)
    np.testing.assert_array_equal(state.matrix, GAMMA * mask)


@pytest.mark.parametrize("mask", [BLOCKS, ONE_PAIR, np.eye(4, dtype=bool)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"separator": "\t"},
        {"gap": "-", "separator": " "},
        {"gap": "NaN"},
        {"labels": XXPP, "rows": XPXP},
        {"labels": list("0123")},
        {"labels": list("1234"), "gap": "NaN", "separator": " "},
    ],
)
def test_gaps_in_text(file, mask, options):
    assert_masked(
        load(
            file(gapped(mask, **options)), vacuum=0.5, order="xpxp" if "rows" in options else "xxpp"
        ),
        mask,
    )


@pytest.mark.parametrize("mask", [BLOCKS, ONE_PAIR])
def test_gaps_elsewhere(file, path, mask):
    rows = np.where(mask, GAMMA, None).tolist()
    for save, matrix in [
        (save_xlsx, rows),
        (save_json, rows),
        (save_npz, np.where(mask, GAMMA, np.nan)),
        (save_npz, np.where(mask & LOWER, GAMMA, np.nan)),
    ]:
        save(path, {"cov": matrix})
        assert_masked(load(path, **PAPER), mask)
    assert_masked(load(file(gapped(mask & LOWER)), **PAPER), mask)
    assert_masked(load(file(gapped(LOWER) + "\n" + gapped(mask)), index=1, **PAPER), mask)
    state = load(file(f"{gapped(mask)}Errors\n{gapped(mask, matrix=SIGMA)}"), **PAPER)
    np.testing.assert_allclose(state.sigma, SIGMA * mask)


@pytest.mark.parametrize("mask", [LOWER, LOWER.T])
def test_a_triangle_is_no_mask(file, mask):
    for content in (gapped(mask), gapped(mask).replace("\n", ",\n"), gapped(mask, "-")):
        state = load(file(content), **PAPER)
        assert state.measured is None and (state.matrix == GAMMA).all()


BIG = np.kron(np.ones((2, 2)), GAMMA) + np.eye(8)
MASKS = {
    "lower": np.tri(8, dtype=bool),
    "upper": np.tri(8, dtype=bool).T,
    "xpxp": np.tile(np.eye(2), (4, 4)) > 0,
    "chain": np.abs(np.subtract.outer(range(8), range(8))) < 2,
    "whole": np.ones((8, 8), bool),
}


@pytest.mark.parametrize("name", MASKS)
@pytest.mark.parametrize("options", [{}, {"separator": "\t"}, {"gap": "-", "separator": " "}])
def test_a_file_cut_short_is_no_smaller_matrix(file, name, options):
    lines = gapped(MASKS[name], matrix=BIG, **options).splitlines(keepends=True)
    assert load(file("".join(lines)), **PAPER).modes == 4
    for count in range(1, 8):
        with pytest.raises(ConicGaussError):
            load(file("".join(lines[:count])), **PAPER)


def test_other_signs_of_a_file_cut_short(file, path):
    ragged = "1.5\n0.25,2\n0.125,0.75,2.5\n-0.5,0,-0.375,3\n"
    with pytest.raises(InputError, match="4 rows but has 6 columns"):
        load(file("a,b,c,d,e,f\n" + ragged))
    save_xlsx(path, {"cov": [[*"abcdef"], *(row[: n + 1] for n, row in enumerate(GAMMA.tolist()))]})
    with pytest.raises(InputError, match="4 rows but has 6 columns"):
        load(path)
    with pytest.warns(UserWarning, match="4 empty columns"):
        load(file(table(separator=",").replace("\n", ",,,,\n")), **PAPER)
    # A remark far to the right explains the empty columns.
    state = load(file(gapped(LOWER).replace("\n", ",,,\n") + ",,,,,,checked\n"), **PAPER)
    np.testing.assert_array_equal(state.matrix, GAMMA)


def test_quadratures_left_blank_are_pointed_out(file):
    only_x = np.outer(*[[1, 0] * 4] * 2) > 0
    with pytest.warns(UserWarning, match="empty rows and columns"):
        load(file(gapped(only_x, matrix=BIG)), **PAPER)


def test_gaps_must_be_symmetric(file, path):
    lopsided = BLOCKS | np.eye(4, k=3, dtype=bool)
    with pytest.raises(InputError, match=r"line 1.*mirror images"):
        load(file(gapped(lopsided)))
    save_npz(path, {"cov": np.where(lopsided, GAMMA, np.nan)})
    with pytest.raises(InputError, match="not finite"):
        load(path)


def beside(*tables, mark=","):
    return "".join(
        f"{mark * 2}".join(row) + "\n" for row in zip(*map(str.splitlines, tables), strict=True)
    )


@pytest.mark.parametrize("mark", ",;\t")
def test_tables_side_by_side_are_a_stack(file, mark):
    content = beside(*(table(k * GAMMA, mark) for k in (1, 2, 3, 4)), mark=mark)
    for index, state in load_each(file(f"Sweep of the gain\n{content}"), **PAPER):
        np.testing.assert_array_equal(state.matrix, (index + 1) * GAMMA)
    assert index == 3


def test_errors_beside_their_matrix(file):
    left = "Covariance,,,,\n" + table(separator=",", labels=XXPP)
    right = "Error variance,,,,\n" + table(SIGMA, ",", labels=XXPP, rows=XPXP)
    state = load(file(beside(left, right)), vacuum=0.5)
    np.testing.assert_array_equal(state.matrix, GAMMA)
    np.testing.assert_allclose(state.sigma, np.sqrt(SIGMA))


def test_an_empty_column_inside_one_matrix(file):
    content = beside(*(table(separator=",", rows=range(4), columns=c) for c in ([0, 1], [2, 3])))
    np.testing.assert_array_equal(load(file(content), **PAPER).matrix, GAMMA)


@pytest.mark.parametrize("save", STACKING)
@pytest.mark.parametrize("axes", [(3, 2), (2, 2), (4, 4), (2, 1, 3)])
@pytest.mark.parametrize("last", [False, True])
def test_sweeps_over_several_axes(path, save, axes, last):
    gains = 1 + np.arange(np.prod(axes)).reshape(axes)
    stacks = [np.multiply.outer(*((m, gains) if last else (gains, m))) for m in (GAMMA, SIGMA)]
    save(path, dict(zip(["cov", "cov_err"], stacks, strict=True)))
    states = dict(load_each(path, **PAPER))
    assert list(states) == list(np.ndindex(axes))
    for index, state in states.items():
        np.testing.assert_array_equal(state.matrix, gains[index] * GAMMA)
        np.testing.assert_allclose(state.sigma, gains[index] * SIGMA)
    np.testing.assert_array_equal(load(path, index=index, **PAPER).matrix, state.matrix)
    for wrong in (None, 0, axes):
        with pytest.raises(InputError, match=r"index=.*from 0,0"):
            load(path, index=wrong, **PAPER)


def test_raw_data_with_many_axes_are_no_rival(path):
    save_npz(path, {"cov": GAMMA, "traces": np.ones((2, 2, 3, 50))})
    np.testing.assert_array_equal(load(path, **PAPER).matrix, GAMMA)


@pytest.mark.parametrize("count", [400, 401])
def test_tall_tables_point_to_shots(file, path, count):
    shots = np.random.default_rng(0).normal(size=(count, 4))
    save_npz(path, {"data": shots, "time": np.arange(count)})
    for source in (path, file(table(shots, columns=range(4)))):
        with pytest.raises(InputError, match=r"conicgauss\.estimate_covariance"):
            load(source)


def test_options_reach_the_state(file):
    path = file(table(GAMMA + 0.25 * np.eye(4, k=1) - 0.25 * np.eye(4, k=-1)))
    state = load(path, symmetrise=True, shortfall=0.01, modes=[1], **PAPER)
    np.testing.assert_array_equal(state.matrix, GAMMA[1::2, 1::2])
    assert state.origin.shortfall == 0.01


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("before", [0, 1, 2])
def test_blank_rows_and_columns_at_the_edge_of_a_square_are_not_skipped_silently(
    file, separator, before
):
    cells = np.pad(GAMMA.astype(str), (before, 2 - before), constant_values="")
    text = "\n".join(map(separator.join, cells)) + "\n"
    with pytest.warns(UserWarning, match="empty rows and columns"):
        assert load(file(text), **PAPER).modes == 2


def test_a_margin_of_one_row_and_column_is_no_cause_for_doubt(file):
    cells = np.pad(GAMMA.astype(str), (1, 0), constant_values="")
    assert np.array_equal(load(file("\n".join(map(",".join, cells))), **PAPER).matrix, GAMMA)


@pytest.mark.parametrize("save", [save_npz, save_json])
@pytest.mark.parametrize("other", ["columns", "order"])
def test_two_lists_of_labels_have_to_agree(path, save, other):
    save(path, {"cov": GAMMA, "labels": XXPP, other: [XXPP[row] for row in XPXP]})
    with pytest.raises(InputError, match="two lists of labels disagree"):
        load(path, vacuum=0.5)
    save(path, {"cov": GAMMA, "labels": XXPP, other: [label.upper() for label in XXPP]})
    assert np.array_equal(load(path, vacuum=0.5).matrix, GAMMA)
