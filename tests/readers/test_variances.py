"""Lists of the variances of combinations."""

import json

import h5py
import numpy as np
import pytest

from conicgauss import InputError, TooLargeError
from conicgauss.readers.variances import load_variances
from tests.readers.writing import STACKING, save_json, save_xlsx, strict

pytestmark = strict
TEXTS = ["p1 - x2", "-0.5 x1 + p2"]
WEIGHTS = np.array([[0, -1, 1, 0], [-0.5, 0, 0, 1]])
VARIANCES, SIGMA = np.array([0.086, 0.096]), np.array([0.002, 0.003])


def rows(form):
    listed = zip(TEXTS, VARIANCES, SIGMA, strict=True)
    return "".join(form.format(*row, n=n) + "\n" for n, row in enumerate(listed, 1))


def assert_list(measured, combinations=TEXTS, sigma=SIGMA):
    np.testing.assert_array_equal(measured.combinations, combinations)
    np.testing.assert_array_equal(measured.variances, VARIANCES)
    np.testing.assert_array_equal(measured.sigma, sigma)


@pytest.mark.parametrize(
    "content",
    [
        rows("{}, {}, {}"),
        rows("{}\t{}\t{}"),
        rows("{}   {}   {}"),
        rows('"{}","{}","{}",'),
        rows("{};{};{}").replace(".", ","),
        rows("Var({}) = {} ± {}"),
        rows("Δ²({}) = {} +/- {}  # checked"),
        rows("{}: {} ± {}").replace(".", ","),
        rows("{n},{},{},{}"),
        "Nullifiers of 12 March 2024\ncombination,variance,sigma\n" + rows("{},{},{}"),
        "# nullifier variance error\n" + rows("{} {} {}"),
        "No.;std;Variance;Operator;Comment\n" + rows("{n};{2};{1};{0};fine"),
        "combination,variance,variance error\n" + rows("{},{},{}"),
    ],
)
def test_rows(file, content):
    measured = load_variances(file(content))
    assert_list(measured)
    assert measured.sigma_kind in (None, "std") and "cm.txt" in measured.sigma_source


def test_without_error_bars(file):
    for form in ("{}, {}", "{} {}", "{},{},"):
        measured = load_variances(file("vacuum = 1\n" + rows(form)))
        assert_list(measured, sigma=None)
        assert (measured.vacuum, measured.sigma_source) == (1, None)
    assert_list(load_variances(file(rows("{}, {}") + "sigma = 0.01\n")), sigma=[0.01, 0.01])


@pytest.mark.parametrize(
    ("content", "order", "columns"),
    [
        (
            "x1,x2,p1,p2,variance,sigma\n,-1,1,,0.086,0.002\n-0.5,,,1,0.096,0.003",
            "xxpp",
            [0, 1, 2, 3],
        ),
        (
            "# I1 Q1 I2 Q2 var err\n0 1 -1 0 0.086 0.002\n-0.5 0 0 1 0.096 0.003",
            "xpxp",
            [0, 2, 1, 3],
        ),
        ("variance;p2;p1;x2;x1\n0.086(2);0;1;-1;0\n0.096(3);1;0;0;-0.5", "xxpp", [0, 1, 2, 3]),
    ],
)
def test_tables_of_weights(file, content, order, columns):
    measured = load_variances(file(content))
    assert_list(measured, WEIGHTS[:, columns])
    assert measured.order == order


@pytest.mark.parametrize("save", STACKING)
@pytest.mark.parametrize("combinations", [TEXTS, WEIGHTS])
def test_containers(path, save, combinations):
    others = {"name": "nullifiers of a 2-mode cluster", "value": 0.18, "convention": "thewalrus"}
    save(path, {"combinations": combinations, "variances": VARIANCES, "sigma": SIGMA, **others})
    measured = load_variances(path)
    assert_list(measured, combinations)
    assert (measured.order, measured.vacuum) == ("xxpp", 1)


def test_an_empty_column_of_errors_is_pointed_out(file):
    with pytest.warns(UserWarning, match="not read as error bars"):
        assert_list(load_variances(file("operator,var,err\n" + rows("{},{},"))), sigma=None)


def test_many_rows_of_weights_are_no_stack(path):
    save_json(path, {"combinations": np.tile(WEIGHTS, (4, 1)), "variances": np.tile(VARIANCES, 4)})
    np.testing.assert_array_equal(load_variances(path).combinations, np.tile(WEIGHTS, (4, 1)))


def test_a_sheet(path):
    listed = [[None, *row] for row in zip(TEXTS, VARIANCES, SIGMA, strict=True)]
    save_xlsx(path, {"Monday": [["Cluster"], [None, "Nullifier", "Variance", "σ"], *listed]})
    assert_list(load_variances(path))


@pytest.mark.parametrize(
    ("title", "kind"),
    [("rel. error", "relative"), ("error (%)", "percent"), ("error variance", "variance")],
)
def test_kinds(file, title, kind):
    path = file(f"combination,variance,{title}\n" + rows("{},{},{}"))
    assert load_variances(path).sigma_kind == kind
    with pytest.raises(InputError, match="is 'std'"):
        load_variances(path, sigma_kind="std")


