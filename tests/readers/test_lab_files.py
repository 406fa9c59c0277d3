"""Labelled, packed and columnar files. Each sample has further spellings of its kind beside it."""

import json

import h5py
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import conicgauss as cg
from conicgauss.readers.shots import load_shots
from conicgauss.readers.variances import load_variances
from tests.readers.writing import GAMMA, INPUTS, SIGMA, XXPP, save_hdf5, save_npz, strict, table

pytestmark = strict
PAIR = np.array([[1.54, 0, 1.17, 0], [0, 1.54, 0, -1.17], [1.17, 0, 1.54, 0], [0, -1.17, 0, 1.54]])
ODD = ["p2", "x1", "p1", "x2"]
FRAME = pd.DataFrame(GAMMA, XXPP, XXPP).loc[ODD, ["x1", "p1", "x2", "p2"]]
SHOTS = np.load(INPUTS / "named_fields.npy").view(float).reshape(-1, 4)
IQ = ["I1", "Q1", "I2", "Q2"]


def scaling(state):
    return cg.solve(cg.ScalingTest(state))


def assert_gamma(path, **options):
    np.testing.assert_array_equal(cg.load(path, vacuum=0.5, **options).matrix, GAMMA)


def test_coordinates():
    result = scaling(state := cg.load(INPUTS / "coordinates.nc", vacuum=1))
    assert (state.convention.order, result.verdict) == ("xpxp", "separable")
    assert result.value == pytest.approx(1.140175, abs=1e-6)


def with_scales(path):
    with h5py.File(path, "w") as file:
        file["cov"] = FRAME.to_numpy()
        for axis, names in enumerate(FRAME.axes):
            file[f"axis {axis}"] = np.array(names, "S")
            file[f"axis {axis}"].make_scale()
            file["cov"].dims[axis].attach_scale(file[f"axis {axis}"])


def in_records(path):
    with open(path, "wb") as stream:
        np.save(stream, FRAME.to_records(index_dtypes="U2"))


@pytest.mark.parametrize(
    "save",
    [
        with_scales,
        in_records,
        FRAME.to_parquet,
        lambda path: FRAME.stack().reset_index().set_axis([*"ijv"], axis=1).to_parquet(path),
        lambda path: FRAME.stack().reset_index().to_json(path, orient="records"),
        lambda path: xr.DataArray(FRAME, name="cov").to_netcdf(path, engine="scipy"),
        lambda path: save_npz(path, {"cov": FRAME.loc[ODD, ODD], "which": ODD}),
        lambda path: save_hdf5(path, {"table": FRAME.to_records(index_dtypes="S2")}),
    ],
)
def test_labels_in_other_places(path, save):
    save(path)
    assert_gamma(path)


@pytest.mark.parametrize(
    ("name", "sigma"),
    [
        ("packed.nc", None),
        ("classic.nc", None),
        ("long_form.csv", None),
        ("around.m", 0.02),
        ("decimal_in_brackets.tex", 0.02),
        ("zero_imaginary.m", None),
    ],
)
def test_a_squeezed_pair(name, sigma):
    state = cg.load(INPUTS / name, order="xpxp", vacuum=1)
    assert scaling(state).value == pytest.approx(0.37, abs=1e-7)
    assert state.sigma is sigma or (2 * state.sigma == sigma).all()


@pytest.mark.parametrize(
    ("spelling", "sigma"),
    [
        ("ufloat({}, 0.02)", 0.02),
        ("({}+/-0.02)", 0.02),
        ("{}(0.020)e0", 0.02),
        ("{} + 0.0im", None),
        ("{} - 0.*I", None),
    ],
)
def test_further_spellings_of_an_entry(file, spelling, sigma):
    rows = "; ".join(", ".join(map(spelling.format, row)) for row in PAIR)
    state = cg.load(file(f"cov = [{rows}]"), order="xpxp", vacuum=0.5)
    np.testing.assert_array_equal(state.to_user(), PAIR)
    assert state.sigma is sigma or (state.sigma == sigma).all()


