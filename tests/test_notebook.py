"""A sweep in a real Jupyter kernel."""

import ast

import pytest
from jupyter_client.manager import start_new_kernel

SETUP = """
import scma_jax as scma
def sweep(**options):
    return scma.simulate_ber("huawei", [8, 9], stop=scma.StopRule(errors=None, frames=6_000_000), **options)
def counts(curve):
    return [point.sums.tolist() for point in curve.points]
"""


@pytest.fixture
def kernel(tmp_path):
    manager, client = start_new_kernel(cwd=tmp_path, startup_timeout=300)
    yield manager, client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_a_sweep_shows_progress_survives_an_interrupt_and_continues_to_the_unbroken_counts(kernel):
    manager, client = kernel

    def run(code, on_output=lambda output: None):
        """What the cell shows, each output by its MIME type."""
        outputs = []

        def receive(message):
            content = message["content"]
            outputs.append(content.get("data") or {"stream": content.get("text", "")})
            on_output(outputs[-1])

        reply = client.execute_interactive(code, output_hook=receive, timeout=600)["content"]
        assert reply["status"] == "ok", reply
        return outputs

    def value(code):
        return next(ast.literal_eval(one["text/plain"]) for one in run(code) if "text/plain" in one)

    bars = []

    def interrupt_at_the_first_estimate(output):
        if "left" in output.get("text/html", ""):
            bars.append(output["text/html"])
            if len(bars) == 1:
                manager.interrupt_kernel()

    run(SETUP)
    shown = run("curve = sweep()\ncurve", interrupt_at_the_first_estimate)
    assert "<progress" in bars[0]
    assert "8 dB" in bars[0]
    assert any("resume=curve" in one.get("stream", "") for one in shown)
    assert any("unfinished" in one.get("text/plain", "") and "<table" in one["text/html"] for one in shown)
    assert 0 < value("sum(point.frames for point in curve.points)") < 12_000_000

    quiet = run("continued, unbroken = sweep(resume=curve, progress=False), sweep(progress=False)")
    assert not any("text/html" in one for one in quiet)
    assert value("continued.finished and counts(continued) == counts(unbroken)")
    assert any("image/png" in one for one in run("scma.ber_figure(continued)"))
