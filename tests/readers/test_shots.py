"""Quadrature samples, and masks."""

import h5py
import numpy as np
import pytest

from conicgauss import ConventionWarning, InputError, TooLargeError
from conicgauss.readers.masks import load_mask
from conicgauss.readers.shots import load_shots
from tests.readers.writing import XPXP, XXPP, every_format, save_npz, save_xlsx, strict, table

pytestmark = strict
SHOTS = np.random.default_rng(0).normal(size=(40, 4)).round(3)
COUNT = np.arange(40)


def text(header="", *before, separator=",", shots=SHOTS):
    rows = zip(*before, *shots.T, strict=True)
    return header + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in rows)


TIMES = [f"2024-03-12 10:00:{second:02}" for second in COUNT]


@pytest.mark.parametrize(
    ("content", "order"),
    [
        (text(), None),
        (text("ch1;ch2;ch3;ch4", separator=";").replace(".", ","), None),
        (text(",0,1,2,3\n# measured on Monday").replace("\n-", "\n -"), None),
        (text("x1,p1,x2,p2"), "xpxp"),
        (text("Run 3\n# I1 I2 Q1 Q2", separator=" ") + "End of run\n", "xxpp"),
        (text("# shots of (x1, p1, x2, p2)", separator="\t"), "xpxp"),
        (text("order = xpxp"), "xpxp"),
        (text("shot,time (s),I1,Q1,I2,Q2", COUNT, COUNT / 7), "xpxp"),
        (text("id t [ms] x1 p1 x2 p2", COUNT, COUNT / 7, separator=" "), "xpxp"),
        (text(",x1,p1,x2,p2", COUNT), "xpxp"),
        (text("Timestamp,x1,p1,x2,p2", TIMES), "xpxp"),
        (text("p2,x2,x1,p1", shots=SHOTS[:, [3, 1, 0, 2]]), "xxpp"),
    ],
)
def test_text(file, content, order):
    shots = load_shots(file(content))
    np.testing.assert_array_equal(shots.samples, SHOTS)
    assert shots.stated.order == order


@pytest.mark.parametrize("before", [[COUNT], [COUNT, COUNT / 7], [COUNT % 20], [TIMES]])
def test_unnamed_counters_are_no_quadratures(file, before):
    with pytest.warns(UserWarning, match="column 1.*index or a time"):
        np.testing.assert_array_equal(load_shots(file(text("", *before))).samples, SHOTS)


@every_format
def test_containers(path, save):
    save(path, {"shots": SHOTS, "labels": ["x1", "p1", "x2", "p2"], "hbar": 2, "time": COUNT})
    samples, stated, *_ = load_shots(path)
    np.testing.assert_array_equal(samples, SHOTS)
    assert (stated.order, stated.vacuum) == ("xpxp", 1)
    with pytest.raises(InputError, match="xpxp order, but xxpp was declared"):
        load_shots(path, convention="thewalrus")
    save(path, {"signal": SHOTS, "blocked": 2 * SHOTS})
    with pytest.raises(InputError, match="every x and another every p"):
        load_shots(path)
    with pytest.warns(UserWarning, match="was read as both quadratures"):
        np.testing.assert_array_equal(load_shots(path, "signal").samples, SHOTS)


@pytest.mark.parametrize("name", ["vacuum", "index"])
def test_a_long_list_beside_the_shots_states_nothing(path, name):
    save_npz(path, {"shots": SHOTS, name: np.arange(5000)})
    np.testing.assert_array_equal(load_shots(path, order="xxpp", vacuum=1).samples, SHOTS)
    with pytest.warns(ConventionWarning, match=f"{name}.*may state a convention"):
        load_shots(path)


def test_a_vacuum_for_each_mode_needs_runs_with_sorted_modes(file):
    x = file(text("vacuum = 1, 4\nx2,x1", shots=SHOTS[:, :2]), "x.csv")
    p = file(text("p2,p1", shots=SHOTS[:, 2:]), "p.csv")
    with pytest.raises(InputError, match="unclear which has which"):
        load_shots(x, pp=p)


