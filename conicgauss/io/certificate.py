"""Checking a saved result with no solver."""

import math
from concurrent.futures import Executor
from typing import Any

import numpy as np

from conicgauss.certificates.archive import Arrays, Header, read_archive, with_prefix
from conicgauss.certificates.findings import Control
from conicgauss.certificates.result import Result, Route
from conicgauss.engine.progress import ProgressOption, Reporter
from conicgauss.engine.solve import as_executor
from conicgauss.errors import CertificateError, InputError
from conicgauss.partitions.partition import DROPPED, LABEL, canonical
from conicgauss.problems.base import Problem
from conicgauss.problems.catalogue import PROBLEMS
from conicgauss.problems.partition_test import PartitionTest
from conicgauss.runtime.arrays import positive_number
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.stopping import Stop

# A second check rounds differently, so a claimed bound may be tighter than the new one by this
# much, and by a share of the gap, which on ill-conditioned states is all rounding.
_AGREEMENT = 1e-7


def verify(
    path: PathLike, *, executor: Executor | None = None, progress: ProgressOption = None
) -> Result:
    """Recompute the bounds and the verdict of a certificate from its matrices alone.

    Returns the recomputed result. Raises `CertificateError` if the file is damaged, altered or
    too new, or if its matrices do not prove what it claims.
    """
    header, arrays = read_archive(path, "certificate")
    try:
        claim = header["claim"]
        problem = PROBLEMS[header["problem"]]._restore(
            header["options"], with_prefix("input", arrays)
        )
        evidence = _shaped(problem, with_prefix("evidence", arrays))
        tol = positive_number(claim["tol"], "tol")
        claimed = _claimed_numbers(claim)
    except InputError as error:
        raise CertificateError(f"{path} does not hold a valid problem: {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise CertificateError(f"{path} is incomplete or malformed: {error!r}") from error
    if isinstance(problem, PartitionTest):
        result = _check_test(problem, evidence, claim, claimed, as_executor(executor), progress)
    else:
        result = problem._check(evidence, tol, claimed[1])
    _compare(path, result, claimed, claim.get("verdict"))
    result.route = Route("none", "certificate")
    return result


def _claimed_numbers(claim: Header) -> tuple[float, float, float]:
    lower = -math.inf if claim["lower"] is None else float(claim["lower"])
    upper = math.inf if claim["upper"] is None else float(claim["upper"])
    return lower, float(claim["value"]), upper


def _shaped(problem: Problem, evidence: Arrays) -> Arrays:
    shapes = problem._evidence_shapes()
    length = max([len(evidence[name]) for name, shape in shapes.items() if -1 in shape] + [1])
    for name, shape in shapes.items():
        wanted = tuple(length if size == -1 else size for size in shape)
        if evidence[name].shape != wanted:
            raise InputError(f"{name} has shape {evidence[name].shape} instead of {wanted}")
    if isinstance(problem, PartitionTest):
        _refuse_foreign_partitions(problem, evidence["labels"])
        real = {
            name: evidence[name].real.astype(float) for name in ("weights", "products", "shift")
        }
        return real | {
            "witness": evidence["witness"] * 1.0,
            "labels": evidence["labels"].astype(LABEL),
        }
    return {name: evidence[name] * 1.0 for name in shapes}


def _refuse_foreign_partitions(test: PartitionTest, labels: Any) -> None:
    in_range = labels.dtype.kind == "i" and labels.min() >= DROPPED and labels.max() < test.modes
    if not in_range or not test._admits(canonical(labels)).all():
        raise InputError(f"its mixture uses a partition outside the family {test.partitions}")


def _check_test(
    test: PartitionTest,
    evidence: Arrays,
    claim: Header,
    claimed: tuple[float, float, float],
    executor: Executor | None,
    progress: ProgressOption,
) -> Result:
    # A result that did without the sweep claims only the bound that needs none.
    report = Reporter(progress, Stop())
    control = Control(Stop(None if claim.get("swept", True) else 0), executor)
    control.watch = lambda swept, left: report(1, (-np.inf, np.inf), swept, left)
    bound = claimed[2] if test._criterion.witness_gives_upper else claimed[0]
    try:
        evidence = evidence | {"labels": canonical(evidence["labels"])}
        return test._check(evidence, claim["tol"], claimed[1], control=control, claimed=bound)
    finally:
        report.close()


def _compare(path: PathLike, result: Result, claimed: tuple[float, ...], verdict: Any) -> None:
    lower, value, upper = claimed
    if not result.lower <= result.upper:
        raise CertificateError(f"the matrices in {path} give no valid bounds")
    width = result.upper - result.lower
    slack = _AGREEMENT * max(1.0, abs(result.value)) + (width / 4 if width < math.inf else 0)
    if not (
        lower <= result.lower + slack
        and upper >= result.upper - slack
        and lower - slack <= value <= upper + slack
    ):
        raise CertificateError(
            f"{path} claims the value {value:.9g} within [{lower:.9g}, {upper:.9g}], but its "
            f"matrices prove only [{result.lower:.9g}, {result.upper:.9g}]"
        )
    if verdict != result.verdict:
        raise CertificateError(
            f"{path} claims the verdict {verdict!r}, but its matrices give {result.verdict!r}"
        )
