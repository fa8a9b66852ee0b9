"""From the words that a user types to Hydra's command line."""

from __future__ import annotations

import dataclasses
import difflib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

from scma_jax.cli.console import warn
from scma_jax.cli.folders import default_folder
from scma_jax.cli.overrides import OPEN_GROUPS, literal, to_override
from scma_jax.cli.targets import TARGET
from scma_jax.errors import ScmaError
from scma_jax.resources import data_folder

_SWITCHES = ("--multirun", "--run", "--resolve", "--hydra-help", "--version")
_FLAGS_WITH_VALUE = (
    "--cfg",
    "--package",
    "--config-dir",
    "--config-name",
    "--config-path",
    "--experimental-rerun",
    "--info",
)
_SHORT_FLAGS = {
    "-m": "--multirun",
    "-r": "--run",
    "-c": "--cfg",
    "-p": "--package",
    "-cd": "--config-dir",
    "-cn": "--config-name",
    "-cp": "--config-path",
    "-i": "--info",
}
_FLAG_VALUES = {
    "--cfg": ("job", "hydra", "all"),
    "--info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
}

Settings = list[tuple[str, str | None]]
"""Keys with their values. Only `~key` has none."""


class Invocation(NamedTuple):
    for_hydra: list[str]
    default_out: Path
    fixed_keys: frozenset[str]
    """Keys that are set, and are the same in every job."""
    typed_keys: dict[str, str]
    """What the user called the keys that reach Hydra under another name."""

    def varied(self, overrides: list[str]) -> list[str]:
        """The overrides that set one job of a multirun apart."""
        pairs = [override.partition("=")[::2] for override in overrides]
        return sorted(
            f"{self.typed_keys.get(key, key)}={value}" for key, value in pairs if key not in self.fixed_keys
        )


def translate(command: str, schema: type, words: list[str]) -> Invocation:
    flags, settings, inputs = _sort_words(words)
    defaults = dict(_defaults_of(schema))
    if inputs and "runs" not in defaults:
        raise ScmaError(
            f"{inputs[0]!r} is not of the form key=value; a list is written [a,b], with no spaces"
        )
    multirun = "--multirun" in flags or ("hydra.mode", "MULTIRUN") in settings
    config_folders = _config_folders(flags)
    # A user's own config may add groups or ask for a multirun, which Hydra then checks.
    own_config = len(config_folders) > 1 or "hydra.searchpath" in dict(settings)

    targets = {key.lstrip("+") for key, _ in settings} & defaults.keys()
    with_target = {key.partition(".")[0] for key in targets if key.endswith(f".{TARGET}")}

    overrides = [f"runs=[{','.join(map(literal, inputs))}]"] if inputs else []
    fixed_keys, typed_keys, naming = set(), {}, []
    for key, value in _with_one_output(settings, multirun):
        if key.lstrip("+").partition(".")[0] in with_target:
            key = key.lstrip("+")  # Hydra refuses it before a key that one of our parts has too
        elif not own_config:
            _check_key(command, key, defaults)
        if value is None or key.startswith("~"):
            override, swept = _deletion(key, value, defaults), False
        else:
            override, swept = to_override(key, value, config_folders, multirun)
        written_key = override.partition("=")[0]
        if swept and not multirun and not (own_config and "--config-name" in flags):
            raise ScmaError(
                f"{key}={value} has several values: add -m for a job each, or write a list as [a,b]"
            )
        overrides.append(override)
        naming.append((key if value is None else f"{key}={value}", swept))
        if not swept:
            fixed_keys.add(written_key)
        elif key in OPEN_GROUPS:
            typed_keys[written_key] = key
    options = [flag if value is None else f"{flag}={value}" for flag, value in flags.items()]
    return Invocation(
        [*options, *overrides], default_folder(command, inputs, naming), frozenset(fixed_keys), typed_keys
    )


def _sort_words(words: list[str]) -> tuple[dict[str, str | None], Settings, list[str]]:
    """Hydra's flags under their long names, the settings, and the input folders."""
    flags: dict[str, str | None] = {}
    settings: Settings = []
    inputs, remaining = [], list(words)
    while remaining:
        word = remaining.pop(0)
        key, equals, value = word.partition("=")
        is_folder = os.path.isdir(os.path.expanduser(word))  # noqa: PTH111, PTH112
        if word.startswith("-"):
            flag = _SHORT_FLAGS.get(key, key)
            flags[flag] = _flag_value(flag, [value] if equals else remaining)
        elif _is_key(key) and (equals or key.startswith("~")) and not is_folder:
            settings.append((key, value if equals else None))
        else:
            inputs.append(word)
    return flags, settings, inputs


