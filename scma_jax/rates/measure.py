"""Monte Carlo estimates of the achievable rates."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scma_jax import catalog, own
from scma_jax.codebook import Codebook, as_codebook
from scma_jax.detect import Detector
from scma_jax.detect.batches import extrinsic_llrs
from scma_jax.errors import ScmaError, check_range
from scma_jax.formats import CodebookRecord
from scma_jax.link import Channel, ChannelModel, Link, Rayleigh, Rician, as_channel
from scma_jax.progress import Show, progress_bar
from scma_jax.rates.densities import bit_losses, bit_signs, gaussian_information, joint_losses
from scma_jax.rates.frames import RATES_MODEL, check_modelled, observe
from scma_jax.rates.results import RateCurve, RatePoint
from scma_jax.simulate import Estimate
from scma_jax.simulate.devices import DEVICE_AXIS, device_mesh, to_host
from scma_jax.simulate.experiment import Experiment
from scma_jax.simulate.grid import ebn0_grid
from scma_jax.simulate.intervals import rate_estimate
from scma_jax.xla.chunks import map_tiles
from scma_jax.xla.compiler import compile_for_speed

MAX_JOINT_HYPOTHESES = 2**20
FRAMES_RANGE = (100, 10**10)
_FEWEST_DRAWS = 100
_CHUNKS_PER_CALL = 8
_JOINT_ENTRIES = 2**24


@dataclass(frozen=True)
class _Plan:
    """What is compiled. A chunk is `draws` independent draws of the channel, each of `draw_frames` frames."""

    link: Link
    detector: Detector
    joint: bool
    draws: int
    draw_frames: int


def achievable_rates(
    codebook: Codebook | CodebookRecord | str,
    ebn0_db: ArrayLike | list[float],
    *,
    code_rate: float = 0.5,
    channel: Channel | str = "awgn",
    detector: Detector | str = "mpa",
    joint: bool | None = None,
    frames: int = 100_000,
    seed: int = 0,
    on_point: Callable[[RatePoint], None] | None = None,
    progress: bool | Show | None = None,
) -> RateCurve:
    """The mutual information I(x_1, …, x_J; y | ĥ), and each user's BICM rate through the detector.

    The BICM rate is 1 − E log2(1 + e^(−LLR)), with the LLR signed by the sent bit. All rates are in bits
    for each coded bit, and are means over the fading. All points meet the same frames.

    Args:
        codebook: a codebook, a catalogue name or a file.
        ebn0_db: one Eb/N0 or several.
        code_rate: R in Eb = mean codeword energy / (R·log2 M), and the rate that `needed_ebn0` looks for.
        channel: an object or a name. One that the rates do not hold for is refused with the reason.
        detector: an object or a name.
        joint: whether to measure the joint rate; by default, wherever it is exact and M^J is at most 2^20.
        frames: for each point, rounded up to whole chunks.
        seed: fixes the frames.
        on_point: called with each point as it is finished.
        progress: None shows a bar with the time left in a terminal or a notebook, True also prints lines
            where the output is piped, and False shows nothing. A function gets the text, the share that is
            done and the seconds left.

    Returns:
        The rates at each Eb/N0, with 95% confidence intervals.

    Example:
        >>> curve = achievable_rates("huawei", 3, frames=1000, joint=False)
        >>> round(curve.points[0].mean.value, 1)
        0.5
    """
    codebook = as_codebook(catalog.resolve(codebook) if isinstance(codebook, str) else codebook)
    model = as_channel(channel)
    check_modelled(Link(model), RATES_MODEL)
    model = model if model.coherence == 1 else replace(model, coherence=1)
    link = Link.of(model)
    experiment = Experiment.of(model, detector, seed=seed)
    check_range("the code rate", code_rate, 0.01, 0.99)
    check_range("frames", frames, *FRAMES_RANGE, whole=True)
    grid = ebn0_grid(experiment, codebook, ebn0=ebn0_db)
    plan = _planned(link, experiment.for_codebook(codebook).detector, codebook, joint, frames)
    chunks = -(-max(-(-frames // plan.draw_frames), _FEWEST_DRAWS) // plan.draws)

    unit = codebook.normalized()
    received = Codebook(np.asarray(link.as_received(unit).codewords, np.complex64), unit.graph)
    key, numbers = jax.random.key(seed), np.arange(_CHUNKS_PER_CALL * jax.device_count(), dtype=np.int32)
    points: list[RatePoint] = []
    with nullcontext(progress) if callable(progress) else progress_bar(progress) as show:
        # A new function for each call, since a user's own channel or detector may have changed meanwhile.
        lowered = jax.jit(partial(_chunk_sums, plan)).lower(received, np.float32(1), key, numbers)
        sums_of, began = compile_for_speed(lowered, jax.device_count()), time.monotonic()
        for db in grid:
            # The link has no code, so its Eb is that of a coded bit.
            n0, sums = np.float32(link.n0(unit, db) / code_rate), np.zeros(())
            for first in range(0, chunks, len(numbers)):
                rows = to_host(sums_of(received, n0, key, first + numbers))
                own.raise_numpy_failure()
                sums = sums + rows[: chunks - first].sum(axis=0, dtype=float)
                done = (len(points) + min(1, (first + len(numbers)) / chunks)) / len(grid)
                show(f"rates at {db:g} dB", done, (time.monotonic() - began) * (1 - done) / done)
            if not np.isfinite(sums).all():
                raise ScmaError(f"the channel or the detector gave NaN at {db:g} dB, so there is no rate")
            points.append(_point(plan, codebook, db, sums, chunks * plan.draws))
            if on_point:
                on_point(points[-1])
    return RateCurve(codebook, model, code_rate, tuple(points))


def _planned(link: Link, detector: Detector, codebook: Codebook, joint: bool | None, frames: int) -> _Plan:
    channel = link.channel
    obstacle = _joint_obstacle(channel, codebook)
    if joint and obstacle:
        raise ScmaError(f"the joint rate {obstacle}: set joint=false")
    width = min(detector.chunk_frames(codebook, jax.default_backend(), channel.antennas), frames)
    draw_frames = channel.frames_per_draw(codebook.graph)
    return _Plan(
        link, detector, not obstacle if joint is None else joint, -(-width // draw_frames), draw_frames
    )


def _joint_obstacle(channel: ChannelModel, codebook: Codebook) -> str | None:
    if codebook.size**codebook.users > MAX_JOINT_HYPOTHESES:
        return (
            f"sums over M^J = {codebook.size}^{codebook.users} symbol vectors, "
            f"past the limit of {MAX_JOINT_HYPOTHESES:,}"
        )
    imperfect_csi = channel.csi_error or type(channel).estimate is not ChannelModel.estimate
    if imperfect_csi and type(channel) not in (Rayleigh, Rician):
        return (
            "needs estimation errors that are independent and Gaussian, as in flat Rayleigh or Rician fading"
        )
    return None


def _chunk_sums(
    plan: _Plan, codebook: Codebook, n0: Array, key: PRNGKeyArray, numbers: Int[Array, " chunks"]
) -> Float[Array, "chunks 2 columns"]:
    """Σx and Σx² over draws, of each user's lost bits, their sum, the joint loss and the Gaussian bits."""

    def chunk(number: Array) -> Array:
        own_key = jax.random.fold_in(key, number)
        symbols, observation = observe(own_key, plan.link, codebook, n0, plan.draws, plan.draw_frames)
        llrs = extrinsic_llrs(plan.detector, codebook, observation, None)
        lost = bit_losses(bit_signs(symbols, codebook.size) * llrs).sum(axis=1)
        jointly_lost = jnp.zeros(observation.frames)
        if plan.joint:
            width = _JOINT_ENTRIES // codebook.size**codebook.users
            losses = partial(joint_losses, codebook, n0=n0, csi_error=plan.link.channel.csi_error)
            jointly_lost = map_tiles(losses, width, observation, symbols)
        columns = jnp.stack(
            [*lost, lost.sum(axis=0), jointly_lost, gaussian_information(codebook, observation)]
        )
        per_draw = columns.reshape(-1, plan.draws, plan.draw_frames).sum(axis=2)
        return jnp.stack([per_draw.sum(axis=1), (per_draw**2).sum(axis=1)])

    spread = PartitionSpec(DEVICE_AXIS)
    return jax.shard_map(
        partial(lax.map, chunk), mesh=device_mesh(), in_specs=spread, out_specs=spread, check_vma=False
    )(numbers)


