"""scma rates: achievable rates, and the Eb/N0 at which they reach a code rate

  codebook=pi_4x6_m4     a name, a file, or a list: 'codebook=[mine.mat,huawei]'
  rate=0.5               the code rate, which defines Eb and is the rate to be reached
  ebn0=-2:1:10           in dB: start:step:stop, or a list
  channel=awgn           any of scma ber, with its channel.* keys
  detector=mpa           maxlog, ml, epa, with their detector.* keys
  joint=null             the joint rate: true, false, or null for where it is exact and M^J is at most 2^20
  frames=1e5             for each point
  seed=0
  out=DIR                gets rates.csv, thresholds.csv and the figures
  cores=N                CPU cores to use; all by default

Rates are in bits per coded bit. A user's BICM rate is 1 - E log2(1 + exp(-LLR)), with the LLR signed by
the sent bit. Every ± is a 95% interval.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scma_jax.cli.console import progress, say
from scma_jax.cli.inputs import load_codebooks
from scma_jax.cli.link_schema import ChannelConfig, DetectorConfig, EstimatorConfig
from scma_jax.cli.ranges import parse_ebn0
from scma_jax.cli.runtime import device_line
from scma_jax.cli.schema import CodebookConfig, GraphConfig
from scma_jax.link import Link
from scma_jax.rates import RateCurve, achievable_rates
from scma_jax.rates.frames import RATES_MODEL, check_modelled
from scma_jax.report.labels import TITLES
from scma_jax.report.rate_report import (
    RATE_HEADER,
    rate_rows,
    rate_text,
    rates_figure,
    threshold_lines,
    threshold_rows,
)
from scma_jax.report.style import check_formats, save_figure
from scma_jax.report.tables import write_csv
from scma_jax.simulate.experiment import Experiment
from scma_jax.simulate.settings import flattened


@dataclass
class Config:
    graph: GraphConfig = field(default_factory=GraphConfig)
    M: int = 4
    codebook: CodebookConfig = field(default_factory=CodebookConfig)
    channel: ChannelConfig = field(default_factory=ChannelConfig)
    estimator: EstimatorConfig = field(default_factory=EstimatorConfig)  # only to be refused with the reason
    detector: DetectorConfig = field(default_factory=DetectorConfig)
    rate: float = 0.5
    ebn0: Any = None
    joint: bool | None = None
    frames: float = 1e5  # a float, so that 1e6 can be typed
    seed: int = 0
    figures: list[str] = field(default_factory=lambda: ["png", "pdf"])
    out: str = ""
    cores: int | None = None


def run(config: Config) -> None:
    check_modelled(Link(estimator=config.estimator.build()), RATES_MODEL)
    link = Experiment.of(config.channel.build(), config.detector.build(), seed=config.seed)
    ebn0_db, folder = parse_ebn0(config.ebn0), Path(config.out)
    check_formats(config.figures)
    records = load_codebooks(config.codebook, config.graph, config.M)
    for record in records:
        link.for_codebook(record.codebook)
    settings = {key: value for key, value in flattened(link.settings()).items() if key != "sampling"}
    say(device_line())
    curves: dict[str, RateCurve] = {}
    for record in records:
        say(record.reading)
        say(RATE_HEADER)
        with progress() as show:
            curves[record.name] = achievable_rates(
                record.codebook,
                ebn0_db,
                code_rate=config.rate,
                channel=link.channel,
                detector=link.detector,
                joint=config.joint,
                frames=int(config.frames) if config.frames.is_integer() else config.frames,  # type: ignore[arg-type]
                seed=config.seed,
                progress=show,
                on_point=lambda point: say(rate_text(point)),
            )
        for line in threshold_lines(curves[record.name]):
            say(line)
        for stem, rows in (("rates", rate_rows(curves)), ("thresholds", threshold_rows(curves))):
            write_csv(folder / f"{stem}.csv", [row | settings for row in rows])
    if config.figures:
        title = ", ".join(TITLES.get(name, name) for name in (settings["channel"], settings["detector"]))
        save_figure(rates_figure(curves, title), folder / "rates", config.figures)
    say(f"results are in {folder}")
