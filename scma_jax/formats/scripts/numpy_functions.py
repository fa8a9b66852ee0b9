"""The Python and NumPy functions that are worked out. They are the real ones, given the real arguments."""

from __future__ import annotations

import ast
import cmath
import copy
import math
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from scma_jax.formats.scripts.values import is_numeric, members_of, require, within_limit

_NUMPY = """abs arange array asarray concatenate conj conjugate copy cos deg2rad diag dot dstack exp flip
    fliplr flipud hstack imag kron log10 log2 matrix max mean moveaxis newaxis ones real reshape sin sqrt
    squeeze stack sum swapaxes tile transpose vstack zeros pi e"""
_NAMES = {np: _NUMPY, np.linalg: "norm", math: "sqrt exp cos sin log2 log10 pi e", cmath: "sqrt exp pi e"}
LIBRARY: dict[str, Any] = {
    **{f"{one.__name__}.{n}": getattr(one, n) for one, names in _NAMES.items() for n in names.split()},
    **{f"builtins.{one.__name__}": one for one in (abs, len, range, int, float, complex, dict)},
    # Single precision is ignored, since the written digits say more.
    **{f"numpy.{name}": complex for name in ("complex64", "complex128", "cdouble", "complex_", "cfloat")},
    **{f"numpy.{name}": float for name in ("float32", "float64", "double")},
    "builtins.__name__": "__main__",
    "copy.deepcopy": copy.deepcopy,
}
ATTRIBUTES = {"T", "shape", "size", "tolist", "astype", *_NUMPY.split()}
_OPERATORS: dict[type, str] = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow", ast.Not: "not_"},
    **{ast.MatMult: "matmul", ast.USub: "neg", ast.UAdd: "pos", ast.Eq: "eq", ast.Lt: "lt", ast.Gt: "gt"},
}
_OPTION_TEXT = re.compile(r"[CF]|fro|(?:complex|float)[0-9]*")


def call(function: Callable[..., Any], arguments: list[Any], options: dict[str, Any]) -> Any:
    """Whatever would be too large, or of a type that is not a plain number's, is refused before the call."""
    given, name = [*arguments, *options.values()], function.__name__
    require(name == "dict" or all(_OPTION_TEXT.fullmatch(one) for one in given if isinstance(one, str)))
    require(name == "dict" or not any(isinstance(one, dict) for one in given))
    if name in ("zeros", "ones"):
        within_limit(*np.ravel(arguments[0]).tolist())
    elif name == "tile":
        within_limit(np.size(arguments[0]), *np.ravel(arguments[1]).tolist())
    elif name in ("range", "arange"):
        require(within_limit(len(range(*arguments))) and not options)
    elif name == "diag":
        require(len(given) == 1 and within_limit(np.size(given[0]) ** (3 - np.ndim(given[0]))))
    elif name in ("kron", "dot"):
        within_limit(*map(np.size, [getattr(function, "__self__", 0), *given]))
    return checked(function(*arguments, **options))


def operate(kind: ast.AST, operands: list[Any], in_place: bool = False) -> Any:
    name = _OPERATORS[type(kind)]
    if name == "matmul" or any(isinstance(one, np.matrix) for one in operands):
        within_limit(*map(np.size, operands))
    elif name == "mul" and (lengths := [len(one) for one in operands if isinstance(one, list | tuple | str)]):
        within_limit(*lengths, *(int(one) for one in operands if isinstance(one, int | np.integer)))
    if any(isinstance(one, np.ndarray) for one in operands) and name != "matmul":
        within_limit(*np.broadcast_shapes(*map(np.shape, operands)))
    require(name != "pow" or np.abs(operands[1]).max() < 1024)
    first = copy.copy(operands[0]) if in_place else operands[0]
    return checked(getattr(operator, "i" * in_place + name)(first, *operands[1:]))


def index(holder: Any, subscript: Any) -> Any:
    lists = [one for one in (subscript if isinstance(subscript, tuple) else [subscript]) if np.ndim(one)]
    require(not lists or within_limit(np.size(holder), *map(np.size, lists)))
    return subscript


def checked(content: Any) -> Any:
    """No array of anything but numbers, and nothing too large."""
    require(is_numeric(content) or not isinstance(content, np.ndarray))
    require(not isinstance(content, int) or abs(content) < 2**53)
    within_limit(_count(content))
    return content


def _count(content: Any) -> int:
    """A list that holds another many times over counts it as often."""
    if isinstance(content, np.ndarray | str | range):
        return content.size if isinstance(content, np.ndarray) else len(content)
    total = 0
    for member in members_of(content).values():
        within_limit(total := total + max(_count(member), 1))
    return total
