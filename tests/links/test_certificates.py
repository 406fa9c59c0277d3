"""A certificate of full inseparability proves what it says, whatever was done to it."""

import json
import warnings

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.evidence import archive
from conicgauss.evidence.links import LinkProof
from conicgauss.exact import checker
from tests.api.test_forgery import ROUNDS, changed_array, changed_field, is_refused
from tests.links import states
from tests.links.states import exact
from tests.support import DATA, altered, path_graph, side_by_side

FORMATS = DATA / "formats"
# The verdict and the number of blocks.
SAMPLES = {
    "tree": ("entangled", 1),
    "separable": ("separable", 2),
    "mask": ("entangled", 1),
    "stages": ("entangled", 1),
    "halves": ("entangled", 1),
    "attempt": ("inconclusive", 2),
}


def sample(name):
    return FORMATS / f"links-3-{name}.npz"


def with_proof(source, target, change, verdict="entangled"):
    """Copy a certificate, with `change(proof)` made and the claim that all is one block."""

    def rewrite(header, arrays):
        size = len(arrays["input.gamma"])
        proof = LinkProof.from_file(archive.with_prefix("evidence", arrays), size // 2, size)
        change(proof)
        for name in [name for name in arrays if not name.startswith("input.")]:
            del arrays[name]
        arrays |= archive.prefixed("evidence", proof.to_file())
        header["claim"] |= {"verdict": verdict, "blocks": "123456789"[: size // 2]}

    return altered(source, target, rewrite)


def assert_refused_by_both(path, fault, exact_fault=None):
    with pytest.raises(cg.CertificateError, match=fault):
        cg.verify(path)
    with pytest.raises(cg.CertificateError):
        cg.verify(path, exact=True)
    with pytest.raises(checker.Refusal, match=exact_fault or fault):
        checker.prove_links(path)


@pytest.mark.parametrize("name", SAMPLES)
def test_files_of_version_3_verify(name):
    found = cg.verify(sample(name), exact=True)
    assert (found.verdict, len(found.blocks)) == SAMPLES[name]
    # The noisy numbers of that sample are no state's, so they alone show no entanglement.
    assert found.exact.entangled == (found.fully_inseparable and name != "halves")
    assert found.reproduced == (name in ("stages", "halves", "attempt") or None)
    assert json.loads(json.dumps(found.to_dict()))["grounds"]["parties"]


def test_a_missing_link_is_refused(tmp_path):
    def drop_the_last(proof):
        assert proof.nodes[-2:] == [0, 0]
        del proof.links[-1], proof.nodes[-1], proof.witnesses[-1]

    path = with_proof(sample("tree"), tmp_path / "forged", drop_the_last)
    assert_refused_by_both(path, "claims the verdict", "no links join")


def test_a_missing_leaf_is_refused(tmp_path):
    def drop_one(proof):
        assert proof.nodes[0]
        del proof.nodes[proof.nodes.index(0)], proof.witnesses[0]

    def drop_its_branch_too(proof):
        """The other leaf of a branch then stands for both."""
        nodes = proof.nodes
        at = next(at for at, node in enumerate(nodes) if node and nodes[at + 1 : at + 3] == [0, 0])
        del proof.witnesses[nodes[:at].count(0)], nodes[at : at + 2]

    for change in (drop_one, drop_its_branch_too):
        path = with_proof(sample("tree"), tmp_path / "forged", change)
        assert_refused_by_both(path, "no leaf covers|violat|no open mode")
    path = with_proof(sample("tree"), tmp_path / "forged", lambda proof: proof.witnesses.pop())
    assert_refused_by_both(path, "leaves but")


def test_a_circular_argument_is_refused(tmp_path):
    """Only 12|34 is separable, so any three modes together are entangled with the last."""
    pair = states.comb(path_graph(2), 0.5, 0.1)
    state, path, leaves = exact(side_by_side(pair, pair)), tmp_path / "true.npz", []
    links = {(0, 1): "1|234", (1, 2): "1|234", (2, 3): "123|4"}
    for parties in links.values():
        cg.inseparability(state, parties).save(path)
        evidence = archive.with_prefix("evidence", archive.read_archive(path, "certificate")[1])
        leaves += LinkProof.from_file(evidence, 4, 8).witnesses
    cg.inseparability(state).save(path)

    def each_link_assumes_the_others(proof):
        proof.links, proof.nodes, proof.witnesses = [*links], [0] * 3, leaves

    def a_link_closes_a_loop(proof):
        for pieces in (proof.links, proof.nodes, proof.witnesses):
            pieces.append(pieces[0])

    assert_refused_by_both(with_proof(path, tmp_path / "a", each_link_assumes_the_others), "violat")
    assert_refused_by_both(with_proof(path, tmp_path / "b", a_link_closes_a_loop), "linked twice")


def test_a_link_may_not_use_a_block_that_is_proved_later(tmp_path):
    def last_first(proof):
        for pieces in (proof.links, proof.nodes, proof.witnesses):
            pieces.insert(0, pieces.pop())

    assert_refused_by_both(with_proof(sample("tree"), tmp_path / "forged", last_first), "violat")


def test_a_witness_may_not_use_what_was_not_measured(tmp_path):
    def hide_a_pair(header, _):
        header["options"]["pairs"] = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]]

    path = altered(sample("tree"), tmp_path / "forged", hide_a_pair)
    assert_refused_by_both(path, "not measured")


def test_weights_must_lie_above_their_pairs(tmp_path):
    def lower(proof):
        proof.witnesses[0].weights[:] *= 1 - 1e-6

    path = with_proof(sample("mask"), tmp_path / "forged", lower)
    assert_refused_by_both(path, "do not lie above", "is not proved")


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("stages", lambda h, a: h["claim"].update(p_value=1e-9), "claims p"),
        ("tree", lambda h, a: h["claim"].update(p_value=0.01), "no error bars"),
        (
            "stages",
            lambda h, a: [a.pop(f"evidence.{n}") for n in ("staged", "times", "stages")],
            "noise is not",
        ),
        (
            "stages",
            lambda h, a: a.update({"evidence.stages": a["evidence.stages"] / 2}),
            "noise is not",
        ),
        ("halves", lambda h, a: a.pop("evidence.fitted_to"), "noise is not"),
        ("halves", lambda h, a: a.update({"evidence.fitted_to": np.zeros(1)}), "share"),
        ("attempt", lambda h, a: h["claim"].update(verdict="entangled"), "claims the verdict"),
        (
            "separable",
            lambda h, a: a.update({"cut.side": np.roll(a["cut.side"], 1)}),
            "outside|splits",
        ),
        (
            "separable",
            lambda h, a: a.update({"cut.products": 2 * a["cut.products"]}),
            "claims the verdict",
        ),
        ("separable", lambda h, a: h["claim"].update(blocks="1234"), "claims the blocks"),
        ("tree", lambda h, a: a.update({"input.gamma": a["input.gamma"] / 2}), "valid problem"),
        ("tree", lambda h, a: h["options"].update(threshold=3.0), "should be absent"),
    ],
)
def test_false_claims_are_refused(name, change, fault, tmp_path):
    with pytest.raises(cg.CertificateError, match=fault):
        cg.verify(altered(sample(name), tmp_path / "forged", change))


