"""Typed schemas of the config groups that commands share, and the library values that they stand for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from scma_jax.catalog.power_imbalanced import SIGNATURES, Signature
from scma_jax.detect import Detector, MaximumLikelihood, MaxLogMpa, Mpa
from scma_jax.errors import ScmaError
from scma_jax.link import Awgn, Channel, Rayleigh, Rician


@dataclass
class GraphConfig:
    name: str = "4x6"
    signature: list[list[int]] | None = None

    def build(self) -> Signature:
        if self.signature is None:
            if self.name not in SIGNATURES:
                raise ScmaError(f"graph {self.name} is not one of the paper's: give its graph.signature")
            return SIGNATURES[self.name]
        return Signature(tuple(map(tuple, self.signature)))


@dataclass
class CodebookConfig:
    source: Any = "paper"
    variable: str | None = None
    layout: str | None = None
    energies: list[float] | None = None
    phases: list[float] | None = None
    omega: float | None = None


@dataclass
class ChannelConfig:
    name: str = "awgn"
    k_factor: float | None = None

    def build(self) -> Channel:
        model, uplink = self.name.removesuffix("_uplink"), self.name.endswith("_uplink")
        if (model == "rician") != (self.k_factor is not None):
            raise ScmaError(
                "channel.k_factor goes with channel=rician or channel=rician_uplink, which need it"
            )
        if self.k_factor is not None:
            return Rician(self.k_factor, uplink)
        if model == "rayleigh":
            return Rayleigh(uplink=uplink)
        if self.name == "awgn":
            return Awgn()
        raise ScmaError(f"there is no channel {self.name}: choose awgn, rayleigh, rician, or an _uplink form")


@dataclass
class DetectorConfig:
    name: str = "mpa"
    iterations: int = 10
    noise_scale: float = 1.0
    fast: bool = True
    early_stop: bool = False

    def build(self) -> Detector:
        if self.name == "mpa":
            return Mpa(
                iterations=self.iterations,
                noise_scale=self.noise_scale,
                fast=self.fast,
                early_stop=self.early_stop,
            )
        if self.name == "maxlog":
            return MaxLogMpa(iterations=self.iterations, noise_scale=self.noise_scale)
        if self.name == "ml":
            return MaximumLikelihood(noise_scale=self.noise_scale)
        raise ScmaError(f"there is no detector {self.name}: choose mpa, maxlog or ml")


@dataclass
class DistributedConfig:
    auto: bool = False
    coordinator: str | None = None
    processes: int | None = None
    rank: int | None = None