def _point(plan: _Plan, codebook: Codebook, ebn0_db: float, sums: np.ndarray, draws: int) -> RatePoint:
    *users, together, jointly, gaussian = sums.T.tolist()
    own_bits, all_bits = (
        plan.draw_frames * codebook.bits_per_symbol,
        plan.draw_frames * codebook.bits_per_frame,
    )
    mean, mean_square = gaussian[0] / draws / all_bits, gaussian[1] / draws / all_bits**2
    half_width = 2 * math.sqrt(max(mean_square - mean**2, 0) / draws)
    return RatePoint(
        ebn0_db,
        draws * plan.draw_frames,
        tuple(_rate(user, draws, own_bits) for user in users),
        _rate(together, draws, all_bits),
        _rate(jointly, draws, all_bits) if plan.joint else None,
        Estimate(mean, mean - half_width, mean + half_width),
    )


def _rate(sums: list[float], draws: int, bits_per_draw: int) -> Estimate:
    """Near saturation, lost bits come in rare bursts, as errors do, and a normal interval would not cover.

    Overconfident LLRs can lose more bits than were sent. They achieve a rate of 0.
    """
    lost, squares = sums
    share, low, high = rate_estimate(lost if lost > 1e-9 else 0.0, squares, draws, bits_per_draw, None)
    return Estimate(1 - share, 1 - high, 1 - low)
