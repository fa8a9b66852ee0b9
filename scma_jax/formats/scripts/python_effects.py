"""Which variables each part of a Python file could change, found from the text alone.

Names that may ever share memory form one group, whatever the order of the statements and whichever function
or object they belong to (Steensgaard's analysis). A change in place touches the whole group. A call is taken
to change all its arguments and to hand back views of them, unless it is the file's own or is listed here.
"""

from __future__ import annotations

import ast
import builtins
import cmath
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from scma_jax.formats.scripts.origin import last_name

# These write only into an `out` argument, which comes third or later, and hand back new memory.
_COMPUTES = """all any argmax argmin argsort around astype clip concatenate cumsum dot flatten max mean min
    nonzero norm outer prod round std stack sum tolist trace var"""
# These write into nothing, and hand back new memory.
_CREATES = """allclose angle arange array array_equal bool clone column_stack complex count_nonzero deepcopy
    dstack dump empty eye float format full hstack int integers isinstance item kron len linspace normal ones
    plot print rand randint randn range repeat repr roll save savemat savetxt savez scatter shape size str
    tensor tensordot tile uniform unique vstack where write zeros zeros_like"""
# These write into nothing, but may hand back a view, or the members of a list.
_VIEWS = """as_tensor asarray choice combinations conj conjugate copy cpu cuda detach diag dict einsum
    enumerate expand_dims flip fliplr flipud from_numpy get imag items keys list matrix moveaxis numpy
    permute product ravel real reshape reversed sorted squeeze swapaxes to transpose tuple values zip"""
_UFUNCS = {name: one.nin for name, one in vars(np).items() if isinstance(one, np.ufunc)}
_INPUTS = dict.fromkeys(f"{_CREATES} {_VIEWS}".split(), 99) | dict.fromkeys(_COMPUTES.split(), 2) | _UFUNCS
_SHARES = {*_VIEWS.split(), "builtins.max", "builtins.min", "builtins.sum"}
_GROWS = ("append", "extend", "insert", "update", "setdefault")
_LIBRARIES = {"", "numpy", "scipy", "torch", *sys.stdlib_module_names}
_USUAL_IMPORTS = {"np": "numpy", "numpy": "numpy", "math": "math", "array": "numpy.array"}
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Lambda)
STARRED = {"numpy": set(np.__all__), "math": set(dir(math)), "cmath": set(dir(cmath))}
IMMUTABLE = (Number, np.generic, str, type)


class Write(NamedTuple):
    """A change in place of a name's group, but for the `spared` kinds of value."""

    name: str
    spared: tuple[type, ...] = IMMUTABLE
    callee: str = ""
    """The function from another file that is handed the group, if that is all that we know."""


