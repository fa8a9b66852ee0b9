"""Keeps a run's folder up to date while it is simulated."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jax

from scma_jax.errors import ScmaError
from scma_jax.simulate.devices import as_on_first_host, describe_devices
from scma_jax.simulate.results import Curve
from scma_jax.simulate.store import RUN_FILE, Run, load_run, run_from_json, run_to_json, save_run

_LEAST_SECONDS_BETWEEN_SAVES = 1.0
_WORK_PER_SAVING_TIME = 50


@contextmanager
def checkpointed(
    run: Run, folder: Path, on_save: Callable[[], None] = lambda: None
) -> Iterator[Callable[[str, Curve], None]]:
    """Lock the folder, let `run` continue what it holds, and yield `update(name, curve)`.

    Updates are saved about once a second, and on leaving for whatever reason. Only the first host writes.
    """
    writes, due, unsaved = jax.process_index() == 0, -math.inf, False

    def save() -> None:
        nonlocal due, unsaved
        started = time.monotonic()
        save_run(run, folder)
        on_save()
        now = time.monotonic()
        due, unsaved = now + max(_LEAST_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVING_TIME * (now - started)), False

    def update(name: str, curve: Curve) -> None:
        nonlocal unsaved
        run.curves[name], unsaved = curve, writes
        if writes and time.monotonic() >= due:
            save()

    with ExitStack() as stack:
        found: dict[str, Any] = {}
        if writes:
            try:
                stack.enter_context(sole_writer(folder))
                found = {"run": run_to_json(load_run(folder))} if (folder / RUN_FILE).exists() else {}
            except ScmaError as error:
                found = {"error": str(error)}
        found = as_on_first_host(found)
        if "error" in found:
            raise ScmaError(found["error"])
        if "run" in found:
            run.continue_from(run_from_json(found["run"]), folder)
        run.device = describe_devices()
        try:
            yield update
        except KeyboardInterrupt as interrupt:
            interrupt.args = (f"the same command continues the run in {folder}",)
            raise
        finally:
            if unsaved:
                save()


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The system frees it when the process ends, even by kill -9."""
    import filelock

    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise ScmaError(
            f"another process is writing to {folder}: wait for it, or choose another out="
        ) from None
    except OSError as error:
        raise ScmaError(
            f"cannot write to the folder {folder}: {error.strerror}; choose another out="
        ) from error
    try:
        # What a killed writer left half done.
        for leftover in folder.glob(".scma-*.tmp"):
            leftover.unlink()
        yield
    finally:
        lock.release()
