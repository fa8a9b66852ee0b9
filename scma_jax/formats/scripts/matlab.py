"""MATLAB and Octave scripts: what their expressions and commands mean, and how we write one."""

from __future__ import annotations

import ast
import fnmatch
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from scma_jax.formats import label
from scma_jax.formats.record import CodebookRecord, describe
from scma_jax.formats.scripts import matlab_functions as functions
from scma_jax.formats.scripts.interpreter import Interpreter, nodes_in
from scma_jax.formats.scripts.matlab_statements import parse
from scma_jax.formats.scripts.memory import holders
from scma_jax.formats.scripts.origin import last_name, texts_in
from scma_jax.formats.scripts.script import Language, Script
from scma_jax.formats.scripts.values import Caveat, Fault, NotModelled, Value, is_numeric, require
from scma_jax.formats.text import plain_symbols

Neighbours = Callable[[str], Collection[str] | None]
"""The variables that a file beside the script sets, or None if that cannot be told."""

LANGUAGE = Language("MATLAB text", "add save('codebook.mat', '{root}'), run it, and read that file")
_COMMENT = re.compile(r"(?:[%#]|//).*")
_SIGN_OF_MATLAB = re.compile(
    r"=\s*(?:[\[{]|cat\()|[\w)}](?<!^sep)[ \t]*=[ \t]*$|\A\s*\[[^\]]*[;\n]|\]\s*;", re.MULTILINE
)
_LABEL = re.compile(rf"^% {label.VARIABLE} (\{{.*\}})[ \t]*$", re.MULTILINE)
_LIBRARY = {*functions.OPERATIONS, *functions.CONSTANTS, "cell", "struct", "end"}
_CLEARS = re.compile(r"(?!.*\b(?:global|functions)\b)[\w* ]*(?:-except[\w* ]*)?")
_DIGITS = "0123456789"
_SETS_NOTHING = ("", "clc", "clf", "close", "figure", "tic", "toc", "drawnow", "pause", "grid", "format")


def is_matlab(text: str) -> bool:
    return bool(_SIGN_OF_MATLAB.search(_COMMENT.sub("", plain_symbols(text))))


def read(text: str, neighbours: Neighbours, language: Language = LANGUAGE) -> Script:
    own_label = _LABEL.search(text)
    return Script(_Matlab(body := parse(text), neighbours).follow(body), language, own_label and own_label[1])


def assigned_names(text: str) -> set[str]:
    """What a script sets in the workspace of its caller."""
    return {name for node in nodes_in(parse(text)) for name in _assigned(node)}


def write(record: CodebookRecord) -> bytes:
    """A script that sets `CB`, with shape (K, M, J)."""
    array = np.asarray(record.codebook.codewords, dtype=complex).transpose(1, 2, 0)
    lines = [
        f"% SCMA codebook: {describe(record.codebook)}. CB(k, m, j) is user j's codeword m on resource k.",
        f"% {label.VARIABLE} {label.write(record, 'CB', 'KMJ', array)}",
        "CB = zeros({}, {}, {});".format(*array.shape),
    ]
    for user, rows in enumerate(array.transpose(2, 0, 1).tolist(), start=1):
        spelled = (", ".join(f"{z.real!r}{z.imag:+}i" if z else "0" for z in row) for row in rows)
        lines.append(f"CB(:, :, {user}) = [\n    " + ";\n    ".join(spelled) + "];")
    return ("\n".join(lines) + "\n").encode()