class Effects:
    def __init__(self, body: list[ast.stmt]) -> None:
        from scipy.cluster.hierarchy import DisjointSet

        self.homes: dict[ast.AST, Any] = {}
        """The function or class that each node stands in, or None."""
        self.bindings: dict[str, list[Any]] = defaultdict(list)
        """The nodes that set each name, or as `.NAME` each attribute."""
        self._paths: dict[str, set[str]] = defaultdict(set)
        """What each name is imported as; an empty path stands for any other way to set it."""
        self._survey(body)
        self._called = {node.func for node in self.homes if isinstance(node, ast.Call)}
        flows = [flow for node in self.homes for flow in self._flows(node)]
        self._flat = {bound_by(one) for target, _ in flows for one in ast.walk(target)}
        while deep := self._flat & {
            bound_by(one) for target, value in flows if not self._is_flat(value) for one in ast.walk(target)
        }:
            self._flat -= deep
        self.groups = DisjointSet({*map(last_name, self.homes), *map(bound_by, self.homes)})
        for target, value in flows:
            if not (isinstance(target, ast.Subscript) and self._is_flat(target.value)):
                self._join([*self._shared(target), *shared] if (shared := list(self._shared(value))) else [])
        self.writes = {node: writes for node in self.homes if (writes := list(self._writes(node)))}

    def imported(self, node: ast.AST) -> str:
        """Such as `numpy.sqrt` or `builtins.len`. `?.NAME` is a name that the file does not explain."""
        if isinstance(node, ast.Attribute):
            module = self.imported(node.value)
            is_plain = module[:1] not in ("", "?") and f".{node.attr}" not in self.bindings
            return f"{module}.{node.attr}".replace("jax.numpy", "numpy") if is_plain else ""
        if not isinstance(node, ast.Name):
            return ""
        stars = (module for module in STARRED if f"{module}.*" in self._paths["*"])
        paths = self._paths[node.id] | {
            f"{module}.{node.id}" for module in stars if node.id in STARRED[module]
        }
        if (hasattr(builtins, node.id) and node.id != "abs") or (node.id == "abs" and not paths):
            paths.add(f"builtins.{node.id}")
        return "" if len(paths) > 1 else min(paths, default=_USUAL_IMPORTS.get(node.id, f"?.{node.id}"))

    def _survey(self, body: list[ast.stmt]) -> None:
        waiting: list[tuple[ast.AST, Any]] = [(node, None) for node in body]
        while waiting:
            node, home = waiting.pop()
            self.homes[node] = home
            if name := bound_by(node):
                self.bindings[f".{name}" if isinstance(node, ast.Attribute) else name].append(node)
                self._paths[name] |= set() if isinstance(node, ast.alias | ast.Attribute) else {""}
                if isinstance(home, ast.ClassDef):
                    self.bindings[f".{name}"].append(node)
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                path = alias.name if alias.asname else bound_by(alias)
                path = path if isinstance(node, ast.Import) else f"{node.module or '?'}.{path}"  # type: ignore[attr-defined]
                self._paths[bound_by(alias)].add(path.replace("jax.numpy", "numpy"))
            inner = node if isinstance(node, _SCOPES) else home
            waiting += [(one, inner) for one in ast.iter_child_nodes(node)]

    def _flows(self, node: ast.AST) -> Iterable[tuple[Any, ast.AST]]:
        """Where values go."""
        match node:
            case ast.Assign(targets, value):
                return [(target, value) for target in targets]
            case ast.AugAssign(target, _, value):
                return [(target, ast.BinOp(target, ast.Add(), value))]
            case ast.Return(value) | ast.Yield(value) | ast.YieldFrom(value) if value:
                return [(ast.arg(bound_by(self.homes[node] or node)), value)]
            case ast.Match(value, cases):
                return [(case.pattern, value) for case in cases]
            case ast.withitem(value, ast.expr() as target):
                return [(target, value)]
            case ast.arguments():
                named = (node.posonlyargs + node.args)[::-1]
                pairs = zip(node.kwonlyargs + named, node.kw_defaults + node.defaults[::-1], strict=False)
                return [(parameter, default) for parameter, default in pairs if default]
            case ast.Name() if node not in self._called:  # Anything may be passed to it elsewhere.
                return [(one.args, ast.List([])) for one in self._own_functions(ast.Call(node, [], []))]
            case ast.Call():
                return [flow for function in self._own_functions(node) for flow in _passed(node, function)]
        source = getattr(node, "iter", getattr(node, "value", None))
        return [(node.target, source)] if hasattr(node, "target") and source else []

    def _writes(self, node: ast.AST) -> Iterator[Write]:
        places: list[Any] = []
        details: tuple[Any, ...] = ()
        match node:
            case ast.AugAssign(place) | ast.Subscript(place, _, ast.Store() | ast.Del()):
                places = [place]
            case ast.Attribute(place, name, ast.Store() | ast.Del()) if hasattr(np.ndarray, name):
                places = [place]
            case ast.Call(function, arguments, keywords):
                name, module = last_name(function), self.imported(function).partition(".")[0]
                owner = [function.value] if isinstance(function, ast.Attribute) and not module else []
                places = [*owner, *arguments, *keywords]
                is_plain = not any(one.arg in ("out", "key", None) for one in keywords)
                is_plain &= not any(isinstance(one, ast.Starred) for one in arguments)
                if self._own_functions(node):
                    places = []
                elif owner and name in _GROWS:
                    self._join(shared for one in places for shared in self._shared(one))
                    places, details = owner, ((*IMMUTABLE, np.ndarray),)
                elif (listed := self._listed(node)) and is_plain:
                    places = [*owner, *arguments][_INPUTS.get(listed, 99) :]
                elif module not in _LIBRARIES:
                    details = IMMUTABLE, name
                else:
                    self._join(self._shared(node))
                    places.append(function)
        return (Write(name, *details) for place in places for name in self._shared(place))

    def _join(self, names: Iterable[str]) -> None:
        first = None
        for name in names:
            self.groups.merge(first := first or name, name)

    def _own_functions(self, node: ast.Call) -> list[ast.FunctionDef]:
        """Those of the file that the call may enter, if we see all of them."""
        name, is_method = last_name(node.func), isinstance(node.func, ast.Attribute)
        if self.imported(node.func) or (
            is_method and any(hasattr(k, name) for k in (np.ndarray, list, dict))
        ):
            return []
        found = self.bindings.get("." * is_method + name, [])
        if len(found) == 1 and isinstance(found[0], ast.ClassDef):
            found = [one for one in found[0].body if bound_by(one) == "__init__"]
        is_plain = all(
            isinstance(one, ast.FunctionDef) and {*map(last_name, one.decorator_list)} <= {"staticmethod"}
            for one in found
        )
        return found if is_plain else []

    def _listed(self, node: ast.Call) -> str:
        """The name of a library's function, or of a method, of which we know what it does to memory."""
        path = self.imported(node.func)
        name = path.rpartition(".")[2] or getattr(node.func, "attr", "")
        is_listed = name in _INPUTS or path == "numpy.sort"  # Unlike the method, it makes a copy.
        return name if is_listed and path.partition(".")[0] in {"matplotlib", *_LIBRARIES} else ""

    def _is_new(self, node: ast.Call) -> bool:
        """Its result shares nothing with its arguments."""
        name, path = self._listed(node), self.imported(node.func)
        options = [*node.args[bool(path) :], *(one.value for one in node.keywords)]
        if name == "copy" and isinstance(node.func, ast.Attribute):
            return path == "numpy.copy" or self._is_flat(node.func.value)
        words = {one.arg for one in node.keywords} | {ast.unparse(one) for one in options}
        may_share = {name, path} & _SHARES or words & {"copy", "out", None, "object", "np.object_", "'O'"}
        return bool(name) and not may_share and not self._own_functions(node)

    def _is_flat(self, node: ast.AST) -> bool:
        """It is certainly a number or an array of numbers, so that nothing put into it is shared."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Mult() | ast.BitOr() as kind, right):
                return (any if isinstance(kind, ast.Add) else all)(map(self._is_flat, (left, right)))
            case ast.Subscript(holder, index):
                return self._is_flat(holder) or ast.Slice in map(type, getattr(index, "elts", ()))
            case ast.Call(ast.Attribute(holder, "reshape" | "conj" | "transpose")) | ast.Attribute(
                holder, "T"
            ):
                return self._is_flat(holder)
            case ast.Call():
                return self._is_new(node) and self._listed(node) not in ("tolist", "deepcopy")
            case ast.Name(name):
                return name in self._flat
        return isinstance(node, ast.Constant | ast.BinOp | ast.UnaryOp | ast.Compare)

    def _shared(self, node: ast.AST) -> Iterator[str]:
        """The names whose memory the node's value may share. By default that is all that it holds."""
        parts: Iterable[ast.AST] = ast.iter_child_nodes(node)
        match node:
            case ast.Name("self") | ast.Attribute(_, "shape" | "size" | "ndim" | "dtype", ast.Load()):
                return
            case ast.Name() | ast.Attribute() if self.imported(node)[:1] not in ("", "?"):
                return
            case ast.UnaryOp() | ast.Compare() | ast.JoinedStr():
                return
            case ast.Name(name) | ast.Attribute(_, name) if (
                type(node) is ast.Name or f".{name}" in self.bindings
            ):
                yield name
            case ast.Subscript(inner) | ast.ListComp(inner) | ast.GeneratorExp(inner):
                parts = [inner]
            case ast.BinOp(left, _, right):
                parts = [one for one in (left, right) if not self._is_flat(one) and not self._is_flat(node)]
            case ast.Call(function):
                if self._is_new(node) or self.imported(function).partition(".")[0] not in _LIBRARIES:
                    return
                parts = [function] if self._own_functions(node) else parts
            case _ if name := bound_by(node):
                yield name
        for part in parts:
            yield from self._shared(part)


def bound_by(node: ast.AST) -> str:
    match node:
        case ast.Name(name, ast.Store() | ast.Del()) | ast.Attribute(_, name, ast.Store() | ast.Del()):
            return name
        case ast.alias(module, alias):
            return alias or module.partition(".")[0]
    return node.arg if isinstance(node, ast.arg) else getattr(node, "name", getattr(node, "rest", "")) or ""


def _passed(call: ast.Call, function: ast.FunctionDef) -> list[tuple[ast.AST, ast.AST]]:
    """Each parameter with its argument, or all with all where the pairs are not plain."""
    taken = function.args
    parameters = [one for one in taken.posonlyargs + taken.args if one.arg not in ("self", "cls")]
    is_spread = ast.Starred in map(type, call.args) or not all(one.arg for one in call.keywords)
    if is_spread or taken.vararg or taken.kwarg or len(call.args) > len(parameters):
        return [(taken, ast.List([*call.args, *(one.value for one in call.keywords)]))]
    return [
        *zip(parameters, call.args, strict=False),
        *((ast.arg(str(k.arg)), k.value) for k in call.keywords),
    ]
