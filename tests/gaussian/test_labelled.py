"""Frames, xarray objects and structured arrays, whose labels count as those of a file do."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import conicgauss as cg
from tests.readers.writing import GAMMA, SIGMA, XPXP, XXPP, strict

pytestmark = [strict, pytest.mark.filterwarnings("error::conicgauss.ConventionWarning")]
INTERLEAVED = ["x1", "p1", "x2", "p2"]
PRODUCT = np.array([[1.3, 0.75, 0, 0], [0.75, 1.3, 0, 0], [0, 0, 1.3, -0.75], [0, 0, -0.75, 1.3]])
SHOTS = np.random.default_rng(0).multivariate_normal(np.zeros(4), GAMMA, 400)


def frame(matrix=GAMMA, rows=XXPP, columns=None):
    return pd.DataFrame(matrix, XXPP, XXPP).loc[rows, columns or rows]


def array(matrix=GAMMA, rows=XXPP, **attributes):
    return xr.DataArray(frame(matrix, rows), dims=("i", "j"), attrs=attributes)


def test_a_product_state_is_not_entangled():
    labelled = pd.DataFrame(PRODUCT, INTERLEAVED, INTERLEAVED)
    assert cg.solve(cg.SignificanceTest(cg.Covariance(PRODUCT, 0.01, "xxpp", 1))).value > 30
    for given in (labelled, xr.DataArray(labelled), labelled.to_records(), labelled.stack()):
        result = cg.solve(cg.SignificanceTest(cg.Covariance(given, sigma=0.01, vacuum=1)))
        assert result.verdict != "entangled" and result.problem.state.convention.order == "xpxp"
    assert cg.solve(cg.ScalingTest(labelled / 2)).verdict == "separable"


def worded(label):
    return label[0] + {"1": "Alice", "2": "m"}[label[1]]


def matrices():
    shuffled = frame(rows=["p2", "x1", "p1", "x2"], columns=INTERLEAVED)
    interleaved = frame(rows=INTERLEAVED)
    levels = pd.MultiIndex.from_product([[1, 2], ["x", "p"]])
    plain = xr.DataArray(interleaved.to_numpy(), dims=("i", "j"))
    return {
        "shuffled": shuffled,
        "columns alone": interleaved.reset_index(drop=True),
        "labels in a column": shuffled.reset_index(),
        "two levels": pd.DataFrame(interleaved.to_numpy(), levels, levels),
        "long form": shuffled.stack().reset_index(),
        "fractions": shuffled.map(Fraction),
        "coordinates": xr.DataArray(shuffled),
        "further coordinates": plain.assign_coords(name=("i", ["I1", "Q1", "I2", "Q2"])),
        "attribute": plain.assign_attrs(order="xpxp"),
        "arrow": pa.Table.from_pandas(shuffled),
        "words": shuffled.rename(index=worded, columns=worded).loc[[*map(worded, INTERLEAVED)]],
        "dict": interleaved.to_dict("list"),
    }


@pytest.mark.parametrize("name", matrices())
def test_matrices(name):
    np.testing.assert_array_equal(cg.Covariance(matrices()[name], vacuum=0.5).matrix, GAMMA)


def test_error_bars_and_masks_follow_their_labels_or_their_matrix():
    odd, mask = ["p2", "x1", "p1", "x2"], np.abs(GAMMA) != 0.25
    for matrix, sigma, measured in [
        (frame(rows=odd), frame(SIGMA, INTERLEAVED), frame(mask)),
        (frame(rows=odd), frame(SIGMA, odd).to_numpy(), frame(mask, odd).to_numpy()),
        (GAMMA[np.ix_(XPXP, XPXP)], array(SIGMA, INTERLEAVED), frame(mask, odd)),
    ]:
        state = cg.Covariance(matrix, sigma, vacuum=0.5, measured=measured)
        np.testing.assert_array_equal(state.measured, mask)
        np.testing.assert_array_equal([state.matrix, state.sigma], [GAMMA * mask, SIGMA * mask])
    test = cg.ScalingTest(cg.Covariance(GAMMA, convention="paper"), measured=frame(mask, odd))
    np.testing.assert_array_equal(test.state.measured, mask)


def test_a_frame_of_error_bars_beside_a_file(tmp_path):
    frame(rows=INTERLEAVED).to_csv(tmp_path / "cm.csv")
    np.testing.assert_array_equal(
        cg.load(tmp_path / "cm.csv", frame(SIGMA), vacuum=0.5).sigma, SIGMA
    )


def test_repeats_along_any_axis():
    stack = xr.concat([array(share * GAMMA, INTERLEAVED) for share in (0.9, 1, 1.1)], "run")
    for given in (stack, stack.transpose("i", "j", "run"), [one.to_pandas() for one in stack]):
        np.testing.assert_allclose(cg.Covariance(given, vacuum=0.5).matrix, GAMMA)


def test_attributes_state_the_convention():
    np.testing.assert_array_equal(cg.Covariance(array(2 * GAMMA, hbar=2)).matrix, GAMMA)
    assert cg.Covariance(array(vacuum=np.float32(0.3)), vacuum=0.3).convention.vacuum == 0.3


@pytest.mark.parametrize(
    ("given", "keywords", "cause"),
    [
        (frame(rows=INTERLEAVED), {"convention": "paper"}, "xpxp order, but xxpp was declared"),
        (array(vacuum=1), {"vacuum": 0.5}, "states vacuum 1"),
        (array(units="dB"), {}, "in dB"),
        (array(units="1e-3 SNU"), {}, "factor"),
        (array(units="SNU/1000"), {}, "factor"),
        (array(long_name="inverse covariance matrix"), {}, "inverse"),
        (frame().rename(columns="{} (mSNU)".format), {}, "factor"),
        (pd.DataFrame(GAMMA, columns=["x1", "x2", "x3", "x4"]), {}, "one quadrature per mode"),
        (pd.DataFrame(np.eye(4), columns=["x1", "x1", "p1", "p2"]), {}, "x1 2 times"),
        (pd.DataFrame(np.diag([1, 2, 2, 1]), columns=XXPP)[XXPP[::-1]], {}, "label the rows too"),
        ([frame(), frame(rows=INTERLEAVED)], {}, "the same labels"),
        (pd.DataFrame(GAMMA), {"sigma": pd.DataFrame(SIGMA).iloc[::-1, ::-1]}, "sort them"),
        (xr.Dataset({"cov": array()}), {}, "pass one array"),
        (frame().stack().reset_index().assign(sigma=0.1), {}, "one of them at a time"),
    ],
)
def test_what_is_unclear_is_refused(given, keywords, cause):
    with pytest.raises(cg.InputError, match=cause):
        cg.Covariance(given, **keywords)


def test_names_that_are_not_understood_ask_for_the_order():
    names = ["amp A", "phase A", "amp B", "phase B"]
    for build, table in ((cg.Covariance, GAMMA), (cg.Shots, SHOTS)):
        with pytest.warns(cg.ConventionWarning, match="amp A.*order="):
            build(pd.DataFrame(table, columns=names), vacuum=0.5)
        assert build(pd.DataFrame(table, columns=names), order="xpxp", vacuum=0.5).modes == 2
        assert build(pd.DataFrame(table), order="xpxp", vacuum=0.5).modes == 2


def test_a_note_on_the_vacuum_asks_for_it():
    block, run, listed = pd.DataFrame(0.6 * np.eye(2)), pd.DataFrame(SHOTS[:, :2]), pd.Series([0.6])
    block.attrs = run.attrs = listed.attrs = {"note": "the vacuum has 1/4"}
    for build, given in (
        (cg.Covariance.from_blocks, (block, block)),
        (cg.Shots.from_runs, (run / 2, SHOTS[:, 2:] / 2)),
        (cg.Variances, (["x1 - x2"], listed)),
        (cg.Variances, (["x1 - x2000"], listed)),
    ):
        with pytest.warns(cg.ConventionWarning, match="note.*may state a convention"):
            build(*given)
        build(*given, vacuum=0.25)


def test_blocks_are_matched_by_their_modes():
    xx, pp = frame(rows=["x1", "x2"]), frame(rows=["p2", "p1"])
    bars = SIGMA[:2, :2], SIGMA[2:, 2:][::-1, ::-1]
    state = cg.Covariance.from_blocks(xx, pp, bars, vacuum=0.5)
    same = np.kron(np.eye(2), np.ones((2, 2)))
    np.testing.assert_array_equal([state.matrix, state.sigma], [GAMMA * same, SIGMA * same])
    with pytest.raises(cg.InputError, match="each of the modes 1, 2 once"):
        cg.Covariance.from_blocks(xx, pp.rename(index={"p2": "p3"}, columns={"p2": "p3"}))


def test_a_vacuum_for_each_mode_needs_blocks_and_runs_with_sorted_modes(tmp_path):
    xx, pp = np.array([[5, 2.8], [2.8, 8]]), np.array([[5, -2.8], [-2.8, 8]])

    def blocks(*modes):
        names = ([letter + mode for mode in modes] for letter in "xp")
        return [pd.DataFrame(one, on, on) for one, on in zip((xx, pp), names, strict=True)]

    state = cg.Covariance.from_blocks(*blocks("1", "2"), vacuum=[1, 4])
    assert cg.solve(cg.ScalingTest(state)).verdict == "separable"
    with pytest.raises(cg.InputError, match="unclear which has which"):
        cg.Covariance.from_blocks(*blocks("2", "1"), vacuum=[1, 4])
    with pytest.raises(cg.InputError, match="unclear which has which"):
        cg.Covariance.from_blocks(blocks("1", "2")[0], blocks("2", "1")[1], vacuum=[1, 4])
    (tmp_path / "xx.csv").write_text(",x1,x2\nx1,8,2.8\nx2,2.8,5\n")
    (tmp_path / "pp.csv").write_text("vacuum = 1, 4\n,p2,p1\np2,5,-2.8\np1,-2.8,8\n")
    with pytest.raises(cg.InputError, match="unclear which has which"):
        cg.load(tmp_path / "xx.csv", pp=tmp_path / "pp.csv")
    x = pd.DataFrame(SHOTS[:, :2], columns=["x2", "x1"])
    with pytest.raises(cg.InputError, match="unclear which has which"):
        cg.Shots.from_runs(x, SHOTS[:, 2:], vacuum=[1, 4])


def test_a_mask_of_odd_size_is_refused_in_any_order():
    mask = xr.DataArray(np.ones((5, 5)), attrs={"order": "xpxp"})
    with pytest.raises(cg.InputError, match="must have the matrix's shape"):
        cg.Covariance(GAMMA, measured=mask, convention="paper")


def test_witnesses():
    state, odd = cg.Covariance(GAMMA, convention="paper"), frame(GAMMA, INTERLEAVED)
    assert cg.symplectic_trace(odd) == cg.symplectic_trace(GAMMA)
    np.testing.assert_array_equal(cg.SymplecticTrace(odd).M, cg.BestState(odd).M)
    np.testing.assert_allclose(cg.evaluate(odd, state).M, cg.evaluate(GAMMA, state).M)
    rows = pd.DataFrame([[1, 0, -1, 0], [0, 1, 0, 1]], columns=INTERLEAVED)
    expected = cg.evaluate(["x1 - x2", "p1 + p2"], state, weights=[1, 2]).M
    np.testing.assert_allclose(cg.evaluate(rows, state, weights=[1, 2]).M, expected)


def shots():
    table = pd.DataFrame(SHOTS, columns=XXPP)[["p2", "x1", "p1", "x2"]]
    times = pd.date_range("2024-03-12", periods=len(table), freq="s")
    return {
        "frame": table,
        "with counters": table.assign(shot=range(len(table)), time=times),
        "transposed": table.T,
        "rows": [row for _, row in table.iterrows()],
        "structured": table.to_records(index=False),
        "arrow": pa.Table.from_pandas(table),
        "dataset": table.to_xarray(),
        "array": xr.DataArray(table, dims=("shot", "quadrature")).T,
    }


@pytest.mark.parametrize("name", shots())
def test_shots(name):
    expected = cg.estimate_covariance(SHOTS, convention="paper").matrix
    for state in (
        cg.Shots(shots()[name], vacuum=0.5).covariance,
        cg.estimate_covariance(shots()[name], vacuum=0.5),
    ):
        np.testing.assert_allclose(state.matrix, expected, atol=1e-13)


def test_further_columns_of_shots():
    table = pd.DataFrame(SHOTS, columns=XXPP)
    with pytest.warns(UserWarning, match="'operator' holds no numbers"):
        assert cg.Shots(table.assign(operator="night shift"), vacuum=0.5).modes == 2
    for odd in (table.assign(basis="x"), table.assign(gain=SHOTS[:, 0])):
        with pytest.raises(cg.InputError, match="pass only the columns of the quadratures"):
            cg.Shots(odd)


def test_runs_are_matched_by_their_modes():
    expected = cg.Shots.from_runs(SHOTS[:, :2], SHOTS[:, 2:], vacuum=0.5).covariance.matrix
    for names in (XXPP, ["alice", "bob"] * 2):
        x, p = (pd.DataFrame(SHOTS[:, at], columns=names[at]) for at in (slice(2), slice(2, 4)))
        state = cg.Shots.from_runs(x, p.iloc[:, ::-1], vacuum=0.5).covariance
        np.testing.assert_allclose(state.matrix, expected, atol=1e-13)


def test_variances_are_matched_by_their_index():
    texts, values, bars = ["x1 - x2", "p1 + 2 p2"], [0.3, 0.9], [0.01, 0.02]
    table = pd.DataFrame({"text": texts, "value": values, "bar": bars})
    weights = pd.DataFrame([[0, 1, 0, -1], [2, 0, 1, 0]], columns=["p2", "x1", "p1", "x2"])
    for arguments in [
        (table.text, table.value[::-1], table.bar),
        (texts, pd.Series(values, texts)[::-1], xr.DataArray(pd.Series(bars, texts)[::-1])),
        (weights, table.value[::-1], bars),
    ]:
        span = cg.Variances(*arguments, vacuum=0.5).span
        assert span.combinations.tolist() == [[1, -1, 0, 0], [0, 0, 1, 2]]
        assert (span.values.tolist(), span.sigma.tolist()) == (values, bars)


def test_an_index_of_combinations_is_read_by_the_grammar():
    texts, values = ["x1 - x2", "p1 + p2"], {"p₁+p₂": 4.0, "x1-x2": 1.0}
    for given in (values, pd.Series(values)):
        assert cg.Variances(texts, given, vacuum=1).variances.tolist() == [1, 4]
    with pytest.raises(cg.InputError, match="names other combinations"):
        cg.Variances(texts, {"x1 + x2": 1.0, "p1 + p2": 4.0})
    assert cg.Variances(texts, {"p2": 1.0, "p1": 4.0}, vacuum=1).variances.tolist() == [1, 4]


def test_units_and_names_of_a_list():
    texts = ["x1 - x2", "p1 + p2"]
    named = pd.Series([0.5, 0.5], name="noise (dB)")
    with pytest.warns(UserWarning, match="db=True"):  # the name may have outlived a conversion
        cg.Variances(texts, named, vacuum=1)
    with pytest.warns(UserWarning, match="'err_var' was read as standard deviations"):
        cg.Variances(texts, [1, 1], named.rename("err_var"), vacuum=1)
    levels = xr.DataArray([0.5, 0.5], attrs={"units": "dB"})
    for given in (named, levels):
        assert (cg.Variances(texts, given, db=True).variances > 1).all()
    for unit, db in [
        ("dB", False),
        ("dBm", True),
        ("-dB", True),
        ("dB below bound", True),
        ("SNU", True),
    ]:
        with pytest.raises(cg.InputError, match="unit"):
            cg.Variances(texts, levels.assign_attrs(units=unit), db=db)


def test_the_variables_of_a_dataset_bring_their_attributes():
    dataset = pd.DataFrame(SHOTS, columns=XXPP).to_xarray()
    dataset["x1"].attrs["vacuum"] = 1
    assert cg.Shots(dataset).covariance.convention.vacuum == 1


@pytest.mark.parametrize("names", [range(6), ["ch1", "ch2", "ch3", "ch4", "ch5", "ch6"], "ppssii"])
def test_runs_and_blocks_that_were_sliced(names):
    wide = np.random.default_rng(0).normal(size=(300, 6))
    table = pd.DataFrame(wide, columns=[*names])
    for build, given in ((cg.Shots.from_runs, table), (cg.Covariance.from_blocks, table.cov())):
        rows = [slice(None)] * 2 if given is table else [slice(0, 6, 2), slice(1, 6, 2)]
        halves = [given.iloc[rows[at], at::2] for at in (0, 1)]
        one, other = (build(*pair, vacuum=1) for pair in (halves, map(np.array, halves)))
        np.testing.assert_allclose(*(getattr(s, "covariance", s).matrix for s in (one, other)))


def test_blocks_with_numbered_modes():
    xx, pp = pd.DataFrame(GAMMA[:2, :2]), pd.DataFrame(GAMMA[2:, 2:]).iloc[::-1, ::-1]
    for blocks in ((xx, pp), map(xr.DataArray, (xx, pp))):
        state = cg.Covariance.from_blocks(*blocks, vacuum=0.5)
        np.testing.assert_array_equal(state.matrix.diagonal(), GAMMA.diagonal())


@pytest.mark.parametrize("names", [["x", "p"], ["p1", "x2"]])
def test_a_run_has_one_quadrature(names):
    with pytest.raises(cg.InputError, match="name both quadratures"):
        cg.Shots.from_runs(SHOTS[:, :2], pd.DataFrame(SHOTS[:, 2:], columns=names))


@pytest.mark.parametrize("odd", [9.0, 1, "yes"])
def test_heterodyne_is_true_or_false(odd):
    for build in (cg.estimate_covariance, cg.Shots):
        with pytest.raises(cg.InputError, match="heterodyne must be True or False"):
            build(SHOTS, convention="paper", heterodyne=odd)


def test_complex_shots_of_a_simulator():
    amplitudes = (SHOTS[:, :2] + 1j * SHOTS[:, 2:]) / 2
    state = cg.estimate_covariance(amplitudes, convention="strawberryfields", heterodyne=True)
    expected = cg.estimate_covariance(SHOTS, convention="strawberryfields", heterodyne=True)
    np.testing.assert_allclose(state.matrix, expected.matrix, atol=1e-13)
    for name in ("thewalrus", "piquasso"):
        with pytest.warns(cg.ConventionWarning, match="amplitudes α.*vacuum=0.25"):
            cg.estimate_covariance(amplitudes, convention=name)
