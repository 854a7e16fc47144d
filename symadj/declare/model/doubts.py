"""What is valid in a problem, and yet likely not what its author meant."""

import re
import warnings
from collections.abc import Iterator
from itertools import pairwise

from symadj.declare.language.expression import ZERO, node, references, unnamed, walk
from symadj.declare.language.parser import excerpt
from symadj.declare.language.units import UNITS, unit_in_header
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model, ModelFunction, Quantity
from symadj.declare.model.dimensions import dimension_conflicts
from symadj.declare.model.written import expressions_of
from symadj.runtime.data.dates import moment_of
from symadj.runtime.errors import listing
from symadj.tables.headers import name_and_unit

# Spellings that Pint reads otherwise than most people mean them.
_FALSE_FRIENDS = {
    "mgal": "a thousandth of a gallon. For gravity write mGal",
    "ugal": "a millionth of a gallon. For gravity write uGal",
    "Nm": "a yarn's metres per gram. For a torque write N*m, and for normal cubic metres m^3",
    "ppt": "a trillionth of a pint. For a ratio write permille or ppb",
    "mil": "an angle. For a thousandth of an inch write thou",
    "px": "1/96 inch. For the pixels of an image write pixel",
}
_IN_KELVINS = {"degree_Celsius": "({} + 273.15)", "degree_Fahrenheit": "(({} + 459.67)/1.8)"}


def doubts_about(model: Model) -> list[str]:
    return [
        *_slips(model),
        *_real_readings(model),
        *_false_friends(model),
        *dimension_conflicts(model),
        *_unshifted_temperatures(model),
        *_mixed_epochs(model),
        *_ignored_units(model),
        *_relative_errors(model),
        *_mixed_errors(model),
    ]


def warn_of_doubts(model: Model) -> None:
    """For the outputs that have no list of warnings of their own."""
    for doubt in doubts_about(model):
        warnings.warn(f"{model.origin}: {doubt}" if model.origin else doubt, stacklevel=3)


def _real_readings(model: Model) -> Iterator[str]:
    """A measured modulus may have been set equal to the complex number itself."""
    for real, imaginary in pairwise(model.equations):
        if imaginary.element == "im" and imaginary.whole == real.whole and imaginary.left is ZERO and real.observed:
            yield (
                f"The equation '{excerpt(real.text)}' has a real left side, so it also says that the imaginary part of"
                " its right side is 0. If that is not meant, take abs() or re() of it."
            )


def _slips(model: Model) -> Iterator[str]:
    """Any other mistyped name is refused, but `km` for `Km` is a number."""
    nodes = list(walk(expressions_of(model.quantities, model.equations, model.functions, model.correlations)))
    terms = {unnamed(term) for each in nodes if each.op in ("add", "sub") for term in each.args}
    counted = [each.op == "mul" and each.args[0].op == "number" for each in nodes]
    uncounted = {part for each, is_counted in zip(nodes, counted, strict=True) if not is_counted for part in each.args}
    names = [each.name for group in (model.quantities, model.functions, model.definitions) for each in group]
    parameters = [name for each in model.definitions for name in each.parameters]
    for built_in in (each for each in nodes if each.op == "constant"):
        word, meaning = built_in.data, "the number π" if built_in.data == "pi" else "a unit's size"
        if alike := next((name for name in names + parameters if _is_slip(word, name)), None):
            yield f"'{word}' is read as {meaning}, and not as '{alike}'. Correct it, or rename '{alike}'."
        elif word != "pi" and (built_in in terms or (word in names and built_in in uncounted)):
            yield f"'{word}' is read as {meaning} where it is not declared. Declare it, or write 1*{word} for the unit."


def _is_slip(word: str, name: str) -> bool:
    if word == "pi":  # p_i and Ip are too common beside it
        return name != word == name.casefold()
    return name != word and sorted(name.casefold().replace("_", "")) == sorted(word)


def _false_friends(model: Model) -> Iterator[str]:
    subjects: list[Quantity | ModelFunction] = [*model.quantities, *model.functions]
    units = [unit for each in subjects for unit in (each.unit, each.error_unit)]
    names = " ".join({each.read_as for each in units}).replace("µ", "u").replace("μ", "u")
    for word in sorted(_FALSE_FRIENDS.keys() & set(re.findall(r"\w+", names))):
        yield f"The unit '{word}' is read as {_FALSE_FRIENDS[word]}."
    if len(levels := {each.scale: each.name for each in units if re.fullmatch("decibel.+", each.scale)}) > 1:
        yield f"Levels in {listing(list(levels.values()))} are not converted into each other. Give all in one of them."


