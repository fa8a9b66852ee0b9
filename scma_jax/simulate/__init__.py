"""Monte Carlo simulation of error rates: the jitted step, the sweep, its estimators and the result store."""

from scma_jax.simulate.devices import use_cpu_cores
from scma_jax.simulate.intervals import Estimate
from scma_jax.simulate.results import Curve, Point, Unit
from scma_jax.simulate.stop import StopRule
from scma_jax.simulate.store import Run, load_run
from scma_jax.simulate.sweep import simulate_ber

__all__ = [
    "Curve",
    "Estimate",
    "Point",
    "Run",
    "StopRule",
    "Unit",
    "load_run",
    "simulate_ber",
    "use_cpu_cores",
]
