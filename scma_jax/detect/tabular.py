"""What the sum-product and the max-log MPA share: likelihood tables, a schedule, and low projection."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

from scma_jax.codebook import Codebook
from scma_jax.detect.algebra import Algebra
from scma_jax.detect.base import PerCodeword, checked_table_entries
from scma_jax.detect.iterative import IterativeDetector
from scma_jax.detect.likelihood import Rows
from scma_jax.detect.message_passing import (
    Flooding,
    FunctionNodes,
    Messages,
    Serial,
    stored_tables,
    uniform_messages,
)
from scma_jax.detect.projection import Projection
from scma_jax.errors import ScmaError
from scma_jax.link.observation import Observation

Other = TypeVar("Other", bound="TabularDetector")
SCHEDULES = {"flooding": Flooding, "serial": Serial}


@dataclass(frozen=True, kw_only=True)
class TabularDetector(IterativeDetector):
    """Message passing whose function nodes go through a table of likelihoods."""

    later_keys: ClassVar[tuple[str, ...]] = ("schedule",)
    schedule: str = "flooding"
    projection: Projection | None = field(default=None, init=False, repr=False)
    """Set by `for_codebook`. It is no setting, and `dataclasses.replace` drops it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.schedule not in tuple(SCHEDULES):
            raise ScmaError(
                f"the MPA's schedule must be {' or '.join(SCHEDULES)}, but it is {self.schedule!r}"
            )

    def for_codebook(self, codebook: Codebook) -> Self:
        return self._with_projection(copy(self), Projection.of(codebook))

    def changed(self, kind: type[Other], **changes: Any) -> Other:
        """A detector of that class with these settings but for `changes`, and with the same projection."""
        settings = {key.name: getattr(self, key.name) for key in fields(kind) if key.init}
        return self._with_projection(kind(**settings | changes), self.projection)

    @staticmethod
    def _with_projection(detector: Other, projection: Projection | None) -> Other:
        object.__setattr__(detector, "projection", projection)
        return detector

    def entries_per_frame(self, codebook: Codebook) -> int:
        if self.projection is None:
            return super().entries_per_frame(codebook)
        return max(
            checked_table_entries(codebook, self.projection.size), len(codebook.graph.edges) * codebook.size
        )

    def initial_messages(self, codebook: Codebook, observation: Observation) -> Messages:
        return uniform_messages(self.algebra, self._points(codebook), observation)

    def schedule_for(
        self,
        codebook: Codebook,
        observation: Observation,
        log_priors: PerCodeword | None,
        rows: Sequence[Rows] | None = None,
        algebra: Algebra | None = None,
    ) -> Flooding:
        algebra = algebra or self.algebra
        nodes = self.function_nodes(algebra, self._points(codebook), observation, rows)
        return SCHEDULES[self.schedule].of(algebra, codebook, observation, log_priors, nodes, self.projection)

    def function_nodes(
        self, algebra: Algebra, points: Codebook, observation: Observation, rows: Sequence[Rows] | None
    ) -> FunctionNodes:
        return stored_tables(algebra, points, observation, rows)

    def _points(self, codebook: Codebook) -> Codebook:
        return self.projection.points(codebook) if self.projection else codebook