class _Matlab(Interpreter):
    ONE_NUMBER = re.compile("norm|numel|length|trace")

    def __init__(self, body: list[ast.stmt], neighbours: Neighbours) -> None:
        super().__init__()
        self._neighbours = neighbours
        self._end: Callable[[], int] = [].pop
        self._threats: dict[str, Fault] = {}
        """For the names that can be reached from outside their function, less any final digits."""
        file = ast.Module(body, [])
        for node in (one for one in ast.walk(file) if isinstance(one, ast.stmt)):
            parts = list(nodes_in(ast.iter_child_nodes(node), ast.stmt))
            if isinstance(node, ast.FunctionDef):
                outputs = [one.arg for one in node.args.kwonlyargs if node.name not in self.results]
                self.results[node.name] = f"{node.name}:{''.join(outputs[:1])}"
                self._nest(node, [one for one in nodes_in(node.body) if isinstance(one, ast.FunctionDef)])
            elif isinstance(node, ast.Expr) and _command(node)[0] == "global":
                self._threaten(texts_in(node), node.lineno, "it is global, so any function may change it")
            for function in {*map(last_name, parts)} & {"eval", "evalc", "evalin", "assignin"}:
                # It may set any name that its text holds, and text from a variable may be any in the file.
                self.memory.doubts[node.lineno] = function
                code = " ".join(texts_in(node if {*map(last_name, parts)} == {"", function} else file))
                if function == "assignin" or re.search(r"=|\+\+|--|clear|load", code):
                    self._threaten(re.findall(r"\w+", code), node.lineno, f"{function} may set it")

    def _nest(self, outer: ast.FunctionDef, nested: list[ast.FunctionDef]) -> None:
        """Nested functions share with the one around them the variables that both name."""
        around = {last_name(node) for node in nodes_in(outer.body)}
        for inner in nested:
            own = {one.arg for one in inner.args.args + inner.args.kwonlyargs}
            names = {name.partition(".")[0] for node in ast.walk(inner) for name in _assigned(node)}
            self._threaten((names | {"i", "j"}) & around - own, inner.lineno, "a nested function shares it")

    def _threaten(self, names: Collection[str], line: int, cause: str) -> None:
        self._threats |= {name.rstrip(_DIGITS): Fault(line, cause) for name in names}

    def threat(self, name: str, value: Value | None = None) -> Fault | None:
        return self._threats.get(_root(name).rstrip(_DIGITS))

    def enter(self, function: Any) -> list[str]:
        is_unique = self.results[function.name][-1] != ":" or not function.args.kwonlyargs
        self.prefix = f"{function.name}{'' if is_unique else function.lineno}:"
        return [argument.arg for argument in function.args.args]

    def _is_variable(self, name: str) -> bool:
        return bool(self.memory.with_fields(self.prefix + name))

    def name_of(self, node: ast.AST) -> str:
        match node:
            case ast.Attribute(inner, field):
                return (holder := self.name_of(inner)) and f"{holder}.{field}"
            case ast.Name(name):
                return name if name in self.results and not self._is_variable(name) else self.prefix + name
        return ""

    def library_name(self, node: ast.AST) -> str:
        name = node.id if isinstance(node, ast.Name) and node.id in _LIBRARY else ""
        return "" if name in self.results or self._is_variable(name) or self.threat(name) else name

    def value(self, node: ast.AST) -> Any:
        match node:
            case ast.Constant(content):
                return content if isinstance(content, str) else functions.as_matlab(content)
            case ast.Name(name) if self.library_name(node):
                return functions.as_matlab(self._end() if name == "end" else functions.CONSTANTS[name])
            case ast.Name() | ast.Attribute() if (name := self.name_of(node)) and last_name(node) != "ans":
                return self.read(name)
            case ast.Call(ast.Name("<fault>"), [ast.Constant(fault), *_]):
                raise NotModelled(**vars(fault))
            case ast.Call(function, nodes) if name := self.library_name(function):
                # `C{:}` stands for all the members of C.
                lists = self.values(
                    ast.Starred(one) if isinstance(one, ast.Subscript) else one for one in nodes
                )
                spread = (one if isinstance(one, list) else [one] for one in lists)
                return functions.operate(name, [argument for one in spread for argument in one])
            case ast.Call(ast.Name(name)) if not self._is_variable(name):
                raise NotModelled(f"it depends on {name[:40]}, which we do not work out")
            case ast.Call(inner, nodes):
                require(is_numeric(array := self.value(inner)))
                return functions.as_matlab(functions.entries(array, *self._subscripts(lambda: array, nodes)))
            case ast.Starred(ast.Subscript(inner, ast.Tuple(nodes))):
                cells = self.value(inner)
                members = list(functions.entries(cells, *self._subscripts(lambda: cells, nodes)).ravel("F"))
                require(cells.dtype == object and int not in map(type, members))
                return members
            case ast.Subscript():
                (member,) = self.value(ast.Starred(node))
                return member
        raise NotModelled

    def _subscripts(self, array: Callable[[], np.ndarray], nodes: list[ast.expr]) -> list[Any]:
        subscripts: list[Any] = []
        outer, self._end = self._end, lambda: functions.folded_shape(array(), len(nodes))[len(subscripts)]
        try:
            subscripts += map(self.value, nodes)
        finally:
            self._end = outer
        return subscripts

    def execute(self, node: ast.stmt) -> dict[str, Any]:
        require(ast.NamedExpr not in map(type, nodes_in([node])))
        match node:
            case ast.Expr() if _command(node)[0] in ("clear", "clearvars"):
                require(
                    None not in (words := self._words(node, is_now=True))
                    and _CLEARS.fullmatch(" ".join(words))
                )
                return dict.fromkeys(name for name, _ in self.changes(node))
            case ast.Assign([ast.Tuple(targets)], ast.Call(size, [array])) if (
                self.library_name(size) == "size"
            ):
                lengths = map(functions.as_matlab, functions.folded_shape(self.value(array), len(targets)))
                return dict(zip(map(self._place, targets), map(Value, lengths), strict=True))
            case ast.Assign(
                [ast.Call(inner, nodes) | ast.Subscript(inner, ast.Tuple(nodes)) as target], part
            ):
                name = self._place(inner)
                return {name: self._filled(name, nodes, part, isinstance(target, ast.Subscript))}
            case ast.Assign([target], ast.Call(function, nodes)) if self.library_name(function) == "struct":
                name, given = self._place(target), self.values(nodes)
                require(all(isinstance(one, str) or is_numeric(one) for one in given))
                fields = zip(given[::2], given[1::2], strict=True)
                return {name: None} | {f"{name}." + key: Value(content) for key, content in fields}
            case ast.Assign([target], expression):
                return {
                    (name := self._place(target)): self._zeros(expression) or self.assign(name, expression)
                }
        raise NotModelled

    def _place(self, target: ast.expr) -> str:
        """A variable or a field. Those of a struct array, such as `user{2}.cb`, are never computed with."""
        match target:
            case ast.Attribute(ast.Call(inner, [index]), field):
                holder, (number,) = self._place(inner), functions.whole_numbers(self.value(index))
                require(all(name.startswith(holder + "{") for name in self.memory.with_fields(holder)))
                return f"{holder}{{{number}}}.{field}"
            case ast.Attribute(inner, field):
                return f"{self._place(inner)}.{field}"
        require(isinstance(target, ast.Name))
        return self.prefix + last_name(target)

    def _filled(self, name: str, nodes: list[ast.expr], node: ast.expr, is_cell: bool) -> Value:
        part, variables = self.value(node), self.memory.variables
        is_in_unknown = any(variables[one].fault for one in holders(name) if one in variables)
        is_new = not self.memory.with_fields(name) and not is_in_unknown
        old = Value(np.zeros((0, 0))) if is_new else variables[name]
        require(
            (is_numeric(part) or is_cell) and (is_numeric(old.content) != is_cell or not old.content.size)
        )
        is_open = Caveat.SIZE in old.caveats
        require(not is_open or is_cell or len(nodes) == old.content.ndim)
        subscripts = self._subscripts(lambda: self.read(name), nodes)
        content = functions.with_entries(old.content, functions.cell(part) if is_cell else part, *subscripts)
        return self.fill(old, content if is_open else functions.as_matlab(content), subscripts, part, node)

    def _zeros(self, node: ast.expr) -> Value | None:
        """Zeros or empty cells. An axis of unknown length starts empty, and grows as it is filled."""
        match node:
            case ast.Call(function, [inner]) if self.library_name(function) == "complex":
                return self._zeros(inner)
            case ast.Call(function, nodes) if (name := self.library_name(function)) in ("zeros", "cell"):
                lengths = list(map(self.known, nodes))
                if len(nodes) > 2 and texts_in(nodes[-2]) == ["like"] and is_numeric(lengths[-1]):
                    del lengths[-2:]
                is_open = any(one is None for one in lengths)
                zeros = functions.OPERATIONS["zeros"](*(0 if one is None else one for one in lengths))
                require(not is_open or zeros.ndim == (3 if name == "zeros" else 2))
                zeros = zeros if name == "zeros" else np.zeros(zeros.shape, object)
                return Value(zeros, caveats=Caveat.SIZE) if is_open else Value(functions.as_matlab(zeros))
        return None

    def changes(self, node: ast.AST) -> Iterator[tuple[str, Fault | None]]:
        for inner in nodes_in([node]):
            yield from ((self.prefix + name, None) for name in _assigned(inner))
            if isinstance(inner, ast.Expr) and not self._is_variable(command := _command(inner)[0]):
                names, fault = self._set_by(command, self._words(inner, inner is node), inner.lineno)
                yield from ((self.prefix + name, fault) for name in sorted(names or ()))

    def _words(self, node: ast.Expr, is_now: bool) -> list[Any]:
        """A command's texts, with None for those that are not known."""
        found = (self.known(one) if is_now else getattr(one, "value", None) for one in _command(node)[1])
        return [word if isinstance(word, str) else None for word in found]

    def _set_by(self, command: str, words: list[Any], line: int) -> tuple[Collection[str] | None, Fault]:
        file, *wanted = [word for word in words if not (word or "").startswith("-")] or [command]
        if command in ("clear", "clearvars"):
            plain = None not in words and _CLEARS.fullmatch(text := " ".join(words))
            chosen, _, kept = re.sub(r"\b(all|variables)\b", "*", text if plain else "").partition("-except")
            names = self._matching(chosen.split() or ["*"]) - self._matching(kept.split())
            return names, Fault(line, f"{command} may remove it")
        is_script = command in ("run", "source") or not (words or command in (*_SETS_NOTHING, *self.results))
        if command != "load" and not is_script:
            return (), Fault(line, "")
        suffix = "" if re.search(r"\.[A-Za-z]+$", file or "") else ".m" if is_script else ".mat"
        found, file = self._neighbours(file + suffix) if file else None, (file or "a file")[:60]
        if wanted and None not in wanted and "-regexp" not in words:
            found = self._matching(wanted)
        if self.memory.variables and (found is None or is_script):
            self.memory.doubts[line] = f"the script {file}" if is_script else f"loading {file}"
        if is_script:
            return found, Fault(line, f"the script {file} sets it")
        self.memory.loads[line] = file
        return found, Fault(line, f"load takes it from {file}: read that file", has_remedy=True)

    def _matching(self, patterns: list[str]) -> set[str]:
        found = {pattern for pattern in patterns if pattern.isidentifier()}
        for pattern in set(patterns) - found:
            own = (_root(name) for name in self.memory.variables if name.startswith(self.prefix))
            found.update(fnmatch.filter(own, pattern))
        return found


def _root(name: str) -> str:
    return re.split(r"[.{]", name.rpartition(":")[2])[0]


def _command(node: ast.Expr) -> tuple[str, list[ast.expr]]:
    return getattr(getattr(node.value, "func", node.value), "id", ""), getattr(node.value, "args", [])


def _assigned(node: ast.AST) -> list[str]:
    """The variables or fields that this very node assigns to."""
    targets = [node.target] if isinstance(node, ast.For | ast.NamedExpr) else getattr(node, "targets", [])
    return [_path(one) for target in targets for one in getattr(target, "elts", [target])]


def _path(target: ast.expr, fields: str = "") -> str:
    """Up to the first subscript."""
    match target:
        case ast.Attribute(inner, field):
            return _path(inner, f".{field}{fields}")
        case ast.Subscript(inner) | ast.Call(inner):
            return _path(inner)
    return last_name(target) + fields
