"""The Python statements and expressions that are worked out."""

from __future__ import annotations

import ast
import copy
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from scma_jax.formats.scripts import numpy_functions as functions
from scma_jax.formats.scripts.interpreter import Interpreter, nodes_in
from scma_jax.formats.scripts.matlab_functions import filled, whole_numbers
from scma_jax.formats.scripts.origin import last_name, texts_in
from scma_jax.formats.scripts.python_effects import IMMUTABLE, STARRED, Effects, Write, bound_by
from scma_jax.formats.scripts.python_source import Source
from scma_jax.formats.scripts.script import Language, Script
from scma_jax.formats.scripts.values import Caveat, Fault, NotModelled, Value, require

_EXPORT = "add np.save('codebook.npy', {name}), run it, and read that file"
_UNSEEN = {"exec", "eval", "globals", "locals", "vars", "getattr", "setattr", "modules", "get_ipython"}
_TENSORS = {"torch.tensor", "torch.as_tensor", "torch.from_numpy", "tensorflow.constant"}


def read(source: Source) -> Script:
    return Script(_Python(source.body).follow(source.body), Language("Python", _EXPORT, source.place))


class _Python(Interpreter):
    ONE_NUMBER = re.compile(r"c?math\..*|numpy\.(linalg\.norm|mean|sum|max)|builtins\.(len|float)")

    def __init__(self, body: list[ast.stmt]) -> None:
        super().__init__()
        self._effects = effects = Effects(body)
        self._home: Any = None
        self._hazards: dict[str, list[tuple[Any, Write]]] = defaultdict(list)
        """For each group, the nodes that may change it from another function."""
        for node, home in effects.homes.items():
            for write in effects.writes.get(node, ()):
                self._hazards[effects.groups[write.name]].append((node, write))
            if isinstance(node, ast.Global | ast.Nonlocal):
                for name in set(node.names) & effects.bindings.keys():
                    self._hazards[effects.groups[name]].append((node, Write(name, ())))
            elif isinstance(node, ast.FunctionDef) and effects.bindings[node.name] == [node] and not home:
                self.results[node.name] = f"{node.name}:{'' if node.decorator_list else node.name}"
            elif last_name(node) == "__dict__" or (last_name(node) in _UNSEEN and effects.imported(node)):
                self.memory.doubts[node.lineno] = "code that we cannot see"  # type: ignore[attr-defined]
            elif (
                isinstance(node, ast.ImportFrom) and node.names[0].name == "*" and node.module not in STARRED
            ):
                self.memory.doubts[node.lineno] = f"the import from {(node.module or '.')[:40]}"
        # Code that we cannot see may change any variable that a text in the file assigns to or names alone.
        texts = "\n".join(texts_in(ast.Module(body, []))) if self.memory.doubts else ""
        named = set(re.findall(r"\w+", "\n".join(re.findall(r"(?m)^\w+$|^.*[=(].*", texts))))
        self._hidden = {effects.groups[name] for name in named if name in effects.bindings}

    def _touches(self, write: Write, value: Value, line: int) -> bool:
        """A function from another file is taken to leave a table as it is, with a warning."""
        if write.callee and (value.is_table or value.result_of):
            self.memory.doubts[line] = f"the call of {write.callee}"
            return False
        return not isinstance(value.content, write.spared)

    def threat(self, name: str, value: Value) -> Fault | None:
        effects, words = self._effects, name.rpartition(":")[2].split(".")
        groups = {effects.groups[word] for word in words if word in effects.groups}
        if groups & self._hidden:
            return Fault(min(self.memory.doubts), "code that we cannot see may set it")
        is_attribute = len(words) > 1 or isinstance(self._home, ast.ClassDef)
        setters = [
            (node, Write("", ())) for node in effects.bindings.get(f".{words[-1]}", ()) if is_attribute
        ]
        for node, write in [hazard for group in sorted(groups) for hazard in self._hazards[group]] + setters:
            is_elsewhere = effects.homes[node] is not self._home or not name.startswith(self.prefix)
            if is_elsewhere and self._touches(write, value, node.lineno):
                return Fault(node.lineno, "it may be changed here, at a time that we cannot tell")
        return None

    def changes(self, node: ast.AST) -> Iterator[tuple[str, Fault | None]]:
        variables, effects = self.memory.variables, self._effects
        # `+=` replaces a number, and changes nothing in place.
        is_number = isinstance(node, ast.AugAssign) and isinstance(self.known(node.target), IMMUTABLE)
        is_number &= not isinstance(getattr(node, "target", None), ast.Subscript)
        for inner in nodes_in([node], (ast.FunctionDef, ast.ClassDef, ast.Lambda)):
            if (word := bound_by(inner)) == "*":
                yield from ((one, None) for one in set().union(*STARRED.values()) & variables.keys())
            elif word:
                is_attribute = isinstance(inner, ast.Attribute)
                names = self._attributes(word) if is_attribute else {self.prefix + word} & variables.keys()
                yield from ((name, None) for name in {self.name_of(inner), *names} if name)
            if isinstance(inner, ast.Return) and inner.value and self._home:
                yield self.prefix + self._home.name, None
            for write in () if is_number and inner is node else effects.writes.get(inner, ()):
                for word in sorted(effects.groups.subset(write.name)):
                    is_plain = word == write.name and not isinstance(inner, ast.Call)
                    for name in {self.prefix + word} & variables.keys() | self._attributes(word):
                        if self._touches(write, variables[name], inner.lineno):
                            yield (
                                name,
                                None if is_plain else Fault(inner.lineno, "it may be changed in place"),
                            )

    def _attributes(self, word: str) -> set[str]:
        """Any two objects may be one, so all their attributes of this name."""
        setters = self._effects.bindings.get(f".{word}", ())
        return {
            self.name_of(one) for one in setters if type(one) is ast.Attribute
        } & self.memory.variables.keys()

    def enter(self, function: Any) -> list[str]:
        is_unique = len(self._effects.bindings[function.name]) == 1
        self._home, self.prefix = function, f"{function.name}{'' if is_unique else function.lineno}:"
        taken = ast.iter_child_nodes(getattr(function, "args", ast.Pass()))
        return [one.arg for one in taken if isinstance(one, ast.arg)]

    def name_of(self, node: ast.AST) -> str:
        match node:
            case ast.Name(name, ast.Load()) if self.prefix + name not in self.memory.variables:
                return name if len(self._effects.bindings.get(name, ())) == 1 else self.prefix + name
            case ast.Name(name):
                return self.prefix + name
            case ast.Attribute(ast.Name(holder), name) if f".{name}" in self._effects.bindings:
                return (
                    "" if holder != "self" and hasattr(np.ndarray, name) else f"{self.prefix}{holder}.{name}"
                )
        return self._effects.imported(node)

    def library_name(self, node: ast.AST) -> str:
        return path if (path := self._effects.imported(node)) in functions.LIBRARY else ""

    def value(self, node: ast.AST) -> Any:
        match node:
            case ast.Constant(content):
                return functions.checked(content)
            case ast.Name() | ast.Attribute() if name := self.library_name(node):
                return functions.LIBRARY[name]
            case ast.Name() | ast.Attribute() if name := self.name_of(node):
                # A function may be called at any time, so it sees only the variables that never change.
                require(name.startswith(self.prefix) or not self.threat(name, Value(self.read(name))))
                return self.read(name)
            case ast.List(nodes) | ast.Tuple(nodes):
                return functions.checked((list if isinstance(node, ast.List) else tuple)(self.values(nodes)))
            case ast.Dict(keys, nodes):
                return functions.checked(dict(zip(self.values(keys), self.values(nodes), strict=True)))
            case ast.UnaryOp(kind, operand):
                return functions.operate(kind, [self.value(operand)])
            case ast.BinOp(a, kind, b) | ast.AugAssign(a, kind, b) | ast.Compare(a, [kind], [b]):
                return functions.operate(kind, self.values([a, b]), isinstance(node, ast.AugAssign))
            case ast.Attribute(inner, name) if name in functions.ATTRIBUTES:
                return getattr(self.value(inner), name)
            case ast.Slice(lower, upper, step):
                return slice(*(one and self.value(one) for one in (lower, upper, step)))
            case ast.Subscript(inner, index):
                return (holder := self.value(inner))[functions.index(holder, self.value(index))]
            case ast.Call(function, nodes, keywords):
                if (
                    not self.library_name(function)
                    and getattr(function, "attr", "") not in functions.ATTRIBUTES
                ):
                    raise NotModelled(f"it depends on {last_name(function)[:40]}, which we do not work out")
                require(node not in self._effects.writes)
                options = {str(one.arg): self.value(one.value) for one in keywords}
                return functions.call(self.value(function), self.values(nodes), options)
        raise NotModelled

    def execute(self, node: ast.stmt) -> dict[str, Any]:
        match node:
            case ast.Delete([ast.Name() as target]):
                return {self.name_of(target): None}
            case ast.Return(ast.expr() as expression):
                return {self.prefix + self._home.name: Value(self.value(expression))}
            case ast.Expr(ast.Call(ast.Attribute(ast.Name() as target, "append"), [item], [])):
                list.append(items := copy.copy(self.value(target)), self.value(item))
                return {self.name_of(target): Value(functions.checked(items))}
            case ast.Expr(expression) if not self.origin(expression).sources:
                require(np.ndim(content := self.value(expression)) > 1)
                return {self.prefix + "ans": Value(content)}
            case ast.Assign([ast.Tuple(targets)], expression):
                require(all(isinstance(one, ast.Name) for one in targets))
                return dict(zip(map(self.name_of, targets), map(Value, self.value(expression)), strict=True))
            case ast.Assign([target], expression) | ast.AnnAssign(target, _, ast.expr() as expression):
                return self._stored(target, expression, [])
            case ast.AugAssign(target):
                return self._stored(target, node, [])
        raise NotModelled

    def _stored(self, target: ast.expr, node: ast.AST, place: list[Any]) -> dict[str, Value]:
        if isinstance(target, ast.Subscript):
            return self._stored(target.value, node, [self.value(target.slice), *place])
        require((name := self.name_of(target)) and name.startswith(self.prefix))
        if not place:
            return {name: self._allocated(node) or self._tensor(node) or self.assign(name, node)}
        old, part = self.memory.variables[name], self.value(node)
        if Caveat.SIZE in old.caveats:
            (index,), part = place, np.asarray(part, old.content.dtype)
            index = [*(index if isinstance(index, tuple) else [index]), *[slice(None)] * 3][:3]
            places = [None if one == slice(None) else whole_numbers(one) for one in index]
            require(part.ndim == places.count(None) and 1 not in part.shape and list not in map(type, index))
            content = filled(old.content, places, part)
        else:
            # The members of a list or a dictionary may share memory, so they are only ever replaced whole.
            require(isinstance(old.content, np.ndarray) or (len(place) == 1 and isinstance(node, ast.expr)))
            holder = content = copy.copy(old.content)
            for index in place[:-1]:
                holder = holder[functions.index(holder, index)]
            holder[functions.index(holder, place[-1])] = part
        return {name: self.fill(old, functions.checked(content), place, part, node)}

    def _allocated(self, node: ast.AST) -> Value | None:
        """`np.zeros` with an unknown length, which starts at 0 and grows as the array is filled."""
        match node:
            case ast.Call(
                function, [ast.Tuple([_, _, _] as axes) | ast.List([_, _, _] as axes), *rest], named
            ):
                if self.library_name(function) == "numpy.zeros" and None in map(self.known, axes):
                    shape = ast.Tuple([ast.Constant(self.known(one) or 0) for one in axes])
                    return Value(self.value(ast.Call(function, [shape, *rest], named)), caveats=Caveat.SIZE)
        return None

    def _tensor(self, node: ast.AST) -> Value | None:
        """An array as it is handed to PyTorch or TensorFlow, and moved to a device."""
        match node:
            case ast.Call(ast.Attribute(inner, "to" | "cuda" | "cpu"), place, []):
                if all(re.search("dev|cuda|cpu", ast.unparse(one)) for one in place):
                    return self._tensor(inner)
            case ast.Call(function, [inner], named) if self._effects.imported(function) in _TENSORS:
                array = functions.checked(np.array(self.value(inner)))
                kinds = r"complex|cfloat|cdouble" + r"|float|double" * np.isrealobj(array)
                require(
                    all(re.match(rf"dev|requires|dtype=\w+\.({kinds})", ast.unparse(one)) for one in named)
                )
                return Value(array, caveats=Caveat.LIBRARY)
        return None
