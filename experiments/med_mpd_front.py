"""Traces the largest MED against the least MPD for 4×6 M=4, with the published codebooks marked.

usage: python experiments/med_mpd_front.py OUT_DIR [--kappas 0 0.5 0.9] [--effort 1]
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from scma_jax import catalog, metrics
from scma_jax.catalog.power_imbalanced import SIGNATURES
from scma_jax.codebook import Codebook
from scma_jax.design import Effort, GeneticSettings, Problem, genetic_design, gradient_design
from scma_jax.report.style import new_figure, save_figure, series_style
from scma_jax.report.tables import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KAPPAS = (0.0, 0.2, 0.4, 0.55, 0.7, 0.78, 0.85, 0.9, 0.95, 0.98)
FREE, FAMILY, PUBLISHED = "Free codewords (gradient)", "The paper's family (GA)", "Published"
RIVALS = {
    "pi_4x6_m4": "Li (the paper)",
    "huawei": "Huawei",
    "star_qam": "Star-QAM",
    "gam": "GAM",
    "chen": "Chen",
    "xiao": "Xiao",
    "deka": "Deka",
    "ga": "GA (Klimentyev)",
    "huang": "Huang",
    "luo": "Luo",
}


class Row(NamedTuple):
    series: str
    codebook: str
    kappa: float | None
    med: float
    full_mpd: float


def measured(series: str, name: str, kappa: float | None, codebook: Codebook) -> Row:
    med, mpd = metrics.exact_med(codebook).distance, metrics.product_distance(codebook).full_mpd
    return Row(series, name, kappa, round(med, 5), round(mpd, 5))


def trace(kappas: Sequence[float], effort: float) -> Iterator[Row]:
    for name, label in RIVALS.items():
        try:
            yield measured(PUBLISHED, label, None, catalog.resolve(name).codebook)
        except catalog.CodebookUnavailable as missing:
            print(f"left out: {missing}")
    signature = SIGNATURES["4x6"]
    search = Effort(starts=math.ceil(120 * effort), hops=math.ceil(200 * effort))
    genetic = GeneticSettings(restarts=math.ceil(20 * effort))
    for kappa in kappas:
        problem = Problem(signature.graph, 4, kappa)
        yield measured(FREE, "", kappa, gradient_design(problem, effort=search).codebook)
        yield measured(FAMILY, "", kappa, genetic_design(problem, signature, genetic).codebook)


def undominated(rows: Sequence[Row]) -> list[Row]:
    """By rising MPD, those that no other beats in both distances."""
    kept = [a for a in rows if not any(b.med > a.med and b.full_mpd >= a.full_mpd for b in rows)]
    return sorted(kept, key=lambda row: row.full_mpd)


def front_figure(rows: Sequence[Row]) -> Figure:
    figure, axes = new_figure()
    for index, series in enumerate((PUBLISHED, FREE, FAMILY)):
        own = [row for row in rows if row.series == series]
        shown = own if series == PUBLISHED else undominated(own)
        style = series_style(index) | ({"linestyle": "none"} if series == PUBLISHED else {})
        axes.plot([row.full_mpd for row in shown], [row.med for row in shown], label=series, **style)
        for row in shown:
            # The fronts pass above and to the right of the published points.
            offset, align = ((-4, -10), "right") if row.full_mpd > 0.1 else ((4, -10), "left")
            place = (row.full_mpd, row.med)
            axes.annotate(row.codebook, place, offset, textcoords="offset points", fontsize=8, ha=align)
    axes.set(xlabel="MPD over all of a user's resources", ylabel="Exact MED", title="4×6, M=4")
    axes.margins(0.05, 0.08)
    axes.grid(color="0.9")
    axes.legend(loc="lower left")
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--kappas", type=float, nargs="+", default=KAPPAS)
    parser.add_argument("--effort", type=float, default=1.0, help="scales the starts, hops and restarts")
    options, rows = parser.parse_args(arguments), []
    for row in trace(options.kappas, options.effort):
        print(f"{row.codebook or row.series}: MED {row.med:.4f}, MPD {row.full_mpd:.4f}", flush=True)
        rows.append(row)
        write_csv(options.out / "med_mpd_front.csv", [row._asdict() for row in rows])
    save_figure(front_figure(rows), options.out / "med_mpd_front")


if __name__ == "__main__":
    main()
