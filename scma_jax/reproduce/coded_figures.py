"""The figures of the coded part."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from scma_jax.report import Decibels
from scma_jax.report.curve_figure import draw_curve, label_axes
from scma_jax.report.labels import TITLES
from scma_jax.report.legend import add_legend
from scma_jax.report.style import new_figure, series_style
from scma_jax.reproduce.coded_curves import CodedCase
from scma_jax.simulate import Curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def ranking_figure(needed: Mapping[str, Mapping[CodedCase, Decibels]], target: float) -> Figure:
    """A row for each codebook and a panel for each channel, with the Eb/N0 that it needs."""
    links = list(next(iter(needed.values())))
    channels, passes = _channels_and_passes(links)
    size = 2.9 * len(channels) + 3.4, 0.27 * len(needed) + 1.4
    figure, (panels,) = new_figure(1, len(channels), size, sharey=True, squeeze=False)
    rows = np.arange(len(needed))
    for link in links:
        axes, look = panels[channels.index(link.channel)], series_style(passes.index(link.passes))
        values, uncertainties = np.transpose([own[link][:2] for own in needed.values()])
        label = link.title.rpartition(", ")[2]
        axes.errorbar(values, rows, xerr=uncertainties, label=label, **look | {"linestyle": ""})
        axes.set(title=TITLES[link.channel], xlabel=f"$E_b/N_0$ for BLER {target:g} (dB)", axisbelow=True)
        axes.grid(True, color="0.88", linewidth=0.6)
    panels[0].set(yticks=rows, yticklabels=list(needed), ylim=(len(needed) - 0.4, -0.6))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return figure


def bler_figure(curves: Mapping[str, Mapping[CodedCase, Curve]], target: float) -> Figure:
    figure, panels = _panels(next(iter(curves.values())))
    for index, (label, own) in enumerate(curves.items()):
        for link, curve in own.items():
            draw_curve(panels[link], curve, label, series_style(index))
    return _finished(figure, panels, target)


def users_figure(curves: Mapping[CodedCase, Curve], label: str, target: float) -> Figure:
    figure, panels = _panels(curves)
    for link, curve in curves.items():
        for user in range(curve.codebook.users):
            draw_curve(panels[link], curve, f"{label}, user {user + 1}", series_style(user), user)
    return _finished(figure, panels, target)


def _channels_and_passes(links: Iterable[CodedCase]) -> tuple[list[str], list[int]]:
    return list(dict.fromkeys(link.channel for link in links)), sorted({link.passes for link in links})


def _panels(links: Iterable[CodedCase]) -> tuple[Any, dict[CodedCase, Any]]:
    channels, passes = _channels_and_passes(links)
    size = 3.5 * len(channels) + 1, 3.2 * len(passes)
    figure, grid = new_figure(len(passes), len(channels), size, sharey=True, squeeze=False)
    return figure, {link: grid[passes.index(link.passes), channels.index(link.channel)] for link in links}


def _finished(figure: Any, panels: Mapping[CodedCase, Any], target: float) -> Figure:
    for link, axes in panels.items():
        label_axes(axes, "bler")
        axes.axhline(target, color="0.3", linewidth=0.7)
        axes.set(title=link.title, ylim=(target / 15, 1.3))
        if not axes.get_subplotspec().is_first_col():
            axes.set_ylabel("")
    add_legend(figure, list(panels.values()))
    return figure
