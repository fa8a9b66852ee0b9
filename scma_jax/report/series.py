"""Gathers the curves of many runs, and labels each by what sets it apart."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scma_jax.errors import ScmaError
from scma_jax.report.labels import labels_for
from scma_jax.simulate import Curve, Point, Run, load_run
from scma_jax.simulate.settings import flattened, with_defaults
from scma_jax.simulate.storage.run_file import RUN_FILE


@dataclass(frozen=True, eq=False)
class Series:
    """A curve with its label, its codebook's name, and its experiment's settings under dotted keys."""

    label: str
    curve: Curve
    name: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    source: str = ""
    """The file or catalogue name that `codebook=` gave, where it is known."""
    axis: str = "ebn0"
    """The axis on which the points were asked for: "ebn0", "esn0" or "snr"."""

    def __post_init__(self) -> None:
        if not self.settings and isinstance(self.curve.experiment, dict):
            object.__setattr__(self, "settings", _settings_of(self.curve.experiment))

    def settings_without(self, *keys: str) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key not in keys}


class _Found(NamedTuple):
    """A curve of one run, and what could tell its codebook from another of the same name."""

    series: Series
    codebook_keys: dict[str, Any]
    folder: str


def load_series(*folders: str | os.PathLike[str], pool: bool = False) -> list[Series]:
    """Every curve of every run in or below the folders. `pool` adds runs that differ only in their seed."""
    files: dict[Path, Path] = {}
    for folder in (Path(folder).expanduser() for folder in folders):
        found = [folder] if folder.name == RUN_FILE else sorted(folder.rglob(RUN_FILE), key=_numeric_order)
        if not found:
            problem = f"holds no {RUN_FILE}" if folder.is_dir() else "is not a folder"
            raise ScmaError(f"{folder} {problem}: give a folder that scma ber wrote")
        for path in found:
            files.setdefault(path.resolve(), path.parent)
    return _gathered(
        [one for path in files for one in _curves_of(load_run(path.parent), str(files[path]))], pool
    )


def series_of(runs: Iterable[Run], *, pool: bool = False) -> list[Series]:
    """Runs of one experiment on one codebook become one curve."""
    return _gathered([one for run in runs for one in _curves_of(run, "")], pool)


def select_series(series: Sequence[Series], wanted: Sequence[str]) -> list[Series]:
    """The curves that `wanted` names, in its order.

    An entry is a label. Or it is a codebook, a file or some of a label's parts, and names all that have them.
    """
    chosen: list[Series] = []
    for entry in wanted:
        parts = set(entry.split(", "))
        found = [one for one in series if one.label == entry] or [
            one
            for one in series
            if entry in (one.name, one.source) or parts <= {one.name, one.source, *one.label.split(", ")}
        ]
        if not found or not entry:
            raise ScmaError(
                f"no curve is named {entry!r}: choose from {'; '.join(one.label for one in series)}"
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def asked_axis(series: Sequence[Series]) -> str:
    """The axis on which all the curves were asked for, or else Eb/N0."""
    axes = {one.axis for one in series}
    return axes.pop() if len(axes) == 1 else "ebn0"


def _numeric_order(path: Path) -> list[Any]:
    """A multirun's folder for 10 iterations follows the one for 2."""
    pieces = re.split(r"(\d+(?:\.\d+)?(?:e-?\d+)?)", path.parent.as_posix())
    return [float(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _curves_of(run: Run, folder: str) -> list[_Found]:
    axis = next((x for x in ("esn0", "snr") if run.config.get(x) is not None), "ebn0")
    codebook = dict(run.config.get("codebook") or {})
    sources = _sources(list(run.records), codebook.pop("source", None))
    keys = {f"codebook.{key}": value for key, value in codebook.items()}
    keys["graph.signature"] = (run.config.get("graph") or {}).get("signature")
    settings = _settings_of(run.experiment)
    if file := (run.config.get("code") or {}).get("file"):
        settings["code.file"] = file
    return [
        _Found(Series(name, curve, name, dict(settings), sources.get(name, ""), axis), keys, folder)
        for name, curve in run.curves.items()
    ]


def _settings_of(experiment: dict[str, Any]) -> dict[str, Any]:
    settings = with_defaults(flattened(experiment))
    return {key: value for key, value in settings.items() if key != "passes" or "code" in experiment}


def _sources(names: list[str], typed: Any) -> dict[str, str]:
    """Which entry of `codebook=` each name came from. A continued run may list them in another order."""
    entries = list(dict.fromkeys(map(str, typed if isinstance(typed, list) else [typed] if typed else [])))
    sources = {name: name for name in names if name in entries}
    for name in names:
        files = [entry for entry in entries if Path(entry).stem == name and entry not in sources.values()]
        if name not in sources and len(files) == 1:
            sources[name] = files[0]
    unnamed, unused = set(names) - set(sources), set(entries) - set(sources.values())
    return sources | dict(zip(unnamed, unused, strict=True)) if len(unnamed) == len(unused) == 1 else sources


def _gathered(found: list[_Found], pool: bool) -> list[Series]:
    groups: list[list[_Found]] = []
    for one in found:
        twins = next((group for group in groups if _same_experiment(group[0].series, one.series, pool)), None)
        if twins is None:
            groups.append([one])
        else:
            twins.append(one)
    merged = [group[0]._replace(series=_merged([one.series for one in group])) for group in groups]
    series = [_told_apart(one, merged) for one in merged]
    labels = labels_for(
        [one.name for one in series], [one.settings_without(*["seed"] * pool) for one in series]
    )
    return [replace(one, label=label) for one, label in zip(series, labels, strict=True)]


def _same_codewords(one: Series, other: Series) -> bool:
    return np.array_equal(one.curve.codebook.codewords, other.curve.codebook.codewords)


def _same_experiment(one: Series, other: Series, pool: bool) -> bool:
    ignored = ["code.file", "seed"] if pool else ["code.file"]
    same_settings = one.settings_without(*ignored) == other.settings_without(*ignored)
    return one.name == other.name and same_settings and _same_codewords(one, other)


def _merged(twins: list[Series]) -> Series:
    """Runs with one seed share their frames, so the longest stands. Those of different seeds are added."""
    longest: dict[int, dict[Any, Point]] = {}
    for one in twins:
        for point in one.curve.points:
            # The random streams go by millionths of a dB.
            by_seed, seed = longest.setdefault(round(point.ebn0_db * 1e6), {}), one.settings["seed"]
            if seed not in by_seed or point.frames >= by_seed[seed].frames:
                by_seed[seed] = point
    points = tuple(reduce(Point.pooled, longest[db].values()) for db in sorted(longest))
    last = replace(twins[-1], curve=replace(twins[-1].curve, points=points), axis=asked_axis(twins))
    seeds = sorted({one.settings["seed"] for one in twins})
    if len(seeds) == 1:
        return last
    # Saved as a run of one seed, the sum could be pooled with its own parts.
    curve = replace(last.curve, experiment=None)
    return replace(last, curve=curve, settings=last.settings | {"seed": " ".join(map(str, seeds))})


def _told_apart(own: _Found, everything: list[_Found]) -> Series:
    """Different codebooks of one name go by their files, else by their keys, else by their runs' folders."""
    series = own.series
    namesakes = [other for other in everything if other.series.name == series.name]
    if all(_same_codewords(series, other.series) for other in namesakes):
        return series
    if series.source and any(other.series.source != series.source for other in namesakes):
        series = replace(series, name=series.source)
    namesakes = [other for other in namesakes if other.series.source == series.source]
    varied = {
        key: value
        for key, value in own.codebook_keys.items()
        if any(other.codebook_keys.get(key) != value for other in namesakes)
    }
    alike = [
        other for other in namesakes if all(other.codebook_keys.get(key) == varied[key] for key in varied)
    ]
    if own.folder and not all(_same_codewords(series, other.series) for other in alike):
        series = replace(series, name=f"{series.name} in {own.folder}")
    return replace(series, settings=series.settings | varied)
