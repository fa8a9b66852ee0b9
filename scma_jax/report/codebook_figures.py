"""Pictures of a codebook, at mean codeword energy 1. Users and resources count from 1, codewords from 0."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Complex

from scma_jax.codebook import FactorGraph, as_codebook
from scma_jax.metrics import power
from scma_jax.metrics.differences import AnyCodebook
from scma_jax.report.style import new_figure, plain_label, series_style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 30
MAX_POINTS = 2**16
_MAX_LABELLED = 16
_PANEL_INCHES = 2.4


def user_constellations(codebook: AnyCodebook, name: str) -> Figure:
    """A panel per user, with a marker per resource and each point labelled by its codewords."""
    codebook = as_codebook(codebook)
    codewords = np.asarray(codebook.normalized().codewords)
    figure, panels = _panels(codebook.users, f"{plain_label(name)}: each user's constellation", "users")
    legend = {}
    for user, axes in enumerate(panels):
        own = codebook.graph.resources_of[user]
        for position, k in enumerate(own):
            points, style = codewords[user, k], series_style(k) | {"linestyle": "none"}
            (legend[k],) = axes.plot(points.real, points.imag, **style)
            if codebook.size * len(own) <= _MAX_LABELLED:
                _label_codewords(axes, points, style["color"], offset=(4, -9 if position % 2 else 4))
        axes.set_title(f"User {user + 1}", fontsize=10)
    _frame(panels, 1.25 * float(abs(codewords).max()))
    if len(legend) <= _MAX_LABELLED:
        resources = sorted(legend)
        names = [f"Resource {k + 1}" for k in resources]
        figure.legend([legend[k] for k in resources], names, loc="outside right center", frameon=False)
    return figure


def superimposed_constellations(codebook: AnyCodebook, name: str) -> Figure:
    """A panel per resource, with all M^d_f sums, or a seeded sample where they are too many."""
    codebook = as_codebook(codebook)
    codewords = np.asarray(codebook.normalized().codewords)
    figure, panels = _panels(
        codebook.resources, f"{plain_label(name)}: superimposed constellations", "resources"
    )
    reach = 0.0
    for k, axes in enumerate(panels):
        users = codebook.graph.users_of[k]
        points = superimposed_points(codewords[list(users), k])
        size = float(np.clip(24 / len(points) ** 0.5, 0.6, 4))
        axes.plot(points.real, points.imag, "ko", markersize=size, markeredgewidth=0, rasterized=size < 1)
        sampled = f"\n{MAX_POINTS:,} random sums" * (codebook.size ** len(users) > MAX_POINTS)
        who = f"user{'s' * (len(users) > 1)} {', '.join(str(j + 1) for j in users)}"
        if not 0 < len(users) <= 4:
            who = f"{len(users)} users"
        axes.set_title(f"Resource {k + 1}: {who}{sampled}", fontsize=9)
        reach = max(reach, float(abs(points.view(float)).max()))
    _frame(panels, 1.1 * reach or 1)
    return figure


def superimposed_points(constellations: Complex[np.ndarray, "users M"]) -> Complex[np.ndarray, " points"]:
    users, size = constellations.shape
    if size**users > MAX_POINTS:
        rng = np.random.default_rng(0)
        return np.asarray(sum(rng.choice(points, MAX_POINTS) for points in constellations))
    sums = np.zeros(1, complex)
    for points in constellations:
        sums = np.add.outer(sums, points).ravel()
    return sums


def energy_matrix(codebook: AnyCodebook, name: str) -> Figure:
    """Mean energy of each user on each resource, with the totals in the tick labels."""
    codebook = as_codebook(codebook)
    energies = power(codebook)
    matrix = np.ma.masked_array(energies.energy_matrix, ~codebook.graph.indicator)
    size = (
        float(np.clip(2.6 + 0.65 * codebook.users, 5.5, 13)),
        float(np.clip(1.6 + 0.5 * codebook.resources, 3, 9)),
    )
    figure, axes = new_figure(size=size)
    extent = (0.5, codebook.users + 0.5, codebook.resources + 0.5, 0.5)
    image = axes.imshow(matrix, cmap="Blues", vmin=0, aspect="auto", extent=extent, interpolation="nearest")
    figure.colorbar(image, label="Mean energy")
    axes.set(xlabel="User", ylabel="Resource")
    axes.locator_params(integer=True)
    if max(matrix.shape) <= _MAX_LABELLED:
        for (k, j), value in np.ma.ndenumerate(matrix):
            colour = "white" if value > 0.6 * matrix.max() else "black"
            axes.text(j + 1, k + 1, f"{value:.3f}", ha="center", va="center", color=colour, fontsize=9)
        for axis, totals, gap in (
            (axes.xaxis, energies.per_user, "\n"),
            (axes.yaxis, energies.per_resource, " "),
        ):
            axis.set_ticks(
                range(1, len(totals) + 1), [f"{n}{gap}({e:.2f})" for n, e in enumerate(totals, start=1)]
            )
        axes.set(xlabel="User (total energy)", ylabel="Resource (total energy)")
    figure.suptitle(f"{plain_label(name)}: energy")
    return figure


def factor_graph_figure(codebook: AnyCodebook | FactorGraph, name: str = "") -> Figure:
    """Draw the factor graph: users above, resources below, and an edge where a user occupies a resource.

    Args:
        codebook: a codebook, what `resolve` returns, or a `FactorGraph`.
        name: for the title; by default there is none.

    Returns:
        A matplotlib figure, in which users and resources are counted from 1.

    Example:
        >>> import scma_jax as scma
        >>> figure = scma.factor_graph_figure(scma.resolve("huawei"))
    """
    graph = codebook if isinstance(codebook, FactorGraph) else as_codebook(codebook).graph
    widest = max(graph.users, graph.resources)
    figure, axes = new_figure(size=(float(np.clip(1.5 + 0.6 * widest, 5, 13)), 2.8 if name else 2.0))
    users, resources = ((np.arange(count) + 0.5) / count for count in (graph.users, graph.resources))
    k, j = np.nonzero(graph.indicator)
    gaps = np.full(len(j), np.nan)
    axes.plot(
        np.ravel([users[j], resources[k], gaps], "F"), np.tile([1, 0, np.nan], len(j)), color="0.35", lw=1
    )
    for places, height, marker in ((users, 1, "o"), (resources, 0, "s")):
        axes.plot(places, [height] * len(places), marker, color="k", mfc="white", ms=min(20, 660 / widest))
        for number, place in enumerate(places if widest <= MAX_PANELS else [], start=1):
            axes.text(place, height, number, ha="center", va="center_baseline", fontsize=9)
    axes.set(xlim=(0, 1), ylim=(-0.2, 1.2), xticks=[], frame_on=False)
    axes.set_yticks([0, 1], ["Resources", "Users"])
    axes.tick_params(length=0)
    if name:
        figure.suptitle(f"{plain_label(name)}: factor graph")
    return figure


def constellation_figure(codebook: AnyCodebook, name: str = "", *, superimposed: bool = False) -> Figure:
    """Draw each user's points in the complex plane, at mean codeword energy 1.

    Args:
        codebook: a codebook, or what `resolve` returns.
        name: for the title; by default the record's own.
        superimposed: draws instead what each resource carries: all sums of its users' points.

    Returns:
        A matplotlib figure with a panel for each user, or each resource.
    """
    draw = superimposed_constellations if superimposed else user_constellations
    return draw(codebook, name or getattr(codebook, "name", "Codebook"))


factor_graph = factor_graph_figure
FIGURES = {
    "constellations": user_constellations,
    "superimposed": superimposed_constellations,
    "energy": energy_matrix,
    "graph": factor_graph_figure,
}


def _label_codewords(
    axes: Any, points: Complex[np.ndarray, " M"], colour: str, offset: tuple[int, int]
) -> None:
    codewords_at: dict[complex, list[str]] = defaultdict(list)
    for m, point in enumerate(points.round(2).tolist()):
        codewords_at[point].append(str(m))
    for point, indices in codewords_at.items():
        place = point.real, point.imag
        axes.annotate(",".join(indices), place, offset, textcoords="offset points", fontsize=7, color=colour)


def _panels(count: int, title: str, noun: str) -> tuple[Figure, list[Any]]:
    shown = min(count, MAX_PANELS)
    columns = shown if shown <= 5 else min(math.ceil(shown / 2), 6)
    rows = math.ceil(shown / columns)
    size = (max(_PANEL_INCHES * columns + 1.2, 5.5), _PANEL_INCHES * rows + 1.3)
    figure, grid = new_figure(rows, columns, size, squeeze=False)
    for index, axes in enumerate(grid.flat):
        axes.set_visible(index < shown)
        is_left, is_bottom = index % columns == 0, index + columns >= shown
        axes.set(xlabel="Real" * is_bottom, ylabel="Imaginary" * is_left)
        axes.tick_params(labelleft=is_left, labelbottom=is_bottom, labelsize=8)
    figure.suptitle(title + f" (first {shown} of {count} {noun})" * (shown < count))
    return figure, list(grid.flat[:shown])


def _frame(panels: list[Any], reach: float) -> None:
    for axes in panels:
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.locator_params(nbins=4)
        axes.axhline(0, color="0.85", linewidth=0.6, zorder=0)
        axes.axvline(0, color="0.85", linewidth=0.6, zorder=0)
