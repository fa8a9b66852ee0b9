"""From what a user types to a codebook."""

from __future__ import annotations

import difflib
import os
import re
from pathlib import Path

from scma_jax.catalog.collection import COMMIT, REPOSITORY, CodebookUnavailable, CollectionFile
from scma_jax.catalog.listing import Entry, entry_named, names
from scma_jax.errors import ScmaError
from scma_jax.formats import CodebookRecord, read_codebook
from scma_jax.formats.record import describe

_DEFAULT_SYSTEM = "_4x6_m4"


def resolve(
    source: str | os.PathLike[str], *, variable: str | None = None, layout: str | None = None
) -> CodebookRecord:
    """The codebook with this catalogue name, or in this file.

    Args:
        source: a name or a path; `file.mat:VAR` picks a variable. A catalogue name wins over a file of the
            same spelling, which `./name` reaches.
        variable: which array of a workspace to take.
        layout: the array's axes, such as `KMJ`. Both apply only to files that need them, so one pair can
            serve a mixed list.

    Returns:
        The codebook at its stored scale, with its name and provenance.

    Raises:
        CodebookUnavailable: if the name is a download that cannot be had.

    Example:
        >>> resolve("huawei").codebook.codewords.shape
        (6, 4, 4)
    """
    text = os.fspath(source)
    known = {name.removesuffix(_DEFAULT_SYSTEM): name for name in names()} | {name: name for name in names()}
    if isinstance(source, str):
        name = known.get(text if _is_file(text) else text.lower().replace("-", "_"))
        if name:
            return _load(entry_named(name), text)
    path, _, own_variable = text.rpartition(":")
    if not _is_file(text) and own_variable and _is_file(path):
        text, variable = path, own_variable
    if not _is_file(text) and re.fullmatch(r"[\w-]*", text):
        close = difflib.get_close_matches(
            text.lower(), [*known, *(file.name for file in Path().glob(f"{text}.*"))]
        )
        hint = f"did you mean {' or '.join(close)}? " if close else ""
        raise ScmaError(f"no codebook or file is named {text!r}: {hint}`scma codebooks` lists the names")
    return read_codebook(os.path.expanduser(text), variable=variable, layout=layout)  # noqa: PTH111


def _is_file(text: str) -> bool:
    # Unlike their pathlib forms, these do not raise on an unknown user or an overlong name.
    return os.path.isfile(os.path.expanduser(text))  # noqa: PTH111, PTH113


def _load(entry: Entry, typed: str) -> CodebookRecord:
    provenance = {"catalogue": entry.name, "description": entry.description, "citation": entry.citation}
    if isinstance(entry.origin, CollectionFile):
        file = entry.origin
        try:
            codebook = read_codebook(file.fetch(), variable=file.variable, layout=file.layout).codebook
        except CodebookUnavailable as error:
            raise CodebookUnavailable(f"{typed}: {error}") from error
        provenance["source"] = f"github.com/{REPOSITORY}/blob/{COMMIT}/{file.path}"
    elif isinstance(entry.origin, Path):
        design = read_codebook(entry.origin)
        codebook, provenance = design.codebook, design.provenance | {"catalogue": entry.name}
    else:
        codebook = entry.origin()
    reading = f"{typed}: {describe(codebook)}, from the catalogue"
    if _is_file(typed):
        reading += f" (write ./{typed} for the file of that name)"
    return CodebookRecord(typed, codebook, provenance, reading)
