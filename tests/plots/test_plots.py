"""The pictures show the numbers of the results that they are given."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import norm

import conicgauss as cg
from conicgauss import plots
from conicgauss.cli.main import main
from conicgauss.plots import families, partitions
from conicgauss.reports.scan_table import JOINT
from tests.support import DATA, side_by_side, with_sigma

# A missing glyph or a collapsed layout is only a warning in Matplotlib.
pytestmark = pytest.mark.filterwarnings("error:.*(Glyph|layout)")
XPXP = np.ix_([0, 3, 1, 4, 2, 5], [0, 3, 1, 4, 2, 5])


def drawn(figure):
    assert figure._repr_png_().startswith(b"\x89PNG")
    return figure.axes


def names(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def widths(axes):
    return [bar.get_width() for bar in axes.patches]


def test_the_witness_is_in_the_users_convention():
    matrix = 2 * cg.states.random_state(3, 0).matrix[XPXP]
    result = cg.solve(cg.ScalingTest(cg.Covariance(matrix, order="xpxp", vacuum=1)))
    left, right = drawn(plots.witness(result))
    gamma, witness = (np.array(axes.images[0].get_array()) for axes in (left, right))
    assert gamma == pytest.approx(matrix)
    assert np.vdot(gamma, witness) == pytest.approx(result.witness.expectation)
    assert names(left) == names(right) == ["x1", "p1", "x2", "p2", "x3", "p3"]


@pytest.mark.parametrize("order", ["xxpp", "xpxp"])
def test_a_large_matrix_is_in_blocks_with_round_names(order):
    variances = np.arange(1.0, 61)
    state = cg.Covariance(np.diag(variances), order=order, vacuum=0.5)
    left, _ = drawn(plots.witness(cg.solve(cg.ScalingTest(state, "1|2-30"), time_limit=0)))
    assert names(left) == [f"{q}{mode}" for q in "xp" for mode in (1, 5, 10, 15, 20, 25)] + ["p30"]
    given = dict(zip(state.convention.quadrature_names(30), variances, strict=True))
    shown = left.images[0].get_array().diagonal()[left.get_yticks()]
    assert list(shown) == [given[name] for name in names(left)]


@pytest.mark.parametrize("x_scale", [1, 100])
def test_neither_the_diagonal_nor_one_block_washes_out_the_rest(x_scale):
    block = 10 * np.eye(12) + 0.1
    state = cg.Covariance(np.kron(np.diag([x_scale, 1]), block), convention="paper")
    left, _ = drawn(plots.witness(cg.solve(cg.ScalingTest(state, "1|2-12"), time_limit=0)))
    image = left.images[0]
    assert image.norm(0.0) == pytest.approx(0.5) and image.norm(0.1) > 0.55
    assert "stretched" in image.colorbar.ax.get_ylabel()


def test_a_long_title_stays_within_the_figure():
    test = cg.ScalingTest(np.eye(120), [[range(0, 60, 2), range(1, 60, 2)]])
    figure = plots.mixture(cg.solve(test, time_limit=0))
    figure.draw_without_rendering()
    assert figure.texts[0].get_window_extent().width < figure.bbox.width


def test_unmeasured_entries_are_not_shown_as_data():
    result = cg.solve(cg.ScalingTest(cg.states.random_state(3, 0), pairs=[(0, 1), (1, 2)]))
    hidden = drawn(plots.witness(result))[0].images[0].get_array().mask
    assert (hidden == np.tile([[0, 0, 1], [0, 0, 0], [1, 0, 0]], (2, 2))).all()


def test_the_mixture_has_a_bar_for_each_weight(monkeypatch):
    result = cg.solve(cg.ScalingTest(cg.states.random_state(4, 1)))
    (axes,) = drawn(plots.mixture(result))
    assert widths(axes) == pytest.approx([result.mixture.weight(name) for name in names(axes)])
    assert sum(widths(axes)) == pytest.approx(1, abs=1e-3)
    monkeypatch.setattr(partitions, "_MOST_ROWS", 2)
    (axes,) = plots.mixture(result).axes
    assert f"carry {1 - sum(widths(axes)):.3g}" in axes.get_xlabel()


def test_a_large_mixture_shows_every_partition_in_the_order_of_the_modes(monkeypatch):
    monkeypatch.setattr(partitions, "PAGE", 2)
    cuts = ["1|234", "134|2", "124|3", "123|4"]
    result = cg.solve(cg.ScalingTest(cg.states.symmetric(4), cuts[::-1]))
    key, bars = drawn(plots.mixture(result))
    assert widths(bars) == pytest.approx(list(map(result.mixture.weight, cuts)), abs=1e-12)
    colours = key.collections[0].get_array()
    assert ((colours == colours[0, 0]).all(axis=2) == np.eye(4)).all()


def test_partitions_with_long_names_are_drawn_mode_by_mode():
    test = cg.ScalingTest(cg.states.symmetric(16), [[range(0, 16, 2), range(1, 16, 2)]])
    key, _ = drawn(plots.mixture(cg.solve(test)))
    (colours,) = key.collections[0].get_array()
    assert (colours[::2] == colours[0]).all() and (colours[1::2] != colours[0]).any(axis=1).all()


@pytest.mark.parametrize(("calibrate", "sigma"), [(True, 0.05), (False, 0.1)])
def test_significance_shows_what_the_verdicts_rest_on_against_the_threshold(calibrate, sigma):
    def sigmas(result):
        return max(0, norm.isf(result.p_value)) if calibrate else result.lower

    state = with_sigma(cg.states.random_state(4, 1, reduced=True), sigma)
    scan = cg.scan(state, threshold=4, calibrate=calibrate)
    (axes,) = drawn(plots.significance(scan))
    assert axes.get_xlabel().startswith("significance" if calibrate else "uncalibrated")
    proved = list(map(sigmas, scan.results.values()))
    assert names(axes) == ["1|234", "2|134", "3|124", "4|123", "12|34", "13|24", "14|23", JOINT]
    assert widths(axes) == pytest.approx([*proved, sigmas(scan.joint)])
    assert axes.texts[np.argmin(proved)].get_text().endswith("weakest")
    assert list(axes.lines[0].get_xdata()) == [4, 4]
    assert len({(bar.get_width() >= 4, bar.get_facecolor()) for bar in axes.patches}) == 2


@pytest.mark.slow
def test_a_large_scan_shows_every_value_and_names_the_weakest():
    state = with_sigma(cg.states.random_state(7, 1, reduced=True), 0.05)
    scan = cg.scan(state, tol=1e-3, calibrate=False)
    overview, bars = drawn(plots.significance(scan))
    proved = [result.lower for result in scan.results.values()]
    places, heights = overview.collections[0].get_offsets().T
    assert list(heights) == proved and (np.diff(places) > 0).all()
    assert [label.get_text() for label in overview.get_xticklabels()] == ["1 + 6", "2 + 5", "3 + 4"]
    assert list(np.bincount(places.astype(int))) == [7, 21, 35]
    assert widths(bars) == pytest.approx([*sorted(proved)[:10], scan.joint.lower])


def test_a_long_list_of_cuts_reads_along_the_chain(monkeypatch):
    monkeypatch.setattr(partitions, "PAGE", 2)
    cuts = ["1|234", "12|34", "123|4"]
    scan = cg.scan(with_sigma(cg.states.random_state(4, 1), 0.01), cuts)
    overview, _ = drawn(plots.significance(scan))
    assert [label.get_text() for label in overview.get_xticklabels()] == cuts


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "stops"), [(0.05, False), (1e-4, True)])
def test_residuals_are_in_units_of_sigma_and_in_the_users_order(sigma, stops):
    matrix = 1.96 * cg.states.random_state(3, 0, loss=0).matrix[XPXP]
    found = cg.reconstruct(cg.Covariance(matrix, sigma, "xpxp", 1))
    assert (found.state is None) == stops
    left, right = drawn(plots.residuals(found))
    moves = ((found.state or found.closest.state).to_user() - matrix) / sigma
    assert np.array(left.images[0].get_array()) == pytest.approx(moves)
    assert sum(bar.get_height() for bar in right.patches) == 21


@pytest.mark.parametrize(
    ("family", "member", "label", "inside", "outside"),
    [
        ("three-mode", cg.states.three_mode, "all three cuts", "genuine", "1|23;2|13"),
        ("three-mode", cg.states.three_mode, "a mixture over", "1|23;2|13", "1|23"),
        ("three-mode", cg.states.three_mode, "across 1|23", "1|23", "1|2|3"),
        ("four-mode", cg.states.four_mode, "biseparable", "genuine", "12|34"),
        ("four-mode", cg.states.four_mode, "across 12|34", "12|34", "1|2|3|4"),
    ],
)
def test_the_solver_agrees_with_the_label_of_a_region(family, member, label, inside, outside):
    (region,) = [r for r in plots.regions(family).axes[0].collections if label in r.get_label()]
    corners = region.get_paths()[0].vertices
    state = member(corners[np.isclose(corners[:, 0], 0.4), 1].mean(), 0.4)
    assert cg.solve(cg.ScalingTest(state, inside)).verdict == "separable"
    assert cg.solve(cg.ScalingTest(state, outside)).verdict == "entangled"


@pytest.mark.slow
def test_the_measures_match_the_closed_forms(monkeypatch):
    monkeypatch.setattr(families, "_POINTS", 4)
    exact = cg.states.four_mode_eigenvalue_measure, cg.states.four_mode_scaling_measure
    for axes, measure in zip(drawn(plots.measures("four-mode")), exact, strict=True):
        (line,) = [line for line in axes.lines if line.get_label() == "genuine"]
        for alpha, found in line.get_xydata():
            assert found == pytest.approx(measure(alpha, np.sqrt(alpha**2 / 2 - 1 / 8)), abs=1e-6)
    thresholds = cg.states.squeezed_pair_thresholds() | {"genuine": 0}
    for line in [line for axes in drawn(plots.measures("squeezed-pair")) for line in axes.lines]:
        r, found = line.get_data()
        assert list(np.array(found) > 1e-6) == list((r > 0) & (r < thresholds[line.get_label()]))


def test_the_wrong_subject_is_refused():
    trace = cg.solve(cg.SymplecticTrace(np.eye(4)))
    for name in plots.__all__:
        with pytest.raises(cg.InputError):
            getattr(plots, name)(trace)
    with pytest.raises(cg.InputError, match="reconstructed data"):
        plots.residuals(cg.solve(cg.ScalingTest(cg.states.ghz())))
    with pytest.raises(cg.InputError, match="error bars"):
        plots.significance(cg.scan(cg.states.ghz()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "output", "mark"),
    [
        ("witness --example ghz --test refined", "a.png", b"\x89PNG"),
        ("mixture --example swapping", "a.pdf", b"%PDF"),
        ("significance --example ghz --sigma 0.01", "a.svg", b"<?xml"),
        ("residuals --example ghz --sigma 0.01", "a.PNG", b"\x89PNG"),
        ("regions four-mode", "a.png", b"\x89PNG"),
    ],
)
def test_the_command_writes_one_file(tmp_path, words, output, mark):
    assert main(["plot", *words.split(), "--output", str(tmp_path / output)]) == 0
    assert os.listdir(tmp_path) == [output] and (tmp_path / output).read_bytes().startswith(mark)


@pytest.fixture
def certificate(tmp_path):
    state = cg.reconstruct(with_sigma(cg.Covariance(0.99 * cg.states.ghz().matrix), 0.01)).state
    result = cg.solve(cg.SignificanceTest(state))
    result.save(tmp_path / "proof.npz")
    return tmp_path / "proof.npz", result


def test_a_certificate_gives_the_pictures_of_its_result(certificate):
    path, result = certificate
    for picture in (plots.witness, plots.residuals):
        saved, fresh = (drawn(picture(one))[0].images[0].get_array() for one in (path, result))
        assert np.ma.allclose(saved, fresh) and np.ptp(saved) > 0
    assert widths(plots.mixture(path).axes[0]) == pytest.approx([1 / 3] * 3, abs=1e-3)
    with pytest.raises(cg.CertificateError):
        plots.witness(DATA / "inputs" / "forged_order.npz")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["witness", "mixture", "significance", "residuals"])
def test_the_command_draws_from_a_certificate(certificate, tmp_path, capsys, kind):
    words = ["plot", kind, str(certificate[0]), "--output", str(tmp_path / "a.png")]
    assert main(words) == 0 and (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    for flag in ("--vacuum 1", "--full", "--shots", "--index 0"):
        assert main([*words, *flag.split()]) == 2
        assert f"a certificate takes no {flag.split()[0]}\n" in capsys.readouterr().err


def test_a_refused_command_leaves_the_old_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.png").write_text("old")
    for words in ("significance --output a.png", "witness --output a", "witness --output b/a.png"):
        assert main(["plot", *words.split(), "--example", "ghz"]) == 2
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["plot", "regions", "four-mode", "--output", "a.png"]) == 2
    assert "conicgauss[plot]" in capsys.readouterr().err
    assert os.listdir() == ["a.png"] and (tmp_path / "a.png").read_text() == "old"


@pytest.mark.slow
def test_matplotlib_is_imported_late_and_pyplot_never():
    script = """
import sys
from conicgauss import plots
assert "matplotlib" not in sys.modules
plots.regions("four-mode")._repr_png_()
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_blocks_shows_each_link_with_its_margin_and_each_mode_in_its_block():
    pair = cg.states.squeezed_pair_mixture(0.5).matrix
    found = cg.inseparability(side_by_side(pair, np.eye(2) / 2, cg.states.ghz().matrix))
    arcs, margins = drawn(plots.blocks(found))
    curves, dots, marks = arcs.collections
    ends = [sorted(np.rint(curve[[0, -1], 0]) - 1) for curve in curves.get_segments()]
    assert ends == [sorted(link.modes) for link in found.links] and len(ends) == 4
    colours = [tuple(colour) for colour in dots.get_facecolors()]
    assert [colours.index(colour) for colour in colours] == [0, 0, 0, 3, 4, 4, 4]
    assert list(marks.get_offsets()[:, 0] - 1) == list(found.cut)
    shown, weakest = (one.get_offsets()[:, 1] for one in margins.collections)
    assert list(shown) == [100 * (1 - link.t) for link in found.links] and weakest == min(shown)
    assert not drawn(plots.blocks(cg.inseparability(np.eye(4) / 2)))[0].lines
