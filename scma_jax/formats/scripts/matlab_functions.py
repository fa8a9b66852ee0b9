"""The MATLAB operators and functions that are worked out, on NumPy arrays with at least two axes."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from scma_jax.formats.scripts.values import NotModelled, is_numeric, require, within_limit

Subscript = np.ndarray | str
"""Places counted from 1, or the text `:`."""


def as_matlab(array: Any) -> np.ndarray:
    """At least two axes, no further ones of length 1 at the end, and real if it has no imaginary part."""
    array = np.atleast_2d(array)
    within_limit(array.size)
    if array.dtype.kind in "iuc" and not array.imag.any():
        array = array.real.astype(float)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def whole_numbers(*arrays: Any) -> list[int]:
    require(all(np.asarray(array).dtype.kind in "iuf" for array in arrays))
    numbers = np.concatenate([np.ravel(array) for array in arrays])
    require((numbers == numbers.round()).all())
    return [int(number) for number in numbers]


def folded_shape(array: np.ndarray, count: int) -> tuple[int, ...]:
    """The shape that `count` subscripts see: the last one runs over all remaining axes."""
    shape = array.shape + (1,) * count
    return (*shape[: count - 1], math.prod(shape[count - 1 :]))


def entries(array: np.ndarray, *subscripts: Subscript) -> np.ndarray:
    folded = array.reshape(folded_shape(array, len(subscripts)), order="F")
    places = [
        list(range(length)) if (place := _place(subscript)) is None else place
        for subscript, length in zip(subscripts, folded.shape, strict=True)
    ]
    within_limit(*map(len, places))
    result = folded[np.ix_(*places)]
    if len(subscripts) > 1:
        return result
    (index,) = subscripts
    if isinstance(index, str):
        return result[:, None]
    if _is_vector(array) and array.size > 1 and _is_vector(index):
        return result.reshape((1, -1) if len(array) == 1 else (-1, 1))
    return result.reshape(index.shape, order="F")


def with_entries(array: np.ndarray, part: np.ndarray, *subscripts: Subscript) -> np.ndarray:
    require(part.size and part.dtype != bool and subscripts)
    places = list(map(_place, subscripts))
    if len(places) >= array.ndim:
        return filled(array if array.shape != (0, 0) else np.zeros((0,) * len(places)), places, part)
    if len(places) == 1 and array.ndim == 2 and len(array) <= 1 and places[0] is not None:
        return filled(array, [[0], *places], part.ravel(order="F"))
    folded = array.reshape(folded_shape(array, len(places)), order="F")
    part = part.ravel(order="F") if len(places) == 1 else part
    return filled(folded, places, part).reshape(array.shape, order="F")


def filled(array: np.ndarray, places: Sequence[list[int] | None], part: np.ndarray) -> np.ndarray:
    """A copy with `part` at the places on each axis, grown to hold them. None stands for a whole axis."""
    array = _padded(array, len(places))
    spread = [axis for axis, place in enumerate(places) if place is None or len(place) != 1]
    lengths = part.shape if part.ndim == len(spread) else part.squeeze().shape
    lengths = lengths if len(lengths) == len(spread) and part.size > 1 else (0,) * len(spread)
    indices = [
        list(range(array.shape[axis] or lengths[spread.index(axis)])) if place is None else place
        for axis, place in enumerate(places)
    ]
    region = within_limit(*map(len, indices))
    require(min(map(min, indices)) >= 0)
    require(part.size == 1 or part.squeeze().shape == tuple(length for length in region if length != 1))
    shape = [max(array.shape[axis], max(index) + 1) for axis, index in enumerate(indices)]
    grown = np.zeros(within_limit(*shape), np.result_type(array, part))
    grown[tuple(map(slice, array.shape))] = array
    grown[np.ix_(*indices)] = part.reshape(region if part.size > 1 else ())
    return grown


def cell(*members: Any) -> np.ndarray:
    """A row of them. A cell that is not yet filled holds the integer 0."""
    require(all(isinstance(member, str) or is_numeric(member) for member in members))
    return np.fromiter(members, object, len(members))[None]


def operate(name: str, arguments: Sequence[Any]) -> np.ndarray:
    """Only a few operations take text or cells first, and only joining takes empty arrays."""
    if name not in ("numel", "length", "size", "strcmp", "<case>", "{,}", "{'}"):
        require(is_numeric(arguments[0]) and all(type(one) is str or is_numeric(one) for one in arguments))
        require(arguments[0].size or name in ("[,]", "[;]", "horzcat", "vertcat"))
    result = OPERATIONS[name](*arguments)
    return result if name == "complex" else as_matlab(result)


def _place(subscript: Subscript) -> list[int] | None:
    if isinstance(subscript, str):
        return {":": None}[subscript]
    numbers = whole_numbers(subscript.ravel(order="F"))
    require(min(numbers) >= 1)
    return [number - 1 for number in numbers]


def _is_vector(array: np.ndarray) -> bool:
    return array.ndim == 2 and 1 in array.shape


def _padded(array: np.ndarray, axes: int) -> np.ndarray:
    return array.reshape(array.shape + (1,) * (within_limit(axes)[0] - array.ndim))


def _paired(function: Callable[..., Any]) -> Callable[..., Any]:
    """MATLAB lines up the first axes, where NumPy lines up the last."""

    def paired(left: np.ndarray, right: np.ndarray) -> Any:
        axes = max(left.ndim, right.ndim)
        left, right = _padded(left * 1.0, axes), _padded(right * 1.0, axes)
        within_limit(*np.broadcast_shapes(left.shape, right.shape))
        return function(left, right)

    return paired


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if 1 in (left.size, right.size):
        return _paired(np.multiply)(left, right)
    require(left.ndim == right.ndim == 2 and within_limit(len(left), right.shape[1]))
    return (left * 1.0) @ right


def _power(base: np.ndarray, exponent: Any) -> np.ndarray:
    """On the negative real axis a complex number's root hangs on the sign of a zero, or on rounding."""
    if not np.iscomplexobj(exponent) and np.all(exponent == np.round(exponent)):
        return np.power(base, exponent)
    require(not np.iscomplexobj(base) or not (abs(base.imag) < -1e-9 * base.real).any())
    return np.emath.sqrt(base) if np.array_equal(exponent, 0.5) else np.emath.power(base, exponent)


