"""Checking a saved result with no solver."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager

from conicgauss.api.catalogue import posed
from conicgauss.api.problem import EntanglementTest
from conicgauss.api.solve import as_executor
from conicgauss.checking.check import check_test
from conicgauss.checking.p_values import SPLIT_SLACK, saved_stages, with_stages
from conicgauss.checking.result import History, Result, Route, result_of
from conicgauss.cuts.proof import Limits
from conicgauss.errors import CertificateError, InputError
from conicgauss.evidence.archive import read_archive, with_prefix
from conicgauss.evidence.calibration import Calibration
from conicgauss.evidence.checked import Checked
from conicgauss.evidence.tails import normal_equivalent
from conicgauss.gaussian.covariance import Covariance
from conicgauss.runtime.arrays import LARGEST_USEFUL, Array, positive_number, whole_number
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.partition_test import PartitionTest

# A second check rounds differently, so a claimed bound may be tighter than the new one by this
# much, and by a share of the gap, which on ill-conditioned states is all rounding.
_AGREEMENT = 1e-7
_UNSEEN = (
    "p takes on trust that each stage's witness was fitted without the later data. Solving the "
    "stored problem again confirms that."
)


def verify(
    path: PathLike, *, executor: Executor | None = None, progress: ProgressOption = None
) -> Result:
    """Recompute the bounds and the verdict of a certificate from its matrices alone.

    Returns the recomputed result. Raises `CertificateError` if the file is damaged, altered or
    too new, or if its matrices do not prove what it claims.
    """
    header, arrays = read_archive(path, "certificate")
    with _well_formed(path):
        claim = header["claim"]
        problem = posed(header["problem"], dict(header["options"]), with_prefix("input", arrays))
        theorem = problem.theorem
        evidence = theorem.saved_evidence(with_prefix("evidence", arrays))
        stages = with_prefix("stages", arrays)
        split = saved_stages(stages, theorem.modes) if stages else None
        claims = whole_number(claim.get("claims") or 1, "claims", 1)
        p_value = None if claim.get("p_value") is None else positive_number(claim["p_value"], "p")
        tol = positive_number(claim["tol"], "tol")
        value = math.inf if claim["value"] is None else float(claim["value"])
        unlimited = math.inf if value == math.inf else -math.inf
        lower = unlimited if claim["lower"] is None else float(claim["lower"])
        upper = math.inf if claim["upper"] is None else float(claim["upper"])
    if isinstance(theorem, PartitionTest):
        # A result that did without the sweep claims only the bound that needs none.
        limits = Limits(Stop(None if claim.get("swept", True) else 0), as_executor(executor))
        claimed = upper if theorem.witness_gives_upper else lower
        with closing(Reporter(progress, Stop())) as report:
            checked = check_test(theorem, evidence, tol, value, limits, claimed, report, claims)
        if split is not None:
            checked = with_stages(theorem, checked, split, Limits(executor=limits.executor))
    else:
        checked = theorem.bounds(evidence, value)
    _compare(path, checked, (lower, value, upper), claim.get("verdict"))
    _compare_p(path, checked.calibration, p_value)
    history = History(Route("none", "certificate"), notes=[_UNSEEN] if split else [])
    return result_of(problem, checked, tol, history)


def stored_witness(path: PathLike) -> tuple[Array, Covariance, int]:
    """A certificate's unchecked witness, the state that it was fitted to, and its version."""
    header, arrays = read_archive(path, "certificate")
    with _well_formed(path):
        test = posed(header["problem"], dict(header["options"]), with_prefix("input", arrays))
        if isinstance(test, EntanglementTest):
            witness = test.theorem.saved_evidence(with_prefix("evidence", arrays)).witness.real
            return (witness + witness.T) / 2, test.state, header["version"]
    raise InputError(f"{path} holds no witness: it certifies the {test.theorem.title}")


@contextmanager
def _well_formed(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise CertificateError(f"{path} does not hold a valid problem: {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise CertificateError(f"{path} is incomplete or malformed: {error!r}") from error


def _compare_p(path: PathLike, found: Calibration | None, claimed: float | None) -> None:
    if claimed is None:
        return
    if found is None:
        raise CertificateError(f"{path} claims p = {claimed:.3g} for an uncalibrated test")
    if normal_equivalent(math.log(claimed)) > found.sigmas * (1 + _AGREEMENT) + 2 * SPLIT_SLACK:
        raise CertificateError(
            f"{path} claims p = {claimed:.3g}, but its matrices give only {found.p_value:.3g}"
        )


def _compare(path: PathLike, found: Checked, claimed: tuple[float, ...], verdict: object) -> None:
    lower, value, upper = claimed
    if not found.lower <= found.upper:
        raise CertificateError(f"the matrices in {path} give no valid bounds")
    width = found.upper - found.lower
    slack = _AGREEMENT * max(1.0, min(abs(found.value), LARGEST_USEFUL)) + (
        width / 4 if width < math.inf else 0
    )
    if not (
        lower <= found.lower + slack
        and upper >= found.upper - slack
        and lower - slack <= value <= upper + slack
    ):
        raise CertificateError(
            f"{path} claims the value {value:.9g} within [{lower:.9g}, {upper:.9g}], but its "
            f"matrices prove only [{found.lower:.9g}, {found.upper:.9g}]"
        )
    if verdict != found.verdict:
        raise CertificateError(
            f"{path} claims the verdict {verdict!r}, but its matrices give {found.verdict!r}"
        )
