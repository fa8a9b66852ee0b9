"""Tables and figures from results."""

from scma_jax.report.curve_figure import ber_figure
from scma_jax.report.curve_table import ber_table
from scma_jax.report.gains import Decibels, ebn0_at, gain_table
from scma_jax.report.series import Series, load_series

__all__ = ["Decibels", "Series", "ber_figure", "ber_table", "ebn0_at", "gain_table", "load_series"]
