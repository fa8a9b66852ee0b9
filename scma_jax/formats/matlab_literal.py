"""The inside of a MATLAB matrix literal. A vertical tab stands for a line that `...` continues."""

from __future__ import annotations

import cmath
import re

import numpy as np

from scma_jax.errors import ScmaError
from scma_jax.formats.limits import check_entries
from scma_jax.formats.text import excerpt, parse_number

_ZEROS = re.compile(r"zeros\(1,([0-9]{1,2})\)")
# `a - b` and `a-b` are one element and `a -b` is two, as in MATLAB.
_ELEMENT = re.compile(r"(?:[+*-]\s*|\([^()]*\)|[^\s,]|\s+(?=\*|[+-]\s))+")

_Row = tuple[int, list[complex]]


def parse_matrix(body: str, line: int) -> np.ndarray:
    """`body` is the text between the brackets, and starts on `line`."""
    rows: list[_Row] = []
    joined: list[_Row] = []
    spellings, entries = [], 0
    for between_semicolons in body.split(";"):
        parts = []
        for offset, text in enumerate(between_semicolons.split("\n")):
            line += offset > 0
            if text.strip():
                elements = [element for match in _ELEMENT.finditer(text) if (element := match[0].strip())]
                check_entries(entries := entries + len(elements))
                _check_commas(text, line)
                parts.append(
                    (line, [value for element in elements for value in _values(element, text, line)])
                )
                spellings.append(elements)
            line += text.count("\v")
        rows += parts
        joined += [(parts[0][0], [value for _, values in parts for value in values])] if parts else []
    if not rows:
        return np.zeros((0, 0))
    _check_split_complex(spellings, rows[0][0])
    return np.array([values for _, values in _rectangular(rows, joined)])


def _rectangular(rows: list[_Row], joined: list[_Row]) -> list[_Row]:
    """A line break ends a row in MATLAB, but in text pasted from a paper it may only wrap one."""
    wrapped = 1 < len(joined) < len(rows) and len({len(values) for _, values in joined}) == 1
    ragged = next((row for row in rows if len(row[1]) != len(rows[0][1])), None)
    if wrapped and not ragged:
        raise ScmaError(
            f"line {rows[0][0]}: some rows end in ';' and some do not, so they may be wrapped: "
            "end every row with ';' and every wrapped line with '...'"
        )
    if ragged and not wrapped:
        raise ScmaError(
            f"line {ragged[0]}: expected {len(rows[0][1])} entries, as on line {rows[0][0]}, "
            f"but found {len(ragged[1])}"
        )
    return joined if wrapped else rows


def _values(element: str, row: str, line: int) -> list[complex]:
    if zeros := _ZEROS.fullmatch("".join(element.split())):
        return [0j] * int(zeros[1])
    value = parse_number(element)
    if value is None or not cmath.isfinite(value):
        line += row.count("\v", 0, row.find(element))
        raise ScmaError(
            f"line {line}: expected a finite number such as -0.18-0.13i but found {excerpt(element)} "
            "(only literals are read)"
        )
    return [value]


def _check_commas(row: str, line: int) -> None:
    if re.search(r"(?<![0-9.])[0-9]+,[0-9]+(?![0-9.])", row) and (
        re.search(r",0[0-9]", row) or ("." not in row and re.search(r"[0-9ij]\s+-?[0-9]", row))
    ):
        raise ScmaError(f"line {line}: a comma parts entries in MATLAB, so write decimals with a point")


def _check_split_complex(rows: list[list[str]], line: int) -> None:
    """`1 +2i` is two entries in MATLAB. If every entry is written so, the author meant one."""
    if all(
        len(row) % 2 == 0
        and all(re.fullmatch(r"[+-].*[ij].*", element) for element in row[1::2])
        and not any(re.search(r"[ij]", element) for element in row[::2])
        for row in rows
    ):
        raise ScmaError(
            f"line {line}: {excerpt(' '.join(rows[0][:2]))} is two entries in MATLAB: "
            "remove the space to make it one, or part the entries with commas and drop the plus signs"
        )
