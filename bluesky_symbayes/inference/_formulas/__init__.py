"""The formulas of a model: read from text or traced from a function, and evaluated quickly."""

from ._expression import solve, word_by_word, write
from ._formula import Formula, FormulaLike, finite_number, function_of_one, ordered_ends, text_of
from ._vocabulary import suggestion

__all__ = [
    "Formula", "FormulaLike", "finite_number", "function_of_one", "ordered_ends", "solve",
    "suggestion", "text_of", "word_by_word", "write",
]  # fmt: skip
