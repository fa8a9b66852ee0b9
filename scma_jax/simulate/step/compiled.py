"""Compiles the step, once for each program, in the kernel variant that suits the device."""

from __future__ import annotations

import hashlib
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from scma_jax.codebook import Codebook, FactorGraph
from scma_jax.detect.recomputed import FORMS, STORED
from scma_jax.errors import ScmaError
from scma_jax.simulate.importance import Bias
from scma_jax.simulate.step.chain import Chain
from scma_jax.simulate.step.chunks import Program, Request, build_step
from scma_jax.simulate.step.variant_choice import Run, fastest_variant
from scma_jax.xla.compiler import compile_for_speed

_KEPT_STEPS = 32
_TRIAL_CHUNKS = 4
_steps: OrderedDict[Hashable, Step] = OrderedDict()


class Step(NamedTuple):
    run: Run
    digest: str | None = None
    """Of the program, if a user's own code is part of it and JAX can see all of that."""
    variant: str = STORED


def example_request(graph: FactorGraph, size: int, weighted: bool) -> Request:
    """A request with the shapes and types that the step is compiled for."""
    codebook = Codebook(np.zeros((graph.users, graph.resources, size), np.complex64), graph)
    real, whole = np.float32(0), np.int32(0)
    bias = Bias(real, real, real) if weighted else None
    return Request(codebook, real, bias, np.zeros(2, np.uint32), whole, whole, whole)


def compiled_step(
    chain: Chain, mesh: Mesh, codebook: Codebook, n0: np.float32, allowed: tuple[str, ...]
) -> Step:
    """Where there are kernel variants to choose from, they are timed on this codebook at this N0."""
    graph, size = codebook.graph, codebook.size
    example = example_request(graph, size, chain.experiment.sampling == "importance")
    if chain.experiment.own_parts:
        return traced_anew(chain, mesh, example)
    pinned = os.environ.get("SCMA_FORM")
    if pinned and pinned not in FORMS:
        raise ScmaError(f"SCMA_FORM must be {' or '.join(FORMS)}, but it is {pinned!r}")
    # A CPU's tables stay in its cache, where reading them costs far less than computing them.
    chosen = pinned or (STORED if jax.default_backend() == "cpu" else None)
    allowed = (chosen,) if chosen else allowed

    @cache
    def compile_variant(variant: Chain) -> Run:
        return compile_for_speed(build_step(variant, mesh).lower(example), mesh.size)

    def fastest(variants: dict[str, Chain]) -> str:
        if len(variants) == 1:
            return next(iter(variants))
        frames = _TRIAL_CHUNKS * mesh.size * chain.chunk_frames
        noisy = _noisy_request(graph, size, example.bias is not None, frames)
        compilers = {name: partial(compile_variant, variant) for name, variant in variants.items()}
        return fastest_variant(compilers, noisy, noisy._replace(codebook=codebook, n0=n0))[0]

    def choose() -> Step:
        detectors = chain.variants("detector")
        name = fastest({one: detectors[one] for one in allowed if one in detectors} or {STORED: chain})
        receivers = {} if chosen else detectors[name].variants("receiver")
        return Step(
            compile_variant(receivers[fastest(receivers)] if receivers else detectors[name]), None, name
        )

    return _kept((chain, mesh, graph, size, allowed), choose)


def _kept(key: Hashable, make: Callable[[], Step]) -> Step:
    if key not in _steps:
        _steps[key] = make()
        if len(_steps) > _KEPT_STEPS:
            _steps.popitem(last=False)
    _steps.move_to_end(key)
    return _steps[key]


def _noisy_request(graph: FactorGraph, size: int, weighted: bool, frames: int) -> Request:
    """Random codewords, in noise that makes many errors: variants that count none would agree on nothing."""
    codewords = np.zeros((graph.users, graph.resources, size), np.complex64)
    phases = np.random.default_rng(0).random((len(graph.edges), size))
    codewords[tuple(np.transpose(graph.edges))] = np.exp(2j * np.pi * phases)
    return example_request(graph, size, weighted)._replace(
        codebook=Codebook(codewords, graph),
        n0=np.float32(0.5),
        bias=Bias(*np.array([1.5, 0.1, 0.1], np.float32)) if weighted else None,
        end=np.int32(frames),
    )


def traced_anew(program: Program, mesh: Mesh, example: Request) -> Step:
    """A user's function may read a global or a field that has changed, so it is traced every time."""
    traced = build_step(program, mesh).trace(example)
    lowered = traced.lower()
    text = lowered.as_text()
    if "callback" in text:  # the text does not say which Python function is called
        return Step(compile_for_speed(lowered, mesh.size))
    digest = hashlib.sha256(text.encode())
    for constant in traced.jaxpr.consts:
        is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    found = digest.hexdigest()
    return _kept((found, mesh), lambda: Step(compile_for_speed(lowered, mesh.size), found))
