"""Read a formula's text into a function. Python's `ast` finds its structure; nothing runs."""

import ast
import math
import re
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

from .._arrays import Values
from ._expression import MAX_DEPTH, MAX_LENGTH, Expression, Word, apply, names_in
from ._vocabulary import (
    CONSTANTS,
    DISTRIBUTION_DEFAULTS,
    DISTRIBUTIONS,
    FUNCTIONS,
    SYNONYMS,
    suggestion,
)

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*)
    | (?P<word>"[^"\\\n]*"|'[^'\\\n]*')
    | (?P<space>\s+)
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_PUNCTUATION = set("+-*/%<>=!&|~()[],.")
# ^ becomes ** before the text is read, since Python's ^ binds more loosely than a sum.
_RESPELT = {"^": "**", "−": "-", "·": "*", "×": "*"}
_KEYWORDS = {"and", "or", "not", "if", "else", "True", "False"}
_OPERATIONS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide",
    ast.FloorDiv: "floor_divide", ast.Mod: "remainder", ast.Pow: "power", ast.USub: "negative",
    ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal",
    ast.Eq: "equal", ast.NotEq: "not_equal",
    ast.And: "logical_and", ast.Or: "logical_or", ast.Not: "logical_not",
    ast.BitAnd: "logical_and", ast.BitOr: "logical_or", ast.Invert: "logical_not",
}  # fmt: skip
_EXCERPT = 30  # characters that a refusal shows on each side of the mistake


class TextFunction:
    """Takes its names by keyword, or by position in the order in which the text first has them.

    The text is all that it is made from, and all that is pickled. So it gives the same numbers
    in every process.
    """

    def __init__(self, text: str) -> None:
        parser = _Parser(text)
        self.text, self.expression, self.places = text, parser.expression, parser.places
        self.names = names_in(self.expression)

    def __repr__(self) -> str:
        return repr(self.text)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return TextFunction, (self.text,)

    def __call__(self, /, *in_order: Any, **by_name: Any) -> Any:
        return self.evaluate(dict(zip(self.names, in_order, strict=False), **by_name))

    @cached_property
    def evaluate(self) -> Callable[[Values], Any]:
        """Takes a mapping that holds the names."""
        from ._program import Program  # late: a mistake in a text is reported before numba loads

        return Program(self.expression).__call__


