"""Checking a saved result. Only a p-value that rests on fitted witnesses takes a solver."""

import math
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

import numpy as np

from conicgauss.api.certificate import AnyCertificate, Certificate, Claim, read_certificate
from conicgauss.api.held_out import HeldOutCertificate, verify_held_out
from conicgauss.api.link_certificate import LinkCertificate, verify_links
from conicgauss.api.long_certificate import LongCertificate, verify_long
from conicgauss.api.published import Published, agreement, checked_publication
from conicgauss.api.solve import checked_limits, uninterrupted
from conicgauss.checking.check import check_test
from conicgauss.checking.exactly import ExactOptions, ExactProof, confirming, prove_exactly
from conicgauss.checking.p_values import overstates, with_calibration, with_stages
from conicgauss.checking.refit import Refit
from conicgauss.cuts.proof import Limits
from conicgauss.errors import CertificateError, InputError
from conicgauss.evidence.calibration import Calibration
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.exact.checker import Refusal
from conicgauss.methods.splitting import WiderSplit, split_anew
from conicgauss.reports.evaluations import Evaluation
from conicgauss.reports.history import History, Route
from conicgauss.reports.inseparability import Inseparability
from conicgauss.reports.result import Result, result_of
from conicgauss.runtime.arrays import LARGEST_USEFUL, truth_value, whole_number
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.spelling import option
from conicgauss.theorems.base import SingleProgram
from conicgauss.theorems.checked import Checked
from conicgauss.theorems.partition_test import PartitionTest

# A second check rounds differently, so a claimed bound may be tighter than the new one by this
# much, and by a share of the gap, which on ill-conditioned states is all rounding.
_AGREEMENT = 1e-7
# Earlier releases allowed less for rounding, which can make up all of a gap as narrow as this.
_ROUNDING_GAP = 1e-3


def verify(
    path: PathLike,
    *,
    exact: bool = False,
    against: Published | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: ProgressOption = None,
    seed: int | None = None,
    export: PathLike | None = None,
) -> Result | Inseparability | Evaluation:
    """Check a certificate: recompute its bounds and its verdict.

    That takes no solver, unless the p-value rests on witnesses that must not have seen the data
    that judge them. Those are fitted anew from the raw data, the weaker figure counts, and
    ``result.reproduced`` says whether the stated one came out again.

    Parameters
    ----------
    path : path
        A file that `Result.save` wrote, or the outcome of `inseparability` or `evaluate_samples`.
    exact : bool, default False
        Also prove the witness's bound, and "entangled", with no unproved rounding; see
        ``result.exact``. Only entanglement tests have this check. It runs on this machine's
        cores, not on `executor`.
    against : Covariance, array_like, Variances, Shots, SparseCovariance or VarianceTest, optional
        The published data. The stored ones must match them to the last digit published, with
        error bars no narrower, and "entangled" must hold for the published numbers too. The
        certificate must allow for any systematics and repeats that they declare. A bare matrix is
        read in xxpp order with vacuum ½. By default nothing is compared.
    time_limit : float, optional
        Seconds after which ``result.stopped`` is set. The claim is then not confirmed, and the
        result has only what was proved so far. By default there is no limit.
    executor, progress
        As in `solve`.
    seed : int, optional
        Splits the noise in a way that the author could not try out. By default the data seed it,
        as they did for the author. A verdict near its threshold may not survive another seed.
    export : path, optional
        With `exact`, write the K matrices here, so that the trusted checker can run on its own.

    Returns
    -------
    Result, Inseparability or Evaluation
        The recomputed result, of the kind that was saved. Its report lists all that the claim
        rests on.

    Raises
    ------
    CertificateError
        If the file is damaged, altered or too new, if its matrices do not prove what it claims,
        if a new fit with its own seed is far from that, or if it is not about `against`.
    InputError
        If the file cannot be read, or its problem does not take `exact` or `against`.

    Examples
    --------
    >>> cg.solve(cg.ScalingTest(cg.states.ghz())).save("proof.npz")
    >>> cg.verify("proof.npz", against=cg.states.ghz()).verdict
    'entangled'
    """
    limits = checked_limits(time_limit, executor)
    return verify_certificate(
        read_certificate(path), limits, exact, against, progress, seed, export
    )


def verify_certificate(
    saved: AnyCertificate,
    limits: Limits,
    exact: bool,
    against: Published | None,
    progress: ProgressOption = None,
    seed: int | None = None,
    export: PathLike | None = None,
) -> Result | Inseparability | Evaluation:
    """`verify`, for a file that has been read."""
    if not truth_value(exact, "exact") and export is not None:
        raise InputError(f"{option('export=')} needs {option('exact=True')}")
    seed = None if seed is None else whole_number(seed, option("seed="), 0)
    if export is not None and isinstance(saved, LinkCertificate | LongCertificate):
        raise InputError(f"the links in {saved.path} hold their own K; there is nothing to export")
    how = limits, ExactOptions(export) if exact else None, against, seed, progress
    if isinstance(saved, LinkCertificate):
        return verify_links(saved, *how)
    if isinstance(saved, LongCertificate):
        return verify_long(saved, *how)
    if isinstance(saved, HeldOutCertificate):
        return verify_held_out(saved, *how)
    return _verify(saved, *how)


