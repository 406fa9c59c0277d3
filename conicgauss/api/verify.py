"""Checking a saved result with no solver."""

import math
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

import numpy as np

from conicgauss.api.certificate import Certificate, Claim, read_certificate
from conicgauss.api.link_certificate import LinkCertificate, verify_links
from conicgauss.api.published import Published, agreement, checked_publication
from conicgauss.api.solve import checked_limits, uninterrupted
from conicgauss.checking.check import check_test
from conicgauss.checking.exactly import ExactProof, prove_exactly
from conicgauss.checking.p_values import overstates, with_stages
from conicgauss.cuts.proof import Limits
from conicgauss.errors import CertificateError, InputError
from conicgauss.evidence.calibration import Calibration
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.exact.checker import Refusal
from conicgauss.reports.inseparability import Inseparability
from conicgauss.reports.notes import STAGES_ON_TRUST
from conicgauss.reports.result import History, Result, Route, result_of
from conicgauss.runtime.arrays import LARGEST_USEFUL, truth_value
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.theorems.base import SingleProgram
from conicgauss.theorems.checked import Checked
from conicgauss.theorems.partition_test import PartitionTest

# A second check rounds differently, so a claimed bound may be tighter than the new one by this
# much, and by a share of the gap, which on ill-conditioned states is all rounding.
_AGREEMENT = 1e-7


def verify(
    path: PathLike,
    *,
    exact: bool = False,
    against: Published | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: ProgressOption = None,
) -> Result | Inseparability:
    """Check a certificate: recompute its bounds and its verdict, with no solver.

    Parameters
    ----------
    path : path
        A file that `Result.save` wrote, or the outcome of `inseparability`.
    exact : bool, default False
        Also prove the witness's bound, and "entangled", with no unproved rounding; see
        ``result.exact``. Only entanglement tests have this check. It runs on this machine's
        cores, not on `executor`.
    against : Covariance, array_like, Variances or VarianceTest, optional
        The published data. The stored ones must match them to the last digit published, with
        error bars no narrower, and "entangled" must hold for the published numbers too. A bare
        matrix is read in xxpp order with vacuum ½. By default nothing is compared.
    time_limit : float, optional
        Seconds after which ``result.stopped`` is set. The claim is then not confirmed, and the
        result has only what was proved so far. By default there is no limit.
    executor, progress
        As in `solve`.

    Returns
    -------
    Result or ~conicgauss.reports.inseparability.Inseparability
        The recomputed result, of the kind that was saved. Its report lists all that the claim
        rests on.

    Raises
    ------
    CertificateError
        If the file is damaged, altered or too new, if its matrices do not prove what it claims,
        or if it is not about the data in `against`.
    InputError
        If the file cannot be read, or its problem does not take `exact` or `against`.

    Examples
    --------
    >>> cg.solve(cg.ScalingTest(cg.states.ghz())).save("proof.npz")
    >>> cg.verify("proof.npz", against=cg.states.ghz()).verdict
    'entangled'
    """
    limits, exact = checked_limits(time_limit, executor), truth_value(exact, "exact")
    return verify_certificate(read_certificate(path), limits, exact, against, progress)


def verify_certificate(
    saved: Certificate | LinkCertificate,
    limits: Limits,
    exact: bool,
    against: Published | None,
    progress: ProgressOption = None,
) -> Result | Inseparability:
    """`verify`, for a file that has been read."""
    if isinstance(saved, LinkCertificate):
        return verify_links(saved, limits.stop, exact, against, progress)
    path, theorem, stop = saved.path, saved.problem.theorem, limits.stop
    history = History(Route("none", "certificate"))
    if exact and not isinstance(theorem, PartitionTest):
        raise InputError(
            f"only an entanglement test has an exact check, but {path} is of the {theorem.title}"
        )
    if exact and theorem.data is not None and not theorem.data.observed.checked_exactly:
        raise InputError(f"the exact check does not know the {theorem.name} that {path} holds")
    published = None
    if against is not None:
        if theorem.data is None:
            raise InputError(f"a certificate of the {theorem.title} has no data to compare")
        published = checked_publication(against, theorem.data)
    try:
        report, blas = Reporter(progress, stop), quiet_blas(theorem.modes)
        with closing(report), stop.catching_interrupt(), blas, np.errstate(all="ignore"):
            checked = _recomputed(saved, limits, report)
            if not stop.reason:
                _compare(checked, saved.claim)
                _compare_p(checked.calibration, saved.claim.p_value)
            if published is not None:
                history.notes.append(agreement(published, theorem, checked))
                history.notes += published.observed.origin.notes
            if exact and not stop.reason:
                history.exact = _exactly(saved, checked, stop, report)
    except _Unsupported as fault:
        raise CertificateError(f"{path} {fault}") from None
    except Refusal as fault:
        raise CertificateError(f"{path} fails the exact check: {fault}") from fault
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise CertificateError(f"the matrices in {path} cannot be checked: {error}") from error
    if exact and history.exact is None:
        checked = replace(checked, verdict="inconclusive")
    history.stopped = stop.reason
    history.notes += [STAGES_ON_TRUST] * (saved.stages is not None)
    return uninterrupted(result_of(saved.problem, checked, saved.claim.tol, history))


