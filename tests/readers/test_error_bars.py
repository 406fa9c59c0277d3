"""The kinds and units of error bars, and those of separate blocks."""

import json

import h5py
import numpy as np
import openpyxl
import pytest

from conicgauss import InputError, load
from tests.readers.writing import (
    GAMMA,
    PAPER,
    SIGMA,
    STACKING,
    XPXP,
    XXPP,
    every_format,
    save_json,
    strict,
    table,
)

pytestmark = strict
AS = {
    "std": SIGMA,
    "variance": np.sqrt(SIGMA),
    "relative": SIGMA * np.abs(GAMMA),
    "percent": SIGMA * np.abs(GAMMA) / 100,
}
BLOCKS = np.kron(np.eye(2), np.ones((2, 2)))


def titled(title, separator=","):
    return f"Covariance\n{table(separator=separator)}\n{title}\n{table(SIGMA, separator)}"


@pytest.mark.parametrize("separator", ", ")
@pytest.mark.parametrize(
    ("title", "kind"),
    [
        *(
            (title, "variance")
            for title in ["sigma^2", "σ²", "Squared errors", "Errors (variance)"]
        ),
        *((title, "variance") for title in ["Variance of the errors", "# std**2"]),
        *((title, "relative") for title in ["Fractional uncertainty", "rel. standard deviation"]),
        *(
            (title, "percent")
            for title in [
                "Errors (%)",
                "Errors [%]",
                "Relative error in percent",
                "Errors # in percent",
                "Errors % of the value",
            ]
        ),
        *((title, "percent") for title in ["Errors\nunits: %", "Errors\n% in %", "Errors\n(%)"]),
        *((title, "std") for title in ["1 sigma errors", "Absolute errors", "Statistical errors"]),
        *(
            (title, "std")
            for title in ["Errors relative to shot noise", "Standard error of the mean"]
        ),
        *((title, "std") for title in ["Errors of the variances and covariances", "Run 2 sigma"]),
    ],
)
def test_titles_give_the_kind(file, title, kind, separator):
    np.testing.assert_allclose(load(file(titled(title, separator)), **PAPER).sigma, AS[kind])


@every_format
@pytest.mark.parametrize(
    ("name", "kind"),
    [("rel_err", "relative"), ("cov_err_percent", "percent"), ("errVar", "variance")],
)
def test_names_give_the_kind(path, save, name, kind):
    save(path, {"cov": GAMMA, name: SIGMA})
    state = load(path, **PAPER)
    np.testing.assert_allclose(state.sigma, AS[kind])
    assert state.origin.sigma_source == f"{name!r} in {path}"


@pytest.mark.parametrize("save", STACKING)
@pytest.mark.parametrize(
    "said", [{"sigma_kind": "percent"}, {"err_units": "%"}, {"note": "errors are in percent"}]
)
def test_other_variables_give_the_kind(path, save, said):
    save(path, {"cov": GAMMA, "err": SIGMA, **said})
    np.testing.assert_allclose(load(path, **PAPER).sigma, AS["percent"])


@pytest.mark.parametrize(
    ("attributes", "kind"),
    [({"units": "%"}, "percent"), ({"relative": True}, "relative"), ({"relative": False}, "std")],
)
def test_attributes_give_the_kind(path, attributes, kind):
    with h5py.File(path, "w") as file:
        file.update({"cov": GAMMA, "err": SIGMA})
        file["err"].attrs.update(attributes | {"operator": "Ada", "temperature": 4.2})
    np.testing.assert_allclose(load(path, **PAPER).sigma, AS[kind])


@pytest.mark.parametrize(
    "content",
    [
        titled("Errors") + "All errors are relative.\n",
        "sigma_kind = relative\n" + titled("Errors"),
        f"V = [{table()}];\ndV = [{table(SIGMA)}]; % relative",
        f"{table(separator=',')}Errors\nrelative{table(SIGMA, ',', XXPP)}",
        f"{table()}Errors\n" + table(SIGMA).replace("\n", " relative\n"),
        json.dumps({"cov": GAMMA.tolist(), "err": SIGMA.tolist(), "units": {"err": "relative"}}),
    ],
)
def test_words_nearby_give_the_kind(file, content):
    np.testing.assert_allclose(load(file(content), **PAPER).sigma, AS["relative"])


