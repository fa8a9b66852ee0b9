"""Stands between Hydra's sweeper and its launcher: shares out the machine, and gathers the jobs that fail."""

from __future__ import annotations

import importlib
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest import mock

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict

from scma_jax.cli import accelerators
from scma_jax.cli.console import say, warnings_as_lines
from scma_jax.cli.job import FailedJob, Job, joblib_jobs, record_failure
from scma_jax.errors import ScmaError
from scma_jax.simulate.devices import available_cores

_SUBMITIT = ("LocalLauncher", "SlurmLauncher")

Batch = Sequence[Sequence[str]]
"""The overrides of each job."""


@contextmanager
def supervised(job: Job) -> Iterator[list[FailedJob]]:
    """Within the block, a multirun runs `job`. Yields the list that its failures join."""
    failures: list[FailedJob] = []
    instantiate = Plugins.instantiate_launcher

    def supervise(plugins: Plugins, hydra_context: HydraContext, task_function: Any, config: Any) -> Any:
        gpus, at_once = _share_machine(config, Path(locks))
        if _launcher_is(config, "SlurmLauncher"):
            _ask_for_memory_once(config)
        launcher = instantiate(plugins, hydra_context, replace(job, gpus=gpus), config)
        return _Supervisor(launcher, hydra_context, config, job, at_once, failures)

    # Hydra takes launchers only from the package hydra_plugins, and its callbacks cannot refuse a sweep.
    with (
        tempfile.TemporaryDirectory(prefix="scma-gpus-", ignore_cleanup_errors=True) as locks,
        mock.patch.object(Plugins, "instantiate_launcher", supervise),
    ):
        yield failures


def _launcher_is(config: DictConfig, *names: str) -> bool:
    return config.hydra.launcher._target_.endswith(names)


def _ask_for_memory_once(config: DictConfig) -> None:
    """sbatch takes only one of --mem, --mem-per-cpu and --mem-per-gpu, so our default gives way."""
    launcher = config.hydra.launcher
    options = [*launcher.items(), *(launcher.additional_parameters or {}).items()]
    others = [
        key for key, value in options if re.fullmatch(r"mem([-_]per[-_][cg]pu)?", key) and value is not None
    ]
    typed = any(
        item.lstrip("+").startswith("hydra.launcher.mem_gb=") for item in config.hydra.overrides.hydra
    )
    asked = ["mem_gb"] * (typed and launcher.mem_gb is not None) + others
    if len(asked) > 1:
        raise ScmaError(f"hydra.launcher's {' and '.join(asked)} each set a job's memory: give one of them")
    if others:
        launcher.mem_gb = None


def _share_machine(config: DictConfig, locks: Path) -> tuple[accelerators.GpuShares | None, int | None]:
    """The jobs' GPUs and how many jobs run at once, for the launchers that run them side by side here."""
    launcher, shares = config.hydra.launcher, None
    if not _launcher_is(config, "JoblibLauncher", "LocalLauncher"):
        return None, None
    assigned_by_user = "CUDA_VISIBLE_DEVICES" in config.hydra.job.env_set
    gpus = [] if assigned_by_user else accelerators.usable_gpus()
    if _launcher_is(config, "JoblibLauncher"):
        if gpus and launcher.n_jobs < 0:
            launcher.n_jobs = len(gpus)
            config.hydra.overrides.hydra.append(f"hydra.launcher.n_jobs={len(gpus)}")  # for the jobs to see
        at_once = joblib_jobs(launcher)
        if gpus and at_once > 1:
            shares = accelerators.GpuShares.divide(gpus, max(1, len(gpus) // at_once), locks)
    else:
        each = 0 if assigned_by_user else launcher.gpus_per_node
        if each and not gpus:
            raise accelerators.no_gpu_error(f"gpus_per_node={each}")
        if each and each > len(gpus):
            raise ScmaError(f"hydra.launcher.gpus_per_node={each} is more than this machine's {len(gpus)}")
        at_once = max(1, available_cores() // _most_cores(config))
        if gpus and each != 0:
            shares = accelerators.GpuShares.divide(gpus, each or 1, locks)
            at_once = min(at_once, len(shares.shares))
        at_once = config.hydra.sweeper.get("max_batch_size") or at_once
    if at_once > 1 and accelerators.has_tpu():
        raise ScmaError(
            "a TPU serves one process at a time: drop launcher=, and the jobs run in turn on all its chips; "
            "or set JAX_PLATFORMS=cpu"
        )
    return shares, at_once


def _most_cores(config: DictConfig) -> int:
    """Of one job. A sweep over `cores` is run to time them, so each of its jobs has the machine to itself."""
    if not config.get("cores") and any(
        re.match(r"cores=.*[,(]", item) for item in config.hydra.overrides.task
    ):
        return available_cores()
    return max(1, config.get("cores") or config.hydra.launcher.cpus_per_task or 1)


@dataclass
class _Supervisor:
    launcher: Launcher
    context: HydraContext
    config: DictConfig
    job: Job
    at_once: int | None
    failures: list[FailedJob]

    def launch(self, job_overrides: Batch, initial_job_idx: int) -> list[JobReturn]:
        # Submitit's local executor starts all that it is given at once.
        size = (_launcher_is(self.config, "LocalLauncher") and self.at_once) or len(job_overrides)
        results: list[JobReturn] = []
        for start in range(0, len(job_overrides), size):
            results += self._launch_batch(job_overrides[start : start + size], initial_job_idx + start)
        if _launcher_is(self.config, *_SUBMITIT):
            say(f"results are in {self.config.hydra.sweep.dir}")  # the jobs said so in their logs only
        command = importlib.import_module(f"scma_jax.cli.commands.{self.job.command}")
        if hasattr(command, "compare_jobs"):
            with warnings_as_lines():
                command.compare_jobs(
                    Path(self.config.hydra.sweep.dir), list(self.config.get("figures") or ())
                )
        return results

    def _launch_batch(self, batch: Batch, first: int) -> Sequence[JobReturn]:
        def lost(index: int, job_id: str, cause: str) -> JobReturn:
            config = self.context.config_loader.load_sweep_config(self.config, list(batch[index]))
            with open_dict(config):
                config.hydra.job.num, config.hydra.job.id = first + index, job_id
            return JobReturn(status=JobStatus.COMPLETED, _return_value=record_failure(config.hydra, cause))

        watching: Any = nullcontext()
        if _launcher_is(self.config, *_SUBMITIT):
            from scma_jax.cli.submitted import watched

            labels = [" ".join(self.job.invocation.varied(list(overrides))) for overrides in batch]
            watching = watched(labels, lost, on_slurm=_launcher_is(self.config, "SlurmLauncher"))
        with watching:
            results = self.launcher.launch(batch, initial_job_idx=first)
        self.failures += [one.return_value for one in results if isinstance(one.return_value, FailedJob)]
        return results
