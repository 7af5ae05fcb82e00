"""Comparisons of parameters and inputs. Their text is parsed, and never run as code."""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..engine.linalg import Array
from ..errors import InputError, suggest

Values = Mapping[str, Array | float]
Expression = Callable[[Values], Any]

_MOST_CHARACTERS, _MOST_DEPTH = 1000, 100
_OPERATORS: dict[type, np.ufunc] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive},
}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10, "abs": np.abs},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "min": np.minimum, "max": np.maximum},
}
_QUOTED = re.compile(r"`([^`]+)`")


class Comparison(NamedTuple):
    constraint: str  # the text that it is part of, since a chain holds several
    greater: Expression
    lesser: Expression
    strict: bool
    names: frozenset[str]  # those that its two sides use

    def margin(self, values: Values) -> Array:
        """The greater side less the lesser. It is positive just where the comparison holds."""
        with np.errstate(all="ignore"):
            gap = np.subtract(self.greater(values), self.lesser(values))
        gap = np.where(np.isnan(gap), -np.inf, gap)
        return gap if self.strict else np.where(gap == 0, np.finfo(float).tiny, gap)


@lru_cache(16)
def comparisons(constraints: tuple[str, ...], names: tuple[str, ...]) -> tuple[Comparison, ...]:
    """Of constraints that may use these names."""
    return tuple(each for text in constraints for each in _Parser(text, names).comparisons())


def refusal(text: str, cause: str) -> InputError:
    shown = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"problem.constraints has {shown!r}: {cause}")


@dataclass
class _Parser:
    text: str
    names: Sequence[str]
    quoted: dict[str, str] = field(default_factory=dict)  # by the identifiers that stand for them

    def comparisons(self) -> list[Comparison]:
        tree = self._tree()
        if isinstance(tree, ast.BoolOp):
            raise refusal(self.text, "it takes no `and` or `or`. List each one that must hold")
        if not isinstance(tree, ast.Compare):
            raise refusal(self.text, "it compares nothing. Use <, <=, > or >=")
        found = []
        for sign, sides in zip(tree.ops, pairwise([tree.left, *tree.comparators]), strict=True):
            if isinstance(sign, ast.Eq | ast.NotEq):
                raise self._of_equality()
            if not isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                raise refusal(self.text, "it may compare only with <, <=, > or >=")
            used: set[str] = set()
            left, right = (self._expression(side, used, 0) for side in sides)
            pair = (left, right) if isinstance(sign, ast.Gt | ast.GtE) else (right, left)
            strict = isinstance(sign, ast.Lt | ast.Gt)
            found.append(Comparison(self.text, *pair, strict, frozenset(used)))
        return found

    def _tree(self) -> ast.expr:
        if len(self.text) > _MOST_CHARACTERS:
            raise refusal(self.text, f"it has over {_MOST_CHARACTERS} characters")
        self._require_quotes(bare := _QUOTED.sub(" ", self.text))
        if re.search(r"(?<![<>=!])=(?![<>=])", bare):
            raise self._of_equality()
        if "#" in bare:  # which would hide the rest
            raise refusal(self.text, "# is no part of arithmetic")

        def stand_in(match: re.Match[str]) -> str:
            self.quoted[identifier := f"_quoted_{len(self.quoted)}_"] = match[1]
            return f" {identifier} "

        try:
            with warnings.catch_warnings(action="ignore"):
                source = " ".join(_QUOTED.sub(stand_in, self.text).split())
                return ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise refusal(self.text, 'expected a comparison such as "2 * a < b + 1"') from None

    def _require_quotes(self, bare: str) -> None:
        for name in self.names:
            plain = name.isidentifier() and not keyword.iskeyword(name)
            if not plain and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare):
                raise refusal(self.text, f"{name!r} is not a plain name, so write it as `{name}`")

    def _of_equality(self) -> InputError:
        return refusal(
            self.text,
            "it tests equality, which no draw would meet. Use <, <=, > or >=. To tie parameters "
            "together, make one `fixed`, or compute it within the simulator",
        )

    def _expression(self, node: ast.expr, used: set[str], depth: int) -> Expression:
        """`used` gains its names."""
        if depth > _MOST_DEPTH:
            raise refusal(self.text, f"it has over {_MOST_DEPTH} operations within one another")
        if isinstance(node, ast.Constant):
            number = self._number(node.value)
            return lambda values: number
        if isinstance(node, ast.Name):
            used.add(name := self._name(node.id))
            return lambda values: values[name]
        function, operands = self._operation(node)
        parts = [self._expression(each, used, depth + 1) for each in operands]
        if len(parts) == 1:
            return lambda values: function(parts[0](values))
        return lambda values: reduce(function, [part(values) for part in parts])

    def _operation(self, node: ast.expr) -> tuple[np.ufunc, list[ast.expr]]:
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)], [node.left, node.right]
        if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)], [node.operand]
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            if (name := node.func.id) not in _FUNCTIONS:
                raise refusal(self.text, f"{name!r} is no function. {suggest(name, _FUNCTIONS)}")
            single = _FUNCTIONS[name].nin == 1
            if node.keywords or not node.args or single != (len(node.args) == 1):
                raise refusal(self.text, f"{name} takes {'one value' if single else 'two or more'}")
            return _FUNCTIONS[name], node.args
        if isinstance(getattr(node, "op", None), ast.BitXor):
            raise refusal(self.text, "write a power with **, not ^")
        raise refusal(
            self.text, f"it may hold only numbers, names, + - * / ** and {', '.join(_FUNCTIONS)}"
        )

    def _number(self, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise refusal(self.text, f"{value!r} is not a number")
        if not math.isfinite(number := float(str(value))):
            raise refusal(self.text, "one of its numbers is too large")
        return number

    def _name(self, identifier: str) -> str:
        # The parser turns some letters into others, such as the micro sign into mu.
        known = {unicodedata.normalize("NFKC", k): k for k in self.names}
        known |= {k: k for k in self.names}
        if (name := self.quoted.get(identifier, identifier)) not in known:
            hint = suggest(name, self.names)
            raise refusal(self.text, f"{name!r} is neither a parameter nor an input. {hint}")
        return known[name]
