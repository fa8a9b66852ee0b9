"""The search for float64 and for rounded matrix products, which needs no accelerator's compiler."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from offline.stand_in import faults_in

SMALL_BER = "ber M=8 ebn0=4 detector=maxlog chunk_frames=16 stop.frames=16 figures=[] out=b"
SMALL_DESIGN = "design ga.population=4 ga.generations=1 ga.restarts=1 figures=[] out=d"
PRODUCT = "a matrix product of default precision"
PLANTED = """
import jax, jax.numpy as jnp
from scma_jax.simulate.step import counts
from scma_jax.xla import host
counts.total = jnp.matmul
host.host_device = lambda: jax.devices()[0]
"""


@pytest.mark.parametrize(
    ("function", "dtype", "faults"),
    [
        (lambda x: x + 1, np.float32, []),
        (lambda x: x + 1, np.float64, ["float64"]),
        (lambda x: x.astype(np.complex128).astype(np.complex64), np.complex64, ["float64"]),
        (lambda x: x @ x, np.float32, [PRODUCT]),
        (lambda x: jnp.matmul(x, x, precision="high"), np.float32, [PRODUCT]),
        (lambda x: jnp.einsum("ij,jk", x, x, precision="highest"), np.complex64, []),
        (lambda x: jnp.convolve(x[0], x[1]), np.float32, [PRODUCT]),
        (lambda x: jnp.convolve(x[0], x[1], precision="highest"), np.float32, []),
        (lambda x: jax.lax.fori_loop(0, 2, lambda _, y: y @ x, x), np.float64, ["float64", PRODUCT]),
    ],
)
def test_faults_are_found_in_a_module(function, dtype, faults):
    with jax.enable_x64(True):
        assert faults_in(jax.jit(function).lower(np.ones((3, 3), dtype)).as_text()) == faults


def test_commands_put_no_fault_on_the_accelerator(programs_of):
    programs = programs_of(
        SMALL_BER, "metrics sampled=true samples=20 rounds=1 figures=[] out=m", SMALL_DESIGN
    )
    assert "_simulate_share" in [row["program"] for row in programs]
    assert [row for row in programs if row["faults"]] == []
    assert not next(row for row in programs if row["program"] == "_simulate_share")["near_duplicate"]


@pytest.mark.slow
def test_planted_faults_are_found(programs_of):
    programs = programs_of(SMALL_BER, SMALL_DESIGN, planted=PLANTED)
    found = {(row["command"], fault) for row in programs for fault in row["faults"]}
    assert found >= {(SMALL_BER, PRODUCT), (SMALL_DESIGN, "float64")}
