"""The solution scheme with its sum column, and the back-substitution."""

from collections.abc import Iterator
from decimal import Decimal

from symadj.worksheet.hand.decimals import factor, result
from symadj.worksheet.hand.schemes import MOST_APPROXIMATIONS, MOST_WITH_PRODUCTS, NOUGHT, Decimals
from symadj.worksheet.hand.working import Working
from symadj.worksheet.typesetting.document import Blocks, Heading, Paragraph, Row, Tabular, formulas, lead
from symadj.worksheet.typesetting.markup import in_words, math


def solution_scheme(working: Working) -> Blocks:
    calculation = working.calculation
    if calculation.approximations is not None:
        yield Heading("Solution by successive approximation")
        yield from _successive(working)
        return
    yield Heading(f"Solution by {method_name(working)}")
    if working.sheet.options.scheme == "successive":
        reason = "cannot solve equations that constraints border"
        if not working.system.constraint_count:
            reason = f"does not arrive here within {MOST_APPROXIMATIONS} steps"
        yield Paragraph(f"Successive approximation {reason}, so elimination takes its place.")
    yield from elimination(working)
    yield from _back_substitution(working)


def method_name(working: Working) -> str:
    return "the square-root method" if working.calculation.scheme.multipliers is None else "Gauss's elimination"


def elimination(working: Working, explained: bool = True) -> Blocks:
    sheet, scheme = working.sheet, working.calculation.scheme
    is_root = scheme.multipliers is None
    yield from () if not explained else _root_rule(working) if is_root else _gauss_rule(working)
    right = working.absolute if not working.by_correlates else sheet.w
    heads = ["", *map(math, working.solved_for), math(right), "sum", "check"]
    yield Tabular("scheme", [heads], list(_root_rows(working) if is_root else _gauss_rows(working)))
    nuisance = sum(getattr(each.subject, "nuisance", False) for each in working.taylor.unknowns)
    if explained and 0 < nuisance < len(working.increments) and not is_root and not working.system.constraint_count:
        first = scheme.system[-1, -2] + sum(scheme.product(k, scheme.size)[-2] for k in range(nuisance))
        names = in_words([math(each) for each in working.increments[:nuisance]])
        yield Paragraph(
            f"Once {names} {'is' if nuisance == 1 else 'are'} eliminated, the reduced normal equations remain. So"
            rf" ${sheet.pvv} = \mathrm{{I}} + \mathrm{{II}}$ needs no value of {'it' if nuisance == 1 else 'them'}:"
            rf" $\mathrm{{I}} = {working.element(scheme.size, scheme.size, nuisance)} = {result(first)}$, and the"
            rf" further reductions add $\mathrm{{II}} = {result(scheme.remainder - first)}$."
        )


def _checked(label: str, numbers: Decimals, first: int, ruled: bool = False) -> Row:
    difference = sum(numbers[first:-1], NOUGHT) - numbers[-1]
    return Row([math(label), *[""] * first, *map(result, numbers[first:]), result(difference)], ruled)


def _unchecked(label: str, numbers: Decimals, first: int, ruled: bool = False) -> Row:
    return Row([math(label), *[""] * first, *map(result, numbers[first:])], ruled)


def multiplier(working: Working, index: str) -> str:
    return f"{working.sheet.names.own('E')}_{{{index}}}"


def _gauss_rule(working: Working) -> Blocks:
    scheme, i, j = working.calculation.scheme, working.sheet.i, working.sheet.j
    written = "" if scheme.size <= MOST_WITH_PRODUCTS else " The products are added up without being written down."
    example = ""
    if scheme.size > 1 and len(working.letters) > 1:
        pivot, mixed, second = working.element(0, 0), working.element(0, 1), working.element(1, 1)
        example = f" So ${working.element(1, 1, 1)} = {second} - {mixed}^2/{pivot}$."
    yield lead(
        "Each equation is written from the diagonal on, with the sum of its whole row. Once reduced, and divided by"
        f" minus its first number, equation ${j}$ gives the multipliers ${multiplier(working, j)}$. Equation"
        f" ${i}$ is reduced by adding each"
        f" earlier reduced equation ${j}$, times ${multiplier(working, f'{j},{i}')}$.{example}{written} The check"
        f" is a line's"
        " numbers less its sum, and must show only rounding, which a small divisor magnifies in the multipliers."
    )


def _gauss_rows(working: Working) -> Iterator[Row]:
    scheme = working.calculation.scheme
    assert scheme.multipliers is not None
    for i in range(scheme.size + 1):
        if i:
            yield _unchecked(working.element(i, i), scheme.system[i], i, ruled=True)
        for k in range(i if scheme.size <= MOST_WITH_PRODUCTS else 0):
            if scheme.multipliers[k, i]:
                label = rf"\quad {multiplier(working, f'{k + 1},{i + 1}')} \times {working.element(k, k, k)}"
                yield _unchecked(label, scheme.product(k, i), i)
        yield _checked(working.element(i, i, i), scheme.rows[i], i)
        if i < scheme.size:
            yield _checked(multiplier(working, str(i + 1)), scheme.multipliers[i], i)


def root(working: Working, index: str) -> str:
    return f"{working.sheet.names.own('R')}_{{{index}}}"


