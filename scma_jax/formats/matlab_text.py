"""MATLAB text as people paste it from papers. Literals are read; nothing is evaluated.

A variable that any other statement changes is marked unreadable, since its literal is not its value.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from scma_jax.errors import ScmaError
from scma_jax.formats.layouts import Stored
from scma_jax.formats.limits import check_variables
from scma_jax.formats.matlab_literal import parse_matrix
from scma_jax.formats.text import excerpt, parse_number, plain_symbols
from scma_jax.formats.variables import Unreadable, Workspace, cell_array, is_signed, numeric, stack_users

_NAME = r"[^\W\d][\w.]*"
_NOISE = re.compile(
    r"""(?P<string>(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*")
    |(?P<continuation>\.\.\.[^\n]*\n\s*)
    |^[ \t]*[%\#]\{[ \t]*\n(?s:.*?)(?:^[ \t]*[%\#]\}[ \t]*$|\Z)
    |(?:[%\#]|//)[^\n]*|^[ \t]*>>""",
    re.VERBOSE | re.MULTILINE,
)
_SIGN_OF_MATLAB = re.compile(
    r"=\s*(?:[\[{]|cat\()|[\w)}](?<!^sep)[ \t]*=[ \t]*$|\A\s*\[[^\]]*[;\n]|\]\s*;", re.MULTILINE
)
_ASSIGNMENT = re.compile(r"(?P<target>[^=]*[^=<>~!])=(?!=)(?P<value>.*)", re.DOTALL)
_TARGET = re.compile(
    rf"(?P<name>{_NAME})(?:\(:,:,(?P<page>[0-9]{{1,4}})\)|\((?P<slab>[0-9]{{1,4}}),:,:\)"
    r"|\{(?:1,)?(?P<cell>[0-9]{1,4})(?:,1)?\})?"
)
_MATRIX = re.compile(r"\[(?P<body>[^\[\]]*)\](?P<transpose>\.?')?")
_ALLOCATION = re.compile(r"(?:complex\()?(?:zeros|cell)\((?P<lengths>[\w,]*)\)\)?")
_BLOCK_STARTS = ("if", "for", "parfor", "while", "switch", "try")
_BLOCK_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch")


@dataclass
class _Variable:
    """`kind` is `whole`, `page`, `slab` or `cell`; a whole array is part 1."""

    kind: str = "whole"
    parts: dict[int, np.ndarray] = field(default_factory=dict)
    allocated: tuple[int | None, ...] = ()
    fault: Unreadable | None = None

    @property
    def may_be_codebook(self) -> bool:
        return any(part.squeeze().ndim > 1 and is_signed(part) for part in self.parts.values())


def is_matlab(text: str) -> bool:
    return bool(_SIGN_OF_MATLAB.search(_without_noise(text)))


def read(text: str) -> Workspace:
    variables: dict[str, _Variable] = {}
    depth = 0
    for line, statement in _statements(_bracket_displays(_without_noise(text)), 1):
        keyword = re.split(r"\W", statement, maxsplit=1)[0]
        if keyword in _BLOCK_STARTS + _BLOCK_ENDS:
            depth = max(depth + (1 if keyword in _BLOCK_STARTS else -1), 0)
        elif keyword == "function":
            continue
        elif assignment := _ASSIGNMENT.fullmatch(statement):
            _assign(variables, assignment["target"], assignment["value"], line, conditional=depth > 0)
        elif statement.startswith("[") and _has_many_numbers(statement):
            _assign(variables, "ans", statement, line, conditional=depth > 0)
        elif len(numbers := statement.split()) > 1 and all(parse_number(n) is not None for n in numbers):
            raise ScmaError(f"line {line}: expected NAME = [...] but found numbers outside any brackets")
        check_variables(len(variables))
    workspace: Workspace = {}
    for name, variable in variables.items():
        workspace |= _assemble(name, variable)
    return workspace


def _without_noise(text: str) -> str:
    """Drop comments, prompts and the insides of strings, and keep the count of lines."""

    def replacement(match: re.Match[str]) -> str:
        return '""' if match["string"] else ("\v" if match["continuation"] else "\n") * match[0].count("\n")

    return _NOISE.sub(replacement, plain_symbols(text))


def _bracket_displays(text: str) -> str:
    """MATLAB prints a matrix under `NAME =` without brackets; put them back."""

    def replacement(match: re.Match[str]) -> str:
        body = match[1].rstrip()
        return f"=[{body}]{match[1][len(body) :]}" if re.search(r"[0-9]", body) else match[0]

    text = re.sub(r"=(\s+)(?=[\[{])", lambda match: "=" + match[1].replace("\n", "\v"), text)
    return re.sub(r"=[ \t]*((?:\n[^=\n]*$)+)", replacement, text, flags=re.MULTILINE)


def _statements(text: str, line: int, separators: str = ";,\n") -> Iterator[tuple[int, str]]:
    """Split at the separators that lie outside all brackets."""
    opened: list[tuple[str, int]] = []
    start, start_line = 0, line
    for match in re.finditer(r"[\[\]{}();,\n\v]|\Z", text):
        symbol = match[0]
        if symbol == "\n" and all(bracket == "(" for bracket, _ in opened):
            opened.clear()  # Only a title leaves a parenthesis open.
        if symbol and symbol in "[{(":
            opened.append((symbol, line))
        elif symbol and symbol in "]})":
            if opened and opened[-1][0] + symbol in ("[]", "{}", "()"):
                opened.pop()
            elif opened or symbol != ")":
                raise ScmaError(f"line {line}: expected an opening bracket to match {symbol!r}")
        elif not symbol and any(bracket != "(" for bracket, _ in opened):
            raise ScmaError(f"line {opened[0][1]}: expected a closing bracket to match {opened[0][0]!r}")
        line += symbol in ("\n", "\v")
        if not symbol or (symbol in separators and not opened):
            if statement := text[start : match.start()].strip():
                yield start_line, statement
            start, start_line = match.end(), line


def _assign(variables: dict[str, _Variable], target: str, value: str, line: int, conditional: bool) -> None:
    place = _TARGET.fullmatch("".join(target.split()))
    if place is None:
        fault = f"line {line}: expected NAME, NAME(:,:,j) or NAME{{j}} before '=' but found {excerpt(target)}"
        names = re.findall(_NAME, re.sub(r"\(.*\)|\{.*\}", "", target)) or ["ans"]
        for name in names:
            _spoil(variables, name, fault, value)
        return
    name = place["name"]
    variable = variables.setdefault(name, _Variable())
    allocation = _ALLOCATION.fullmatch("".join(value.split()))
    if place[0] == name and not variable.parts and (allocation or value.strip() in ("[]", "{}")):
        lengths = allocation["lengths"].split(",") if allocation else []
        variable.allocated = tuple(_whole_number(length, variables) for length in lengths)
        return
    try:
        if conditional:
            raise ScmaError(f"line {line}: it is set inside an if, for or switch, which is not evaluated")
        kind, parts = _literal(value, line, variables)
        if place[0] != name:
            if kind != "whole":
                raise ScmaError(f"line {line}: expected one K×M matrix")
            kind = next(index for index in ("page", "slab", "cell") if place[index])
            parts = {int(place[kind]): parts[1]}
        if variable.parts and (kind != variable.kind or not _agree(variable.parts, parts, place[0] == name)):
            raise ScmaError(f"line {line}: it is set a second time: keep one, or give them different names")
        variable.kind = kind
        variable.parts |= parts
    except ScmaError as error:
        _spoil(variables, name, str(error), value)


def _agree(old: dict[int, np.ndarray], new: dict[int, np.ndarray], replaces_all: bool) -> bool:
    same = all(np.array_equal(old[n], new[n]) for n in old.keys() & new.keys())
    return same and (not replaces_all or old.keys() == new.keys())


def _spoil(variables: dict[str, _Variable], name: str, reason: str, value: str) -> None:
    """Mark a variable unreadable. It may be the codebook if it holds one or is computed from one."""
    variable = variables.setdefault(name, _Variable())
    used = re.findall(_NAME, re.sub(r"\b(?:size|numel|length|ndims)\([^()]*\)", "", value))
    sources = [
        variable,
        *(variables[used_name] for word in used if (used_name := word.rstrip(".")) in variables),
    ]
    suspect = _has_many_numbers(value) or any(source.may_be_codebook for source in sources)
    if variable.fault is None or (suspect and not variable.fault.may_be_codebook):
        variable.fault = Unreadable(reason, suspect)


def _has_many_numbers(value: str) -> bool:
    return len(re.findall(r"[0-9][0-9.]*", value[:4096])) >= 4 and bool(
        re.search(r"(?s)\[.*\S\s*[;\n]\s*[^\s\]]", value[:4096])
    )


def _literal(value: str, line: int, variables: dict[str, _Variable]) -> tuple[str, dict[int, np.ndarray]]:
    """A matrix, or the matrices in `cat(3, …)` or `{…}`."""
    line += _leading_lines(value)
    value = value.strip()
    if pages := re.fullmatch(r"cat\(\s*3\s*,(.*)\)", value, re.DOTALL):
        kind, items = "page", _statements(pages[1], line + value.count("\v", 0, pages.start(1)), ",")
    elif value.startswith("{") and value.endswith("}"):
        kind, items = "cell", _statements(value[1:-1], line)
    else:
        return "whole", {1: _matrix(value, line, variables)}
    return kind, {n: _matrix(item, start, variables) for n, (start, item) in enumerate(items, start=1)}


def _leading_lines(text: str) -> int:
    return text.count("\v", 0, len(text) - len(text.lstrip()))


def _matrix(text: str, line: int, variables: dict[str, _Variable]) -> np.ndarray:
    if literal := _MATRIX.fullmatch(text):
        matrix = parse_matrix(literal["body"], line)
        return {None: matrix, ".'": matrix.T, "'": matrix.T.conj()}[literal["transpose"]]
    if (known := variables.get(text)) and known.kind == "whole" and known.parts and not known.fault:
        return known.parts[1]
    if (number := parse_number(text)) is not None:
        return np.array([[number]])
    raise ScmaError(
        f"line {line}: expected a literal matrix but found {excerpt(text)}, and nothing is evaluated: "
        "remove that statement, or run the script in MATLAB and save a .mat file"
    )


def _whole_number(text: str, variables: dict[str, _Variable]) -> int | None:
    try:
        return int(_matrix(text, 0, variables).item().real)
    except (ValueError, OverflowError):
        return None


def _assemble(name: str, variable: _Variable) -> Workspace:
    if variable.fault:
        return {
            name: Unreadable(
                variable.fault.reason, variable.fault.may_be_codebook or variable.may_be_codebook
            )
        }
    if not variable.parts:
        return {}
    if variable.kind == "whole":
        return {name: numeric(variable.parts[1])}
    lengths = [length or 0 for length in variable.allocated] or [0]
    allocated = {"page": sum(lengths[2:3]), "slab": lengths[0], "cell": max(lengths)}[variable.kind]
    count = max(allocated, *variable.parts)
    if 0 in variable.parts:
        return {name: Unreadable("it has a part 0, but MATLAB counts from 1", True)}
    if missing := next((n for n in range(1, count + 1) if n not in variable.parts), None):
        return {name: Unreadable(f"part {missing} of its {count} is never set", variable.may_be_codebook)}
    members = [numeric(variable.parts[n]) for n in range(1, count + 1)]
    if variable.kind == "cell":
        return cell_array(name, members)
    stack = stack_users(members)
    if isinstance(stack, Unreadable):
        return {name: stack}
    return {name: Stored(np.moveaxis(stack.array, 0, 2 if variable.kind == "page" else 0))}