@pytest.mark.parametrize(
    "content",
    [
        *(f"{line}\n{table()}" for line in ["sigma = 5 %", "sigma: 5%", "sigma (%) = 5"]),
        *(f"{line}\n{table()}" for line in ["relative error = 5%", "sigma_rel 0.05"]),
        *(
            f"{line}\n{table()}"
            for line in ["sigma = 5 % of each entry", "sigma = 0.05 # relative"]
        ),
        f"{table()}Errors (%)\n" + "5% 5% 5% 5%\n" * 4,
        f"{table()}Errors\n" + "5 % 5 % 5 % 5 %\n" * 4,
        f"{table(separator=';')}Errors\n".replace(".", ",") + "5,0 %;5,0 %;5,0 %;5,0 %\n" * 4,
        table(separator=",", spell="{:g} ± 5%".format),
    ],
)
def test_five_percent(file, content):
    np.testing.assert_allclose(load(file(content), **PAPER).sigma, 0.05 * np.abs(GAMMA))


@pytest.mark.parametrize(("shown", "value"), [("0.0%", 0.05), ('0" %"', 5), ("0\\%", 5)])
def test_cell_formats(path, shown, value):
    book = openpyxl.Workbook()
    for row in [*GAMMA.tolist(), ["Errors"], *[[value] * 4] * 4]:
        book.active.append(row)

    def formatted(text):
        for cell in np.ravel(book.active["A6:D9"]):
            cell.number_format = text
        book.save(path)
        return path

    np.testing.assert_allclose(load(formatted(shown), **PAPER).sigma, 0.05 * np.abs(GAMMA))
    with pytest.raises(InputError, match="dB"):
        load(formatted('0.0 "dB"'), **PAPER)


@pytest.mark.parametrize("kind", AS)
def test_a_declared_kind(file, kind):
    bare, errors = file(table(), "bare.txt"), file(table(SIGMA), "errors.txt")
    for arguments, source in [
        ((file(titled("Errors")),), "'Errors' in"),
        ((bare, errors), f"the file {errors}"),
        ((bare, SIGMA), "sigma="),
    ]:
        state = load(*arguments, sigma_kind=kind, **PAPER)
        np.testing.assert_allclose(state.sigma, AS[kind])
        assert source in state.origin.sigma_source


def test_a_declared_kind_cannot_contradict_the_file(file):
    for title, kind in [("Error variance", "std"), ("Errors (%)", "relative"), ("std", "variance")]:
        with pytest.raises(InputError, match=f"makes the error bars.*is '{kind}'"):
            load(file(titled(title)), sigma_kind=kind, **PAPER)
    np.testing.assert_allclose(load(file(table()), "5%", **PAPER).sigma, 0.05 * np.abs(GAMMA))
    with pytest.raises(InputError, match="is 'variance'"):
        load(file(table()), "5%", sigma_kind="variance")


@pytest.mark.parametrize(
    "title",
    [
        *("Errors (95% CI)", "2 sigma", "2σ", "Uncertainty (k=2)", "Errors (FWHM)", "sigma2"),
        *("Errors in mV", "Errors\nunit: counts", "1/sigma", "Errors ×10^-3", "var_err"),
        *("Errors, not relative", "Errors (ppm)", "Errors 95%", "Errors in units of 0.01"),
    ],
)
def test_unclear_errors_are_refused_until_their_kind_is_declared(file, title):
    with pytest.raises(InputError, match="sigma_kind="):
        load(file(titled(title)), **PAPER)
    np.testing.assert_allclose(load(file(titled(title)), sigma_kind="std", **PAPER).sigma, SIGMA)


@pytest.mark.parametrize("title", ["weights", "95% CI", "FWHM"])
def test_other_spreads_do_not_pass_for_sigma(file, title):
    with pytest.raises(InputError, match="sigma_kind="):
        load(file(table()), file(f"{title}\n{table(SIGMA)}", "s.txt"), **PAPER)
    with pytest.warns(UserWarning, match=f"{title}.*not read as error bars"):
        assert load(file(titled(title)), key="Covariance", **PAPER).sigma is None


@pytest.mark.parametrize("kind", [None, "std"])
def test_decibels_are_refused(file, path, kind):
    save_json(path, {"cov": GAMMA, "err_dB": SIGMA})
    for source in (path, file(titled("Errors\ndB,dB,dB,dB")), file(titled("σ [dB]"), "b.txt")):
        with pytest.raises(InputError, match="error bars in dB"):
            load(source, sigma_kind=kind, **PAPER)


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (titled("Studentised errors"), "studentised"),
        (titled("Standard error × 2"), "× 2"),
        (titled("Error covariance"), "error covariance"),
        (titled("% error"), "%"),
        (titled("Errors") + "The errors of channel B are relative.\n", "relative"),
        ("relative error of 1e-9 in the fit\n" + titled("Errors"), "relative"),
    ],
)
def test_other_words_are_pointed_out(file, content, word):
    with pytest.warns(UserWarning, match=f"'{word}'.*not applied"):
        np.testing.assert_allclose(load(file(content), **PAPER).sigma, SIGMA)


def test_the_name_of_the_file_is_pointed_out(file):
    with pytest.warns(UserWarning, match="the name of.*'rel'"):
        state = load(file(table()), file(table(SIGMA), "rel_errors.txt"), **PAPER)
    np.testing.assert_allclose(state.sigma, SIGMA)


