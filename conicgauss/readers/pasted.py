"""Matrices pasted from MATLAB, Mathematica, NumPy or LaTeX. Nothing is evaluated."""

import re
from collections.abc import Iterator
from dataclasses import replace

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.statements import Statement
from conicgauss.readers.cells import line_of, parse_number, words_of
from conicgauss.readers.entries import Row, array_variable
from conicgauss.readers.grid import read_grid
from conicgauss.readers.limits import check_row
from conicgauss.readers.settings import remark
from conicgauss.readers.table import scale_entries, table_variable
from conicgauss.readers.variable import Variable

_COMMENTS = re.compile(r"(?:^|(?<=[\s,;\[\]\\]))(?<![^\\]\\)(?:#|%(?!\])).*|\(\*[^*]*\*\)", re.M)
_OPENING = re.compile(
    r"\\begin\{(?P<environment>(?:[pbBvV]|p?small)?matrix|array|tabular)\}"
    r"|(?<!\\)(?P<bracket>\[(?=(?:\s*\[){0,2}\s*(?:\.\.\.\s*)?(?:\(?[-+]? ?\.?[0-9]|np\.[fi]))"
    r"|\{(?=\s*\{))"
)
_LATEX_SPACING = re.compile(
    r"\\[hv]?phantom\{[^{}]*\}|\\c(?:line|midrule)\{[^{}]*\}|\\(?:hline|(?:top|mid|bottom)rule)"
    r"|\\(?:q?quad|displaystyle|[,;:! ])|[$~]|^\s*\[[0-9.]+[a-z]{2}\]"
)
_LATEX_FENCES = re.compile(r"\\(?:left|right|[bB]igg?[lr]?)\s*(?:[()\[\].|]|\\[{}])")
_MATH_BOUNDARY = re.compile(r"\$|\\[\[\]()]|\\(?:begin|end|label|caption)\{[^{}]*\}|\\\\|\n\s*\n")
_CALLS = re.compile(
    r"\b(?:\w+\.)*(?:array|asarray|[mM]atrix|tensor)\($|\b(?:MatrixForm|N)\[$|^\s*>>+"
)
_AFTER = re.compile(r",\s*dtype=[\w.'\"]+|//\s*(?:MatrixForm|N)\b|\\nonumber|[)\];,]|\.$")
# How many characters after a matrix are searched for a statement that changes it.
_LOOK_AHEAD = 10_000
_TRAILING = re.compile(r"[^#%\[\n]*([#%].*)")
_NAME = re.compile(r"(?:(.*)(?:[=:]|\\approx|\\simeq))?(.*)", re.S)


def split_pasted(text: str) -> Iterator[tuple[int, str] | Variable]:
    """Yield the pasted matrices of `text`, and between them its other lines with their numbers."""
    code = ""
    if "[" in text or "{" in text:
        code = _COMMENTS.sub(lambda comment: re.sub(r".", " ", comment[0]), text)
    done = position = 0
    line = 1
    while opening := _OPENING.search(code, position):
        latex = bool(opening["environment"])
        position = _latex_end(code, opening) if latex else _closing(code, opening.start())
        body = code[opening.start() : position]
        if not latex and not re.search(r"[;\n]|.[\[{]", body.strip("; \n")):
            continue  # a single row
        start, end = _statement(code, done, opening.start(), position, latex)
        yield from enumerate(text[done:start].split("\n"), line)
        first = line + text.count("\n", done, opening.start())
        variable = _latex(body, first) if latex else _bracketed(body, first)
        around = code[start : opening.start()], code[position:end], code[end : end + _LOOK_AHEAD]
        if comment := _TRAILING.match(text, position):
            variable = variable.with_statements(remark(f"the matrix at line {first}", comment[1]))
        yield _in_context(variable, *around)
        line += text.count("\n", done, end)
        done = position = end
    yield from enumerate(text[done:].split("\n"), line)


