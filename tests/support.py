"""Data and helpers that several test files share."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import conicgauss as cg
from conicgauss.api.catalogue import PROBLEMS, TESTS
from conicgauss.cuts.proof import Limits
from conicgauss.cuts.provers import prove
from conicgauss.evidence import archive
from conicgauss.gaussian.states import random_passive
from conicgauss.gaussian.symplectic import omega, quadratures, submatrix
from conicgauss.observations.kinds import prepared
from conicgauss.partitions.parsing import parse_family
from conicgauss.plan import Plan, following

DATA = Path(__file__).parent / "data"
OUTSIDE = Path(__file__).parents[2] / "shared" / "outside"
needs_outside = pytest.mark.skipif(
    not OUTSIDE.is_dir(), reason="other people's matrices cannot be shipped with the project"
)
REFERENCE = json.loads((DATA / "reference.json").read_text())
TEST_CASES = [case for case in REFERENCE if case["problem"] in TESTS]


def words_of(line):
    """As a shell splits them. On Windows, a backslash belongs to a path."""
    return shlex.split(line.replace("\\", "\\\\") if sys.platform == "win32" else line)


def case_id(case):
    return "-".join(
        str(case[key]) for key in ("name", "problem", "partitions", "s0") if key in case
    )


def reference_problem(case, **options):
    state = cg.Covariance(case["gamma"], case.get("sigma"), convention="paper")
    options |= {key: case[key] for key in ("partitions", "s0") if key in case}
    return PROBLEMS[case["problem"]](state, **options)


def stored_state(name, sigma=None):
    return cg.Covariance(np.load(DATA / "states" / f"{name}.npy"), sigma, convention="paper")


def squeezed_graph(adjacency, r, loss=0.0):
    """Two-mode squeezing along the edges of a graph, as in a frequency comb."""
    pure = block_diag(expm(2 * r * adjacency), expm(-2 * r * adjacency)) / 2
    return cg.Covariance((1 - loss) * pure + loss * np.eye(len(pure)) / 2, convention="paper")


def path_graph(modes):
    return np.eye(modes, k=1) + np.eye(modes, k=-1)


def sparse_graph(modes):
    """A path with a tenth of all other edges, scaled to norm 1."""
    edges = np.triu(np.random.default_rng(0).random((modes, modes)) < 0.1, 1)
    graph = np.maximum(edges + edges.T, path_graph(modes))
    return graph / np.linalg.norm(graph, 2)


def ring_graph(modes):
    return path_graph(modes) + np.eye(modes, k=modes - 1) + np.eye(modes, k=1 - modes)


def cluster(adjacency, db, loss=0.0):
    identity = np.eye(2 * len(adjacency))
    links = identity + np.kron([[0, 0], [1, 0]], adjacency)
    pure = links * np.repeat(10 ** (np.array([db, -db]) / 10), len(adjacency)) @ links.T / 2
    return cg.Covariance((1 - loss) * pure + loss * identity / 2, convention="paper")


def linear_cluster(modes, db):
    return cluster(path_graph(modes), db)


def squeezed_path(modes, r, loss=0.0):
    return squeezed_graph(path_graph(modes), r, loss)


def side_by_side(*matrices):
    """The matrix of a product, with the modes of one factor after those of the other."""
    modes = sum(map(len, matrices)) // 2
    whole, start = np.zeros((2 * modes, 2 * modes)), 0
    for matrix in matrices:
        rows = quadratures(range(start, start := start + len(matrix) // 2), modes)
        whole[np.ix_(rows, rows)] = matrix
    return whole


def unequal_ghz(modes):
    """Nearly symmetric, and so among the hardest states for the tree."""
    kept = np.tile(np.sqrt(1 - np.linspace(0, 0.006, modes)), 2)
    matrix = cg.states.symmetric(modes, 4, 0.25).matrix * np.outer(kept, kept)
    return cg.Covariance(matrix + np.diag(1 - kept**2) / 2, convention="paper")


def with_sigma(state, sigma):
    return cg.Covariance(state.matrix, sigma, convention="paper")


def with_error_bars(state):
    """The same uneven σ, from 0.0005 to 0.005, for every state of a size."""
    sigma = np.random.default_rng(0).uniform(0.0005, 0.005, state.matrix.shape)
    return with_sigma(state, (sigma + sigma.T) / 2)


def noisy_copy(state, random):
    """One measurement of each entry on and above the diagonal, with the state's σ."""
    errors = np.triu(random.normal(size=state.matrix.shape) * state.sigma)
    matrix = state.matrix + errors + np.triu(errors, 1).T
    return cg.Covariance(matrix, state.sigma, convention="paper")


def at_significance(state, partitions, significance):
    """The state with its σ rescaled so that s* has this value, in the symmetric model."""
    test = cg.SignificanceTest(state, partitions, error_model="symmetric", calibrate=False)
    return with_sigma(state, state.sigma * cg.solve(test).value / significance)


def on_boundary(state, partitions):
    """The multiple of the matrix that has t = 1."""
    t = cg.solve(cg.ScalingTest(state, partitions)).lower
    return cg.Covariance(state.matrix / t, convention="paper")


def assert_brackets(result, value, slack=1e-9):
    assert result.lower - slack <= value <= result.upper + slack


def slow_value(witness, partition):
    """Σ str M[I], from the eigenvalues of iΩM[I]; the real solver can fail to converge on ΩM."""
    spectra = (
        np.linalg.eigvals(1j * omega(len(part)) @ submatrix(witness, part)) for part in partition
    )
    return sum(np.abs(spectrum).sum() / 2 for spectrum in spectra)


def local_symplectic(modes, random, max_db):
    """A rotation, a squeezer and a rotation on each mode."""
    whole = np.zeros((2 * modes, 2 * modes))
    for mode in range(modes):
        stretch = 10 ** (random.uniform(0, max_db) / 20 * np.array([1, -1]))
        block = random_passive(1, random, False) * stretch @ random_passive(1, random, False)
        whole[np.ix_([mode, mode + modes], [mode, mode + modes])] = block
    return whole


def proved(values, family, proof, **limits):
    """`proof`, carried as far as the limits allow."""
    with prove(values, family, proof, Limits(**limits)) as paces:
        list(paces)
    return proof


def only(prover):
    """Prove all cuts by "enumeration", the "form", the refined test's "screen" or a "tree"."""
    return following(Plan(prover=prover))


def observed(state):
    return prepared(state).observed


def bridge_of(state, times):
    """As a stack of matrices."""
    data = observed(state)
    entries = data.space.measured
    return data.errors.bridge(data.values, times)[:, entries.position] * entries.mask


def nullifiers(adjacency):
    """The rows p_i − Σ_j A_ij·x_j of a cluster state."""
    return np.hstack([-adjacency, np.eye(len(adjacency))])


def variances_of(combinations, state):
    return ((combinations @ state.matrix) * combinations).sum(axis=1)


def listed(partitions, modes):
    """A family as `literal` takes it."""
    return [list(map(list, partition)) for partition in parse_family(partitions, modes, None)]


def altered(source, target, change):
    """Copy a certificate, with `change(header, arrays)` made and the checksum mended."""
    header, arrays = archive.read_archive(source, "certificate")
    change(header, arrays)
    signed = json.dumps(header | {"sha256": archive.digest(header, arrays)})
    with open(target, "wb") as stream:
        np.savez(stream, header=signed, **arrays)
    return target
