"""scma ber: simulate error rates, coded or uncoded

  codebook=pi_4x6_m4     a name, a file, or a list: 'codebook=[mine.mat,huawei]'; codebook.labels=gray
  graph=4x6 M=4          without codebook=, the default codebook of any regular KxJ, such as 6x9
  ebn0=0:2:12            in dB: start:step:stop, or a list: 'ebn0=[6,8]'; or esn0=, or snr=
  code=none              nr_ldpc (code.k=256 code.n=512), alist (code.file=H.alist)
  code.iterations=20     code.schedule=layered or flooding; code.rule=sum_product or min_sum
  passes=1               how often detector and decoder run in turn
  channel=awgn           rayleigh, rician (channel.k_factor=3), tdl; add _uplink for a gain for each user
  channel.antennas=1     channel.csi_error=0; 'channel.user_gains_db=[3,3,0,0,-6,-6]'
  channel.coherence=1    frames that share their gains; or block, a whole transmission
  channel.profile=C      of tdl, with .delay_spread=300e-9 .spacing=15e3 .subcarriers=72 .mapping=adjacent
  detector=mpa           maxlog, ml, epa; detector.iterations=10; detector.noise_scale=1
  detector.early_stop    false runs all of the MPA's rounds on frames that have settled too
  sampling=plain         importance reaches rare errors with far fewer frames
  seed=0
  stop.errors=1000       bit errors, or with a code block errors. A stop on errors biases a rate upward,
                         by about 0.3% at 1000 and 3% at 100
  stop.frames=2e7        a point stops at the first limit that it meets; null switches one off
  stop.precision=null    half-width of the 95% interval over the BER or BLER, such as 0.1
  stop.seconds=null
  stop.ber=null          end a curve at its first point below this BER; likewise stop.bler
  bound=false            draw the union bound (uncoded; awgn, rayleigh)
  per_user=false         draw each user's curve
  out=DIR                gets ber.csv, ber_users.csv, run.json and the figures
  cores=N                CPU cores to use; all by default
  launcher=joblib        with -m: run jobs side by side; or slurm, submitit_local

Results are saved as the sweep runs. The same command continues an interrupted run, and one that asks for
more errors or more points extends it.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
from hydra.core.hydra_config import HydraConfig

from scma_jax.cli.console import progress, say, warn
from scma_jax.cli.inputs import load_codebooks
from scma_jax.cli.link_schema import ChannelConfig, CodeConfig, DetectorConfig
from scma_jax.cli.ranges import parse_decibels
from scma_jax.cli.runtime import DistributedConfig, device_line
from scma_jax.cli.schema import CodebookConfig, GraphConfig
from scma_jax.codebook import repeated_codewords_warning
from scma_jax.errors import ScmaError, ScmaWarning
from scma_jax.metrics.channels import bounded_channel
from scma_jax.report.curve_figure import ber_figure
from scma_jax.report.curve_table import text_header, text_row, write_ber_tables
from scma_jax.report.series import asked_axis, load_series, series_of
from scma_jax.report.style import check_formats, save_figure
from scma_jax.simulate import Curve, Point, Run, StopRule, simulate_ber
from scma_jax.simulate.ber import check_job
from scma_jax.simulate.experiment import Experiment
from scma_jax.simulate.grid import ebn0_grid
from scma_jax.simulate.storage.checkpoints import checkpointed
from scma_jax.simulate.storage.run_file import RUN_FILE

_MOST_COMPARED_CURVES = 12


@dataclass
class StopConfig:
    # Counts are floats here so that 1e8 can be typed.
    errors: float | None = None
    frames: float | None = None
    precision: float | None = None
    seconds: float | None = None
    ber: float | None = None
    bler: float | None = None


@dataclass
class Config:
    graph: GraphConfig = field(default_factory=GraphConfig)
    M: int = 4
    codebook: CodebookConfig = field(default_factory=CodebookConfig)
    channel: ChannelConfig = field(default_factory=ChannelConfig)
    detector: DetectorConfig = field(default_factory=DetectorConfig)
    code: CodeConfig = field(default_factory=CodeConfig)
    passes: int = 1
    ebn0: Any = None
    esn0: Any = None
    snr: Any = None
    sampling: str = "plain"
    seed: int = 0
    stop: StopConfig = field(default_factory=StopConfig)
    bound: bool = False
    per_user: bool = False
    figures: list[str] = field(default_factory=lambda: ["png", "pdf"])
    out: str = ""
    chunk_frames: int | None = None
    cores: int | None = None
    distributed: DistributedConfig = field(default_factory=DistributedConfig)


def run(config: Config) -> None:
    link = config.channel.build(), config.detector.build()
    experiment = Experiment.of(*link, config.sampling, config.seed, config.code.build(), config.passes)
    stop, axis, folder = StopRule(**asdict(config.stop)), _axis(config), Path(config.out)
    values = {axis: parse_decibels(axis, getattr(config, axis))}
    check_formats(config.figures)
    if config.bound:
        _check_bound(experiment)
    records = {record.name: record for record in load_codebooks(config.codebook, config.graph, config.M)}
    grids = {name: ebn0_grid(experiment, record.codebook, **values) for name, record in records.items()}
    for record in records.values():
        check_job(experiment, record.codebook, stop, config.chunk_frames)

    leader = jax.process_index() == 0
    tell: Callable[[str], None] = say if leader else lambda line: None
    tell_once, warn_once = cache(tell), cache(warn)
    result = Run(experiment.settings(), records, config=asdict(config))

    def write_tables() -> None:
        with _expendable(warn_once):
            write_ber_tables(series_of([result]), folder)

    with checkpointed(result, folder, on_save=write_tables) as update, progress() as show:
        tell(device_line())
        if result.curves:
            tell(f"continuing the run in {folder}")
        experiment, earlier = experiment.continuing(result.experiment), result.curves

        def on_update(name: str, curve: Curve, point: Point) -> None:
            update(name, curve)
            if name in earlier and earlier[name].chunk_frames != curve.chunk_frames:
                tell_once(
                    f"{name}: chunk_frames goes from {earlier[name].chunk_frames} to {curve.chunk_frames}"
                )
            offset = curve.offset_db(axis)
            if point.stopped_by:
                tell(text_row(point, offset))
            elif leader:
                show(_progress_text(point, offset), stop.progress(point))

        for name, record in records.items():
            tell(record.reading)
            if repeats := repeated_codewords_warning(record.codebook):
                warn(f"{name}: {repeats}")
            tell(text_header(bool(experiment.code), axis))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*codewords repeat", ScmaWarning)
                simulate_ber(
                    record.codebook,
                    grids[name],
                    **experiment.arguments(),
                    stop=stop,
                    chunk_frames=config.chunk_frames,
                    resume=earlier.get(name),
                    on_update=partial(on_update, name),
                )
    if leader and config.figures:
        figure = ber_figure(series_of([result]), per_user=config.per_user, bound=config.bound, x=axis)
        for extension in config.figures:
            with _expendable(warn_once):
                save_figure(figure, folder / "ber", [extension])
    tell(f"results are in {folder}")


def compare_jobs(folder: Path, figures: list[str]) -> None:
    """After a multirun, draw its curves together if they fit one figure. Nothing else depends on it."""
    if not figures or (folder / RUN_FILE).exists():
        return
    with suppress(ScmaError):
        series = load_series(folder)
        if 1 < len(series) <= _MOST_COMPARED_CURVES:
            save_figure(ber_figure(series, x=asked_axis(series)), folder / "ber", figures)
            say(f"the jobs' curves are drawn together in {folder / 'ber'}.{figures[0]}")


def _axis(config: Config) -> str:
    """`ebn0` has a default, so it gives way to the others unless it was typed too."""
    typed = {override.partition("=")[0] for override in HydraConfig.get().overrides.task}
    others = [axis for axis in ("esn0", "snr") if getattr(config, axis) is not None]
    given = ["ebn0"] * (not others or ("ebn0" in typed and config.ebn0 is not None)) + others
    if len(given) > 1:
        raise ScmaError(f"{' and '.join(given)} each set the points: give one of them")
    return given[0]


def _check_bound(experiment: Experiment) -> None:
    if experiment.code:
        raise ScmaError("the union bound counts symbol errors before any decoder: drop bound=true or code=")
    bounded_channel(experiment.channel)


def _progress_text(point: Point, offset_db: float) -> str:
    errors = f"{point.block_errors:,} block" if point.code else f"{point.bit_errors:,} bit"
    return f"{round(point.ebn0_db + offset_db, 5):g} dB: {point.frames:,} frames, {errors} errors"


@contextmanager
def _expendable(report: Callable[[str], None]) -> Iterator[None]:
    """A table or figure that is open in another program is no reason to end a sweep."""
    try:
        yield
    except ScmaError as error:
        report(f"{error}. The counts go on into run.json, and the same command writes this file again")
