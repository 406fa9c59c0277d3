"""`conicgauss verify`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress

from conicgauss.api.certificate import Certificate, read_certificate
from conicgauss.api.link_certificate import LinkCertificate
from conicgauss.api.published import Published
from conicgauss.api.solve import checked_limits
from conicgauss.api.verify import verify_certificate
from conicgauss.cli import listed, options, reading
from conicgauss.cli.help import add_group, explain, switch, value
from conicgauss.cli.statuses import ANSWER, FAILURE
from conicgauss.errors import InputError, printable
from conicgauss.observations.kinds import prepared_sums

_ABOUT = """\
Check a certificate that --save has written. The bounds and the verdict are
recomputed from its matrices, with no solver, and the report lists everything
that the claim rests on. A certificate that is damaged, or claims more than its
matrices prove, is refused with exit status 1.

A valid certificate shows that the verdict follows from the data inside it.
Use --against to see that these are the published data. The flags from --shots
on describe that file; its convention is by default the certificate's.
"""
_CLOSING = """\
examples:
  conicgauss verify proof.npz

  # As a referee: with no unproved rounding, and against the published matrix
  conicgauss verify proof.npz --exact --against cm.txt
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
        options.time_limit("then give what is proved so far, with exit status 1"),
        options.SCHEDULER,
        options.JSON,
    )
    add_group(parser, "published samples or levels", reading.SHOTS, reading.HETERODYNE, listed.DB)
    reading.add_reading(parser)
    parser.set_defaults(example=None)


def run(arguments: Namespace) -> int:
    saved = read_certificate(arguments.certificate)
    published = _published(arguments, saved)
    with options.cluster(arguments) as executor:
        limits = checked_limits(arguments.time_limit, executor)
        result = verify_certificate(saved, limits, arguments.exact, published)
    status = f"valid: recomputed from the matrices in {arguments.certificate}"
    if result.stopped:
        status = f"unfinished: the claim of {arguments.certificate} was NOT confirmed in time"
    options.emit(arguments, f"{printable(status)}\n{result}", result.to_dict())
    return FAILURE if result.stopped else ANSWER


def _published(arguments: Namespace, saved: Certificate | LinkCertificate) -> Published | None:
    """What neither the flags nor the file say of the convention is taken from the certificate."""
    if arguments.file is None:
        reading.refuse_all_but(arguments, (), "verify without --against")
        if arguments.shots or arguments.heterodyne or arguments.db:
            raise InputError("--shots, --heterodyne and --db describe the file of --against")
        return None
    read: Callable[[Namespace], Published] = reading.read_state
    data = (
        saved.grounds.judge.data
        if isinstance(saved, LinkCertificate)
        else saved.problem.theorem.data
    )
    if prepared_sums(data) is not None:
        reading.refuse_all_but(arguments, listed.READING, "a list of variances")
        read = listed.read_variances
    elif arguments.db:
        raise InputError("--db is for a list of variances, but this certificate has none")
    stated = {} if arguments.convention or data is None else data.options()
    taken = {n: stated.get(n) for n in ("order", "vacuum") if getattr(arguments, n) is None}
    try:
        return read(Namespace(**vars(arguments) | taken))
    except InputError:
        with suppress(InputError):  # the file may declare another convention
            return read(arguments)
        raise
