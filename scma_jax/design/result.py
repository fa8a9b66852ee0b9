"""What a search returns."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import NamedTuple

from scma_jax.catalog.power_imbalanced import Parameters
from scma_jax.codebook import Codebook
from scma_jax.design.budget import Budget, Step
from scma_jax.design.problem import LEAST_MED, Problem
from scma_jax.metrics import exact_med, power, product_distance
from scma_jax.simulate import Estimate


class SimulatedBler(NamedTuple):
    """A BLER with its 95% confidence interval, and the Eb/N0 in dB at which it was simulated."""

    ebn0_db: float
    bler: Estimate


@dataclass(frozen=True, repr=False)
class Design:
    """The best codebook found, with exact float64 figures whatever guided the search.

    Attributes:
        codebook: at mean codeword energy 1.
        med: its minimum Euclidean distance.
        mpd: its minimum product distance over all of a user's resources, which κ bounds.
        feasible: False if no candidate met the constraints, or the MED is 0. The codebook is then the
            closest miss.
        history: a row for each generation, descent, simulation or tuning step.
        parameters: (E, φ, ω), if the codebook is of the paper's family.
        simulated_ber: from the simulation that picked a BER design among its rivals, and so slightly
            optimistic. None if no time was left for one.
        simulated_bler: the same for a BLER design.
    """

    codebook: Codebook
    med: float
    mpd: float
    feasible: bool
    history: tuple[Step, ...]
    parameters: Parameters | None = None
    simulated_ber: Estimate | None = None
    simulated_bler: SimulatedBler | None = None

    @classmethod
    def measure(
        cls, problem: Problem, codebook: Codebook, budget: Budget, parameters: Parameters | None = None
    ) -> Design:
        """The codebook with its exact distances and the budget's history."""
        med, mpd = exact_med(codebook).distance, product_distance(codebook).full_mpd
        feasible = med >= LEAST_MED and not problem.shortfall(codebook)
        return cls(codebook, med, mpd, feasible, tuple(budget.history), parameters)

    def __repr__(self) -> str:
        return f"<Design: {', '.join(f'{name} {value}' for name, value in self._summary().items())}>"

    def _repr_html_(self) -> str:
        rows = (
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in self._summary().items()
        )
        return f"<table><caption>Design</caption>{''.join(rows)}</table>"

    def _summary(self) -> dict[str, str]:
        codebook = self.codebook
        summary = {
            "system": f"{codebook.resources}x{codebook.users} M={codebook.size}",
            "MED": f"{self.med:.4f}",
            "MPD": f"{self.mpd:.4f}",
            "imbalance": f"{power(codebook).imbalance_db:.2f} dB",
            "constraints": "met" if self.feasible else "missed",
        }
        if self.simulated_ber:
            summary["BER"] = f"{self.simulated_ber.value:.2e}"
        if self.simulated_bler:
            summary["BLER"] = f"{self.simulated_bler.bler.value:.2e} at {self.simulated_bler.ebn0_db:g} dB"
        return summary
