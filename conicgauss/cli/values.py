"""The flags --exact-value and --digits."""

from argparse import ArgumentParser, Namespace

from conicgauss.api.problem import Problem
from conicgauss.cli.help import add_group, switch, value
from conicgauss.errors import InputError
from conicgauss.reports.result import Result
from conicgauss.runtime.arrays import Json
from conicgauss.studies.exact_value import DEFAULT_DIGITS, check_request, exact_value


def declare(parser: ArgumentParser) -> None:
    about = "also give many digits of the value, and its minimal polynomial if one is found"
    exact = switch("--exact-value", f"{about}; needs the extra `exact`")
    digits = value("--digits", "N", f"how many digits (default {DEFAULT_DIGITS})", type=int)
    add_group(parser, "the exact value, for up to four modes", exact, digits)


def refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.digits is not None and not arguments.exact_value:
        raise InputError("--digits needs --exact-value")
    if arguments.exact_value and getattr(arguments, "depth", False):
        raise InputError("--exact-value is for one test, and does not go with --depth")


def check(arguments: Namespace, problem: Problem) -> None:
    """Refuse before a solve, which may be long."""
    if arguments.exact_value:
        check_request(problem, _digits(arguments))


def added(arguments: Namespace, result: Result, text: str, summary: Json) -> tuple[str, Json]:
    """A report and its summary, with the exact value if that was asked for."""
    if not arguments.exact_value or result.stopped == "interrupted":
        return text, summary
    exact = exact_value(result.problem, _digits(arguments), time_limit=arguments.time_limit)
    return f"{text}\n\n{exact}", summary | {"exact_value": exact.to_dict()}


def _digits(arguments: Namespace) -> int:
    return DEFAULT_DIGITS if arguments.digits is None else int(arguments.digits)
