"""Which of a script's variables is its codebook, and which are only its parts or its uses.

Three things tell: how one variable came from another, what each looks like, and whether the author named it
as a codebook.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from scma_jax.formats import groups
from scma_jax.formats.layouts import Stored
from scma_jax.formats.scripts.values import Mark, Value
from scma_jax.formats.workspace import Unreadable, likeness, readings


class Variable:
    """A variable, or a group such as `C1..C6`."""

    def __init__(self, name: str, parts: Sequence[Value], entry: Stored | Unreadable) -> None:
        self.name, self.parts, self.rank = name, parts, likeness(name)
        self.is_readable, self.is_real = isinstance(entry, Stored), groups.is_real(entry)
        self.own_names = {part.name for part in parts}
        self.sources = {source for part in parts for source in part.sources}
        self.entries, self.tick = sum(part.entries for part in parts), max(part.tick for part in parts)
        self.is_dense = self.is_unfinished = False
        if isinstance(entry, Stored) and (found := readings(entry)):
            reading = max(found, key=lambda one: one.is_textbook)
            self.is_dense = not reading.explained_zeros
            # Like half of each user's codewords, or like a mother constellation.
            is_half = reading.lengths["M"] == 2 and not reading.is_centred
            self.is_unfinished = is_half or (self.is_dense and (entry.stacked or entry.array.ndim == 2))

    def has(self, marks: Mark) -> bool:
        return any(part.marks & marks for part in self.parts)


@dataclass
class Verdict:
    passed_over: set[str] = field(default_factory=set)
    """Candidates that are neither read unasked nor offered."""
    successors: dict[str, Variable] = field(default_factory=dict)
    """Unknown values that the script builds from a candidate, and that are its real codebook."""
    variants: dict[str, list[Variable]] = field(default_factory=lambda: defaultdict(list))
    """For a candidate, what we take for its uses but might be meant as other codebooks."""


def judge(candidates: list[Variable], unknowns: list[Variable], computes_codebook: bool) -> Verdict:
    verdict = Verdict()
    readable = [one for one in candidates if one.is_readable]
    pairs = list(_derivations(readable, [*candidates, *unknowns]))
    parts = {
        source for source, product in pairs if product.is_readable and _lesser(source, product) is source
    }
    for source, product in pairs:
        if product.is_readable:
            lesser = _lesser(source, product)
        elif source in parts:  # What is built from a mere part of the codebook says nothing about it.
            continue
        elif any(part.fault for part in product.parts) and _succeeds(product, source):
            lesser, verdict.successors[product.name] = source, product
        else:
            lesser = product
        verdict.passed_over |= {lesser.name} if lesser else set()
        if lesser is product and _may_be_variant(product, source):
            verdict.variants[source.name].append(product)

    has_named = any(one.rank for one in readable if one.name not in verdict.passed_over)
    has_sparse = not all(one.is_dense for one in readable)
    built_from = {name for one in verdict.successors.values() for name in one.sources}
    for one in candidates:
        is_outranked = not one.rank and (has_sparse and one.is_dense if one.is_readable else has_named)
        is_material = computes_codebook and one.is_unfinished and one.rank < 2
        if is_outranked or is_material or one.own_names & built_from:
            verdict.passed_over.add(one.name)
    verdict.passed_over -= verdict.successors.keys()

    # A copy from before a change that we could not follow is not the script's codebook.
    lost = [one for one in candidates if not one.is_readable and one.name not in verdict.passed_over]
    lost_names = {name for one in lost for name in one.own_names}
    verdict.passed_over |= {one.name for one in readable if one.sources & lost_names}
    return verdict


def _derivations(sources: list[Variable], products: list[Variable]) -> Iterator[tuple[Variable, Variable]]:
    """Each source with each product that comes from it, or from a call of the function that holds it."""
    owners: dict[str, list[Variable]] = defaultdict(list)
    for source in sources:
        for name in source.own_names | {own[: own.find(":") + 1] for own in source.own_names}:
            owners[name].append(source)
    for product in products:
        found = (source for name in sorted(product.sources) for source in owners.get(name, ()))
        yield from ((one, product) for one in dict.fromkeys(found) if not one.own_names & product.own_names)


def _succeeds(product: Variable, source: Variable) -> bool:
    """Whether an unknown value that comes from a candidate is the script's real codebook."""
    if not product.sources & source.own_names:  # It comes from a call of the candidate's function.
        return product.rank > 0 and not product.has(Mark.PIECE)
    if product.rank == 2 > source.rank or (product.entries >= source.entries and product.rank >= source.rank):
        return True
    if product.has(Mark.PIECE) or product.entries:
        return False
    if source.is_unfinished or (source.is_real and not product.has(Mark.INDIRECT)):
        is_fixed = source.is_unfinished and not product.has(Mark.EXTERNAL)
        return is_fixed or source.rank < 2 - product.has(Mark.INDIRECT)
    is_rebuilt = product.has(Mark.PAGED) and not product.has(Mark.EXTERNAL)
    return is_rebuilt and (product.rank > source.rank or not source.rank)


def _lesser(source: Variable, product: Variable) -> Variable | None:
    """Of two readable candidates, the one that is only a part or a use of the other, if that is clear."""
    growth = product.entries - source.entries
    if product.tick < source.tick:
        return product if product.rank <= source.rank else None  # The source has moved on since.
    if growth > 0 and (product.rank or source.rank < 2 or source.is_unfinished):
        return source
    if not growth and source.is_real != product.is_real:
        return source if source.is_real else product
    if product.rank > source.rank:
        return None if growth else source
    return product if growth < 0 or product.rank == 0 < source.rank else None


def _may_be_variant(product: Variable, source: Variable) -> bool:
    """Whether a value that we take for a use of the codebook might be meant as another codebook."""
    is_whole = len(product.parts) == 1 and not product.has(Mark.PIECE)
    return is_whole and (product.rank > 0 or not (source.rank or product.has(Mark.INDIRECT)))
