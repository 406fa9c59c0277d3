"""Each outcome as a frame, as CSV, as LaTeX and in a notebook."""

import csv
import html
import io
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest

import conicgauss as cg
from conicgauss.tables.table import Column, Table
from tests.studies import cases
from tests.support import DATA, side_by_side

HOSTILE = [
    *("=1+1", "-x1", "@a", "1-3", "007", "3/4", "TRUE", "mar 5", "[a]", "*b", "a--b", "a\nb"),
    r"\input{x} 50% $a_b^c$ & #1 ~ <script>|",
    "Müller 信号 µ ø ²",
]


def noisy(gamma, sigma=0.01, **stated):
    return cg.Covariance(gamma, sigma, convention="paper", **stated)


@cache
def outcomes():
    state, apart = noisy(cases.comb(4, loss=0.3)), side_by_side(*[cases.pair(0.5)] * 2, np.eye(2))
    levels = np.random.default_rng(0).normal(-5, 0.1, (99, 2))
    levels[59] = 0
    result = cg.solve(cg.SignificanceTest(state))
    return {
        "result": result,
        "exact": cg.solve(cg.ScalingTest(state)),
        "fit": cg.reconstruct(state).closest,
        "scan": cg.scan(state),
        "long scan": cg.scan(cg.states.symmetric(7)),
        "depth": cg.entanglement_depth(state),
        "whole": cg.inseparability(state),
        "blocks": cg.inseparability(noisy(apart)),
        "long": cg.inseparability(cg.Variances(cg.Design("dual-rail"), levels, 0.1, db=True)),
        "evaluation": cg.evaluate(result.witness, state),
        "bounds": cg.confidence_bounds(state, [0, 2]),
        "witness": result.witness.measurement(),
    }


def hostile_table():
    rows = [{"name": name, "number": -1.5e-7} for name in HOSTILE]
    return Table(HOSTILE[-2], rows, {name: Column(name) for name in rows[0]}, HOSTILE)


def test_the_frame_and_the_csv_have_the_same_numbers():
    for name, outcome in outcomes().items():
        frame, text = outcome.table().to_pandas(), outcome.table().to_csv()
        read = pd.read_csv(io.StringIO(text))
        assert [*read] == [*frame, "notes", "format"] and len(read) == len(frame) > 0
        numbers = frame.select_dtypes("number")
        assert numbers.shape[1], name
        np.testing.assert_allclose(numbers, read[[*numbers]], rtol=1e-12)
        assert read["notes"][0].startswith(frame.attrs["caption"])


@pytest.mark.parametrize("name", ["result", "scan", "depth", "whole"])
def test_the_significance_is_that_of_the_headline_and_of_a_row(name):
    outcome = outcomes()[name]
    table, printed = outcome.table(), f"{outcome.significance // 0.01 / 100:.2f}σ"
    assert str(outcome).splitlines()[0] == table.caption and printed in table.caption
    rows = table.to_pandas()
    assert (outcome.significance, outcome.p_value) in zip(
        rows.significance, rows.p_value, strict=True
    )


def test_a_witness_on_its_own_data_is_listed_with_its_p_value():
    evaluation = outcomes()["evaluation"]
    assert evaluation.table().to_pandas().significance[0] < evaluation.significance - 1


def test_a_table_keeps_what_qualifies_its_claim():
    table = outcomes()["exact"].table()
    assert table.to_pandas().caveat[0] == "if the matrix is exact"
    for form in (table.to_csv(), table.to_latex(), table._repr_html_(), str(table)):
        assert "if the matrix is exact" in form and "does not use its error bars" in form


def test_every_table_names_its_parties():
    state, how = noisy(side_by_side(*[cases.pair(0.5)] * 2)), {"parties": "13|2|4"}
    result = cg.solve(cg.SignificanceTest(state, **how))
    depth, links = cg.entanglement_depth(state, **how), cg.inseparability(state, **how)
    others = cg.scan(state, **how), cg.evaluate(result.witness, state, **how)
    long, sums = cg.inseparability(state, reach=1, **how), result.witness.measurement()
    for outcome in (result, depth, links, *others, long, sums):
        assert "13|2|4" in " ".join(outcome.table().notes)
    assert "at least 3 parties" in depth.table().caption


def test_printed_bounds_are_rounded_outward():
    result = outcomes()["exact"]
    lower, upper = map(float, re.findall(r"\$(0\.\d+)\$", result.table().to_latex()))
    assert lower <= result.lower and result.upper <= upper < lower + 2e-4