def test_percent_signs_and_units(file):
    measured = load_variances(file("combination,variance (1e-3)\nx1-x2,86\nsigma = 5%\n"))
    assert (measured.variances, measured.sigma, measured.sigma_kind) == (0.086, 0.05, "relative")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("combination,variance (dBm)\n" + rows("{},{}"), "in dB"),
        ("combination,variance (dB),sigma\n" + rows("{},{},{}"), "do not say so"),
        ("combination,variance (dB),sigma (linear)\n" + rows("{},{},{}"), "do not say so"),
        ("combination,variance (dB rel. to the bound)\n" + rows("{},{}"), "db=True"),
        ("combination,variance (-dB)\n" + rows("{},-{}"), "plain dB"),
        ("combination,variance [−dB]\n" + rows("{},-{}"), "plain dB"),
        ("combination,variance in -dB\n" + rows("{},-{}"), "plain dB"),
        ("x1-x2, -3 dB\np1+p2, 0.4\n", "not a finite number"),
        ("combination,squeezing\n" + rows("{},{}"), "'squeezing' is not understood"),
        ("combination,variance,shot noise\n" + rows("{},{},{}"), "'shot noise' is not understood"),
        ("combination,variance,error (dB)\n" + rows("{},{},{}"), "in dB"),
        ("combination,variance,2 sigma\n" + rows("{},{},{}"), "sigma_kind="),
        ("combination,std\n" + rows("{},{}"), "one variance"),
        ("Noise in dB\n" + rows("{},{}"), "in dB.*db=True"),
        (rows("{}, -{}"), "positive.*dB"),
        (rows("{},{},{},1"), "line 1.*without a name"),
        (rows("{},{},{}") + "x1 + x2,0.5\n", "line 3 has no sigma"),
        (rows("{},{}") + "x1 + x2\n", "line 3 has no variance"),
        (rows("({})/sqrt(x1),{}"), "line 1.*not a combination"),
        (rows("Std({}) = {}"), "not a combination"),
        ("1 x1-x2 0.5\n2 p1+p2 0.5\n", "count rows or be factors"),
        ("I1-I2,0.5\np1+p2,0.5\n", "mix the letters"),
        ("x1,x2,0.5\n", "'x2'"),
        ("x1-x2,1,25\np1+p2,1,50\n", "decimal comma"),
        ("0,-1,1,0,0.086\n", "needs a header"),
        ('{"combinations": ["x1"], "variances": [1, 2]}', "1 combinations but 2 variances"),
        ("", "no combinations"),
    ],
)
def test_faults(file, content, message):
    with pytest.raises(InputError, match=message):
        load_variances(file(content))


@pytest.mark.parametrize(
    ("content", "declared"),
    [
        ("combination,variance (dB),sigma (dB)\n" + rows("{},-{},{}"), False),
        ("nullifier;variance in dB;error [dB]\n" + rows("{};-{};{}"), False),
        ("combination,variance (dB rel. to shot noise),std_dB\n" + rows("{},-{},{}"), False),
        (rows("Var({}) = -{} ± {} dB"), False),
        (rows("{}, -{} dB, {} dB"), False),
        (
            json.dumps(
                {"combinations": TEXTS, "variances_dB": [*-VARIANCES], "sigma_dB": [*SIGMA]}
            ),
            False,
        ),
        ("# Variances in dB\ncombination,variance (dB),sigma (dB)\n" + rows("{},-{},{}"), False),
        ("# dB relative to shot noise, at 3.0 dB gain\n" + rows("{},-{},{}"), True),
        (rows("{},-{},{}"), True),
        ("Noise in dB\ncombination,variance,sigma\n" + rows("{},-{},{}"), True),
    ],
)
def test_levels_in_db(file, content, declared):
    measured = load_variances(file(content), db=declared)
    assert measured.db
    assert_list(measured._replace(variances=-measured.variances))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("variance,sigma (SNU)", "do not say so"),
        ("variance,sigma_abs", "do not say so"),
        ("variance,error in shot noise units", "do not say so"),
        ("variance (dB below shot noise),sigma", "plain dB"),
        ("variance (dBm),sigma", "plain dB"),
        ("variance (-dB),sigma (dB)", "plain dB"),
    ],
)
def test_declaring_db_overrules_no_heading(file, columns, message):
    with pytest.raises(InputError, match=message):
        load_variances(file(f"combination,{columns}\n" + rows("{},-{},{}")), db=True)


@pytest.mark.parametrize(
    "comment",
    [
        "relative to the electronic noise",
        "dB normalised to the vacuum of one mode",
        "0 dB = variance 1",
        "dB below the bound",
    ],
)
def test_another_reference_for_the_levels_gets_a_warning(file, comment):
    with pytest.warns(UserWarning) as caught:
        load_variances(file(f"# {comment}\ncombination,variance (dB)\n" + rows("{},-{}")))
    assert any("another reference" in str(one.message) for one in caught)


def test_linear_variances_come_before_levels(file):
    lists = {"variances": [*VARIANCES], "variances_db": [-3, -3], "sigma": [*SIGMA]}
    measured = load_variances(file(json.dumps({"combinations": TEXTS, **lists})))
    assert not measured.db
    assert_list(measured)


def test_a_huge_list_is_refused_unread(path):
    with h5py.File(path, "w") as saved:
        saved["combinations"] = np.eye(2)
        saved.create_dataset("variances", (10**12,), float, chunks=(1000,))
    with pytest.raises(TooLargeError, match="'variances' has at least 8,000,000,000,000 bytes"):
        load_variances(path)
