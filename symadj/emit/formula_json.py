"""A derivation as JSON, with every formula in the expression language."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import sympy

from symadj.derive.algebra.notation import Bracket, ByKey, Formula, KeySum, RunningSum
from symadj.derive.algebra.size import ordered_factors, size
from symadj.derive.parts import Derivation, LinearTerm
from symadj.derive.writing.glossary import is_leaf
from symadj.derive.writing.language import Writer


def formula_document(derivation: Derivation) -> dict[str, Any]:
    derivation = derivation.to_evaluate
    writer = _PastedWriter(derivation)
    shown = [*derivation.formulas.values(), *(term for each in derivation.budgets.values() for term in each.values())]
    shown += [part for each in derivation.equations for term in each.terms for part in (term.coefficient, term.factor)]
    shown += [each.absolute for each in derivation.equations] + [w.weight for w in derivation.weights if w.weight]
    shown += [each for system in derivation.systems if system.kind == "correlate" for each in system.unknowns]
    document = {
        "model": derivation.kind,
        "definitions": writer.definitions(shown),
        "formulas": {path: writer.text(formula) for path, formula in derivation.by_result_paths.items()},
        "assumptions": list(derivation.assumptions),
        "equations": [
            {
                "title": each.title,
                "table": each.table,
                "terms": [_term(writer, term) for term in each.terms],
                "absolute" if each.observed else "misclosure": writer.text(each.absolute),
            }
            for each in derivation.equations
        ],
        "weights": {
            each.observation.name: each.weight and writer.text(each.weight / derivation.weight_unit**2)
            for each in derivation.weights
        },
    }
    extras: dict[str, Any] = {
        "budgets": {
            name: {source: writer.text(term) for source, term in terms.items()}
            for name, terms in derivation.budgets.items()
        },
        "remarks": [
            " ".join([each.text, *(f"{writer.text(left)} = {writer.text(right)}" for left, right in each.equations)])
            for each in derivation.remarks
        ],
        "estimator": list(derivation.estimator),
        "explicit": derivation.explicit and formula_document(derivation.explicit),
    }
    return document | {key: value for key, value in extras.items() if value}


def _term(writer: Writer, term: LinearTerm) -> dict[str, str]:
    variable = term.variable.name + ("" if term.key is None else f"[{writer.text(term.key)}]")
    found = {"of": variable, "coefficient": writer.text(term.coefficient)}
    found |= {"increment": writer.text(term.increment)} if term.reach == "other" else {}
    return found if term.reach == "here" else found | {"through": term.reach, "factor": writer.text(term.factor)}


class _PastedWriter(Writer):
    """A sum that a formula needs several times is named, and each sum's columns tell its table."""

    def __init__(self, derivation: Derivation) -> None:
        model = derivation.model
        self.derivation = derivation
        self.taken = {*derivation.users_names, *derivation.latex, *(each.name for each in model.tables)}
        self.hoisted: dict[Formula, Formula] = {}
        super().__init__(self.hoisted, "acos(-1)" if "pi" in derivation.users_names else "pi")
        self.columns = {table.name: set(derivation.columns.get(table.name, ())) for table in model.tables}
        for each in model.quantities:
            self.columns.get(each.table or "", set()).add(each.name)
        for bracket in self._repeated():
            self.hoisted[bracket] = self._name(bracket)

    def _repeated(self) -> Iterator[Formula]:
        found: dict[Formula, None] = {}
        own = {
            each.symbol: list(_sums(each.expression)) for each in self.derivation.intermediates if each.stage != "given"
        }
        for path, formula in self.derivation.formulas.items():
            if not path.endswith(("/sigma", "/redundancy")) and not path.startswith(("correlations", "ellipses")):
                uses = Counter(_sums(formula))
                for each in self.derivation.used_by(formula):
                    uses.update(own.get(each.symbol, ()))
                found |= {each: None for each, count in uses.items() if (count - 1) * size(each) > 1}
        return iter(found)

    def _name(self, bracket: Formula) -> Formula:
        powers = [each.as_base_exp() for each in ordered_factors(list(sympy.Mul.make_args(bracket.body)))]
        plain = all(base.is_Symbol and exponent.is_Integer and 0 < exponent < 5 for base, exponent in powers)
        words = [base.name for base, exponent in powers for _ in range(exponent)] if plain else []
        stem = "sum_" if isinstance(bracket, Bracket) else "cumsum_"
        stem += ("" if all(len(each) == 1 for each in words) else "_").join(words)
        name, number = stem if plain else stem + "1", 1
        while name in self.taken:
            number += 1
            name = f"{stem}{'_' * plain}{number}"
        self.taken.add(name)
        return sympy.Symbol(name)

    def definitions(self, formulas: Iterable[Formula]) -> dict[str, str]:
        """Those that the formulas reach, each after those that it uses."""
        found: dict[str, str] = {}

        def add_sums(formula: Formula) -> None:
            for each in _sums(formula):
                if each in self.hoisted and self.hoisted[each].name not in found:
                    found[self.hoisted[each].name] = self.spelt_out(each)[0]

        formulas = list(formulas)
        for each in self.derivation.used_by(*formulas):
            if each.stage != "given":
                add_sums(each.expression)
                found[each.symbol.name] = self.text(each.expression)
        for formula in formulas:
            add_sums(formula)
        return found

    def summand(self, formula: Formula) -> str:
        read = {each for each in self._read(formula.body) if any(each in names for names in self.columns.values())}
        tables = [table for table, names in self.columns.items() if read <= names]
        if read and tables == [formula.table]:
            return super().summand(formula)
        others = {name for table, names in self.columns.items() if table != formula.table for name in names}
        telling = [
            each.name for each in self.derivation.model.quantities if each.table == formula.table and each.role != "key"
        ]
        telling.sort(key=lambda name: name in others)
        return super().summand(formula) + (f" + 0*{telling[0]}" if telling else "")

    def _read(self, formula: Formula) -> set[str]:
        """The names that are read in the formula's own row."""
        seen, pending = set(), [formula]
        while pending:
            each = pending.pop()
            if each not in seen and not isinstance(each, Bracket):
                seen.add(each)
                if each in self.derivation.definitions:
                    pending.append(self.derivation.definitions[each])
                elif isinstance(each, ByKey | KeySum):
                    pending.append(each.key)
                elif not is_leaf(each):
                    pending += each.args
        return {each.name for each in seen if each.is_Symbol}


def _sums(formula: Formula) -> Iterator[Formula]:
    """Each occurrence of a sum over rows, inner ones first."""
    if not is_leaf(formula):
        for each in formula.args:
            yield from _sums(each)
        if isinstance(formula, Bracket | RunningSum):
            yield formula