def _unshifted_temperatures(model: Model) -> Iterator[str]:
    """Laws that divide by a temperature, or take its logarithm, nearly all mean the absolute one."""
    nodes = walk(expressions_of(model.quantities, model.equations, model.functions, model.correlations))
    operands = {unnamed(each.args[-1]) for each in nodes if each.op in ("div", "log", "log10")}
    for each in (each for each in model.quantities if each.expr in operands and each.unit.scale in _IN_KELVINS):
        yield (
            f"'{each.name}' is read as typed, in {each.unit.name}, also in a divisor or a logarithm."
            f" If kelvins are meant, write {_IN_KELVINS[each.unit.scale].format(each.name)}."
        )


def _mixed_epochs(model: Model) -> Iterator[str]:
    """Only within one equation, since two series may well have their own origins."""
    dated = {each.reference: each for each in model.quantities if each.epoch}
    for equation in model.equations if len(dated) > 1 else ():
        read = {moment_of(dated[e].epoch): e.name for e in references(equation.left, equation.right) if e in dated}
        if len(read) > 1:
            yield f"{listing(list(read.values()))} count from different epochs. To compare them, give them the same."
            return


def _ignored_units(model: Model) -> Iterator[str]:
    """A header's unit converts nothing, which is a trap where all else is converted."""
    if model.units_seen != "SI units" or not all(each.unit.read_as for each in (*model.observations, *model.unknowns)):
        return
    read = set(references(*(side for each in model.equations for side in (each.left, each.right))))
    for column in (each for each in model.quantities if each.table and not each.unit.name and each.reference in read):
        text = name_and_unit(dict(model.table(column.table or "").headers).get(column.name, ""))[1]
        if text and column.role == "constant" and (unit := unit_in_header(text)) and unit.factor != 1:
            yield (
                f"The numbers of '{column.name}' are taken as they stand, though its header says {text}."
                f' To convert them, declare constants.{column.name} = {{ unit = "{text}" }}.'
            )


def _relative_errors(model: Model) -> Iterator[str]:
    """sigma = "0.02*F" looks like 2 %, but reads F in SI units, and is taken to be in the error unit."""
    for each in model.observations:
        unit, size = each.unit, each.error_unit.factor
        if unit.name in UNITS or unit.factor != size or size == 1:
            continue
        own = (each.expr, node("abs", each.expr))
        nodes = list(walk(filter(None, [each.limit or each.sigma])))
        scaled = {part for product in nodes if product.op in ("mul", "div") for part in product.args}
        for product in (e for e in nodes if e.op == "mul" and e not in scaled):
            for share, value in (product.args, product.args[::-1]):
                if share.op == "number" and share.data < 1 and value in own:
                    yield (
                        f"In the error of {each.name}, {to_text(product)} is {100 * float(share.data) * size:.3g} % of"
                        f" it, since an expression reads {each.name} in SI units, not in {unit.name}."
                        f" For {100 * float(share.data):g} % write {to_text(share)}*{1 / size:.10g}*{each.name}."
                    )


def _mixed_errors(model: Model) -> Iterator[str]:
    """m0 compares residuals with their stated errors. Readings that state none put their own unit into it."""
    if model.a_priori or model.sigma0 != 1:
        return
    adjusted = set(references(*(side for each in model.equations for side in (each.left, each.right))))
    stated = {each.name: each for each in model.observations if each.sigma is not None or each.covariance is not None}
    bare = [
        each.name
        for each in model.observations
        if each.name not in stated and each.reference in adjusted and not (model.variance_components and each.table)
    ]
    if stated and bare:
        yield (
            f"No sigma is given for {listing(bare)}, so m0 depends on the unit of those readings, and yet it scales the"
            f" stated sigma of {listing(list(stated))}. Give every observation a sigma, and keep them unscaled with"
            ' errors = "a-priori". Or estimate the sigma of each column with variance_components = true.'
        )
