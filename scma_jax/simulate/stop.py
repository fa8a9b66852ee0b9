"""When a point, and a curve, has been simulated enough."""

from __future__ import annotations

from dataclasses import dataclass

from scma_jax.errors import ScmaError, check_range
from scma_jax.simulate.results import Point

MAX_FRAMES = 10**14
_FIRST_CHECKPOINT_CHUNKS = 32
_CHECKPOINTS_PER_DOUBLING = 8
_MOST_GROWTH_PER_CALL = 4


@dataclass(frozen=True, kw_only=True)
class StopRule:
    """A point stops at the first limit that it meets; None switches a limit off."""

    errors: int | None = 1000
    """Bit errors. In importance sampling, where errors are cheap and unequal, the effective sample size."""
    frames: int | None = 20_000_000
    precision: float | None = None
    """The half-width of the BER's 95% interval, relative to the BER."""
    seconds: float | None = None
    ber: float | None = None
    """The curve ends with the first point whose BER is below this."""

    def __post_init__(self) -> None:
        for name, lowest, highest in (
            ("errors", 1, MAX_FRAMES),
            ("frames", 1, MAX_FRAMES),
            ("precision", 1e-6, 1),
            ("seconds", 1e-3, 1e9),
            ("ber", 1e-30, 1),
        ):
            value = getattr(self, name)
            if value is None:
                continue
            is_count = name in ("errors", "frames")
            if is_count and isinstance(value, float) and value.is_integer():
                value = int(value)
                object.__setattr__(self, name, value)
            check_range(f"stop.{name}", value, lowest, highest, whole=is_count)
        if (self.errors, self.frames, self.precision, self.seconds) == (None,) * 4:
            raise ScmaError(
                "a point would never stop: set stop.errors, stop.frames, stop.precision or stop.seconds"
            )

    def limit_met(self, point: Point, chunk_frames: int) -> str | None:
        """The name of the limit that the point has met, if any.

        Errors and precision are looked at only on fixed frame counts, so that where a point stops depends
        neither on the devices nor on timing nor on interruptions.
        """
        if point.frames and next_checkpoint(point.frames - 1, chunk_frames) == point.frames:
            if self.errors is not None and _errors(point) >= self.errors:
                return "errors"
            if self.precision is not None and point.ber().precision <= self.precision:
                return "precision"
        if point.frames >= (self.frames or MAX_FRAMES):
            return "frames"
        if self.seconds is not None and point.frames and point.seconds >= self.seconds:
            return "seconds"
        return None

    def next_look(self, frames: int, chunk_frames: int) -> int:
        """The frame count up to which a point may run before it is looked at again."""
        return min(next_checkpoint(frames, chunk_frames), self.frames or MAX_FRAMES)

    def horizon(self, point: Point, chunk_frames: int) -> int:
        """A look that the point will probably need. One call can run that far and waste little."""
        expected = point.frames / max(self.progress(point), 1 / _MOST_GROWTH_PER_CALL) if point.frames else 0
        return self.next_look(max(point.frames, int(0.9 * expected)), chunk_frames)

    def ends_curve(self, point: Point) -> bool:
        return self.ber is not None and point.ber().value < self.ber

    def progress(self, point: Point) -> float:
        """Roughly how far the point is towards its nearest limit, from 0 to 1."""
        counted = ((_errors(point), self.errors), (point.frames, self.frames), (point.seconds, self.seconds))
        shares = [done / limit for done, limit in counted if limit is not None]
        if self.precision is not None:
            shares.append((self.precision / point.ber().precision) ** 2)
        return min(1.0, max(shares))


def _errors(point: Point) -> float:
    return point.bit_errors if point.bias is None else point.effective_samples()


def next_checkpoint(frames: int, chunk_frames: int) -> int:
    """Checkpoints lie 32 chunks apart at first, and then at most an eighth of the frames so far."""
    chunks = frames // chunk_frames
    spacing = max(_FIRST_CHECKPOINT_CHUNKS, 2 ** chunks.bit_length() // (2 * _CHECKPOINTS_PER_DOUBLING))
    return (chunks // spacing + 1) * spacing * chunk_frames
