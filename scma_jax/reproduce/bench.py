"""What the parts of the reproduction share: codebooks by name, saved curves, and the output folder."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scma_jax import catalog
from scma_jax.catalog.listing import names
from scma_jax.detect import Mpa
from scma_jax.errors import check_range
from scma_jax.formats import CodebookRecord
from scma_jax.link import Awgn, Channel, Rayleigh
from scma_jax.report import Decibels, ebn0_at
from scma_jax.report.style import save_figure
from scma_jax.simulate import Curve, Point, Run, StopRule, simulate_ber
from scma_jax.simulate.checkpoints import checkpointed
from scma_jax.simulate.store import describe_experiment

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHANNELS: dict[str, Channel] = {"awgn": Awgn(), "rayleigh": Rayleigh()}
_SAMPLING = "importance"
_HIGHEST_DB = 50
# Close enough that interpolation adds at most 0.03 dB, and far enough for the slope to show.
_FINE_STEP_DB = {"awgn": 0.5, "rayleigh": 1.0}
_MOST_FINE_POINTS = 6


@dataclass
class Preset:
    """How much effort the reproduction takes. Precisions are those of `StopRule`."""

    name: str
    curve_precision: float
    claim_precision: float
    frames: int
    density: int
    """Points for each step of a curve's grid."""
    ga_restarts: int
    ga_seconds: float

    def __post_init__(self) -> None:
        for precision in (self.curve_precision, self.claim_precision):
            self.stop_rule(precision)
        check_range("density", self.density, 1, 10, whole=True)
        check_range("ga_restarts", self.ga_restarts, 1, 10**5, whole=True)
        check_range("ga_seconds", self.ga_seconds, 0, 10**7)

    def stop_rule(self, precision: float, floor: float | None = None) -> StopRule:
        return StopRule(errors=None, frames=self.frames, precision=precision, ber=floor)


@dataclass
class Bench:
    folder: Path
    preset: Preset
    seed: int
    labels: Mapping[str, str]
    given: Mapping[str, CodebookRecord]
    """Codebooks from the user's own files, by name."""
    on_progress: Callable[[str, float], None]
    missing: dict[str, str] = field(default_factory=dict)
    """The codebooks that are not at hand, each with the reason."""

    def codebook(self, family: str, system: str) -> CodebookRecord | None:
        name = f"{family}_{system}"
        if name in self.given:
            return self.given[name]
        if name not in names():
            self.missing[name] = f"no public file is known; give one as files.{name}=PATH"
        if name in self.missing:
            return None
        try:
            return catalog.resolve(name)
        except catalog.CodebookUnavailable as error:
            self.missing[name] = str(error).removeprefix(f"{name}: ")
            return None

    def curve(
        self,
        purpose: str,
        record: CodebookRecord,
        channel: str,
        grid: Sequence[float],
        floor: float,
        precision: float,
    ) -> Curve:
        """From `grid[0]` dB along the grid of step `grid[1]`, until the BER is below `floor`."""
        ebn0_db = np.arange(grid[0], _HIGHEST_DB, grid[1] / self.preset.density).tolist()
        return self._simulate(purpose, record, channel, ebn0_db, self.preset.stop_rule(precision, floor))

    def needed_ebn0(self, record: CodebookRecord, channel: str, coarse: Curve, target: float) -> Decibels:
        """The Eb/N0 for a target BER, from precise points placed where the coarse curve crosses it."""
        found, step = ebn0_at(coarse, target), _FINE_STEP_DB[channel]
        if math.isnan(found.value):
            return found
        stop = self.preset.stop_rule(self.preset.claim_precision)
        low = math.floor(found.value / step) * step
        ebn0_db = [low, low + step]
        while True:
            fine = self._simulate(f"target_{target:g}", record, channel, ebn0_db, stop)
            found = ebn0_at(fine, target)
            if not math.isnan(found.value) or len(ebn0_db) == _MOST_FINE_POINTS:
                return found
            ebn0_db.append(
                min(ebn0_db) - step if fine.points[0].ber().value < target else max(ebn0_db) + step
            )

    def save(self, figure: Figure, stem: str) -> str:
        save_figure(figure, self.folder / stem)
        return stem

    def _simulate(
        self,
        purpose: str,
        record: CodebookRecord,
        channel: str,
        ebn0_db: list[float],
        stop: StopRule,
    ) -> Curve:
        name, detector = record.name, Mpa()
        run = Run(describe_experiment(CHANNELS[channel], detector, _SAMPLING, self.seed), {name: record})
        with checkpointed(run, self.folder / "runs" / purpose / f"{name}_{channel}") as update:

            def on_update(curve: Curve, point: Point) -> None:
                update(name, curve)
                self.on_progress(f"{name}, {channel}, {point.ebn0_db:g} dB", stop.progress(point))

            return simulate_ber(
                record.codebook,
                ebn0_db,
                channel=CHANNELS[channel],
                detector=detector,
                stop=stop,
                sampling=_SAMPLING,
                seed=self.seed,
                resume=run.curves.get(name),
                on_update=on_update,
            )


def system_title(system: str) -> str:
    """`4x6_m4` as the paper writes it."""
    return system.replace("x", "×").replace("_m", ", M=")
