"""Variables that make one codebook together: a matrix for each user, or real and imaginary parts."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from scma_jax.formats.layouts import Stored
from scma_jax.formats.workspace import (
    Unreadable,
    Workspace,
    listed,
    looks_like_codebook,
    may_be_part,
    readings,
    too_large,
)

Members = dict[str, list[str]]
"""For each group, the variables that it stands for."""

_NUMBERED = re.compile(r"([^@]*?)([0-9]{1,4})([^0-9@]*)(@[0-9]+)?")
_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("real", "img"), ("real", "im"), ("re", "im"))
_PART_LETTERS = (("r", "i"), ("i", "q"))


def stack_users(members: Sequence[Stored | Unreadable]) -> Stored | Unreadable:
    """One codebook from a matrix per user."""
    suspect = any(map(may_be_part, members))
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


def cell_array(name: str, members: Sequence[Stored | Unreadable], numbers: Sequence[int] = ()) -> Workspace:
    """A cell array is a matrix per user, or a list of whole codebooks."""
    numbers = numbers or range(1, len(members) + 1)
    whole: Workspace = {
        f"{name}{{{number}}}": member
        for number, member in zip(numbers, members, strict=False)
        if looks_like_codebook(member)
    }
    if whole:
        doubtful = zip(numbers, members, strict=False)
        return whole | {f"{name}{{{n}}}": one for n, one in doubtful if isinstance(one, Unreadable)}
    return {name: stack_users([*members, *_gap(numbers, list(map(str, numbers)))])}


def series_of(name: str, value: Stored | Unreadable) -> tuple[str, ...] | None:
    """What C1, C2, … have in common, if this may be one of them."""
    match = _NUMBERED.fullmatch(name)
    is_matrix = isinstance(value, Unreadable) or value.array.ndim == 2
    return (match[1], match[3], match[4] or "") if match and is_matrix else None


def with_groups(workspace: Workspace) -> tuple[Workspace, Members]:
    """The workspace with `C1..C6` and `CB_re+CB_im` added."""
    workspace, members = dict(workspace), {}
    for group, value, names in list(_series(workspace)):
        workspace[group], members[group] = value, names
    for real, imag in list(_named_parts(workspace)):
        workspace[f"{real}+{imag}"] = joined_parts(workspace[real], workspace[imag])
        members[f"{real}+{imag}"] = [real, imag]
    return workspace, members


def joined_parts(real: Stored | Unreadable, imag: Stored | Unreadable) -> Stored | Unreadable:
    if isinstance(real, Unreadable):
        return Unreadable(real.reason, real.may_be_codebook or looks_like_codebook(imag))
    if isinstance(imag, Unreadable):
        return Unreadable(imag.reason, imag.may_be_codebook or looks_like_codebook(real))
    if real.array.shape != imag.array.shape or not (is_real(real) and is_real(imag)):
        reason = "real and imaginary parts must be real arrays of one shape"
        return Unreadable(reason, looks_like_codebook(real) or looks_like_codebook(imag))
    return Stored(real.array.real + 1j * imag.array.real, real.stacked)


def is_real(value: Stored | Unreadable) -> bool:
    return isinstance(value, Stored) and not value.array.imag.any()


def _series(workspace: Workspace) -> Iterator[tuple[str, Stored | Unreadable, list[str]]]:
    series: dict[tuple[str, ...], list[tuple[int, str]]] = defaultdict(list)
    for name, value in workspace.items():
        if common := series_of(name, value):
            before, after, tag = map(len, common)
            series[common].append((int(name[before : len(name) - after - tag]), name))
    runs = [(_users(sorted(numbered), workspace), version) for (_, _, version), numbered in series.items()]
    runs = [(run, version) for run, version in runs if len(run) > 1]
    spans = [
        f"{run[0][1].removesuffix(version)}..{run[-1][1].removesuffix(version)}" for run, version in runs
    ]
    uses = Counter(spans)
    for (run, version), span in zip(runs, spans, strict=True):
        numbers, names = map(list, zip(*run, strict=True))
        stack = stack_users([*(workspace[name] for name in names), *_gap(numbers, names)])
        yield span + version * (uses[span] > 1), stack, names


def _users(run: list[tuple[int, str]], workspace: Workspace) -> list[tuple[int, str]]:
    """Less the whole codebooks. But a user's matrix may by chance look like one, where all together do."""
    stack = stack_users([workspace[name] for _, name in run])
    if isinstance(stack, Stored) and any(
        one.is_overloaded and one.explained_zeros for one in readings(stack)
    ):
        return run
    return [(number, name) for number, name in run if not looks_like_codebook(workspace[name])]


def _gap(numbers: Sequence[int], names: list[str]) -> list[Unreadable]:
    first = min([*numbers[:1], 1])
    is_whole = list(numbers) == list(range(first, first + len(numbers)))
    return [] if is_whole else [Unreadable(f"a user is missing or repeated among {listed(names)}")]


def _named_parts(workspace: Workspace) -> Iterator[tuple[str, str]]:
    """Pairs of real arrays whose names differ as `re` and `im` do, or `r` and `i`, or `I` and `Q`."""
    by_lower_case = {name.lower(): name for name in workspace}
    for name, value in workspace.items():
        first, dots, last = name.lower().partition("..")
        for real, imag in _PART_NAMES + _PART_LETTERS:
            swaps = zip(_swaps(first, real, imag), _swaps(last or first, real, imag), strict=False)
            twins = (by_lower_case.get(one + dots + other * bool(dots)) for one, other in swaps)
            if twin := next(filter(None, twins), None):
                pair = value, workspace[twin]
                is_complex = any(isinstance(one, Stored) and not is_real(one) for one in pair)
                if not is_complex and (len(real) > 1 or isinstance(joined_parts(*pair), Stored)):
                    yield name, twin
                    break


def _swaps(name: str, old: str, new: str) -> Iterator[str]:
    """The name with one `old` replaced. A single letter must stand at an end of a word."""
    pattern = old if len(old) > 1 else f"(?<![a-z]){old}|{old}(?![a-z])"
    return (name[: match.start()] + new + name[match.end() :] for match in re.finditer(pattern, name))
