"""A file's named arrays, and what each one looks like."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from scma_jax.codebook import ZERO_TOLERANCE
from scma_jax.errors import ScmaError
from scma_jax.formats import layouts
from scma_jax.formats.layouts import Reading, Stored
from scma_jax.formats.limits import check_entries

_NAMES_SHOWN = 6
_NAME_LENGTH = 60


@dataclass(frozen=True)
class Unreadable:
    """A variable with no usable value. If it may be the codebook, no other is taken unasked."""

    reason: str
    may_be_codebook: bool = False
    is_too_large: bool = False


Workspace = dict[str, Stored | Unreadable]


def numeric(array: np.ndarray) -> Stored | Unreadable:
    if array.dtype.kind not in "iufc":
        return Unreadable("it does not hold numbers")
    if not array.size:
        return Unreadable("it is empty")
    return too_large(array.size) or Stored(array.astype(complex))


def too_large(entries: int) -> Unreadable | None:
    try:
        check_entries(entries)
    except ScmaError as error:
        return Unreadable(str(error), is_too_large=True)
    return None


def likeness(name: str) -> int:
    """2 for a name such as `cfg.CB` or `codebook`, 1 for one such as `CB_half`, otherwise 0."""
    word = re.split(r"[.:]", re.sub(r"\{.*?\}", "", re.split(r"\.\.|[@+]", name)[0]))[-1].lower()
    if re.fullmatch(r"(?:scma_?)?(?:cb|(?:code_?)?book)s?", word):
        return 2
    return int(bool(re.search(r"^cb|_cb|cb$|book", word)))


def is_signed(array: np.ndarray) -> bool:
    """Indicator matrices, energies and error rates are not."""
    return bool(array.imag.any() or (array.real < 0).any())


def may_be_part(value: Stored | Unreadable) -> bool:
    """Whether it may be one user's matrix."""
    if isinstance(value, Unreadable):
        return value.may_be_codebook
    return value.array.squeeze().ndim == 2 and is_signed(value.array) and bool(_zeros(value.array).any())


def looks_like_codebook(value: Stored | Unreadable) -> bool:
    """Faulty ones count too, so that their fault is reported and no other variable is read in their place."""
    if isinstance(value, Unreadable) or value.array.squeeze().ndim < 2 or not is_signed(value.array):
        return False
    zeros = _zeros(np.nan_to_num(value.array, posinf=0, neginf=0))
    if zeros.ndim == 3 and any(zeros.all(axis=axis).any() for axis in range(3) if zeros.shape[axis] > 1):
        return True
    if zeros.ndim == 2:
        return bool(zeros.any()) and any(one.needs_no_option for one in readings(value))
    return any(one.is_usual and (one.is_centred or one.explained_zeros) for one in readings(value))


def readings(stored: Stored) -> list[Reading]:
    """Those that cannot be ruled out, with zeros for entries that are not finite."""
    try:
        return layouts.plausible(
            Stored(np.nan_to_num(stored.array, posinf=0, neginf=0), stored.stacked), None
        )
    except ScmaError:
        return []


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
    return ", ".join(name[:_NAME_LENGTH] for name in names[:_NAMES_SHOWN]) + more


def _zeros(array: np.ndarray) -> np.ndarray:
    return abs(array) <= ZERO_TOLERANCE * abs(array).max()