def _verify(
    saved: Certificate,
    limits: Limits,
    exact: ExactOptions | None,
    against: Published | None,
    seed: int | None,
    progress: ProgressOption,
) -> Result:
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
                may_be_separable = isinstance(theorem, PartitionTest) and theorem.can_show_separable
                _compare(checked, saved.claim, may_be_separable)
                _compare_p(checked.calibration, saved.claim.p_value)
            if isinstance(theorem, PartitionTest):
                replayed = theorem.with_data(theorem.data.varied(seed=seed))
                if saved.stages is not None:
                    checked, history.refit = _refitted(path, replayed, checked, seed, limits)
                history.retry = WiderSplit(replayed, checked, stop.unused)
            if published is not None:
                history.notes.append(agreement(published, theorem, checked))
                history.notes += published.observed.origin.notes
            if exact and not stop.reason:
                history.exact = _exactly(saved, checked, exact, stop, report)
    except _Unsupported as fault:
        raise CertificateError(f"{path} {fault}") from None
    except Refusal as fault:
        raise CertificateError(f"{path} fails the exact check: {fault}") from fault
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise CertificateError(f"the matrices in {path} cannot be checked: {error}") from error
    if exact and history.exact is None:
        checked = replace(checked, verdict="inconclusive")
    history.stopped = stop.reason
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
    checked = check_test(
        test,
        evidence,
        claim.tol,
        claim.value,
        limits,
        claimed=_witness_side(test, claim),
        report=report,
        claims=claim.claims,
        tree=saved.tree,
        swept=claim.swept,
    )
    if saved.stages is None:
        return checked
    return with_stages(test, checked, saved.stages, limits, saved.stage_tree)


def _refitted(
    path: PathLike, test: PartitionTest, stated: Checked, seed: int | None, limits: Limits
) -> tuple[Checked, Refit | None]:
    """The stored stages stay, with the weaker of the two figures."""
    found = split_anew(test, stated, limits)
    own, new = stated.calibration, found.calibration
    if own is None or new is None:
        return stated, None
    keeps = stated.verdict != "entangled" or found.verdict == "entangled"
    refit = Refit(own.sigmas, new.sigmas, keeps, seed, test.data.observed.is_replayed)
    if own.split is not None and (new.split is None or new.split < own.split):
        stated = with_calibration(stated, replace(own, split=new.split, judged=new.judged))
    return stated, None if limits.stop.reason else refit.unless_false(path)


def _exactly(
    saved: Certificate, checked: Checked, options: ExactOptions, stop: Stop, report: Reporter
) -> ExactProof | None:
    test, evidence = saved.problem.theorem, saved.evidence
    assert isinstance(test, PartitionTest) and isinstance(evidence, PartitionEvidence)
    claimed, tree = _witness_side(test, checked), saved.tree or checked.tree
    try:
        given = evidence.witness, evidence.labels, tree, claimed
        proof = prove_exactly(saved.path, test, *given, options, stop, report)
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
    return confirming(proof, checked.verdict)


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


def _compare(proved: Checked, claim: Claim, may_be_separable: bool) -> None:
    if not proved.lower <= proved.upper:
        raise _Unsupported("has matrices that give no valid bounds")
    lower, value, upper, slack = claim.lower, claim.value, claim.upper, _slack(proved)
    slack += (proved.upper - proved.lower) if 0 < proved.gap <= _ROUNDING_GAP else 0
    if not (
        lower <= proved.lower + slack
        and upper >= proved.upper - slack
        and lower - slack <= value <= upper + slack
    ):
        raise _Unsupported(
            f"claims the value {value:.9g} within [{lower:.9g}, {upper:.9g}], but its "
            f"matrices prove only [{proved.lower:.9g}, {proved.upper:.9g}]"
        )
    # Earlier releases said "separable" within a wide `tol`. The result has today's verdict.
    is_loose = claim.verdict == "separable" and proved.nearly_matched and may_be_separable
    # They also kept the stages of a noise split whose proof was stopped, and which is now finished.
    is_split = proved.calibration is not None and proved.calibration.split is not None
    is_modest = is_split and (claim.verdict, proved.verdict) == ("inconclusive", "entangled")
    if claim.verdict != proved.verdict and not (is_loose or is_modest):
        raise _Unsupported(
            f"claims the verdict {claim.verdict!r}, but its matrices give {proved.verdict!r}"
        )
