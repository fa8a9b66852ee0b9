"""scma design: search for a codebook

  graph=4x6 M=4          any regular KxJ, or a matrix: 'graph.signature=[[1,1,0],[1,0,1],[0,1,1]]'
  kappa=0.54             the least MPD; by default the paper's value with method=ga, and 0 otherwise
  method=ga              the paper's genetic algorithm over (E, phi, omega); gradient frees the codewords
  objective=med          ber: the lowest BER at ebn0=10 channel=awgn|rayleigh with iterations=10
                         bler: the lowest BLER on a coded link
  min_med=0              with objective=ber or bler, the least MED
  equal_power=false      true gives every user the same energy
  max_imbalance_db=null  the most by which the strongest user may pass the weakest
  seed=0
  seconds=270            time budget; null lets the counts below alone end the search
  out=DIR                gets codebook.json, codebook.cb, history.csv and the figures
  cores=N                CPU cores to use; all by default

With method=ga:
  ga.population=50 ga.generations=50 ga.restarts=30
  ga.fitness=exact       sampled is the paper's estimate (ga.samples=5000 ga.rounds=20)

With method=gradient:
  start=random           ga begins with the genetic algorithm; codebook=NAME|FILE begins with a codebook
  structure=auto         linear, antipodal, free, or paper to refine (E, phi, omega)
  search.starts=100 search.hops=500 search.events=null
  ber.candidates=8 ber.tuned=2 ber.steps=200 ber.precision=0.03     with objective=ber

With objective=bler, which also takes start=, codebook= and structure=:
  code=nr_ldpc channel=awgn passes=1     the link, with the code.* and channel.* keys of scma ber
  iterations=10          of the MPA
  bler.target=0.01       the search finds the Eb/N0 of this BLER by itself
  bler.starts=32 bler.generations=6 bler.steps=200
  bler.candidates=3 bler.polish=6000 bler.precision=0.1

The best so far is saved as the search goes, and the same command continues a search that was interrupted or
killed. If no codebook meets the constraints, the nearest goes to closest.json and the exit code is 1.
"""

from __future__ import annotations

import hashlib
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from scma_jax.catalog.power_imbalanced import Parameters
from scma_jax.cli.commands.design_output import (
    goal_text,
    provenance_of,
    report_design,
    unreached_text,
    write_history,
)
from scma_jax.cli.console import progress, say
from scma_jax.cli.inputs import load_codebooks
from scma_jax.cli.interrupts import stop_on_interrupt
from scma_jax.cli.link_schema import ChannelConfig, CodeConfig, EstimatorConfig
from scma_jax.cli.schema import CodebookConfig, GraphConfig
from scma_jax.codebook import Codebook
from scma_jax.design import (
    PAPER_KAPPA,
    BerEffort,
    BlerEffort,
    Budget,
    Design,
    Effort,
    GeneticSettings,
    LowestBer,
    LowestBler,
    Problem,
    genetic_design,
    gradient_design,
    saved_search,
)
from scma_jax.design.families import STRUCTURES, PaperFamily
from scma_jax.design.reporting import reporting
from scma_jax.errors import ScmaError
from scma_jax.formats import CodebookRecord
from scma_jax.link import Link
from scma_jax.rates.frames import check_modelled
from scma_jax.report.design_figures import convergence_figure, energy_figure
from scma_jax.report.style import check_formats, save_figure
from scma_jax.simulate.settings import flattened

_GA_TIME_SHARE = 0.35


@dataclass
class BlerConfig(BlerEffort):
    target: float = LowestBler.target


@dataclass
class Config:
    graph: GraphConfig = field(default_factory=GraphConfig)
    M: int = 4
    kappa: float | None = None
    method: str | None = None
    objective: str = "med"
    equal_power: bool = False
    max_imbalance_db: float | None = None
    min_med: float = 0.0
    ebn0: float = 10.0
    channel: ChannelConfig = field(default_factory=ChannelConfig)
    estimator: EstimatorConfig = field(default_factory=EstimatorConfig)  # only to be refused with the reason
    code: CodeConfig = field(default_factory=CodeConfig)
    passes: int = 1
    iterations: int = 10
    start: str = "random"
    codebook: CodebookConfig = field(default_factory=lambda: CodebookConfig(source=None))
    structure: str = "auto"
    ga: GeneticSettings = field(default_factory=GeneticSettings)
    search: Effort = field(default_factory=Effort)
    ber: BerEffort = field(default_factory=BerEffort)
    bler: BlerConfig = field(default_factory=BlerConfig)
    seed: int = 0
    seconds: float | None = None
    figures: list[str] = field(default_factory=lambda: ["png", "pdf"])
    out: str = ""
    cores: int | None = None


def run(config: Config) -> None:
    config.method = _method(config)
    _check_choices(config)
    start = _start(config)
    problem, budget, folder = _problem(config, start), Budget(config.seconds), Path(config.out)
    say(f"goal: {goal_text(problem)}")
    settings, provenance = _settings(config, start), provenance_of(config.seed, problem, start)
    with (
        stop_on_interrupt(budget.stop),
        saved_search(folder, problem, budget, settings, provenance, say) as saved,
    ):
        with progress() as show, reporting(budget, show):
            design = _search(config, problem, start, budget)
        path = saved.finish(design)
        write_history(design, folder)
        report_design(path, design, budget)
        if config.figures:
            save_figure(convergence_figure({folder.name: design}), folder / "convergence", config.figures)
            save_figure(energy_figure({folder.name: design.codebook}), folder / "energy", config.figures)
        say(f"results are in {folder}")
    if not design.feasible:
        raise ScmaError(unreached_text(problem, design, path))


