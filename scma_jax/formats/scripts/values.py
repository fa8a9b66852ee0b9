"""What is known of a script's variable."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Flag, auto
from functools import cached_property
from typing import Any

import numpy as np

from scma_jax.formats.limits import MAX_ENTRIES
from scma_jax.formats.workspace import is_signed


@dataclass(frozen=True)
class Fault:
    """Why a value is unknown. Unless the cause has its own remedy, the user is told to export the array."""

    line: int
    cause: str
    has_remedy: bool = False


class NotModelled(Exception):
    """Raised for whatever is not worked out exactly. A `line` of 0 stands for the present one."""

    def __init__(self, cause: str = "we do not work it out", line: int = 0, has_remedy: bool = False) -> None:
        self.fault = Fault(line, cause, has_remedy)


class Caveat(Flag):
    """How a value may differ from the script's. It can be the codebook, but nothing is computed from it."""

    NONE = 0
    FACTOR = auto()  # By one common factor.
    SIZE = auto()  # By zeros past the entries that were filled in.
    CONDITION = auto()  # The script may never write it at all.
    ROUND = auto()  # By what an earlier round of the present loop filled in.
    LIBRARY = auto()  # It is a tensor, whose operations are not NumPy's.


class Mark(Flag):
    """How a value came from its sources. It tells building a codebook from merely using one."""

    NONE = 0
    PIECE = auto()  # From only some of their entries.
    PAGED = auto()  # Put together user by user.
    INDIRECT = auto()  # Through a function that we do not know.
    EXTERNAL = auto()  # With something that the file does not fix, such as a random draw.
    WRITTEN = auto()  # Written as a user's matrix is, though it may not have been worked out.
    CHOSEN = auto()  # One of several written matrices, by a condition that could not be decided.


@dataclass(frozen=True, eq=False)
class Value:
    """`content` is what the language itself would hold, unless there is a `fault`. It is never changed."""

    content: Any = None
    fault: Fault | None = None
    caveats: Caveat = Caveat.NONE
    scaled_on: int = 0
    pages: frozenset[str] = frozenset()
    """The places where a written matrix was put."""
    sources: frozenset[str] = frozenset()
    marks: Mark = Mark.NONE
    result_of: str = ""
    """The variable that a function of the file hands back, if this is just that."""
    last_table: Value | None = None
    """What the variable held before it stopped being a table."""
    name: str = ""
    line: int = 0
    tick: int = 0

    @cached_property
    def arrays(self) -> list[np.ndarray]:
        return arrays_in(self.content)

    @cached_property
    def entries(self) -> int:
        """How many it has, or had when it was last a table."""
        return self.last_table.entries if self.last_table else sum(array.size for array in self.arrays)

    @cached_property
    def is_blank(self) -> bool:
        return not self.fault and not any(array.any() for array in self.arrays)

    @cached_property
    def is_table(self) -> bool:
        """It holds what could be a codebook, or one user's part of it."""
        return any(array.squeeze().ndim > 1 and is_signed(array) for array in self.arrays)

    def equals(self, other: Value) -> bool:
        mine, theirs = self.content, other.content
        if self.fault or other.fault or type(mine) is not type(theirs):
            return False
        if is_numeric(mine) and is_numeric(theirs):
            return mine.dtype == theirs.dtype and np.array_equal(mine, theirs)
        return mine is theirs or (isinstance(mine, str | int | float) and mine == theirs)


def is_numeric(content: Any) -> bool:
    return isinstance(content, np.ndarray) and content.dtype.kind in "biufc"


def as_numeric(content: Any) -> np.ndarray | None:
    """A number, an array or a nested list as one array of numbers, if it is one."""
    try:
        return array if is_numeric(array := np.asarray(content)) else None
    except ValueError:
        return None


def arrays_in(content: Any) -> list[np.ndarray]:
    if (array := as_numeric(content)) is not None:
        return [array]
    return [array for member in members_of(content).values() for array in arrays_in(member)]


def members_of(content: Any) -> dict[Any, Any]:
    """Of a dictionary, a list or a cell array, by their subscripts."""
    if isinstance(content, np.ndarray):
        return dict(enumerate(content.ravel(order="F"), start=1))
    if isinstance(content, list | tuple):
        return dict(enumerate(content))
    return content if isinstance(content, dict) else {}


def has_unused_resource(array: Any) -> bool:
    """A table with a whole line of zeros."""
    axes = [axis for axis, length in enumerate(getattr(array, "shape", ())) if length > 1]
    return len(axes) > 1 and is_signed(array) and not all(array.any(axis=axis).all() for axis in axes)


def within_limit(*shape: int) -> tuple[int, ...]:
    """Call it before allocating."""
    if math.prod(max(length, 1) for length in shape) > MAX_ENTRIES:
        raise NotModelled(f"it is past the limit of {MAX_ENTRIES:,} entries")
    return shape


def require(condition: Any) -> None:
    if not condition:
        raise NotModelled
