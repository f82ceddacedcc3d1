"""The arithmetic inside a formula. It is interpreted here, and never handed to Python."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from relstan.data.table import label
from relstan.errors import RelstanError, unknown
from relstan.reading.layout import key


def _arrhenius(celsius: Any) -> Any:
    kelvin = celsius + 273.15
    return 11604.518 / np.where(kelvin > 0, kelvin, np.nan)


_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "log": np.log,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "I": np.positive,
    "arrhenius": _arrhenius,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class Expression:
    """One factor of a formula: a column, `C(column)`, or arithmetic on columns."""

    def __init__(self, text: str, is_column: bool) -> None:
        self.text = text
        self._quoted: dict[str, str] = {}
        self._tree: ast.expr = ast.Name(text) if is_column else self._parse(text)
        self.is_categorical = False
        match self._tree:
            case ast.Call(ast.Name("C"), [ast.Name() as column], []):
                self._tree, self.is_categorical = column, True
        self.is_plain = isinstance(self._tree, ast.Name)
        self.columns = list(dict.fromkeys(self._check(self._tree)))
        if not self.columns:
            raise RelstanError(f"The term {text} names no column. Remove it from the formula.")

    def _parse(self, text: str) -> ast.expr:
        def stand_in(match: re.Match[str]) -> str:
            name = f"_quoted_{len(self._quoted)}_"
            self._quoted[name] = match[1]
            return name

        try:
            python = re.sub("`([^`]*)`", stand_in, text).replace("^", "**")
            return ast.parse(python.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise self._refusal() from error

    def _refusal(self) -> RelstanError:
        return RelstanError(
            f"Cannot use {self.text} in a formula. A term may hold columns, numbers, arithmetic, "
            f"comparisons, C(column) and the one-argument functions {', '.join(_FUNCTIONS)}. "
            "Compute anything else as a column first."
        )

    def _check(self, node: ast.expr) -> list[str]:
        """Refuse all but the documented grammar, and return the columns that are named."""
        match node:
            case ast.Name(name):
                return [self._quoted.get(name, name)]
            case ast.Constant(int() | float() as value) if abs(value) < 1e308:
                return []
            case ast.Call(ast.Name(name), [argument], []) if name != "C":
                if name not in _FUNCTIONS:
                    raise unknown("function in the formula:", name, [*_FUNCTIONS, "C"])
                return self._check(argument)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._check(operand)
            case ast.Compare(ast.Name() as left, [ast.Eq() | ast.NotEq()], [ast.Constant(str())]):
                return self._check(left)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return self._check(left) + self._check(right)
        raise self._refusal()

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        """Return numbers, or a Categorical."""
        if isinstance(self._tree, ast.Name):
            values = columns[self.columns[0]]
            if self.is_categorical and not isinstance(values, pd.Categorical):
                levels, codes = np.unique(values, return_inverse=True)
                return pd.Categorical.from_codes(codes, [label(level) for level in levels])
            return values
        with np.errstate(all="ignore"):
            return self._value(self._tree, columns)

    def _value(self, node: ast.expr, columns: Mapping[str, Any]) -> Any:
        match node:
            case ast.Name(name):
                return self._numbers(self._quoted.get(name, name), columns)
            case ast.Constant(int() | float() as value):
                return np.float64(value)
            case ast.Call(ast.Name(name), [argument]):
                return _FUNCTIONS[name](self._value(argument, columns))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._value(operand, columns))
            case ast.Compare(ast.Name(name), [op], [ast.Constant(str() as text)]):
                cells = np.array([key(label(c)) for c in columns[self._quoted.get(name, name)]])
                return _OPERATORS[type(op)](cells, key(text)).astype(float)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                sides = self._value(left, columns), self._value(right, columns)
                return np.asarray(_OPERATORS[type(op)](*sides), dtype=float)
        raise self._refusal()

    def _numbers(self, name: str, columns: Mapping[str, Any]) -> Any:
        values = columns[name]
        if not isinstance(values, pd.Categorical):
            return values
        levels = pd.to_numeric(values.categories, errors="coerce").to_numpy(float)
        if np.isnan(levels).any():
            raise RelstanError(
                f"{self.text} needs numbers, but column {name!r} holds "
                f"{values.categories[np.isnan(levels)][0]!r}. Correct it, or use it as a factor."
            )
        return levels[values.codes]
