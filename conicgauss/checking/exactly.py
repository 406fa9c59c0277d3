"""Putting a certificate before the trusted checker."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from conicgauss.checking.check import goal_for
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.cuts.proposals import Proposals, Recorded
from conicgauss.evidence.kinds import TreeEvidence
from conicgauss.exact import checker
from conicgauss.partitions.partition import LABEL, undropped
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.atomic import PathLike, atomic_write
from conicgauss.runtime.progress import Reporter
from conicgauss.runtime.stopping import Overdue, Stop
from conicgauss.runtime.threads import cores, one_blas_thread
from conicgauss.spelling import legible
from conicgauss.theorems.partition_test import PartitionTest

_THREADS_FROM = 40  # modes; on smaller blocks, threads only wait for the interpreter


@dataclass(frozen=True)
class ExactProof:
    """What ``verify(path, exact=True)`` has proved with no unproved rounding.

    Each double in the certificate counts as the rational number that it is.

    Attributes
    ----------
    bound : fractions.Fraction
        tr Mγ is at least this for every mixture of states that are separable for the family.
    expectation : fractions.Fraction
        tr Mγ of the measured numbers, behind the allowance for any systematics; never that of a
        reconstruction.
    value : fractions.Fraction or None
        The witness's bound on the optimum: an upper one on t* and λ*, and a lower one on s*. For
        the refined test it bounds the t* of the scaling test. It is that of the tested matrix, and
        None if the witness gives none.
    entangled : bool
        Whether that is the verdict, and is proved of the measured numbers: they violate the bound,
        and either are a state's or lie `beyond_noise`. A reconstruction proves nothing of them.
    beyond_noise : bool
        Whether an exact bound on independent Gaussian errors reaches the threshold. It is weaker
        than the p-value, which is in floating point.

    Examples
    --------
    >>> cg.solve(cg.ScalingTest(cg.states.ghz())).save("proof.npz")
    >>> proof = cg.verify("proof.npz", exact=True).exact
    >>> proof.entangled, proof.expectation < proof.bound, round(float(proof.value), 4)
    (True, True, 0.6944)
    """

    bound: Fraction
    expectation: Fraction
    value: Fraction | None
    entangled: bool
    beyond_noise: bool = False

    def __repr__(self) -> str:
        return legible(f"<ExactProof: {inequality(self)}>")

    def to_dict(self) -> Json:
        """Give the attributes in a form for JSON.

        Returns
        -------
        dict
            Fractions are text, such as ``"3/4"``.
        """
        return {
            name: str(one) if isinstance(one, Fraction) else one for name, one in vars(self).items()
        }

    def rounded_value(self, test: PartitionTest) -> float:
        if self.value is None:
            return math.inf
        return float(
            _decimal(self.value, ROUND_CEILING if test.witness_gives_upper else ROUND_FLOOR)
        )


def confirming(proof: ExactProof | None, verdict: str) -> ExactProof | None:
    """The checker knows no p-value, so it can confirm a verdict but never give one."""
    return proof and replace(proof, entangled=proof.entangled and verdict == "entangled")


def inequality(proof: ExactProof) -> str:
    bound, total = _decimal(proof.bound, ROUND_FLOOR), _decimal(proof.expectation, ROUND_CEILING)
    return f"tr Mγ ≥ {bound} if separable, and ≤ {total} for the data"


def _decimal(number: Fraction, direction: str) -> str:
    return str(Context(12, direction).divide(number.numerator, number.denominator))


class ExactOptions(NamedTuple):
    """Where to write the K matrices, if anywhere."""

    export: PathLike | None = None


def ticking(stop: Stop, report: Reporter) -> Callable[[float], None]:
    """A function that reports the share that is done, for use inside `Stop.cutting_short`."""

    def tick(share: float) -> None:
        report(1, (-math.inf, math.inf), share, None)
        if stop.due():
            raise Overdue

    return tick


def prove_exactly(
    path: PathLike,
    test: PartitionTest,
    witness: Array,
    labels: Array,
    tree: TreeEvidence | None,
    claimed: float,
    options: ExactOptions,
    stop: Stop,
    report: Reporter,
) -> ExactProof | None:
    """Aim at the `claimed` bound; `labels` are low partitions. Returns None if stopped, and raises
    `checker.Refusal`.
    """
    (values, form), family = test.data.quadratic(witness), test.partitions
    used = undropped(labels[: 4 * test.modes]).astype(LABEL)
    suspects = np.concatenate([used, family.seeds()])
    tick = ticking(stop, report)
    threads = cores() if test.modes >= _THREADS_FROM else 1
    with stop.cutting_short(at_once=True), one_blas_thread, ExitStack() as files:
        goal = goal_for(test, family, values, float(values(suspects).min()), claimed, DEFAULT_TOL)
        proposals = Proposals(values, form, family, suspects, tree, goal, tick)
        proposer: checker.Proposer = proposals
        if options.export is not None:
            stream = files.enter_context(atomic_write(options.export))
            archive = files.enter_context(ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1))
            proposer = Recorded(proposals, archive)
        return ExactProof(*checker.prove(path, proposer, proposals.tree, threads))
    return None
