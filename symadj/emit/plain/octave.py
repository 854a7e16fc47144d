"""Plain code for MATLAB and GNU Octave: one problem, with its columns as vectors."""

from collections.abc import Iterator
from typing import Any, ClassVar

from symadj.declare.language.expression import Expr
from symadj.declare.language.functions import names_called, spellings
from symadj.declare.language.unparse import ATOM, PRODUCT, SIGN, Printed, bracketed
from symadj.emit.plain.arrays import ArrayPrinter
from symadj.emit.plain.printer import RESULT_NAMES, short_number
from symadj.emit.plain.renewals import assigned_in_turn, by_condition
from symadj.emit.standalone_names import spelled
from symadj.emit.statements import Language, logic
from symadj.lower.solver.graph import TRUE
from symadj.lower.solver.plain import DETERMINED, M0, SETTLED
from symadj.runtime.descent.contract import FIRST_OF_PAIR, SECOND_OF_PAIR, Port

_WORDS = """
    break case catch classdef continue do else elseif end end_try_catch end_unwind_protect endclassdef endevents endfor
    endenumeration endfunction endif endmethods endparfor endproperties endswitch endwhile enumeration events for global
    function if methods otherwise parfor persistent properties return spmd switch try until unwind_protect while
    unwind_protect_cleanup endspmd endarguments arguments nargin nargout varargin varargout pi true false Inf NaN
    sum cumsum max min zeros numel isnan isfinite accumarray error pick fit solved normal places added cell_of
    matrix_inflation kron ones repmat
"""
RESERVED = {*_WORDS.split(), *names_called("octave")}


class OctavePrinter(ArrayPrinter):
    dialect, comment = "octave", "%"
    language = Language(
        calls={**spellings("octave"), "measured": "~isnan({})", "finite": "isfinite({})", "where": "pick({}, {}, {})"},
        constants={"pi": "pi", "nan": "NaN", "inf": "Inf", "true": "true"},
        identifier=lambda word: own + "_" if (own := spelled(word)) in RESERVED else own,
        infix=logic(" & ", " | "),
        negation="~",
        number=short_number,
    )
    forms: ClassVar = {
        "let": "{} = {};",
        "repeat": "while true",
        "leave": "if {}, break; end",
        "end": "end",
        "zeros": "zeros({}, 1)",
        "square": ".^2",
        "times": ".*",
        "sum": "sum({})",
        "most": "max({})",
        "least": "min({})",
        "cumsum": "cumsum({})",
        "gather": "{}({})",
        "scatter": "accumarray({1}, {0}, [{2}, 1])",
        "each_row": "(1:{})'",
        FIRST_OF_PAIR: "kron({}, ones({}, 1))",
        SECOND_OF_PAIR: "repmat({}, {}, 1)",
        "matrix": "normal = zeros(places);",
        "entry": "normal = added(normal, {}, {}, {});",
        "solve": "[{}, matrix_inflation, normal] = {};",
        "absolute": "1",
        "place": "{}({})",
        "cell": "cell_of({}, {}, {})",
    }

    def values(self, plan: Any) -> dict[str, Any]:
        outputs, text = self.procedure.outputs, self.listing.text
        uncounted = [name for table, name in self.rows.items() if not self.length_known_from(table)]
        vectors = [name for each, name in self.ports.items() if each.data.table] + list(self.routes.values())
        inputs = [" ".join(f"{each} = {each}(:);" for each in vectors[i : i + 5]) for i in range(0, len(vectors), 5)]
        inputs += [f"{n} = numel({own});" for t, n in self.rows.items() if (own := self.length_known_from(t))]
        body = [*inputs, *self._numbering(), *self.body()]
        fields = {port: spelled(port.name) for port in outputs}
        return {
            "arguments": [*self.argument_notes(1), *(f"    {each}: the number of those rows" for each in uncounted)],
            "parameters": ", ".join([*self.ports.values(), *self.routes.values(), *uncounted]),
            "body": body,
            "undetermined": self._negated(DETERMINED),
            "unsettled": self._negated(SETTLED),
            "results": [
                f"fit.{name}.{fields[port]} = {self.filled(each, port.table)};"
                for kind, name in RESULT_NAMES.items()
                for port, each in self.results(kind).items()
            ],
            "m0": text(outputs[M0]),
            "uses": "\n".join([*body, *map(text, outputs.values())]),
        }

    def _negated(self, port: Port) -> str:
        truth = self.procedure.outputs[port]
        return "" if truth is TRUE else "~" + bracketed(self.listing.printed[truth], ATOM)

    def starts(self, values: dict[str, str]) -> Iterator[str]:
        lines = [self.forms["let"].format(*each) for each in values.items()]
        return (" ".join(lines[i : i + 4]) for i in range(0, len(lines), 4))

    def renewals(self) -> Iterator[str]:
        text, (condition, common, *branches) = self.listing.text, by_condition(self.procedure.states)
        counters = {leaf: each for leaf, each in common.items() if not leaf.data.table}
        columns = {leaf: each for leaf, each in common.items() if leaf.data.table}
        holds, fails = (list(self._assigned(columns | each)) for each in branches)
        if condition:
            yield from (
                f"if {text(condition)}",
                *(f"    {e}" for e in holds),
                "else",
                *(f"    {e}" for e in fails),
                "end",
            )
        else:
            yield from holds
        yield from self._assigned(counters)

    def _assigned(self, values: dict[Expr, Expr]) -> Iterator[str]:
        return assigned_in_turn(self.listing, values, self.forms["let"].format)

    def special(self, expr: Expr, operands: list[Printed]) -> Printed | None:
        if printed := super().special(expr, operands):
            return printed
        if expr.op == "sqrt" and self._is_never_negative(expr.args[0]):
            return f"sqrt({operands[0][0]})", ATOM
        are_columns = [bool(self.table_of(each)) for each in expr.args]
        if (expr.op == "mul" and all(are_columns)) or (expr.op == "div" and are_columns[1]):
            right = f"({operands[1][0]})" if operands[1][1] == SIGN else bracketed(operands[1], SIGN)
            return f"{bracketed(operands[0], PRODUCT)}{'.*' if expr.op == 'mul' else './'}{right}", PRODUCT
        return None

    def _is_never_negative(self, expr: Expr) -> bool:
        if expr.op in ("mul", "dot") and expr.args[0] is expr.args[1]:
            return True
        if expr.op in ("add", "mul", "div", "dot"):
            return all(map(self._is_never_negative, expr.args))
        if expr.op in ("max", "alias"):
            return any(map(self._is_never_negative, expr.args))
        return expr.op in ("abs", "count") or (expr.op == "number" and expr.data >= 0)

    def _numbering(self) -> Iterator[str]:
        if self.procedure.dense:
            yield "places = 2;  % of the normal equations: 1 holds the absolute terms, and 2 whatever is fixed"
        for family in self.procedure.dense:
            fixed = next((n for e, n in self.ports.items() if e.data == Port("fixed", *family[:2])), None)
            rows, place = self.rows[family.table] if family.table else "1", self.places[family.name]
            yield f"{place} = " + (
                f"pick({fixed}, 2, places + cumsum(~{fixed}));" if fixed else f"places + (1:{rows})';"
            )
            yield f"places = places + {f'sum(~{fixed})' if fixed else rows};"
