"""Finds the parity-check matrix in a file. The content decides the form, and the name hardly matters."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from scma_jax.coding.matrix import Matrix, are_shifts, from_array
from scma_jax.coding.matrix_text import from_text
from scma_jax.errors import ScmaError
from scma_jax.formats import foreign, numpy_files
from scma_jax.formats.dispatch import as_damage, binary_variables
from scma_jax.formats.intake import Intake
from scma_jax.formats.layouts import Stored
from scma_jax.formats.limits import MAX_FILE_BYTES, MAX_TEXT_BYTES
from scma_jax.formats.text import decode
from scma_jax.formats.workspace import Unreadable, Workspace, listed

_SURELY_WITHIN_LIMITS = 2**21
_SCIPY_SPARSE = {"format", "shape", "data"}
_GENERATOR_NAME = re.compile(r"G(?![a-z])|g$|[Gg]en")


class _Matrices(Intake):
    """Keeps real matrices as they are stored, sparse or dense."""

    most_bytes = MAX_FILE_BYTES

    def refusal(self, entries: int, size_in_bytes: int) -> Unreadable | None:
        return self.too_long(size_in_bytes)

    def value(self, array: Any) -> Stored | Unreadable:
        if hasattr(array, "check_format"):
            array.check_format()
        is_real = array.dtype.kind in "biuf"
        return Stored(array) if is_real else Unreadable("it does not hold real numbers")

    def cells(self, name: str, members: Sequence[Stored | Unreadable]) -> Workspace:
        return {f"{name}{{{number}}}": member for number, member in enumerate(members, 1)}


def read_matrix(path: str | os.PathLike[str], lifting: int | None) -> Matrix:
    """The matrix as the file states it. `FILE:NAME` picks a variable."""
    file, variable = Path(path).expanduser(), None
    stem, _, name = str(file).rpartition(":")
    try:
        if not file.exists() and Path(stem).is_file():
            file, variable = Path(stem), name
        if file.stat().st_size > MAX_FILE_BYTES:
            raise ScmaError(f"it is past the limit of {MAX_FILE_BYTES >> 20} MiB: save it as a sparse matrix")
        with file.open("rb") as stream:
            data = stream.read(file.stat().st_size or MAX_TEXT_BYTES + 1)
        return _from_bytes(data, file.suffix.lower(), variable, lifting)
    except OSError as error:
        raise ScmaError(f"cannot read {path}: {error.strerror}; check code.file") from error
    except ScmaError as error:
        # The shared readers' advice speaks of codebooks.
        cause = re.sub(r"codebook(?=\.npy)|(?<=list\()CB", "H", str(error)).replace(", dtype=complex", "")
        raise ScmaError(f"cannot read {path}: {cause}") from error


def _from_bytes(data: bytes, suffix: str, variable: str | None, lifting: int | None) -> Matrix:
    variables = binary_variables(data, _Matrices())
    if variables and not (variables.kind == ".npz" and variables.workspace.keys() >= _SCIPY_SPARSE):
        name = _chosen(variables.workspace, variable, lifting)
        value = variables.workspace[name]
        if isinstance(value, Unreadable):
            raise ScmaError(f"variable {name}: {value.reason}")
        matrix = from_array(value.array, lifting)
        return matrix._replace(form=f"{variables.kind} variable {name}, {matrix.form}")
    if variable is not None:
        raise ScmaError(f"it has no named variables: drop :{variable}")
    if variables:
        return from_array(_scipy_sparse(data, variables.workspace), lifting)
    if data.startswith(numpy_files.NPY_MAGIC):
        with as_damage(".npy"):
            array = numpy_files.read_npy(data, _Matrices())
        return from_array(array, lifting)
    foreign.check_binary(data, suffix)
    return from_text(_text_of(data), suffix, lifting)


def _scipy_sparse(data: bytes, members: Workspace) -> Any:
    for member in members.values():
        if isinstance(member, Unreadable) and "limit" in member.reason:
            raise ScmaError(member.reason)
    with as_damage("sparse .npz"):
        matrix = sparse.load_npz(io.BytesIO(data))
        _Matrices().value(matrix)
    return matrix


def _chosen(workspace: Workspace, variable: str | None, lifting: int | None) -> str:
    """The variable that was named, else the one called H, else the only one that can be the matrix."""
    fitting = [name for name, value in workspace.items() if _may_be_checks(value, lifting)]
    choice = f"add :NAME to the file name, with one of {listed(fitting or list(workspace))}"
    if variable is not None:
        if variable not in workspace:
            raise ScmaError(f"it has no variable {variable!r}: {choice}")
        return variable
    # A file's only matrix is read even if it is faulty, so that its fault is named.
    found = fitting or [name for name, value in workspace.items() if _is_matrix(value)]
    found = [name for name in found if name.rpartition(".")[2] == "H"] or found
    if not found:
        raise ScmaError(
            f"it holds no matrix of numbers{f', only {listed(list(workspace))}' * bool(workspace)}"
        )
    if len(found) > 1:
        need = "several variables could be" if fitting else "no variable holds just the 0 and 1 of"
        raise ScmaError(f"{need} the parity-check matrix: {choice}; a base matrix needs code.lifting")
    if _GENERATOR_NAME.match(found[0].rpartition(".")[2]):
        raise ScmaError(
            f"by its name, {found[0]} is a generator matrix, which is not read: save the parity checks, "
            f"or add :{found[0]} to the file name if its rows are checks"
        )
    return found[0]


def _is_matrix(value: Stored | Unreadable) -> bool:
    if isinstance(value, Unreadable):
        return "limit" in value.reason or "pickled" in value.reason
    return value.array.ndim == 2 and min(value.array.shape) > 1


def _may_be_checks(value: Stored | Unreadable, lifting: int | None) -> bool:
    if isinstance(value, Unreadable) or not _is_matrix(value):
        return _is_matrix(value)
    array: Any = value.array
    entries = array.tocoo().data if sparse.issparse(array) else array[array != 0]
    is_binary = bool(np.isin(entries, (0, 1)).all())
    return is_binary if lifting is None else not is_binary and are_shifts(entries)


def _text_of(data: bytes) -> str:
    try:
        return decode(data)
    except ScmaError as error:  # Its message speaks of codebooks.
        if len(data) < _SURELY_WITHIN_LIMITS:
            raise ScmaError(
                "it is neither text nor a whole .mat, .npy or .npz file: unpack it if it is compressed"
            ) from error
        raise ScmaError(
            f"it is not plain text of at most {MAX_TEXT_BYTES >> 20} MiB and 2 million numbers: unpack it if "
            "it is compressed, or save it as a sparse matrix or as an .alist without padding"
        ) from error
