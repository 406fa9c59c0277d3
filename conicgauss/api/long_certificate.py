"""Reading and checking a certificate of long data."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from conicgauss.api import headers
from conicgauss.api.inseparability import long_owner
from conicgauss.api.published import Published
from conicgauss.api.variances import VarianceTest
from conicgauss.checking.exactly import ExactOptions, ExactProof, confirming, ticking
from conicgauss.checking.long_noise import Standard
from conicgauss.checking.p_values import overstates
from conicgauss.checking.refit import Refit
from conicgauss.checking.templates import LongStructure, TemplateJudge, structure_of
from conicgauss.cuts.proof import Limits
from conicgauss.errors import CertificateError, InputError
from conicgauss.evidence import tails
from conicgauss.evidence.archive import Arrays, with_prefix
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, checked_standard
from conicgauss.evidence.templates import TemplateProof
from conicgauss.exact import checker, long_checker
from conicgauss.methods.templates.physical import require_physical
from conicgauss.methods.templates.search import TemplateSearch, usual_reach
from conicgauss.observations.kinds import long_data
from conicgauss.observations.series.patterns import require_uncorrelated, rows_of
from conicgauss.observations.series.saved import as_published, saved_series
from conicgauss.observations.series.table import Series
from conicgauss.reports.long_blocks import LongFindings
from conicgauss.reports.long_inseparability import LongInseparability, arrays_of, stated_options
from conicgauss.runtime.arrays import Array, Json, one_of, whole_number
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.threads import one_blas_thread


@dataclass(frozen=True, eq=False)
class LongCertificate:
    """Valid data, a proof of the right shapes, and what the header says that it shows."""

    path: PathLike
    series: Series
    owner: Array
    proof: TemplateProof
    standard: tuple[float, int]
    verdict: str
    blocks: int
    p_value: float | None


def long_certificate(path: PathLike, header: Json, arrays: Arrays) -> LongCertificate:
    """Call this inside `headers.well_formed`."""
    claim, options = (headers.table(header[name], name) for name in ("claim", "options"))
    headers.refuse_unknown(claim, {"verdict", "blocks", "p_value", "claims"}, "its claim")
    series = saved_series(options, with_prefix("input", arrays))
    sizes = series.kinds, series.modes, series.frames is not None
    proof = TemplateProof.from_file(with_prefix("evidence", arrays), *sizes)
    if series.uncorrelated:
        series = replace(series, notes=require_uncorrelated(rows_of(series)))
    owner = long_owner(options.get("parties"), series.modes)
    standard = checked_standard(options.get("threshold", DEFAULT_THRESHOLD), claim["claims"])
    headers.refuse_other_options(options, stated_options(series, owner, standard[0]))
    headers.refuse_unknown(arrays, set(arrays_of(series, proof)), "it")
    verdict = one_of(claim["verdict"], ("entangled", "inconclusive"), "verdict")
    stated = verdict, whole_number(claim["blocks"], "blocks", 1), headers.stated_p(claim["p_value"])
    return LongCertificate(path, series, owner, proof, standard, *stated)


def verify_long(
    saved: LongCertificate,
    limits: Limits,
    exact: ExactOptions | None,
    against: Published | None,
    seed: int | None,
    progress: ProgressOption,
) -> LongInseparability:
    """No `seed` is needed, since no noise is drawn."""
    stop, series, notes = limits.stop, saved.series, list[str]()
    report = Reporter(progress, stop)
    with closing(report), one_blas_thread, np.errstate(all="ignore"):
        if against is not None:
            given = against.theorem.data.observed if isinstance(against, VarianceTest) else against
            published = long_data(given, usual_reach(series), partial(report.of_share, 0))
            series, note = as_published(series, published)
            notes += [note, *saved.series.notes]
        standard = Standard.of(series, *saved.standard)
        judge = TemplateJudge(series, standard.among(saved.proof.candidates))
        none = TemplateProof([], np.zeros(0, int), np.zeros(0, int))
        findings = partial(LongFindings, owner=saved.owner, notes=notes, from_file=True)
        done = findings(structure=structure_of(judge, saved.owner, none), proof=none)
        with stop.catching_interrupt(), stop.cutting_short(at_once=True):
            structure, proof = _recomputed(saved, judge, standard)
            structure, refit = _refitted(saved, structure, standard, limits, report)
            proved = exact and _exactly(saved, series, structure, ticking(stop, report))
            if not stop.due():
                done = findings(structure=structure, proof=proof, refit=refit, exact=proved)
    if stop.reason == "interrupted":
        raise KeyboardInterrupt
    return LongInseparability(replace(done, stopped=stop.reason))


def _recomputed(
    saved: LongCertificate, judge: TemplateJudge, standard: Standard
) -> tuple[LongStructure, TemplateProof]:
    """Whatever was not published may have been chosen, so the published numbers are judged."""
    path, series = saved.path, judge.series
    try:
        require_physical(series, standard)
        if series.scatter is not None:
            saved.proof.blocks(saved.owner)  # its steps must lie within the frames
        proof = judge.with_scatter(saved.proof)
        structure = structure_of(judge, saved.owner, proof)
    except (InputError, checker.Refusal, np.linalg.LinAlgError, ArithmeticError) as fault:
        raise CertificateError(f"{path} does not hold a valid proof: {fault}") from fault
    if (saved.blocks, saved.verdict == "entangled") != (structure.count, structure.is_whole):
        raise CertificateError(
            f"{path} claims {saved.blocks:,} blocks and the verdict {saved.verdict!r}, but its "
            f"steps leave {structure.count:,}"
        )
    if saved.p_value is not None and not series.is_noisy:
        raise CertificateError(f"{path} claims p = {saved.p_value:.3g} with no error bars")
    # Published digits may move p a little, and the figure that they give is then the one reported.
    is_own = np.allclose(series.values, saved.series.values, 1e-9, 0, True)
    if saved.p_value is not None and is_own and overstates(saved.p_value, structure.log_p):
        raise CertificateError(
            f"{path} claims p = {saved.p_value:.3g}, but its steps give only "
            f"{tails.as_p_value(structure.log_p):.3g}"
        )
    return structure, proof


def _refitted(
    saved: LongCertificate,
    stated: LongStructure,
    standard: Standard,
    limits: Limits,
    report: Reporter,
) -> tuple[LongStructure, Refit | None]:
    """Templates of shots may have seen the frames that judge them, so they are sought anew.

    Unless the same come out, only what the new ones show too is kept.
    """
    series, proof = stated.judge.series, saved.proof
    if series.early is None or not proof.templates:
        return stated, None
    how = saved.owner, usual_reach(series), limits.stop, report, limits.executor
    search, own = TemplateSearch(series, standard, *how), tails.normal_equivalent(stated.log_p)
    if proof.is_among(search.templates()):
        return stated, Refit(own, own, True, None, False)
    judge, again = search.proof()
    found = structure_of(judge, saved.owner, again)
    both = np.unique(stated.blocks * series.modes + found.blocks, return_inverse=True)[1]
    keeps = both.max() + 1 == stated.count
    refit = Refit(own, tails.normal_equivalent(found.log_p), bool(keeps), None, False)
    return replace(stated, blocks=both), None if limits.stop.due() else refit.unless_false(
        saved.path
    )


def _exactly(
    saved: LongCertificate, series: Series, structure: LongStructure, tick: Callable[[float], None]
) -> ExactProof | None:
    try:
        found = long_checker.prove(saved.path, tick, series.values[np.isfinite(series.values)])[0]
    except checker.Refusal as fault:
        raise CertificateError(f"{saved.path} fails the exact check: {fault}") from fault
    return confirming(ExactProof(*found), "entangled" if structure.is_whole else "inconclusive")
