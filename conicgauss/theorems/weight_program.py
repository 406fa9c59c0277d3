"""The conic program of a test on measured variances, and the way back from its solution.

Each part has the cone TᵀXT + iK ⪰ 0, on just the conjugate pairs that the combinations have within
it. On all its modes that cone would have no interior, and a solver would lose half its digits.
"""

from collections.abc import Iterable

import numpy as np

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.conic.svec import packing
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.observations.span import Span
from conicgauss.partitions.partition import parts_of
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import polled
from conicgauss.theorems.blocks import witness_blocks
from conicgauss.theorems.forms import heaviest

_MOST_DECODED = 2000  # partitions; this bounds the memory of a mixture
Share = tuple[int, Array, Array]  # the row of a partition, one of its parts, and that part's Γ


def write(builder: Builder, span: Span, labels: Array) -> Blocks:
    """The columns "weights" are the coordinates of w·size along `span.directions`."""
    a, in_sigmas = span.coordinates, span.sigma is not None
    directions = span.directions * _unit(span)
    y = builder.variables("weights", directions.shape[1], span.values / span.sizes @ directions)
    rows = builder.cone("partitions", "nonnegative", len(labels), constant=in_sigmas - 1.0)
    if span.independent:
        builder.add(builder.cone("M", "nonnegative", len(y)), y, directions.diagonal())
    if in_sigmas:
        builder.add(rows, builder.variables("f", 1, cost=-1.0), -1.0)
        ball = builder.cone("sigma", "second_order", 1 + len(y), constant=np.eye(1, 1 + len(y))[0])
        builder.add(ball[1:], y, 1.0)
    if not span.independent:
        _add_form(builder, builder.cone("M", "psd", a.shape[1]), y, a, span.for_rows(directions))
    pairs = [(row, span.conjugate_pairs(part)) for row, part in polled(parts_of(labels))]
    sizes = np.zeros(labels.shape, int)[:, : labels.max() + 1]
    sizes[labels.max(axis=1)[:, None] >= np.arange(sizes.shape[1])] = [
        T.shape[1] // 2 for _, T in pairs
    ]
    blocks = witness_blocks(labels, False, sizes)
    cones = builder.cone("blocks", "hermitian", *blocks.orders)
    own = builder.variables("blocks", blocks.columns)
    for row, T in pairs:
        if size := T.shape[1] // 2:
            cone = packing(2 * size, True)
            here, cones = np.split(cones, [cone.size])
            K, own = np.split(own, [cone.imaginary.sum()])
            _add_form(builder, here[~cone.imaginary], y, a @ T, span.for_rows(directions))
            builder.add(here[cone.imaginary], K, 1.0)
            on_omega = (cone.rows == cone.columns + size)[cone.imaginary]
            builder.add(rows[row], K[on_omega], np.sqrt(0.5))
    return blocks


def value_scale(span: Span) -> float:
    return 1.0 if span.sigma is None else -1 / _unit(span)


def decode(solved: PrimalDual, blocks: Blocks, span: Span) -> PartitionEvidence:
    chosen, weights = heaviest(solved.dual("partitions"), _MOST_DECODED)
    labels, duals, shares = blocks.labels[chosen], solved.dual("blocks"), []
    for row, part in polled(parts_of(labels)):
        T, start = span.conjugate_pairs(part), blocks.row_start[chosen[row], labels[row, part[0]]]
        cone = packing(T.shape[1], True)
        weighted = cone.unpack(duals[start : start + cone.size]).real
        shares.append((row, part, T @ weighted @ T.T / weights[row]))
    slack = solved.dual("M")
    slack = np.diag(slack) if span.independent else packing(span.basis.shape[1]).unpack(slack)
    scaled = span.directions @ solved.primal("weights")
    return evidence_of(span, scaled, labels, weights, shares, slack)


def evidence_of(
    span: Span,
    scaled: Array,
    labels: Array,
    weights: Array,
    shares: Iterable[Share],
    slack: Array,
) -> PartitionEvidence:
    """`scaled` is w·size. On the span, γ + Y is to be the weighted `shares` plus `slack`."""
    products = np.zeros((len(labels), *span.gamma.shape))
    for row, part, state in polled(shares):
        rows = quadratures(part, span.modes)
        products[row][np.ix_(rows, rows)] = span.factor(part, state)
        slack = slack + weights[row] * state
    shift = span.state_from_span(slack) - span.gamma
    return PartitionEvidence(span.witness(scaled / span.sizes), labels, weights, products, shift)


def _unit(span: Span) -> float:
    """Keeps the weights near 1, however small σ is."""
    return 1.0 if span.sigma is None else float((span.sigma / span.sizes).mean())


def _add_form(builder: Builder, rows: Array, y: Array, vectors: Array, directions: Array) -> None:
    """Add the svec of Σ w·size·vvᵀ over the rows v of `vectors`."""
    form = packing(vectors.shape[1])
    factors = (vectors[:, form.rows] * vectors[:, form.columns] * form.scale).T @ directions
    at = np.nonzero(np.abs(factors) > 1e-15 * np.abs(factors).max())
    builder.add(rows[at[0]], y[at[1]], factors[at])
