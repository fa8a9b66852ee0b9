"""Writes MATLAB's `-v6` format, with text in UTF-16 as MATLAB has it.

SciPy writes text as UTF-8 and counts its characters. Octave counts bytes, and so cuts the end off any text
that is not ASCII.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

_HEADER = b"MATLAB 5.0 MAT-file, written by scma_jax".ljust(116) + bytes(8) + b"\x00\x01IM"
_NAME_BYTES = 64
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16, _UTF32 = 1, 2, 5, 6, 9, 14, 17, 18
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS, _LOGICAL_CLASS = 1, 2, 4, 6, 0x209


def mat_bytes(variables: Mapping[str, Any]) -> bytes:
    """A dictionary becomes a struct, and a list of them a struct array. None is the empty matrix.

    Numbers become doubles, since MATLAB's integers round when divided. Any other array becomes a cell array.
    """
    return _HEADER + b"".join(_matrix(value, name) for name, value in variables.items())


def _matrix(value: Any, name: str = "") -> bytes:
    kind, shape, content = _parts(value)
    flags, sizes = struct.pack("<2I", kind, 0), np.array(shape, "<i4").tobytes()
    head = _element(_UINT32, flags) + _element(_INT32, sizes) + _element(_INT8, name.encode())
    return _element(_MATRIX, head + content)


def _parts(value: Any) -> tuple[int, tuple[int, ...], bytes]:
    if isinstance(value, str):
        # Readers disagree on the length of a surrogate pair.
        kind, codec = (_UTF16, "utf-16-le") if max(value, default="") <= "\uffff" else (_UTF32, "utf-32-le")
        return _CHAR_CLASS, (int(bool(value)), len(value)), _element(kind, value.encode(codec, "replace"))
    if isinstance(value, bool):
        return _LOGICAL_CLASS, (1, 1), _element(_UINT8, bytes([value]))
    structs = [value] if isinstance(value, dict) else value
    if isinstance(structs, list) and structs and all(isinstance(one, dict) for one in structs):
        fields = list(dict.fromkeys(key for one in structs for key in one))
        names = b"".join(key.encode()[: _NAME_BYTES - 1].ljust(_NAME_BYTES, b"\0") for key in fields)
        head = struct.pack("<2Hi", _INT32, 4, _NAME_BYTES) + _element(_INT8, names)
        members = (_matrix(one.get(key)) for one in structs for key in fields)
        return _STRUCT_CLASS, (1, len(structs)), head + b"".join(members)
    array = np.atleast_2d(np.empty((0, 0)) if value is None else np.array(value, object))
    if any(isinstance(item, str | list | dict) for item in array.flat):
        return _CELL_CLASS, array.shape, b"".join(map(_matrix, array.ravel("F")))
    return _DOUBLE_CLASS, array.shape, _element(_DOUBLE, array.astype("<f8").tobytes("F"))


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)