@pytest.mark.parametrize(
    ("name", "blocks"),
    [
        ("whole", ["1-4"]),
        ("blocks", ["1-5", "1,2", "3,4"]),
        ("long", ["1-200", "1-120", "121-200"]),
    ],
)
def test_the_rows_of_a_structure(name, blocks):
    outcome = outcomes()[name]
    first, *rest = (rows := outcome.table().to_pandas()).itertuples()
    assert rows.block.tolist() == [f"modes {one}" for one in blocks]
    assert first.verdict == outcome.verdict and first.significance == outcome.significance
    assert all(row.verdict == "entangled" and row.significance > 3 for row in rest)
    assert rows.t.max() == max(link.t for link in outcome.links)


def test_notebook_forms():
    for outcome in (*outcomes().values(), cg.reconstruct(noisy(cases.pair(0.3)))):
        assert outcome._repr_html_().count("<tr>") > 1
    assert "more rows" in cg.scan(cg.states.symmetric(8)).table()._repr_html_()
    assert repr(outcomes()["depth"]).startswith("<Depth: entanglement depth: at least 4, at ")


def test_a_scan_is_indexed_by_its_partitions():
    scan = outcomes()["scan"]
    assert scan["12|34"] is scan["43|21"] is scan[[[2, 3], [0, 1]]] is scan.results[(0, 1), (2, 3)]
    assert [scan[cut] for cut in scan] == [*scan.results.values()]
    assert "2|134" in scan and "1|2|34" not in scan and 5 not in scan
    for key, message in (("1|2|34", "the scan has no"), ("12|3", "missing mode 4")):
        with pytest.raises(KeyError, match=message) as raised:
            scan[key]
        assert isinstance(raised.value, cg.InputError)


def test_reports_say_when_finer_partitions_are_settled():
    def finer(outcome):
        return re.search(
            "finer +(.*?)(test of their own|mixture of them)", " ".join(str(outcome).split())
        )

    weaker = cg.scan(cg.states.squeezed_pair_mixture(0.5))
    assert finer(outcomes()["whole"])[2] == finer(weaker)[2] == "test of their own"
    assert finer(outcomes()["scan"])[2] == "mixture of them"
    assert finer(cg.inseparability(cg.Variances(cg.Design("dual-rail"), -5, bins=50, db=True)))
    some = cg.scan(cg.states.symmetric(4), "12|34;1|234")
    two = cg.inseparability(cg.states.symmetric(4), parties="12|34")
    assert not any(map(finer, (outcomes()["blocks"], outcomes()["long"], some, two)))


def test_names_stay_text():
    table = hostile_table()
    assert table.to_pandas().name.tolist() == HOSTILE
    cells = [row[0] for row in csv.reader(io.StringIO(table.to_csv()))][1:]
    assert cells[:10] == [f"'{name}" for name in HOSTILE[:10]] and cells[11] == r"a\nb"
    assert "<script>" not in table._repr_html_() and html.escape(HOSTILE[-2]) in table._repr_html_()
    assert table.to_latex().isascii() and r"\input" not in table.to_latex()
    assert "\nsignificance,12|34," in outcomes()["scan"].table().to_csv()


needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="LaTeX is not installed"
)


@needs_latex
@pytest.mark.slow
def test_latex_compiles_and_prints_names_as_they_are(tmp_path):
    tables = [outcome.table() for outcome in outcomes().values()] + [hostile_table()]
    body = "\\clearpage\n".join(table.to_latex() for table in tables)
    start = r"\documentclass{article}\usepackage{longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{start}\n{body}\\end{{document}}")
    run = {"cwd": tmp_path, "capture_output": True, "text": True, "check": True}
    assert "Overfull" not in subprocess.run(["pdflatex", "-halt-on-error", "paper"], **run).stdout
    printed = subprocess.run(["pdftotext", "-layout", "paper.pdf", "-"], **run).stdout
    assert all(text in printed for text in ("12|34", r"\input{x} 50% $a", "<script>|", "a--b"))


@pytest.mark.parametrize("suffix", ["csv", "tex"])
def test_the_saved_forms_are_those_of_the_samples(tmp_path, suffix):
    hostile_table().save(path := tmp_path / f"table.{suffix}")
    assert path.read_text("utf-8") == (DATA / "formats" / f"table-1.{suffix}").read_text("utf-8")


def test_another_suffix_is_refused(tmp_path):
    with pytest.raises(cg.InputError, match=r"\.csv or \.tex, not as '.*table\.xlsx'"):
        hostile_table().save(tmp_path / "table.xlsx")
