"""`conicgauss verify`."""

from argparse import ArgumentParser, Namespace

from conicgauss.api.verify import verify
from conicgauss.cli import options


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="FILE", help="written by --save")
    options.add_scheduler(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    with options.cluster(arguments) as executor:
        result = verify(arguments.certificate, executor=executor)
    text = f"valid: recomputed from the matrices in {arguments.certificate}\n{result}"
    options.emit(arguments, text, result.to_dict())
    return options.ANSWER
