"""MATLAB text as tokens and statements, also as people paste it from a paper or from the prompt."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from scma_jax.errors import ScmaError
from scma_jax.formats.text import plain_symbols

_NUMBER = r"(?:[0-9]++(?:\.(?![*/\\^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?"
_TOKEN = re.compile(
    rf"""(?P<blank>[ \t]+|(?:[%\#]|//)[^\n]*|(?<![^\n])[ \t]*>>|\.\.\.[^\n]*\n?\s*)
    |(?P<number>[ij][0-9]*+\.[0-9]++|{_NUMBER}(?:[ijIJ](?!\w))?)
    |(?P<name>[^\W\d]\w*)
    |(?P<string>(?<![\w)\]}}.'])'(?:[^'\n]|'')*+'|"(?:[^"\\\n]|\\.)*+"|"[^"\n]*")
    |(?P<symbol>\.[*/\\^']|[=~!<>]=|&&|\|\||.|\n)""",
    re.VERBOSE,
)
_BLOCK_COMMENT = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
_CLOSERS = {"[": "]", "{": "}", "(": ")"}


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    follows_space: bool = False


def statements(text: str) -> Iterator[list[Token]]:
    """Split at the separators that lie outside all brackets."""
    opened: list[Token] = []
    statement: list[Token] = []
    for token in _with_displays_bracketed(_lines(text)):
        if token.text == "\n" and all(bracket.text == "(" for bracket in opened):
            opened.clear()  # Only a title leaves a parenthesis open.
        if token.text in _CLOSERS:
            opened.append(token)
        elif opened and token.text == _CLOSERS[opened[-1].text]:
            opened.pop()
        elif token.text in ("]", "}") or (token.text == ")" and opened):
            raise ScmaError(f"line {token.line}: expected an opening bracket to match {token.text!r}")
        if opened or token.text not in (";", ",", "\n"):
            statement.append(token)
        elif statement:
            yield statement
            statement = []
    if opened:
        raise ScmaError(f"line {opened[0].line}: expected a closing bracket to match {opened[0].text!r}")


def spelled(tokens: list[Token]) -> str:
    return "".join(" " * token.follows_space + token.text for token in tokens).strip()


def _lines(text: str) -> list[list[Token]]:
    """The tokens of each line, up to its line feed. `...` continues a line."""
    lines: list[list[Token]] = [[]]
    line, follows_space = 1, False
    for match in _TOKEN.finditer(_without_block_comments(plain_symbols(text)) + "\n\n"):
        if match.lastgroup != "blank":
            lines[-1].append(Token(str(match.lastgroup), match[0], line, follows_space))
        if match[0] == "\n":
            lines.append([])
        line += match[0].count("\n")
        follows_space = match.lastgroup == "blank"
    lines[-1].append(Token("symbol", "\n", line))
    return lines


def _without_block_comments(text: str) -> str:
    kept, depth = [], 0
    for line in text.split("\n"):
        mark = _BLOCK_COMMENT.fullmatch(line)
        kept.append("" if depth or mark else line.replace(" >>", ">>", line.startswith(" >>")))
        if mark:
            depth = max(depth + (1 if mark[1] == "{" else -1), 0)
    return "\n".join(kept)


def _with_displays_bracketed(lines: list[list[Token]]) -> Iterator[Token]:
    """MATLAB prints a matrix under `NAME =` without brackets; put them back."""
    position = 0
    while position < len(lines):
        *tokens, line_end = lines[position]
        position += 1
        yield from tokens
        if tokens and tokens[-1].text == "=":
            while position < len(lines) and len(lines[position]) == 1:
                position += 1
            if position < len(lines) and lines[position][0].text in ("[", "{"):
                continue
            yield Token("symbol", "[", line_end.line)
            while position < len(lines) and all(token.text != "=" for token in lines[position]):
                yield from lines[position]
                position += 1
            yield Token("symbol", "]", line_end.line)
        yield line_end
