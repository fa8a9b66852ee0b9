"""Monte Carlo simulation of error rates: the sweep, its compiled step, importance sampling and storage."""

from scma_jax.simulate.ber import simulate_ber
from scma_jax.simulate.devices import use_cpu_cores
from scma_jax.simulate.intervals import Estimate
from scma_jax.simulate.own_link import simulate_link
from scma_jax.simulate.point import Point, Unit
from scma_jax.simulate.results import Curve
from scma_jax.simulate.stop import StopRule
from scma_jax.simulate.storage.run import Run, load_run

__all__ = [
    "Curve",
    "Estimate",
    "Point",
    "Run",
    "StopRule",
    "Unit",
    "load_run",
    "simulate_ber",
    "simulate_link",
    "use_cpu_cores",
]
