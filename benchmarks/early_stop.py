"""What `detector.early_stop` gains in speed and costs in errors, on the same frames, at 10 iterations."""

import scma_jax as scma

CASES = (
    ("pi_4x6_m4", scma.Awgn(), (8, 10, 12, 14), 4e6),
    ("pi_4x6_m4", scma.Rayleigh(), (18, 26), 4e6),
    ("pi_5x10_m4", scma.Awgn(), (12, 14, 16), 1e6),
)


def main() -> None:
    scma.use_cpu_cores()
    for name, channel, ebn0_db, frames in CASES:
        stop = scma.StopRule(errors=None, frames=int(frames))
        codebook = scma.resolve(name).codebook
        curves = [
            scma.simulate_ber(codebook, ebn0_db, channel=channel, detector=scma.Mpa(early_stop=on), stop=stop)
            for on in (False, True)
        ]
        for full, early in zip(curves[0].points, curves[1].points, strict=True):
            print(
                f"{name}, {type(channel).__name__}, {full.ebn0_db:g} dB: "
                f"{full.seconds / early.seconds:.2f} times as fast; "
                f"{early.bit_errors} bit errors against {full.bit_errors}",
                flush=True,
            )


if __name__ == "__main__":
    main()
