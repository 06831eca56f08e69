"""Evaluates MATLAB expressions while parsing them, by recursive descent."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from csdrcore.opf.files.matlab.arithmetic import Arithmetic
from csdrcore.opf.files.matlab.budget import MAX_NESTING, Budget, Unsupported
from csdrcore.opf.files.matlab.functions import FUNCTIONS, call
from csdrcore.opf.files.matlab.scanner import Scanner
from csdrcore.opf.files.matlab.values import CONSTANTS, Cell, numeric, scalar, shape_to_index

Loader = Callable[[str], dict[str, Any] | None]  # the struct of the case with this name, if there is one

_PRECEDENCE = {
    "||": 1, "&&": 2, "|": 3, "&": 4, **dict.fromkeys(("==", "~=", "!=", "<", ">", "<=", ">="), 5),
    ":": 6, "+": 7, "-": 7, **dict.fromkeys(("*", "/", ".*", "./"), 8),
}  # fmt: skip
_SIGNS = ("+", "-", "~", "!")


class Expressions:
    def __init__(self, scanner: Scanner, budget: Budget, load: Loader) -> None:
        self.scanner, self._budget, self._load = scanner, budget, load
        self.cases_called: set[str] = set()
        self.variables: dict[str, Any] = {}
        self.arithmetic = Arithmetic(budget)
        self.literal: tuple[Any, list[int]] = (None, [])  # the last matrix read, and where its rows start
        self._depth = 0
        self._in_brackets = False  # there, blank space separates elements
        self._end: int | None = None  # the value of `end` in the index being read

    @contextmanager
    def nested(self, in_brackets: bool = False) -> Iterator[None]:
        if self._depth >= MAX_NESTING:
            raise Unsupported(f"nesting is deeper than the limit of {MAX_NESTING}")
        outer = self._in_brackets
        self._depth, self._in_brackets = self._depth + 1, in_brackets
        try:
            yield
        finally:
            self._depth, self._in_brackets = self._depth - 1, outer

    def expression(self, weakest: int = 1) -> Any:
        scanner = self.scanner
        value = self._signed()
        while (level := _PRECEDENCE.get(scanner.token.kind, 0)) >= weakest:
            if self._in_brackets and level == 7 and scanner.token.spaced and not scanner.space_follows():
                break  # [1 -2] has two elements
            operator, right = scanner.advance().kind, self.expression(level + 1)
            if operator != ":":
                value = self.arithmetic.binary(operator, value, right)
            elif scanner.accept(":"):
                value = self.arithmetic.sequence(value, right, self.expression(level + 1))
            else:
                value = self.arithmetic.sequence(value, scalar(1), right)
        return value

    def _signed(self, *, exponent: bool = False) -> Any:
        signs = []
        while sign := self.scanner.accept(*_SIGNS):
            signs.append(sign.kind)
        value = self._primary()
        while not exponent and (operator := self.scanner.accept("^", ".^", "'", ".'")):
            if operator.kind.endswith("'"):
                value = numeric(value).T
            else:
                value = self.arithmetic.binary(operator.kind, value, self._signed(exponent=True))
        for kind in reversed(signs):
            value = self.arithmetic.unary(kind, value)
        return value

    def _primary(self) -> Any:
        scanner = self.scanner
        if token := scanner.accept("number"):
            return scalar(float(token.text.lower().replace("d", "e")))
        if token := scanner.accept("string"):
            return token.text
        if scanner.token.kind == "name":
            return self._named()
        if scanner.accept("("):
            with self.nested():
                value = self.expression()
            scanner.expect(")")
            return value
        if scanner.token.kind == "[":
            return self._matrix()
        if scanner.token.kind == "{":
            return Cell(self._rows("}")[0])
        raise scanner.unexpected("a value")

    def _attached(self, kind: str) -> bool:
        return self.scanner.token.kind == kind and not (self._in_brackets and self.scanner.token.spaced)

    def _named(self) -> Any:
        scanner = self.scanner
        name = scanner.advance().text
        if name == "end" and self._end is not None:
            return scalar(float(self._end))
        if name not in self.variables:
            if name in CONSTANTS:
                return scalar(CONSTANTS[name])
            return self._called(name)
        value = self.variables[name]
        while self._attached("."):
            scanner.advance()
            field = scanner.expect("name").text
            if not isinstance(value, dict) or field not in value:
                raise Unsupported(f"there is no field {field!r} yet")
            value = value[field]
        if self._attached("("):
            return self.arithmetic.index(value, self.subscripts(shape_to_index(value)))
        return self.arithmetic.copy(value)

    def _called(self, name: str) -> Any:
        if name in (*FUNCTIONS, "loadcase"):
            arguments = self.subscripts(None) if self._attached("(") else []
            return self._loaded(arguments) if name == "loadcase" else call(name, arguments, self._budget)
        if (case := self._load(name)) is None:
            raise Unsupported(f"{name[:40]!r} is neither a variable set above nor a supported function")
        if self._attached("(") and self.subscripts(None):
            raise Unsupported(f"arguments to {name[:40]} are not supported")
        self.cases_called.add(name)
        return case

    def _loaded(self, arguments: list[Any]) -> dict[str, Any]:
        if len(arguments) != 1 or not isinstance(source := arguments[0], str | dict):
            raise Unsupported("loadcase needs the name of a case")
        if (case := source if isinstance(source, dict) else self._load(source)) is None:
            raise Unsupported(f"{str(source)[:80]!r} is neither a file in the same folder nor a known case")
        return case

    def subscripts(self, shape: tuple[int, ...] | None) -> list[Any]:
        """What stands between parentheses: indices into an array of this shape, or else arguments."""
        scanner, outer = self.scanner, self._end
        scanner.expect("(")
        items: list[Any] = []
        with self.nested():
            while scanner.token.kind != ")":
                if items:
                    scanner.expect(",")
                if shape is not None:
                    alone = not items and not self._has_second_subscript()
                    self._end = shape[0] * shape[1] if alone else shape[min(len(items), 1)]
                items.append(None if shape is not None and scanner.accept(":") else self.expression())
        self._end = outer
        scanner.advance()
        return items

    def _has_second_subscript(self) -> bool:
        depth, start = 0, self.scanner.token.start
        for count, character in enumerate(self.scanner.text[start : start + 10_000]):
            depth += (character in "([{") - (character in ")]}")
            if depth < 0 or (depth == 0 and character == ","):
                self.arithmetic.spend(10 * count)
                return depth == 0
        raise Unsupported("this index is too long, or never closed")

    def _rows(self, closing: str) -> tuple[list[list[Any]], list[int]]:
        scanner = self.scanner
        opened = scanner.advance().start
        rows: list[list[Any]] = []
        starts: list[int] = []
        with self.nested(in_brackets=True):
            while True:
                scanner.plain_rows(rows, starts, text=closing == "}")
                if scanner.accept(closing):
                    return rows, starts
                if scanner.accept(";", "\n"):
                    continue
                starts.append(scanner.token.start)
                rows.append([])
                while scanner.token.kind not in (";", "\n", closing):
                    if scanner.token.kind == "end":
                        raise scanner.error(f"no {closing!r} closes this bracket; is the file truncated?", opened)
                    value = self.expression()
                    is_number = isinstance(value, np.ndarray) and value.size == 1 and value.dtype == float
                    rows[-1].append(value.item() if is_number else value)
                    if (
                        not scanner.accept(",")
                        and not scanner.token.spaced
                        and scanner.token.kind not in f";\n{closing}"
                    ):
                        raise scanner.unexpected(f"a separator or {closing!r}")

    def _matrix(self) -> Any:
        rows, starts = self._rows("]")
        if not rows:
            return np.zeros((0, 0))
        if all(isinstance(item, str) for row in rows for item in row):
            return "".join(rows[0]) if len(rows) == 1 else Cell([["".join(row)] for row in rows])
        if any(set(map(type, row)) != {float} for row in rows):
            join = self.arithmetic.concatenate
            return join([join([scalar(v) if isinstance(v, float) else v for v in row], 1) for row in rows], 0)
        lengths = Counter(map(len, rows))
        if len(lengths) > 1:
            usual = lengths.most_common(1)[0][0]
            odd = next(k for k, row in enumerate(rows) if len(row) != usual)
            message = f"row {odd + 1} has {len(rows[odd])} values, but the other rows have {usual}"
            raise self.scanner.error(message, starts[odd])
        self.literal = (np.array(rows), starts)
        return self.literal[0]
