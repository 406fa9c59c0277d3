"""Labels that stand on one axis only, and masks that are matched to a matrix by theirs."""

import numpy as np
import pytest

from conicgauss import InputError, load
from tests.readers.writing import GAMMA, SIGMA, XPXP, XXPP, save_json, save_npz, strict, table

pytestmark = strict
USUAL, REVERSED, SWAPPED = [0, 1, 2, 3], [3, 2, 1, 0], [1, 0, 3, 2]
NAMED = ["xA", "xB", "pA", "pB"]
MASK = np.array([[1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
# These stay symmetric when only their columns are reversed.
EVEN_GAMMA = np.array([[2, 0, 0, 1], [0, 3, 0.5, 0], [0, 0.5, 3, 0], [1, 0, 0, 2]])
EVEN_SIGMA = 0.01 + 0.01 * np.eye(4)
EVEN_MASK = np.array([[1, 1, 0, 1], [1, 1, 1, 0], [0, 1, 1, 1], [1, 0, 1, 1]])


def headed(matrix, rows, columns, labels=XXPP):
    return ",".join(labels[i] for i in columns) + "\n" + table(matrix, ",", None, rows, columns)


def commented(matrix, rows, columns):
    return "# " + headed(matrix, rows, columns)


def with_row_labels(matrix, columns, rows):
    lines = table(matrix, ",", None, rows, columns).splitlines()
    return "".join(f"{XXPP[row]},{line}\n" for row, line in zip(rows, lines, strict=True))


one_axis = pytest.mark.parametrize("write", [headed, commented, with_row_labels])


@one_axis
@pytest.mark.parametrize("layout", [XPXP, REVERSED, SWAPPED, [2, 3, 0, 1], [3, 0, 2, 1]])
def test_labels_on_one_axis_hold_for_both(file, write, layout):
    state = load(
        file(write(GAMMA, layout, layout)),
        file(write(SIGMA, layout, layout), "errors.txt"),
        vacuum=0.5,
        measured=file(write(MASK, layout, layout), "mask.txt"),
    )
    np.testing.assert_array_equal(state.matrix, GAMMA)
    np.testing.assert_allclose(state.sigma, SIGMA)
    np.testing.assert_array_equal(state.measured, MASK)


@one_axis
@pytest.mark.parametrize("rows", [USUAL, XPXP])
def test_an_axis_that_was_moved_alone_is_refused(file, write, rows):
    gamma = file(table(labels=XXPP))
    with pytest.raises(InputError, match=r"may be in another order; label the \w+ too"):
        load(file(write(EVEN_GAMMA, rows, rows[::-1]), "a.txt"), vacuum=0.5)
    with pytest.raises(InputError, match="may be in another order"):
        load(file(write(GAMMA, rows, rows[::-1]), "a.txt"), vacuum=0.5, symmetrise=True)
    for option, values in (("sigma", EVEN_SIGMA), ("measured", EVEN_MASK)):
        moved = file(write(values, rows, rows[::-1]), "b.txt")
        with pytest.raises(InputError, match="may be in another order"):
            load(gamma, vacuum=0.5, **{option: moved})


def test_the_diagonal_or_the_matrix_can_settle_the_other_axis(file):
    gamma, sigma = (headed(one, REVERSED, REVERSED) for one in (EVEN_GAMMA, EVEN_SIGMA))
    state = load(file(gamma), file(sigma, "errors.txt"), vacuum=0.5)
    np.testing.assert_array_equal(state.matrix, EVEN_GAMMA)
    np.testing.assert_array_equal(state.sigma, EVEN_SIGMA)
    blocks = np.kron(np.eye(2), np.ones((2, 2)))
    mask = file(headed(blocks, REVERSED, REVERSED), "mask.txt")
    state = load(file(table(labels=XXPP)), vacuum=0.5, measured=mask)
    np.testing.assert_array_equal(state.measured, blocks)


@pytest.mark.parametrize("save", [save_json, save_npz])
def test_a_list_of_columns_speaks_of_one_axis_and_labels_of_both(file, path, save):
    gamma = file(table(labels=XXPP))
    save(path, {"sigma": EVEN_SIGMA, "labels": XXPP[::-1]})
    np.testing.assert_array_equal(load(gamma, path, vacuum=0.5).sigma, EVEN_SIGMA)
    save(path, {"sigma": EVEN_SIGMA[:, ::-1], "columns": XXPP[::-1]})
    with pytest.raises(InputError, match="columns of the error bars 'sigma' are labelled p2, p1"):
        load(gamma, path, vacuum=0.5)


def test_blocks_with_labels_on_one_axis(file):
    def blocks(xx, pp, xp):
        parts = {"xx": (xx, xx), "pp": (pp, pp), "xp": xp}
        return file("".join(f"{name}\n{headed(GAMMA, *at)}" for name, at in parts.items()))

    for path in ([0, 1], [3, 2], ([0, 1], [2, 3])), ([1, 0], [3, 2], ([1, 0], [3, 2])):
        np.testing.assert_array_equal(load(blocks(*path), vacuum=0.5).matrix, GAMMA)
    with pytest.raises(InputError, match="columns of 'xp' are labelled p2, p1"):
        load(blocks([0, 1], [2, 3], ([0, 1], [3, 2])), vacuum=0.5)
    sigma = file(headed(EVEN_SIGMA, [0, 1], [1, 0]), "errors.txt")
    with pytest.raises(InputError, match="label the rows too"):
        load(file(table(labels=XXPP)), sigma, vacuum=0.5, sigma_pp=0.01)


@pytest.mark.parametrize("layout", [USUAL, XPXP, REVERSED, SWAPPED])
def test_a_mask_is_matched_by_the_names_of_its_modes(file, layout):
    gamma = file(table(labels=NAMED))
    for content in (
        table(MASK, ",", NAMED, layout),
        headed(MASK, layout, layout, NAMED),
        headed(MASK, layout, layout, XXPP),
    ):
        state = load(gamma, vacuum=0.5, measured=file(content, "mask.txt"))
        np.testing.assert_array_equal(state.measured, MASK)


def test_a_mask_of_other_modes_is_refused(file):
    mask = file(table(MASK, labels=["xC", "xD", "pC", "pD"]), "mask.txt")
    with pytest.raises(InputError, match="do not name the modes a, b"):
        load(file(table(labels=NAMED)), vacuum=0.5, measured=mask)
