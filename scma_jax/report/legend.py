"""Where the legend goes, and the marks that it explains."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scma_jax.report.figure_style import CORNERS, FigureStyle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

    from scma_jax.report.fonts import PrintableFigure

UNION_BOUND = "union bound (ML)"
TRUNCATED_BOUND = "truncated union sum"
NO_ERRORS = "no errors: upper bound"
NOT_TRUSTED = "interval not trusted"
_KEYS = (UNION_BOUND, TRUNCATED_BOUND, NO_ERRORS, NOT_TRUSTED)
"""Entries that explain a kind of mark. They follow the curves, in grey."""
_MOST_ROWS = 22
_MOST_SHIFT = 3
"""Of a triangle, in its own widths."""


def add_legend(figure: PrintableFigure, panels: Sequence[Axes], style: FigureStyle | None = None) -> None:
    """One legend for the panels, clear of the curves. Call it last, when the axes have their limits.

    On the screen it stands at the right, and the figure grows wider. In print the width is fixed: it takes a
    free corner of the first panel, or else stands below, and the figure grows taller.
    """
    style = style or FigureStyle()
    with figure.styled():
        entries = _entries(panels)
        if entries and style.legend != "none":
            _place(figure, panels[0], entries, style)
        _part_upper_bounds(figure, panels)


def _entries(panels: Sequence[Axes]) -> list[tuple[Any, str]]:
    from matplotlib.lines import Line2D

    entries: list[tuple[Any, str]] = []
    for axes in panels:
        earlier = {label for _, label in entries}
        entries += [
            pair for pair in zip(*axes.get_legend_handles_labels(), strict=True) if pair[1] not in earlier
        ]
    marks = {label: handle for handle, label in entries}
    entries = [(handle, label) for handle, label in entries if label not in _KEYS]
    for key in filter(marks.__contains__, _KEYS):
        grey = Line2D([], [])
        grey.update_from(marks[key])
        grey.set_color("0.35")
        entries.append((grey, key))
    return entries


def _place(figure: PrintableFigure, axes: Axes, entries: list[tuple[Any, str]], style: FigureStyle) -> None:
    handles, labels = map(list, zip(*entries, strict=True))
    look: dict[str, Any] = {"fontsize": 9, "handlelength": 3, "frameon": False}
    if style.for_print:
        look |= {"fontsize": 8, "labelspacing": 0.25, "handletextpad": 0.5, "columnspacing": 1.0}
    place = "right" if style.legend == "auto" and not style.for_print else style.legend
    width, height = figure.get_size_inches()

    def outside(where: str, columns: int, texts: Sequence[str]) -> tuple[Legend, Any]:
        legend = figure.legend(handles, texts, loc=f"outside {where} center", ncols=columns, **look)  # type: ignore[call-overload]
        figure.find_fonts()
        return legend, legend.get_window_extent().size / figure.dpi

    if place == "right":
        _, inches = outside("right", math.ceil(len(labels) / _MOST_ROWS), labels)
        if not style.for_print:
            figure.set_size_inches(width - 1 + inches[0], height)
        return
    if place != "below":
        framed: dict[str, Any] = look | {
            "frameon": True,
            "fancybox": False,
            "edgecolor": "0.7",
            "framealpha": 1,
            "borderpad": 0.3,
        }
        legend = axes.legend(handles, labels, **framed)
        legend.get_frame().set_linewidth(0.5)
        legend.set_in_layout(False)
        figure.find_fonts()
        figure.draw_without_rendering()
        for corner in CORNERS if place == "auto" else [place]:
            legend.set_loc(corner.replace("_", " "))  # type: ignore[arg-type]
            if place != "auto" or _is_clear(legend, axes):
                return
        legend.remove()
    for columns in range(min(len(labels), 4), 0, -1):
        texts = labels if columns > 1 else [_wrapped(label, width) for label in labels]
        legend, inches = outside("lower", columns, texts)
        if inches[0] < width - 0.1 or columns == 1:
            break
        legend.remove()
    figure.set_size_inches(width, height + inches[1])


def _wrapped(label: str, inches: float) -> str:
    """A formula cannot be broken. About 17 characters fill an inch, and the line's sample takes 0.6."""
    return label if "$" in label.replace(r"\$", "") else textwrap.fill(label, int(17 * (inches - 0.6)))


def _is_clear(legend: Legend, axes: Axes) -> bool:
    box = legend.get_window_extent()
    if not (axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)):
        return False
    box = box.padded(3 * axes.figure.dpi / 72)
    paths = [
        line.get_transform().transform_path(line.get_path())
        for line in axes.lines
        if line.get_linestyle() != "None"
    ]
    paths += [axes.transData.transform_path(bar) for bars in axes.collections for bar in bars.get_paths()]
    marks = (line.get_transform().transform(line.get_xydata()) for line in axes.lines)
    return not any(path.intersects_bbox(box, filled=False) for path in paths) and not any(
        map(box.count_contains, marks)
    )


def _part_upper_bounds(figure: PrintableFigure, panels: Sequence[Axes]) -> None:
    """Shift each triangle sideways, on the page alone, until it covers no point and no other triangle.

    One that finds no room close by stays where it is: further off, it would be read at another Eb/N0.
    """
    from matplotlib.transforms import ScaledTranslation

    if not any(line.get_label() == NO_ERRORS for axes in panels for line in axes.lines):
        return
    figure.draw_without_rendering()
    for axes in panels:
        triangles = [line for line in axes.lines if line.get_label() == NO_ERRORS]
        points = [line.get_xydata() for line in axes.lines if line.get_gid() == "curve"]
        taken = axes.transData.transform(np.concatenate([np.empty((0, 2)), *points]))
        homes = [axes.transData.transform(line.get_xydata())[0] for line in triangles]
        gaps = np.diff(np.unique(np.vstack([taken, *homes])[:, 0]))
        reach = gaps[gaps > 0].min(initial=np.inf) / 3
        for triangle, home in zip(triangles, homes, strict=True):
            size = 1.1 * triangle.get_markersize() * figure.dpi / 72
            places = [
                np.add(home, (side * step * size / 2, 0))
                for step in range(int(min(_MOST_SHIFT, reach / size) * 2) + 1)
                for side in (1, -1)
            ]
            free = (
                place
                for place in places
                if axes.bbox.containsx(place[0])
                and not (np.abs(taken - place).max(axis=1) < 0.99 * size).any()
            )
            place = next(free, home) if axes.bbox.contains(*home) else home
            taken = np.vstack([taken, place])
            shift = ScaledTranslation((place[0] - home[0]) / figure.dpi, 0, figure.dpi_scale_trans)
            triangle.set_transform(axes.transData + shift)
