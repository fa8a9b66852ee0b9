"""Gathers the curves of many runs, and labels each by what sets it apart."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from scma_jax.errors import ScmaError
from scma_jax.simulate import Curve, Run, load_run
from scma_jax.simulate.store import RUN_FILE, flattened

_SELF_EXPLAINING = ("channel", "detector", "sampling")


@dataclass(frozen=True, eq=False)
class Series:
    """A curve with its label, its codebook's name, and its experiment's settings under dotted keys."""

    label: str
    curve: Curve
    name: str = ""
    settings: dict[str, Any] = field(default_factory=dict)


def load_series(*folders: str | os.PathLike[str]) -> list[Series]:
    """Every curve of every run in or below the folders."""
    files: dict[Path, None] = {}
    for folder in (Path(folder).expanduser() for folder in folders):
        found = [folder] if folder.name == RUN_FILE else sorted(folder.rglob(RUN_FILE))
        if not found:
            problem = f"holds no {RUN_FILE}" if folder.is_dir() else "is not a folder"
            raise ScmaError(f"{folder} {problem}: give a folder that scma ber wrote")
        files |= dict.fromkeys(path.resolve() for path in found)
    return series_of(load_run(path.parent) for path in files)


def series_of(runs: Iterable[Run]) -> list[Series]:
    """Runs of one experiment on one codebook become one curve.

    They share their random numbers, so where both have a point the longer one stands, and they are not added.
    """
    merged: list[Series] = []
    for run in runs:
        for name, curve in run.curves.items():
            new = Series(name, curve, name, flattened(run.experiment))
            twin = next((index for index, old in enumerate(merged) if _same_experiment(old, new)), None)
            if twin is None:
                merged.append(new)
                continue
            both = sorted(merged[twin].curve.points + curve.points, key=lambda p: (p.ebn0_db, p.frames))
            points = tuple({point.ebn0_db: point for point in both}.values())
            merged[twin] = replace(new, curve=replace(curve, points=points))
    return _labelled(merged)


def _same_experiment(one: Series, other: Series) -> bool:
    same_codewords = np.array_equal(one.curve.codebook.codewords, other.curve.codebook.codewords)
    return (one.name, one.settings) == (other.name, other.settings) and same_codewords


def _labelled(series: list[Series]) -> list[Series]:
    def varies(key: str) -> bool:
        return len({one.settings[key] for one in series if key in one.settings}) > 1

    def words(key: str, value: Any) -> str:
        return str(value) if key in _SELF_EXPLAINING else f"{key.rpartition('.')[2]}={value}"

    labels = [
        ", ".join([one.name, *(words(key, value) for key, value in one.settings.items() if varies(key))])
        for one in series
    ]
    return [
        replace(
            one, label=label if labels.count(label) == 1 else f"{label} ({labels[: index + 1].count(label)})"
        )
        for index, (one, label) in enumerate(zip(series, labels, strict=True))
    ]
