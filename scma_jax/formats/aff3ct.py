"""AFF3CT's `.cb` files: a line `J K M`, then a row of M (real, imaginary) pairs per user and resource."""

from __future__ import annotations

import numpy as np

from scma_jax.codebook import Codebook, check_dimensions
from scma_jax.errors import ScmaError
from scma_jax.formats.limits import check_entries
from scma_jax.formats.record import CodebookRecord
from scma_jax.formats.table import Row, without_titles
from scma_jax.formats.text import excerpt


def is_header(row: Row) -> bool:
    return len(row.cells) == 3 and all(
        cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in row.cells
    )


def read(rows: list[Row]) -> Codebook:
    header, *body = (row for row in without_titles(rows) if not row.is_words)
    if not is_header(header):
        raise ScmaError(
            f"line {header.line}: expected the three whole numbers J K M "
            f"but found {excerpt(' '.join(header.cells))}"
        )
    users, resources, size = map(int, header.cells)
    try:
        check_dimensions(users, resources, size)
        check_entries(users * resources * size)
    except ScmaError as error:
        raise ScmaError(f"line {header.line} (J K M): {error}") from error
    values = np.array([_pairs(row, size) for row in body])
    if len(body) != users * resources:
        raise ScmaError(
            f"line {header.line} announces J·K = {users * resources} rows, "
            f"but {len(body)} follow, ending at line {rows[-1].line}"
        )
    return Codebook.from_array(values.view(complex).reshape(users, resources, size))


def write(record: CodebookRecord) -> bytes:
    codewords = np.ascontiguousarray(record.codebook.codewords, dtype=complex)
    rows = codewords.view(float).reshape(-1, 2 * record.codebook.size).tolist()
    return "".join(" ".join(map(repr, row)) + "\n" for row in [codewords.shape, *rows]).encode()


def _pairs(row: Row, size: int) -> list[float]:
    numbers = row.numbers()
    if len(numbers) != 2 * size or any(number.imag for number in numbers):
        raise ScmaError(
            f"line {row.line}: expected {2 * size} real numbers (the real and imaginary parts of "
            f"M={size} codewords) but found {sum(not number.imag for number in numbers)}"
        )
    return [number.real for number in numbers]
