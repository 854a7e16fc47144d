"""For formulas, a problem with renewed weights is an ordinary one in which the final weights are given."""

import math
from collections.abc import Iterator
from dataclasses import replace

import sympy

from symadj.declare.language.expression import Expr, fold, node
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model, Quantity
from symadj.derive.parts import Derivation
from symadj.runtime.estimators.losses import CLIPPED_SQUARE, HUBER_SCALE, loss_gain

# Each loss's factor on the weight, and the slope of u times that.
_LOSSES = {
    "huber": ("min(1, {k}/abs({u}))", "where({w} < 1, 0, 1)"),
    "cauchy": ("1/(1 + ({u}/{k})^2)", "{w}*(2*{w} - 1)"),
    "tukey": ("max(0, 1 - ({u}/{k})^2)^2", "5*{w} - 4*sqrt({w})"),
}


class FinalWeights:
    """`model` has a constant for each adjusted value that a weight reads, and for each factor of a loss."""

    def __init__(self, model: Model) -> None:
        self._old, self._fitted, self._factors = model, dict[Quantity, Quantity](), dict[Quantity, Quantity]()
        self._taken = {each.name for group in (model.quantities, model.functions, model.definitions) for each in group}
        self._taken |= {name for each in model.tables for name in (each.name, *each.columns)}
        quantities = [self._weighted(each) for each in model.quantities]
        added = (*self._fitted.values(), *self._factors.values())
        self.model = replace(model, quantities=(*quantities, *added)) if added else model
        self._correction = self._fresh("c_loss")

    def _fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _weighted(self, quantity: Quantity) -> Quantity:
        def visit(each: Expr, parts: list[Expr]) -> Expr:
            return self._as_given(parts[0]) if each.op == "adjusted" else node(each.op, *parts, data=each.data)

        if quantity.follows_adjusted:
            sigma, weight = (each and fold(each, visit) for each in (quantity.sigma, quantity.weight))
            quantity = replace(quantity, sigma=sigma, weight=weight)
        if not quantity.loss:
            return quantity
        factor = self._factors[quantity] = Quantity(self._fresh(f"w_{quantity.name}"), "constant", quantity.table)
        if quantity.sigma:
            return replace(quantity, sigma=quantity.sigma / node("sqrt", factor.expr), limit=None)
        return replace(quantity, weight=quantity.weight * factor.expr if quantity.weight else factor.expr)

    def _as_given(self, observed: Expr) -> Expr:
        if observed.op != "quantity":
            return node(observed.op, self._as_given(observed.args[0]), *observed.args[1:], data=observed.data)
        if (source := self._old.quantity(observed.data)) not in self._fitted:
            self._fitted[source] = Quantity(self._fresh(f"{source.name}_fit"), "constant", source.table, source.unit)
        return self._fitted[source].expr

    def explained(self, derivation: Derivation) -> Derivation:
        """With the rules that give those constants, and with m0 corrected for the loss."""
        formulas, notes = dict(derivation.formulas), (*self._weights(), *self._bounds(), *self._dofs())
        scaled = ("m0",) if self._old.a_priori else ("m0", "/sigma", "/major", "/minor")
        for path in (each for each in formulas if self._factors and "m0" in formulas and each.endswith(scaled)):
            if path == "m0" or not path.endswith("m0"):
                formulas[path] *= sympy.Symbol(self._correction)
        explicit = derivation.explicit and replace(self.explained(derivation.explicit), estimator=())
        return replace(derivation, formulas=formulas, estimator=notes, explicit=explicit) if notes else derivation

    def _weights(self) -> Iterator[str]:
        for old, new in zip(self._old.quantities, self.model.quantities, strict=False):
            if new is not old and (error := new.sigma or new.weight):
                yield f"The {'sigma' if new.sigma else 'weight'} of {new.name} is {to_text(error)}."
        for source, fitted in self._fitted.items():
            yield f"{fitted.name} is the adjusted {source.name}. It is not differentiated."
        for source, factor in self._factors.items():
            u, size = f"u_{source.name}", "sqrt(p)*v/s" if self._old.is_scaled(source) else "v/sigma"
            rule = _LOSSES[source.loss][0].format(u=u, k=f"{source.loss_scale:.10g}")
            yield f"{factor.name} = {rule}    {source.loss.title()}'s loss, with {u} = {size} before that factor"
        if any(map(self._old.is_scaled, self._factors)):
            yield (
                f"The robust scale s makes the sum of min(p*v^2/s^2, {HUBER_SCALE}^2) equal to"
                f" {CLIPPED_SQUARE:.4f} times the redundancy, at Huber's solution."
            )
        if self._fitted or self._factors:
            has_start = any(each.loss != "huber" for each in self._factors)
            start = f" Begin with the solution of Huber's loss, with {HUBER_SCALE}." * has_start
            yield f"Solve again with the new weights, until they no longer change.{start}"
        if self._factors and self._old.equations:
            yield from self._corrected_m0()

    def _corrected_m0(self) -> Iterator[str]:
        yield f"The loss makes [pvv] too small. With r the redundancy, m0 takes the factor {self._correction}:"
        yield f"{self._correction}^2 = [g*pvv]/[pvv] * (1 - [1 - w]/r)/(1 - [1 - slope]/r)^2"
        for source, factor in self._factors.items():
            gain = loss_gain(source.loss, source.loss_scale)
            slope = _LOSSES[source.loss][1].format(w="w")
            yield f"For {source.name}: w = {factor.name}, g = {f'{gain:g}*' * (gain != 1)}w, slope = {slope}"
        yield from ["With no loss, all three are 1."] * (len(self._factors) < len(self._old.observations))

    def _bounds(self) -> Iterator[str]:
        bounded = [each for each in self._old.unknowns if each.is_bounded]
        for each in bounded:
            low, high = (f"{bound:.10g}" * math.isfinite(bound) for bound in (each.minimum, each.maximum))
            unit = "deg" if each.unit.is_sexagesimal else each.unit.name
            yield " <= ".join(filter(None, [low, each.name, high])) + f"    in {unit}" * bool(unit)
        if bounded:
            yield (
                "The formulas hold where no bound binds. An unknown whose bound does is a constant there: its standard"
                " error is 0, and the redundancy grows by one."
            )

    def _dofs(self) -> Iterator[str]:
        if stated := [f"{each.dof:g} for {each.name}" for each in self._old.observations if each.dof < math.inf]:
            yield f"dof = {', '.join(stated)}"
            yield "A result has 1/sum(share^2/dof) degrees of freedom, where each share is of its a priori variance."
