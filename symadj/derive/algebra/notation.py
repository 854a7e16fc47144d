"""What formulas add to SymPy: brackets, running sums, lookups, and the functions that it lacks.

A quantity is a plain `Symbol` of its name, and a column's symbol stands for its cell in the current row. A unit
(`deg`, `mm`) is a plain symbol too. A user's definition keeps its name: a symbol, or an undefined function.
"""

from typing import Any

import numpy as np
import sympy
from sympy.codegen import cfunctions
from sympy.core.symbol import Str

from symadj.declare.language.functions import MARKS, USERS_FUNCTIONS, Operation, numerical
from symadj.declare.language.unparse import where_text

Formula = Any  # a SymPy expression
ZERO, ONE = sympy.S.Zero, sympy.S.One


class Notation(sympy.Expr):
    """A real number that SymPy leaves alone."""

    is_commutative = True
    is_number = False

    def __new__(cls, *parts: Any) -> Any:
        return sympy.Expr.__new__(
            cls, *(Str(p) if isinstance(p, str) else sympy.sympify(p, strict=True) for p in parts)
        )

    def _latex(self, printer: Any) -> str:
        raise NotImplementedError


class Key(Notation):
    """`Key("A")`: the text that names a row."""

    @property
    def text(self) -> str:
        return self.args[0].name

    def _sympystr(self, printer: Any) -> str:
        return "'" + self.text.replace("'", "''") + "'"

    def _latex(self, printer: Any) -> str:
        return (
            r"\text{"
            + "".join(rf"\{each}" if each in "#$%&_{}" else each for each in self.text if each not in "\\^~")
            + "}"
        )


class OverRows(Notation):
    """`(body, table)`: a body that is read in other rows than the current one."""

    @property
    def body(self) -> Formula:
        return self.args[0]

    @property
    def table(self) -> str:
        return self.args[1].name


class Bracket(OverRows):
    """`sum(body)`, Gauss's [body]."""

    def _sympystr(self, printer: Any) -> str:
        return f"sum({printer._print(self.body)})"

    def _latex(self, printer: Any) -> str:
        return rf"\left[{printer._print(self.body)}\right]"


class RunningSum(OverRows):
    """`cumsum(body)`: the sum up to and with the current row."""

    def _sympystr(self, printer: Any) -> str:
        return f"cumsum({printer._print(self.body)})"

    def _latex(self, printer: Any) -> str:
        return rf"\left[{printer._print(self.body)}\right]_{{\leq}}"


class Count(OverRows):
    """`count(body)`: the table's length. The body is a column that tells the table."""

    def _sympystr(self, printer: Any) -> str:
        return f"count({printer._print(self.body)})"

    def _latex(self, printer: Any) -> str:
        return rf"\operatorname{{count}}\left({printer._print(self.body)}\right)"


class KeySum(OverRows):
    """`KeySum(body, table, column, key)` sums over the rows whose `column` holds this row's `key`."""

    call = "sum"

    @property
    def column(self) -> Formula:
        return self.args[2]

    @property
    def key(self) -> Formula:
        return self.args[3]

    @property
    def is_of_group(self) -> bool:
        """Whether it runs over the rows of this row's own group."""
        return bool(self.column == self.key)

    @property
    def selection(self) -> str:
        return str(self.key) if str(self.column) == str(self.key) else f"{self.column} == {self.key}"

    def _sympystr(self, printer: Any) -> str:
        return f"{self.call}({printer._print(self.body)}, {self.selection})"

    def _latex(self, printer: Any) -> str:
        keys = " = ".join(map(printer._print, {str(each): each for each in self.args[2:]}.values()))
        return rf"\left[{1 if isinstance(self, Count) else printer._print(self.body)}\right]_{{{keys}}}"


class _OtherKey(sympy.Symbol):
    pass


def key_of_other_table(name: str) -> Formula:
    """It differs from the summed table's column of the same name, so that the sum is not taken for a group's."""
    return _OtherKey(name)


class KeyCount(KeySum, Count):
    """The number of those rows. The body is a column that tells the table."""

    call = "count"


class ByKey(OverRows):
    """`ByKey(body, table, key)` is `body[key]`. The key is a `Key`, a column of keys, or a lookup of one."""

    @property
    def key(self) -> Formula:
        return self.args[2]

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.parenthesize(self.body, 1000, strict=True)}[{printer._print(self.key)}]"

    def _latex(self, printer: Any) -> str:
        return f"{{{printer.parenthesize(self.body, 1000, strict=True)}}}_{{{printer._print(self.key)}}}"