def _flag_value(flag: str, following: list[str]) -> str | None:
    """Takes the flag's value, if it has one, from the words that follow."""
    if flag in _SWITCHES:
        return None
    if flag not in _FLAGS_WITH_VALUE:
        raise ScmaError(f"there is no option {flag}: settings are written key=value, without dashes")
    allowed = _FLAG_VALUES.get(flag)
    if flag == "--info" and (not following or not re.fullmatch(r"\w[\w-]*", following[0])):
        return "all"
    if not following or (allowed and following[0] not in allowed):
        raise ScmaError(f"{flag} needs {'one of ' + ', '.join(allowed) if allowed else 'a value'}")
    value = following.pop(0)
    if flag == "--config-path" and not value.startswith("pkg://"):
        # Hydra would look beside the program's source.
        return os.path.abspath(os.path.expanduser(value.removeprefix("file://")))  # noqa: PTH100, PTH111
    return value


def _is_key(text: str) -> bool:
    return bool(re.fullmatch(r"(~|\+{0,2})[\w$][\w$./@-]*", text))


def _config_folders(flags: dict[str, str | None]) -> list[Path]:
    """In the order in which Hydra searches them."""
    folders = flags.get("--config-path"), data_folder("configs"), flags.get("--config-dir")
    return [Path(folder) for folder in folders if folder is not None]


def _with_one_output(settings: Settings, multirun: bool) -> Settings:
    """`out`, `hydra.run.dir` and `hydra.sweep.dir` all name the folder, with or without -m."""
    own, other = ("hydra.sweep.dir", "hydra.run.dir")[:: 1 if multirun else -1]
    aliases = {"+out": "out", "++out": "out", f"++{own}": own}
    if not {"out", own, *aliases} & dict(settings).keys():
        aliases[other] = "out"
    settings = [(aliases.get(key, key), value) for key, value in settings]
    outputs = [(key, value) for key, value in settings if key in ("out", own)]
    if outputs and outputs[-1][1] == "":
        raise ScmaError("out= is empty: give it a folder")
    # The last one stands, and a job looks at Hydra's key first.
    replaced = outputs and outputs[-1][0] == "out" and "${hydra" not in str(outputs[-1][1])
    return [(key, value) for key, value in settings if not (replaced and key == own)]


def _deletion(key: str, value: str | None, defaults: dict[str, Any]) -> str:
    """A deleted key gets the schema's default. Hydra sees to that only at the top, and refuses below it."""
    if "." in key and key[1:] in defaults:
        return f"{key[1:]}={json.dumps(defaults[key[1:]])}"
    if value is None:
        return key
    return f"{key}={literal(value) if key == '~M' else value}"


def _defaults_of(schema: type, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every key, with the schema's default if that is a plain value."""
    kinds = get_type_hints(schema)
    for field in dataclasses.fields(schema):
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        yield prefix + field.name, default if isinstance(default, str | int | float | list | tuple) else None
        if isinstance(kinds[field.name], type) and dataclasses.is_dataclass(kinds[field.name]):
            yield from _defaults_of(kinds[field.name], f"{prefix}{field.name}.")


def _check_key(command: str, key: str, keys: dict[str, Any]) -> None:
    bare = key.lstrip("+~").partition("@")[0]
    is_group = (data_folder("configs") / bare).is_dir()
    # What lies below a list or a dictionary is for Hydra to check.
    below_leaf = any(
        bare.startswith(f"{leaf}.") and not any(k.startswith(f"{leaf}.") for k in keys) for leaf in keys
    )
    if bare in keys or is_group or below_leaf or re.match(r"hydra[./]", bare):
        return
    close = [known for known in keys if known.endswith(f".{bare}")] or difflib.get_close_matches(
        bare, keys, 1
    )
    hint = f"did you mean {' or '.join(close)}? " if close else ""
    if bare.startswith("link.") and f"link.{TARGET}" in keys:
        hint = f"it needs link.{TARGET}=my_module.my_link. "
    if not key.startswith("+") or bare.partition(".")[0] in keys:
        raise ScmaError(f"scma {command} has no key {bare}: {hint}`scma {command} --help` lists the keys")
    if close:
        warn(f"{hint}{key} adds a key that only interpolations read")
