"""MATLAB's `-v7.3` files, which are HDF5 with the axes reversed."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from scma_jax.formats.intake import CODEBOOKS, Intake
from scma_jax.formats.layouts import Stored
from scma_jax.formats.limits import MAX_VARIABLES, check_variables
from scma_jax.formats.workspace import Unreadable, Workspace

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")
_MAX_DEPTH = 8


def is_mat(data: bytes) -> bool:
    return data[512:520] == _HDF5_MAGIC and data.startswith(b"MATLAB")


def read(data: bytes, intake: Intake = CODEBOOKS) -> Workspace:
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        return _fields(file, "", 0, intake)


def _fields(group: Any, prefix: str, depth: int, intake: Intake) -> Workspace:
    import h5py

    workspace: Workspace = {}
    for key in group:
        # Other kinds of link lead into other files.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        name, node = prefix + key, group[key]
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" in node.attrs:
                workspace[name] = _sparse(node, intake)
            elif depth < _MAX_DEPTH:
                workspace |= _fields(node, f"{name}.", depth + 1, intake)
        elif h5py.check_ref_dtype(node.dtype) and node.size <= MAX_VARIABLES:
            references = node[()].squeeze()
            if references.ndim <= 1:
                workspace |= intake.cells(name, [_array(node.file[one], intake) for one in references.flat])
        else:
            workspace[name] = _array(node, intake)
        check_variables(len(workspace))
    return workspace


def _sparse(group: Any, intake: Intake) -> Stored | Unreadable:
    """Compressed columns: the values, their rows `ir`, and where each column starts, `jc`."""
    from scipy.sparse import csc_array

    if "data" not in group:
        return Unreadable("it is empty")
    nodes = [group[key] for key in ("data", "ir", "jc")]
    if any(node.external or node.is_virtual or node.dtype.names for node in nodes):
        return Unreadable("it is a sparse matrix: save full(...) of it")
    shape = int(group.attrs["MATLAB_sparse"]), nodes[2].size - 1
    if refusal := intake.refusal(shape[0] * shape[1], sum(node.nbytes for node in nodes)):
        return refusal
    matrix = csc_array(tuple(node[()].ravel() for node in nodes), shape)
    matrix.check_format()
    return intake.value(matrix)


def _array(node: Any, intake: Intake) -> Stored | Unreadable:
    kind = node.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if (
        not hasattr(node, "dtype")
        or not kind.startswith(_NUMERIC_CLASSES)
        or node.external
        or node.is_virtual
    ):
        return Unreadable("it does not hold numbers")
    if node.attrs.get("MATLAB_empty"):
        return Unreadable("it is empty")
    if refusal := intake.refusal(node.size, node.nbytes):
        return refusal
    values = np.asarray(node[()])
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    return intake.value(values.T.astype(bool) if kind == "logical" else values.T)
