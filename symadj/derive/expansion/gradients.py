"""The values and gradients of the problem's functions."""

from collections.abc import Callable

from symadj.declare.language.expression import Reference, unnamed
from symadj.declare.model.checked import ModelFunction
from symadj.derive.algebra.brackets import BracketAlgebra
from symadj.derive.algebra.effort import spend
from symadj.derive.algebra.notation import ONE, Formula
from symadj.derive.algebra.size import size
from symadj.derive.expansion.differential import Differentiator, ExpansionPoint, factors_of
from symadj.derive.expansion.forms import Form, combined
from symadj.derive.expansion.lettering import Lettering, subscripted
from symadj.derive.expansion.taylor import Expansion, check_defined, gathered, is_constant, roots_of, under_kinks
from symadj.derive.parts import FunctionGradient


class Gradients:
    """`value` gives a cell's adjusted value, or None where its own name will do."""

    def __init__(
        self,
        expansion: Expansion,
        lettering: Lettering,
        value: Callable[[Reference, Formula | None], Formula | None],
        adjusted: bool = True,
    ) -> None:
        self.expansion, self.lettering, self.algebra = expansion, lettering, expansion.algebra
        model = expansion.model
        spend(30 * len(model.functions))
        self.survey = Differentiator(
            BracketAlgebra(model, {}, self.algebra.lengths),
            ExpansionPoint(is_fixed=expansion.is_fixed),
            roots_of(model),
        )
        point = ExpansionPoint(value, expansion.is_fixed, adjusted and bool(model.equations))
        self.at_end = Differentiator(self.algebra, point, roots_of(model))
        for each in model.functions:
            check_defined(self.survey.glossary, f"function '{each.name}'", self.survey.value(each.expression))
        self.letter = self.algebra.glossary.fresh("f", "F", "G") if model.functions else None

    def is_linear(self, function: ModelFunction) -> bool:
        return not under_kinks(function.expression) and is_constant(
            self.survey.glossary, self.survey.form(function.expression)
        )

    def at_start(self, function: ModelFunction) -> tuple[Formula, Form]:
        at_start = self.expansion.at_start
        return at_start.value(function.expression), gathered(self.algebra, at_start.form(function.expression))

    def at_adjusted(self, function: ModelFunction) -> tuple[Formula, list[Form]]:
        """The value and the differential. For a product there is a second one, through the logarithm."""
        expr, at_end = function.expression, self.at_end
        at_end.title(expr, function.name)
        forms = [at_end.form(expr)]
        factors = [each for each, _ in factors_of(expr) if at_end.form(each)]
        if len(factors) > 1 and not any(map(self.expansion.trial.vanishes, factors)):
            forms.append(combined((at_end.handle(expr, function.name), at_end.relative_form(expr))))
        named = [self._with_names(gathered(self.algebra, each), function.name) for each in forms]
        return at_end.value(unnamed(expr) if expr.op == "named" and expr.data.is_function else expr), named

    def _with_names(self, form: Form, function: str) -> Form:
        def named(formula: Formula, by: str) -> Formula:
            is_long = size(formula) > 8 or (formula.is_Add and self.algebra.glossary.per_row(formula))
            return (
                self.algebra.glossary.named(formula, "linearization", f"{self.letter}_{function}_{by}")
                if is_long
                else formula
            )

        return combined(
            *(
                (
                    named(c, subscripted(s)),
                    {s._replace(inner=named(s.inner, subscripted(s))) if s.reach != "other" else s: ONE},
                )
                for s, c in form.items()
            )
        )

    def differential(
        self, function: ModelFunction, value: Formula, form: Form, relative: bool = False
    ) -> FunctionGradient:
        if relative:
            self.expansion.assumptions.append(f"No factor of {function.name} is zero.")
        terms = tuple(self.lettering.term(slot, self.letter, coefficient) for slot, coefficient in form.items())
        return FunctionGradient(function.name, function.table, value, terms)
