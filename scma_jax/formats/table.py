"""Rows of numbers in a text file, whatever separates them."""

from __future__ import annotations

import cmath
import csv
import re
from dataclasses import dataclass

from scma_jax.errors import ScmaError
from scma_jax.formats.limits import MAX_ENTRIES
from scma_jax.formats.text import excerpt, parse_number, plain_symbols

_DELIMITERS = (";", "\t", ",", "|", " ")
_COMMENT = re.compile(r"^[\s\"]*(?:#|%|//).*|\s(?:#\s|%|//).*")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_MAX_CELLS = 8 * MAX_ENTRIES
_SAMPLE_LINES = 60


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def is_numeric(self) -> bool:
        return all(_number(cell) is not None for cell in self.cells)

    @property
    def is_words(self) -> bool:
        """A title or a header, as opposed to a row of numbers with a slip in it."""
        if re.match(r"[-+(.0-9\s]*$|[-+(]*[0-9]*[.,][0-9]", self.cells[0]) and self.cells[0]:
            return False
        return 2 * sum(_number(cell) is not None for cell in self.cells) < len(self.cells)

    def number(self, column: int) -> complex:
        cell = self.cells[column] if column < len(self.cells) else ""
        value = _number(cell)
        if value is None or not cmath.isfinite(value):
            found = excerpt(cell) if cell else "nothing"
            raise ScmaError(
                f"line {self.line}, column {column + 1}: expected a finite number but found {found}"
            )
        return value

    def numbers(self) -> list[complex]:
        return [self.number(column) for column in range(len(self.cells))]


def split_rows(text: str) -> list[Row]:
    """Cells of each line, without comments, blank rows and empty columns at either side."""
    lines = [
        (number, content)
        for number, line in enumerate(plain_symbols(text).split("\n"), start=1)
        if (content := _COMMENT.sub("", line)).strip(' \t,;|"')
    ]
    if sum(map(text.count, ",;\t|\n")) > _MAX_CELLS or len(text.split(maxsplit=_MAX_CELLS)) > _MAX_CELLS:
        raise ScmaError(f"it has more cells than a codebook within the limit of {MAX_ENTRIES:,} entries")
    sample = lines[:_SAMPLE_LINES]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(sample, delimiter))
    rows = [row for number, line in lines if (row := Row(number, _split(line, delimiter))).cells]
    body = [row for row in rows if not row.is_words]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    _check_decimal_marks(body)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def without_titles(rows: list[Row]) -> list[Row]:
    """The rows from the first one that is not a title or a header."""
    start = next((i for i, row in enumerate(rows) if not row.is_words), len(rows))
    if start == len(rows):
        raise ScmaError("it holds no rows of numbers: check that it is the right file")
    return rows[start:]


def _number(cell: str) -> complex | None:
    return parse_number(cell.removeprefix("'").replace(",", "."))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # The spaces in `1 - 2i` do not separate cells.
        cells = re.sub(r"\s+([+-])\s+", r"\1", line).split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _fit(lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many lines the delimiter cuts into mostly numbers."""
    fitting = 0
    for _, line in lines:
        cells = [cell for cell in _split(line[:2000], delimiter) if cell]
        numbers = sum(_number(cell) is not None for cell in cells)
        fitting += (numbers > 1) * (1 + (numbers == len(cells)))
    return fitting


def _check_decimal_marks(rows: list[Row]) -> None:
    """A comma inside a number is a decimal comma, unless the file suggests that it groups thousands."""
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    commas = [(line, cell) for line, cell in cells if "," in cell and _number(cell) is not None]
    if commas and (
        any("." in cell and _number(cell) is not None for _, cell in cells)
        or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)
    ):
        line, cell = commas[0]
        raise ScmaError(
            f"line {line}: the comma in {excerpt(cell)} may mark decimals or thousands: "
            "write every number with a decimal point and no grouping"
        )