class _Unsupported(Exception):
    """The rest of a sentence that begins with the file's name."""


def _witness_side(test: PartitionTest, bounds: Claim | Checked) -> float:
    return bounds.upper if test.witness_gives_upper else bounds.lower


def _recomputed(saved: Certificate, limits: Limits, report: Reporter) -> Checked:
    test, claim, evidence = saved.problem.theorem, saved.claim, saved.evidence
    if isinstance(test, SingleProgram):
        return test.bounds(evidence, claim.value)
    assert isinstance(test, PartitionTest) and isinstance(evidence, PartitionEvidence)
    # A result that did without the sweep claims only the bound that needs none.
    sweep = limits if claim.swept else Limits(Stop(0))
    checked = check_test(
        test,
        evidence,
        claim.tol,
        claim.value,
        sweep,
        claimed=_witness_side(test, claim),
        report=report,
        claims=claim.claims,
        tree=saved.tree,
    )
    if saved.stages is None:
        return checked
    return with_stages(test, checked, saved.stages, limits, saved.stage_tree)


def _exactly(
    saved: Certificate, checked: Checked, stop: Stop, report: Reporter
) -> ExactProof | None:
    test, evidence = saved.problem.theorem, saved.evidence
    assert isinstance(test, PartitionTest) and isinstance(evidence, PartitionEvidence)
    claimed, tree = _witness_side(test, checked), saved.tree or checked.tree
    try:
        proof = prove_exactly(saved.path, test, evidence, tree, claimed, stop, report)
    except Refusal:
        if test.data.physical:
            raise
        return None  # the solve was stopped before its data were complete, and claims nothing
    if proof is None:
        return None
    proved = proof.rounded_value(test)
    loss = proved - claimed if test.witness_gives_upper else claimed - proved
    if loss > _slack(checked):
        raise Refusal(f"it proves the bound {proved:.9g}, and not {claimed:.9g}")
    # The checker knows no p-value, so it can confirm a verdict but never give one.
    return replace(proof, entangled=proof.entangled and checked.verdict == "entangled")


def _compare_p(calibration: Calibration | None, claimed: float | None) -> None:
    if claimed is None:
        return
    if calibration is None:
        raise _Unsupported(f"claims p = {claimed:.3g} for an uncalibrated test")
    if overstates(claimed, calibration.log_p):
        raise _Unsupported(
            f"claims p = {claimed:.3g}, but its matrices give only {calibration.p_value:.3g}"
        )


def _slack(proved: Checked) -> float:
    width = proved.upper - proved.lower
    size = max(1.0, min(abs(proved.value), LARGEST_USEFUL))
    return _AGREEMENT * size + (width / 4 if width < math.inf else 0)


def _compare(proved: Checked, claim: Claim) -> None:
    if not proved.lower <= proved.upper:
        raise _Unsupported("has matrices that give no valid bounds")
    lower, value, upper, slack = claim.lower, claim.value, claim.upper, _slack(proved)
    if not (
        lower <= proved.lower + slack
        and upper >= proved.upper - slack
        and lower - slack <= value <= upper + slack
    ):
        raise _Unsupported(
            f"claims the value {value:.9g} within [{lower:.9g}, {upper:.9g}], but its "
            f"matrices prove only [{proved.lower:.9g}, {proved.upper:.9g}]"
        )
    if claim.verdict != proved.verdict:
        raise _Unsupported(
            f"claims the verdict {claim.verdict!r}, but its matrices give {proved.verdict!r}"
        )
