"""Lets the device choose between kernel variants: the fastest of those that compile and count alike."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from scma_jax.errors import ScmaError, warn_caller
from scma_jax.simulate.devices import as_on_first_host
from scma_jax.simulate.point import Unit
from scma_jax.simulate.step.chunks import Request
from scma_jax.simulate.step.counts import ChunkSums

Run = Callable[[Request], ChunkSums]
Counts = Float[np.ndarray, "units users_and_all"]

_TIMED_RUNS = 2
_TOLERANCE = 0.005
_TIPPED_UNITS = 2
"""Rounding may tip this many frames, or transmissions, however few are wrong."""


class _Trial(NamedTuple):
    run: Run
    counts: Counts
    seconds: float


def fastest_variant(
    compilers: Mapping[str, Callable[[], Run]], request: Request, timed: Request | None = None
) -> tuple[str, Run]:
    """Tries each variant on the request's frames. The first that works is the one that the others must match.

    They are timed on `timed`, since frames that make many errors never converge early.
    """
    trials: dict[str, _Trial] = {}
    failures: dict[str, Exception] = {}
    for name, compile_variant in compilers.items():
        try:
            trials[name] = _try(compile_variant(), request, timed or request)
        except (jax.errors.JaxRuntimeError, NotImplementedError) as error:
            failures[name] = error
    if not trials:
        raise next(iter(failures.values()))
    for name, failure in failures.items():
        _warn(name, "fails on this device", str(failure).partition("\n")[0][:200])

    reference = next(iter(trials.values())).counts
    agreeing = [name for name, trial in trials.items() if _agree(trial.counts, reference)]
    for name in trials.keys() - agreeing:
        found, expected = trials[name].counts[Unit.BIT, -1], reference[Unit.BIT, -1]
        _warn(name, "counts differently on this device", f"{found:,.0f} bit errors for {expected:,.0f}")

    chosen = as_on_first_host(min(agreeing, key=lambda name: trials[name].seconds))
    if chosen not in agreeing:
        raise ScmaError(
            f"the first host chose the {chosen} form, which fails here: set SCMA_FORM={agreeing[0]} "
            "on every host"
        )
    return chosen, trials[chosen].run


def _try(run: Run, request: Request, timed: Request) -> _Trial:
    # Only this host's devices are read, so that a variant that fails on another host blocks nobody.
    shards = run(request).moments.addressable_shards
    counts = sum(np.asarray(shard.data, np.float64)[:, 0].sum(axis=0) for shard in shards)
    seconds = []
    for _ in range(_TIMED_RUNS):
        started = time.perf_counter()
        jax.block_until_ready(run(timed))
        seconds.append(time.perf_counter() - started)
    return _Trial(run, np.asarray(counts), min(seconds))


def _agree(counts: Counts, reference: Counts) -> bool:
    per_wrong_unit = np.maximum(reference[:, -1:] / np.maximum(reference[Unit.FRAME, -1], 1), 1)
    slack = _TIPPED_UNITS * per_wrong_unit
    return bool(np.isclose(counts, reference, _TOLERANCE, np.nan_to_num(slack), equal_nan=True).all())


def _warn(variant: str, fault: str, detail: str) -> None:
    message = f"the {variant} form {fault} ({detail}) and is not used: please report this"
    warn_caller(message)
