"""What all LDPC codes share: the decoder's settings, and the way from a user's arrays to the graph's bits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, UInt32

from scma_jax.coding.batches import checked_bits, checked_llrs, over_blocks
from scma_jax.coding.belief_propagation import CERTAIN, BeliefPropagation
from scma_jax.coding.check_rules import LLR_LIMIT, min_sum, sum_product
from scma_jax.coding.code import Decoded
from scma_jax.coding.generator import multiply
from scma_jax.coding.layers import Graph
from scma_jax.errors import ScmaError, check_range
from scma_jax.xla.lanes import cpu_lanes
from scma_jax.xla.rows import add_to_columns, take_columns

MAX_ITERATIONS = 1000
_BATCH_LLRS = 2**22
_FINITE = 1e30


class Structure(NamedTuple):
    """A code's graph, and which of its bits carry the information and are sent. A bit may be sent twice."""

    graph: Graph
    information: Int[np.ndarray, " k"]
    sent: Int[np.ndarray, " n"]
    zeros: range = range(0)
    """The bits that are known to be 0."""


@dataclass(frozen=True, kw_only=True)
class Ldpc(ABC):
    """`schedule` is `layered` or `flooding`, and `rule` is `sum_product` or `min_sum`.

    `min_sum_scale` multiplies min-sum's replies. With `early_stop`, a block is finished after the first
    iteration at which its decisions satisfy every check.
    """

    name: ClassVar[str]
    iterations: int = 20
    schedule: str = "layered"
    rule: str = "sum_product"
    min_sum_scale: float = 0.8
    early_stop: bool = True

    def __post_init__(self) -> None:
        check_range("code.iterations", self.iterations, 1, MAX_ITERATIONS, whole=True)
        check_range("code.min_sum_scale", self.min_sum_scale, 0.01, 1)
        check_choice("code.schedule", self.schedule, ("layered", "flooding"))
        check_choice("code.rule", self.rule, ("sum_product", "min_sum"))
        check_choice("code.early_stop", self.early_stop, (True, False))
        if self.rule != "min_sum" and self.min_sum_scale != Ldpc.min_sum_scale:
            raise ScmaError(
                "code.min_sum_scale has no effect on sum-product: drop it, or add code.rule=min_sum"
            )

    @property
    @abstractmethod
    def structure(self) -> Structure: ...

    @property
    @abstractmethod
    def generator(self) -> UInt32[np.ndarray, "words n"]:
        """Column j marks the information bits whose sum is sent bit j, 32 to a word."""

    def encode(self, bits: Int[ArrayLike, "*batch k"]) -> Int[Array, "*batch n"]:
        """The codewords, as 0 and 1."""
        return _encode(self, checked_bits(bits, len(self.structure.information)))

    def decode(self, llrs: Float[ArrayLike, "*batch n"]) -> Decoded:
        """Decode from the LLRs log P(0)/P(1) of the sent bits. A block's result depends on no other block."""
        return _decode(self, checked_llrs(llrs, len(self.structure.sent)))

    def settings(self) -> dict[str, Any]:
        """What identifies the code and its decoder in a stored run."""
        return {
            "name": self.name,
            "k": len(self.structure.information),
            "n": len(self.structure.sent),
            "iterations": int(self.iterations),
            "schedule": self.schedule,
            "rule": self.rule,
            **({"min_sum_scale": float(self.min_sum_scale)} if self.rule == "min_sum" else {}),
            "early_stop": bool(self.early_stop),
        }

    @property
    def entries_per_block(self) -> int:
        """About how many numbers the decoder holds for a block."""
        graph, _, sent, _ = self.structure
        return 2 * graph.lifting * sum(layer.size for layer in graph.layers) + 3 * graph.bits + len(sent)

    @property
    def blocks_at_once(self) -> int:
        """The batch from which the decoder is efficient on a CPU."""
        graph, _, sent, _ = self.structure
        lanes = cpu_lanes(graph.lifting)
        # Lanes fall idle while the last blocks finish, so each should serve many, as far as memory allows.
        return lanes * min(max(_BATCH_LLRS // (lanes * len(sent)), 4), 24)


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        *first, last = map(str, choices)
        raise ScmaError(f"{name} must be {', '.join(first)} or {last}, but it is {value!r}")


@partial(jax.jit, static_argnums=0)
def _encode(code: Ldpc, bits: Array) -> Array:
    return over_blocks(partial(multiply, words=code.generator), bits)


@partial(jax.jit, static_argnums=0)
def _decode(code: Ldpc, llrs: Array) -> Decoded:
    return over_blocks(partial(_decode_blocks, code), llrs.astype(jnp.float32))


def _decode_blocks(code: Ldpc, llrs: Float[Array, "blocks n"]) -> Decoded:
    graph, information, sent, zeros = code.structure
    rule = sum_product if code.rule == "sum_product" else partial(min_sum, scale=float(code.min_sum_scale))
    propagate = BeliefPropagation(graph, rule, code.schedule == "layered", code.iterations, code.early_stop)

    received = add_to_columns(jnp.clip(llrs, -_FINITE, _FINITE), sent, graph.bits)
    clipped = jnp.clip(received, -LLR_LIMIT, LLR_LIMIT)
    totals = propagate(jnp.where(np.isin(np.arange(graph.bits), zeros), CERTAIN, clipped))
    decided = (take_columns(totals, information) < 0).astype(jnp.int32)
    # What clipping took is given back, so that the output less the input is all extrinsic.
    return Decoded(decided, take_columns(totals + (received - clipped), sent))
