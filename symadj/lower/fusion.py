"""Fuse a table's equations, weights and the elimination of its observations into one routine that gives [J r].

The algebra is that of `runtime.linearization`, unrolled: with Q = L Lᵀ and G = B L, the rows are those of [A w] reduced
by Gauss's elimination on M = G Gᵀ, and the errors are -v = L Gᵀ M⁻¹ w.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import dataclass
from fractions import Fraction

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr, fold, node, number, walk
from symadj.lower.dependence import slopes_of
from symadj.lower.routines import FusedRoutine
from symadj.runtime.careful.linearization import SUSPECT_DEPENDENCE
from symadj.runtime.careful.ties import Group, carried_from_the_start, groups_of
from symadj.runtime.data.plan import Input, Kernel, Plan

MOST_UNKNOWNS = 40
MOST_GROUP_CELLS = 200  # equations × observations of one group

Matrix = list[list[Expr]]


@dataclass(frozen=True)
class _Eliminated:
    rows: Matrix
    magnitude: Expr
    whitened_errors: list[Expr]


def fused_routines(plan: Plan, hints: MutableMapping[Expr, str]) -> tuple[FusedRoutine, ...]:
    """One for each table with equations, or none if the problem's rows share more than single unknowns."""
    unknowns = plan.with_role("unknown")
    groups = [group for group in groups_of(plan, ()) if group.equations]
    kernels = plan.equations + plan.weights
    if (
        not any(each.observations for each in groups)
        or len(unknowns) > MOST_UNKNOWNS
        or sum(not each.observations for each in groups) > len(unknowns)
        or any(each.table or each.datum for each in unknowns)
        or carried_from_the_start(plan)
        or plan.reached(kernels)
        or any(each.lookup for kernel in kernels for each in kernel.inputs)
        or any(len(each.equations) > len(each.observations) and (each.observations or each.table) for each in groups)
        or any(len(each.equations) * len(each.observations) > MOST_GROUP_CELLS for each in groups)
    ):
        return ()
    return tuple(
        _TableFusion(plan, kernel, hints).routine([each for each in groups if each.table == kernel.table])
        for kernel in plan.equations
    )


