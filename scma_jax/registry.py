"""Finds the parts of a link by name and describes them, so that a new one needs only its file and config."""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from scma_jax.errors import ScmaError


@cache
def named_classes(package: str) -> dict[str, type]:
    """The dataclasses in a package's modules that give themselves a `name`."""
    paths = importlib.import_module(package).__path__
    modules = [importlib.import_module(f"{package}.{found.name}") for found in pkgutil.iter_modules(paths)]
    return {
        member.name: member  # type: ignore[attr-defined]
        for module in modules
        for member in vars(module).values()
        if isinstance(member, type)
        and member.__module__ == module.__name__
        and dataclasses.is_dataclass(member)
        and isinstance(vars(member).get("name"), str)
    }


def keys_of(kind: type) -> dict[str, Any]:
    """What a class's constructor takes, each with its default or `dataclasses.MISSING`."""
    return {field.name: field.default for field in dataclasses.fields(kind) if field.init}


def build(package: str, group: str, name: str, settings: Mapping[str, Any]) -> Any:
    """The object that `GROUP=NAME GROUP.KEY=VALUE …` stands for."""
    classes = named_classes(package)
    if name not in classes:
        raise ScmaError(f"there is no {group} {name}: choose from {', '.join(sorted(classes))}")
    keys = keys_of(classes[name])
    for key in settings.keys() - keys.keys():
        owners = " or ".join(f"{group}={other}" for other, kind in classes.items() if key in keys_of(kind))
        raise ScmaError(f"{group}.{key} does not go with {group}={name}: drop it, or choose {owners}")
    for key, default in keys.items():
        if default is dataclasses.MISSING and key not in settings:
            raise ScmaError(f"{group}={name} needs {group}.{key}")
    return classes[name](**settings)


def described(part: Any) -> dict[str, Any]:
    """A part's name and keys, as a stored run holds them. A function's keys are its keyword arguments.

    A class lists in `later_keys` the fields that it gained after a release. They are left out while they
    have their defaults, so that the release's runs still match. A part that was built from a config may
    carry that as `stored_settings`.
    """
    is_function = isinstance(part, partial) or inspect.isroutine(part) or hasattr(part, "__wrapped__")
    found = _described_function(part) if is_function else _described_object(part)
    return found | getattr(part, "stored_settings", {})


def _described_object(part: Any) -> dict[str, Any]:
    kind = type(part)
    keys = keys_of(kind) if dataclasses.is_dataclass(kind) else dict.fromkeys(getattr(part, "__dict__", ()))
    name, later = vars(kind).get("name"), getattr(kind, "later_keys", ())
    fields = {
        key: plain(getattr(part, key))
        for key in keys
        if not key.startswith("_") and key not in ("name", "stored_settings")
    }
    used = {key: value for key, value in fields.items() if key not in later or value != plain(keys[key])}
    return {"name": name if isinstance(name, str) else kind.__name__, **used}


def _described_function(function: Any) -> dict[str, Any]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # some compiled callables have no signature
        parameters = []
    keys = {one.name: one.default for one in parameters if one.default is not one.empty}
    keys |= getattr(function, "keywords", {})
    return {**{key: plain(value) for key, value in keys.items()}, "name": plain(function)}


def plain(value: Any) -> Any:
    """A value as JSON gives it back."""
    value = value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, partial):
        return plain(value.func)
    return repr(value) if isinstance(value, complex) else getattr(value, "__qualname__", type(value).__name__)