@pytest.mark.parametrize("classic", [False, True])
def test_packed_entries_and_fill_values(path, classic):
    packed = np.where(GAMMA == 0.25, -1, (GAMMA + 1) * 8).astype("i2")
    packing = {"scale_factor": 0.125, "add_offset": -1.0, "_FillValue": np.int16(-1)}
    if classic:
        xr.DataArray(packed, name="cov", attrs=packing).to_netcdf(path, engine="scipy")
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("cov", data=packed).attrs.update(packing)
    state = cg.load(path, convention="paper")
    np.testing.assert_array_equal(state.measured, GAMMA != 0.25)
    np.testing.assert_array_equal(state.matrix, GAMMA * state.measured)


def test_long_forms(file):
    pairs = [(i, j) for i in range(4) for j in range(i, 4)]
    lines = [(XXPP[i], XXPP[j], GAMMA[i, j], SIGMA[i, j]) for i, j in pairs]
    for head, form in [
        ("Run 3\nrow;column;covariance;error\n", "{0};{1};{2};{3}\n"),
        (",a,b,cov,std\n", "7,{1},{0},{2},{3}\n"),
        ("", "{0} {1} {2} ± {3}\n"),
    ]:
        state = cg.load(file(head + "".join(form.format(*line) for line in lines)), vacuum=0.5)
        np.testing.assert_array_equal([state.matrix, state.sigma], [GAMMA, SIGMA])
    text = "".join("{},{},{}\n".format(*line) for line in lines)
    assert cg.load(file(text.replace("x1,x2,0.25\n", "")), vacuum=0.5).measured.sum() == 14
    for odd, cause in [
        (text + "x1,x2,0.3\n", "given twice"),
        ("Inverse covariance matrix\n" + text.replace(",", " "), "says 'inverse"),
        ("Normally ordered covariances of run 3\n" + text.replace(",", " "), "says 'normally"),
        ("i,j,cov (dB)\n" + text, "in dB"),
    ]:
        with pytest.raises(cg.InputError, match=cause):
            cg.load(file(odd))


def test_linked_error_bars():
    first, second = (
        cg.load(INPUTS / "linked_errors.h5", key=f"run{run}/cov", convention="paper")
        for run in (1, 2)
    )
    np.testing.assert_array_equal(second.sigma, first.sigma)
    assert cg.solve(cg.SignificanceTest(second)).verdict == "inconclusive"


def test_soft_links_and_a_linked_vacuum(path):
    with h5py.File(path, "w") as file:
        file["a/bars"], file["a/level"], file["run/cov"] = 2 * SIGMA, 1.0, 2 * GAMMA
        file["run/cov_err"], file["run/vacuum"] = h5py.SoftLink("/a/bars"), file["a/level"]
        file["run/loop"], file["knot"] = h5py.SoftLink("/run"), h5py.SoftLink("/knot")
    state = cg.load(path, key="cov", order="xxpp")
    np.testing.assert_array_equal([state.matrix, state.sigma], [GAMMA, SIGMA])


def test_a_second_name_is_no_second_matrix(path):
    with h5py.File(path, "w") as file:
        file["run1/cov"], file["run1/sigma"] = GAMMA, SIGMA
        file["latest"], file["run1/std"] = h5py.SoftLink("/run1"), file["run1/sigma"]
    np.testing.assert_array_equal(cg.load(path, convention="paper").sigma, SIGMA)


@pytest.mark.parametrize("link", [h5py.SoftLink("/gone"), h5py.ExternalLink("other.h5", "/bars")])
def test_error_bars_behind_a_link_that_is_not_followed(path, link):
    save_hdf5(path.with_name("other.h5"), {"bars": SIGMA})
    with h5py.File(path, "w") as file:
        file["cov"], file["cov_err"] = GAMMA, link
    with pytest.raises(cg.InputError, match=r"'cov_err' \(a link .* may hold the error bars"):
        cg.load(path)


def test_error_bars_named_as_a_differential(path):
    state = cg.load(INPUTS / "workspace.mat", key="CM", order="xpxp", vacuum=1)
    assert state.origin.sigma_source.startswith("'dCM'")
    for name in ("d_gamma", "dMatrix"):
        save_npz(path, {"gamma": GAMMA, name: SIGMA})
        np.testing.assert_array_equal(cg.load(path, convention="paper").sigma, SIGMA)


