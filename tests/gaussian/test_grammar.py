"""Combinations as papers print them."""

import math
import random

import numpy as np
import pandas as pd
import pytest

import conicgauss as cg
from conicgauss.gaussian.combinations import read_combinations
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.grammar import parse_combination

HALF = math.sqrt(0.5)


def terms(text):
    return {str(label): factor for label, factor in parse_combination(text).items()}


@pytest.mark.parametrize(
    "text",
    [
        "x1 - (x2 + p3)/sqrt(2)",
        "X1 − (X2 + P3) / √2",
        "x₁ − 1/√2 (x₂ + p₃)",
        "x̂₁ − √2/2·[x̂₂ + p̂₃]",
        r"$\hat{x}_{1} - \frac{1}{\sqrt{2}}\left(\hat x_2 + \hat{p}_3\right)$",
        r"\delta x_1 - \tfrac{x_2 + p_3}{\sqrt2}",
        "x[1] - 2**-0.5*x[2] - p(3)*2^(-1/2)",
        "x1 - np.sqrt(1/2)*(x2 + p3)",
        "Var(x1 - Sqrt[0.5] x2 - .70710678118654752p3)",
        "⟨Δ²(x1 - (x2 + p3)/√2)⟩",
        r"\langle (\Delta (x_1 - (x_2 + p_3)/\sqrt{2}))^2 \rangle",
        "<(x1 - (x2 + p3)/sqrt 2)^2>",
        "δ_1 = -(-x1 + {x2 + p3}/√2)",
        "x1 + -0.7071067811865476*x2 - +p3/√2",
        "x1/2 + ½x01 - (x2 + p3)/√2",
    ],
)
def test_one_combination_in_many_spellings(text):
    assert terms(text) == pytest.approx({"x1": 1, "x2": -HALF, "p3": -HALF}, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x1 - x2/2√2", "from '√2' on"),
        ("1/2√2 x1", "two ways"),
        ("x1/2/2", "two ways"),
        ("√1/2 x1", "its root"),
        ("p1 = x2", "cannot be read"),
        ("2^-1/2 x1", "exponent"),
        ("x1*x2", "not linear"),
        ("x1 x2", "from 'x2' on"),
        ("x1 2", "from '2' on"),
        ("2 3x1", "from '3x1' on"),
        ("x1^2", "not linear"),
        ("1/x1", "not linear"),
        ("x1 + 0.5", "adds a number"),
        ("(x1 - x2", "ends early"),
        ("(x1 - x2]", "from ']' on"),
        ("sqrt(-2) x1", "no real value"),
        ("x1/0", "no real value"),
        ("1e999 x1", "no real value"),
        ("9^(9^9) x1", "no real value"),
        ("√¾ x1", "cannot be read"),
        ("Δ(x1 - x2)", "cannot be read"),  # a standard deviation
        ("Var(x1) + Var(p1)", "cannot be read"),
        ("Var(x1 - x2)/2", "cannot be read"),
        ("__import__('os').getpid()", "cannot be read"),
        ("(" * 5000 + "x1" + ")" * 5000, "nested"),
        ("x1+" * 40_000 + "x1", "characters"),
        ("2", "no quadrature"),
        ("", "ends early"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_unclear_is_refused(text, cause):
    with pytest.raises(cg.InputError, match=cause):
        parse_combination(text)


@pytest.mark.parametrize(
    ("texts", "note"),
    [
        (["x1 - x2/2", "p2"], None),
        (["q1 - x_{2}/2", "p2"], None),
        (["I1 - I2/2", "Q2"], None),
        (["X1 - X2/2", "Y2"], None),
        (["x0 - x1/2", "p1"], "0, 1"),
        (["-xB/2 + xA", "pB"], "a, b"),
        (["x_signal - x_{idler}/2", r"p_\mathrm{idler}"], "signal, idler"),
        (["x_{1,2} - x_{2,1}/2", "p_{2, 1}"], "1,2, 2,1"),
        (np.array(["x1 - x2/2", "p2"]), None),
        (pd.Series(["x1 - x2/2", "p2"], index=[7, 3]), None),
    ],
)
def test_letters_and_modes(texts, note):
    data = cg.Variances(texts, [0.4, 0.5], order="xpxp", vacuum=0.5)
    assert data.span.combinations.tolist() == [[1, -0.5, 0, 0], [0, 0, 0, 1]]
    assert [note in one for one in data.origin.notes] == [True] * (note is not None)


@pytest.mark.parametrize(
    ("texts", "vacuum", "cause"),
    [
        (["x1 - x2", "Q1 + I2"], 1, "mix the letters"),
        (["x1 - xA"], 1, "all have numbers, or all names"),
        (["x_signal - x_idler"], [1, 2], "which vacuum level"),
        (["x10000001"], 1, "limit"),
    ],
)
def test_lists_that_are_unclear(texts, vacuum, cause):
    with pytest.raises(cg.InputError, match=cause):
        cg.Variances(texts, [1.0] * len(texts), vacuum=vacuum)


def test_a_witness_keeps_the_numbers_of_its_data():
    for text in ("x0 - x1", "xA - xB"):
        with pytest.raises(cg.InputError, match="the modes are 1 to 3"):
            cg.evaluate([text], cg.states.ghz())


def drawn_number(draw):
    """Its text, which binds as tightly as one symbol does, and its value."""
    a, b = draw.randint(1, 12), draw.randint(2, 9)
    forms = [(f"{a}", a), (f"{a}.5", a + 0.5), (f"({a}/{b})", a / b), (f"({a}e-1)", a / 10)]
    forms += [(form % b, b**0.5) for form in ("√%d", "sqrt(%d)", r"\sqrt{%d}", "(%d^0.5)")]
    return draw.choice([*forms, (rf"\frac{{{a}}}{{{b}}}", a / b)])


def drawn_sum(draw, depth):
    """Its text, and its row for three modes, made together and with no parser."""
    text, row = "", np.zeros(6)
    for term in range(draw.randint(1, 3)):
        if depth and draw.random() < 0.4:
            inner, part = drawn_sum(draw, depth - 1)
            atom = draw.choice(["(%s)", "[%s]", r"\left(%s\right)"]) % inner
        else:
            letter, mode = draw.choice("xp"), draw.randint(1, 3)
            forms = [f"{letter}{mode}", rf"\hat{{{letter}}}_{{{mode}}}", letter + "₁₂₃"[mode - 1]]
            atom, part = draw.choice(forms), np.eye(6)[3 * (letter == "p") + mode - 1]
        number, value = drawn_number(draw)
        times = draw.choice([" ", "*", " · ", r"\cdot "])
        forms = [(atom, 1), (number + times + atom, value), (f"{atom}/{number}", 1 / value)]
        (atom, factor), sign = draw.choice(forms), draw.choice(["+", "-", " − "])
        text += sign * bool(term or sign != "+") + atom
        row += part * factor * (1 if sign == "+" else -1)
    return text, row


def test_random_combinations_are_read_as_they_were_made():
    draw = random.Random(0)
    for _ in range(1500):
        text, row = drawn_sum(draw, 3)
        read = read_combinations([text], Convention(), 3).rows[0]
        assert read == pytest.approx(row, rel=1e-12, abs=1e-10), text


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
def test_random_strings_are_refused_or_read_as_python_reads_them():
    draw, read = random.Random(1), 0
    pieces = ["x1", "x2", "p1", "2", "0.5", "0", "sqrt(", *"++--*/() ", "**"]
    odd = [*"{}[]\\_^√$₁²½,=<>δ\u0302\ud800\0", "frac", "Var(", "e", "1e400", "٣"]
    for trial in range(20_000):
        text = "".join(draw.choices(pieces + odd * (trial % 2), k=draw.randint(1, 8)))
        try:
            found = terms(text)
        except cg.InputError:
            continue
        assert all(map(math.isfinite, found.values())), text
        if trial % 2 == 0 and "0x" not in text and {*found} <= {"x1", "x2", "p1"}:
            values = {"x1": 1.25, "x2": -7.5, "p1": 31.0}
            try:
                expected = eval(compile(text.strip(), "", "eval"), {"sqrt": math.sqrt}, values)
            except (SyntaxError, TypeError):  # a product with no sign
                continue
            assert sum(values[name] * found[name] for name in found) == pytest.approx(expected), (
                text
            )
            read += 1
    assert read > 300
