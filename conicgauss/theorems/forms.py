"""The two forms of a test's primal, over witnesses and over mixtures: their ends, and decoding.

A program over witnesses has the columns "M" and the rows "partitions", one for each. A program over
mixtures has the columns "p" and "unmeasured".
"""

from dataclasses import replace

import numpy as np

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.conic.svec import Packing, packing
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.space import WitnessSpace
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.blocks import SolvedBlocks, mixture_blocks, witness_blocks

# Leaving light partitions out of a decoded mixture is always valid, and bounds its memory.
_LIGHTEST_DECODED, _MOST_PRODUCT_ENTRIES = 1e-14, 2**23


def add_witness_blocks(builder: Builder, space: WitnessSpace, labels: Array) -> Blocks:
    """Add M ⪰ 0 and each M[I] + iK^(I) ⪰ 0, and add ½·Σ tr K^(I)Ω to each partition's row."""
    entries, blocks = space.measured, witness_blocks(labels, space.reduced)
    builder.add(entries.entries(_matrix_cone(builder, "M", space)), np.arange(entries.size), 1.0)
    builder.blocks(blocks, entries.position, builder.rows["partitions"].start)
    return blocks


def add_slack(builder: Builder, space: WitnessSpace, gamma: Array, unmeasured: Array) -> Array:
    """Add γ + Y ⪰ 0, with these columns as the free entries of Y. Returns each entry's row."""
    slack = _matrix_cone(builder, "gamma", space, gamma * ~np.diag(space.unbounded))
    builder.add(space.unmeasured.entries(slack), unmeasured, 1.0)
    return slack


def add_mixture_blocks(
    builder: Builder, space: WitnessSpace, labels: Array, slack: Array
) -> Blocks:
    """Add each η + i(p/2)Ω ⪰ 0, and take Σ η from the rows `slack`."""
    blocks = mixture_blocks(labels, space.reduced)
    builder.blocks(blocks, slack, builder.columns["p"].start)
    return blocks


def over_witnesses(
    solved: PrimalDual, blocks: Blocks, space: WitnessSpace, gamma: Array
) -> PartitionEvidence:
    """On entries that M does not use, γ + Y − Σ η is the multiplier of M ⪰ 0."""
    witness = space.measured.unpack(solved.primal("M"))
    evidence, mixture = _decoded(solved, blocks, witness, solved.dual("partitions"), True)
    slack = space.form.unpack(solved.dual("M"))
    return replace(evidence, shift=(slack + mixture - gamma) * space.unmeasured.mask)


def over_mixtures(solved: PrimalDual, blocks: Blocks, space: WitnessSpace) -> PartitionEvidence:
    """The witness is the multiplier of γ + Y − Σ η ⪰ 0."""
    witness = _packing(space).unpack(solved.dual("gamma")).conj()
    evidence, _ = _decoded(solved, blocks, witness, solved.primal("p"), False)
    return replace(evidence, shift=space.unmeasured.unpack(solved.primal("unmeasured")))


def weights_of(solved: PrimalDual) -> Array:
    """The p of each partition, in either form."""
    return solved.primal("p") if "p" in solved.program.columns else solved.dual("partitions")


def heaviest(weights: Array, most: int) -> tuple[Array, Array]:
    """The places and the positive weights of the partitions to decode: from one up to `most`."""
    count = int(np.count_nonzero(weights > _LIGHTEST_DECODED * weights.max()))
    chosen = np.argsort(-weights)[: max(1, min(count, most))]
    return chosen, np.maximum(weights[chosen], 1e-100)


def share_of(solved: PrimalDual, blocks: Blocks, kept: Array) -> tuple[Array, Array]:
    """The x and y of the same program on fewer partitions; `kept` has a boolean for each."""

    def share(vector: Array, ranges: dict[str, slice], starts: Array, end: int) -> Array:
        chosen = np.ones(len(vector), bool)
        for name in ranges.keys() & {"p", "partitions"}:
            chosen[ranges[name]] = kept
        chosen[ranges["blocks"]] = np.repeat(kept, np.diff(starts[:, 0], append=end))
        return np.asarray(vector[chosen])

    return (
        share(solved.x, solved.program.columns, blocks.column_start, blocks.columns),
        share(solved.y, solved.program.rows, blocks.row_start, blocks.rows),
    )


def _packing(space: WitnessSpace) -> Packing:
    return packing(2 * space.modes, True) if space.hermitian else space.form


def _matrix_cone(
    builder: Builder, name: str, space: WitnessSpace, constant: Array | None = None
) -> Array:
    """Add the cone of a 2n × 2n matrix, and return the row of each of its entries, or −1."""
    cone, modes = _packing(space), space.modes
    orders = (modes, modes) if space.reduced else (2 * modes,)
    packed = 0.0 if constant is None else cone.pack(constant)
    rows = builder.cone(name, "hermitian" if space.hermitian else "psd", *orders, constant=packed)
    return np.where(cone.mask, rows[cone.position], -1)


def _decoded(
    solved: PrimalDual, blocks: Blocks, witness: Array, weights: Array, of_witness: bool
) -> tuple[PartitionEvidence, Array]:
    """The evidence with no shift yet, and Σ η."""
    own = SolvedBlocks(blocks, of_witness, solved.primal("blocks"), solved.dual("blocks"), weights)
    chosen, weights = heaviest(weights, _MOST_PRODUCT_ENTRIES // witness.size)
    weighted = own.weighted_products(chosen)
    products, shift = weighted / weights[:, None, None], np.zeros(witness.shape)
    evidence = PartitionEvidence(witness, blocks.labels[chosen], weights, products, shift, own)
    return evidence, weighted.sum(axis=0)
