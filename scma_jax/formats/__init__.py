"""Reading and writing codebook files."""

from scma_jax.formats.dispatch import read_codebook, write_codebook
from scma_jax.formats.json_format import record_from_json, record_to_json
from scma_jax.formats.record import CodebookRecord

__all__ = ["CodebookRecord", "read_codebook", "record_from_json", "record_to_json", "write_codebook"]
