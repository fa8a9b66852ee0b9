"""Keeps the hosts of one job in step: they compare their jobs first, and a failure on one ends all.

Hosts talk through the key-value store of JAX's coordinator. A wait there can be given up, where a collective
operation would hang for a host that has failed. On a single host, nothing here does anything.
"""

from __future__ import annotations

import atexit
import hashlib
import json
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from typing import Any

import jax
import numpy as np
from jax._src.distributed import global_state  # the store has no public name

from scma_jax.errors import ScmaError
from scma_jax.version import __version__

_PULSE_SECONDS = 0.25
_SILENT_PULSES = 80
"""A host that misses so many is taken for dead. They are counted, since a suspended job's clock runs on."""
_STUCK_PULSES = 12
_LEAVING_SECONDS = 10
_VARIABLES = ("SCMA_FORM",)
_JAX_OPTIONS = ("jax_enable_x64", "jax_default_prng_impl", "jax_threefry_partitionable")


def agree(description: Mapping[str, Any]) -> None:
    """Refuse, on every host, a job that is not the same on all of them.

    The versions, `SCMA_FORM`, JAX's options for random numbers and the devices are compared as well.

    Args:
        description: whatever must be equal, by the name that a message should give it. Values are JSON
            values, arrays, or dictionaries of them.

    Raises:
        ScmaError: with the first difference.
    """
    if global_state.num_processes == 1:
        return
    # The software comes first, since JAX cannot list the devices of hosts that differ in it.
    _compare(_software())
    devices = jax.local_devices()
    _compare({"the platform": devices[0].platform, "the number of devices": len(devices), **description})


@contextmanager
def together(on_stuck: Callable[[str], None] | None = None) -> Iterator[None]:
    """Within the block, an exception on one host becomes a `ScmaError` on the others. Blocks may be nested.

    Args:
        on_stuck: called in another thread with the message, if this host is still busy 3 s after that.
    """
    if global_state.num_processes == 1 or _team().inside:
        yield
        return
    team = _team()
    team.begin_stage(inside=True, on_stuck=on_stuck)
    try:
        yield
        team.exchange(None)
    except BaseException as error:
        team.announce(error)
        raise
    finally:
        team.begin_stage(inside=False)


def from_all_hosts(value: Any) -> list[Any]:
    """Each host's JSON value, by rank, once all have got this far."""
    return [value] if global_state.num_processes == 1 else _team().exchange(value)


def sign_off() -> None:
    """Prepare to exit after a failure. The first host stays for the others, which JAX would abort."""
    _team().sign_off()


def _software() -> dict[str, Any]:
    versions = {"scma_jax": __version__} | {
        name: metadata.version(name) for name in ("jax", "jaxlib", "numpy")
    }
    return (
        {f"the version of {name}": version for name, version in versions.items()}
        | {name: os.environ.get(name) or None for name in _VARIABLES}
        | {name: jax.config.values[name] for name in _JAX_OPTIONS}
    )


def _compare(description: Mapping[str, Any]) -> None:
    (first_name, first), *others = from_all_hosts([_host_name(), dict(_texts(description))])
    for name, other in others:
        for key in first | other:
            if first.get(key) != other.get(key):
                raise ScmaError(
                    f"the hosts differ in {key}: {first.get(key, 'unset')} on {first_name}, but "
                    f"{other.get(key, 'unset')} on {name}; give them the same files, command and software"
                )


def _texts(description: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in description.items():
        if isinstance(value, Mapping):
            yield from _texts(value, f"{prefix}{key}.")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value, default=_as_json)
            yield f"{prefix}{key}".removesuffix(".name"), text.strip('"')


