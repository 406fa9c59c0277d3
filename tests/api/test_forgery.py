"""Certificates are strangers' input. Whatever is changed in one, `verify` says nothing false."""

import copy
import json
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import settings

import conicgauss as cg
from conicgauss.evidence import archive
from tests.support import DATA, altered

SAMPLES = sorted((DATA / "formats").glob("certificate-*"))
ROUNDS = 5 * settings().max_examples
ESCAPE = "\x1b[2K\x9b1A\u202e\r"
VALUES = [
    *(None, True, False, 0, 1, -1, 2, 0.5, 1e-300, 1e300, 10**400, float("nan"), float("inf")),
    *("", "xpxp", "XXPP", "xxpp\u200b", ESCAPE, "genuine", "2-producible", "fully-separable"),
    *("1|23", "123", "1|2|3;", "12|34", "1|2", "entangled", "separable", "inconclusive", "last"),
    *("scaling", "eigenvalue", "significance", "distance", "refined", "variances", "closest"),
    *("symmetric", [], {}, [[0, 1]], [[0, 1], [1, 2]], [[0, -1]], [1.0, 2.0, 3.0], [[]], [ESCAPE]),
]
NAMES = [
    "pairs",
    "parties",
    "lift",
    "calibrate",
    "threshold",
    "drop",
    "measured",
    "p_value",
    ESCAPE,
]
ARRAYS = ["input.raw", "input.sigma", "input.blur", "input.measured", "tree.order", ESCAPE]


def pick(random, options):
    return copy.deepcopy(options[random.integers(len(options))])


def changed_field(random, header):
    table = [header, header["options"], header["claim"]][random.choice(3, p=[0.1, 0.5, 0.4])]
    name = pick(random, [*table, *table, pick(random, NAMES)])
    if name in table and random.random() < 0.1:
        del table[name]
    elif type(table.get(name)) is float and random.random() < 0.6:
        table[name] *= 1 + random.choice([-1, 1]) * 10 ** random.uniform(-9, 1)
    else:
        table[name] = pick(random, VALUES)


def changed_array(random, arrays):
    name, size = pick(random, [*arrays]), 10 ** random.uniform(-12, 1)
    old, one = arrays[name], np.zeros(arrays[name].shape)
    one.flat[random.integers(one.size)] = 1
    one = one + one.T if one.shape == one.T.shape else one
    changes = [
        lambda: old * (1 + size),
        lambda: old * (1 - size),
        lambda: old + size * one,
        lambda: old - size * one,
        lambda: np.where(one, pick(random, [0, 1, -1, 2]), old).astype(old.dtype),
        lambda: old * pick(random, [0, -1, 1e-200, 1e-60, 1e60, 1e115, 1j, 1 + 1e-15j]),
        lambda: old.real.astype(pick(random, ["i2", "i8", "f4", "f8", "c16", "?", "U3", ">f8"])),
        lambda: pick(random, [old[:0], old[1:], old[..., 1:], old[None], old[0], old[::-1], old.T]),
        lambda: np.concatenate([old, old]),
        lambda: np.ones_like(old),
        lambda: pick(random, [*arrays.values()]),
    ]
    if random.random() < 0.08:
        del arrays[name]
    else:
        target = pick(random, ARRAYS) if random.random() < 0.1 else name
        arrays[target] = np.array(changes[random.integers(len(changes))]())


def is_refused(path, exact, assert_true, seed):
    """Else what `verify` says passes `assert_true`. Either answer must be printable."""
    try:
        found = cg.verify(path, exact=exact)
        text = f"{found}\n{json.dumps(found.to_dict(), allow_nan=False)}"
        assert_true(found, path)
    except cg.CertificateError as error:
        found, text = None, str(error)
    except BaseException as error:
        error.add_note(f"seed {seed}")
        raise
    assert text.replace("\n", "").isprintable()
    return found is None


