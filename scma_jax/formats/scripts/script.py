"""A followed script as a workspace, with what to tell the user about it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scma_jax.errors import ScmaError
from scma_jax.formats import groups, variables
from scma_jax.formats.layouts import Reading, Stored
from scma_jax.formats.scripts.lineage import Variable, judge
from scma_jax.formats.scripts.memory import Memory
from scma_jax.formats.scripts.outcome import outcome
from scma_jax.formats.scripts.values import (
    Caveat,
    Fault,
    Mark,
    Value,
    as_numeric,
    has_unused_resource,
    members_of,
)
from scma_jax.formats.workspace import Unreadable, Workspace, likeness, looks_like_codebook, numeric

_NOTES_SHOWN = 2


@dataclass(frozen=True)
class Language:
    name: str
    export: str
    """What to do about a codebook that we cannot work out; `{name}` is its variable."""
    place: Callable[[int], str] = "line {}".format
    without_name: str = " (NAME is the whole codebook)"


class Script(variables.Variables):
    def __init__(self, memory: Memory, language: Language, label_text: str | None = None) -> None:
        self._memory, self._language = memory, language
        self._values = outcome(memory)
        self._parts: dict[str, list[Value]] = {}
        workspace: Workspace = {}
        for name, value in self._values.items():
            workspace |= (entries := self._entries(name, value))
            self._parts |= {entry: [value] for entry in entries}
        super().__init__(language.name, workspace, label_text)

    def choose(self, variable: str | None, layout: str | None) -> tuple[str, Reading, list[str]]:
        grouped, members = groups.with_groups(self.workspace)
        for group, names in members.items():
            self._parts[group] = list(dict.fromkeys(part for name in names for part in self._parts[name]))
        # No part or earlier state is read in the place of a whole array that is named as the codebook is.
        rivals = {name: one for name, one in self.workspace.items() if likeness(name) == 2 and _is_cube(one)}
        candidates = variables.candidates(grouped, members) | rivals
        unknowns = {name: one for name, one in self.workspace.items() if isinstance(one, Unreadable)}
        verdict = judge(
            [Variable(name, self._parts[name], one) for name, one in candidates.items()],
            [
                Variable(name, self._parts[name], unknowns[name])
                for name in unknowns
                if name not in candidates
            ],
            computes_codebook=any(likeness(name) == 2 for name in self._computed()),
        )
        successors = verdict.successors.keys() - candidates.keys()
        workspace = self.workspace | {name: self._unreadable(self._parts[name][0]) for name in successors}
        try:
            name, reading = variables.pick(workspace, variable, layout, verdict.passed_over, rivals)
        except variables.NoCodebook as error:
            raise ScmaError(self._why_none()) from error
        parts = self._parts.get(name) or [part for half in name.split("+") for part in self._parts[half]]
        return name, reading, [*self._caveats(name, parts), *self._warnings(name, verdict.variants[name])]

    def _entries(self, name: str, value: Value) -> Workspace:
        was_codebook = value.last_table and any(
            likeness(name) or has_unused_resource(array) or looks_like_codebook(numeric(array))
            for array in value.last_table.arrays
        )
        if value.fault or was_codebook:
            return {name: self._unreadable(value, bool(was_codebook or value.marks & Mark.WRITTEN))}
        return _spread(name, value.content)

    def _unreadable(self, value: Value, may_be_codebook: bool = True) -> Unreadable:
        fault = value.fault or Fault(value.line, "it is set to something that is no codebook")
        name = value.name.rpartition(":")[2].partition("{")[0]
        # One user's matrix, or the result of some call, is not what to export.
        is_codebook = likeness(name) or Mark.INDIRECT not in value.marks or value.last_table
        export = self._export(name if is_codebook and not name[-1].isdigit() else "")
        reason = f"{self._language.place(fault.line)}: {fault.cause}"
        return Unreadable(reason if fault.has_remedy else f"{reason}: {export}", may_be_codebook)

    def _export(self, name: str) -> str:
        advice = self._language.export.format(name=name or "NAME", root=name.partition(".")[0] or "NAME")
        return advice if name else advice + self._language.without_name

    def _caveats(self, name: str, parts: list[Value]) -> Iterator[str]:
        place = self._language.place
        for part in parts:
            line = part.scaled_on or part.line
            if len(parts) > 1 and Caveat.FACTOR in part.caveats:
                unknown = replace(part, fault=Fault(line, "its factor is not known"))
                raise ScmaError(f"variable {name}: {self._unreadable(unknown).reason}")
            if len(parts) == 1 and (part.scaled_on or Caveat.FACTOR in part.caveats):
                energy = "is unknown" if Caveat.FACTOR in part.caveats else "includes that"
                yield f"{place(line)} scales it by a constant, and its stored energy {energy}"
        if any(Caveat.SIZE in one.caveats for one in parts):
            yield "the script does not fix its size, so it ends with the last entry that is filled in"
        if lines := [one.line for one in parts if Caveat.CONDITION in one.caveats]:
            yield f"we cannot tell whether {place(lines[0])} is reached"

    def _warnings(self, name: str, variants: list[Variable]) -> list[str]:
        place, doubts = self._language.place, sorted(self._memory.doubts.items())
        others = [f"{place(one.parts[0].line)} makes {one.name} from it" for one in variants]
        named = (one for one in self._computed() if likeness(one) == 2 > likeness(name))
        others += [f"{place(self._values[one].line)} sets {one}" for one in named]
        notes = [f"warning: {cause} on {place(line)} may replace it" for line, cause in doubts[:_NOTES_SHOWN]]
        return [f"{one}, which is not read" for one in others[:_NOTES_SHOWN]] + notes

    def _computed(self) -> Iterator[str]:
        return (name for name, value in self._values.items() if value.fault and Mark.PIECE not in value.marks)

    def _why_none(self) -> str:
        if likeness(name := max(self._computed(), key=likeness, default="")):
            return f"variable {name}: {self._unreadable(self._values[name]).reason}"
        values = self._values.values()
        if values and all(one.arrays and all(np.isin(a, (0, 1)).all() for a in one.arrays) for one in values):
            return "it holds only 0 and 1, as a factor graph does, and no codebook"
        for line, file in self._memory.loads.items():
            return f"it writes out no codebook, but line {line} loads {file}: read that file"
        return f"it is {self._language.name} in which we find no whole codebook: {self._export('')}"


def _spread(name: str, content: Any) -> Workspace:
    """An array; a matrix for each user, in a cell array or a list; or a dictionary's items."""
    if (array := as_numeric(content)) is not None:
        return {name: numeric(array)}
    members = members_of(content)
    if isinstance(content, np.ndarray) and content.size not in content.shape:
        return {name: Unreadable("its cells have no one order: put the users in one row of cells", True)}
    if not all(isinstance(key, int) for key in members):
        stem, version = re.findall(r"([^@]*)(.*)", name)[0]
        found = (_spread(f"{stem}.{key}{version}", member) for key, member in members.items())
        return {key: entry for entries in found for key, entry in entries.items()}
    numbers = sorted(members)
    arrays = (as_numeric(members[number]) for number in numbers)
    entries = [Unreadable("it is not an array of numbers") if one is None else numeric(one) for one in arrays]
    return groups.cell_array(name, entries, numbers)


def _is_cube(entry: Stored | Unreadable) -> bool:
    return isinstance(entry, Stored) and entry.array.squeeze().ndim == 3
