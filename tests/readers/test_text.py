"""Text tables, CSV and pasted matrices."""

import io
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from conicgauss import ConicGaussError, InputError, TooLargeError
from conicgauss.readers.cells import Entry, parse_entry
from conicgauss.readers.load import load, load_each
from tests.readers.writing import GAMMA, SIGMA, XPXP, XXPP, table


def nested(opening, closing, separator=", ", between=",\n ", matrix=GAMMA):
    rows = (opening + row + closing for row in table(matrix, separator).splitlines())
    return opening + between.join(rows) + closing


def latex(matrix=GAMMA):
    return table(matrix, " & ").replace("\n", " \\\\\n")


LOWER = "1.5\n0.25 2\n0.125 0.75 2.5\n-0.5 0 -0.375 3\n"
SPELLINGS = {
    **{f"separator {mark!r}": table(separator=mark) for mark in [" ", ",", ", ", ";", "\t", "|"]},
    **{f"line end {end!r}": table().replace("\n", end) for end in ["\r\n", "\r", "\r\r\n", "\n\n"]},
    **{f"decimal comma {mark!r}": table(separator=mark).replace(".", ",") for mark in " ;\t"},
    **{
        name: ("Größe\n" + table()).encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
    },
    "quoted decimal comma": table(separator=",", spell='"{:g}"'.format).replace(".", ","),
    "unicode minus": table().replace("-", "−"),
    "no-break space": table(separator="\u00a0"),
    "fortran": table(spell="{:.4E}".format).replace("E", "D"),
    "complex type": table(spell=lambda value: f"({value:e}+0.0e+00j)"),
    "trailing separator": table(separator=",").replace("\n", ",\n"),
    "empty cells around": ",,,,\n" + "".join(f",{r}\n" for r in table(separator=",").split()),
    "excel hint": "sep=;\n" + table(separator=";"),
    "title": "Measured on 12 March 2024\nRun 3\n2024-03-12 14:30\n" + table() + "End of run 3\n",
    "metadata": "modes,2\npower,1.5\nmean,0,0,0,0\n" + table(separator=","),
    "comments": "# 2 modes [1]\n" + table().replace("\n", " # row\n% between\n"),
    "column of remarks": table(separator=",").replace("\n", ",checked twice\n"),
    "other names": table(separator=",", labels=["a", "b", "c", "d"]),
    "pandas csv": table(separator=",", labels=list("0123")),
    "pandas print": table(labels=list("0123")),
    "numbered from 1": table(separator=";", labels=list("1234")),
    "markdown": "| | x1 | x2 | p1 | p2 |\n|---|---|---|---|---|\n"
    + table(separator=" | ", labels=XXPP).split("\n", 1)[1],
    "octave": "# Created by Octave\n# name: g\n# type: matrix\n# rows: 4\n# columns: 4\n" + table(),
    "lower": LOWER,
    "lower with comment": LOWER.replace("2\n", "2\n# momenta\n"),
    "upper": "1.5,0.25,0.125,-0.5\n,2,0.75,0\n,,2.5,-0.375\n,,,3\n",
    "upper with dashes": "1.5 0.25 0.125 -0.5\n- 2 0.75 0\n- - 2.5 -0.375\n- - - 3\n",
    "labelled lower": "x1 1.5\nx2 0.25 2\np1 0.125 0.75 2.5\np2 -0.5 0 -0.375 3\n",
    "matlab": "gamma = [" + "; ".join(table().splitlines()) + "];",
    "matlab lines": "g = [ % measured\n" + table().replace(" 0.75 ", " ...\n 0.75 ") + "];",
    "matlab factor": "g = 0.5*[" + table(2 * GAMMA, ", ") + "];",
    "matlab divisor": "g = [" + table(4 * GAMMA) + "]/4;",
    "matlab display": "g =\n\n   1.0e-03 *\n\n  Columns 1 through 3\n\n"
    + table(1000 * GAMMA, columns=[0, 1, 2])
    + "\n  Column 4\n\n"
    + table(1000 * GAMMA, columns=[3]),
    "numpy str": str(GAMMA),
    "numpy repr": repr(GAMMA.astype(np.float32)),
    "numpy code": f"import numpy as np\ncov = np.array(\n{nested('[', ']')}\n) / 1\nprint(cov)\n",
    "numpy scalars": repr([list(row) for row in GAMMA]),
    "rows in brackets": "".join(f"[{row}]\n" for row in table().splitlines()),
    "mathematica": "γ = " + nested("{", "}").replace("0.25", "1/4").replace("0.75", "7.5`*^-1"),
    "mathematica factor": "(* state *) 1/2 "
    + nested("{", "}", matrix=2 * GAMMA)
    + " // MatrixForm",
    "latex": "$\\gamma = \\begin{pmatrix}"
    + latex().replace("-0.5", "-\\frac{1}{2}").replace("& 2 ", "& \\phantom{-}2 ")
    + "\\end{pmatrix}$.",
    "latex factor": "\\begin{equation}\n\\gamma = \\frac12\n\\left(\\begin{array}{cc|cc}\n"
    + latex(2 * GAMMA)
    + "\\hline\\end{array}\\right),\n\\end{equation}",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_same_matrix(file, name):
    state = load(file(SPELLINGS[name]))
    np.testing.assert_allclose(state.matrix, GAMMA, rtol=1e-15)
    assert state.sigma is None


@pytest.mark.parametrize(
    ("cell", "entry"),
    [
        ("1.5×10^-3", (1.5e-3, None)),
        ("2 \\times 10^{3}", (2000, None)),
        ("0.1500-100", (0.15e-100, None)),
        ("-3/8", (-0.375, None)),
        ("1.234(12)", (1.234, 0.012)),
        ("1.2(3)e-2", (0.012, 0.003)),
        ("1,5 ± 0,25", (1.5, 0.25)),
        ("-2 ± 5%", (-2, 0.1)),
        ("1+2j", (1 + 2j, None)),
        ("1.5 - 2e-1i", (1.5 - 0.2j, None)),
        *((cell, None) for cell in ["1/0", "1_000", "1 000", "1-2", "2^3", "sqrt(2)"]),
    ],
)
def test_number_spellings(cell, entry):
    assert parse_entry(cell) == (entry and Entry(*entry))


FAULTS = {
    "empty": ("", "holds no matrix"),
    "typing error": (table().replace("2.5", "2.S"), r"line 3: '2\.S'"),
    "typing error in the first column": (table().replace("\n0.125", "\nO.125"), "line 3: 'O.125'"),
    "words in a triangle": (LOWER.replace("0.75 2.5", "lost too"), "line 3: 'lost'"),
    "bad first cell in a triangle": (LOWER.replace("0.125", "O.125"), "line 3: 'O.125'"),
    "missing cell": (table(separator=",").replace(",0\n", ",\n"), "line 2 has 3 entries"),
    "nan": (table().replace("2.5", "NaN"), "line 3: 'NaN'"),
    "spreadsheet error": (table(separator=";").replace("1.5", "#DIV/0!"), "line 1"),
    "detached sign": (table().replace("-", "- "), "line 1: '-'"),
    "missing row": (table(rows=[0, 1, 2], columns=[0, 1, 2, 3]), "3 rows of 4 numbers"),
    "odd size": (table(GAMMA[:3, :3]), "odd size.*pp="),
    "two decimal marks": (table(separator=";").replace("1.5", "1,500"), "'1,500'.*thousands"),
    "thousands": (table(separator=";").replace("1.5", "1,500.25"), "thousands"),
    "comma twice": (table(separator=",", spell="{:.3f}".format).replace(".", ","), "Decimal comma"),
    "factor in the title": ("Covariance (×10⁻³)\n" + table(), "factor"),
    "numpy summary": (repr(np.eye(40)), "left out"),
    "arithmetic": ("g = " + nested("[", "]") + " + eye(4)", "not evaluated"),
    "symbolic factor": ("g = hbar/2 * " + nested("[", "]"), "not evaluated"),
    "later change": ("g = " + nested("[", "]") + "\ng = g / 2\n", "not evaluated"),
    "root": (nested("{", "}").replace("2.5", "Sqrt[2]"), "Sqrt"),
    "unclosed": (nested("[", "]")[:-1], "never closed"),
    "binary": (bytes(range(256)), "neither text"),
    "pickle": (b"\x80\x04K\x01.", "never loaded"),
    "repeated label": (table(labels=["x1", "x1", "p1", "p2"]), "x1 2 times"),
    "mixed letters": (table(labels=["x1", "q2", "p1", "p2"]), "mix their letters"),
    "one letter": (table(labels=["x1", "x2", "x3", "x4"]), "pp="),
    "stray label": (table(labels=["x1", "x2", "p1", "time"]), "do not name the 4"),
    "untitled pair": (table() + "\n" + table(SIGMA), "title.*index="),
    "two titles": (f"Monday\n{table()}Tuesday\n{table()}", "'Monday'.*'Tuesday'.*key="),
    "bad matrix above good errors": (f"{table()[:-3]}\nErrors\n{table(SIGMA)}", "line 4 has 3"),
    "bad errors": (f"{table()}Errors\n{table(SIGMA, spell='{:g}?'.format)}", "line 6"),
    "errors alone": (f"1.5 0.25 0.125\nErrors\n{table(SIGMA)}", "error bars but no matrix"),
    "one block alone": ("xx block\n" + table(), "one block.*pp="),
    "triangle with a lost row": (LOWER.replace("0.125 0.75 2.5", "lost"), "entries but"),
    "qualified errors": ("sigma = 0.2 or so\n" + table(), "may hold the error bars"),
    "a row of errors": (table() + "sigma 0.1 0.1 0.1 0.1\n", "may hold the error bars"),
    "errors of another size": (f"{table()}Errors\n{table(SIGMA[:2, :2])}", "do not fit"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_faults_are_named(file, name):
    content, message = FAULTS[name]
    with pytest.raises(InputError, match=r"(?s)cm\.txt: .*" + message):
        load(file(content))


@pytest.mark.parametrize(
    "labels",
    [
        XXPP,
        ["Q1", "Q2", "P1", "P2"],
        ["I1", "I2", "Q1", "Q2"],
        ["X_0", "X_1", "Y_0", "Y_1"],
        ["x₂", "x₁₀", "p₂", "p₁₀"],
        ["xA", "xB", "pA", "pB"],
        ["x1 (SNU)", "x2 (SNU)", "p1 (SNU)", "p2 (SNU)"],
        ["1x", "2x", "1p", "2p"],
        ["x_signal", "x_idler", "p_signal", "p_idler"],
        ["$\\hat{x}_1$", "$\\hat{x}_2$", "$\\hat{p}_1$", "$\\hat{p}_2$"],
    ],
)
@pytest.mark.parametrize(("rows", "order"), [([0, 1, 2, 3], "xxpp"), (XPXP, "xpxp")])
def test_labels_set_the_order(file, labels, rows, order):
    state = load(file(table(separator=",", labels=labels, rows=rows)))
    np.testing.assert_array_equal(state.matrix, GAMMA)
    assert state.convention.order == order


@pytest.mark.parametrize(
    "heading",
    [
        "x1,p1,x2,p2",
        "# x1 p1 x2 p2",
        "Covariance matrix in the basis (x1, p1, x2, p2)",
        "# order: xpxp",
    ],
)
def test_headings_set_the_order(file, heading):
    path = file(f"{heading}\n{table(separator=',', rows=XPXP)}")
    np.testing.assert_array_equal(load(path).matrix, GAMMA)
    with pytest.raises(InputError, match="xpxp order, but xxpp was declared"):
        load(path, order="xxpp")


def test_labelled_order_counts_as_declared(file):
    path = file(table(np.kron([[0.6, 0.1], [0.1, 0.6]], np.eye(2)), labels=XXPP))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load(path).convention.order == "xxpp"


@pytest.mark.parametrize("order", [None, "xpxp"])
def test_other_permutations_are_sorted_with_their_errors(file, order):
    layout = {"rows": [3, 0, 2, 1], "columns": [2, 3, 1, 0]}
    path = file(table(labels=XXPP, **layout))
    for sigma in (
        file(table(SIGMA, **layout), "plain.txt"),
        file(table(SIGMA, labels=XXPP, rows=XPXP), "labelled.txt"),
        SIGMA[np.ix_(*layout.values())],
    ):
        state = load(path, sigma, order)
        np.testing.assert_array_equal(state.matrix, GAMMA)
        np.testing.assert_allclose(state.sigma, SIGMA)


def test_shuffled_columns_keep_the_order_of_the_rows(file):
    state = load(file(table(labels=XXPP, rows=XPXP, columns=[3, 2, 1, 0])))
    np.testing.assert_array_equal(state.matrix, GAMMA)
    assert state.convention.order == "xpxp"


def test_errors_that_cannot_be_aligned_are_refused(file):
    labelled, plain = file(table(labels=XXPP)), file(table(), "plain.txt")
    with pytest.raises(InputError, match="do not name the modes 1, 2"):
        load(labelled, file(table(SIGMA, labels=["x3", "x4", "p3", "p4"]), "s.txt"))
    with pytest.raises(InputError, match="label it too"):
        load(plain, file(table(SIGMA, labels=XXPP, rows=[1, 0, 3, 2]), "s.txt"))
    with pytest.raises(InputError, match="xpxp order, but xxpp was declared"):
        load(plain, file(table(SIGMA, labels=XXPP, rows=XPXP), "s.txt"), order="xxpp")
    with pytest.raises(InputError, match="xxpp order but the matrix in xpxp"):
        load(plain, file("order = xxpp\n" + table(SIGMA), "s.txt"), order="xpxp")


def with_errors(form):
    cells = np.vectorize(form.format)(GAMMA, SIGMA)
    return table(cells, spell=str)


@pytest.mark.parametrize(
    "content",
    [
        f"{table()}\nErrors\n{table(SIGMA)}",
        f"# gamma\n{table()}# sigma\n{table(SIGMA)}",
        f"Run 3\n{table()}sigma\n{table(SIGMA)}",
        f"Standard deviations of the covariance\n{table(SIGMA)}Covariance σ\n{table()}",
        f"{table(labels=XXPP)}\nσ\n{table(SIGMA, labels=XXPP, rows=XPXP)}",
        f"V = {nested('[', ']')};\ndV = {nested('[', ']', matrix=SIGMA)};",
        with_errors("{:g} ± {:g}"),
        with_errors("{:g}+/-{:g}"),
    ],
)
def test_errors_in_the_file_are_read(file, content):
    path = file(content)
    state = load(path)
    np.testing.assert_array_equal(state.matrix, GAMMA)
    np.testing.assert_allclose(state.sigma, SIGMA)
    assert load(path, sigma_key="").sigma is None
    with pytest.warns(UserWarning, match="replaces the file's own"):
        assert (load(path, sigma=0.5).sigma == 0.5).all()


def test_settings_in_the_file(file):
    path = file("# vacuum = 1\nsigma: 0.02\n" + table(2 * GAMMA))
    state = load(path)
    np.testing.assert_array_equal(state.matrix, GAMMA)
    assert (state.sigma == 0.01).all()
    with pytest.raises(InputError, match=r"vacuum 1, but 0\.5 was declared"):
        load(path, vacuum=0.5)


def test_a_number_as_sigma(file):
    for sigma in (0.25, "0.25", file("0,25\n", "sigma.txt")):
        assert (load(file(table()), sigma).sigma == 0.25).all()


def test_blocks(file):
    xx, pp, xp = GAMMA[:2, :2], GAMMA[2:, 2:], GAMMA[:2, 2:]
    reduced = GAMMA * np.kron(np.eye(2), np.ones((2, 2)))
    titled = f"xx block\n{table(xx)}\npp block\n{table(pp)}"
    for state in (
        load(file(titled)),
        load(file(titled), key="pp"),
        load(file(table(xx)), pp=file(table(pp), "pp.txt")),
        load(file(table(pp, labels=["Q1", "Q2"], rows=[1, 0]) + table(xx, labels=["I1", "I2"]))),
        load(file(table(xx, labels=["q1", "q2"]) + table(pp, labels=["p1", "p2"]))),
    ):
        np.testing.assert_array_equal(state.matrix, reduced)
    np.testing.assert_array_equal(load(file(f"{titled}xp block\n{table(xp)}")).matrix, GAMMA)
    bars = f"xx errors\n{table(SIGMA[:2, :2])}pp errors\n{table(SIGMA[2:, 2:])}"
    np.testing.assert_allclose(
        load(file(titled + bars)).sigma, SIGMA * np.kron(np.eye(2), np.ones((2, 2)))
    )
    with pytest.raises(InputError, match="only positions"):
        load(file(table(pp, labels=["p1", "p2"])), pp=file(table(xx), "pp.txt"))
    with pytest.raises(InputError, match="the xx block alone"):
        load(file("pp\n" + table(pp)), pp=file("xx\n" + table(xx), "pp.txt"))
    with pytest.raises(InputError, match="differ in size"):
        load(file(table(xx)), pp=file(table(), "pp.txt"))
    with pytest.raises(InputError, match="error bars of the same kind"):
        load(file("sigma = 0.1\n" + table(xx)), pp=file(table(pp), "pp.txt"))


def test_tables_beneath_each_other_are_a_stack(file):
    for content in (table() + "\n" + table(2 * GAMMA), str(np.array([GAMMA, 2 * GAMMA]))):
        states = dict(load_each(file(content)))
        assert list(states) == [0, 1]
        np.testing.assert_array_equal(states[1].matrix, 2 * GAMMA)


def test_standard_input(monkeypatch):
    content = f"{table()}second\n{table(SIGMA)}"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content.encode("utf-16"))))
    state = load("-", sigma="-", key="table", sigma_key="second")
    np.testing.assert_array_equal(state.matrix, GAMMA)
    np.testing.assert_allclose(state.sigma, SIGMA)


