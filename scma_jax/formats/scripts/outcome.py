"""The values that a script ends with, under the names that `codebook.variable=` takes."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace

from scma_jax.formats import groups
from scma_jax.formats.limits import check_variables
from scma_jax.formats.scripts.memory import Memory
from scma_jax.formats.scripts.values import Fault, Mark, Value, as_numeric
from scma_jax.formats.workspace import Unreadable, numeric


def outcome(memory: Memory) -> dict[str, Value]:
    finals = memory.cleared | memory.variables
    for name, value in list(finals.items()):
        # `CB = mine()` is what `mine` hands back, if that is the same whatever its arguments are.
        result = memory.variables.get(value.result_of, Value())
        if result.is_table:
            finals[name] = replace(result, name=name)
        elif Mark.CHOSEN in result.marks or not (value.fault or value.last_table or value.entries > 1):
            del finals[name]
    check_variables(sum(not value.fault for value in finals.values()))
    return _with_short_names(_with_versions(finals, memory))


def _with_versions(finals: dict[str, Value], memory: Memory) -> dict[str, Value]:
    """Where a name stood for several written codebooks in turn, each is named for its line, as in `CB@12`."""
    versions = {}
    for name, final in finals.items():
        is_chosen = Mark.CHOSEN in final.marks
        earlier = memory.versions.get(name, []) if is_chosen or final.is_table else []
        versions[name] = list({one.tick: one for one in [*earlier, *[final] * (not is_chosen)]}.values())
    series: dict[object, list[str]] = defaultdict(list)
    for name, final in finals.items():
        sample = as_numeric((versions[name] or [final])[0].content)
        entry = Unreadable("") if sample is None else numeric(sample)
        series[groups.series_of(name, entry) or name].append(name)
    named: dict[str, Value] = {}
    for names in series.values():
        if all(one is finals[name] or one.equals(finals[name]) for name in names for one in versions[name]):
            named |= {name: finals[name] for name in names}
            continue
        # A second run of C1, C2, … starts where a name comes again.
        runs: list[dict[str, Value]] = [{}]
        for value in sorted((one for name in names for one in versions[name]), key=lambda one: one.tick):
            runs += [{}] * (value.name in runs[-1])
            runs[-1][value.name] = value
        if len({min(run) for run in runs}) > 1:
            again = next(iter(runs[1].values()))
            fault = Fault(again.line, f"{again.name} is set a second time: keep one", has_remedy=True)
            named |= {name: Value(None, fault, marks=Mark.WRITTEN, name=name) for name in names}
            continue
        for run in runs:
            line = min(value.line for value in run.values())
            while any(f"{name}@{line}" in named for name in run):
                line += 1
            named |= {f"{name}@{line}": value for name, value in run.items()}
        named |= {name: finals[name] for name in names if len(runs) == 1}
    return named


def _with_short_names(values: dict[str, Value]) -> dict[str, Value]:
    """A function's variable is `CB`, or `main.CB` where that name means something else too."""
    uses = Counter(
        name.rpartition(":")[2] for name, value in values.items() if ":" not in name or _matters(value)
    )
    named: dict[str, Value] = {}
    for name, value in values.items():
        short = name.rpartition(":")[2]
        is_clear = uses[short] == _matters(value) and short not in named
        named[short if is_clear else name.replace(":", ".")] = value
    return named


def _matters(value: Value) -> bool:
    return value.is_table or Mark.WRITTEN in value.marks or value.name in value.sources
