"""A script's variables as its statements go by, with the earlier codebooks that they held."""

from __future__ import annotations

import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from scma_jax.formats.limits import MAX_ENTRIES
from scma_jax.formats.scripts.values import Caveat, Fault, Mark, Value, is_numeric
from scma_jax.formats.workspace import is_signed

_MAX_LIVE_ENTRIES = 16 * MAX_ENTRIES
_ALWAYS_KEPT_ENTRIES = 1024
_MAX_VERSIONS = 64
IN_A_LOOP = "it is set in a loop"


def holders(name: str) -> list[str]:
    """`cfg` and `cfg.user` for `cfg.user.CB`."""
    return [name[: match.start()] for match in re.finditer(r"[.{]", name)]


class Memory:
    """Names are qualified by their function, as in `main:CB`. A field, as in `cfg.CB`, is a variable too."""

    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self.cleared: dict[str, Value] = {}
        self.versions: dict[str, list[Value]] = defaultdict(list)
        """Written tables that another written table replaced."""
        self.doubts: dict[int, str] = {}
        """By line, code that we cannot see."""
        self.loads: dict[int, str] = {}
        self._fields: dict[str, dict[str, None]] = defaultdict(dict)
        self._journals: list[dict[str, Value | None]] = []
        self._ticks = itertools.count(1)
        self._live_entries = 0

    def with_fields(self, name: str) -> list[str]:
        """Those of the variable and its fields that are set."""
        return [one for one in (name, *self._fields.get(name, ())) if one in self.variables]

    def store(self, name: str, value: Value) -> None:
        for field in self.with_fields(name) if not value.fault or value.result_of else ():
            if field != name:
                self.forget(field, Value(None, Fault(value.line, "what holds it is replaced")))
        old = self.variables.get(name) or self.cleared.pop(name, None)
        if name in value.sources and not (value.scaled_on or value.pages):
            self.versions.pop(name, None)
        elif name not in value.sources and old and old.is_table and Mark.PIECE not in old.marks:
            self.keep_version(old)
        if self._live_entries > _MAX_LIVE_ENTRIES and value.entries > _ALWAYS_KEPT_ENTRIES:
            value = Value(None, Fault(value.line, "the script's arrays are too large"), marks=Mark.WRITTEN)
        if value.fault and old and old.fault and (old.last_table or Mark.WRITTEN in old.marks):
            # The first cause says the most.
            value = replace(value, fault=old.fault, marks=value.marks | old.marks & Mark.WRITTEN)
        if not value.fault:
            is_source = any(array.size > 1 and is_signed(array) for array in value.arrays)
            value = replace(value, sources=value.sources | {name} if is_source else frozenset())
        last_table = None if value.is_table or not old else old if old.is_table else old.last_table
        self._set(name, replace(value, name=name, last_table=last_table, tick=next(self._ticks)))
        for holder in holders(name):
            self._fields[holder][name] = None
            if holder in self.variables and not self.variables[holder].fault:
                self.store(holder, Value(fault=Fault(value.line, "a part of it is set")))

    def forget(self, name: str, unknown: Value) -> None:
        """The variable and its fields become `unknown`, and keep the sources that they had."""
        for one in dict.fromkeys([*self.with_fields(name), name]):
            old = self.variables.get(one, Value())
            marks = unknown.marks | old.marks & (Mark.EXTERNAL | Mark.PAGED)
            self.store(one, replace(unknown, sources=unknown.sources | old.sources, marks=marks))

    def clear(self, name: str) -> None:
        for one in self.with_fields(name):
            self.cleared[one] = self.variables[one]
            self._set(one, None)

    def keep_version(self, value: Value) -> None:
        versions = self.versions[value.name]
        if len(versions) < _MAX_VERSIONS and value not in versions:
            versions.append(value)
            self._live_entries += value.entries

    def unsettle(self, name: str, line: int) -> None:
        """At the top of a loop that changes it, a variable may have any round's value."""
        for one in self.with_fields(name) or [name]:
            value = self.variables.get(one, Value(np.zeros((0, 0)), name=one))
            if value.is_table or value.is_blank:
                # If a round only scales it, or only fills it, then all do. Otherwise the merge forgets it.
                caveat = Caveat.FACTOR if value.is_table else Caveat.ROUND
                self._set(one, replace(value, caveats=value.caveats | caveat))
            elif not value.fault:
                self.forget(one, Value(fault=Fault(line, IN_A_LOOP), line=line))

    def one_of(self, branches: Sequence[Callable[[], object]], cause: str) -> list[object]:
        """Follow each branch from the present state, and keep what they agree on. Gives their results."""
        results = []
        outcomes: dict[str, list[Value | None]] = defaultdict(list)
        for branch in branches:
            self._journals.append({})
            results.append(branch())
            for name, before in self._journals.pop().items():
                outcomes[name].append(self.variables.get(name))
                self._replace(name, before)
        for name, options in outcomes.items():
            before = self.variables.get(name)
            options += [before] * (len(options) < len(branches))
            self._set(name, self._merged(before, options, cause) if any(options) else None)
        return results

    def _set(self, name: str, value: Value | None) -> None:
        if self._journals:
            self._journals[-1].setdefault(name, self.variables.get(name))
        self._replace(name, value)

    def _replace(self, name: str, value: Value | None) -> None:
        self._live_entries -= self.variables.pop(name, Value()).entries
        if value is not None:
            self.variables[name] = value
            self._live_entries += value.entries

    def _merged(self, before: Value | None, options: list[Value | None], cause: str) -> Value:
        present = [option for option in dict.fromkeys(options) if option]
        first = before if before and before in present else present[0]
        last = max(present, key=lambda option: option.tick)
        caveats = reduce(operator.or_, (option.caveats for option in present))
        tables = [option for option in present if option.is_table]
        others = [option for option in present if not option.is_table and not option.is_blank]
        if all(options) and all(first.equals(option) for option in present):
            return replace(first, caveats=caveats, scaled_on=max(option.scaled_on for option in present))
        if len(tables) == 1 and not others:
            return replace(tables[0], caveats=tables[0].caveats & ~Caveat.ROUND | Caveat.CONDITION)
        if all(options) and all(_is_multiple(first.content, option.content) for option in present) and tables:
            return replace(first, caveats=caveats | Caveat.FACTOR, scaled_on=last.line)
        are_alternatives = not (before and before.is_table) or before in self.versions[first.name]
        for table in tables if are_alternatives else ():
            self.keep_version(table)
        marks = reduce(operator.or_, (option.marks for option in present))
        if not are_alternatives or not all(Mark.CHOSEN in option.marks for option in others):
            marks &= ~Mark.CHOSEN
        elif tables:
            marks |= Mark.CHOSEN
        told = (one.fault for one in present if one.fault and one.fault.has_remedy)
        lost = before.fault if before and before.last_table else None
        return replace(
            Value(name=first.name, line=last.line, tick=next(self._ticks), marks=marks),
            fault=lost or next(told, Fault(last.line, cause)),
            sources=frozenset().union(*(option.sources for option in present)),
            last_table=next(filter(None, [*tables, *(option.last_table for option in present)]), None),
        )


def _is_multiple(array: np.ndarray, other: np.ndarray) -> bool:
    if not (is_numeric(array) and is_numeric(other) and array.shape == other.shape and other.any()):
        return False
    with np.errstate(all="ignore"):
        array, other = np.asarray(array), np.asarray(other)
        factor = np.vdot(other, array) / np.vdot(other, other)
        return bool(factor) and np.allclose(array, factor * other, rtol=1e-12, atol=0)
