"""Any binary LDPC code, from its parity-check matrix."""

from __future__ import annotations

import hashlib
import os
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Int, UInt32
from scipy.sparse import csr_array

from scma_jax.coding.generator import Generator, derive_generator
from scma_jax.coding.layers import layered_graph
from scma_jax.coding.ldpc import Ldpc, Structure
from scma_jax.coding.matrix import MAX_BITS, Matrix, from_array, within_limits
from scma_jax.coding.matrix_file import read_matrix
from scma_jax.coding.peeling import Peeling
from scma_jax.errors import ScmaError, ScmaWarning, check_range

_MOST_NAMED_RUNS = 3


@dataclass(frozen=True)
class AlistLdpc(Ldpc):
    """The binary code whose words c satisfy H·c = 0 (mod 2), for a parity-check matrix H of your own.

    k is the number of columns less the rank of H, and n the number of columns that are not punctured. Two
    codes are equal if their matrices, punctured bits and decoders are. The decoder's keywords, such as
    `iterations`, are those of `NrLdpc`.

    Args:
        file: H as a dense or sparse array, or the path of an `.alist`, `.qc`, `.mat`, `.npy` or `.npz` file
            or of a table of numbers. `FILE:NAME` picks one of a file's variables.
        lifting: Z, if the matrix is a quasi-cyclic base matrix: an entry s stands for the Z×Z identity
            shifted right by s, and −1 for zeros. A `.qc` file states its own.
        punctured: the bits that are not sent: a number N for the first N, −N for the last N, or a list of
            columns counted from 0. By default those of a `.qc` file's puncturing row, or else none.

    Example:
        >>> code = AlistLdpc([[0, 1, -1, 2], [2, -1, 0, 1]], lifting=3, punctured=-2)
        >>> code.k, code.n
        (6, 10)
    """

    name: ClassVar[str] = "alist"
    file: Any = field(compare=False)
    lifting: int | None = field(default=None, compare=False)
    punctured: Any = field(default=None, compare=False)
    digest: str = field(init=False)
    _unsent: tuple[int, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lifting is not None:
            check_range("code.lifting", self.lifting, 1, MAX_BITS, whole=True)
        matrix = self.matrix
        columns = matrix.shape[1]
        object.__setattr__(self, "digest", _digest(matrix.shape, matrix.indptr, matrix.indices))
        unsent = self._read.punctured if self.punctured is None else _columns_of(self.punctured, columns)
        object.__setattr__(self, "_unsent", unsent)
        if self.k == 0:
            raise ScmaError(
                f"the matrix has {columns} independent checks on {columns} bits, which leaves no information "
                "bit: its rows must be the checks, and its columns the bits"
            )
        if unsent:
            self._check_decodable()

    @cached_property
    def matrix(self) -> csr_array:
        """The parity-check matrix, with its punctured columns and without any empty rows."""
        return within_limits(self._read.checks)

    @property
    def k(self) -> int:
        """The information bits of a block."""
        return len(self.information)

    @property
    def n(self) -> int:
        """The bits that are sent for a block."""
        return len(self.sent)

    @property
    def information(self) -> Int[np.ndarray, " k"]:
        """The columns of the information bits."""
        return self._derived.information

    @cached_property
    def sent(self) -> Int[np.ndarray, " n"]:
        """The columns of the bits that `encode` returns: all that are not punctured."""
        return np.delete(np.arange(self.matrix.shape[1]), self._unsent)

    @property
    def reading(self) -> str:
        """What was read, in a line. A generator matrix that was taken for checks shows in its k."""
        checks, bits = self.matrix.shape
        source = f"{self.file}: " if self._is_path else ""
        punctured = f", {len(self._unsent):,} of them punctured" if self._unsent else ""
        return (
            f"{source}n={self.n}, k={self.k}, rate {self.k / self.n:.4g}, from {self._read.form} "
            f"({checks:,} checks on {bits:,} bits{punctured})"
        )

    @cached_property
    def structure(self) -> Structure:
        return Structure(layered_graph(self.matrix), self.information, self.sent)

    @cached_property
    def generator(self) -> UInt32[np.ndarray, "words n"]:
        return self._derived.words[:, self.sent]

    def settings(self) -> dict[str, Any]:
        punctured = {"punctured": _in_brief(self._unsent)} if self._unsent else {}
        return super().settings() | {"matrix": self.digest} | punctured

    @property
    def _is_path(self) -> bool:
        return isinstance(self.file, str | os.PathLike)

    @cached_property
    def _read(self) -> Matrix:
        return _from_file(self.file, self.lifting) if self._is_path else from_array(self.file, self.lifting)

    @cached_property
    def _derived(self) -> Generator:
        return derive_generator(self.matrix)

    def _check_decodable(self) -> None:
        peeling = Peeling(self.matrix)
        for bit in self.sent.tolist():
            peeling.reveal(bit)
        if lost := sum(not peeling.known[bit] for bit in self.information):
            raise ScmaError(
                f"with these {len(self._unsent):,} bits punctured, belief propagation cannot recover "
                f"{lost:,} information bits, even without noise: puncture fewer bits, or others"
            )


def _from_file(path: str | os.PathLike[str], lifting: int | None) -> Matrix:
    """Some files hold the transpose. As stated, those have more rows than columns, and mostly no code."""
    matrix = read_matrix(path, lifting)
    rows, columns = matrix.checks.shape
    if rows <= columns or matrix.punctured:
        return matrix
    if len(derive_generator(within_limits(matrix.checks)).information):
        reading = f"{rows} checks on {columns} bits, as it says; transpose it if that was not meant"
    else:
        matrix = Matrix(matrix.checks.T.tocsr(), f"the transpose of {matrix.form}")
        reading = f"{columns} checks on {rows} bits, since it is no code otherwise"
    warnings.warn(f"{path} has more rows than columns, and is read as {reading}", ScmaWarning, stacklevel=8)
    return matrix


def _columns_of(punctured: Any, columns: int) -> tuple[int, ...]:
    if isinstance(punctured, str) or not np.iterable(punctured):
        check_range("code.punctured, unless it is a list,", punctured, 1 - columns, columns - 1, whole=True)
        count = int(punctured)
        return tuple(range(count) if count >= 0 else range(columns + count, columns))
    listed = punctured.tolist() if hasattr(punctured, "tolist") else list(punctured)
    for column in listed:
        check_range("each column in code.punctured", column, 0, columns - 1, whole=True)
    if len(set(listed)) < len(listed):
        raise ScmaError("code.punctured names a column twice: list the columns, and not a 0 or 1 for each")
    return tuple(sorted(map(int, listed)))


def _in_brief(columns: tuple[int, ...]) -> str:
    """`0..95 200`, or a count and a digest where that would be long."""
    runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
    if len(runs) > _MOST_NAMED_RUNS:
        return f"{len(columns)} bits {_digest(columns)}"
    return " ".join(f"{run[0]}..{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _digest(*numbers: Any) -> str:
    return hashlib.sha256(np.concatenate(numbers).astype("<i4").tobytes()).hexdigest()[:16]
