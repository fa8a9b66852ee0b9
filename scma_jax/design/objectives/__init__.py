"""What a design can aim at, one to a file. Each knows how to search for itself."""

from __future__ import annotations

from scma_jax.design.objectives.base import Objective, Search
from scma_jax.design.objectives.ber import LowestBer
from scma_jax.design.objectives.bler import LowestBler
from scma_jax.design.objectives.med import LargestMed
from scma_jax.design.problem import Problem

__all__ = ["LargestMed", "LowestBer", "LowestBler", "Objective", "Search", "objective_of"]


def objective_of(problem: Problem) -> Objective:
    """The problem's error rate, or else the MED."""
    return problem.error_rate if isinstance(problem.error_rate, Objective) else LargestMed()
