"""The repair of products, by the kernel and by its twin in NumPy."""

from unittest.mock import patch

import mpmath
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.evidence import products
from conicgauss.gaussian.symplectic import physicality_matrix, quadratures, submatrix
from tests.cuts.test_screen import seeds

LABELS = np.array([[0, 1, 0, 1], [0, -1, 1, -1], [0, 0, 0, 1]], np.int16)
PARTS = [
    (index, np.flatnonzero(row == part)) for index, row in enumerate(LABELS) for part in (0, 1)
]


@given(seeds, st.sampled_from([-1e-3, -1e-15, 0, 1e-3]))
def test_every_factor_is_physical_in_high_precision(seed, excess):
    random = np.random.default_rng(seed)
    matrices = random.normal(size=(3, 8, 8))
    for index, part in PARTS:
        pure = cg.states.random_state(len(part), random, loss=0).matrix
        matrices[index][np.ix_(*[quadratures(part, 4)] * 2)] = (1 + excess) * pure
    fast = products.repaired_products(LABELS, matrices, np.ones(8))
    with patch.object(products, "_MOST_COMPILED_ORDER", 0):
        slow = products.repaired_products(LABELS, matrices, np.ones(8))
    assert np.abs(fast - slow).max() < 1e-12 and ((fast == 0) == (slow == 0)).all()
    with mpmath.workdps(50):
        for index, part in PARTS:
            cone = physicality_matrix(submatrix(fast[index], part))
            assert min(mpmath.eighe(mpmath.matrix(cone.tolist()), eigvals_only=True)) > 0
