"""The way in from SymPy: the words that the expression language adds to it, and the conversion of its expressions."""

from fractions import Fraction
from functools import reduce
from typing import Any

import sympy
from sympy.codegen import cfunctions
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from symadj import limits
from symadj.declare.language.expression import ONE, Expr, node, number
from symadj.declare.language.functions import CHOICES, USERS_FUNCTIONS
from symadj.declare.language.parser import check_name, normal, parse_expression, shown
from symadj.declare.language.shapes.scalarize import REORDERED
from symadj.declare.language.unparse import quoted_key, to_text
from symadj.runtime.errors import InputError

_CALLS = {
    getattr(sympy, each.sympy, None) or getattr(cfunctions, each.sympy): each
    for each in USERS_FUNCTIONS.values()
    if each.sympy
}
_SHAPED = {sympy.re: "re", sympy.im: "im", sympy.arg: "arg", sympy.conjugate: "conj", sympy.Determinant: "det"}
_SHAPED |= {sympy.Transpose: "transpose", sympy.DotProduct: "dot"}
_RECIPROCALS = {sympy.sec: "cos", sympy.csc: "sin", sympy.coth: "tanh"}
_TOO_DEEP = f"the nesting is deeper than the limit of {limits.NESTING}. Name parts as definitions."


def sum(expression: Any, by: Any = None, key: Any = None) -> Any:
    """The sum over the table that the expression's columns belong to: Gauss's bracket.

    `sum(y, group)` runs over this row's group. `sum(F, to, node)` and `sum(F, Eq(to, node))` are `sum(F, to == node)`,
    and `sum(F, to, "A")` is `sum(F, to == 'A')`.
    """
    return _applied("sum", expression, *_match(by, key))


def cumsum(expression: Any) -> Any:
    """The running sum over the current row's table, this row included. `cumsum(1)` is the row's number."""
    return _applied("cumsum", expression)


def count(column: Any, by: Any = None, key: Any = None) -> Any:
    """The number of rows in the column's table, or of those that `by` and `key` pick, as in `sum`."""
    return _applied("count", column, *_match(by, key))


def wrap(angle: Any) -> Any:
    """The angle reduced to ±180°."""
    return _applied("wrap", angle)


def at(column: Any, key: Any) -> Any:
    """The column's cell in another row: `at(x, to)` is `x[to]`, `at(x, "A")` is `x['A']` and `at(h, 3)` is `h[3]`."""
    if isinstance(column, sympy.MatrixBase):
        return column.applyfunc(lambda element: at(element, key))
    if isinstance(column, sympy.MatrixSymbol):  # SymPy has no indexed matrices, so the lookup goes into the name
        return sympy.MatrixSymbol(f"{_name(column)}[{to_text(from_sympy(_key(key)))}]", *column.shape)
    return sympy.IndexedBase(_name(column))[_key(key)]


def _key(given: Any) -> Any:
    return sympy.Symbol(quoted_key(given)) if isinstance(given, str) else _as_sympy(given)


def _column(given: Any) -> Any:
    return sympy.Symbol(_name(given)) if isinstance(given, str) else _as_sympy(given)


def _match(by: Any, key: Any) -> tuple[Any, ...]:
    """The second argument of a sum by key, if it is one."""
    if isinstance(by, bool | sympy.logic.boolalg.BooleanAtom):
        raise InputError("in Python == compares at once. Write symadj.sum(F, to, node) for sum(F, to == node).")
    if key is not None:
        return (sympy.Eq(_column(by), _key(key), evaluate=False),)
    return () if by is None else (by if isinstance(by, sympy.Rel) else _column(by),)


def _applied(name: str, argument: Any, *more: Any) -> Any:
    if getattr(argument, "is_Matrix", False):
        return sympy.Matrix(argument).applyfunc(lambda element: _applied(name, element, *more))
    return sympy.Function(name)(_column(argument), *more)


def _as_sympy(given: Any) -> Any:
    try:
        converted = sympy.sympify(given, strict=True)
    except sympy.SympifyError:
        converted = None
    if not isinstance(converted, sympy.Expr):
        raise InputError(
            f"expected a SymPy expression or a number, but found {shown(given)}. Name a column by a symbol."
        )
    return converted


