"""Which tables a statement's value comes from, and how. It is judged from the text, and decides no entry."""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

from scma_jax.formats.scripts.values import Mark, Value, has_unused_resource

_MAX_SOURCES = 1024
_MEASURES = {"size", "shape", "numel", "length", "len", "norm", "sum", "mean", "max", "abs"}


def origin(root: ast.AST, look_up: Callable[[ast.AST], Value | None]) -> Value:
    """`look_up` gives the value of a name, and None for any other node."""
    sources: set[str] = set()
    marks, in_all = Mark.NONE, Mark.PIECE | Mark.INDIRECT
    waiting = [(root.value if isinstance(root, ast.Assign) else root, Mark.NONE)]
    while waiting:
        node, way = waiting.pop()
        if value := look_up(node):
            marks |= value.marks & (Mark.EXTERNAL | Mark.PAGED)
            if value.sources and len(sources) < _MAX_SOURCES:
                sources |= value.sources
                in_all &= way | value.marks
        elif last_name(function := getattr(node, "func", node)) not in _MEASURES:
            callee = look_up(function)
            if isinstance(node, ast.Subscript) or (callee and callee.name):
                way |= Mark.PIECE
            elif callee and Mark.EXTERNAL in callee.marks:
                way |= Mark.INDIRECT
            waiting += [(inner, way) for inner in ast.iter_child_nodes(node)]
    if sources:
        marks |= in_all & ~Mark.PIECE | Mark.PAGED if _assembles(root) else in_all
    return Value(sources=frozenset(sources), marks=marks | Mark.WRITTEN if _writes_matrix(root) else marks)


def last_name(node: ast.AST) -> str:
    return getattr(node, "attr", getattr(node, "id", ""))


def texts_in(node: ast.AST) -> list[str]:
    constants = (inner.value for inner in ast.walk(node) if isinstance(inner, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


def _assembles(node: ast.AST) -> bool:
    """`X(:, :, u) = …`, `X{u} = …`, `X[u] = …`, `X.append(…)` or a comprehension."""
    match node:
        case ast.Assign([ast.Call(_, [_, _, _, *_]) as target]):
            return ":" in texts_in(target)
        case ast.Assign([ast.Subscript()]) | ast.Expr(ast.Call(ast.Attribute(_, "append"))):
            return True
    return ast.ListComp in map(type, ast.walk(node))


def _writes_matrix(node: ast.AST) -> bool:
    """A row of zeros beside other rows is the sign of a user's matrix, as are many unreadable numbers."""
    inner: Any
    for inner in ast.walk(node):
        match inner:
            case ast.Constant(content) if content is Mark.WRITTEN or has_unused_resource(content):
                return True
            case ast.List(rows) | ast.Call(ast.Name("[;]"), rows):
                lines = (row.args if type(row) is ast.Call else getattr(row, "elts", []) for row in rows)
                kinds = [{str(getattr(one, "value", "")) for one in line} for line in lines if line[1:]]
                if any(row <= {"0", "0.0", "0j"} for row in kinds) and any("" in row for row in kinds):
                    return True
    return False
