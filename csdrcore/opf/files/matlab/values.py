"""MATLAB's values and what may be done with them. A number is a two-dimensional array, and a struct a dict."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from csdrcore.arrays import Indices, Numbers
from csdrcore.opf import columns

MAX_NESTING = 40
MAX_ELEMENTS = 100_000_000  # computed in one file, in all


class Unsupported(Exception):
    """The parser adds the file and the line."""


@dataclass(frozen=True)
class Cell:
    rows: list[list[Any]]


def _numbered(names: str) -> list[tuple[str, int]]:
    as_is = ("PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL")
    return [(name, getattr(columns, name) + (name not in as_is)) for name in names.split()]


INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX"
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST"),
}
CONSTANTS = {
    "pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "true": True, "false": False
}  # fmt: skip
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "isinf": np.isinf, "isnan": np.isnan,
}  # fmt: skip
FUNCTIONS = (*_ELEMENTWISE, "find", "size", "zeros", "ones", "struct")
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power, "==": np.equal,
    "~=": np.not_equal, "!=": np.not_equal, "<": np.less, ">": np.greater, "<=": np.less_equal,
    ">=": np.greater_equal, "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip


def scalar(value: float) -> Numbers:
    return np.array([[value]])


def numeric(value: Any) -> Numbers:
    if not isinstance(value, np.ndarray):
        raise Unsupported("a number or matrix is needed here")
    return value


def _single(value: Any) -> float:
    if numeric(value).size != 1 or not math.isfinite(value.item()):
        raise Unsupported("a single finite number is needed here")
    return float(value.item())


def _real(result: Numbers, *operands: Numbers) -> Numbers:
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise Unsupported("the result is not a real number")
    return result


class Arithmetic:
    """Counts the elements that it makes, so that a short file cannot take all memory or time."""

    def __init__(self) -> None:
        self._elements = 0.0

    def spend(self, *shape: float) -> None:
        self._elements += math.prod(max(extent, 1) for extent in shape)
        if self._elements > MAX_ELEMENTS:
            raise Unsupported(f"the file computes more than {MAX_ELEMENTS:,} numbers")

    def copy(self, value: Any, depth: int = 0) -> Any:
        """Charge for using a value again, since putting a struct, cell array or string inside itself doubles it."""
        if depth > MAX_NESTING:
            raise Unsupported(f"nesting is deeper than the limit of {MAX_NESTING}")
        self.spend(100 + (len(value) if isinstance(value, str) else getattr(value, "size", 0)))
        if isinstance(value, dict | Cell):
            for item in value.values() if isinstance(value, dict) else chain.from_iterable(value.rows):
                self.copy(item, depth + 1)
        return value

    def unary(self, operator: str, value: Any) -> Numbers:
        self.spend(numeric(value).size)
        return value == 0 if operator in "~!" else value * (-1.0 if operator == "-" else 1.0)

    def binary(self, operator: str, left: Any, right: Any) -> Numbers:
        left, right = numeric(left), numeric(right)
        if operator in ("*", "/", "^"):
            scalars = (left.size == 1, right.size == 1)
            if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}[operator]:
                raise Unsupported(f"{operator} between matrices is not supported; use .{operator} for each element")
            operator = "." + operator
        try:
            self.spend(*np.broadcast_shapes(left.shape, right.shape))
        except ValueError:
            raise Unsupported(f"the sizes {left.shape} and {right.shape} do not agree") from None
        return _real(_OPERATORS[operator](left.astype(float), right.astype(float)), left, right)

    def sequence(self, first: Any, step: Any, last: Any) -> Numbers:
        start, stride = _single(first), _single(step)
        count = np.floor(np.clip((_single(last) - start) / stride, -1, 1e18) + 1e-10) + 1 if stride else 0
        self.spend(count)
        return start + stride * np.arange(int(count))[None, :]

    def concatenate(self, parts: list[Any], axis: int) -> Numbers:
        arrays = [part for part in map(numeric, parts) if part.size]
        if len({part.shape[1 - axis] for part in arrays}) > 1:
            raise Unsupported("the parts of this matrix differ in size")
        self.spend(sum(part.size for part in arrays))
        return np.concatenate(arrays, axis) if arrays else np.zeros((0, 0))

    def call(self, name: str, arguments: list[Any]) -> Any:
        if name == "struct" and not arguments:
            return {}
        arrays = [numeric(argument) for argument in arguments]
        self.spend(sum(array.size for array in arrays))
        if name in _ELEMENTWISE and len(arrays) == 1:
            return _real(_ELEMENTWISE[name](arrays[0].astype(float)), arrays[0])
        if name == "find" and len(arrays) == 1:
            found = np.flatnonzero(arrays[0].T)[:, None] + 1.0
            return found.T if len(arrays[0]) == 1 else found
        if name == "size" and len(arrays) == 2 and _single(arrays[1]) in (1, 2):
            return scalar(float(arrays[0].shape[int(_single(arrays[1])) - 1]))
        if name in ("zeros", "ones") and len(arrays) in (1, 2):
            shape = [max(int(_single(array)), 0) for array in (arrays[0], arrays[-1])]
            self.spend(*map(float, shape))
            return np.full(shape, float(name == "ones"))
        raise Unsupported(f"this form of {name}(...) is not supported")

    def _positions(self, subscript: Any, extent: int, *, may_grow: bool = False) -> Indices:
        if subscript is None:  # a bare colon
            return np.arange(extent)
        flat = numeric(subscript).ravel(order="F")
        self.spend(flat.size)
        positions = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
        if not ((positions >= 1) & (positions == np.floor(positions))).all():
            raise Unsupported("an index must be a positive whole number")
        if (positions > (MAX_ELEMENTS if may_grow else extent)).any():
            raise Unsupported(f"the index {positions.max():g} is beyond the size {extent}")
        return positions.astype(np.int64) - 1

    def index(self, value: Any, subscripts: list[Any]) -> Numbers:
        array = numeric(value)
        if len(subscripts) == 1:
            self.spend(array.size)
            picked = array.ravel(order="F")[self._positions(subscripts[0], array.size)]
            if subscripts[0] is None or (subscripts[0].dtype == bool and len(array) > 1 and len(subscripts[0]) > 1):
                return picked[:, None]
            if array.size > 1 and 1 in array.shape and 1 in subscripts[0].shape:
                return picked[None, :] if len(array) == 1 else picked[:, None]
            return picked[None, :] if subscripts[0].dtype == bool else picked.reshape(subscripts[0].shape, order="F")
        if len(subscripts) != 2:
            raise Unsupported("only one or two indices are supported")
        rows, cols = map(self._positions, subscripts, array.shape)
        self.spend(len(rows), len(cols))
        return array[np.ix_(rows, cols)]

    def assign(self, target: Any, subscripts: list[Any], value: Any) -> Numbers:
        """A copy of `target` after target(rows, columns) = value."""
        array, value = numeric(target), numeric(value)
        if len(subscripts) == 1 and 1 in array.shape:
            subscripts = [scalar(1), subscripts[0]] if len(array) == 1 else [subscripts[0], scalar(1)]
        if len(subscripts) != 2:
            raise Unsupported("an assignment to a matrix needs a row and a column index")
        self.spend(array.size)
        if value.shape == (0, 0) and (subscripts[0] is None) != (subscripts[1] is None):
            axis = int(subscripts[0] is None)
            return np.delete(array, self._positions(subscripts[axis], array.shape[axis]), axis)
        if not array.size and any(subscript is None for subscript in subscripts):
            raise Unsupported("a colon on an empty matrix is not supported")
        rows, cols = (self._positions(s, n, may_grow=True) for s, n in zip(subscripts, array.shape, strict=True))
        if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in (len(rows), len(cols)) if n != 1]:
            raise Unsupported(f"a matrix of size {value.shape} cannot fill {len(rows)} rows and {len(cols)} columns")
        shape = (max(len(array), rows.max(initial=-1) + 1), max(array.shape[1], cols.max(initial=-1) + 1))
        self.spend(float(max(shape[0], len(rows))), float(max(shape[1], len(cols))))
        result = np.zeros(shape, np.result_type(array, value))
        result[: len(array), : array.shape[1]] = array
        result[np.ix_(rows, cols)] = value if value.size == 1 else value.reshape(len(rows), len(cols))
        return result
