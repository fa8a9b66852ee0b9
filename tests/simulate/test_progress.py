import math
import sys

import numpy as np
import pytest
from closed_forms import ONE_RESOURCE

import scma_jax as scma
from scma_jax import progress
from scma_jax.simulate.time_left import seconds_left


def point(ebn0_db, frames, errors):
    """At a million frames a second."""
    return scma.Point(ebn0_db, 2, np.full((3, 3, 2), float(errors)), frames, frames / 1e6)


@pytest.mark.parametrize(
    ("stop", "seconds"),
    [
        # The points need 1e5, 1e6, 1e7 and 1e8 frames for their errors, and the second has had half of its.
        (scma.StopRule(frames=None), 110.5),
        (scma.StopRule(frames=20_000_000), 30.5),
        (scma.StopRule(frames=None, seconds=2), 4.5),
        (scma.StopRule(frames=None, ber=1e-4), 10.5),
    ],
)
def test_the_time_left_allows_for_rarer_errors_and_for_each_limit(stop, seconds):
    curve = scma.Curve(ONE_RESOURCE, (point(0, 100_000, 1000), point(2, 500_000, 500)), 1000)
    assert seconds_left(curve, curve.points[1], [0, 2, 4, 6], stop) == pytest.approx(seconds)
    assert seconds_left(curve, point(4, 0, 0), [4], stop) == math.inf


@pytest.mark.parametrize(
    ("terminal", "wanted", "shown"),
    [(True, None, True), (True, False, False), (False, None, False), (False, True, True)],
)
def test_a_sweep_is_quiet_when_piped_or_asked_to_be(terminal, wanted, shown, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "200")
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: terminal, raising=False)
    scma.simulate_ber(ONE_RESOURCE, 0, stop=scma.StopRule(errors=None, frames=1000), progress=wanted)
    printed = "".join(capsys.readouterr())
    assert "0 dB: 1,000 frames" in printed and "left" in printed if shown else printed == ""
