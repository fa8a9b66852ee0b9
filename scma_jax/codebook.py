"""The factor graph (static, hashable) and the codebook (a pytree)."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Complex, Float
from numpy.typing import ArrayLike

from scma_jax.errors import ScmaError

MAX_USERS = 256
MAX_RESOURCES = 256
MAX_SIZE = 1024
ZERO_TOLERANCE = 1e-9
"""A user is off a resource if all its entries there are below this fraction of the largest entry."""


@dataclass(frozen=True)
class FactorGraph:
    """Which resources each user occupies; both are counted from 0.

    Attributes:
        resources: K.
        resources_of: for each of the J users, its resources in rising order.

    Example:
        >>> FactorGraph.from_indicator([[1, 1, 0], [0, 1, 1]]).users_of
        ((0, 1), (1, 2))
    """

    resources: int
    resources_of: tuple[tuple[int, ...], ...]

    @classmethod
    def from_indicator(cls, indicator: ArrayLike) -> FactorGraph:
        """Build the graph from a K×J matrix that is non-zero where user j occupies resource k."""
        occupied = np.asarray(indicator) != 0
        if occupied.ndim != 2 or occupied.size == 0:
            raise ScmaError(f"a factor graph is a K×J matrix, but this one has shape {occupied.shape}")
        silent = np.flatnonzero(~occupied.any(axis=0))
        if silent.size:
            raise ScmaError(
                f"user {silent[0] + 1} is silent (zero on every resource): give it a resource or remove it"
            )
        return cls(len(occupied), tuple(tuple(np.flatnonzero(column).tolist()) for column in occupied.T))

    @property
    def users(self) -> int:
        """J."""
        return len(self.resources_of)

    @cached_property
    def users_of(self) -> tuple[tuple[int, ...], ...]:
        """The users on each resource, in rising order. An unused resource has none."""
        return tuple(
            tuple(j for j, own in enumerate(self.resources_of) if k in own) for k in range(self.resources)
        )

    @cached_property
    def edges(self) -> tuple[tuple[int, int], ...]:
        """Every (user, resource) pair of the graph, user by user."""
        return tuple((j, k) for j, own in enumerate(self.resources_of) for k in own)

    @property
    def max_resource_degree(self) -> int:
        """d_f of the busiest resource."""
        return max(map(len, self.users_of))

    @property
    def indicator(self) -> Bool[np.ndarray, "K J"]:
        """The K×J matrix that is true where user j occupies resource k."""
        return np.array([[k in own for own in self.resources_of] for k in range(self.resources)])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Codebook:
    """M codewords for each of J users on K resources.

    `from_array` validates and keeps float64 values in NumPy. The plain constructor checks nothing, so it
    serves under `jit`, `vmap` and `grad`; entries off the graph must be zero. In a notebook a codebook shows
    its factor graph and its codewords.

    Attributes:
        codewords: complex, (J, K, M). `codewords[j, :, m]` is what user j sends for the bits of m.
        graph: where the codewords are not zero.

    Example:
        >>> Codebook.from_array([[[1, -1]], [[1j, -1j]]])
        Codebook(J=2, K=1, M=2)
    """

    codewords: Complex[Array | np.ndarray, "J K M"]
    graph: FactorGraph = field(metadata={"static": True})

    def __repr__(self) -> str:
        # As a pytree, it may hold a batch or any other leaf.
        shape = getattr(self.codewords, "shape", ())
        if shape[:-1] == (self.users, self.resources):
            return f"Codebook(J={self.users}, K={self.resources}, M={self.size})"
        leaf = f"of shape {shape}" if shape else repr(self.codewords)
        return f"Codebook(J={self.users}, K={self.resources}, codewords {leaf})"

    @classmethod
    def from_array(cls, codewords: ArrayLike) -> Codebook:
        """Validate a (J, K, M) array and read the factor graph from its zeros. The scale is kept."""
        try:
            values = np.array(codewords, dtype=np.complex128)
        except jax.errors.TracerArrayConversionError as error:
            raise ScmaError(
                "Codebook.from_array reads the graph from the values, which jit, vmap and grad hide: "
                "there, use Codebook(codewords, graph) with the graph of a codebook made outside"
            ) from error
        except (TypeError, ValueError) as error:
            raise ScmaError("a codebook is a (J, K, M) array of numbers with rows of equal length") from error
        if values.ndim != 3:
            raise ScmaError(f"a codebook has shape (J, K, M), but this one has shape {values.shape}")
        check_dimensions(*values.shape)
        if not np.isfinite(values).all():
            j, k, m = np.argwhere(~np.isfinite(values))[0] + 1
            raise ScmaError(
                f"user {j}, resource {k}, codeword {m} is NaN or infinite: replace it with a finite number"
            )
        peak = np.abs(values).max(axis=2)
        if peak.max() and not 1e-100 < peak.max() < 1e100:
            raise ScmaError(f"the largest entry is {peak.max():.3g}: rescale it to between 1e-100 and 1e100")
        occupied = peak > ZERO_TOLERANCE * peak.max()
        return cls(np.where(occupied[:, :, None], values, 0), FactorGraph.from_indicator(occupied.T))

    @property
    def users(self) -> int:
        """J."""
        return self.graph.users

    @property
    def resources(self) -> int:
        """K."""
        return self.graph.resources

    @property
    def size(self) -> int:
        """M."""
        return self.codewords.shape[-1]

    @property
    def bits_per_symbol(self) -> int:
        """log2 M."""
        return self.size.bit_length() - 1

    @property
    def bits_per_frame(self) -> int:
        """J·log2 M: a frame is one codeword from each user."""
        return self.users * self.bits_per_symbol

    @property
    def mean_energy(self) -> Float[Array | np.ndarray, ""]:
        """Codeword energy averaged over all users and codewords."""
        return (self.codewords.real**2 + self.codewords.imag**2).sum() / (self.users * self.size)

    def normalized(self) -> Codebook:
        """The codebook at mean codeword energy 1. All users share one factor, so imbalance stays."""
        return Codebook(self.codewords / self.mean_energy**0.5, self.graph)


def as_codebook(source: Any) -> Codebook:
    """A codebook as it is, the one in a `CodebookRecord`, or one made from a (J, K, M) array."""
    source = getattr(source, "codebook", source)
    if isinstance(source, str | os.PathLike):
        raise ScmaError(f"this needs a codebook and not its name: give resolve({os.fspath(source)!r})")
    return source if isinstance(source, Codebook) else Codebook.from_array(source)


def repeated_codewords_warning(codebook: Codebook, user: int | None = None) -> str | None:
    """Names the first user, or the given one, who has two equal codewords, as in padding for a smaller M."""
    codewords = np.asarray(codebook.codewords)
    tolerance = ZERO_TOLERANCE * np.abs(codewords).max()
    for j in range(codebook.users) if user is None else [user]:
        same = np.tri(codebook.size, k=-1, dtype=bool).T
        for k in codebook.graph.resources_of[j]:
            same = same & (np.abs(codewords[j, k, :, None] - codewords[j, k]) <= tolerance)
        if same.any():
            first, second = np.argwhere(same)[0] + 1
            return (
                f"user {j + 1}'s codewords repeat ({first} and {second} are equal), so no receiver can tell "
                "them apart and the error rate has a floor; every user needs M distinct codewords"
            )
    return None


def check_dimensions(users: int, resources: int, size: int) -> None:
    """Refuse a (J, K, M) that no codebook may have, before anything of that shape is allocated."""
    if size < 2 or size & (size - 1):
        raise ScmaError(f"M must be a power of two (2, 4, 8, …), but each user has {size} codewords")
    for symbol, value, limit in (
        ("J", users, MAX_USERS),
        ("K", resources, MAX_RESOURCES),
        ("M", size, MAX_SIZE),
    ):
        if not 1 <= value <= limit:
            raise ScmaError(f"{symbol} must be between 1 and {limit}, but it is {value}")