class _TableFusion:
    def __init__(self, plan: Plan, kernel: Kernel, hints: MutableMapping[Expr, str]) -> None:
        self.plan, self.kernel, self.hints = plan, kernel, hints
        self.equations = list(slopes_of(kernel))
        self.unknowns = [_leaf(each.name, None) for each in plan.with_role("unknown")]
        self.converted = {
            _leaf(each.name, each.table): _leaf(each.name, each.table) * number(Fraction(each.factor))
            for each in plan.quantities
            if each.role in ("constant", "observation")
        }
        self.weights = {
            output.name: self._with(self.converted, [value])[0]
            for each in plan.weights
            if each.table == kernel.table
            for output, value, _ in slopes_of(each)
        }

    def routine(self, groups: list[Group]) -> FusedRoutine:
        rows: Matrix = []
        errors: list[Expr] = []
        new_errors: list[Expr] = []
        changes: list[Expr] = []
        constraints = [self._constraint(group.equations[0]) for group in groups if not group.observations]
        equations, magnitude = number(len(constraints)), ZERO
        specs = self.plan.estimated()
        for group in (each for each in groups if each.observations):
            masks = [self._in_force(position, group) for position in group.equations]
            factor = self._factor(group)
            curved = {i: node("error", data=name) for i, name in enumerate(group.observations) if specs[name].curved}
            result = self._eliminated(group, factor, masks, curved, exactly=False)
            # With one equation nothing mixes, so a missing observation's NaN can be masked at the very end.
            mask = masks[0] if len(masks) == 1 else None
            if curved:
                # The errors first catch up with the new unknowns, and the rows are then taken there.
                first = result.whitened_errors
                result = self._eliminated(
                    group, factor, masks, {i: _dot(factor[i], first) for i in curved}, exactly=True
                )
                changes += [_masked(mask, new - old) for new, old in zip(result.whitened_errors, first, strict=True)]
                errors += curved.values()
                new_errors += [_masked(mask, _dot(factor[i], result.whitened_errors)) for i in curved]
            rows += [[_masked(mask, entry) for entry in _with_fewest_signs(row)] for row in result.rows]
            magnitude += _masked(mask and _first_row(mask), result.magnitude)
            equations += sum((_masked(each, ONE) for each in masks), ZERO)
        results = (*(entry for row in rows + constraints for entry in row), equations, magnitude, *changes, *new_errors)
        return FusedRoutine(
            purpose="rows",
            table=self.kernel.table,
            summary=tuple(each.name for each in self.kernel.outputs),
            arguments=tuple(each for each in walk(results) if each.op == "input" and each not in self.unknowns),
            results=results,
            hints=self.hints,
            unknowns=tuple(self.unknowns),
            errors=tuple(errors),
            rows=tuple(map(tuple, rows)),
            constraints=tuple(map(tuple, constraints)),
            equations=equations,
            magnitude=magnitude,
            changes=tuple(changes),
            new_errors=tuple(new_errors),
        )

    def _constraint(self, position: int) -> list[Expr]:
        _, value, by_slot = self.equations[position]
        by_leaf = {node("input", data=self.kernel.inputs[slot]): slope for slot, slope in by_slot.items()}
        return self._with(self.converted, [*(by_leaf.get(leaf, ZERO) for leaf in self.unknowns), value])

    def _with(self, replacements: Mapping[Expr, Expr], roots: Iterable[Expr]) -> list[Expr]:
        def visit(expr: Expr, operands: list[Expr]) -> Expr:
            result = replacements.get(expr) or node(expr.op, *operands, data=expr.data)
            if expr in self.hints:
                self.hints.setdefault(result, self.hints[expr])
            return result

        done: dict[Expr, Expr] = {}
        return [fold(root, visit, memo=done) for root in roots]

    def _measured(self, name: str) -> Expr:
        return node("measured", _leaf(name, self.kernel.table))

    def _in_force(self, position: int, group: Group) -> Expr:
        names = (self.kernel.inputs[slot].name for slot in self.kernel.outputs[position].slots)
        mask, *others = (self._measured(name) for name in names if name in group.observations)
        for other in others:
            mask = node("both", mask, other)
        return mask

    def _factor(self, group: Group) -> Matrix:
        """The lower Cholesky factor of the group's cofactors. A missing observation is given 1, and no correlation."""
        names = group.observations
        is_simple = len(group.equations) == 1 and not any(pair[0] in names for pair in self.plan.correlations)
        lower = [[ZERO] * len(names) for _ in names]
        for i, name in enumerate(names):
            for j, other in enumerate(names[:i]):
                given = self.weights.get(f"{name},{other}") or self.weights.get(f"{other},{name}", ZERO)
                coefficient = _masked(node("both", self._measured(name), self._measured(other)), given)
                lower[i][j] = (coefficient - _dot(lower[i][:j], lower[j][:j])) / lower[j][j]
            rest = ONE - _dot(lower[i][:i], lower[i][:i])
            lower[i][i] = (
                ONE if rest is ONE else node("sqrt", node("if_positive", rest - number(Fraction(1, 10**14)), rest))
            )
        errors = [_positive(self.weights[name]) for name in names]
        if not is_simple:
            errors = [
                node("where", self._measured(name), error, ONE) for name, error in zip(names, errors, strict=True)
            ]
        return [[error * entry for entry in row] for error, row in zip(errors, lower, strict=True)]

    def _eliminated(
        self, group: Group, factor: Matrix, masks: list[Expr], errors: Mapping[int, Expr], exactly: bool
    ) -> _Eliminated:
        """`exactly` takes the errors as they were applied, after rounding, which shows at map coordinates."""
        leaves = [_leaf(name, group.table) for name in group.observations]
        measured = [self.converted[leaf] for leaf in leaves]
        adjusted = {leaves[i]: measured[i] - error for i, error in errors.items()}
        applied = {i: measured[i] - adjusted[leaves[i]] for i in errors} if exactly else errors
        rows, spread, magnitudes = [], [], []
        for position, mask in zip(group.equations, masks, strict=True):
            output, value, by_slot = self.equations[position]
            by_leaf = {node("input", data=self.kernel.inputs[slot]): slope for slot, slope in by_slot.items()}
            slopes = [by_leaf.get(leaf, ZERO) for leaf in self.unknowns + leaves]
            value, *slopes = self._with(
                self.converted | adjusted, [node("wrap", value) if output.periodic else value, *slopes]
            )
            value, *slopes = _halved([value, *slopes], slopes[len(self.unknowns) :])
            by_unknowns, by_observations = slopes[: len(self.unknowns)], slopes[len(self.unknowns) :]
            value += sum((by_observations[i] * applied[i] for i in errors), ZERO)
            own_mask = mask if len(masks) > 1 else None
            rows.append([_masked(own_mask, entry) for entry in (*by_unknowns, value)])
            spread.append([_masked(own_mask, _dot(by_observations, column)) for column in zip(*factor, strict=True)])
            terms = [
                _first_row(slope) * _first_row(each) for slope, each in zip(by_observations, measured, strict=True)
            ]
            magnitudes.append(_masked(own_mask and _first_row(own_mask), _dot(terms, terms)))
        if len(factor) == 1:  # one observation: no root is needed
            weight = ONE / spread[0][0]
            weight = weight.args[0] if weight.op == "neg" else weight
            return _Eliminated(
                [_weighted(rows[0], weight)],
                magnitudes[0] * _first_row(weight) * _first_row(weight),
                [rows[0][-1] / spread[0][0]],
            )
        inverses: list[Expr] = []
        for i, mask in enumerate(masks):
            whole = _dot(spread[i], spread[i])
            for j in range(i):
                ratio = _dot(spread[i], spread[j]) * inverses[j]
                spread[i] = [own - ratio * other for own, other in zip(spread[i], spread[j], strict=True)]
                rows[i] = [own - ratio * other for own, other in zip(rows[i], rows[j], strict=True)]
            pivot = _dot(spread[i], spread[i])
            if pivot is not whole:
                pivot = node("if_positive", pivot - number(Fraction(SUSPECT_DEPENDENCE) ** 2) * whole, pivot)
            inverses.append(ONE / (node("where", mask, pivot, ONE) if len(masks) > 1 else pivot))
        correlates = [row[-1] * inverse for row, inverse in zip(rows, inverses, strict=True)]
        return _Eliminated(
            [_weighted(row, node("sqrt", inverse)) for row, inverse in zip(rows, inverses, strict=True)],
            _dot(magnitudes, map(_first_row, inverses)),
            [_dot(column, correlates) for column in zip(*spread, strict=True)],
        )


