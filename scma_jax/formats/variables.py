"""Finding the codebook among the named arrays of a workspace."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scma_jax.codebook import ZERO_TOLERANCE
from scma_jax.errors import ScmaError
from scma_jax.formats import layouts
from scma_jax.formats.layouts import Reading, Stored
from scma_jax.formats.limits import check_entries

_NUMBERED = re.compile(r"(.*?)([0-9]{1,4})([^0-9]*)")
_NAMES_SHOWN = 12


@dataclass(frozen=True)
class Unreadable:
    """A variable with no usable value. If it may be the codebook, no other is taken unasked."""

    reason: str
    may_be_codebook: bool = False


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
        return Unreadable(str(error))
    return None


def stack_users(members: Sequence[Stored | Unreadable]) -> Stored | Unreadable:
    """One codebook from a matrix per user."""
    suspect = any(map(_may_be_part, members))
    arrays = []
    for member in members:
        if isinstance(member, Unreadable):
            return Unreadable(member.reason, suspect)
        arrays.append(member.array)
    shapes = list(dict.fromkeys(array.shape for array in arrays))
    if len(shapes) != 1 or len(shapes[0]) != 2:
        found = " and ".join(map(str, shapes[:3])) or "none"
        return Unreadable(
            f"each user needs a K×M matrix of the same shape, but the shapes are {found}",
            suspect and all(len(shape) == 2 for shape in shapes),
        )
    return too_large(len(arrays) * arrays[0].size) or Stored(np.stack(arrays), stacked=True)


def cell_array(name: str, members: Sequence[Stored | Unreadable]) -> Workspace:
    """A cell array is a matrix per user, or a list of whole codebooks."""
    whole = {
        f"{name}{{{n}}}": member for n, member in enumerate(members, start=1) if _looks_like_codebook(member)
    }
    return whole or {name: stack_users(members)}


def pick(workspace: Workspace, variable: str | None, layout: str | None) -> tuple[str, Reading]:
    """The variable that holds the codebook, and its reading."""
    groups = _numbered_groups(workspace)
    workspace = workspace | {name: value for name, (value, _) in groups.items()}
    if variable is not None:
        if variable not in workspace:
            names = _candidates(workspace, groups) or list(workspace)
            raise ScmaError(
                f"it has no variable {variable!r}: set codebook.variable= to one of {_listed(names)}"
            )
        return variable, _read(variable, workspace[variable], layout)

    names = _candidates(workspace, groups)
    if not names:
        reasons = [f"{name} ({_summary(value)})" for name, value in workspace.items()]
        raise ScmaError(
            f"it holds no codebook, only {_listed(reasons)}" if reasons else "it holds no variables"
        )
    readable = {name: value for name in names if isinstance(value := workspace[name], Stored)}
    for name in names:
        if isinstance(value := workspace[name], Unreadable):
            hint = f"; to read another variable, set codebook.variable= to one of {_listed(list(readable))}"
            raise ScmaError(f"variable {name}: {value.reason}{hint * bool(readable)}")
    if len(readable) == 1:
        return names[0], _read(names[0], readable[names[0]], layout)
    for name, stored in sorted(readable.items(), key=lambda item: (-item[1].array.ndim, item[1].stacked)):
        # The first variable whose axes are settled stands for all, if the others can be copies of it.
        with contextlib.suppress(ScmaError):
            reading = layouts.choose(stored, layout)
            if all(_can_equal(other, reading, layout) for other in readable.values()):
                return name, reading
            break
    raise ScmaError(
        f"several variables could be the codebook: set codebook.variable= to one of {_listed(names)}, "
        "or add :NAME to the file name"
    )


def _read(name: str, value: Stored | Unreadable, layout: str | None) -> Reading:
    try:
        if isinstance(value, Unreadable):
            raise ScmaError(value.reason)
        return layouts.choose(value, layout)
    except ScmaError as error:
        raise ScmaError(f"variable {name}: {error}") from error


def _candidates(workspace: Workspace, groups: dict[str, tuple[Stored | Unreadable, list[str]]]) -> list[str]:
    """Variables that look like a codebook, or failing that any that is more than a vector."""
    likely = [
        name
        for name, value in workspace.items()
        if (value.may_be_codebook if isinstance(value, Unreadable) else _looks_like_codebook(value))
    ]
    members = {member for _, names in groups.values() for member in names}
    stacks, placed = [workspace[name] for name in likely if name in groups], {*likely, *members}
    likely += [
        name
        for name, value in workspace.items()
        if name not in placed and any(_is_stray_user(value, stack) for stack in stacks)
    ]
    return likely or [
        name
        for name, value in workspace.items()
        if isinstance(value, Stored) and value.array.squeeze().ndim > 1 and name not in members
    ]


def _numbered_groups(workspace: Workspace) -> dict[str, tuple[Stored | Unreadable, list[str]]]:
    """Matrices C1, C2, …, C6 as the one variable `C1..C6`, with the names that it stands for."""
    series: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)
    for name, value in workspace.items():
        is_matrix = isinstance(value, Unreadable) or value.array.ndim == 2
        if is_matrix and (match := _NUMBERED.fullmatch(name)) and not _looks_like_codebook(value):
            series[match[1], match[3]].append((int(match[2]), name))
    groups = {}
    for numbered in series.values():
        if len(numbered) > 1:
            numbers, names = map(list, zip(*sorted(numbered), strict=True))
            members = [workspace[name] for name in names]
            first = min(numbers[0], 1)
            if numbers != list(range(first, first + len(numbers))):
                members.append(Unreadable(f"a user is missing or repeated among {_listed(names)}"))
            groups[f"{names[0]}..{names[-1]}"] = stack_users(members), names
    return groups


def is_signed(array: np.ndarray) -> bool:
    """Indicator matrices, energies and error rates are not."""
    return bool(array.imag.any() or (array.real < 0).any())


def _zeros(array: np.ndarray) -> np.ndarray:
    return abs(array) <= ZERO_TOLERANCE * abs(array).max()


def _may_be_part(value: Stored | Unreadable) -> bool:
    if isinstance(value, Unreadable):
        return value.may_be_codebook
    return value.array.squeeze().ndim == 2 and is_signed(value.array) and bool(_zeros(value.array).any())


def _is_stray_user(value: Stored | Unreadable, group: Stored | Unreadable) -> bool:
    """A matrix that would fit among C1 … C5 but is named otherwise, such as `c6`."""
    if (
        isinstance(value, Unreadable)
        or isinstance(group, Unreadable)
        or value.array.shape != group.array.shape[1:]
    ):
        return False
    return _may_be_part(value) and not any(np.array_equal(value.array, user) for user in group.array)


def _looks_like_codebook(value: Stored | Unreadable) -> bool:
    """Faulty ones count too, so that their fault is reported and no other variable is read in their place."""
    if isinstance(value, Unreadable) or value.array.squeeze().ndim < 2 or not is_signed(value.array):
        return False
    array = np.nan_to_num(value.array, posinf=0, neginf=0)
    zeros = _zeros(array)
    if array.ndim == 3 and any(zeros.all(axis=axis).any() for axis in range(3) if array.shape[axis] > 1):
        return True
    try:
        readings = [one for one in layouts.plausible(Stored(array, value.stacked), None) if one.is_usual]
    except ScmaError:
        return False
    if array.ndim > 2:
        return any(one.is_centred or one.explained_zeros for one in readings)
    return any(one.needs_no_option for one in readings)


def _can_equal(stored: Stored, reading: Reading, layout: str | None) -> bool:
    """Whether the array may be the same codebook in another shape or at another scale."""
    wanted = reading.codewords / abs(reading.codewords).max()
    for option in dict.fromkeys([None, layout]):
        with contextlib.suppress(ScmaError):
            for one in layouts.plausible(stored, option):
                scaled = one.codewords / abs(one.codewords).max()
                if scaled.shape == wanted.shape and abs(scaled - wanted).max() < ZERO_TOLERANCE:
                    return True
    return False


def _summary(value: Stored | Unreadable) -> str:
    return value.reason if isinstance(value, Unreadable) else f"shape {value.array.shape}"


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
    return ", ".join(names[:_NAMES_SHOWN]) + more