def symbol_name(given: Any) -> str:
    """Two dummies may share a name, and E, I and pi are SymPy's numbers, so neither can stand for a quantity."""
    if not isinstance(given, sympy.Symbol | sympy.IndexedBase | sympy.MatrixSymbol) or isinstance(given, sympy.Dummy):
        raise InputError(f"{shown(given)} is not a plain SymPy symbol. Make the name with sympy.Symbol.")
    return given.name


def _name(given: Any) -> str:
    check_name(name := normal(str(given) if isinstance(given, str) else symbol_name(given)))
    return name


def sides(equation: Any) -> list[tuple[Any, Any]]:
    """The two sides, and for explicit matrices those of each element. A bare expression has the right side None."""
    if isinstance(equation, sympy.logic.boolalg.BooleanAtom):
        raise InputError(f"SymPy has already reduced this equation to {equation}. Check its sides and their shapes.")
    parts = equation.args if isinstance(equation, sympy.Equality) else (equation,)
    if any(part.has(sympy.MatrixSymbol) for part in parts):
        return [(parts[0], parts[-1] if len(parts) > 1 else None)]
    shapes = {getattr(part, "shape", ()) if getattr(part, "is_Matrix", False) else () for part in parts}
    if len(shapes) > 1:
        raise InputError("the two sides have different shapes. Write a bare matrix for one that equals zero.")
    elements = [list(sympy.Matrix(part)) if shapes != {()} else [part] for part in parts]
    return list(zip(elements[0], elements[1] if len(parts) > 1 else [None] * len(elements[0]), strict=True))


def from_sympy(expression: Any) -> Expr:
    """The unresolved nodes of a SymPy expression. Its symbols count by name alone."""
    done: dict[Any, Expr] = {}

    def convert(part: Any, depth: int = 0) -> Expr:
        if depth > limits.NESTING:
            raise InputError(_TOO_DEEP)
        if part not in done:
            done[part] = _converted(part, lambda inner: convert(inner, depth + 1))
        return done[part]

    try:
        return convert(expression.as_immutable() if isinstance(expression, sympy.MatrixBase) else expression)
    except RecursionError:  # SymPy's own ordering of terms recurses
        raise InputError(_TOO_DEEP) from None