class _Parser:
    """Reads `text` into `expression`, or raises a ValueError that says what is wrong, and where.

    `places` holds the index in the text at which each name or constant first stands.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"{len(text):,} characters are past the limit of {MAX_LENGTH:,}")
        self._text = text
        self.places: dict[str, int] = {}
        self._tokens: dict[int, str] = {}  # by their index in the text
        self._origins: list[int] = []  # for each character of the Python, its index in the text
        self.expression = self._read(self._tree(), 0)
        if isinstance(self.expression, Word):
            raise self._refusal(0, "the whole formula is in quotes")

    def _tree(self) -> ast.expr:
        python = self._as_python()
        if not python:
            raise ValueError("the formula is empty")
        try:
            return ast.parse(python, mode="eval").body
        except SyntaxError as error:
            place = self._origins[min(error.offset or len(python), len(python)) - 1]
            about_brackets = re.search("never closed|unmatched|does not match", error.msg)
            raise self._refusal(
                place, error.msg if about_brackets else "this cannot be read as a formula"
            ) from None
        except (RecursionError, MemoryError):  # how Python's own parser says "too deep"
            raise ValueError(f"operations are nested past the limit of {MAX_DEPTH}") from None

    def _as_python(self) -> str:
        """The text as one line of ASCII, in which each name, number and word is a placeholder.

        So a name such as `lambda` or `µ` means itself, whatever it would mean to Python.
        """
        pieces: list[str] = []
        depth, after_value = 0, False
        for match in _TOKEN.finditer(self._text):
            kind, token, place = match.lastgroup, match.group(), match.start()
            if kind == "space":
                piece = " " if pieces else ""
            elif kind == "other":
                if not (token in _PUNCTUATION or token in _RESPELT):
                    raise self._refusal(place, f"{token!r} is not allowed")
                piece = _RESPELT.get(token, token)
            elif token in _KEYWORDS:
                piece = f" {token} " if pieces else f"{token} "
            else:
                if after_value:
                    raise self._refusal(place, "an operator, such as *, is missing")
                if kind == "name" and not token.isidentifier():
                    raise self._refusal(place, f"{token!r} is not a name; for a power, write ^")
                self._tokens[place] = token
                piece = {"name": "x", "number": "0", "word": "''"}[str(kind)]
            if kind != "space":
                after_value = token in (")", "]") or place in self._tokens
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if depth > MAX_DEPTH:
                raise self._refusal(place, f"brackets are nested past the limit of {MAX_DEPTH}")
            pieces += [piece] * bool(piece)
            self._origins += [place] * len(piece)
        return "".join(pieces)

    def _read(self, node: ast.expr, depth: int) -> Expression:
        place = self._origins[node.col_offset]
        if depth > MAX_DEPTH + 1:
            raise self._refusal(place, f"operations are nested past the limit of {MAX_DEPTH}")

        def made(operation: str, *arguments: ast.expr | Expression) -> Expression:
            read = [self._read(a, depth + 1) if isinstance(a, ast.expr) else a for a in arguments]
            try:
                return apply(operation, *read)
            except ValueError as error:
                raise self._refusal(place, str(error)) from None

        match node:
            case ast.Constant(value=bool(flag)):
                return float(flag)
            case ast.Constant(value=str()):
                return Word(self._tokens[place][1:-1])
            case ast.Constant(value=int()):
                return self._number(place)
            case ast.Name():
                self.places.setdefault(name := self._tokens[place], place)
                return CONSTANTS.get(name, name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return made("add", 0.0, operand)
            case ast.UnaryOp(op=op, operand=operand):
                return made(_OPERATIONS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATIONS:
                return made(_OPERATIONS[type(op)], left, right)
            case ast.BoolOp(op=op, values=values):
                first = self._read(values[0], depth + 1)
                return reduce(lambda a, b: made(_OPERATIONS[type(op)], a, b), values[1:], first)
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [self._compared(side, depth + 1) for side in (left, *others)]
                tests = [made(_OPERATIONS[type(op)], *sides[k : k + 2]) for k, op in enumerate(ops)]
                return reduce(lambda a, b: made("logical_and", a, b), tests)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return made("where", test, body, otherwise)
            case ast.List(elts=items) if items:
                return made("list", *items)
            case ast.Call():
                operation, arguments = self._call(node)
                return made(operation, *arguments)
            case ast.Attribute():
                raise self._attribute_refusal(node)
            case ast.Subscript(value=value):
                raise self._refusal(self._after(value), "a subscript is not allowed")
            case ast.Tuple():
                raise self._refusal(place, "a comma only parts arguments; write 1.5, not 1,5")
        raise self._refusal(place, "this is not allowed in a formula")

    def _number(self, place: int) -> float:
        try:
            number = float(self._tokens[place])
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self._refusal(place, "this is not a finite number")
        return number

    def _compared(self, side: ast.expr, depth: int) -> Expression:
        if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
            reason = "& and | bind more tightly than a comparison: write `and` and `or`"
            raise self._refusal(self._after(side.left), reason)
        return self._read(side, depth)

    def _call(self, node: ast.Call) -> tuple[str, list[ast.expr | Expression]]:
        """The operation that a call names, and its arguments in order."""
        place = self._origins[node.col_offset]
        name = self._dotted_name(node.func)
        if isinstance(node.func, ast.Attribute) and not name.startswith("stats."):
            raise self._attribute_refusal(node.func)
        if not name:
            raise self._refusal(self._after(node.func), "an operator, such as *, is missing")
        operation = SYNONYMS.get(name, name)
        if operation in DISTRIBUTIONS:
            return operation, self._distribution_arguments(operation, node)
        if operation not in FUNCTIONS:
            known = [*FUNCTIONS, *DISTRIBUTIONS]
            hint = suggestion(name, known) or "; for a product, write *"
            raise self._refusal(place, f"{name!r} is not a known function", hint)
        if node.keywords or len(node.args) != FUNCTIONS[operation]:
            count = FUNCTIONS[operation]
            reason = f"{name} takes {count} argument{'s' * (count > 1)}, with no keywords"
            raise self._refusal(place, reason)
        return operation, list(node.args)

    def _distribution_arguments(self, law: str, node: ast.Call) -> list[ast.expr | Expression]:
        keys = DISTRIBUTIONS[law]
        given: dict[str | None, ast.expr | Expression] = dict(zip(keys, node.args, strict=False))
        for named in node.keywords:
            given[self._tokens.get(self._origins[named.col_offset])] = named.value
        complete = {key: given.get(key, DISTRIBUTION_DEFAULTS.get(key)) for key in keys}
        arguments = [value for value in complete.values() if value is not None]
        used = len(given.keys() & keys)
        if len(arguments) < len(keys) or used < len(node.args) + len(node.keywords):
            raise self._refusal(self._origins[node.col_offset], f"{law} takes {', '.join(keys)}")
        return arguments

    def _dotted_name(self, node: ast.expr) -> str:
        """A name, or two that a dot joins; otherwise nothing."""
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            return f"{self._dotted_name(node.value)}.{self._last_token(node)}"
        return self._last_token(node) if isinstance(node, ast.Name) else ""

    def _last_token(self, node: ast.expr) -> str:
        return self._tokens[self._origins[(node.end_col_offset or 0) - 1]]

    def _after(self, node: ast.expr) -> int:
        return self._origins[min(node.end_col_offset or 0, len(self._origins) - 1)]

    def _attribute_refusal(self, node: ast.Attribute) -> ValueError:
        hint = suggestion(self._last_token(node), [*FUNCTIONS, *CONSTANTS])
        return self._refusal(self._after(node.value), "an attribute is not allowed", hint)

    def _refusal(self, place: int, reason: str, hint: str = "") -> ValueError:
        return ValueError(f"{reason}, {located(self._text, place)}{hint}")


def located(text: str, place: int) -> str:
    """Words for a place in a formula's text. People count characters from 1."""
    start, end = max(place - _EXCERPT, 0), place + _EXCERPT
    excerpt = f"{'…' * (start > 0)}{text[start:end]}{'…' * (end < len(text))}"
    return f"at character {place + 1} of {excerpt!r}"
