"""How large a codebook file may be."""

from scma_jax.errors import ScmaError

MAX_ENTRIES = 2**18
"""J·K·M of a codebook in a file."""
MAX_TEXT_BYTES = 32 * 2**20
MAX_FILE_BYTES = 256 * 2**20
MAX_VARIABLE_BYTES = 16 * 2**20
"""One variable of a workspace, uncompressed."""
MAX_VARIABLES = 4096


def check_entries(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise ScmaError(f"{entries:,} entries are past the limit of {MAX_ENTRIES:,} for J·K·M in a file")


def check_variables(count: int) -> None:
    if count > MAX_VARIABLES:
        raise ScmaError(f"it holds more than the limit of {MAX_VARIABLES} variables: save the codebook alone")
