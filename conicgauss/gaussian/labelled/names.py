"""What the name of a variable, or the title of a table, says that it holds."""

import re

from conicgauss.gaussian.labelled.typography import normalise

_MATRIX_WORDS = {
    *("gamma", "γ", "g", "v", "c", "cm", "cms", "cov", "covs", "covmat", "covariance"),
    *("covariances", "matrix", "matrices", "table", "data", "value", "values"),
}
# Half of the field calls the covariance matrix itself σ, so these words settle less.
_SIGMA_WORDS = {"sigma", "sigmas", "σ", "sig"}
_ERROR_WORDS = {
    *("err", "errs", "error", "errors", "errorbar", "errorbars", "std", "stds", "stdev"),
    *("stddev", "stderr", "sd", "sem", "unc", "uncertainty", "uncertainties", "deviation"),
    *("relerr", "rmse", "mse"),
    *("deviations", "dgamma", "dcov", "dcm", "dv", "dsigma", "delta", "δ", "δγ", "δσ"),
}
_FILLERS = {"of", "the", "standard", "bar", "bars", "block"}
_BLOCK = re.compile(r"(?:[cgmsvγσ]|cm|cov|gamma|sigma)?(xx|pp|qq|ii|yy|xp|px|qp|pq|iq|qi|xy|yx)")
_BLOCK_WORDS = {"x": "xx", "p": "pp", "position": "xx", "momentum": "pp"}
_ROLES = _MATRIX_WORDS | _SIGMA_WORDS | _ERROR_WORDS | _FILLERS | _BLOCK_WORDS.keys()
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+|[^\W\dA-Za-z_]+")
# In "covariance matrix with errors" the errors are an aside.
_ASIDE = re.compile(r"\b(?:with|without|and|no)\b.*", re.I)
_KEYS = {
    "order": r"(?:quadrature |basis )?order(?:ing)?",
    "vacuum": r"vacuum(?: variances?| levels?)?",
    "hbar": r"h ?bar|ħ|ℏ",
    "convention": r"conventions?",
    "basis": r"basis",
    "columns": r"(?:quadrature |col(?:umn)? ?)?(?:labels|names)|quadratures|columns|header",
    "rows": r"index|rows|row ?(?:labels|names)",
    "unit": r"units?|unit string",
    "scale": r"scal(?:e|ing)(?: factor)?|(?:pre)?factor|multiplier|add offset",
}
_TOPICS = {
    "order": re.compile(r"xpxp|xxpp|qpqp|qqpp|interleaved", re.I),
    "vacuum": re.compile(r"vacuum|hbar|ħ|\bsn[ul]\b|shot[- ]?noise", re.I),
}
_KEY = re.compile("|".join(f"(?P<{key}>{form})" for key, form in _KEYS.items()))


def spaced(text: str) -> str:
    """The text in lower case, with spaces between the words of names such as covErr_dB."""
    text = re.sub(r"(?<![A-Z])dB[mcV]?(?![a-z])", " db ", normalise(text))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[_\s]+", " ", text)
    return " ".join(text.lower().split())


def topics(text: str) -> list[str]:
    """Whether free text may speak of the "order", and of the "vacuum"."""
    return [topic for topic, form in _TOPICS.items() if form.search(text.replace("_", " "))]


def key_of(name: str) -> str | None:
    """What a setting, key, attribute or variable of this name declares."""
    match = _KEY.fullmatch(spaced(name[:40]).strip("\"' "))
    return match.lastgroup if match else None


def words(name: str) -> list[str]:
    unsplit = [word.lower() for word in _WORD.findall(_ASIDE.sub("", name))]
    split = []
    for word in unsplit:  # Vxx is two words
        block = _BLOCK.fullmatch(word)
        split += [word[:-2], word[-2:]] if block and len(word) > 2 else [word]
    return split


def says_errors(name: str) -> bool:
    """Whether the name can only mean error bars."""
    return _is_differential(name) or not _ERROR_WORDS.isdisjoint(words(name))


def _is_differential(name: str) -> bool:
    """As dCM and d_cov are."""
    first, *rest = words(name.rpartition("/")[2]) or [""]
    return first == "d" and bool(rest) and all(map(is_role, rest))


def says_sigma(name: str) -> bool:
    """Whether the name may mean error bars."""
    return says_errors(name) or not _SIGMA_WORDS.isdisjoint(words(name))


def mentions_errors(text: str) -> bool:
    """Whether a sentence speaks of error bars, if only in an aside."""
    return any(map(says_sigma, text.split()))


def says_mask(name: str) -> bool:
    last = words(name.rpartition("/")[2])
    return "mask" in last or last in (["measured"], ["is", "measured"])


def says_matrix(name: str) -> bool:
    return not _MATRIX_WORDS.isdisjoint(words(name))


def block_letters(name: str) -> str | None:
    """The block that the name mentions, such as "xx" or "qp"."""
    blocks = {word for word in words(name) if _BLOCK.fullmatch(word)}
    blocks = blocks or {_BLOCK_WORDS[word] for word in words(name) if word in _BLOCK_WORDS}
    return blocks.pop() if len(blocks) == 1 else None


def says_something(name: str) -> bool:
    return says_matrix(name) or says_sigma(name) or block_letters(name) is not None


def is_role(word: str) -> bool:
    """Whether the word says no more than that this is a matrix, a block or error bars."""
    return word in _ROLES or _BLOCK.fullmatch(word) is not None


def stem(name: str) -> tuple[str, ...]:
    """The words that tell one state from another: run2/gamma_xx and run2/sigma share them."""
    kept = tuple(word for word in words(name) if not is_role(word))
    return kept[:-1] if _is_differential(name) else kept