def test_the_data_must_be_the_published_ones(tmp_path):
    pair, path = ["x1 - x2", "p1 + p2", "x1 + x2"], tmp_path / "proof.npz"
    cg.inseparability(cg.Variances(pair, [0.9996, 0.9996, 5.123], vacuum=0.5)).save(path)
    with pytest.raises(cg.CertificateError, match="number 2 is"):
        cg.verify(path, against=cg.Variances(pair, [0.9996, 0.9992, 5.123], vacuum=0.5))
    with pytest.raises(cg.CertificateError, match="rests on the digits beyond"):
        cg.verify(path, against=cg.Variances(pair, [1.0, 1.0, 5.123], vacuum=0.5))
    with pytest.raises(cg.InputError, match="only be compared with variances"):
        cg.verify(path, against=cg.states.ghz())


def test_published_error_bars_may_not_be_left_out(tmp_path):
    bare, published = (
        cg.Variances(["x1 - x2", "p1 + p2"], [0.981, 0.974], sigma, vacuum=0.5)
        for sigma in (None, 0.05)
    )
    cg.inseparability(bare).save(path := tmp_path / "proof.npz")
    with pytest.raises(cg.CertificateError, match="they have error bars"):
        cg.verify(path, against=published)
    cg.solve(cg.VarianceTest(bare)).save(path)
    assert "does NOT use" in cg.verify(path, against=published).to_dict()["notes"][0]