def _as_json(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype == object:
        return type(value).__name__
    if not np.iscomplexobj(array):
        return array.tolist()
    # As the devices get them: two processors may differ in a float64's last bit, and in the sign of a zero.
    rounded = array.astype(np.complex64) + np.complex64(0)
    return f"checksum {hashlib.sha256(repr(array.shape).encode() + rounded.tobytes()).hexdigest()[:12]}"


def _host_name() -> str:
    return f"host {global_state.process_id} ({socket.gethostname()})"


@cache
def _team() -> _Team:
    return _Team(global_state.client, global_state.process_id, global_state.num_processes)


class _Team:
    """This host's view of the others. Keys are numbered by stage, so that a job can follow a failed one."""

    def __init__(self, store: Any, rank: int, size: int) -> None:
        self.store, self.rank, self.size = store, rank, size
        self.stage = self.meeting = 0
        self.inside = False
        self.on_stuck: Callable[[str], None] | None = None
        self.failures: dict[str, str] = {}
        self.lost: dict[int, str] = {}
        self._ended = threading.Event()
        self._pulse = threading.Thread(target=self._keep_watch, daemon=True)
        self._pulse.start()
        atexit.register(self._stop_watch)

    def begin_stage(self, inside: bool, on_stuck: Callable[[str], None] | None = None) -> None:
        self.stage, self.meeting, self.inside, self.on_stuck = self.stage + 1, 0, inside, on_stuck

    def fault(self) -> str | None:
        return self.failures.get(f"scma/failed/{self.stage}") or next(iter(self.lost.values()), None)

    def exchange(self, value: Any) -> list[Any]:
        self.meeting += 1
        self.store.key_value_set(self._key(self.meeting, self.rank), json.dumps(value))
        values = [json.loads(self._wait_for(self._key(self.meeting, rank))) for rank in range(self.size)]
        # Whoever has come to this meeting has read the last.
        self.store.key_value_delete(self._key(self.meeting - 1, self.rank))
        return values

    def announce(self, error: BaseException) -> None:
        cause = str(error).partition("\n")[0]
        if isinstance(error, KeyboardInterrupt):
            line = f"{_host_name()} was interrupted"
        else:
            line = f"{_host_name()} failed: {cause if isinstance(error, ScmaError) else repr(error)[:300]}"
        with suppress(jax.errors.JaxRuntimeError):  # the first failure stands
            self.store.key_value_set(f"scma/failed/{self.stage}", line.encode(errors="replace").decode())

    def sign_off(self) -> None:
        deadline = time.monotonic() + _LEAVING_SECONDS
        with suppress(jax.errors.JaxRuntimeError):
            self.store.key_value_set(f"scma/gone/{self.rank}", "gone")
            while self.rank == 0 and time.monotonic() < deadline:
                everyone = len(self.store.key_value_dir_get("scma/gone")) + len(self.lost) >= self.size
                time.sleep(_PULSE_SECONDS)
                if everyone:
                    break

    def _key(self, meeting: int, rank: int) -> str:
        return f"scma/meeting/{self.stage}/{meeting}/{rank}"

    def _wait_for(self, key: str) -> str:
        while True:
            try:
                return self.store.blocking_key_value_get(key, int(1000 * _PULSE_SECONDS))
            except jax.errors.JaxRuntimeError as error:
                if fault := self.fault():
                    raise ScmaError(fault) from None
                if "DEADLINE_EXCEEDED" not in str(error):
                    raise ScmaError(_lost(0)) from error

    def _keep_watch(self) -> None:
        readings: Counter[tuple[str, str]] = Counter()
        pulse = stuck = 0
        while not self._ended.wait(_PULSE_SECONDS if pulse else 0):
            pulse += 1
            try:
                self.store.key_value_set(f"scma/pulse/{self.rank}", str(pulse), allow_overwrite=True)
                self.failures = dict(self.store.key_value_dir_get("scma/failed"))
                readings = Counter(
                    {now: readings[now] + 1 for now in self.store.key_value_dir_get("scma/pulse")}
                )
                silent = [
                    int(key.rpartition("/")[2]) for (key, _), n in readings.items() if n > _SILENT_PULSES
                ]
            except jax.errors.JaxRuntimeError:
                silent = [0]
            self.lost = {rank: _lost(rank) for rank in silent}
            fault, on_stuck = self.fault(), self.on_stuck
            stuck = stuck + 1 if fault else 0
            if fault and on_stuck and stuck > _STUCK_PULSES:
                on_stuck(fault)

    def _stop_watch(self) -> None:
        self._ended.set()
        self._pulse.join(_LEAVING_SECONDS)


def _lost(rank: int) -> str:
    return (
        f"host {rank} no longer answers: it was killed, perhaps for lack of memory, or has lost the network"
    )
