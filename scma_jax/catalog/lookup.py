"""From what a user types to a codebook."""

from __future__ import annotations

from scma_jax.catalog.printed import printed_codebook
from scma_jax.errors import ScmaError
from scma_jax.formats import CodebookRecord, read_codebook
from scma_jax.formats.record import describe


class CodebookUnavailable(ScmaError):
    """A named codebook whose file is neither on this machine nor to be downloaded."""


def resolve(source: str, *, variable: str | None = None, layout: str | None = None) -> CodebookRecord:
    """The codebook with this catalogue name, or in this file."""
    if source in ("pi_4x6_m4", "pi_5x10_m4"):
        codebook = printed_codebook(source.split("_")[1])
        return CodebookRecord(source, codebook, {"catalogue": source}, f"{source}: {describe(codebook)}")
    return read_codebook(source, variable=variable, layout=layout)
