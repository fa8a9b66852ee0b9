"""Hands a command to Hydra."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from scma_jax.cli.arguments import Invocation, translate
from scma_jax.cli.failures import USER_ERROR
from scma_jax.cli.folders import job_folder_name
from scma_jax.cli.job import Job
from scma_jax.cli.link_schema import part_groups
from scma_jax.cli.multirun import supervised
from scma_jax.resources import data_folder


class _OwnConfigs(SearchPathPlugin):
    """`--config-path` replaces our config folder, on which a user's file builds."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        own = str(data_folder("configs"))
        if all(element.path != own for element in search_path.get_path()):
            search_path.append("scma", own)


def launch(command: str, schema: type, words: list[str]) -> int:
    """Run the command's jobs, and return the exit code."""
    invocation = translate(command, schema, words)
    _register_folders(invocation)
    job, errors = Job(command, invocation), []

    def single_run(config: Any) -> None:
        try:
            job(config)
        except Exception as error:
            # Hydra would print a line of its own before ours.
            errors.append(error)

    with supervised(job) as failures:
        try:
            call_hydra(command, schema, invocation.for_hydra, single_run)
        finally:
            for failed in sorted(failures):
                print(f"scma: job {failed.name} failed: {failed.cause}", file=sys.stderr)
    if errors:
        raise errors[0]
    return USER_ERROR if failures else 0


def call_hydra(command: str, schema: type, arguments: list[str], task: Any = lambda config: None) -> None:
    node = OmegaConf.structured(schema)
    for group in part_groups(schema):
        OmegaConf.set_struct(node[group], False)  # open to the parameters of a user's own part
    ConfigStore.instance().store(name=f"{command}_schema", node=node)
    Plugins.instance().register(_OwnConfigs)
    # Hydra reads its arguments from sys.argv, and prints its own tracebacks unless told to raise.
    with (
        mock.patch.object(sys, "argv", ["scma", *arguments]),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        try:
            hydra.main(str(data_folder("configs")), command, version_base="1.3")(task)()
        except SystemExit as leaving:
            if leaving.code:
                raise


def _register_folders(invocation: Invocation) -> None:
    """The resolvers by which configs/common.yaml names a multirun's folders. Launchers pass them on."""

    def sweep_folder(_root_: Any) -> str:
        return os.path.expanduser(_root_.get("out") or invocation.default_out)  # noqa: PTH111

    def job_folder(_root_: Any) -> str:
        return job_folder_name(invocation.varied(_root_.hydra.overrides.task), Path(_root_.hydra.sweep.dir))

    OmegaConf.register_new_resolver("sweep_folder", sweep_folder, replace=True)
    OmegaConf.register_new_resolver("job_folder", job_folder, replace=True)
