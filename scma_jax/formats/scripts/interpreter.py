"""Following a script's statements, in the form of Python's `ast` whatever the language."""

from __future__ import annotations

import ast
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scma_jax.formats.scripts.memory import IN_A_LOOP, Memory, holders
from scma_jax.formats.scripts.origin import last_name, origin
from scma_jax.formats.scripts.values import Caveat, Fault, Mark, NotModelled, Value, require, within_limit

_ARITHMETIC = re.compile(r"\.?[-+*/^]|(\w+\.)?(sqrt|abs|exp)")


class Interpreter(ABC):
    """Takes each statement once. No loop is repeated and no function is entered from a call.

    All the `changes` of a statement become unknown, but for those that `execute` works out exactly.
    """

    ONE_NUMBER: re.Pattern[str]
    """The library's functions that make one number of any one argument."""

    def __init__(self) -> None:
        self.memory = Memory()
        self.prefix = ""
        self.line = 0
        self.results: dict[str, str] = {}
        """For each of the file's functions, the variable that it hands back."""
        self._functions: list[ast.FunctionDef | ast.ClassDef] = []
        self._rescaled = ""

    @abstractmethod
    def value(self, node: ast.AST) -> Any:
        """What the language itself computes, or an exception."""

    @abstractmethod
    def execute(self, node: ast.stmt) -> dict[str, Any]:
        """The Value that a simple statement stores under each name (None removes it), or an exception."""

    @abstractmethod
    def changes(self, node: ast.AST) -> Iterator[tuple[str, Fault | None]]:
        """Every variable that any part of the node could change, with the cause if it is not plain."""

    @abstractmethod
    def threat(self, name: str, value: Value) -> Fault | None:
        """What could change the variable at a time that we cannot tell."""

    @abstractmethod
    def enter(self, function: Any) -> list[str]:
        """Set `prefix` to the function's, and give its parameters."""

    @abstractmethod
    def name_of(self, node: ast.AST) -> str:
        """The qualified variable that the node names, if it names one."""

    @abstractmethod
    def library_name(self, node: ast.AST) -> str:
        """The modelled function or constant that the node names, if nothing in the file hides it."""

    def follow(self, body: list[ast.stmt]) -> Memory:
        with np.errstate(all="raise", under="ignore"), warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            self._block(body)
            for function in self._functions:
                fault = Fault(function.lineno, "it is an argument of a function")
                for name in self.enter(function):
                    self.memory.store(
                        self.prefix + name, Value(None, fault, marks=Mark.EXTERNAL | Mark.PIECE)
                    )
                self._block(function.body)
        return self.memory

    def read(self, name: str) -> Any:
        value = self.memory.variables.get(name)
        if not value or value.fault or (value.caveats and name != self._rescaled):
            raise NotModelled(f"it depends on {name.rpartition(':')[2][:40]}, which has no fixed value")
        return value.content

    def known(self, node: ast.AST) -> Any:
        """The node's value, or None."""
        return None if isinstance(content := _attempt(self.value, node), Fault) else content

    def values(self, nodes: Iterable[Any]) -> list[Any]:
        """Their sizes together stay near the limit of one array."""
        values, entries = [], 0
        for content in map(self.value, nodes):
            within_limit((entries := entries + getattr(content, "size", 0)) // 2)
            values.append(content)
        return values

    def assign(self, name: str, node: ast.AST) -> Value:
        """What `name = node` stores. An array times any one number is still known, up to that factor."""
        old = self.memory.variables.get(name, Value())
        factors = self._factors(name, node) if old.is_table and type(old.content) is np.ndarray else None
        if not factors:
            return Value(self.value(node))
        if any(self.known(one) is None for one in factors):
            return Value(old.content, caveats=old.caveats | Caveat.FACTOR, scaled_on=self.line)
        self._rescaled = name
        content, self._rescaled = self.known(node), ""
        require(content is not None)
        return Value(content, caveats=old.caveats, scaled_on=self.line)

    def fill(self, old: Value, content: Any, place: Any, part: Any, node: ast.AST) -> Value:
        """What is stored when `part`, the value of `node`, is put at a `place` in `old`."""
        require(not old.fault and old.caveats in Caveat.SIZE | Caveat.ROUND)
        pages, page = old.pages, repr(place)
        if Value(part).is_table and not self.origin(node).sources:
            if page in pages:
                self.memory.keep_version(old)
            pages = frozenset([page]) if page in pages else pages | {page}
        # A variable that is filled page by page stands where its first page does.
        line = old.line if len(pages) > 1 else 0
        return Value(content, caveats=old.caveats, pages=pages, sources=old.sources, line=line)

    def origin(self, node: ast.AST) -> Value:
        return origin(node, self._look_up)

    def _look_up(self, node: ast.AST) -> Value | None:
        if (name := self.name_of(node)) in self.results:
            return Value(sources=frozenset([f"{name}:"]), marks=Mark.EXTERNAL | Mark.INDIRECT)
        found = filter(None, map(self.memory.variables.get, [name, *holders(name)[::-1]]))
        return (
            next(found, Value(marks=Mark.NONE if self.library_name(node) else Mark.EXTERNAL))
            if name
            else None
        )

    def _forget(
        self, node: ast.AST, fault: Fault, spared: Iterable[str] = (), marks: Mark = Mark.NONE
    ) -> None:
        """The default: all that the node could change becomes unknown."""
        if causes := {name: cause for name, cause in self.changes(node) if name not in spared}:
            unknown = self.origin(node)
            for name, cause in causes.items():
                cause = cause or replace(fault, line=fault.line or self.line)
                self.memory.forget(
                    name, replace(unknown, fault=cause, marks=unknown.marks | marks, line=self.line)
                )

    def _block(self, body: list[ast.stmt]) -> bool:
        """Whether it may be left early. The statements after such an exit may not be reached."""
        for position, node in enumerate(body, start=1):
            if self._statement(node):
                self._one_of([body[position:], []], "it is set after a return or break")
                return True
        return False

    def _one_of(self, bodies: list[list[ast.stmt]], cause: str) -> bool:
        return any(self.memory.one_of([partial(self._block, body) for body in bodies], cause))

    def _statement(self, node: ast.stmt) -> bool:
        self.line = node.lineno
        match node:
            case ast.If():
                return self._choose(node)
            case ast.For() | ast.While():
                self._loop(node)
                return self._one_of([node.orelse, []], IN_A_LOOP) or _holds(node, ast.Return | ast.Raise)
            case ast.FunctionDef() | ast.ClassDef():
                self._functions.append(node)
        self._simple(node)
        return _holds(node, ast.Return | ast.Raise | ast.Break | ast.Continue)

    def _simple(self, node: ast.stmt) -> None:
        if not isinstance(node, ast.Expr):
            self._forget(getattr(node, "value", None) or ast.Pass(), NotModelled().fault)
        if isinstance(stored := _attempt(self.execute, node), Fault):
            match node:
                case ast.Assign([ast.Name() as target], ast.Call(f) | f) if self.name_of(f) in self.results:
                    fault, result = replace(stored, line=self.line), self.results[self.name_of(f)]
                    stored = {self.name_of(target): Value(None, fault, result_of=result)}
                case _:
                    return self._forget(node, stored)
        source = self.origin(node)
        self._forget(node, NotModelled().fault, {*stored, *(one for name in stored for one in holders(name))})
        for name, value in stored.items():
            if value is None:
                self.memory.clear(name)
                continue
            sources, line = value.sources | source.sources, value.line or self.line
            self.memory.store(name, replace(value, sources=sources, marks=source.marks, line=line))
            if threat := self.threat(name, value):
                self.memory.forget(name, Value(None, threat, line=threat.line))
        return None

    def _choose(self, node: ast.If) -> bool:
        bodies: list[list[ast.stmt]] = []
        rest: list[ast.stmt] = [node]
        while len(rest) == 1 and isinstance(branch := rest[0], ast.If):
            self._forget(branch.test, NotModelled().fault)
            test, rest = self.known(branch.test), branch.orelse
            if not isinstance(test, int | float | np.generic | np.ndarray) or np.size(test) != 1:
                bodies.append(branch.body)
            elif test:
                rest = branch.body
                break
        return self._one_of([*bodies, rest], "it is set in an if or switch") if bodies else self._block(rest)

    def _loop(self, node: ast.For | ast.While) -> None:
        head = ast.Assign([node.target], node.iter) if isinstance(node, ast.For) else node.test
        self._forget(head, Fault(0, IN_A_LOOP), marks=Mark.PIECE)

        def one_round() -> None:
            for name in dict(self.changes(node)):
                self.memory.unsettle(name, node.lineno)
            self._block(node.body)

        self.memory.one_of([one_round, lambda: None], IN_A_LOOP)

    def _factors(self, name: str, node: Any) -> list[ast.expr] | None:
        """If the node is the variable times, or divided by, single numbers: those."""
        match node:
            case ast.BinOp(left, kind, right) | ast.AugAssign(left, kind, right):
                symbol = {ast.Mult: ".*", ast.Div: "./"}.get(type(kind), "")
            case ast.Call(ast.Name("*" | "/" | ".*" | "./" as symbol), [left, right]):
                pass
            case _:
                return [] if self.name_of(node) == name else None
        # MATLAB multiplies an array with three axes by nothing but a number.
        needs_number = "." not in symbol and self.memory.variables[name].content.ndim > 2
        for inner, factor in [(left, right), (right, left)][: bool(symbol) + ("*" in symbol)]:
            if (found := self._factors(name, inner)) is not None and self._is_number(factor, needs_number):
                return [*found, factor]
        return None

    def _is_number(self, node: ast.expr, if_unknown: bool = False) -> bool:
        if (content := self.known(node)) is not None:
            return Value(content).entries == 1
        match node:
            case ast.BinOp(left, _, right):
                return self._is_number(left) and self._is_number(right)
            case ast.Call(function, arguments, []) if not if_unknown:
                if _ARITHMETIC.fullmatch(name := self.library_name(function)) and "math" not in name:
                    return all(map(self._is_number, arguments))
                return bool(self.ONE_NUMBER.fullmatch(name)) and len(arguments) == 1
        return if_unknown


def nodes_in(nodes: Iterable[ast.AST], closed: Any = ast.FunctionDef) -> Iterator[Any]:
    """The nodes and all in them, in order, but not what is inside the `closed` kinds."""
    waiting = list(nodes)[::-1]
    while waiting:
        yield (node := waiting.pop())
        waiting += [] if isinstance(node, closed) else list(ast.iter_child_nodes(node))[::-1]


def _attempt(work: Callable[[Any], Any], node: ast.AST) -> Any:
    """The result, or a Fault."""
    try:
        return work(node)
    except NotModelled as error:
        return error.fault
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, Warning):
        return NotModelled().fault


def _holds(node: ast.stmt, exits: Any) -> bool:
    return any(isinstance(inner, exits) or last_name(inner) in ("exit", "quit") for inner in nodes_in([node]))
