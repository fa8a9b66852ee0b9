"""MATLAB's `-v4` files, through SciPy. They hold only matrices."""

from __future__ import annotations

import io
import math
import struct

from scma_jax.formats.intake import CODEBOOKS, Intake
from scma_jax.formats.limits import check_variables
from scma_jax.formats.workspace import Workspace

_HEADER = "5i"
_MAX_NAME_BYTES = 256


def is_mat(data: bytes) -> bool:
    """There is no signature, only the first matrix's header."""
    if len(data) < struct.calcsize(_HEADER):
        return False
    for order, first_type in (("<", 0), (">", 1000)):
        kind, rows, columns, is_complex, name_bytes = struct.unpack_from(order + _HEADER, data)
        is_header = 0 <= kind - first_type <= 52 and min(rows, columns) >= 0 and is_complex in (0, 1)
        if is_header and 1 < name_bytes < _MAX_NAME_BYTES:
            return True
    return False


def read(data: bytes, intake: Intake = CODEBOOKS) -> Workspace:
    import scipy.io

    listed = scipy.io.whosmat(io.BytesIO(data))
    check_variables(len(listed))
    workspace: Workspace = {
        name: refusal for name, shape, _ in listed if (refusal := intake.refusal(math.prod(shape), 0))
    }
    wanted = [name for name, _, _ in listed if name not in workspace]
    loaded = scipy.io.loadmat(io.BytesIO(data), variable_names=wanted) if wanted else {}
    for name in wanted:
        workspace[name] = intake.value(loaded[name])
    return workspace
