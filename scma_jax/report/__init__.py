"""Tables and figures from results."""

from scma_jax.report.codebook_figures import constellation_figure, factor_graph_figure
from scma_jax.report.crossing import Decibels, ebn0_at
from scma_jax.report.curve_figure import ber_figure
from scma_jax.report.curve_mat import write_curves_mat
from scma_jax.report.curve_table import ber_table
from scma_jax.report.display import register_displays
from scma_jax.report.figure_style import FigureStyle
from scma_jax.report.gains import gain_table
from scma_jax.report.series import Series, load_series, select_series

register_displays()

__all__ = [
    "Decibels",
    "FigureStyle",
    "Series",
    "ber_figure",
    "ber_table",
    "constellation_figure",
    "ebn0_at",
    "factor_graph_figure",
    "gain_table",
    "load_series",
    "select_series",
    "write_curves_mat",
]
