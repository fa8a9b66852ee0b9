"""A user's own class or function, named by `_target_`. This is the only place that imports a user's code."""

from __future__ import annotations

import difflib
import importlib.util
import inspect
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from scma_jax import own, registry
from scma_jax.errors import ScmaError
from scma_jax.link.channels import CustomChannel

TARGET = "_target_"


@dataclass(frozen=True)
class Target:
    """What `GROUP._target_=PATH` names."""

    group: str
    path: str
    found: Any
    """A class, a function, or a part that is ready."""

    @classmethod
    def named(cls, group: str, path: Any) -> Target:
        setting = f"{group}.{TARGET}={path}"
        parts = str(path).split(".")
        if len(parts) < 2 or not all(map(str.isidentifier, parts)) or parts[-1] == "py":
            raise ScmaError(f"{setting} is not of the form module.name, as my_module.my_{group} is")
        return cls(group, path, _imported(setting, parts))

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        function = self.found.function if isinstance(self.found, CustomChannel) else self.found
        try:
            return inspect.signature(function).parameters
        except (
            TypeError,
            ValueError,
        ):  # a part that is ready has no signature, nor have some compiled functions
            return {}

    def build(self, keys: Mapping[str, Any], call: bool = False) -> Any:
        """A class, or with `call` anything, is called with the keys. A function is given them for later."""
        self._check_known(keys)
        arguments = {key: self._argument(key, value) for key, value in keys.items()}
        if not callable(self.found):
            part = self.found
        elif call or isinstance(self.found, type):
            self.check_complete(keys)
            try:
                part = self.found(**arguments)
            except Exception as error:
                raise own.as_one_line(self.path, error) from error
        else:
            part = partial(self.found, **arguments)
        with suppress(AttributeError):  # an object with slots is described by its fields
            object.__setattr__(part, "stored_settings", {"name": self.path, **_stored(keys)})
        return part

    def check_complete(self, keys: Mapping[str, Any], positional: int = 0) -> None:
        """Refuse keys that leave a parameter open, or set one of the first, which the simulator gives."""
        for place, (name, parameter) in enumerate(self.parameters.items()):
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                positional = 0
            elif place < positional and name in keys:
                raise ScmaError(f"the simulator gives {self.path} its {name}: drop {self.group}.{name}")
            elif place >= positional and parameter.default is parameter.empty and name not in keys:
                raise ScmaError(f"{self.path} needs {self.group}.{name}")

    def _check_known(self, keys: Mapping[str, Any]) -> None:
        parameters = self.parameters
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            return
        for key in (key for key in keys if key not in parameters):
            close = difflib.get_close_matches(key, parameters, 1)
            hint = f"did you mean {self.group}.{close[0]}?" if close else f"drop {self.group}.{key}"
            raise ScmaError(f"{self.path}({', '.join(parameters)}) has no parameter {key}: {hint}")

    def _argument(self, key: str, value: Any) -> Any:
        """Lists become tuples, which a frozen dataclass can hash. A key may have a target of its own."""
        if isinstance(value, list):
            return tuple(self._argument(key, item) for item in value)
        if isinstance(value, dict) and TARGET in value:
            keys = {name: item for name, item in value.items() if name != TARGET}
            return Target.named(f"{self.group}.{key}", value[TARGET]).build(keys)
        return value


def _stored(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {"name" if key == TARGET else str(key): _stored(item) for key, item in value.items()}
    return [_stored(item) for item in value] if isinstance(value, list) else registry.plain(value)


def _imported(setting: str, parts: list[str]) -> Any:
    folder = Path.cwd()
    own_file, loaded = folder / f"{parts[0]}.py", sys.modules.get(parts[0])
    if loaded and own_file.is_file() and Path(getattr(loaded, "__file__", None) or "") != own_file:
        raise ScmaError(f"{setting}: Python already has a module {parts[0]}, so rename {own_file.name}")
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        return _found(setting, parts)
    except ScmaError:
        raise
    except SyntaxError as error:
        raise ScmaError(f"{setting}: {error}") from error
    except (Exception, SystemExit) as error:
        raise own.as_one_line(f"{setting}: importing it", error) from error  # type: ignore[arg-type]
    finally:
        # From now on it comes last, lest a user's file stand in for a library that is imported later.
        sys.path.remove(str(folder))
        sys.path += [str(folder)] * (str(folder) not in sys.path)


def _found(setting: str, parts: list[str]) -> Any:
    """`pkgutil.resolve_name` would take a module whose own import fails for one that is not there."""
    found: Any = None
    for count, part in enumerate(parts, 1):
        name = ".".join(parts[:count])
        if count > 1 and hasattr(found, part):
            found = getattr(found, part)
        elif (count == 1 or hasattr(found, "__path__")) and importlib.util.find_spec(name):
            found = importlib.import_module(name)
        elif count == 1:
            raise ScmaError(
                f"{setting}: there is no {part}.py in {Path.cwd()}, and no such package is installed"
            )
        else:
            close = difflib.get_close_matches(part, dir(found), 1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise ScmaError(f"{setting}: {'.'.join(parts[: count - 1])} has no {part}{hint}")
    return found
