"""Keeps a run's folder up to date while it is simulated."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jax

from scma_jax.errors import ScmaError
from scma_jax.simulate.devices import as_on_first_host, describe_devices
from scma_jax.simulate.results import Curve
from scma_jax.simulate.storage.lock import sole_writer
from scma_jax.simulate.storage.run import Run, load_run, run_from_json, run_to_json, save_run
from scma_jax.simulate.storage.run_file import RUN_FILE

_LEAST_SECONDS_BETWEEN_SAVES = 1.0
_WORK_PER_SAVING_TIME = 10


class _Saver:
    """Saves in a thread of its own, so that neither a long call nor a compilation holds a result back."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save, self._unsaved, self._ended = save, False, False
        self._changed = threading.Condition()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._thread.start()

    def note_change(self) -> None:
        if self._failure:
            raise self._failure
        with self._changed:
            self._unsaved = True
            self._changed.notify()

    def finish(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify()
        self._thread.join()
        if self._unsaved or self._failure:
            self._save()

    def _keep_saving(self) -> None:
        pause = 0.0
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._ended, pause)
                self._changed.wait_for(lambda: self._ended or self._unsaved)
                if self._ended:
                    return
                self._unsaved = False
            # The thread's own processor time, which a busy machine or a slow disk does not stretch.
            started = time.thread_time()
            try:
                self._save()
            except Exception as error:
                self._failure = error
                return
            pause = max(_LEAST_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVING_TIME * (time.thread_time() - started))


@contextmanager
def checkpointed(
    run: Run, folder: Path, on_save: Callable[[], None] = lambda: None, keep_others: bool = False
) -> Iterator[Callable[[str, Curve], None]]:
    """Lock the folder, let `run` continue what it holds, and yield `update(name, curve)`.

    Updates are saved about once a second, and on leaving for whatever reason. Only the first host writes.
    Without `keep_others`, a folder that holds a curve which `run` does not name is refused.
    """
    writes = jax.process_index() == 0
    savers: list[_Saver] = []

    def update(name: str, curve: Curve) -> None:
        run.curves = run.curves | {name: curve}  # a new dictionary, since a saver may be reading the old one
        for saver in savers:
            saver.note_change()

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
            run.continue_from(run_from_json(found["run"]), folder, keep_others)
        run.device = describe_devices()
        # The tables take longer than run.json, and must not slow its pace.
        for save in (on_save, lambda: save_run(run, folder)) if writes else ():
            savers.append(_Saver(save))
            stack.callback(savers[-1].finish)
        try:
            yield update
        except KeyboardInterrupt as interrupt:
            interrupt.args = (f"the same command continues the run in {folder}",)
            raise