def _leaf(name: str, table: str | None) -> Expr:
    return node("input", data=Input(name, table))


def _dot(left: Iterable[Expr], right: Iterable[Expr]) -> Expr:
    return sum((a * b for a, b in zip(left, right, strict=True)), ZERO)


def _halved(entries: list[Expr], slopes: list[Expr]) -> list[Expr]:
    """An equation's entries halved, if all these slopes have the factor 2, as those of squares do."""

    def split(entry: Expr) -> tuple[Expr, Expr]:
        if entry.op == "neg":
            factor, rest = split(entry.args[0])
            return factor, -rest
        return (entry.args[0], entry.args[1]) if entry.op == "mul" and entry.args[0] is TWO else (ONE, entry)

    if not all(split(each)[0] is TWO for each in slopes if each is not ZERO):
        return entries
    return [rest if factor is TWO else rest * (ONE / TWO) for factor, rest in map(split, entries)]


def _weighted(row: list[Expr], weight: Expr) -> list[Expr]:
    """The row times its weight, which goes into a factor that several entries share, as the 1/s of a distance."""
    products = [entry.args[0] if entry.op == "neg" else entry for entry in row]
    uses = Counter(product.args[0] for product in products if product.op == "mul")
    weighted = []
    for entry, product in zip(row, products, strict=True):
        if product.op == "mul" and uses[shared := product.args[0]] > 1:
            factor = weight / shared.args[1] if shared.op == "div" and shared.args[0] is ONE else shared * weight
            weighted.append(factor * product.args[1] if entry is product else -(factor * product.args[1]))
        else:
            weighted.append(entry * weight)
    return weighted


def _with_fewest_signs(row: list[Expr]) -> list[Expr]:
    """A row and its negative give the same sums."""
    return (
        [-each for each in row] if 2 * sum(each.op == "neg" for each in row) > sum(e is not ZERO for e in row) else row
    )


def _first_row(value: Expr) -> Expr:
    return value if value.op == "number" else node("first_row", value)


def _masked(mask: Expr | None, value: Expr) -> Expr:
    return value if mask is None or value is ZERO else node("where", mask, value, ZERO)


def _positive(value: Expr) -> Expr:
    return value if value.op == "number" and value.data > 0 else node("if_positive", value, value)