def _method(config: Config) -> str:
    plain = (config.objective, config.start, config.structure) == ("med", "random", "auto")
    needs_gradient = not plain or config.codebook.source is not None
    if config.method == "ga" and needs_gradient:
        raise ScmaError("objective=ber or bler, start=, structure= and codebook= need method=gradient")
    # A matrix of 0 and 1 asks for a graph, and not for the paper's family.
    is_indicator = config.graph.signature is not None and all(
        set(row) <= {0, 1} for row in config.graph.signature
    )
    needs_gradient |= is_indicator and not PaperFamily.covers(config.graph.build().graph, config.M)
    return config.method or ("gradient" if needs_gradient else "ga")


def _check_choices(config: Config) -> None:
    check_formats(config.figures)
    check_modelled(Link(estimator=config.estimator.build()), "the model of a design")
    for key, choices in (
        ("method", ("ga", "gradient")),
        ("objective", ("med", "ber", "bler")),
        ("start", ("random", "ga")),
        ("structure", ("auto", *STRUCTURES, "paper")),
    ):
        if getattr(config, key) not in choices:
            raise ScmaError(f"there is no {key}={getattr(config, key)}: choose from {', '.join(choices)}")
    if config.equal_power and config.max_imbalance_db:
        raise ScmaError("equal_power=true allows no imbalance: drop it or max_imbalance_db")
    # A key that would change nothing is refused, lest the user believe that it did.
    for keys, in_use, needs in (
        (("ebn0", "ber"), config.objective == "ber", "objective=ber"),
        (("channel", "iterations"), config.objective != "med", "objective=ber or bler"),
        (("code", "passes", "bler"), config.objective == "bler", "objective=bler"),
        (("search",), config.method == "gradient", "method=gradient"),
        (("search",), config.objective != "bler", "objective=med or ber"),
        (("ga",), "ga" in (config.method, config.start), "method=ga or start=ga"),
    ):
        for key in keys:
            value = getattr(config, key)
            if not in_use and getattr(value, "is_set", value != getattr(Config(), key)):
                raise ScmaError(f"{key} has no effect without {needs}: add that, or drop it")


def _start(config: Config) -> CodebookRecord | None:
    if config.codebook.source is None:
        if config.codebook != Config().codebook:
            raise ScmaError("the codebook.* keys describe a start: add codebook=, or drop them")
        return None
    if config.start == "ga":
        raise ScmaError("start=ga and codebook= both name the start: keep one")
    record, *others = load_codebooks(config.codebook, config.graph, config.M)
    if others:
        raise ScmaError("a design starts from one codebook: write -m codebook=a,b for a job each")
    say(record.reading)
    return record


def _problem(config: Config, start: CodebookRecord | None) -> Problem:
    graph = start.codebook.graph if start else config.graph.build().graph
    size, kappa = start.codebook.size if start else config.M, config.kappa
    if kappa is None:
        is_papers = config.method == "ga" and config.graph.signature is None
        kappa = PAPER_KAPPA.get((config.graph.name, size), 0.0) if is_papers else 0.0
    ber = (
        LowestBer(config.ebn0, config.channel.build(), config.iterations)
        if config.objective == "ber"
        else None
    )
    imbalance_db = 0.0 if config.equal_power else config.max_imbalance_db
    return Problem(graph, size, kappa, imbalance_db, ber, config.min_med, _coded_link(config))


def _coded_link(config: Config) -> LowestBler | None:
    if config.objective != "bler":
        return None
    code = config.code.build()
    if code is None:
        raise ScmaError("objective=bler needs a code: add one, such as code=nr_ldpc")
    return LowestBler(code, config.channel.build(), config.passes, config.iterations, config.bler.target)


def _settings(config: Config, start: CodebookRecord | None) -> dict[str, Any]:
    """What a continued search must share. Defaults are left out, so that a new key changes nothing."""
    defaults = flattened(asdict(Config()))
    # Unlike `asdict`, `vars` holds the parameters of a user's own part.
    given = asdict(config) | {"channel": vars(config.channel), "code": vars(config.code)}
    settings = {
        key: value
        for key, value in flattened(given).items()
        if value != defaults.get(key) and key not in ("seconds", "figures", "out", "cores")
    }
    if start:
        settings["codewords"] = hashlib.sha256(np.asarray(start.codebook.codewords).tobytes()).hexdigest()
    return settings


def _search(config: Config, problem: Problem, record: CodebookRecord | None, budget: Budget) -> Design:
    signature = config.graph.build()
    if config.method == "ga":
        return genetic_design(problem, signature, config.ga, config.seed, budget, progress=False)
    start: Codebook | Parameters | None = record.codebook if record else None
    if config.start == "ga":
        first = genetic_design(
            replace(problem, ber=None, bler=None, min_med=0),
            signature,
            config.ga,
            config.seed,
            budget,
            _GA_TIME_SHARE,
            progress=False,
        )
        start = first.parameters if config.structure == "paper" else first.codebook
    return gradient_design(
        problem,
        start,
        structure=signature if config.structure == "paper" else config.structure,
        effort=config.search,
        ber_effort=config.ber,
        bler_effort=config.bler,
        seed=config.seed,
        budget=budget,
        progress=False,
    )