def test_other_layouts(file, path):
    long = np.tile(SHOTS, (2, 1))
    save_npz(path, {"shots": long.T})
    np.testing.assert_array_equal(load_shots(path).samples, long)
    save_npz(path, dict(zip(["I1", "Q1", "I2", "Q2", "t"], [*SHOTS.T, COUNT], strict=True)))
    np.testing.assert_array_equal(load_shots(path).samples, SHOTS)
    save_xlsx(path, {"run": [["Run 3"], ["#", *XXPP], *np.column_stack([COUNT, SHOTS]).tolist()]})
    np.testing.assert_array_equal(load_shots(path).samples, SHOTS)


def test_complex_shots(file, path):
    amplitudes = SHOTS[:, :2] + 1j * SHOTS[:, 2:]
    with open(path, "wb") as stream:
        np.save(stream, amplitudes)
    np.savetxt(saved := file("", "saved.txt"), amplitudes)
    for source in (path, saved, file(text("a1,a2", shots=amplitudes).replace("j", "i"))):
        np.testing.assert_array_equal(load_shots(source).samples, amplitudes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("gain,x1,p1,x2,p2", SHOTS[:, 0]), "'gain' is neither"),
        (text("theta,value", shots=SHOTS[:, :2]), "'theta' is neither"),
        (text("x1,p1,x2,p2", COUNT, shots=SHOTS[:, 1:]), "column 1 runs steadily"),
        (text("", COUNT, shots=SHOTS[:, 1:]), "column 1 runs steadily"),
        (text("x1,p1"), "do not name the 4"),
        (text("x1,x2,x3,x4"), "one quadrature per mode"),
        (text() + "0.5,0.25\n", "line 42 has 2 entries"),
        (text() + "0.5,nan,0.25,1\n", "line 42: 'nan'"),
        (text("x1,p1,x2,p2\n0.5,(0.25),1,1"), r"line 2: '\(0\.25"),
        (text() + "Signal blocked\n" + text(), "line 42.*between rows"),
        (text("x1 (dB),p1 (dB),x2 (dB),p2 (dB)"), "in dB"),
        (text("x1,p1,x2,p2\nmV,mV,V,V"), "units differ"),
        (text(separator=";") + "1,234;1;1;1\n", "thousands"),
        ("no shots", "no shots"),
    ],
)
def test_faults(file, content, message):
    with pytest.raises(InputError, match=message):
        load_shots(file(content))


@pytest.mark.slow
def test_a_long_file(file):
    shots = np.tile(SHOTS, (5000, 1))
    np.testing.assert_array_equal(load_shots(file(text("x1,p1,x2,p2", shots=shots))).samples, shots)


@pytest.mark.parametrize(
    "shapes", [{"shots": (10**12, 4)}, dict.fromkeys(XXPP, (10**8,))], ids=["table", "lists"]
)
def test_too_many_shots_are_refused_unread(path, shapes):
    with h5py.File(path, "w") as saved:
        for name, shape in shapes.items():
            saved.create_dataset(name, shape, float, chunks=True)
    with pytest.raises(TooLargeError, match="the limit is 1,000,000,000"):
        load_shots(path)


MASK = np.array([[1, 1, 0, 1], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 1]])


@every_format
@pytest.mark.parametrize("kind", [int, bool])
def test_masks_in_containers(path, save, kind):
    save(path, {"cov": 2.5 * MASK, "measured": MASK.astype(kind), "labels": XXPP})
    mask, order = load_mask(path)
    assert mask.dtype == bool and (mask == MASK).all() and order == "xxpp"


def test_masks_in_text(file):
    for content, order, rows in [
        (table(MASK), None, range(4)),
        (table(MASK, ",", spell=lambda one: str(bool(one))), None, range(4)),
        ("1 = measured, 0 = not measured\n" + table(MASK), None, range(4)),
        (table(MASK, ";", XXPP, XPXP), "xpxp", XPXP),
        (table(MASK, ",", XXPP, [3, 0, 2, 1]), "xxpp", range(4)),
    ]:
        mask, stated = load_mask(file(content))
        assert (mask == MASK[np.ix_(rows, rows)]).all() and stated == order


def test_faults_of_masks(file, path):
    with h5py.File(path, "w") as saved:
        saved["missing"] = MASK == 0
    with pytest.raises(InputError, match="1 must mean measured"):
        load_mask(path)
    for content, message in [
        (table(2 * MASK), r"entry \(1, 1\) is 2"),
        (table(MASK, ",").replace("0", ""), "is blank"),
        (table(MASK) + table(MASK), "one table"),
    ]:
        with pytest.raises(InputError, match=message):
            load_mask(file(content))