def test_paths_that_cannot_be_read(tmp_path):
    for path in (tmp_path / "absent.txt", tmp_path):
        with pytest.raises(InputError, match="cannot read it"):
            load(path)
    with pytest.raises(InputError, match="pass arrays to Covariance"):
        load(GAMMA)


@pytest.mark.parametrize(
    "content", ["0 " * 3000, "[[" + "0," * 3000 + "0], [0]]", "\n" * 2**21], ids=len
)
def test_text_past_the_limits(file, content):
    with pytest.raises(TooLargeError, match="the limit is"):
        load(file(content))


FRAGMENTS = [
    *"0123456789 \t\n,;.-+/[]{}()\"':=#%&±*",
    *["1e999", "x1", "p1", "xx", "pp", "sigma", "nan", "null", "vacuum", "order", "\\\\", "..."],
    *["\\begin{pmatrix}", "\\end{pmatrix}", "\\frac", "Columns 1 through 2\n", "1.0e+03 *\n"],
    *["1 0\n0 1\n", "[[1,0],[0,1]]", '{"sigma":', '{"x1":'],
]
SAMPLES = [text for text in SPELLINGS.values() if isinstance(text, str)]
NOISE = st.lists(st.sampled_from(FRAGMENTS), max_size=12).map("".join)


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SAMPLES))
    start = draw(st.integers(0, len(text)))
    return text[:start] + draw(NOISE) + text[start + draw(st.integers(0, 20)) :]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(text=st.text() | NOISE | damaged())
@example(text="[" * 5000 + "]" * 5000)
def test_any_text_gives_a_matrix_or_our_own_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "arbitrary.txt"
    path.write_bytes(text.encode())
    try:
        matrix = load(path).matrix
    except ConicGaussError as error:
        assert "arbitrary.txt: " in str(error)
    else:
        assert len(matrix) % 2 == 0 and np.isfinite(matrix).all() and (matrix == matrix.T).all()
