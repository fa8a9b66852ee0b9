"""Codebook search: the paper's genetic algorithm, and gradient descent for MED, BER or BLER."""

from scma_jax.design.budget import Budget, Step
from scma_jax.design.efforts import BerEffort, BlerEffort, Effort
from scma_jax.design.genetic import PAPER_KAPPA, GeneticSettings, genetic_design
from scma_jax.design.gradient import gradient_design
from scma_jax.design.objectives import LowestBer, LowestBler
from scma_jax.design.problem import Problem
from scma_jax.design.result import Design
from scma_jax.design.saving import saved_search
from scma_jax.moved import keep_released_imports as _keep_released_imports

__all__ = [
    "PAPER_KAPPA",
    "BerEffort",
    "BlerEffort",
    "Budget",
    "Design",
    "Effort",
    "GeneticSettings",
    "LowestBer",
    "LowestBler",
    "Problem",
    "Step",
    "genetic_design",
    "gradient_design",
    "saved_search",
]

_keep_released_imports("design")
