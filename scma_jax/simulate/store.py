"""run.json: everything that a run was asked to do and has counted, so that it can be read or continued."""

from __future__ import annotations

import json
import platform
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from scma_jax.detect import Detector, MaximumLikelihood, MaxLogMpa, Mpa
from scma_jax.errors import ScmaError
from scma_jax.formats import CodebookRecord, record_from_json, record_to_json
from scma_jax.formats.files import write_atomically
from scma_jax.link import Awgn, Channel, Rayleigh, Rician
from scma_jax.simulate.importance import Bias
from scma_jax.simulate.results import Curve, Point
from scma_jax.version import __version__

FORMAT = "scma_jax run"
FORMAT_VERSION = 1
RUN_FILE = "run.json"
_SUMS = ("errors", "weighted_errors", "weighted_squares")
_NAMES: dict[type, str] = {
    Awgn: "awgn",
    Rayleigh: "rayleigh",
    Rician: "rician",
    Mpa: "mpa",
    MaxLogMpa: "maxlog",
    MaximumLikelihood: "ml",
}


@dataclass
class Run:
    """Curves of several codebooks, by name, under one experiment."""

    experiment: dict[str, Any]
    """`channel`, `detector`, `sampling` and `seed`: what must not change while a run goes on."""
    records: dict[str, CodebookRecord]
    curves: dict[str, Curve] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)
    device: dict[str, Any] = field(default_factory=dict)

    def continue_from(self, earlier: Run, folder: Path) -> None:
        """Take over an earlier run's curves, or name the difference that makes it another experiment."""
        if difference := next(_differences(earlier, self), None):
            raise ScmaError(f"{folder} holds a different experiment: {difference}; choose another out=")
        self.curves = dict(earlier.curves)


def describe_experiment(channel: Channel, detector: Detector, sampling: str, seed: int) -> dict[str, Any]:
    """The settings under their command-line names, leaving out those that the detector does not have."""
    channel_name = _NAMES.get(type(channel), repr(channel)) + "_uplink" * channel.uplink
    k_factor = {"k_factor": channel.k_factor} if type(channel) is Rician else {}
    return {
        "channel": {"name": channel_name, **k_factor},
        "detector": {"name": _NAMES.get(type(detector), type(detector).__name__), **asdict(detector)},
        "sampling": sampling,
        "seed": seed,
    }


def flattened(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys, as on the command line: `channel`, `channel.k_factor`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= (
            flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else {(prefix + key).removesuffix(".name"): value}
        )
    return flat


def _differences(earlier: Run, later: Run) -> Iterator[str]:
    before, now = flattened(earlier.experiment), flattened(later.experiment)
    for key in before | now:
        if before.get(key) != now.get(key):
            yield f"{key} was {before.get(key)} and is now {now.get(key)}"
    for name, curve in earlier.curves.items():
        if name not in later.records:
            yield f"codebook was {', '.join(earlier.curves)} and is now {', '.join(later.records)}"
            continue
        old, new = curve.codebook.codewords, later.records[name].codebook.codewords
        if old.shape != new.shape or np.abs(old - new).max() > 1e-12 * np.abs(old).max():
            yield f"codebook {name} had other codewords"
        if later.config.get("chunk_frames") not in (None, curve.chunk_frames):
            yield f"chunk_frames was {curve.chunk_frames} and is now {later.config['chunk_frames']}"


def save_run(run: Run, folder: Path) -> None:
    write_atomically(folder / RUN_FILE, json.dumps(run_to_json(run), separators=(",", ":")).encode() + b"\n")


def load_run(folder: Path) -> Run:
    """Read a folder's run.json."""
    path = folder / RUN_FILE
    try:
        return run_from_json(json.loads(path.read_bytes()))
    except OSError as error:
        raise ScmaError(f"cannot read {path}: {error.strerror}") from error
    except ScmaError as error:
        raise ScmaError(f"{path}: {error}") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ScmaError(f"{path} is damaged ({error!r}): restore it, or use another folder") from error


def run_to_json(run: Run) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **run.experiment,
        "config": run.config,
        "versions": _versions(),
        "device": run.device,
        "curves": [
            {
                "name": name,
                "codebook": record_to_json(run.records[name]),
                "chunk_frames": curve.chunk_frames,
                "points": [_point_to_json(point) for point in curve.points],
            }
            for name, curve in run.curves.items()
        ],
    }


def run_from_json(stored: dict[str, Any]) -> Run:
    if stored.get("format") != FORMAT:
        raise ScmaError("this is not a run of scma ber: use another folder")
    if stored["format_version"] != FORMAT_VERSION:
        raise ScmaError(
            f"the format version is {stored['format_version']}, and this release reads {FORMAT_VERSION}: "
            "upgrade scma_jax"
        )
    experiment = {key: stored[key] for key in ("channel", "detector", "sampling", "seed")}
    run = Run(experiment, {}, {}, stored["config"], stored["device"])
    for curve in stored["curves"]:
        record = run.records[curve["name"]] = record_from_json(curve["codebook"])
        points = tuple(_point_from_json(point, record) for point in curve["points"])
        run.curves[curve["name"]] = Curve(record.codebook, points, int(curve["chunk_frames"]))
    return run


def _point_to_json(point: Point) -> dict[str, Any]:
    return {
        "ebn0_db": point.ebn0_db,
        "frames": point.frames,
        "seconds": point.seconds,
        "stopped_by": point.stopped_by,
        "bias": point.bias and point.bias._asdict(),
        "largest_weight": point.largest_weight,
        **dict(zip(_SUMS, point.sums.tolist(), strict=True)),
    }


def _point_from_json(stored: dict[str, Any], record: CodebookRecord) -> Point:
    return Point(
        float(stored["ebn0_db"]),
        record.codebook.bits_per_symbol,
        np.array([stored[name] for name in _SUMS], float).reshape(3, 3, record.codebook.users + 1),
        int(stored["frames"]),
        float(stored["seconds"]),
        stored["bias"] and Bias(**stored["bias"]),
        stored["largest_weight"],
        stored["stopped_by"],
    )


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {"scma_jax": __version__, "python": platform.python_version(), **libraries}