def assert_true_of_the_stored_data(found, path):
    header, arrays = archive.read_archive(path, "certificate")
    theorem = found.problem.theorem
    for name, array in theorem.inputs().items():
        stored = np.abs(arrays["input.blur"]) if name == "blur" else arrays[f"input.{name}"]
        if name in ("gamma", "variances", "combinations"):
            assert np.allclose(array, stored, rtol=0, atol=1e-4 * np.abs(stored).max())
    assert theorem.options().get("partitions") == header["options"].get("partitions")
    try:
        fresh = cg.solve(found.problem, progress=False)
    except cg.InputError as error:  # no matrix lies within s0, which an infinite bound admits
        assert found.upper == np.inf, error
        return
    slack = 1e-9 * max(1, abs(fresh.value))
    assert found.lower <= fresh.upper + slack and fresh.lower <= found.upper + slack
    assert {found.verdict, fresh.verdict} != {"entangled", "separable"}
    if found.exact is not None and found.exact.value is not None and theorem.name != "refined":
        value = found.exact.value
        assert fresh.lower <= value if theorem.witness_gives_upper else value <= fresh.upper


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_any_alteration_gives_our_error_or_a_true_statement(sample, tmp_path):
    outcomes = []
    for seed in range(ROUNDS):
        random = np.random.default_rng([seed, SAMPLES.index(sample)])

        def change(header, arrays, random=random):
            if random.random() < 0.3:  # a claim of no bounds leaves only the verdict to compare
                header["claim"] |= {"lower": None, "upper": None}
            with warnings.catch_warnings(action="ignore"):
                changed_array(random, arrays) if random.random() < 0.6 else changed_field(
                    random, header
                )

        path = altered(sample, tmp_path / "forged.npz", change)
        exact = seed % 2 == 0 and "evidence.witness" in np.load(sample)
        outcomes.append(is_refused(path, exact, assert_true_of_the_stored_data, seed))
    assert 0 < sum(outcomes) < ROUNDS


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda h, a: h.update(note="trust me"), "'note', which means nothing"),
        (lambda h, a: h.update(version=True), "version is True"),
        (lambda h, a: h.update(problem=["scaling"]), "the problem must be one of"),
        (lambda h, a: h["options"].update(order="XXPP"), 'should be "xxpp"'),
        (lambda h, a: h["options"].update(reduced=0), "should be false"),
        (lambda h, a: h["options"].update(partitions="2-separable"), 'should be "genuine"'),
        (lambda h, a: h["options"].pop("partitions"), "is absent"),
        (lambda h, a: h["options"].update(vacuum=float("nan")), "vacuum must be a positive"),
        (lambda h, a: h["options"].update(vacuum=0), "vacuum must be a positive"),
        (lambda h, a: h["options"].update(vacuum=-1), "vacuum must be a positive"),
        (lambda h, a: h["claim"].update(upper="0.6"), "upper must be a finite number"),
        (lambda h, a: h["claim"].update(swept="no"), "swept must be True or False"),
        (lambda h, a: a.update({"input.blur": a["input.gamma"]}), "'input.blur', which means"),
    ],
)
def test_a_header_is_held_to_the_letter(tmp_path, change, fault):
    path = altered(DATA / "formats" / "certificate-1-scaling.npz", tmp_path / "forged", change)
    with pytest.raises(cg.CertificateError, match=fault):
        cg.verify(path)


def test_a_name_that_occurs_twice_is_refused(tmp_path):
    source, path = DATA / "formats" / "certificate-1-scaling.npz", tmp_path / "forged.npz"
    members = dict(np.load(source))
    np.savez(
        path, **members | {"header": str(members["header"]).replace("{", '{"problem": 1, ', 1)}
    )
    with pytest.raises(cg.CertificateError, match="'problem' 2 times"):
        cg.verify(path)
    path.write_bytes(source.read_bytes())
    with zipfile.ZipFile(path, "a") as both:
        both.writestr("input.gamma", both.read("input.gamma.npy"))
    with pytest.raises(cg.CertificateError, match=r"'input\.gamma' 2 times"):
        cg.verify(path)


def test_variances_that_no_state_has_are_refused(tmp_path):
    cg.solve(cg.VarianceTest(["x1", "p1", "x2"], [0.5] * 3, vacuum=0.5)).save(tmp_path / "true")

    def below_the_vacuum(header, arrays):
        arrays["input.variances"] = arrays["input.variances"] / 10
        header["claim"] |= {"value": 0.1, "lower": None, "upper": 0.11, "verdict": "entangled"}

    with pytest.raises(cg.CertificateError, match="uncertainty relation"):
        cg.verify(altered(tmp_path / "true", tmp_path / "forged", below_the_vacuum))
