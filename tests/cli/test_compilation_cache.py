import os
import subprocess
import sys

PROGRAM = """
import pathlib, sys
import jax, numpy as np
from scma_jax.cli.runtime import prepare_process

def compile_both():
    jax.clear_caches()
    with prepare_process(None, None):
        for size in (2, 3):
            jax.jit(lambda x: x + 1)(np.zeros(size))

compile_both()
damaged, other = pathlib.Path(sys.argv[1]).glob("*-cache")
written = other.stat().st_mtime_ns
for length in (100, 0):
    damaged.write_bytes(damaged.read_bytes()[:length])
    compile_both()
    assert damaged.stat().st_size > 100
assert other.stat().st_mtime_ns == written
"""


def test_a_truncated_entry_is_replaced_without_a_word_and_the_others_stay(tmp_path):
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, tmp_path], env=os.environ | cache, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