def _line_at(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1


def _closing(code: str, start: int) -> int:
    depth = 0
    for bracket in re.compile(r"[\[\]]" if code[start] == "[" else r"[{}]").finditer(code, start):
        depth += 1 if bracket[0] == code[start] else -1
        if depth == 0:
            return bracket.end()
    raise InputError(f"line {_line_at(code, start)}: the {code[start]!r} is never closed")


def _latex_end(code: str, opening: re.Match[str]) -> int:
    closing = f"\\end{{{opening['environment']}}}"
    end = code.find(closing, opening.end())
    if end < 0:
        raise InputError(f"line {_line_at(code, opening.start())}: {closing} is missing")
    return end + len(closing)


def _statement(code: str, done: int, start: int, end: int, latex: bool) -> tuple[int, int]:
    """The extent of the statement or formula around the matrix at code[start:end]."""
    if latex:
        before = [match.end() for match in _MATH_BOUNDARY.finditer(code, done, start)]
        after = re.compile(rf"{_MATH_BOUNDARY.pattern}|[,;]|\\q?quad|\n(?=.*=)").search(code, end)
        return max([done, *before]), after.start() if after else len(code)
    first = max(done, code.rfind("\n", 0, start) + 1)
    previous = code[done:first].rstrip()
    if not code[first:start].strip() and previous.endswith(("=", "(", "*", "...")):
        first = done + previous.rfind("\n") + 1
    stop = re.compile(r"(?:\s*,?\s*(?:dtype=[\w.]+\s*)?\))*[^;\n]*").match(code, end)
    return first, stop.end() if stop else end


def _in_context(variable: Variable, before: str, after: str, rest: str) -> Variable:
    """Apply the name and any plain factor around a matrix; refuse other arithmetic."""
    before, after = (
        _LATEX_SPACING.sub(" ", _LATEX_FENCES.sub(" ", part)).replace("\\centering", " ").strip()
        for part in (before.replace("...", " "), after)
    )
    parts = _NAME.fullmatch(_CALLS.sub("", before))
    assert parts is not None
    name = re.sub(r"\\(?:mathrm|text|mathbf|bm)|[\\{}\"'&>]", "", parts[1] or "")
    name = name.strip(" ,;:\n").rpartition("\n")[2].strip()[:60]
    variable = replace(variable, name=name)
    if variable.fault:
        return variable
    leading = re.sub(r"(?:\.?\*|\\times|\\cdot|×)$", "", parts[2].strip(" \n(")).strip(" ()")
    trailing = _AFTER.sub("", after).strip()
    factor = _factor(leading) if leading else 1.0
    operation = re.fullmatch(r"\.?(\*|/|\\times|\\cdot|×)(.+)", trailing)
    operand = _factor(operation[2].strip()) if operation else None if trailing else 1.0
    unread = leading if not factor else trailing if not operand else None
    if name and (change := re.search(rf"^\s*{re.escape(name)}\s*[-+*/(\[=].*", rest, re.M)):
        unread = unread or (change[0].strip() if "=" in change[0] else None)
    if unread or not factor or not operand:
        fault = f"{str(unread)[:40]!r} beside the matrix is not evaluated; give its entries alone"
        return Variable.unusable(name, variable.shape, fault)
    return scale_entries(
        variable, factor / operand if operation and operation[1] == "/" else factor * operand
    )


def _factor(text: str) -> float | None:
    return parse_number("1×" + text if text.startswith("10^") else text)


def _latex(body: str, first: int) -> Variable:
    columns = r"(?:\[\w\])?\s*\{(?:[^{}]|\{[^{}]*\})*\}"
    head = re.match(rf"\\begin\{{(?:(?:array|tabular)\}}{columns}|\w+\}})", body)
    lines = []
    rows = re.split(r"\\\\|\\cr\b", body[head.end() if head else 0 : body.rindex("\\end")])
    for number, row in enumerate(rows, 1):
        cells = _LATEX_SPACING.sub(" ", row).replace("{,}", ",").replace("{-}", "-").split("&")
        place = f"row {number} of the matrix at line {first}"
        lines.append(line_of(place, [" ".join(cell.split()) for cell in cells]))
    content = read_grid(lines)
    tables = [table for table in content if isinstance(table, Variable)]
    if len(tables) == 1:
        return tables[0].with_statements(*(one for one in content if isinstance(one, Statement)))
    fault = f"the rows of the matrix at line {first} do not make up one table of numbers"
    return Variable.unusable("", (len(rows), len(rows)), fault)


def _bracketed(body: str, first: int) -> Variable:
    if body[0] == "{":
        body = body.replace("\\\n", "").replace("[", "(").replace("]", ")")
        body = body.replace("{", "[").replace("}", "]")
    inner = body[1:-1]
    if "[" not in inner:
        lines = re.split(r"[;\n]", re.sub(r"\.\.\..*\n", " ", inner))
        return table_variable("", _rows([line for line in lines if line.strip()], first))
    innermost = re.compile(r"\[([^\[\]]*)\]")
    # Each row becomes one character that text cannot hold.
    skeleton = re.sub(r"[\s,;]", "", innermost.sub("\0", inner))
    if re.fullmatch(r"\0+", skeleton):
        return table_variable("", _rows(innermost.findall(inner), first))
    if re.fullmatch(r"(?:\[\0+\])+", skeleton):
        rows, layers = _rows(innermost.findall(inner), first), re.findall(r"\0+", skeleton)
        shape = len(layers), len(layers[0]), len(rows[0].cells)
        if len(set(layers)) == len({len(row.cells) for row in rows}) == 1 and all(shape):
            return array_variable("", rows, shape)
        return Variable.unusable("", shape, "its matrices differ in shape, or are empty")
    fault = "was printed with entries left out" if "..." in inner else "is not a list of rows"
    return Variable.unusable("", (2, 2), f"the matrix at line {first} {fault}")


def _rows(texts: list[str], first: int) -> list[Row]:
    rows = []
    for number, text in enumerate(texts, 1):
        place = f"row {number} of the matrix at line {first}"
        check_row(text.count(",") + 1, place)
        cells = text.split(",") if "," in text.strip(", \n") else words_of(text.replace(",", ""))
        rows.append(Row(place, [" ".join(cell.split()) for cell in cells if cell.strip()]))
    return rows
