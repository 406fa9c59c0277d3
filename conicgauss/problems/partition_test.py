"""What Theorems 6 to 10 share: a state, a family, and the way from evidence to a result."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.certificates import kkt
from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.criteria import Criterion
from conicgauss.certificates.findings import Control, Findings
from conicgauss.certificates.mixture import Mixture, repaired_mixture
from conicgauss.certificates.result import Result, Verdict
from conicgauss.certificates.sweep import may_branch, sweep
from conicgauss.certificates.values import PartitionValues, repaired_witness
from conicgauss.certificates.witness import SolverTwists, Witness
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.program import DEFAULT_TOL, ConicProgram
from conicgauss.conic.svec import Packing
from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance, as_covariance, with_matrix
from conicgauss.gaussian.symplectic import is_reduced
from conicgauss.partitions.families import Family, Named
from conicgauss.partitions.pairs import PairsLike, decisive_cuts, parse_pairs
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike, from_labels
from conicgauss.problems import wording
from conicgauss.problems.base import (
    Problem,
    chosen_form,
    form_entries,
    primal_value,
    state_specification,
)
from conicgauss.problems.completion import completed, is_complete
from conicgauss.problems.sides import CompiledBlocks, Side
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import require_memory

# However wide `tol` is, "separable" holds at least this closely.
LOOSEST_SEPARABLE = 1e-3
LARGE_FAMILY_REMEDY = (
    'Use solve(problem, method="generate"), the default, which holds few partitions at a time.'
)


@dataclass(frozen=True, eq=False)
class WitnessProof:
    """A repaired witness whose value is at least `least` on every partition of the family."""

    values: PartitionValues
    least: float
    bound: float
    swept: bool
    twists: SolverTwists | None = None


@dataclass(frozen=True, eq=False)
class MixtureProof:
    mixture: Mixture
    shift: Array
    bound: float

    @property
    def evidence(self) -> Arrays:
        found = self.mixture
        arrays = {"labels": found._labels, "weights": found.weights, "products": found._products}
        return arrays | {"shift": self.shift}


class PartitionTest(Problem):
    """A test of a physical state against a family of partitions."""

    _side: ClassVar[Side]
    _criterion: Criterion

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        pairs: PairsLike | None = None,
        reduced: bool | None = None,
    ) -> None:
        state = as_covariance(state)
        self.modes = state.modes
        self.partitions = parse_family(partitions, self.modes, parties)
        self._family: Family = self.partitions
        self._adjacent = None if pairs is None else parse_pairs(pairs, self.modes)
        if self._adjacent is None or self._adjacent.all():
            self.reduced = chosen_form(reduced, state.is_reduced, state.matrix)
            self._entries = form_entries(self.modes, self.reduced)
        else:
            measured = np.tile(self._adjacent, (2, 2))
            known = state.matrix * measured
            self.reduced = chosen_form(reduced, is_reduced(known), known)
            self._entries = Packing(form_entries(self.modes, self.reduced).mask & measured)
            self._family = decisive_cuts(self.partitions, self._adjacent)
        self._free = form_entries(self.modes, self.reduced).mask & ~self._entries.mask
        if not self._free.any():
            state.require_physical()
        elif not is_complete(state, self.reduced):
            state = completed(with_matrix(state, known), self._free, self.reduced)
        self.state = state
        self._criterion = self._new_criterion(
            state.matrix, self._entries.mask, self._free, state._deficit
        )

    @abstractmethod
    def _new_criterion(self, *arguments: Any) -> Criterion: ...

    @abstractmethod
    def _state_theorem(self, builder: Builder, labels: Array) -> Blocks:
        """Write the theorem's primal for these partitions and return its blocks."""

    @property
    def _value_scale(self) -> float:
        """The theorem's value for each unit of the program's objective."""
        return -1.0

    def _shift_in(self, program: ConicProgram, x: Array, y: Array, mixture: Array) -> Array:
        """The shift Y in a solution whose Σ η is `mixture`."""
        return self._side.unmeasured_shift(self, program, x, y, mixture)

    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram:
        self._require_memory_to_compile()
        if reuse is None:
            return self._compile(self._family.labels())
        source = getattr(reuse, "_source", None)
        if (
            not isinstance(source, CompiledBlocks)
            or source.problem._structure() != self._structure()
        ):
            raise InputError(
                f"{reuse!r} cannot be reused for {self!r}: only γ and σ may differ, and not the "
                "test, the form, the partitions or the pairs"
            )
        return self._compile(source.blocks.labels, reuse)

    def _program_bytes(self, partitions: int) -> int:
        """About the peak memory of compiling so many partitions of the family."""
        return partitions * round(
            self._family.mean_square_size * (60 if self.reduced else 100) + 500
        )

    def _require_memory_to_compile(self) -> None:
        count = self._family.count
        job = f"compiling all {count:,} partitions" if count < 10**15 else "compiling this family"
        require_memory(self._program_bytes(count), job, LARGE_FAMILY_REMEDY)

    def _compile(self, labels: Array, reuse: ConicProgram | None = None) -> ConicProgram:
        builder = Builder()
        blocks = self._state_theorem(builder, labels)
        return builder.build(CompiledBlocks(self, blocks), self._value_scale, reuse)

    def _structure(self) -> tuple[Any, ...]:
        options = self._specification()[0]
        fixed = ("partitions", "parties", "pairs", "reduced", "drop")
        return self._name, self.modes, *(options.get(name) for name in fixed)

    def _evidence_shapes(self) -> dict[str, tuple[int, ...]]:
        square = self.state.matrix.shape
        stacks = {"labels": (-1, self.modes), "weights": (-1,), "products": (-1, *square)}
        return {"witness": square, "shift": square, **stacks}

    def _decode(self, program: ConicProgram, x: Array, y: Array, tol: float) -> Result:
        evidence, twists = self._side.read(self, program, x, y)
        return self._check(evidence, tol, primal_value(program, x), twists)

    def _check(
        self,
        evidence: Arrays,
        tol: float,
        value: float = np.nan,
        twists: SolverTwists | None = None,
        control: Control | None = None,
        claimed: float | None = None,
    ) -> Result:
        """Given a `claimed` bound of the witness, a tree proves that much and no more."""
        mixture, values = self._mixture_proof(evidence), self._values(evidence["witness"])
        known = np.concatenate([evidence["labels"][: 4 * self.modes], self._family.seeds()])
        in_use = float(values(known).min())
        slack = self._slack(values, in_use, tol if claimed is None else min(tol, DEFAULT_TOL))
        if claimed is not None:
            # A hair below the claim, which may rest on a tie with str M.
            needed = self._criterion.least_for(values.witness.real, claimed) - slack / 1000
            slack = max(slack, in_use - needed)
        findings = Findings.below(in_use, self.modes, min(slack, in_use))
        sweep(values, self._family, findings, replace(control or Control(), suspects=known))
        witness = self._witness_proof(values, findings.bound, twists)
        return self._conclude(witness, mixture, tol, value)

    def _harmless(self, values: PartitionValues, in_use: float, tol: float) -> float:
        """About the fall of f below `in_use` that costs the witness's bound a tenth of `tol`."""
        return 0.1 * tol / self._criterion.sensitivity(values.witness.real, in_use)

    def _slack(self, values: PartitionValues, in_use: float, tol: float) -> float:
        """What a tree may give away: a harmless amount, or less if that would cost a verdict."""
        if not may_branch(self._family):
            return 0.0
        shows = partial(self._criterion.shows_entangled, values.witness.real)
        slacks = self._harmless(values, in_use, tol) * 0.1 ** np.arange(8)
        enough = (slack for slack in slacks if shows(in_use - slack))
        return float(next(enough, slacks[0]) if shows(in_use) else slacks[0])

    def _values(self, witness: Array) -> PartitionValues:
        return PartitionValues(
            repaired_witness(witness.real * self._entries.mask, self.state.matrix)
        )

    def _witness_proof(
        self, values: PartitionValues, least: float | None, twists: SolverTwists | None = None
    ) -> WitnessProof:
        """`least` is what a sweep proved; without one, the bound that needs none is used."""
        proved = values.floor() if least is None else least
        bound = self._criterion.witness_bound(values.witness.real, proved)
        return WitnessProof(values, proved, bound, least is not None, twists)

    def _mixture_proof(self, evidence: Arrays) -> MixtureProof:
        arrays = evidence["labels"], evidence["weights"], evidence["products"]
        mixture = repaired_mixture(*arrays, self.state.matrix)
        shift = (evidence["shift"] + evidence["shift"].T) / 2
        bound, shift = self._criterion.mixture_bound(mixture.matrix, shift)
        return MixtureProof(mixture, shift, bound)

    def _conclude(
        self, witness: WitnessProof, mixture: MixtureProof, tol: float, value: float
    ) -> Result:
        criterion, matrix = self._criterion, witness.values.witness
        verdict: Verdict = "inconclusive"
        if witness.swept and criterion.shows_entangled(matrix.real, witness.least):
            verdict = "entangled"
        elif self._can_show_separable() and self._is_below(mixture, tol):
            verdict = "separable"
        norm = criterion.norm(matrix.real, witness.least)
        scale = 1 / norm if norm > 0 else 1.0
        found, evidence = mixture.mixture, {"witness": matrix * scale, **mixture.evidence}
        normalised = evidence["witness"].real, witness.least * scale
        bounds = (mixture.bound, witness.bound)[:: 1 if criterion.witness_gives_upper else -1]
        return Result(
            self,
            value,
            bounds[0],
            bounds[1],
            tol,
            evidence,
            verdict,
            Witness(*normalised, self.state, found, witness.twists, scale),
            found,
            _swept=witness.swept,
        )

    def _is_below(self, proof: MixtureProof, tol: float) -> bool:
        """Whether the mixture lies below γ, so that no witness can show entanglement."""
        within = min(tol, LOOSEST_SEPARABLE)
        return self._criterion.shows_separable(
            proof.bound, proof.mixture.matrix, proof.shift, within
        )

    def _admits(self, labels: Array) -> Array:
        """For each row, whether it may stand in a mixture of this test."""
        return self.partitions.contains(labels)

    def _can_show_separable(self) -> bool:
        return not self._free.any()

    def _kkt(self, result: Result) -> dict[str, float]:
        witness, mixture, evidence = result.witness, result.mixture, result._evidence
        assert witness is not None and mixture is not None
        whole, value = evidence["witness"], self._mixture_side(result)
        slack = self._criterion.slack(mixture.matrix, evidence["shift"], value)
        return {
            "normalisation": abs(self._criterion.norm(witness.M, witness.bound) - 1),
            "witness_positivity": kkt.negativity(whole),
            "witness_complementarity": kkt.largest(whole.conj() @ slack)
            * self._witness_weight(result),
            "mixture_feasibility": kkt.negativity(slack),
            "weights": abs(float(mixture.weights.sum()) - 1),
            **kkt.block_residuals(witness, mixture, whole.imag, self._witness_weight(result)),
        }

    def _mixture_side(self, result: Result) -> float:
        return result.lower if self._criterion.witness_gives_upper else result.upper

    def _witness_weight(self, result: Result) -> float:
        """0 where the theorem's optimal witness is zero and the returned one is merely valid."""
        return 1.0

    def _specification(self) -> tuple[Header, Arrays]:
        options, inputs = state_specification(self.state)
        options |= {"partitions": str(self.partitions), "reduced": self.reduced}
        if isinstance(self.partitions, Named) and self.partitions.parties < self.modes:
            options["parties"] = str(from_labels(self.partitions.owner))
        if self._adjacent is not None:
            options["pairs"] = np.argwhere(np.triu(self._adjacent, 1)).tolist()
        return options, inputs

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | self._specification()[0]

    def _headline(self, result: Result) -> str:
        return wording.headline(result.verdict, self.partitions)

    def _report_rows(self, result: Result) -> list[tuple[str, str]]:
        return wording.rows(self, result)

    def _remarks(self, result: Result) -> list[str]:
        found = wording.remarks(result.verdict, self.partitions, bool(self._free.any()))
        ignores_bars = self.state.sigma is not None and self._criterion.witness_gives_upper
        if ignores_bars and result.verdict == "entangled":
            found.append("This test takes the matrix as exact, and does not use its error bars.")
        return found