def _converted(part: Any, convert: Any) -> Expr:
    if type(part) in _SHAPED:
        return node(_SHAPED[type(part)], *map(convert, part.args))
    if getattr(part, "is_Matrix", False):
        return _matrix(part, convert)
    if isinstance(part, MatrixElement):
        return node("element", convert(part.parent), *(convert(each + 1) for each in part.indices))
    if isinstance(part, sympy.Trace):
        return convert(sympy.Matrix(part.arg).trace())
    if isinstance(part, sympy.Quaternion):
        return node("vector", *map(convert, part.args))
    if part is sympy.I:
        return node("imaginary", data=Fraction(1))
    if isinstance(part, sympy.Piecewise | sympy.Heaviside):
        return _cases(part.rewrite(sympy.Piecewise, deep=False), convert)
    if isinstance(part, sympy.Indexed) and len(part.indices) == 1:
        return node("index", convert(part.base), convert(part.indices[0]))
    if isinstance(part, sympy.Symbol | sympy.IndexedBase):
        return parse_expression(part.name) if part.name.startswith("'") else node("name", data=_name(part))
    if part.is_Rational or part.is_Float:
        return _literal(part)
    if part is sympy.pi or part is sympy.E:
        return node("constant", data="pi") if part is sympy.pi else node("exp", ONE)
    if len(part.args) > limits.TERMS:
        raise InputError(f"there are more terms than the limit of {limits.TERMS:,}. Use a table, and symadj.sum.")
    if part.is_Add:
        # Positive terms first, so that x - X is a subtraction.
        terms = sorted(part.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
        return reduce(Expr.__add__, map(convert, terms))
    if part.is_Mul or part.is_Pow:
        return _product(part, convert)
    if isinstance(part, sympy.Equality):
        return node("compare", *map(convert, part.args), data="==")
    if isinstance(part, AppliedUndef):
        return node("call", *map(convert, part.args), data=_name(part.name))
    if isinstance(part, sympy.UnevaluatedExpr):
        return convert(part.args[0])
    if (call := _CALLS.get(type(part))) and call.chains:
        return reduce(lambda left, right: node(call.name, left, right), map(convert, part.args))
    if call and len(part.args) == call.arity:
        return node(call.name, *map(convert, part.args))
    if type(part) in _RECIPROCALS:
        return ONE / node(_RECIPROCALS[type(part)], convert(part.args[0]))
    raise InputError(
        f"{shown(part)} is not in the expression language, which has numbers, matrices, + - * / **, Piecewise,"
        f" symadj.sum, cumsum, count and at, and {' '.join(USERS_FUNCTIONS)}."
    )


def _matrix(part: Any, convert: Any) -> Expr:
    """A `MatrixSymbol` names a definition, whose own shape counts."""
    if isinstance(part, sympy.MatrixSymbol):
        return parse_expression(part.name) if part.name.endswith("]") else node("name", data=_name(part))
    if isinstance(part, sympy.MatAdd | sympy.MatMul):
        return reduce(Expr.__add__ if isinstance(part, sympy.MatAdd) else Expr.__mul__, map(convert, part.args))
    if isinstance(part, sympy.MatPow):
        return node("inverse", convert(part.base)) if part.exp == -1 else convert(part.base) ** convert(part.exp)
    if isinstance(part, sympy.Adjoint):
        return node("conj", node("transpose", convert(part.arg)))
    size = sympy.Mul(*part.shape)
    if not (size.is_Integer and 0 < size <= limits.ELEMENTS):
        raise InputError(f"a matrix has the shape {part.shape}. Give it from 1 to {limits.ELEMENTS:,} elements.")
    rows = [[convert(each) for each in row] for row in sympy.Matrix(part).tolist()]
    if size == 1:
        return rows[0][0]
    return node("vector", *(row[0] if part.cols == 1 else node("vector", *row) for row in rows))


def _cases(part: Any, convert: Any) -> Expr:
    *earlier, (last, condition) = part.args
    if condition is not sympy.true:
        raise InputError(f"{shown(part)} leaves some values without a case. End it with (value, True).")
    return reduce(lambda no, case: _where(case[1], convert(case[0]), no, convert), reversed(earlier), convert(last))


def _where(condition: Any, yes: Expr, no: Expr, convert: Any) -> Expr:
    if isinstance(condition, sympy.And):
        return reduce(lambda inner, each: _where(each, inner, no, convert), reversed(condition.args), yes)
    if isinstance(condition, sympy.Or):
        return reduce(lambda inner, each: _where(each, yes, inner, convert), reversed(condition.args), no)
    if isinstance(condition, sympy.Not | sympy.Ne):
        return _where(~condition, no, yes, convert)
    if isinstance(condition, sympy.ITE):
        test, *branches = condition.args
        first, second = (_where(each, yes, no, convert) for each in branches)
        return _where(test, first, second, convert)
    if isinstance(condition, sympy.logic.boolalg.BooleanAtom):
        return yes if condition else no
    if not condition.is_Relational:
        raise InputError(f"the condition {shown(condition)} is no comparison. Write one such as x > 0.")
    return node(CHOICES[condition.rel_op], convert(condition.lhs), convert(condition.rhs), yes, no)


def _literal(part: Any) -> Expr:
    if not part.is_zero and not 1e-308 < abs(part) < 1e308:
        raise InputError("a number is outside the range of double precision. Rescale the quantity.")
    is_short = part.is_Rational and part.q < 10**limits.NUMBER_LENGTH
    return number(Fraction(part.p, part.q) if is_short else Fraction(repr(float(part))))


def _product(part: Any, convert: Any) -> Expr:
    above, below = ONE, ONE
    for factor in part.as_ordered_factors():
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        inverse = bool(exponent.is_Number and exponent < 0)
        exponent = -exponent if inverse else exponent
        power = node("sqrt", convert(base)) if exponent is sympy.S.Half else convert(base) ** convert(exponent)
        above, below = (above, below * power) if inverse else (above * power, below)
        above = _marked(above) if part.is_commutative else above
    return above / below


def _marked(product: Expr) -> Expr:
    """SymPy has sorted its factors, which it took for numbers. Should they be matrices, that will be an error."""
    if product.op == "neg":
        return -_marked(product.args[0])
    return node("mul", *product.args, data=REORDERED) if product.op == "mul" else product
