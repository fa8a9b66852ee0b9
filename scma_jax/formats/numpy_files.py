"""NumPy's `.npy` and `.npz`. Nothing is unpickled, and headers are checked before arrays are allocated."""

from __future__ import annotations

import io
import math
import zipfile
from typing import IO

import numpy as np

from scma_jax.errors import ScmaError
from scma_jax.formats import foreign, label
from scma_jax.formats.intake import CODEBOOKS, Intake
from scma_jax.formats.limits import check_variables
from scma_jax.formats.record import CodebookRecord
from scma_jax.formats.workspace import Unreadable, Workspace

NPY_MAGIC = b"\x93NUMPY"
NPZ_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")


def read_npy(data: bytes, intake: Intake = CODEBOOKS) -> np.ndarray:
    array = _load(io.BytesIO(data), intake)
    value = array if isinstance(array, Unreadable) else intake.value(array)
    if isinstance(value, Unreadable):
        raise ScmaError(value.reason)
    return value.array


def read_npz(data: bytes, intake: Intake = CODEBOOKS) -> tuple[Workspace, str | None]:
    """The arrays, and the text of our label if there is one."""
    workspace: Workspace = {}
    label_text = None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise foreign.archive_error(archive.namelist())
        check_variables(len(members))
        for member in members:
            with archive.open(member) as file:
                array = _load(file, intake)
            name = member.removesuffix(".npy")
            if isinstance(array, Unreadable):
                workspace[name] = array
            elif name == label.VARIABLE:
                label_text = str(array)
            else:
                workspace[name] = intake.value(array)
    return workspace, label_text


def write_npy(record: CodebookRecord) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, np.asarray(record.codebook.codewords, dtype=complex))
    return buffer.getvalue()


def write_npz(record: CodebookRecord) -> bytes:
    buffer = io.BytesIO()
    codewords = np.asarray(record.codebook.codewords, dtype=complex)
    np.savez(buffer, codewords=codewords, scma_label=label.write(record, "codewords", "JKM", codewords))
    return buffer.getvalue()


def _load(file: IO[bytes], intake: Intake) -> np.ndarray | Unreadable:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return Unreadable(
            "it holds pickled objects, which are never loaded: save a numeric array instead, "
            "with np.save('codebook.npy', np.array(list(CB), dtype=complex))"
        )
    if refusal := intake.refusal(math.prod(shape), math.prod(shape) * dtype.itemsize):
        return refusal
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