def test_what_looks_like_error_bars_is_named_in_any_language(path):
    save_npz(path, {"Kovarianz": GAMMA, "Fehler": SIGMA, "Einheit": np.eye(4)})
    with pytest.warns(UserWarning, match=r"^'Fehler' \(4×4\) was not read.*sigma_key="):
        assert_gamma(path, key="Kovarianz", order="xxpp")


def test_names_that_are_not_utf8():
    assert cg.load(INPUTS / "latin1_attribute.h5", convention="paper").modes == 3


@pytest.mark.parametrize("block", [1024, 4096])
def test_user_blocks(path, block):
    with h5py.File(path, "w", userblock_size=block) as file:
        file[b"Me\xdfung/cov"] = GAMMA
    assert_gamma(path, order="xxpp", key="Meßung")


def test_formulas_that_gave_empty_text(path):
    state = cg.load(INPUTS / "empty_formula.xlsx", convention="paper")
    assert (state.modes, state.measured, state.matrix[0, 1]) == (3, None, 0.25)
    book = openpyxl.Workbook()
    for row in ([1, '=""'], [0, 1]):
        book.active.append(row)
    book.save(path)
    with pytest.raises(cg.InputError, match="open and save the workbook"):  # never calculated
        cg.load(path)


def assert_shots(path, expected=SHOTS, **options):
    read = load_shots(path, vacuum=1, **options)
    np.testing.assert_array_equal(read.samples, expected)
    assert read.stated.order == "xpxp"


@pytest.mark.parametrize("name", ["named_fields.npy", "shots.parquet"])
def test_shots_in_named_columns(name):
    assert_shots(INPUTS / name)


def test_those_shots_are_entangled():
    assert cg.evaluate_samples(SHOTS, "xpxp", 1, heterodyne=True).verdict == "entangled"


def test_a_variable_for_each_mode():
    read = load_shots(INPUTS / "one_variable_per_mode.nc")
    np.testing.assert_array_equal(read.samples, SHOTS.view(complex)[:, ::-1])
    assert read.notes == ("The modes are idler, signal.",)
    chosen = load_shots(INPUTS / "one_variable_per_mode.nc", vacuum=1, columns=["signal", "idler"])
    np.testing.assert_array_equal(chosen.samples, SHOTS.view(complex))


def test_numbered_channels(file, recwarn):
    assert_shots(INPUTS / "scope_numbered_channels.csv", order="xpxp")
    assert "column 1 was taken for an index or a time" in str(recwarn[0].message)
    rows = pd.DataFrame(SHOTS).to_csv(header=False)
    for header in ("Zeit,1,2,3,4\n", "TIME,CH1,CH2,CH3,CH4\n"):
        assert_shots(file(header + rows), order="xpxp")
    chosen = {"order": "xpxp", "columns": ["3", "4"]}
    assert_shots(INPUTS / "scope_numbered_channels.csv", SHOTS[:, 2:], **chosen)


def save_tdms(path, names, groups=("run",)):
    channels = [
        nptdms.ChannelObject(group, name, column.copy(), {"unit_string": "SNU"})
        for group in groups
        for name, column in zip(names, SHOTS.T, strict=True)
    ]
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment(channels)


def test_tdms(path):
    save_tdms(path, IQ)
    assert_shots(path)
    save_tdms(path, [f"Dev1/ai{number}" for number in range(4)], ("pump on", "pump off"))
    assert_shots(path, order="xpxp", key="pump on")
    with pytest.raises(cg.InputError, match="columns of the quadratures"):
        load_shots(path)


def test_shots_in_further_containers(path):
    frame = pd.DataFrame(SHOTS, columns=IQ)
    times = pd.date_range("2024-03-12", periods=len(frame), freq="s")
    for save in [
        lambda: frame.set_index(times).to_parquet(path),
        lambda: frame.to_json(path),
        lambda: frame.to_json(path, orient="records", lines=True),
        lambda: frame.to_json(path, orient="split"),
        lambda: frame.to_xarray().to_netcdf(path, engine="scipy"),
        lambda: xr.DataArray(frame.T, name="iq").to_netcdf(path, engine="scipy"),
        lambda: save_hdf5(path, {"run/table": frame.to_records()}),
    ]:
        save()
        assert_shots(path)


