"""Launchers and accelerators, against stand-ins for Slurm's programs, nvidia-smi and the CUDA plugin."""

import importlib.util
import os
import sys
from pathlib import Path
from unittest import mock

import jax
import pytest

from scma_jax.cli import accelerators, multirun, runtime
from scma_jax.cli.commands import ber

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("jax_plugins") is not None, reason="the stand-ins must not wake a real plugin"
)

CARDS = "".join(f"GPU {number}: NVIDIA A100 (UUID: GPU-{name})\n" for number, name in enumerate("abcd"))


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a shell script on the PATH, or without one, the record of an installed package on sys.path."""
    folder = tmp_path / "stand-ins"
    folder.mkdir()
    for name in [name for name in os.environ if name.startswith(("SLURM_", "OMPI_", "CUDA_VISIBLE"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    monkeypatch.syspath_prepend(folder)

    def add(name, script=None):
        if script is None:
            (folder / f"{name}-1.dist-info").mkdir()
            (folder / f"{name}-1.dist-info/METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        else:
            (folder / name).write_text(f"#!/bin/bash\n{script}\n")
            (folder / name).chmod(0o755)
        importlib.invalidate_caches()

    add("nvidia-smi", "exit 9")
    yield add
    # joblib's workers would take this test's environment into the next.
    if loky := sys.modules.get("joblib.externals.loky"):
        loky.get_reusable_executor(reuse=True).shutdown()


@pytest.fixture
def four_gpus(install, monkeypatch):
    install("nvidia-smi", f"echo '{CARDS}'")
    install("jax_cuda12_plugin")
    monkeypatch.setenv("JAX_PLATFORMS", "cuda,cpu")


def need(launcher):
    pytest.importorskip(f"hydra_plugins.hydra_{'joblib' if launcher == 'joblib' else 'submitit'}_launcher")


def set_variables(monkeypatch, variables):
    for name, _, value in (item.partition("=") for item in variables.split()):
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize(
    ("launcher", "variables", "setting", "shares"),
    [
        ("joblib", "CUDA_VISIBLE_DEVICES=3,1", "seed=0", ["1", "3"]),
        ("submitit_local", "", "hydra.launcher.gpus_per_node=2", ["GPU-a,GPU-b", "GPU-c,GPU-d"]),
    ],
)
@pytest.mark.usefixtures("four_gpus")
@pytest.mark.slow
def test_jobs_side_by_side_see_different_gpus(
    scma, install, monkeypatch, tmp_path, launcher, variables, setting, shares
):
    need(launcher)
    set_variables(monkeypatch, variables)
    monkeypatch.setattr(multirun, "available_cores", lambda: 8)
    # A job that finds no GPU asks nvidia-smi why. That notes what it sees, and waits for the other job.
    (tmp_path / "seen").mkdir()
    install(
        "nvidia-smi",
        f"""echo '{CARDS}'
        [ $PPID = {os.getpid()} ] && exit
        touch {tmp_path}/seen/$CUDA_VISIBLE_DEVICES
        for _ in $(seq 300); do [ $(ls {tmp_path}/seen | wc -l) = 2 ] && break; sleep 0.1; done""",
    )
    code, _, error = scma("ber", "-m", f"launcher={launcher}", "codebook=gam,chen", setting)
    assert sorted(path.name for path in Path("seen").iterdir()) == shares
    assert (code, error.count("JAX finds none")) == (1, 2)


@pytest.mark.parametrize(
    ("words", "at_once", "shares"),
    [
        ("launcher=joblib", 4, "GPU-a GPU-b GPU-c GPU-d"),
        ("launcher=joblib hydra.launcher.n_jobs=2", 2, "GPU-a,GPU-b GPU-c,GPU-d"),
        ("launcher=joblib hydra.launcher.n_jobs=6", 6, "GPU-a GPU-b GPU-c GPU-d"),
        ("launcher=submitit_local", 4, "GPU-a GPU-b GPU-c GPU-d"),
        ("launcher=submitit_local cores=8", 2, "GPU-a GPU-b GPU-c GPU-d"),
        ("launcher=submitit_local hydra.launcher.gpus_per_node=0", 16, ""),
        ("launcher=submitit_local +hydra.job.env_set.CUDA_VISIBLE_DEVICES=2", 16, ""),
    ],
)
@pytest.mark.usefixtures("four_gpus")
def test_as_many_jobs_run_at_once_as_there_are_gpus(scma, monkeypatch, words, at_once, shares):
    need(words.split()[0].removeprefix("launcher="))
    monkeypatch.setattr(multirun, "available_cores", lambda: 16)
    launched = []
    monkeypatch.setattr(multirun._Supervisor, "launch", lambda self, *_, **__: launched.append(self) or [])
    assert scma("ber", "-m", *words.split())[0] == 0
    gpus = launched[0].launcher.task_function.gpus
    assert (launched[0].at_once, gpus.shares if gpus else ()) == (at_once, tuple(shares.split()))


@pytest.mark.usefixtures("four_gpus")
def test_a_partitioned_gpu_counts_as_its_parts(install):
    parts = "  MIG 1g.5gb Device 0: (UUID: MIG-x)\n  MIG 1g.5gb Device 1: (UUID: MIG-y)"
    install("nvidia-smi", f"echo '{CARDS}{parts}'")
    assert accelerators.usable_gpus() == ["GPU-a", "GPU-b", "GPU-c", "MIG-x", "MIG-y"]


@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
def test_parallel_jobs_on_one_tpu_are_refused(scma, install, monkeypatch, tmp_path, launcher):
    need(launcher.split()[0])
    install("libtpu")
    (tmp_path / "accel0").touch()
    monkeypatch.setattr(accelerators, "_DEVICE_FILES", tmp_path)
    monkeypatch.setattr(multirun, "available_cores", lambda: 2)
    monkeypatch.setattr(multirun._Supervisor, "launch", lambda *_, **__: [])
    words = "ber", "-m", "seed=1,2", *f"launcher={launcher}".split()
    assert scma(*words)[0] == 0
    monkeypatch.delenv("JAX_PLATFORMS")
    code, _, error = scma(*words)
    assert (code, error.count("\n"), "a TPU serves one process" in error) == (1, 1, True)


SECOND_TASK = "SLURM_LOCALID=1 SLURM_NODEID=2 SLURM_STEP_TASKS_PER_NODE="


@pytest.mark.parametrize(
    ("variables", "numbers"),
    [
        ("SLURM_LOCALID=0 SLURM_NODEID=1 SLURM_STEP_TASKS_PER_NODE=1(x2)", [0, 1, 2, 3]),
        (f"{SECOND_TASK}4(x2),2", [2, 3]),
        (f"{SECOND_TASK}4(x3)", [1]),
        (f"{SECOND_TASK}2(x3) SLURM_GPUS_PER_TASK=2 CUDA_VISIBLE_DEVICES=2,3", [0, 1]),
        (f"{SECOND_TASK}4(x3) CUDA_VISIBLE_DEVICES=1", [0]),
        (f"{SECOND_TASK}1(x3) OMPI_COMM_WORLD_LOCAL_RANK=0 OMPI_COMM_WORLD_LOCAL_SIZE=2", [0, 1]),
        (f"{SECOND_TASK}4(x3) JAX_LOCAL_DEVICE_IDS=2", None),
        ("", None),
    ],
)
@pytest.mark.usefixtures("four_gpus")
def test_a_process_of_several_takes_all_the_gpus_that_are_its_own(monkeypatch, variables, numbers):
    set_variables(monkeypatch, variables)
    asked = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: asked.update(options))
    with runtime.prepare_process(None, runtime.DistributedConfig(auto=True)):
        assert asked["local_device_ids"] == numbers


@pytest.mark.parametrize(
    ("variables", "installed", "cause"),
    [
        ("SLURM_JOB_GPUS=0", "", "pip install '.[cuda]'"),
        ("JAX_PLATFORMS=cuda CUDA_VISIBLE_DEVICES=", "plugin", "CUDA_VISIBLE_DEVICES='' hides them"),
        ("SLURM_GPUS_ON_NODE=2", "plugin", "nvidia-smi lists none"),
        ("SLURM_STEP_GPUS=1", "plugin driver", "driver may be too old"),
        ("SLURM_JOB_GPUS=0 JAX_PLATFORMS=cpu", "", None),
        ("SLURM_GPUS_ON_NODE=0", "", None),
    ],
)
def test_a_job_that_asked_for_a_gpu_does_not_run_on_the_cpu(
    scma, install, monkeypatch, variables, installed, cause
):
    monkeypatch.delenv("JAX_PLATFORMS")
    set_variables(monkeypatch, variables)
    if "plugin" in installed:
        install("jax_cuda12_plugin")
    if "driver" in installed:
        install("nvidia-smi", f"echo '{CARDS}'")
    ran = []
    monkeypatch.setattr(ber, "run", ran.append)
    code, _, error = scma("ber")
    assert (code, len(ran), error.count("\n")) == ((1, 0, 1) if cause else (0, 1, 0))
    assert (cause or "") in error


@pytest.mark.parametrize(
    ("launcher", "found"),
    [
        ({"gres": "nvme:1,gpu:a100:2"}, "gres=nvme:1,gpu:a100:2"),
        (
            {"gpus_per_node": None, "additional_parameters": {"gpus-per-node": "v100:1"}},
            "gpus-per-node=v100:1",
        ),
        ({"gpus_per_task": 1}, "gpus_per_task=1"),
        ({"gpus_per_node": 0, "gres": "nvme:1,gpu:0", "cpus_per_gpu": 2}, None),
    ],
)
def test_each_way_of_asking_a_launcher_for_gpus(launcher, found):
    assert accelerators.launcher_request(launcher) == found


def slurm(install, states):
    """Stand-ins for a cluster, where the tasks of array 77 end in these states. Only COMPLETED ones run."""
    need("slurm")
    running = " ".join(str(task) for task, state in enumerate(states) if state == "COMPLETED")
    install("srun", 'shift 5; exec "$@"')
    install(
        "sbatch",
        f"""cp $1 submitted.sh
        for task in {running}; do
            SLURM_JOB_ID=77 SLURM_ARRAY_JOB_ID=77 SLURM_ARRAY_TASK_ID=$task bash submitted.sh &>log$task
            touch done$task
        done &>/dev/null &
        echo Submitted batch job 77""",
    )
    rows = (
        f"[ {state.split()[0]} = COMPLETED -a ! -e done{task} ] || echo '77_{task}|{state}|node1'"
        for task, state in enumerate(states)
    )
    install("sacct", "\n".join(["echo 'JobID|State|NodeList'", *rows]))
    importlib.import_module("submitit").SlurmJob.watcher.clear()


def test_slurm_jobs_are_named_and_listed_and_one_that_is_killed_costs_one_line(scma, install):
    slurm(install, ["OUT_OF_MEMORY", "COMPLETED", "CANCELLED by 1000"])
    words = "launcher=slurm", "codebook=chen,gam,xiao", "figures=[]", "out=o"
    code, out, error = scma("metrics", "-m", *words)
    assert "#SBATCH --job-name=scma_metrics\n" in Path("submitted.sh").read_text()
    assert "Slurm job 77_1: codebook=gam, log o/.submitit/77_1/77_1_0_log.out\n" in out
    memory, cancelled = error.splitlines()
    assert memory.startswith("scma: job codebook-chen failed: Slurm job 77_0 ran out of memory: raise")
    assert cancelled.startswith(
        "scma: job codebook-xiao failed: Slurm job 77_2 was cancelled; see o/.submitit"
    )
    assert code == 1
    assert Path("o/codebook-gam/metrics.csv").exists()
    assert "out of memory" in Path("o/codebook-chen/error.txt").read_text()


@pytest.mark.slow
def test_a_slurm_job_that_inherits_jax_platforms_cpu_fails_for_want_of_its_gpu(scma, install):
    slurm(install, ["COMPLETED", "NODE_FAIL"])
    words = "ber", "launcher=slurm", "hydra.launcher.gpus_per_node=1"
    code, _, error = scma(*words, "-m", "seed=0,1")
    assert code == 1
    assert "(gpus_per_node=1)" in error
    assert "JAX_PLATFORMS=cpu rules them out" in error
    assert "add -m" in scma(*words)[2]


def test_a_killed_step_is_told_by_its_log_and_ctrl_c_says_how_to_end_the_jobs(scma, install, monkeypatch):
    slurm(install, ["FAILED", "FAILED"])
    log = Path("o/.submitit/77_0/77_0_0_log.err")
    log.parent.mkdir(parents=True)
    log.write_text("slurmstepd: error: Detected 1 oom_kill event in StepId=77.0\n")
    words = "ber", "-m", "launcher=slurm", "seed=0,1", "out=o"
    memory, other = scma(*words)[2].splitlines()
    assert "ran out of memory" in memory
    assert memory.endswith(f"see {log}")
    assert "its state is FAILED" in other
    monkeypatch.setattr("submitit.Job.wait", mock.Mock(side_effect=KeyboardInterrupt))
    assert scma(*words)[::2] == (130, "scma: interrupted; the jobs go on, and `scancel 77` ends them\n")


@pytest.mark.parametrize("pause", ["SUSPENDED", "CONFIGURING", "REQUEUE_HOLD"])
def test_a_slurm_job_that_pauses_is_waited_for(scma, install, monkeypatch, pause):
    slurm(install, ["FAILED", "FAILED"])
    install(
        "sacct",
        f"""state={pause}; [ $(cat asked | wc -l) -ge 2 ] && state=CANCELLED; echo >> asked
        echo 'JobID|State|NodeList'; echo "77_[0-1]|$state|node1" """,
    )
    monkeypatch.setattr("submitit.SlurmJob.watcher._delay_s", 0.1)
    error = scma("ber", "-m", "launcher=slurm", "seed=0,1")[2]
    assert (error.count("was cancelled"), pause in error) == (2, False)


def test_a_job_that_ends_well_removes_the_error_that_was_left_for_it_meanwhile(scma, monkeypatch):
    def run(config):
        Path(config.out).mkdir(parents=True, exist_ok=True)
        Path(config.out, "error.txt").write_text("Slurm job 77_0 left no result\n")

    monkeypatch.setattr(ber, "run", run)
    assert scma("ber", "-m", "seed=0,1", "out=o")[0] == 0
    assert [list(folder.iterdir()) for folder in Path("o").glob("seed-*")] == [[], []]


@pytest.mark.parametrize(
    ("setting", "option"),
    [
        ("seed=0", "--mem=8GB"),
        ("hydra.launcher.mem_gb=3", "--mem=3GB"),
        ("hydra.launcher.mem_per_cpu=2G", "--mem-per-cpu=2G"),
        ("hydra.launcher.mem_per_gpu=2G", "--mem-per-gpu=2G"),
        ("+hydra.launcher.additional_parameters.mem-per-cpu=2G", "--mem-per-cpu=2G"),
    ],
)
def test_sbatch_is_asked_for_memory_in_one_way(scma, install, setting, option):
    slurm(install, ["FAILED", "FAILED"])
    words = "ber", "-m", "launcher=slurm", "codebook=gam,chen", setting
    scma(*words)
    assert [word for word in Path("submitted.sh").read_text().split() if word.startswith("--mem")] == [option]
    if "per" in setting:
        assert "each set a job's memory" in scma(*words, "hydra.launcher.mem_gb=3")[2]


def test_a_refusal_by_sbatch_is_no_traceback(scma, install):
    slurm(install, [])
    install("sbatch", "echo 'sbatch: error: invalid partition specified: gpus' >&2; exit 1")
    code, _, error = scma("ber", "-m", "launcher=slurm", "seed=0,1")
    assert code == 1
    assert error.splitlines()[-1].startswith("scma: error: sbatch refused the jobs: sbatch: error: invalid")


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
@pytest.mark.usefixtures("four_gpus")
def test_a_local_job_that_is_killed_is_no_traceback(scma, install, launcher):
    need(launcher.split()[0])
    install("nvidia-smi", f"echo '{CARDS}'; [ $PPID = {os.getpid()} ] || kill -9 $PPID")
    code, _, error = scma("ber", "-m", *f"launcher={launcher}".split())
    assert (code, error.count("\n"), "was killed, perhaps for lack of memory" in error) == (1, 1, True)
