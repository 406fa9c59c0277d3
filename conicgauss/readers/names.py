"""What the name of a variable, or the title of a table, says that it holds."""

import re

_MATRIX_WORDS = {
    *("gamma", "γ", "g", "v", "c", "cm", "cms", "cov", "covs", "covmat", "covariance"),
    *("covariances", "matrix", "matrices", "table", "data", "value", "values"),
}
# Half of the field calls the covariance matrix itself σ, so these words settle less.
_SIGMA_WORDS = {"sigma", "sigmas", "σ", "sig"}
_ERROR_WORDS = {
    *("err", "errs", "error", "errors", "errorbar", "errorbars", "std", "stds", "stdev"),
    *("stddev", "stderr", "sd", "sem", "unc", "uncertainty", "uncertainties", "deviation"),
    *("deviations", "dgamma", "dcov", "dcm", "dv", "dsigma", "delta", "δ", "δγ", "δσ"),
}
_FILLERS = {"of", "the", "standard", "bar", "bars", "block"}
_BLOCK = re.compile(r"(?:[cgmsvγσ]|cm|cov|gamma|sigma)?(xx|pp|qq|ii|yy|xp|px|qp|pq|iq|qi|xy|yx)")
_BLOCK_WORDS = {"x": "xx", "p": "pp", "position": "xx", "momentum": "pp"}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+|[^\W\dA-Za-z_]+")
# In "covariance matrix with errors" the errors are an aside.
_ASIDE = re.compile(r"\b(?:with|without|and|no)\b.*", re.I)
CONVENTION = re.compile(
    r"xpxp|xxpp|qpqp|qqpp|vacuum|hbar|ħ|(?:^|/)(?:order|ordering|convention)$", re.I
)


def words(name: str) -> list[str]:
    found = [word.lower() for word in _WORD.findall(_ASIDE.sub("", name))]
    split = []
    for word in found:  # Vxx is two words
        block = _BLOCK.fullmatch(word)
        split += [word[:-2], word[-2:]] if block and len(word) > 2 else [word]
    return split


def says_errors(name: str) -> bool:
    """Whether the name can only mean error bars."""
    return name in ("dV", "dG", "dC") or not _ERROR_WORDS.isdisjoint(words(name))


def says_sigma(name: str) -> bool:
    """Whether the name may mean error bars."""
    return says_errors(name) or not _SIGMA_WORDS.isdisjoint(words(name))


def says_matrix(name: str) -> bool:
    return not _MATRIX_WORDS.isdisjoint(words(name))


def block_letters(name: str) -> str | None:
    """The block that the name mentions, such as "xx" or "qp"."""
    found = {word for word in words(name) if _BLOCK.fullmatch(word)}
    found = found or {_BLOCK_WORDS[word] for word in words(name) if word in _BLOCK_WORDS}
    return found.pop() if len(found) == 1 else None


def says_something(name: str) -> bool:
    return says_matrix(name) or says_sigma(name) or block_letters(name) is not None


def stem(name: str) -> tuple[str, ...]:
    """The words that tell one state from another: run2/gamma_xx and run2/sigma share them."""
    roles = _MATRIX_WORDS | _SIGMA_WORDS | _ERROR_WORDS | _FILLERS | _BLOCK_WORDS.keys()
    return tuple(word for word in words(name) if word not in roles and not _BLOCK.fullmatch(word))