def test_channels_are_counted_and_not_sorted_as_text(path):
    wide = np.random.default_rng(0).normal(size=(30, 12))
    save_hdf5(path, {f"ch{number}": column for number, column in enumerate(wide.T, 1)})
    assert_shots(path, wide, order="xpxp")


def test_names_that_are_not_understood_name_the_flag(file, path):
    names = ["amp_a", "ph_a", "amp_b", "ph_b"]
    frame = pd.DataFrame(SHOTS, columns=names).assign(kelvin=SHOTS[:, 0], wer="A, B")
    save_hdf5(path, {name: frame[name].to_numpy() for name in names})
    for source in (path, file(frame.to_csv(index=False))):
        with pytest.raises(cg.InputError):
            load_shots(source)
        assert_shots(source, order="xpxp", columns=names)
    with pytest.raises(cg.InputError, match="columns= must be among I1, Q1"):
        load_shots(INPUTS / "shots.parquet", columns=["I1", "Q3"])


def test_a_column_of_text_beside_labelled_shots(file):
    frame = pd.DataFrame(SHOTS, columns=IQ)
    frame.insert(1, "note", ["", "lock lost, regained", "ok", ""] * (len(frame) // 4))
    with pytest.warns(UserWarning, match="'note' holds no numbers"):
        assert_shots(file(frame.to_csv(index=False)))
    with pytest.raises(cg.InputError, match="'basis' is neither"):
        load_shots(file(frame.rename(columns={"note": "basis"}).to_csv(index=False)))


@pytest.mark.parametrize("name", ["repeated_header.csv", "columns.json", "shots_segments.lvm"])
def test_three_hundred_shots(name):
    assert load_shots(INPUTS / name).samples.shape == (300, 6)


def test_a_header_may_repeat_but_not_change(file):
    frame = pd.DataFrame(SHOTS[:500], columns=IQ)
    part = "Run of 12 March\n" + frame.to_csv(index=False, sep="\t")
    assert_shots(file(part + "\n" + part), np.tile(frame, (2, 1)))
    with pytest.raises(cg.InputError, match="between rows"):
        load_shots(file(part + frame[IQ[::-1]].to_csv(index=False, sep="\t")))


@pytest.mark.parametrize("names", [("x", "p"), ("q_run", "p_run"), ("a/X data", "a/Y data")])
def test_runs_of_x_and_of_p_are_never_read_alone(path, names):
    x, p = SHOTS[:, ::2], SHOTS[:700, 1::2]
    save_hdf5(path, dict(zip(names, (x, p), strict=True)))
    with pytest.warns(UserWarning, match="were read together"):
        for read in [load_shots(path, key, vacuum=1) for key in (None, *names)]:
            assert np.array_equal(read.samples, x) and np.array_equal(read.momenta, p)
    save_hdf5(path, {names[0]: x})
    with pytest.warns(UserWarning, match="named for one quadrature"):
        load_shots(path, vacuum=1)


def test_runs_by_name_and_in_two_files(file, path):
    save_npz(path, {"phase": SHOTS[:, 1::2], "amplitude": SHOTS[:, ::2]})
    frame = pd.DataFrame(SHOTS, columns=["x1", "p1", "x2", "p2"])
    x, p = (file(frame[names].to_csv(), names[0]) for names in (["x1", "x2"], ["p2", "p1"]))
    for read in (load_shots(path, columns=["amplitude", "phase"]), load_shots(x, pp=p)):
        np.testing.assert_array_equal([read.samples, read.momenta], [SHOTS[:, ::2], SHOTS[:, 1::2]])


@pytest.mark.slow
@pytest.mark.parametrize(("mark", "point"), [(",", "."), (";", ",")])
def test_a_million_shots_and_a_header(file, mark, point):
    wide = np.tile(SHOTS, 3)[:, :10]
    rows = pd.DataFrame(wide).to_csv(index=False, header=False, sep=mark, decimal=point)
    header = mark.join(f"{letter}{mode}" for mode in range(1, 6) for letter in "xp")
    samples = load_shots(file(f"{header}\n" + rows * 1000)).samples
    assert samples.shape == (10**6, 10) and np.array_equal(samples[-1000:], wide)


def test_a_fault_far_down_is_found(file):
    rows = pd.DataFrame(SHOTS).to_csv(index=False, header=False, sep=";") * 3
    for line, cause in [("1;nan;1;1", "line 3001: 'nan'"), ("1,234;1;1;1", "thousands")]:
        with pytest.raises(cg.InputError, match=cause):
            load_shots(file(f"{rows}{line}\n{rows}"))


@pytest.mark.parametrize(("separator", "labelled"), [(",", False), (" ", False), ("\t", True)])
def test_long_rows_are_read_as_short_ones_are(file, separator, labelled):
    matrix = cg.states.random_state(40, 0).matrix
    labels = [f"{letter}{mode}" for letter in "xp" for mode in range(1, 41)] if labelled else None
    text = table(matrix, separator, labels, spell="{:.17e}".format)
    np.testing.assert_array_equal(cg.load(file(text), convention="paper").matrix, matrix)
    with pytest.raises(cg.InputError, match="'1_0' is not a finite number"):
        cg.load(file(text.replace(f"{matrix[0, 5]:.17e}", "1_0")))


@pytest.mark.parametrize("row", ["{}", "x1,{}", "0,{}"])
def test_too_many_modes_are_refused_at_the_first_row(file, row):
    with pytest.raises(cg.TooLargeError, match=r"line 1 is 2,00\d entries wide"):
        cg.load(file(row.format(",".join(["0.5"] * 2002)) + "\nand no further row is looked at"))


def variances(path, vacuum, **options):
    read = load_variances(path, vacuum=vacuum, **options)
    return cg.Variances(read.combinations, read.variances, vacuum=vacuum, db=read.db)


@pytest.mark.parametrize(
    ("name", "vacuum", "value"),
    [
        ("nullifiers_db.csv", 1, 1.55585),
        ("roots_and_brackets.csv", 1, 0.8),
        ("subscripts.csv", 0.5, 0.281425),
        ("extra_column.csv", 0.5, 0.281425),
        ("modes_from_zero.csv", 0.5, 0.281425),
    ],
)
def test_tables_of_nullifiers(name, vacuum, value):
    result = cg.solve(cg.VarianceTest(variances(INPUTS / name, vacuum)))
    assert result.value == pytest.approx(value, abs=5e-6)


def test_the_cluster_of_su_et_al():
    """X. Su et al., Nat. Commun. 4, 2828 (2013)."""
    data = variances(INPUTS / "su2013_db.csv", 0.25)
    assert cg.solve(cg.VarianceTest(data)).value == pytest.approx(1.605, abs=5e-4)
    cuts = [
        cg.solve(cg.VarianceTest(data, partitions=[cut]))
        for cut in cg.VarianceTest(data).partitions
    ]
    assert len(cuts) == 31 and {cut.verdict for cut in cuts} == {"entangled"}
    assert max(cut.value for cut in cuts) == pytest.approx(0.631, abs=5e-4)


@pytest.mark.parametrize(
    "text",
    [
        "x1 - (x2 + x3) / sqrt(2)   0.8\np1 + (p2 + p3) / sqrt(2)   0.8",
        "Var[xA - (xB + xC)/√2] = 0.8\nVar[pA + (pB + pC)/√2] = 0.8",
        "Run x1 at 2.5 MHz\nDark noise,5 pW\nnullifier,variance\n"
        "xA - √0.5 xB - √0.5 xC,0.8\npA + √0.5 (pB + pC),0.8",
        "xA - 0.70710678 xB - 0.70710678 xC  0.8\npA + 0.70710678 pB + 0.70710678 pC  0.8",
        "XA − (XB + XC)/√2;0,8\nYA + (YB + YC)/√2;0,8",
        "Xa - (Xb + Xc)/√2, 0.8\nYa + (Yb + Yc)/√2, 0.8",
        "Node,Nullifier,Variance\n0,I1-(I2+I3)/√2,0.8\n1,Q1+(Q2+Q3)/√2,0.8",
        "n1 = x_a - √0.5 (x_b + x_c), 0.8\nn2 = p_a + √0.5 (p_b + p_c), 0.8",
        r"""\begin{tabular}{lc}
        Nullifier & Variance \\ \hline
        $\hat{x}_{1} - \frac{1}{\sqrt{2}}(\hat{x}_{2} + \hat{x}_{3})$ & $0.8$ \\
        $\hat{p}_{1} + \frac{1}{\sqrt{2}}(\hat{p}_{2} + \hat{p}_{3})$ & $0.8$ \\
        \end{tabular}""",
        json.dumps(
            [
                {"nullifier": "x₁ − (x₂ + x₃)/√2", "variance": 0.8},
                {"nullifier": "p₁ + (p₂ + p₃)/√2", "variance": 0.8},
            ]
        ),
    ],
)
def test_further_tables_of_nullifiers(file, text):
    assert cg.solve(cg.VarianceTest(variances(file(text), 1))).value == pytest.approx(0.8)


def test_columns_of_a_list_that_are_not_understood_name_the_flag(file, path):
    names = ["Operator", "Varianz (dB)", "Fehler (dB)"]
    frame = pd.DataFrame([["x1 - x2", -3, 0.1], ["p1 + p2", -4, 0.2]], columns=names)
    frame.assign(Leistung=[7, 9]).to_parquet(path)
    for source in (path, file(frame.assign(Leistung=[7, 9]).to_csv(index=False))):
        with pytest.raises(cg.InputError, match="columns="):
            load_variances(source)
        read = load_variances(source, columns=names, sigma_kind="std")
        assert (read.db, read.variances.tolist(), read.sigma.tolist()) == (
            True,
            [-3, -4],
            [0.1, 0.2],
        )


@pytest.mark.parametrize(
    ("header", "cells", "chosen", "outcome"),
    [
        ("dB", "0.3", 1, {"db": True}),
        ("variance,err_var", "1.9,0.0025", 2, {"sigma_kind": "variance"}),
        ("wert,rel_err", "1.9,0.03", 2, {"sigma_kind": "relative"}),
        ("wert,sigma,power", "1.9,0.3,7", 1, {"sigma": pytest.approx([0.3, 0.3])}),
        ("normalised variance", "1.0", 1, "as it is written"),
        ("variance/SNL", "1.0", 1, "as it is written"),
        ("wert,unit", "0.3,dB", 1, "'unit' is not understood"),
        ("variance,Einheit", "0.3,dB rel. SNL", 0, "'Einheit' is not understood"),
        ("variance,reference", "1.0,normalised to shot noise", 0, "not understood"),
        ("variance,Bereich", '1.9,"[1.5, 2.3]"', 0, "not understood"),
    ],
)
def test_no_column_loses_what_it_says_of_the_numbers(file, header, cells, chosen, outcome):
    path = file(f"nullifier,{header}\nx1 - x2,{cells}\np1 + p2,{cells}\n")
    columns = ["nullifier", *header.split(",")[:chosen]] if chosen else []
    if isinstance(outcome, str):
        with pytest.raises(cg.InputError, match=outcome):
            load_variances(path, columns=columns)
    else:
        assert {
            name: getattr(load_variances(path, columns=columns), name) for name in outcome
        } == outcome


def test_a_column_of_other_text_is_named(file):
    with pytest.warns(UserWarning, match="'Lab' holds no numbers"):
        read = load_variances(file("Lab,nullifier,variance\nleft,x1-x2,0.5\nright,p1+p2,0.5"))
    assert read.variances.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("numbers", [("(1)", "(2)"), ("(14)", "(15)"), ("1.", "2."), ("0", "1")])
def test_the_numbers_of_rows_are_no_factors(file, numbers):
    with pytest.raises(cg.InputError, match="count rows or be factors"):
        load_variances(file("{} p1 - x2 2.0\n{} p2 - x1 2.0".format(*numbers)))


@pytest.mark.parametrize("classic", [False, True])
def test_entries_that_netcdf_never_wrote(path, classic):
    filled = np.where(GAMMA == 0.25, 9.969209968386869e36, GAMMA)
    if classic:
        xr.DataArray(filled, name="cov").to_netcdf(path, engine="scipy")
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("cov", data=filled).attrs["_Netcdf4Coordinates"] = [0, 1]
    np.testing.assert_array_equal(cg.load(path, convention="paper").measured, GAMMA != 0.25)