def test_the_referee_gets_the_cautions_on_levels_in_db(tmp_path):
    texts, path = ["x1 - 0.72 x2", "p1 + p2", "x1 + x2", "p1 - p2"], tmp_path / "proof.npz"
    thin = cg.Variances(texts, [-1.23, 1.11, 4.27, 4.35], db=True)
    cg.inseparability(thin).save(path)
    assert "only if the last digits" in str(cg.verify(path, against=thin))
    wide = cg.Variances(["x1 - x2", "p1 + p2"], [-4, -4], 0.8, db=True)
    for found in (cg.inseparability(wide), cg.solve(cg.VarianceTest(wide))):
        found.save(path)
        assert "overstated" in str(cg.verify(path, against=wide))


@pytest.mark.parametrize("lacks_a_variance", [False, True])
def test_any_mask_verifies_against_its_own_data(tmp_path, lacks_a_variance):
    mask, path = np.ones((6, 6), bool), tmp_path / "proof.npz"
    mask[2, 2] = not lacks_a_variance
    data = exact(states.comb(path_graph(3), 0.4, 0.1))
    (found := cg.inseparability(data, measured=mask)).save(path)
    assert cg.verify(path, exact=True, against=data).blocks == found.blocks
    cg.solve(cg.ScalingTest(data, "1|23", measured=mask)).save(path)
    assert cg.verify(path, against=data).verdict == "entangled"


def test_the_rounding_of_a_repaired_matrix_counts_once(tmp_path):
    data, path = cg.load(DATA / "inputs" / "repaired_4.txt", vacuum=0.5), tmp_path / "proof.npz"
    cg.inseparability(data, "1|234").save(path)
    assert cg.verify(path, against=data).fully_inseparable


def test_a_check_out_of_time_confirms_nothing():
    found = cg.verify(sample("tree"), exact=True, time_limit=0)
    assert (found.stopped, found.verdict, found.exact) == ("time limit", "inconclusive", None)


def test_it_is_no_witness_for_evaluate():
    with pytest.raises(cg.InputError, match="no single witness"):
        cg.evaluate(str(sample("tree")), cg.states.ghz())


def assert_true_blocks(found, path):
    if found.p_value is None:
        stored = found._grounds.judge.data.as_state()
        true = cg.inseparability(stored, found.to_dict().get("parties")).blocks
        assert all(any({*block} <= {*one} for one in true) for block in found.blocks)


@pytest.mark.parametrize("name", SAMPLES)
def test_any_alteration_gives_our_error_or_true_blocks(name, tmp_path):
    outcomes = []
    for seed in range(ROUNDS):
        random = np.random.default_rng([seed, list(SAMPLES).index(name)])

        def change(header, arrays, random=random):
            filled = {name: array for name, array in arrays.items() if array.size}
            with warnings.catch_warnings(action="ignore"):
                if random.random() < 0.7:
                    [arrays.pop(name) for name in filled]
                    changed_array(random, filled)
                    arrays |= filled
                else:
                    changed_field(random, header)

        path = altered(sample(name), tmp_path / "forged.npz", change)
        outcomes.append(is_refused(path, seed % 2 == 0, assert_true_blocks, seed))
    assert 0 < sum(outcomes) < ROUNDS
