"""Typeset the outline's expressions: its steps, its increments, and the functions that differentials bring in."""

import re
from collections.abc import Iterable

from symadj.declare.language.expression import Expr, walk
from symadj.declare.language.parser import parse_expression
from symadj.derive.outline.steps_shown import ShownSteps
from symadj.derive.outline.whole_rule import WholeChain
from symadj.derive.outline.whole_steps import WholeSteps
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Blocks, Display, Line, Paragraph
from symadj.worksheet.typesetting.expressions import ATOM, PRODUCT, ExpressionPrinter, Printed, matrix
from symadj.worksheet.typesetting.symbols import bold, spelled, subscripted

_MEANINGS = {
    "spin": "is the small rotation vector by which a rotation turns",
    "skew": "is the matrix of the cross product with a vector",
    "axial": "is the vector of such a matrix",
    "trace": "is the sum of a matrix's diagonal",
}


class StepPrinter(ExpressionPrinter):
    def __init__(self, sheet: Worksheet, steps: ShownSteps | WholeSteps) -> None:
        super().__init__(sheet.model, sheet.names, sheet.i)
        self._sheet, self._steps = sheet, steps
        self._explained: set[str] = set()
        self._own = {each.data.name: each for each in steps.bodies if not self.is_users(each)}

    def is_users(self, step: Expr) -> bool:
        return step.data.name.partition("(")[0] in self._sheet.names

    def is_shaped(self, expr: Expr) -> bool:
        chain = self._steps.chain
        while expr not in getattr(chain, "origins", ()) and expr in self._steps.bodies:
            expr = self._steps.bodies[expr]
        return isinstance(chain, WholeChain) and expr in chain.origins and not chain.shape(expr).is_scalar

    def behind(self, name: Expr) -> list[Expr]:
        """What an increment or a spin is of."""
        if name in self._steps.differentials.variables:
            return [self._steps.differentials.variables[name]]
        inner = walk([parse_expression(name.data)]) if name.op == "name" else ()
        return [self._own[each.data] for each in inner if each.op == "name" and each.data in self._own]

    def increment(self, variable: Expr) -> str:
        sheet, base = self._sheet, next(each for each in walk([variable]) if not each.args)
        key = variable.args[1] if variable.op == "at" else None
        is_corrected = base.op == "quantity" and base.data.role == "observation" and sheet.model.equations
        if not is_corrected or (key and key.op == "key" and sheet.is_gap(base.data.name, key.data)):
            return sheet.increment(self(variable, PRODUCT))
        return sheet.correction(base.data.name, self(key) if key else "")

    def _printed(self, expr: Expr, parts: list[Printed]) -> Printed:
        if expr in self._steps.differentials.variables:
            return self.increment(self._steps.differentials.variables[expr]), ATOM
        if expr.op == "name" and "(" in expr.data:  # a spin
            call = parse_expression(expr.data)
            return self._call(call.data, [(self._named_in(call.args[0]), ATOM)])
        if expr.op == "named" and not expr.args:
            return self._named_in(parse_expression(expr.data.name)), ATOM
        if expr.op == "constant" and expr.data[0].isdigit():
            return super()._printed(parse_expression(expr.data), [])
        return super()._printed(expr, parts)

    def _named_in(self, syntax: Expr) -> str:
        """A step, in this row or in another."""
        if syntax.op == "index":
            return subscripted(self._named_in(syntax.args[0]), self._sheet.expression(syntax.args[1]))
        if syntax.op != "name" or syntax.data not in self._own:
            return self._sheet.expression(syntax)
        return self._look(syntax.data, self.is_shaped(self._own[syntax.data]))

    def _look(self, name: str, is_shaped: bool) -> str:
        """Of a step that the derivation has named."""
        names = self._sheet.names
        stem, _, tail = name.partition("_")
        if name[0] == "D" and name[1:] in names:
            return names.first_free(f"step {name}", [rf"\Delta {names(name[1:])}"])
        if stem in names and re.fullmatch(r"(re|im)(_\d+)?", tail):
            index = tail.partition("_")[2]
            return rf"\operatorname{{{tail[:2].title()}}}" + (subscripted(names(stem), index) if index else names(stem))
        if tail in names and stem.islower() and len(stem) > 2:  # as log_R
            look = names.first_free(f"step {name}", [stem[0].upper()])
        elif (found := re.fullmatch(r"([A-Za-z])((?:\d|_).*|)", name)) and found[1] not in names:
            look = names.first_free(f"steps {found[1]}", [found[1]]) + spelled("x" + found[2])[1:]
        else:
            look = names.first_free(f"step {name}", [spelled(name), rf"\tilde{{{spelled(name)}}}"])
        return bold(look) if is_shaped else look

    def legend(self, parts: Iterable[Expr]) -> Blocks:
        """What the functions mean that differentials have brought into these, unless that has been said."""
        heads = {e.data.partition("(")[0] for e in walk(parts) if e.op in ("call", "name")}
        used = {each.partition("_")[0]: rf"\operatorname{{{each}}}" for each in heads if each not in self._sheet.names}
        skew = used.get("skew", r"\operatorname{skew}")
        used |= {"skew": skew} if used.keys() & {"Jrot", "axial"} else {}
        used = {name: look for name, look in used.items() if name not in self._explained}
        self._explained.update(used)
        if meanings := [f"${used[name]}$ {meaning}" for name, meaning in _MEANINGS.items() if name in used]:
            yield Paragraph(f"Here {'; '.join(meanings)}.")
        lines = []
        if "Jrot" in used:
            size = self._sheet.names.own(r"\theta")
            turn = rf"{skew}({bold(size)})"
            terms = rf"\frac{{1 - \cos {size}}}{{{size}^2}}{turn} + \frac{{{size} - \sin {size}}}{{{size}^3}}{turn}^2"
            lines.append(Line(rf"{used['Jrot']}({bold(size)}) = \mathbf I + {terms}", f"with the length ${size}$"))
        if "Jquat" in used:
            whole = self._sheet.names.own(r"\xi", "quaternion")
            w, x, y, z = (subscripted(whole, each) for each in "0123")
            signed = [[f"-{x}", w, f"-{z}", y], [f"-{y}", z, w, f"-{x}"], [f"-{z}", f"-{y}", x, w]]
            factor = rf"\frac{{2}}{{\|{bold(whole)}\|^2}}"
            lines.append(Line(rf"{used['Jquat']}({bold(whole)}) = {factor}{matrix(signed)}"))
        yield Display(lines)
