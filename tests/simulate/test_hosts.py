"""The library's side of several hosts, in two real processes on loopback."""

import json
import socket
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

HOST = """
import json, os, sys
import jax, numpy as np
from scma_jax import ScmaError
from scma_jax.simulate import hosts
from scma_jax.simulate.devices import as_on_first_host

rank, address = int(sys.argv[1]), sys.argv[2]
jax.config.update("jax_num_cpu_devices", 1)
jax.distributed.initialize(address, 2, rank, coordinator_bind_address=address)
outcomes = {}

def attempt(name, job):
    try:
        with hosts.together():
            outcomes[name] = job()
    except (ScmaError, ZeroDivisionError) as error:
        outcomes[name] = str(error)

words = np.array([1j, 0.3, 0])
attempt("same", lambda: hosts.agree({"codewords": words * (1 + 2e-16 * rank), "a": {"b": (1, 2)}}))
attempt("codewords", lambda: hosts.agree({"codewords": words * (1 + 1e-6 * rank)}))
attempt("nested", lambda: hosts.agree({"channel": {"name": "tdl", "cfo": [0, rank]}}))
attempt("missing", lambda: hosts.agree({"code": {"name": "alist"}} if rank else {}))
attempt("fails early", lambda: as_on_first_host(1 / rank))
attempt("fails last", lambda: [as_on_first_host(0), 1 / (1 - rank)])
attempt("goes on", lambda: as_on_first_host(rank + 7))
os.environ["SCMA_FORM"] = "stored" * rank
attempt("form", lambda: hosts.agree({}))
hosts.__version__ = f"0.{rank}"
attempt("version", lambda: hosts.agree({}))
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def outcomes():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    commands = [[sys.executable, "-c", HOST, str(rank), address] for rank in (0, 1)]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]
    try:
        printed = [process.communicate(timeout=200)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0]
    return [json.loads(text.splitlines()[-1]) for text in printed]


@pytest.mark.parametrize(
    ("case", "difference"),
    [
        ("codewords", "codewords: checksum "),
        ("nested", "channel.cfo: [0, 0] on host 0"),
        ("missing", "code: unset on host 0"),
        ("form", "SCMA_FORM: unset on host 0"),
        ("version", "the version of scma_jax: 0.0 on host 0"),
    ],
)
def test_every_host_names_the_difference(outcomes, case, difference):
    assert [f"the hosts differ in {difference}" in host[case] for host in outcomes] == [True, True]


def test_rounding_is_no_difference(outcomes):
    assert [host["same"] for host in outcomes] == [None, None]


@pytest.mark.parametrize(("case", "failing"), [("fails early", 0), ("fails last", 1)])
def test_a_failure_reaches_the_other_host_and_the_next_job_runs(outcomes, case, failing):
    assert outcomes[failing][case] == "division by zero"
    told = f"host {failing} ({socket.gethostname()}) failed: ZeroDivisionError('division by zero')"
    assert outcomes[1 - failing][case] == told
    assert [host["goes on"] for host in outcomes] == [7, 7]