@pytest.mark.parametrize("content", [table() + "Errors\n", table() + "sigma = unknown\n"])
def test_errors_that_are_announced_but_absent(file, content):
    with pytest.warns(UserWarning, match="line 5.*not read as error bars"):
        assert load(file(content), **PAPER).sigma is None


def test_a_number_beside_a_matrix_called_sigma_is_pointed_out(file):
    with pytest.warns(UserWarning, match="a number.*not read as error bars"):
        assert load(file(f"sigma = 0.01\nCovariance σ\n{table()}"), **PAPER).sigma is None


def test_errors_need_the_unit_of_their_matrix(file):
    milli = f"Covariance\nunit: 1e-3\n{table(1000 * GAMMA)}Errors\n"
    with pytest.raises(InputError, match="error bars 'Errors' have none"):
        load(file(milli + table(SIGMA)), **PAPER)
    for content in (
        f"{milli}unit: 1e-3\n{table(1000 * SIGMA)}",
        f"{milli}unit: 1\n{table(SIGMA)}",
        f"unit: 1e-3\nCovariance\n{table(1000 * GAMMA)}Errors\n{table(1000 * SIGMA)}",
    ):
        state = load(file(content), **PAPER)
        np.testing.assert_array_equal(state.matrix, GAMMA)
        np.testing.assert_allclose(state.sigma, SIGMA)


def test_errors_of_separate_blocks(file):
    xx, pp = file(table(GAMMA[:2, :2]), "a.txt"), file(table(GAMMA[2:, 2:]), "b.txt")
    first, second = file(table(SIGMA[:2, :2]), "s1.txt"), file(table(SIGMA[2:, 2:]), "s2.txt")
    state = load(xx, first, pp=pp, sigma_pp=second, vacuum=0.5)
    np.testing.assert_allclose(state.sigma, SIGMA * BLOCKS)
    assert state.origin.sigma_source == f"the file {first} for xx and the file {second} for pp"
    assert 'measured="xx,pp"' in state.origin.notes[0]
    numbers = load(xx, 0.1, pp=pp, sigma_pp="0.2", vacuum=0.5).sigma
    np.testing.assert_allclose(numbers, np.kron(np.diag([0.1, 0.2]), np.ones((2, 2))))
    shared = load(xx, first, pp=pp, vacuum=0.5).sigma
    np.testing.assert_allclose(shared, np.kron(np.eye(2), SIGMA[:2, :2]))
    for options, message in [
        ({"sigma_pp": 0.1}, "give sigma="),
        ({"sigma": file(table(SIGMA[:2, :2]), "err_xx.txt")}, "sigma_pp="),
        ({"sigma": first, "sigma_pp": file("xx errors\n1 1\n1 1\n", "s.txt")}, "not for the pp"),
        ({"sigma": "5%", "sigma_pp": 0.1}, "one kind"),
        ({"sigma": SIGMA, "sigma_pp": 0.1}, "xx block alone"),
    ]:
        with pytest.raises(InputError, match=message):
            load(xx, pp=pp, vacuum=0.5, **options)


@pytest.mark.parametrize("labels", [None, XXPP])
def test_errors_of_blocks_follow_the_order_of_the_matrix(file, labels):
    path = file(table(GAMMA * BLOCKS, labels=labels, rows=XPXP))
    state = load(path, SIGMA[:2, :2], "xpxp", 0.5, sigma_pp=SIGMA[2:, 2:])
    np.testing.assert_allclose(state.sigma, SIGMA * BLOCKS)


def test_errors_of_a_block_follow_its_labels(file):
    xx = file(table(GAMMA[:2, :2], labels=["x1", "x2"]), "a.txt")
    pp = file(table(GAMMA[2:, 2:], labels=["p1", "p2"], rows=[1, 0]), "b.txt")
    state = load(xx, SIGMA[:2, :2], pp=pp, sigma_pp=SIGMA[:1:-1, :1:-1], vacuum=0.5)
    np.testing.assert_allclose(state.sigma, SIGMA * BLOCKS)


@pytest.mark.parametrize("line", ["sigma = n/a", "# sigma = about 0.01", "errors = unknown"])
def test_an_unread_error_bar_in_place_of_the_title_gives_a_warning(file, line):
    with pytest.warns(UserWarning, match="error bars"):
        assert load(file(f"{line}\n{table()}"), **PAPER).sigma is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("title", ["sigma =", "sigma: run 2", "sigma = covariance matrix"])
def test_a_matrix_may_have_the_title_sigma(file, title):
    np.testing.assert_array_equal(load(file(f"{title}\n{table()}"), **PAPER).matrix, GAMMA)
