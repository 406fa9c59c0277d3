"""The outcome of `inseparability` on long data."""

from collections.abc import Sequence
from functools import cached_property
from typing import overload

import numpy as np

from conicgauss.checking.templates import LongStructure
from conicgauss.checking.tolerance import Tolerance
from conicgauss.errors import InputError
from conicgauss.evidence import tails
from conicgauss.evidence.archive import Arrays, prefixed, write_archive
from conicgauss.evidence.templates import TemplateProof
from conicgauss.exact.checker import TEMPLATES
from conicgauss.observations.series import saved
from conicgauss.observations.series.table import Series
from conicgauss.partitions.partition import Part, from_labels
from conicgauss.reports import layout
from conicgauss.reports.inseparability import Inseparability, Link, outcome_of
from conicgauss.reports.long_blocks import LongFindings
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import legible
from conicgauss.tables.table import Table

_VERSION = 5  # of certificates


class _Links(Sequence[Link]):
    """Each is made when it is asked for."""

    def __init__(self, findings: LongFindings) -> None:
        self._structure: LongStructure = findings.structure
        self._proof = findings.proof

    def __len__(self) -> int:
        return len(self._structure.links)

    @overload
    def __getitem__(self, step: int) -> Link: ...

    @overload
    def __getitem__(self, step: slice) -> tuple[Link, ...]: ...

    def __getitem__(self, step: int | slice) -> Link | tuple[Link, ...]:
        if isinstance(step, slice):
            return tuple(self[one] for one in range(len(self))[step])
        structure, proof = self._structure, self._proof
        (one, other), is_noisy = structure.links[step].tolist(), structure.judge.series.is_noisy
        p_value = tails.as_p_value(structure.log_p_of(step)) if is_noisy else None
        leaves = len(proof.templates[proof.order[step]].witnesses)
        return Link((one, other), float(structure.ratios[step]), p_value, leaves)


class LongInseparability(Inseparability):
    """It is never "separable". The `p_value` of its `weakest` link holds for all its blocks."""

    def __init__(self, findings: LongFindings) -> None:
        self._findings, is_noisy = findings, findings.series.is_noisy
        self.stopped, self.notes, self.exact = findings.stopped, findings.notes, findings.exact
        self.fully_inseparable = findings.is_whole
        self.verdict = "entangled" if findings.is_whole else "inconclusive"
        log_p = findings.log_p if findings.is_whole else 0.0
        self.p_value = tails.as_p_value(log_p) if is_noisy else None
        self.significance = tails.normal_equivalent(log_p) if is_noisy else None
        self.reproduced = findings.refit and findings.refit.reproduced
        self.links, step = _Links(findings), findings.structure.weakest_step
        self.weakest = None if step is None else self.links[step]

    @cached_property
    def blocks(self) -> tuple[Part, ...]:  # type: ignore[override]
        ranks = self._findings.ranks
        modes, ends = (
            np.argsort(ranks, kind="stable").tolist(),
            np.bincount(ranks).cumsum().tolist(),
        )
        return tuple(tuple(modes[a:b]) for a, b in zip([0, *ends], ends, strict=False))

    @cached_property
    def cut(self) -> Part | None:  # type: ignore[override]
        second = np.flatnonzero(self._findings.ranks == 1).tolist()
        return tuple(second) if second and not self.stopped else None

    @cached_property
    def tolerance(self) -> Tolerance | None:
        """What full inseparability survives, as for a `~conicgauss.Result`; else None."""
        return self._findings.structure.tolerance() if self.fully_inseparable else None

    def to_dict(self) -> Json:
        findings = self._findings
        leaves = np.array([len(one.witnesses) for one in findings.proof.templates], int)
        return {
            **outcome_of(self),
            "claims": findings.standard.claims if findings.series.is_noisy else None,
            "leaves": int(leaves[findings.proof.order].sum()),
            "templates": len(leaves),
            **options_of(findings),
            "assumes": findings.assumptions(),
            "notes": findings.remarks(),
            **({"grounds": dict(findings.listing())} if findings.from_file else {}),
            **({"reproduced": self.reproduced} if findings.from_file else {}),
        }

    def table(self) -> Table:
        return self._findings.table()

    def save(self, path: PathLike) -> None:
        findings = self._findings
        if self.reproduced is False or (findings.from_file and findings.stopped):
            raise InputError("a proof that was not confirmed cannot be saved again")
        p_value = tails.as_p_value(findings.log_p) if findings.series.is_noisy else None
        claim: Json = {"verdict": self.verdict, "blocks": findings.structure.count}
        claim |= {"p_value": p_value, "claims": findings.standard.claims}
        header = {"problem": TEMPLATES, "options": options_of(findings), "claim": claim}
        write_archive(
            path, "certificate", header, arrays_of(findings.series, findings.proof), _VERSION
        )

    def __repr__(self) -> str:
        return legible(f"<Inseparability: {self._findings.headline()}>")

    def __str__(self) -> str:
        return layout.as_text(self._findings.headline(), self._findings.rows())

    def _repr_html_(self) -> str:
        return layout.as_html(self._findings.headline(), self._findings.rows())


def findings_of(found: LongInseparability) -> LongFindings:
    return found._findings


def options_of(findings: LongFindings) -> Json:
    return stated_options(findings.series, findings.owner, findings.standard.threshold)


def stated_options(series: Series, owner: Array, threshold: float) -> Json:
    options = saved.options_of(series)
    if (owner != np.arange(len(owner))).any():
        options["parties"] = str(from_labels(owner))
    return options | ({"threshold": threshold} if series.is_noisy else {})


def arrays_of(series: Series, proof: TemplateProof) -> Arrays:
    return prefixed("input", saved.arrays_of(series)) | prefixed("evidence", proof.to_file())