def _root_rule(working: Working) -> Blocks:
    n = working.sheet.names.own("M" if working.by_correlates else "N")
    ii, ij, ki, kj = (root(working, each) for each in ("ii", "ij", r"\alpha i", r"\alpha j"))
    yield lead(
        working.sheet.indexed(
            f"Each equation ${n}_i$ is written from the diagonal on, with the sum of its whole row. Beneath it"
            f" stands its"
            " row of the triangular root (Cholesky, Banachiewicz), found from the rows of the root above it:"
        )
    )
    yield formulas(
        working.sheet.indexed(
            rf"{ii} = \sqrt{{{n}_{{ii}} - {{\textstyle\sum_\alpha}} {ki}^2}},\qquad {ij} = \bigl({n}_{{ij}} -"
            rf" {{\textstyle\sum_\alpha}}"
            rf" {ki}{kj}\bigr)/{ii}"
        )
    )
    text = "In the last line the products are only subtracted. The check is a line's numbers less its sum."
    if -1 in working.calculation.scheme.signs:
        text += (
            " A row marked $*$ has a negative number under the root. Its magnitude is taken, the rest of the"
            " row changes"
            " sign, and the row's products are added in place of being subtracted."
        )
    yield lead(text)


def _root_rows(working: Working) -> Iterator[Row]:
    scheme = working.calculation.scheme
    for i in range(scheme.size + 1):
        yield _unchecked(working.element(i, i), scheme.system[i], i, ruled=i > 0)
        label = (
            working.element(i, i, i) if i == scheme.size else root(working, str(i + 1)) + "^*" * (scheme.signs[i] < 0)
        )
        yield _checked(label, scheme.rows[i], i)


def _back_substitution(working: Working) -> Blocks:
    calculation, scheme = working.calculation, working.calculation.scheme
    size, x, sign = scheme.size, calculation.solution, calculation.sign
    last = working.sheet.l if sign > 0 else working.sheet.w
    if scheme.multipliers is not None:
        rule = rf"{'-' * (sign > 0)}{multiplier(working, f'i,{last}')} + \sum_{{j>i}} {multiplier(working, 'ij')}\,z_j"
    else:
        rule = (
            rf"\bigl({'-' * (sign < 0)}{root(working, f'i,{last}')} - \sum_{{j>i}}"
            rf" {root(working, 'ij')}\,z_j\bigr)/{root(working, 'ii')}"
        )
    z = working.sheet.names.own("z")
    rule = f"{z}_i = {rule.replace('z_j', z + '_j')}"
    what = "correlates" if working.by_correlates else "unknowns"
    yield lead(
        working.sheet.indexed(
            f"Back-substitution gives the {what} ${z}_i$ from the last to the first, by ${rule}$:" if size > 1 else "So"
        )
    )
    lines = []
    for i in reversed(range(size)):
        source = scheme.rows[i] if scheme.multipliers is None else scheme.multipliers[i]
        products = [rf"{factor(source[j])} \cdot {factor(x[j])}" for j in range(i + 1, size) if source[j]]
        if scheme.multipliers is not None:
            steps = " + ".join([result(-sign * source[size]), *products]) + " = " if products else ""
        elif not products:
            steps = f"{result(sign * source[size])}/{result(source[i])} = "
        else:
            steps = rf"\left({' - '.join([result(sign * source[size]), *products])}\right)/{result(source[i])} = "
        lines.append(f"{working.solved_for[i]} = {steps * (size <= MOST_WITH_PRODUCTS)}{result(x[i])}")
    if size <= MOST_WITH_PRODUCTS:
        yield formulas(*lines)
    else:
        yield Tabular(
            "solution",
            [],
            [Row([math(n), result(e)]) for n, e in zip(working.solved_for, x, strict=True)],
            side_by_side=True,
        )


def _successive(working: Working) -> Blocks:
    calculation, scheme = working.calculation, working.calculation.scheme
    size = scheme.size
    yield lead(
        "All start from zero, so each equation's remainder is at first its right side. The one whose remainder counts"
        " most changes by that remainder over its diagonal element. Every remainder then falls by the change times that"
        " column's element, and their sum by the change times the column's sum. The check is the remainders"
        " less their sum."
    )

    def checked(remainders: Decimals) -> list[str]:
        return [*map(result, remainders), result(sum(remainders[:-1], NOUGHT) - remainders[-1])]

    first: list[Decimal] = list(calculation.sign * scheme.system[:size, size])
    rows = [Row(["0", "", "", *map(result, first), result(sum(first, NOUGHT)), result(NOUGHT)])]
    for number, each in enumerate(calculation.approximations or (), 1):
        rows.append(
            Row([str(number), math(working.solved_for[each.unknown]), result(each.change), *checked(each.remainders)])
        )
    heads = [
        ["step", "", "change", *["remainder"] * size, "sum", "check"],
        ["", "", "", *(str(i + 1) for i in range(size))],
    ]
    yield Tabular("approximations", heads, rows, labels=2)
    yield lead("The remainders no longer matter, and the changes add up to")
    totals = zip(working.solved_for, calculation.solution, strict=True)
    yield formulas(*(f"{name} = {result(value)}" for name, value in totals))