def _cat(axis: Any, *arrays: np.ndarray) -> np.ndarray:
    (number,) = whole_numbers(axis)
    present = [array for array in arrays if array.size]
    axes = max(number, *(array.ndim for array in present))
    within_limit(sum(array.size for array in present))
    require(all(array.size or array.shape == (0, 0) for array in arrays))
    try:
        return np.concatenate([_padded(array, axes) for array in present], axis=_axis(number))
    except ValueError:
        raise NotModelled("the rows or blocks of its matrix differ in length", has_remedy=True) from None


def _axis(number: Any) -> int:
    (place,) = _place(np.asarray(number)) or []
    return place


def _shape(lengths: Sequence[np.ndarray]) -> tuple[int, ...]:
    numbers = whole_numbers(*lengths)
    return within_limit(*(numbers * 2 if len(numbers) == 1 else numbers))


def _repmat(array: np.ndarray, *counts: np.ndarray) -> np.ndarray:
    repeats = _shape(counts)
    within_limit(array.size, *repeats)
    return np.tile(_padded(array, len(repeats)), repeats + (1,) * (array.ndim - len(repeats)))


def _range(first: np.ndarray, last: np.ndarray, step: Any = 1) -> np.ndarray:
    start, stop, stride = (float(np.asarray(number).item()) for number in (first, last, step))
    (count,) = within_limit(max(math.floor((stop - start) / stride * (1 + 4e-16)) + 1, 0))
    return start + stride * np.arange(count)


def _along(function: Callable[..., Any], array: np.ndarray, axis: Any = None) -> Any:
    """By default, along the first axis that is longer than 1."""
    first = next((axis for axis, length in enumerate(array.shape) if length > 1), 0)
    chosen = first if axis is None else {"all": None}[axis] if isinstance(axis, str) else _axis(axis)
    return function(array, axis=chosen)


def _norm(array: np.ndarray, kind: Any = None) -> Any:
    if kind is None:
        return np.linalg.norm(array.ravel() if _is_vector(array) else array, 2)
    return {"fro": np.linalg.norm}[kind](array)


