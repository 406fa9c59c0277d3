"""What the readers of certificates share. A header is a stranger's input."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from conicgauss.errors import CertificateError, InputError
from conicgauss.exact.checker import Refusal
from conicgauss.observations.saved import BY_POSITION
from conicgauss.runtime.arrays import Json, positive_number
from conicgauss.runtime.atomic import PathLike

FIELDS = {"format", "version", "problem", "options", "claim"}


@contextmanager
def well_formed(path: PathLike) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise CertificateError(f"{path} does not hold a valid problem: {error}") from error
    except Refusal as error:
        raise CertificateError(f"{path} does not hold a valid tree: {error}") from error
    except KeyError as error:
        raise CertificateError(f"{path} is incomplete: it lacks {error}") from error
    except (IndexError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise CertificateError(f"{path} is malformed: {error}") from error


def table(value: object, name: str) -> Json:
    if not isinstance(value, dict):
        raise InputError(f"its {name} must be named values, not {value!r:.80}")
    return value


def to_restore(header: Json) -> Json:
    """The options, with what the version says of them."""
    return table(header["options"], "options") | {BY_POSITION: header["version"] < 4}


def refuse_unknown(given: Json, known: set[str], owner: str) -> None:
    if unknown := sorted(set(given) - known):
        raise InputError(f"{owner} has {unknown[0]!r:.80}, which means nothing here")


def refuse_other_options(options: Json, expected: Json) -> None:
    """Only the very text that `save` writes is sure to mean the same to every reader."""
    for name in sorted({*options, *expected}):
        stated, wanted = (
            json.dumps(one[name]) if name in one else "absent" for one in (options, expected)
        )
        if stated != wanted:
            raise InputError(f"its option {name!r:.80} is {stated:.80}, and should be {wanted:.80}")


def stated_p(p_value: object) -> float | None:
    if p_value is None:
        return None
    if (chance := positive_number(p_value, "p_value")) > 1:
        raise InputError(f"p_value must be at most 1, not {p_value!r}")
    return chance
