"""Damaged text gives our own error, or a reading that the damage explains."""

import random
import warnings

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.readers.shots import load_shots
from conicgauss.readers.variances import load_variances
from tests.readers.writing import GAMMA, INPUTS, SIGMA, XPXP, XXPP, table

TRIALS = 150  # for each file
PIECES = [*",;\t |&\"'#%()[]{}\\/^_-+±=:.eE0√²₁½\n\r\0\ufeff", "nan", "inf", "1e999", "x1", "p7"]
PIECES += ["dB", "sigma", "Around[", "\\frac", "\\begin{pmatrix}", "9" * 400, "(" * 60, " " * 300]
SHOTS = np.random.default_rng(0).normal(size=(12, 4)).round(3)


def read_matrix(path):
    return cg.load(path, vacuum=0.5).matrix


def read_shots(path):
    return load_shots(path).samples


def read_list(path):
    read = load_variances(path)
    data = cg.Variances(read.combinations, read.variances, db=read.db, vacuum=0.5)
    return np.column_stack([data.span.combinations, read.variances])


def sample(name):
    return (INPUTS / name).read_text("utf-8")


FILES = {
    "labelled": (read_matrix, table(GAMMA, ",", XXPP, XPXP)),
    "titled": (read_matrix, f"order = xxpp\nCovariance\n{table()}\nErrors\n{table(SIGMA)}"),
    "json": (read_matrix, f'{{"cov": {GAMMA.tolist()}, "order": "xxpp"}}'),
    **{
        n: (read_matrix, sample(n))
        for n in ("long_form.csv", "around.m", "decimal_in_brackets.tex")
    },
    **{n: (read_list, sample(n)) for n in ("roots_and_brackets.csv", "subscripts.csv")},
    **{n: (read_list, sample(n)) for n in ("extra_column.csv", "nullifiers_db.csv")},
    "sentences": (read_list, "Var(x1 - x2/√2) = 0.5 ± 0.1\nVar(p1 + p2/√2) = 0.25 ± 0.1\n"),
    "shots": (read_shots, "x1,p1,x2,p2\n" + "".join(",".join(map(str, r)) + "\n" for r in SHOTS)),
    "records": (
        read_shots,
        str([dict(zip(XXPP, r, strict=True)) for r in SHOTS.tolist()]).replace("'", '"'),
    ),
}


def damaged(text, draw):
    at = draw.randrange(len(text))
    return text[:at] + draw.choice([*PIECES, ""]) + text[at + draw.choice([0, 0, 1, 2]) :]


def outcome(read, path):
    """The numbers, or None after a refusal; and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            return read(path), bool(caught)
        except cg.InputError:
            return None, True


@pytest.mark.parametrize("name", FILES)
def test_one_slip_changes_no_more_than_its_own_row(file, name):
    (read, text), draw, accepted = FILES[name], random.Random(name), 0
    whole = outcome(read, file(text))[0]
    for _ in range(TRIALS):
        numbers, warned = outcome(read, file(changed := damaged(text, draw)))
        if numbers is None:
            continue
        accepted += 1
        assert np.isfinite(numbers).all(), changed
        if numbers.shape[1] == whole.shape[1] and not warned:
            kept = sum(any(np.array_equal(row, other) for other in numbers) for row in whole)
            assert kept >= len(whole) - (2 if read is read_matrix else 1), changed
    assert 0 < accepted < TRIALS


@pytest.mark.parametrize("read", [read_matrix, read_list, read_shots])
def test_heavy_damage_gives_no_other_error(file, read):
    draw, refused = random.Random(read.__name__), 0
    for _ in range(3 * TRIALS):
        text = draw.choice([*FILES.values()])[1]
        for _ in range(draw.randint(2, 12)):
            text = damaged(text, draw)
        refused += outcome(read, file(text))[0] is None
    assert refused > TRIALS


@pytest.mark.parametrize("read", [read_matrix, read_list, read_shots])
@pytest.mark.parametrize("piece", ["x1 ", "(", "x_a", " ", "1", "Around[1,", "1,", "\\hat{", "a "])
def test_long_runs_of_one_piece_end(file, read, piece):
    """A pattern that backtracks would take hours here."""
    assert outcome(read, file(f"x1 - {piece * 15_000},\n"))[0] is None
