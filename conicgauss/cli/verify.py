"""`conicgauss verify`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from conicgauss.api.certificate import AnyCertificate, read_certificate
from conicgauss.api.long_certificate import LongCertificate
from conicgauss.api.published import Published
from conicgauss.api.solve import checked_limits
from conicgauss.api.verify import verify_certificate
from conicgauss.cli import listed, options, reading
from conicgauss.cli.help import add_group, explain, switch, value
from conicgauss.cli.inseparability import read_data
from conicgauss.cli.statuses import ANSWER, FAILURE
from conicgauss.errors import InputError, printable
from conicgauss.methods.templates.search import usual_reach
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import prepared_sums
from conicgauss.observations.series.saved import options_of
from conicgauss.observations.series.table import Series

_ABOUT = """\
Check a certificate that --save has written. The bounds and the verdict are
recomputed from its matrices, and the report lists everything that the claim
rests on. Witnesses that must not have seen the data are fitted again, and the
report says whether the stated figure is reproduced. A certificate that is
damaged, claims more than it proves or is not reproduced gives exit status 1.

A valid certificate shows that the verdict follows from the data inside it.
Use --against to see that these are the published data. The flags from --shots
on describe that file; its convention is by default the certificate's, and the
certificate has to allow for any systematics that they declare.
"""
_CLOSING = """\
examples:
  conicgauss verify proof.npz

  # As a referee: with no unproved rounding, and against the published matrix
  conicgauss verify proof.npz --exact --against cm.txt

  # With a seed of your own, and a file for the trusted checker
  conicgauss verify proof.npz --seed 1848 --exact --export matrices.npz
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "CERTIFICATE [--exact] [--against FILE] [options]", _ABOUT, _CLOSING)
    published = "the published data, which the certificate's have to match"
    add_group(
        parser,
        "the check",
        value("certificate", "CERTIFICATE", "a file that --save has written"),
        switch("--exact", 'also prove "entangled" with no unproved rounding'),
        value("--against", "FILE", published, dest="file"),
        value("--seed", "N", "split the noise by this, and not by the data's own seed", type=int),
        value("--export", "FILE", "with --exact: write the K matrices for the trusted checker"),
        options.time_limit("then give what is proved so far, with exit status 1"),
        options.SCHEDULER,
        options.TABLE,
        options.JSON,
    )
    add_group(parser, "published samples or levels", reading.SHOTS, listed.DB, reading.COLUMNS)
    reading.add_reading(parser)
    parser.set_defaults(example=None)


def run(arguments: Namespace) -> int:
    saved = read_certificate(arguments.certificate)
    with ExitStack() as resources:
        published = _published(arguments, saved, resources)
        executor = resources.enter_context(options.cluster(arguments))
        limits = checked_limits(arguments.time_limit, executor)
        further = reading.given(arguments, ("seed", "export"))
        result = verify_certificate(saved, limits, arguments.exact, published, **further)
    status = f"valid: recomputed from the matrices in {arguments.certificate}"
    if result.stopped:
        status = f"unfinished: the claim of {arguments.certificate} was NOT confirmed in time"
    elif result.reproduced is False:
        status = f"not reproduced: a new fit gives less than {arguments.certificate} states"
    options.save_table(arguments, result)
    options.emit(arguments, f"{printable(status)}\n{result}", result.to_dict())
    return FAILURE if result.stopped or result.reproduced is False else ANSWER


def _published(
    arguments: Namespace, saved: AnyCertificate, resources: ExitStack
) -> Published | None:
    """What neither the flags nor the file say of the convention is taken from the certificate."""
    if arguments.file is None:
        reading.refuse_all_but(arguments, (), "verify without --against")
        if arguments.shots or arguments.db or arguments.columns:
            raise InputError("--shots, --db and --columns describe the file of --against")
        return None
    if isinstance(saved, LongCertificate):
        read, stated = _long_reader(arguments, saved.series, resources), options_of(saved.series)
    else:
        read, stated = _reader(arguments, saved.data), saved.data.options() if saved.data else {}
    stated = {} if arguments.convention else stated
    taken = {n: stated.get(n) for n in ("order", "vacuum") if getattr(arguments, n) is None}
    try:
        return read(Namespace(**vars(arguments) | taken))
    except InputError:
        with suppress(InputError):  # the file may declare another convention
            return read(arguments)
        raise


def _reader(arguments: Namespace, data: Prepared | None) -> Callable[[Namespace], Published]:
    if prepared_sums(data) is not None:
        reading.refuse_all_but(arguments, listed.READING, "a list of variances")
        return listed.read_variances
    if arguments.db:
        raise InputError("--db is for a list of variances, but this certificate has none")
    if data is not None and (sampling := data.observed.sampling) and not data.observed.is_replayed:
        _as_shots(arguments, sampling.share, data.observed.conditions.heterodyne)
    return reading.read_state


def _long_reader(
    arguments: Namespace, series: Series, resources: ExitStack
) -> Callable[[Namespace], Published]:
    if series.frames and series.early and (early := series.early.frames):
        share = early.shots / (early.shots + series.frames.shots)
        # Runs of two lengths have the same share, and odd ones round it.
        share = 0.5 if abs(early.shots - series.frames.shots) <= 1 else share
        _as_shots(arguments, share, series.conditions.heterodyne)
    arguments.variances, arguments.uncorrelated = not series.of_entries, None
    arguments.reach = usual_reach(series)
    return partial(read_data, resources=resources)


def _as_shots(arguments: Namespace, fit_share: float, heterodyne: bool) -> None:
    arguments.fit_share = fit_share
    if not arguments.shots:  # no flag describes the file
        arguments.shots, arguments.heterodyne = True, arguments.heterodyne or heterodyne
