"""The receivers' block errors and times on the same frames, on one core: `huawei`, (256, 512), AWGN.

python benchmarks/receivers.py                 the turbo receiver beside the joint one
python benchmarks/receivers.py --saved-work    how far early stopping moves the block errors
"""

from __future__ import annotations

import argparse
import os
import time
from typing import Any

import scma_jax as scma
from scma_jax.receive import Joint, Turbo

CHUNK_FRAMES = 64 * 256
CURVES = {1: (4.25, 4.6, 5.0), 3: (2.7, 3.0, 3.25)}
"""Eb/N0 in dB, for each number of passes."""
RECEIVERS = (
    # the receiver, its passes, and the most MPA and decoder iterations in each
    (Turbo(), 3, 10, 20),
    (Turbo(), 10, 10, 20),
    (Joint(), 10, 2, 4),
    (Joint(), 30, 1, 2),
)


def simulate(ebn0_db: float, stop: scma.StopRule, **options: Any) -> scma.Point:
    options.setdefault("code", scma.NrLdpc(256, 512))
    codebook = scma.resolve("huawei").codebook
    return scma.simulate_ber(codebook, ebn0_db, stop=stop, chunk_frames=CHUNK_FRAMES, **options).points[0]


def saved_work(errors: int) -> None:
    print("passes    dB   blocks  errors: fixed work  early stop  change")
    for passes, points in CURVES.items():
        for ebn0_db in points:
            fixed = simulate(
                ebn0_db, scma.StopRule(errors=errors), passes=passes, receiver=Turbo(early_stop=False)
            )
            saved = simulate(ebn0_db, scma.StopRule(errors=None, frames=fixed.frames), passes=passes)
            counts = f"{fixed.blocks:9}{fixed.block_errors:20}{saved.block_errors:12}"
            print(
                f"{passes:6}{ebn0_db:6}{counts}{saved.block_errors / fixed.block_errors - 1:+8.1%}",
                flush=True,
            )


def turbo_and_joint(transmissions: int) -> None:
    print("receiver  passes  MPA  LDPC    dB  BLER (95% interval)        ns a frame  mean passes, MPA, LDPC")
    for receiver, passes, of_detector, of_decoder in RECEIVERS:
        parts = {
            "receiver": receiver,
            "passes": passes,
            "detector": scma.Mpa(iterations=of_detector),
            "code": scma.NrLdpc(256, 512, iterations=of_decoder),
        }
        simulate(8, scma.StopRule(frames=1), **parts)
        for ebn0_db in (2.5, 3.0):
            started = time.process_time()
            point = simulate(ebn0_db, scma.StopRule(errors=None, frames=256 * transmissions), **parts)
            nanoseconds = (time.process_time() - started) / point.frames * 1e9
            means = (point.means[name] for name in ("passes", "detector_iterations", "decoder_iterations"))
            print(
                f"{receiver.name:10}{passes:6}{of_detector:5}{of_decoder:6}{ebn0_db:6}",
                " {:.4f} ({:.4f} to {:.4f})".format(*point.bler()),
                f"{nanoseconds:11.0f} ",
                ", ".join(f"{mean:.1f}" for mean in means),
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--saved-work", action="store_true")
    parser.add_argument("--errors", type=int, default=3000, help="block errors at each point of --saved-work")
    parser.add_argument("--transmissions", type=int, default=2048)
    asked = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    if asked.saved_work:
        saved_work(asked.errors)
    else:
        turbo_and_joint(asked.transmissions)


if __name__ == "__main__":
    main()
