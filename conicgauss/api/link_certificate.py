"""Reading and checking a certificate of full inseparability."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from conicgauss.api import headers
from conicgauss.api.inseparability import WiderSearch, judge_of, owner_of, searched_anew
from conicgauss.api.published import Published, checked_publication, matched
from conicgauss.checking.exactly import ExactOptions, ExactProof, confirming, ticking
from conicgauss.checking.leaves import Judge
from conicgauss.checking.p_values import overstates
from conicgauss.checking.refit import Refit
from conicgauss.checking.structure import Offer, OpenCut, Structure, cut_test, structure_of
from conicgauss.cuts.proof import Limits
from conicgauss.errors import CertificateError, InputError
from conicgauss.evidence import tails
from conicgauss.evidence.archive import Arrays, with_prefix
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, checked_standard
from conicgauss.evidence.kinds import require_shapes
from conicgauss.evidence.links import LinkProof
from conicgauss.exact import checker
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import saved_data
from conicgauss.observations.matching import Match, mismatch
from conicgauss.reports.blocks import Grounds
from conicgauss.reports.data import agreement_note
from conicgauss.reports.inseparability import Inseparability, arrays_of, blocks_text, options_of
from conicgauss.runtime.arrays import Json, one_of
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.theorems.checked import Verdict


@dataclass(frozen=True, eq=False)
class LinkCertificate:
    """Valid data, a proof of the right shapes, and what the header says that it shows."""

    path: PathLike
    grounds: Grounds
    verdict: str
    blocks: object
    p_value: float | None

    @property
    def data(self) -> Prepared:
        return self.grounds.judge.data


def link_certificate(path: PathLike, header: Json, arrays: Arrays) -> LinkCertificate:
    """Call this inside `headers.well_formed`."""
    claim, options = (headers.table(header[name], name) for name in ("claim", "options"))
    headers.refuse_unknown(claim, {"verdict", "blocks", "p_value", "claims"}, "its claim")
    evidence, second, offered = (with_prefix(one, arrays) for one in ("evidence", "attempt", "cut"))
    # Data that a stopped search had not completed support nothing, and need not be.
    solvers = Preparation(Stop()) if len(evidence["links"]) or second or offered else None
    data = saved_data(headers.to_restore(header), with_prefix("input", arrays), solvers)
    standard = checked_standard(options.get("threshold", DEFAULT_THRESHOLD), claim["claims"])
    judge = judge_of(data, *standard)
    modes, cut = data.space.modes, None
    proof, attempt = (
        LinkProof.from_file(one, modes, len(judge.moments.values)) if one else None
        for one in (evidence, second)
    )
    assert proof is not None
    if offered:
        side = require_shapes(offered, side=(modes,))[0] != 0
        mixture = cut_test(data, side).saved_evidence(offered) if len(offered) > 1 else None
        cut = OpenCut(side, mixture)
    owner = owner_of(options.get("parties"), modes)
    grounds = Grounds(judge, owner, Offer(proof, attempt, cut), True)
    headers.refuse_other_options(options, options_of(grounds))
    headers.refuse_unknown(arrays, set(arrays_of(grounds)), "it")
    verdict = one_of(claim["verdict"], get_args(Verdict), "verdict")
    return LinkCertificate(
        path, grounds, verdict, claim["blocks"], headers.stated_p(claim["p_value"])
    )


def verify_links(
    saved: LinkCertificate,
    limits: Limits,
    exact: ExactOptions | None,
    against: Published | None,
    seed: int | None,
    progress: ProgressOption,
) -> Inseparability:
    grounds, stop, proof, notes = saved.grounds, limits.stop, None, []
    published = None if against is None else checked_publication(against, grounds.judge.data)
    report, blas = Reporter(progress, stop), quiet_blas(len(grounds.owner))
    with closing(report), stop.catching_interrupt(), blas, np.errstate(all="ignore"):
        structure = _recomputed(saved, grounds.judge, stop)
        if not stop.reason:
            _compare(saved, structure)
        if published is not None:
            match = matched(published, grounds.judge.data, grounds.judge.data.guess())
            notes.append(agreement_note(match, grounds.judge.noise is not None))
            notes += published.observed.origin.notes
            structure = _on_published(saved, structure, match, stop)
        if grounds.offer.is_split or saved.data.observed.sampling:
            grounds, structure = _refitted(saved, structure, seed, stop)
        if exact and not stop.reason:
            proof = _exactly(saved, stop, report)
    if stop.reason == "interrupted":
        raise KeyboardInterrupt
    if stop.reason:
        structure = replace(structure, verdict="inconclusive")
    judge = grounds.judge
    if seed is not None:
        judge = Judge(judge.data.varied(seed=seed), judge.threshold, judge.claims)
    grounds = grounds._replace(succeeds=WiderSearch(judge, grounds.owner, stop.unused))
    proof = confirming(proof, structure.verdict)
    return Inseparability(grounds, structure, stop.reason, notes, proof)


def _refitted(
    saved: LinkCertificate, stated: Structure, seed: int | None, stop: Stop
) -> tuple[Grounds, Structure]:
    """The stored proof if a new search bears all of it out, and else what that finds."""
    grounds, old = saved.grounds, saved.grounds.judge
    judge = Judge(old.data.varied(seed=seed), old.threshold, old.claims)
    try:
        offer, found = searched_anew(judge, grounds.owner, stop, True)
    except (InputError, np.linalg.LinAlgError) as fault:
        raise CertificateError(f"{saved.path} cannot be fitted again: {fault}") from fault
    own, new = (tails.normal_equivalent(one.log_p(judge)) for one in (stated, found))
    # Several blocks rest on the free bounds. Only those of shots need fitted witnesses.
    is_fitted = stated.verdict == "entangled" or old.data.observed.sampling is not None
    keeps = not is_fitted or all(
        len(set(found.blocks[stated.blocks == b])) == 1 for b in stated.blocks
    )
    refit = None if stop.reason else Refit(own, new, keeps, seed, old.data.observed.is_replayed)
    refit = refit and refit.unless_false(saved.path)
    if keeps and new >= own:
        return grounds._replace(refit=refit), stated
    return grounds._replace(judge=judge, offer=offer, refit=refit), found


def _recomputed(saved: LinkCertificate, judge: Judge, stop: Stop) -> Structure:
    try:
        return structure_of(judge, saved.grounds.owner, saved.grounds.offer, stop)
    except (InputError, checker.Refusal, np.linalg.LinAlgError, ArithmeticError) as fault:
        raise CertificateError(f"{saved.path} does not hold a valid proof: {fault}") from fault


def _compare(saved: LinkCertificate, structure: Structure) -> None:
    for name, claimed, proved in (
        ("verdict", saved.verdict, structure.verdict),
        ("blocks", saved.blocks, blocks_text(structure)),
    ):
        if claimed != proved:
            raise CertificateError(
                f"{saved.path} claims the {name} {claimed!r:.200}, but its links give "
                f"{proved!r:.200}"
            )
    if saved.p_value is not None and saved.grounds.judge.noise is None:
        raise CertificateError(f"{saved.path} claims p = {saved.p_value:.3g} with no error bars")
    log_p = structure.log_p(saved.grounds.judge)
    if saved.p_value is not None and overstates(saved.p_value, log_p):
        raise CertificateError(
            f"{saved.path} claims p = {saved.p_value:.3g}, but its links give only "
            f"{tails.as_p_value(log_p):.3g}"
        )


def _on_published(
    saved: LinkCertificate, structure: Structure, match: Match, stop: Stop
) -> Structure:
    """Whatever was not published may have been chosen, so the links must hold without it."""
    judge, owner, offer, *_ = saved.grounds
    if match.drops_bars and offer.proof.links:
        raise mismatch("they have error bars, but it takes the numbers as exact")
    try:
        again = structure_of(judge.on_published(match), owner, Offer(offer.proof), stop)
    except InputError as fault:
        raise mismatch(
            f"with the published numbers themselves, {fault}. It rests on the digits beyond them, "
            "or on a repair"
        ) from None
    thin = {link.modes for link in again.links + structure.links if link.rests_on_digits}
    links = [link._replace(rests_on_digits=link.modes in thin) for link in structure.links]
    return replace(structure, links=links)


def _exactly(saved: LinkCertificate, stop: Stop, report: Reporter) -> ExactProof | None:
    try:
        with stop.cutting_short(at_once=True):
            return ExactProof(*checker.prove_links(saved.path, ticking(stop, report)))
        return None
    except checker.Refusal as fault:
        raise CertificateError(f"{saved.path} fails the exact check: {fault}") from fault