def _is_equal(left: Any, right: Any) -> bool:
    """Of two texts or two numbers."""
    are_texts = isinstance(left, str) and isinstance(right, str)
    return bool(left == right if are_texts else _compared(np.equal)(left, right))


def _transposed(array: np.ndarray) -> np.ndarray:
    return array.transpose(1, 0)


def _unary(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda array: function(array * 1.0)


def _compared(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: function(float((left * 1.0).item()), float((right * 1.0).item()))


_COMPARISONS = {"==": operator.eq, "~=": operator.ne, "<": operator.lt, ">": operator.gt, "<=": operator.le}
_COMPARISONS |= {">=": operator.ge, "&&": lambda a, b: bool(a and b), "||": lambda a, b: bool(a or b)}
CONSTANTS = {"pi": math.pi, "i": 1j, "j": 1j, "true": True, "false": False, "NaN": math.nan, "Inf": math.inf}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": _paired(np.add),
    "-": lambda left, right=None: -1.0 * left if right is None else _paired(np.subtract)(left, right),
    "*": _product,
    ".*": _paired(np.multiply),
    "/": lambda left, right: left / np.asarray(right.item()),
    "./": _paired(np.divide),
    ".^": _paired(_power),
    "^": lambda left, right: _power(left.reshape(1, 1) * 1.0, right.item() * 1.0),
    "'": lambda array: _transposed(array.conj() if np.iscomplexobj(array) else array),
    **dict.fromkeys([".'", "transpose", "{'}"], _transposed),
    **dict.fromkeys(["[;]", "vertcat"], partial(_cat, 1)),
    **dict.fromkeys(["[,]", "horzcat"], partial(_cat, 2)),
    **dict.fromkeys(["double", "single", "gpuArray", "full", "sparse"], _unary(np.asarray)),
    **{name: _unary(getattr(np, name)) for name in ("exp", "cos", "sin", "log2", "log10", "deg2rad")},
    **{name: _unary(getattr(np, name)) for name in ("abs", "real", "imag", "conj")},
    "sqrt": lambda array: _power(array * 1.0, 0.5),
    "complex": lambda real, imag=None: real + 0j if imag is None else _paired(np.add)(real, 1j * imag),
    "cat": _cat,
    "{,}": cell,
    "reshape": lambda a, *sizes: a.reshape(whole_numbers(*(n if n.size else -1 for n in sizes)), order="F"),
    "permute": lambda array, order: _padded(array, order.size).transpose(_place(order)),
    "squeeze": lambda a: a if a.ndim == 2 else a.reshape([n for n in a.shape if n != 1] + [1]),
    "repmat": _repmat,
    "kron": lambda a, b: within_limit(a.size, b.size) and np.kron(_transposed(a).T * 1.0, _transposed(b).T),
    "fliplr": np.fliplr,
    "flipud": np.flipud,
    "flip": partial(_along, np.flip),
    "diag": lambda a: np.diagflat(a) if _is_vector(a) and within_limit(a.size**2) else np.diag(a)[:, None],
    ":": _range,
    "zeros": lambda *lengths: np.zeros(_shape(lengths)),
    "ones": lambda *lengths: np.ones(_shape(lengths)),
    "eye": lambda *lengths: np.eye(_shape(lengths)[0], _shape(lengths)[1]),
    "size": lambda a, axis=None: a.shape if axis is None else _padded(a, _axis(axis) + 1).shape[_axis(axis)],
    "numel": lambda array: array.size,
    "length": lambda array: max(array.shape) if array.size else 0,
    "sum": partial(_along, partial(np.sum, keepdims=True)),
    "mean": partial(_along, partial(np.mean, keepdims=True)),
    "max": lambda a: _along(partial(np.nanmax, keepdims=True), a.astype(float, casting="same_kind")),
    "norm": _norm,
    "trace": lambda array: np.trace(_transposed(array)),
    "<case>": _is_equal,
    "strcmp": lambda left, right: _is_equal(left + "", right + ""),
    **{symbol: _compared(function) for symbol, function in _COMPARISONS.items()},
    "~": lambda array: not array.item(),
}
