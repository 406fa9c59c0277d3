"""Reading a certificate. It is a stranger's input, and nothing in it passes unexamined."""

import math
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from conicgauss.api import headers
from conicgauss.api.catalogue import restored_problem
from conicgauss.api.held_out import HeldOutCertificate, held_out_certificate
from conicgauss.api.link_certificate import LinkCertificate, link_certificate
from conicgauss.api.long_certificate import LongCertificate, long_certificate
from conicgauss.api.problem import EntanglementTest, Problem
from conicgauss.errors import InputError
from conicgauss.evidence.archive import VERSIONS, Arrays, prefixed, read_archive, with_prefix
from conicgauss.evidence.kinds import Evidence, StageEvidence, TreeEvidence
from conicgauss.exact.checker import HELD_OUT, LINKS, TEMPLATES, Branching, Refusal
from conicgauss.observations.base import Prepared
from conicgauss.runtime.arrays import (
    Array,
    Json,
    one_of,
    positive_number,
    truth_value,
    whole_number,
)
from conicgauss.runtime.atomic import PathLike
from conicgauss.theorems.base import Theorem
from conicgauss.theorems.checked import Verdict

_CLAIMS = {"value", "lower", "upper", "verdict", "tol", "swept", "p_value", "claims"}


class Claim(NamedTuple):
    """What a header says was found."""

    lower: float
    value: float
    upper: float
    verdict: str
    tol: float
    swept: bool
    p_value: float | None
    claims: int


@dataclass(frozen=True, eq=False)
class Certificate:
    """A valid problem, with evidence of the right shapes. Each tree covers all cuts."""

    path: PathLike
    version: int
    problem: Problem
    claim: Claim
    evidence: Evidence
    tree: TreeEvidence | None
    stages: StageEvidence | None
    stage_tree: TreeEvidence | None

    @property
    def data(self) -> Prepared | None:
        return self.problem.theorem.data


AnyCertificate = Certificate | LinkCertificate | LongCertificate | HeldOutCertificate


def read_certificate(path: PathLike) -> AnyCertificate:
    header, arrays = read_archive(path, "certificate")
    with headers.well_formed(path):
        headers.refuse_unknown(header, headers.FIELDS, "its header")
        if header["problem"] == LINKS:
            return link_certificate(path, header, arrays)
        if header["problem"] == TEMPLATES:
            return long_certificate(path, header, arrays)
        if header["problem"] == HELD_OUT:
            return held_out_certificate(path, header, arrays)
        claim, options = _claim(header["claim"]), headers.table(header["options"], "options")
        inputs = with_prefix("input", arrays)
        problem = restored_problem(
            header["problem"], headers.to_restore(header), inputs, claim.swept
        )
        theorem = problem.theorem
        expected = theorem.options()
        if "calibrate" not in options:  # version 1 never has it
            expected.pop("calibrate", None)
        headers.refuse_other_options(options, expected)
        evidence = theorem.saved_evidence(with_prefix("evidence", arrays))
        split = with_prefix("stages", arrays)
        stages = StageEvidence.from_file(split, theorem.modes) if split else None
        trees = [_tree(with_prefix(name, arrays), theorem) for name in ("tree", "stage_tree")]
        known = set(prefixed("input", theorem.inputs()))
        pieces = {"evidence": evidence, "stages": stages, "tree": trees[0], "stage_tree": trees[1]}
        for name, piece in pieces.items():
            known |= set(prefixed(name, piece.to_arrays() if piece else {}))
        headers.refuse_unknown(arrays, known, "it")
    return Certificate(
        path, header["version"], problem, claim, evidence, trees[0], stages, trees[1]
    )


def stored_witness(path: PathLike) -> tuple[Array, Prepared, int]:
    """A certificate's unchecked witness, the data that it was fitted to, and its version."""
    saved = read_certificate(path)
    if isinstance(saved, LinkCertificate | LongCertificate):
        raise InputError(f"{path} holds no single witness: it has one for each leaf of its links")
    if isinstance(saved, HeldOutCertificate):
        return saved.witness, saved.data, VERSIONS["certificate"]
    if not isinstance(test := saved.problem, EntanglementTest):
        raise InputError(f"{path} holds no witness: it certifies the {test.theorem.title}")
    witness = saved.evidence.to_arrays()["witness"].real
    return (witness + witness.T) / 2, test.theorem.data, saved.version


def _claim(given: object) -> Claim:
    claim = headers.table(given, "claim")
    headers.refuse_unknown(claim, _CLAIMS, "its claim")
    value = _number(claim, "value", math.inf)
    p_value, claims = headers.stated_p(claim.get("p_value")), claim.get("claims")
    return Claim(
        _number(claim, "lower", math.inf if value == math.inf else -math.inf),
        value,
        _number(claim, "upper", math.inf),
        one_of(claim["verdict"], get_args(Verdict), "verdict"),
        positive_number(claim["tol"], "tol"),
        truth_value(claim["swept"], "swept"),
        p_value,
        1 if claims is None else whole_number(claims, "claims", 1),
    )


def _number(claim: Json, name: str, absent: float) -> float:
    if (number := claim[name]) is None:
        return absent
    if type(number) not in (int, float) or not math.isfinite(number):
        raise InputError(f"{name} must be a finite number or null, not {number!r:.80}")
    return float(number)


def _tree(arrays: Arrays, theorem: Theorem) -> TreeEvidence | None:
    if not arrays:
        return None
    options = theorem.options()
    tree = TreeEvidence(arrays["order"], arrays["twins"], arrays["leaves"])
    if options.get("partitions") != "genuine":
        raise Refusal(f"only the genuine test has one, not {options.get('partitions')!r:.80}")
    row = tree.order.shape
    shapes = len(row), tree.twins.shape, tree.leaves.shape[1:]
    if shapes != (1, row, row) or any(array.dtype.kind != "i" for array in arrays.values()):
        raise Refusal("its order, twins and leaves must be integers, with one for each party")
    if not (np.isin(tree.twins, (0, 1)).all() and np.isin(tree.leaves, (-1, 0, 1)).all()):
        raise Refusal("its twins must be 0 or 1, and its leaves 0, 1 or −1")
    Branching(options, theorem.modes, arrays).check_cover()
    return tree
