"""Measures each claim of "best" against every published codebook of its size.

usage: python experiments/rivals.py OUT_DIR [--claims med ber_awgn ...] [--also MINE.mat ...] [--coarseness 1]

All rivals meet at one Eb/N0. After each heat, those whose error rate is surely above another's are out, and
the rest are simulated further. On a coded link, the last ones then get the Eb/N0 that a BLER of 0.01 needs.
"""

from __future__ import annotations

import argparse
import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import scma_jax as scma
from scma_jax import catalog, metrics
from scma_jax.report import ebn0_at
from scma_jax.report.tables import write_csv

CODE, TARGET_BLER, STEP_DB = scma.NrLdpc(256, 512, schedule="flooding"), 0.01, 0.25
BER_HEATS, BLER_HEATS = (0.15, 0.03), (0.4, 0.12)
"""The relative half-width of the 95% interval in each heat."""
MED_DESIGNS = {
    "4x6_m4": ["med", "med_equal"],
    "5x10_m4": ["med2", "med"],
    "4x6_m8": ["med"],
    "4x6_m16": ["med", "pi"],
}


class Claim(NamedTuple):
    system: str
    channel: str
    passes: int | None
    """None on an uncoded link."""
    ebn0_db: float
    """On a coded link, about where the best rival reaches the target."""
    designs: dict[str, float | None]
    """Ours, each with the Eb/N0 at which to begin if that is another."""


_FOR_BER = dict.fromkeys(["ber", "ber_equal", "dual", "rayleigh", "med", "med_equal"])
CLAIMS = {
    "ber_awgn": Claim("4x6_m4", "awgn", None, 10, _FOR_BER),
    "ber_rayleigh": Claim("4x6_m4", "rayleigh", None, 18, _FOR_BER),
    "ber_awgn_5x10": Claim("5x10_m4", "awgn", None, 11.8, dict.fromkeys(["ber", "med"])),
    "bler_awgn": Claim("4x6_m4", "awgn", 1, 4.9, {"coded_awgn": 3.8, "orthogonal": 4.2}),
    "bler_uplink": Claim("4x6_m4", "rayleigh_uplink", 1, 6.7, {"coded_uplink": 6.45, "orthogonal": 6.75}),
    "bler_uplink_3pass": Claim("4x6_m4", "rayleigh_uplink", 3, 4.75, {"coded_uplink_3pass": 4.55}),
    "bler_uplink_5x10": Claim(
        "5x10_m4", "rayleigh_uplink", 1, 9.5, {"coded_uplink": 8.55, "orthogonal": 7.3}
    ),
}
COLUMNS = "claim", "codebook", "role", "med", "ebn0_db", "rate", "low", "high", "needs_db", "plus_minus_db"


def loaded(name: str) -> scma.Codebook:
    """With the users sorted by their resources, so that all codebooks share one compiled program."""
    codebook = scma.resolve(name).codebook
    order = sorted(range(codebook.users), key=codebook.graph.resources_of.__getitem__)
    return scma.Codebook.from_array(np.asarray(codebook.codewords)[order])


def rivals_of(system: str, also: Sequence[str]) -> list[str]:
    """Those of `also` that have the system's size join the published ones."""
    shapes = {name: scma.resolve(name).codebook.codewords.shape for name in also}
    return catalog.published(system) + [
        name for name, (j, k, m) in shapes.items() if f"{k}x{j}_m{m}" == system
    ]


def distances(also: Sequence[str]) -> Iterator[dict[str, Any]]:
    for system, designs in MED_DESIGNS.items():
        meds = {name: metrics.exact_med(loaded(name)).distance for name in rivals_of(system, also)}
        for name, med in meds.items():
            yield {"codebook": name, "role": "finalist" if med == max(meds.values()) else "out", "med": med}
        for name in (f"{family}_{system}" for family in designs):
            yield {"codebook": name, "role": "ours", "med": metrics.exact_med(loaded(name)).distance}


def race(claim: Claim, rivals: Sequence[str], coarseness: float = 1.0) -> Iterator[dict[str, Any]]:
    link = {"code": CODE, "passes": claim.passes} if claim.passes else {"sampling": "importance"}
    heats = [min(1.0, coarseness * precision) for precision in (BLER_HEATS if claim.passes else BER_HEATS)]
    curves: dict[str, scma.Curve] = {}

    def error_rate(name: str, ebn0_db: float, precision: float) -> scma.Estimate:
        stop, earlier = scma.StopRule(errors=None, precision=precision), curves.get(name)
        curves[name] = scma.simulate_ber(
            loaded(name), ebn0_db, channel=claim.channel, **link, stop=stop, seed=77, resume=earlier
        )
        point = min(curves[name].points, key=lambda point: abs(point.ebn0_db - ebn0_db))
        return point.bler() if claim.passes else point.ber()

    def row(name: str, role: str, ebn0_db: float, precision: float) -> dict[str, Any]:
        rate = error_rate(name, ebn0_db, precision)
        cells = {"codebook": name, "role": role, "ebn0_db": ebn0_db, "rate": rate.value}
        if claim.passes and role != "out":
            above = rate.value > TARGET_BLER
            while True:
                ebn0_db = round(ebn0_db + (STEP_DB if above else -STEP_DB), 2)
                if (error_rate(name, ebn0_db, precision).value > TARGET_BLER) != above:
                    break
            cells["needs_db"], cells["plus_minus_db"] = ebn0_at(curves[name], TARGET_BLER)[:2]
        return cells | {"low": rate.low, "high": rate.high}

    for precision in heats:
        rates = {name: error_rate(name, claim.ebn0_db, precision) for name in rivals}
        bar = min(rate.high for rate in rates.values())
        yield from (row(name, "out", claim.ebn0_db, precision) for name in rivals if rates[name].low > bar)
        rivals = [name for name in rivals if rates[name].low <= bar]
    yield from (row(name, "finalist", claim.ebn0_db, heats[-1]) for name in rivals)
    for family, first_db in claim.designs.items():
        role = "baseline" if family == "orthogonal" else "ours"
        yield row(f"{family}_{claim.system}", role, first_db or claim.ebn0_db, heats[-1])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="gets rivals.csv, whose rows for other claims are kept")
    parser.add_argument("--claims", nargs="+", choices=["med", *CLAIMS], default=["med", *CLAIMS])
    parser.add_argument("--also", nargs="+", default=[], help="further rivals, as files")
    parser.add_argument("--coarseness", type=float, default=1.0, help="widens every interval by this factor")
    options = parser.parse_args(arguments)
    path = options.out / "rivals.csv"
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines())) if path.exists() else []
    for title in options.claims:
        rows = [row for row in rows if row["claim"] != title]
        if claim := CLAIMS.get(title):
            results = race(claim, rivals_of(claim.system, options.also), options.coarseness)
        else:
            results = distances(options.also)
        for result in results:
            cells = {
                key: float(f"{value:.5g}") if isinstance(value, float) else value
                for key, value in result.items()
            }
            rows.append(cells | {"claim": title, "codebook": Path(result["codebook"]).name})
            if result["role"] != "out":
                print(title, *(f"{key}={value}" for key, value in cells.items()), flush=True)
        write_csv(path, [{column: row.get(column) for column in COLUMNS} for row in rows])


if __name__ == "__main__":
    main()
