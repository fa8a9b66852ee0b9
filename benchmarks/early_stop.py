"""What `detector.early_stop` gains in speed over 10 fixed iterations, and how it moves the errors.

    python benchmarks/early_stop.py [--yardstick PROGRAM] [--seconds 0.4] [--repeats 8] [--error-seconds 3]

Each is timed at its own default chunk size. The errors are counted on the same frames, as many as take
`--error-seconds` with early stopping. The yardstick is that of chain.py, at 10 iterations.
"""

from __future__ import annotations

from functools import partial

from chain import best_speeds, machine, simulator_mbps, timing_parser, yardstick_mbps

import scma_jax as scma

CASES = (
    ("pi_4x6_m4", scma.Awgn(), (0, 8, 11)),
    ("pi_4x6_m4", scma.Rayleigh(), (0, 20)),
    ("pi_5x10_m4", scma.Awgn(), (0, 13)),
    ("pi_4x6_m16", scma.Awgn(), (0, 18)),
)
FIXED, EARLY = scma.Mpa(early_stop=False), scma.Mpa(early_stop=True)


def errors_on_same_frames(
    codebook: scma.Codebook, ebn0_db: float, channel: scma.Channel, seconds: float
) -> str:
    simulate = partial(scma.simulate_ber, codebook, ebn0_db, channel=channel)
    early = simulate(detector=EARLY, stop=scma.StopRule(errors=None, frames=None, seconds=seconds))
    same = scma.StopRule(errors=None, frames=early.points[0].frames)
    fixed = simulate(detector=FIXED, stop=same, chunk_frames=early.chunk_frames)
    return f"{early.points[0].bit_errors} bit errors against {fixed.points[0].bit_errors}"


def main() -> None:
    parser = timing_parser(__doc__)
    parser.add_argument("--yardstick")
    parser.add_argument("--error-seconds", type=float, default=3, help="0 leaves the errors out")
    arguments = parser.parse_args()
    scma.use_cpu_cores()
    print(machine())
    for name, channel, points in CASES:
        record = scma.resolve(name)
        for ebn0_db in points:
            ours = partial(simulator_mbps, record.codebook, ebn0_db=ebn0_db, channel=channel)
            cases = [partial(ours, detector=EARLY), partial(ours, detector=FIXED)]
            last = ebn0_db == points[-1]
            if arguments.yardstick and last and channel == scma.Awgn():
                cases.append(
                    partial(yardstick_mbps, arguments.yardstick, record, ebn0_db=ebn0_db, iterations=10)
                )
            early, fixed, *yardstick = best_speeds(cases, arguments.seconds, arguments.repeats)
            findings = [f"{early:.2f} Mb/s, {early / fixed:.2f} times as fast"]
            findings += [f"{early / speed:.2f} times the yardstick" for speed in yardstick]
            if arguments.error_seconds and last:
                findings.append(
                    errors_on_same_frames(record.codebook, ebn0_db, channel, arguments.error_seconds)
                )
            print(f"{name}, {type(channel).__name__}, {ebn0_db} dB: {'; '.join(findings)}", flush=True)


if __name__ == "__main__":
    main()
