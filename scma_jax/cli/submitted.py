"""Says where submitit's jobs are, and why one ended without a result."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import submitit
from submitit.core.utils import FailedJobError, FailedSubmissionError, UncompletedJobError
from submitit.slurm.slurm import SlurmInfoWatcher

from scma_jax.cli.console import say
from scma_jax.errors import ScmaError

_ENDED = re.compile("BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_ME|REVOKED|TIMEOUT")
_CAUSES = {
    "OUT_OF_MEMORY": "ran out of memory: raise hydra.launcher.mem_gb or .mem_per_cpu, or lower chunk_frames",
    "TIMEOUT": "ran out of time: raise hydra.launcher.timeout_min",
    "CANCELLED": "was cancelled",
    "NODE_FAIL": "lost its node",
    # The local executor's states.
    "FINISHED": "was killed, perhaps for lack of memory",
    "INTERRUPTED": "was killed",
}


@contextmanager
def watched(labels: list[str], lost: Callable[[int, str, str], Any], on_slurm: bool) -> Iterator[None]:
    """Print each job's ID and log. One that leaves no result gets that of `lost(index, ID, cause)`.

    Hydra's launcher keeps the jobs to itself, and raises at the first such job while the others still run.
    """
    if on_slurm and not (shutil.which("sbatch") and shutil.which("srun")):
        raise ScmaError("Slurm's sbatch and srun are not on the PATH: use a login node, or launcher=joblib")
    jobs: list[submitit.Job[Any]] = []
    submit, noun = submitit.Executor.map_array, "Slurm job" if on_slurm else "process"

    def result_of(index: int) -> Any:
        job = jobs[index]
        job.wait()
        # results() waits 15 s for a missing file, which only a job that ended well can still deliver.
        if job.paths.result_pickle.exists() or job.state == "COMPLETED":
            with suppress(UncompletedJobError, FailedJobError):
                # Of a job on several hosts, any task's failure counts.
                return max(job.results(), key=lambda result: result.return_value is not None)
        log = job.paths.stderr if job.paths.stderr.exists() else job.paths.stdout
        return lost(index, job.job_id, f"{noun} {job.job_id} {_cause(job.state, log)}; see {_short(log)}")

    def submit_and_tell(executor: submitit.Executor, *arguments: Any) -> list[Any]:
        try:
            jobs.extend(submit(executor, *arguments))
        except (FailedJobError, FailedSubmissionError) as error:
            raise ScmaError(f"sbatch refused the jobs: {error}") from error
        for job, label in zip(jobs, labels, strict=True):
            say(f"{noun} {job.job_id}: {label}{', ' * bool(label)}log {_short(job.paths.stdout)}")
        return [SimpleNamespace(results=lambda index=index: [result_of(index)]) for index in range(len(jobs))]

    try:
        with (
            mock.patch.object(submitit.Executor, "map_array", submit_and_tell),
            mock.patch.object(SlurmInfoWatcher, "is_done", _has_ended),
        ):
            yield
    except KeyboardInterrupt as interrupt:
        if on_slurm and jobs:
            interrupt.args = (f"the jobs go on, and `scancel {jobs[0].job_id.partition('_')[0]}` ends them",)
        raise


def _has_ended(watcher: SlurmInfoWatcher, job_id: str, mode: str = "standard") -> bool:
    """Submitit takes any state that it does not know for the end, such as SUSPENDED or CONFIGURING."""
    return bool(_ENDED.match(watcher.get_state(job_id, mode).upper()))


def _cause(state: str, log: Path) -> str:
    # Where only the job's step was killed, its state is FAILED, and the log alone says why.
    if log.exists() and re.search(rb"oom[-_]kill|Out Of Memory", log.read_bytes()):
        state = "OUT_OF_MEMORY"
    return _CAUSES.get(state.partition(" ")[0], f"left no result, and its state is {state}")


def _short(path: Path) -> Path:
    return path.relative_to(os.getcwd()) if path.is_relative_to(os.getcwd()) else path  # noqa: PTH109