class GaussBracket(Notation):
    """`GaussBracket(1, p, b, b)` is [pbb·1]: a bracket of letters after so many eliminations. It is for display."""

    @property
    def reductions(self) -> int:
        return int(self.args[0])

    @property
    def letters(self) -> tuple[Formula, ...]:
        return self.args[1:]

    def _sympystr(self, printer: Any) -> str:
        names = [printer._print(each) for each in self.letters]
        joined = ("" if all(len(name) == 1 for name in names) else " ").join(names)
        return f"[{joined}·{self.reductions}]" if self.reductions else f"[{joined}]"

    def _latex(self, printer: Any) -> str:
        stage = rf" \cdot {self.reductions}" if self.reductions else ""
        return rf"\left[{' '.join(printer._print(each) for each in self.letters)}{stage}\right]"


class _RealFunction(sympy.Function):
    """A function that stays as written until its arguments are numbers."""

    @classmethod
    def eval(cls, *arguments: Formula) -> Formula | None:
        return cls.meaning(*arguments) if all(each.is_Number for each in arguments) else None

    @staticmethod
    def meaning(*arguments: Formula) -> Formula:
        raise NotImplementedError

    def _eval_evalf(self, precision: int) -> Formula:
        return self.meaning(*self.args)._eval_evalf(precision)

    def _eval_derivative(self, variable: Formula) -> Formula:
        return self.meaning(*self.args).diff(variable)

    def doit(self, **hints: Any) -> Formula:
        return self.meaning(*(each.doit(**hints) for each in self.args))


class hypot(_RealFunction):
    @staticmethod
    def meaning(*arguments: Formula) -> Formula:
        return sympy.sqrt(sum(each**2 for each in arguments))


class log10(_RealFunction):
    @staticmethod
    def meaning(*arguments: Formula) -> Formula:
        return sympy.log(arguments[0]) / sympy.log(10)


class magnitude(_RealFunction):
    """`abs`. SymPy's own takes a plain symbol to be complex, and brings in real parts."""

    @staticmethod
    def meaning(*arguments: Formula) -> Formula:
        return sympy.Abs(arguments[0])

    def _sympystr(self, printer: Any) -> str:
        return f"abs({printer._print(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\left|{printer._print(self.args[0])}\right|" + (f"^{{{exp}}}" if exp else "")


class wrap(_RealFunction):
    @classmethod
    def eval(cls, *arguments: Formula) -> Formula | None:
        return arguments[0] if arguments[0].is_Number and abs(arguments[0]) < 3 else None

    @staticmethod
    def meaning(*arguments: Formula) -> Formula:
        return sympy.atan2(sympy.sin(arguments[0]), sympy.cos(arguments[0]))


class Where(_RealFunction):
    """`where`, of (left, right, yes, no). Each comparison has a subclass, named as in the table of functions."""

    @classmethod
    def eval(cls, *arguments: Formula) -> Formula | None:
        left, right, yes, no = arguments
        if (left - right).is_Number and (left - right).is_finite:
            return yes if sympy.Rel(left - right, 0, MARKS[cls.__name__]) else no
        return yes if yes == no else None

    @classmethod
    def meaning(cls, *arguments: Formula) -> Formula:
        left, right, yes, no = arguments
        return sympy.Piecewise((yes, sympy.Rel(left, right, MARKS[cls.__name__])), (no, True))

    def _sympystr(self, printer: Any) -> str:
        return where_text(type(self).__name__, [printer._print(each) for each in self.args])

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        cases = printer._print(self.meaning(*self.args))
        return rf"\left({cases}\right)^{{{exp}}}" if exp else str(cases)


def _function_for(operation: Operation) -> Any:
    """SymPy's own where it has the same name, and otherwise one of ours that means it."""
    if not operation.sympy:  # SymPy knows no more of it than `_imp_`, by which evalf and lambdify give numbers
        on_floats = staticmethod(lambda *arguments: numerical(operation.name)(*map(np.float64, arguments)))
        return type(operation.name, (sympy.Function,), {"_imp_": on_floats})
    if operation.sympy == operation.name and hasattr(sympy, operation.name):
        return getattr(sympy, operation.name)
    meaning = getattr(sympy, operation.sympy, None) or getattr(cfunctions, operation.sympy)
    return type(operation.name, (_RealFunction,), {"meaning": staticmethod(meaning)})


_OURS = {"hypot": hypot, "log10": log10, "abs": magnitude, "wrap": wrap}
# The expression language's name -> the function.
FUNCTIONS: dict[str, Any] = {name: _OURS.get(name) or _function_for(each) for name, each in USERS_FUNCTIONS.items()}
FUNCTIONS |= {name: type(name, (Where,), {}) for name in MARKS}


def name_of_call(call: Formula) -> str:
    """The function's name in the expression language."""
    return "abs" if isinstance(call, magnitude | sympy.Abs) else type(call).__name__
