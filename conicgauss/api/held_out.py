"""The test that fits a witness to the first shots and judges it on the rest; its certificate."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from conicgauss.api import headers
from conicgauss.api.published import Published, checked_publication, matched
from conicgauss.checking.exactly import ExactOptions, confirming, prove_exactly
from conicgauss.checking.p_values import overstates
from conicgauss.checking.refit import Refit
from conicgauss.cuts.proof import Limits
from conicgauss.errors import CertificateError, InputError
from conicgauss.evidence.archive import Arrays, prefixed, with_prefix
from conicgauss.evidence.calibration import checked_standard
from conicgauss.evidence.kinds import require_shapes
from conicgauss.exact.checker import Refusal
from conicgauss.gaussian.validation import witness_matrix
from conicgauss.methods.fixed_bound import FixedWitness, judged
from conicgauss.methods.preparation import Preparation
from conicgauss.methods.splitting import held_out_witness
from conicgauss.methods.starts import lower_partitions
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import saved_data
from conicgauss.partitions.families import Family
from conicgauss.partitions.parsing import parse_family
from conicgauss.reports.data import agreement_note
from conicgauss.reports.evaluations import Evaluation, basis_of, held_out_options
from conicgauss.runtime.arrays import Array, Json, one_of
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.theorems.scaling import Theorem7


def held_out_test(
    data: Prepared, family: Family, limits: Limits, standard: tuple[float, int]
) -> Evaluation:
    """A fit that its share of the time has cut short still gives a witness."""
    fitting = limits.stop.within(0.8 * limits.stop.remaining)
    M, _ = held_out_witness(data, family, fitting, limits.executor)
    return _judged(M, data, family, limits, standard)


def _judged(
    M: Array, data: Prepared, family: Family, limits: Limits, standard: tuple[float, int]
) -> Evaluation:
    fixed = FixedWitness(*data.fixed_values(M), held_out=True)
    return judged(fixed, data, family, limits, standard)


@dataclass(frozen=True, eq=False)
class HeldOutCertificate:
    """Plausible shots, a witness, and what the header says that it shows."""

    path: PathLike
    data: Prepared
    family: Family
    standard: tuple[float, int]
    witness: Array
    verdict: str
    p_value: float


def held_out_certificate(path: PathLike, header: Json, arrays: Arrays) -> HeldOutCertificate:
    """Call this inside `headers.well_formed`."""
    claim, options = (headers.table(header[name], name) for name in ("claim", "options"))
    headers.refuse_unknown(claim, {"verdict", "p_value", "claims"}, "its claim")
    data = saved_data(dict(options), with_prefix("input", arrays), Preparation(Stop()))
    if data.observed.is_replayed or data.is_fitted:
        raise InputError("it lacks the halves of its shots, or has a reconstruction")
    family = parse_family(options["partitions"], data.space.modes, options.get("parties"))
    standard = checked_standard(options["threshold"], claim["claims"])
    headers.refuse_other_options(options, held_out_options(data, family, standard[0]))
    headers.refuse_unknown(arrays, {*prefixed("input", data.inputs()), "evidence.witness"}, "it")
    (M,) = require_shapes(with_prefix("evidence", arrays), witness=data.gamma.shape)
    M = data.fixed_values(witness_matrix(M))[0]
    verdict = one_of(claim["verdict"], ("entangled", "inconclusive"), "verdict")
    p_value = headers.stated_p(claim["p_value"]) or 1.0
    return HeldOutCertificate(path, data, family, standard, M, verdict, p_value)


def verify_held_out(
    saved: HeldOutCertificate,
    limits: Limits,
    exact: ExactOptions | None,
    against: Published | None,
    seed: int | None,
    progress: ProgressOption,
) -> Evaluation:
    """The weaker of the stored witness and of one that is fitted here counts."""
    data, stop, notes, refit, proof = saved.data, limits.stop, [], None, None
    problem = data, saved.family, limits, saved.standard
    if against is not None:
        published = checked_publication(against, data)
        notes = [agreement_note(matched(published, data, saved.witness), True)]
        notes += published.observed.origin.notes
    report, blas = Reporter(progress, stop), quiet_blas(data.space.modes)
    try:
        with closing(report), stop.catching_interrupt(), blas, np.errstate(all="ignore"):
            found = stored = _judged(saved.witness, *problem)
            if not stop.reason:
                _compare(saved, stored)
                found = held_out_test(*problem)
            if not stop.reason:
                figures = (_sigmas(one) for one in (stored, found))
                keeps = saved.verdict != "entangled" or found.verdict == "entangled"
                refit = Refit(next(figures), next(figures), keeps, seed, False)
                refit = refit.unless_false(saved.path)
                found = found if refit.found < refit.stated or not keeps else stored
            if exact is not None and not stop.reason:
                test = Theorem7(data.halves()[1], saved.family, False)
                values = test.data.values(stored.M)
                low = saved.family.seeds()
                with stop.cutting_short(at_once=True):
                    low = lower_partitions(values, saved.family, low, stop).labels
                ratio = stored.expectation / stored.bound if stored.bound > 0 else np.inf
                proof = prove_exactly(
                    saved.path, test, stored.M, low, None, ratio, exact, stop, report
                )
    except Refusal as fault:
        raise CertificateError(f"{saved.path} fails the exact check: {fault}") from fault
    except (InputError, np.linalg.LinAlgError, ArithmeticError) as error:
        raise CertificateError(f"the shots in {saved.path} cannot be checked: {error}") from error
    if stop.reason == "interrupted":
        raise KeyboardInterrupt
    verdict = found.verdict if saved.verdict == "entangled" and not stop.reason else "inconclusive"
    basis = replace(basis_of(found), notes=(*notes,), from_file=True, refit=refit)
    proof = confirming(proof, verdict)
    return replace(found, verdict=verdict, stopped=stop.reason, _basis=basis, exact=proof)


def _sigmas(evaluation: Evaluation) -> float:
    noise = basis_of(evaluation).noise
    assert noise is not None
    return noise.sigmas


def _compare(saved: HeldOutCertificate, stored: Evaluation) -> None:
    """One that was stopped may claim less than its witness shows."""
    noise = basis_of(stored).noise
    assert noise is not None
    if overstates(saved.p_value, noise.log_p):
        raise CertificateError(
            f"{saved.path} claims p = {saved.p_value:.3g}, but its witness gives only "
            f"{noise.p_value:.3g}"
        )
    if saved.verdict == "entangled" != stored.verdict:
        raise CertificateError(
            f"{saved.path} claims the verdict 'entangled', but its witness gives {stored.verdict!r}"
        )
