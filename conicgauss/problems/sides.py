"""The two shapes that a test's primal takes: over witnesses, or over mixtures."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from conicgauss.certificates.archive import Arrays
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.program import ConicProgram
from conicgauss.conic.svec import Packing, packing
from conicgauss.errors import InputError
from conicgauss.partitions.partition import (
    DROPPED,
    canonical,
    parse_part,
    parse_partition,
    to_labels,
    undropped,
)
from conicgauss.problems.base import Compiled, form_entries, symmetric_cone
from conicgauss.problems.blocks import SolvedBlocks, mixture_blocks, witness_blocks
from conicgauss.runtime.arrays import Array

if TYPE_CHECKING:
    from conicgauss.problems.partition_test import PartitionTest

# Leaving light partitions out of a decoded mixture is always valid, and bounds its memory.
_NEGLIGIBLE_WEIGHT = 1e-14
_MOST_PRODUCT_ENTRIES = 2**23


class CompiledBlocks(Compiled):
    problem: "PartitionTest"

    def __init__(self, problem: "PartitionTest", blocks: Blocks) -> None:
        super().__init__(problem)
        self.blocks = blocks

    def find_block(self, program: ConicProgram, partition: Any, part: Any) -> tuple[slice, slice]:
        blocks, modes = self.blocks, self.problem.modes
        parts, members = parse_partition(partition, modes), parse_part(part, modes)
        wanted = canonical(to_labels(parts)[None])
        matches = (canonical(undropped(blocks.labels)) == wanted).all(axis=1)
        found = np.flatnonzero(matches & (blocks.labels[:, members[0]] != DROPPED))
        if members not in parts or not len(found):
            raise InputError(f"this program has no block for the part {part!r} of {parts}")
        at = found[0], blocks.labels[found[0], members[0]]
        template = blocks.templates[len(members)]
        row = program.rows["blocks"].start + int(blocks.row_start[at])
        column = program.columns["blocks"].start + int(blocks.column_start[at])
        return slice(row, row + template.cone.size), slice(column, column + int(template.own.sum()))


class Side(Protocol):
    def read(
        self, test: "PartitionTest", program: ConicProgram, x: Array, y: Array
    ) -> tuple[Arrays, SolvedBlocks]:
        """The evidence in a solution, and its blocks for reading K later."""

    def unmeasured_shift(
        self, test: "PartitionTest", program: ConicProgram, x: Array, y: Array, mixture: Array
    ) -> Array:
        """The unmeasured entries of Y in a solution whose Σ η is `mixture`."""


class OverWitnesses:
    """Minimise tr Mγ − f with M ⪰ 0 and f ≤ ½·Σ tr K^(I)Ω for each partition."""

    def begin(self, test: "PartitionTest", builder: Builder) -> Array:
        """Add the variables, and return the columns of M."""
        witness = builder.variables("M", test._entries.size, test._entries.pack(test.state.matrix))
        builder.variables("f", 1, cost=-1.0)
        return witness

    def add_partitions(self, builder: Builder, count: int) -> None:
        rows = builder.cone("partitions", "nonnegative", count)
        builder.add(rows, builder.columns["f"].start, -1.0)

    def end(self, test: "PartitionTest", builder: Builder, labels: Array) -> Blocks:
        entries, form = test._entries, form_entries(test.modes, test.reduced)
        rows = symmetric_cone(builder, "M", test.modes, test.reduced)
        builder.add(rows[entries.entries(form.position)], np.arange(entries.size), 1.0)
        blocks = witness_blocks(labels, test.reduced)
        builder.blocks(blocks, entries.position, builder.rows["partitions"].start)
        return blocks

    def read(
        self, test: "PartitionTest", program: ConicProgram, x: Array, y: Array
    ) -> tuple[Arrays, SolvedBlocks]:
        witness = test._entries.unpack(x[program.columns["M"]])
        return _evidence(test, program, x, y, witness, y[program.rows["partitions"]], True)

    def unmeasured_shift(
        self, test: "PartitionTest", program: ConicProgram, x: Array, y: Array, mixture: Array
    ) -> Array:
        """On entries that M does not use, γ + Y − Σ η is the multiplier of M ⪰ 0."""
        slack = form_entries(test.modes, test.reduced).unpack(y[program.rows["M"]])
        return np.asarray((slack + mixture - test.state.matrix) * test._free)


class OverMixtures:
    """Constrain γ + Y − Σ η ⪰ 0, with η + i(p/2)Ω ⪰ 0 in each block."""

    def begin(self, test: "PartitionTest", builder: Builder, count: int, cost: float) -> Array:
        """Add the unmeasured entries of Y and the weights, and return the columns of those."""
        builder.variables("unmeasured", int(np.triu(test._free).sum()))
        return builder.variables("p", count, cost)

    def add_slack(self, test: "PartitionTest", builder: Builder, hermitian: bool = False) -> Array:
        """Add the cone of γ + Y − Σ η, and return the row of each of its entries."""
        cone = (
            packing(2 * test.modes, True) if hermitian else form_entries(test.modes, test.reduced)
        )
        gamma = cone.pack(test.state.matrix)
        if hermitian:
            rows = builder.cone("gamma", "hermitian", cone.order, constant=gamma)
        else:
            rows = symmetric_cone(builder, "gamma", test.modes, test.reduced, gamma)
        table = np.where(cone.mask, rows[cone.position], -1)
        unmeasured = builder.columns["unmeasured"]
        columns = np.arange(unmeasured.start, unmeasured.stop)
        builder.add(Packing(test._free).entries(table), columns, 1.0)
        return table

    def end(self, test: "PartitionTest", builder: Builder, labels: Array, table: Array) -> Blocks:
        blocks = mixture_blocks(labels, test.reduced)
        builder.blocks(blocks, table, builder.columns["p"].start)
        return blocks

    def read(
        self, test: "PartitionTest", program: ConicProgram, x: Array, y: Array
    ) -> tuple[Arrays, SolvedBlocks]:
        dual, cone = y[program.rows["gamma"]], form_entries(test.modes, test.reduced)
        if len(dual) > cone.size:
            cone = packing(2 * test.modes, True)
        return _evidence(
            test, program, x, y, cone.unpack(dual).conj(), x[program.columns["p"]], False
        )

    def unmeasured_shift(
        self, test: "PartitionTest", program: ConicProgram, x: Array, y: Array, mixture: Array
    ) -> Array:
        return Packing(test._free).unpack(x[program.columns["unmeasured"]])


def _evidence(
    test: "PartitionTest",
    program: ConicProgram,
    x: Array,
    y: Array,
    witness: Array,
    weights: Array,
    over_witnesses: bool,
) -> tuple[Arrays, SolvedBlocks]:
    source = program._source
    assert isinstance(source, CompiledBlocks)
    own, duals = x[program.columns["blocks"]], y[program.rows["blocks"]]
    solved = SolvedBlocks(source.blocks, over_witnesses, own, duals, weights)
    in_use = np.count_nonzero(weights > _NEGLIGIBLE_WEIGHT * weights.max())
    chosen = np.argsort(-weights)[: max(1, min(in_use, _MOST_PRODUCT_ENTRIES // witness.size))]
    weighted, weights = solved.weighted_products(chosen), np.maximum(weights[chosen], 1e-100)
    evidence = {
        "witness": witness,
        "labels": source.blocks.labels[chosen],
        "weights": weights,
        "products": weighted / weights[:, None, None],
        "shift": test._shift_in(program, x, y, weighted.sum(axis=0)),
    }
    return evidence, solved
