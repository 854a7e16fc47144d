"""The words at the head of a generated file: its equations, and the shapes and units of what it takes."""

import math
import textwrap

from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import Model, Quantity
from symadj.declare.model.doubts import doubts_about
from symadj.linearize.kinds import kind_of

WIDTH = 110


def harmless(text: str) -> str:
    """A user's text on one line, with nothing that could end or continue a comment or a docstring in Python or C."""
    line = "".join(each if each.isprintable() else " " for each in text)
    for mark, replacement in (("\\", "⧵"), ('"', "'"), ("*/", "* /"), ("/*", "/ *"), ("??", "? ? ")):
        line = line.replace(mark, replacement)
    return " ".join(line.split())


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(harmless(text), WIDTH, initial_indent=indent, subsequent_indent=indent + "    " * bool(indent))


def statement(model: Model, is_brief: bool = False) -> list[str]:
    """The problem: its title, equations, definitions, functions and correlations."""
    lines = [*wrapped(model.title or "An adjustment"), *wrapped(model.source)]
    lines += [] if is_brief else ["", f"Model: {kind_of(model)}"]
    sections = {
        "Equations": [
            _in_table(each.text, each.table) + " (modulo a full turn)" * each.periodic
            for each in model.written_equations
        ],
        "Definitions": [
            f"{each.name}{'(' + ', '.join(each.parameters) + ')' if each.parameters else ''} = {to_text(each.body)}"
            for each in model.definitions
        ],
        "Functions": [
            _in_table(
                f"{each.name} = {to_text(each.as_written)}{_units(each.unit.name, each.error_unit.name)}", each.table
            )
            for each in model.functions
        ],
        "Correlations": [
            _in_table(f"{' and '.join(each.labels)}: {to_text(each.coefficient)}", each.table)
            for each in (*model.correlations, *model.row_correlations)
        ],
        "Warnings": doubts_about(model),
    }
    return lines + _laid_out(sections)


def describe(model: Model) -> list[str]:
    """The statement, and the shapes and units of the inputs in Python."""
    sections = {
        "Single quantities, each of shape (...)": [quantity_note(q) for q in model.quantities if q.table is None]
    }
    for table in model.tables:
        own = [quantity_note(each) for each in model.quantities if each.table == table.name and each.name != table.key]
        heading = (
            "Indexed by key, of shape (..., keys)"
            if table.indexed
            else f"Table {table.name}, each column of shape (..., rows)"
        )
        sections[heading] = [
            *sections.get(heading, []),
            *([f"{table.key}: the key of each row"] if table.key else []),
            *own,
        ]
    return statement(model) + _laid_out(sections)


def _laid_out(sections: dict[str, list[str]]) -> list[str]:
    lines = []
    for heading, entries in sections.items():
        if entries:
            lines += ["", *wrapped(heading), *(line for entry in entries for line in wrapped(entry, "    "))]
    return lines


def _in_table(text: str, table: str | None) -> str:
    return text if table is None else f"{text}, for each row of {table}"


def _units(unit: str, error_unit: str) -> str:
    shown = {"dms": "dms (text, or decimal degrees)", "ddd.mmss": "ddd.mmss (results in decimal degrees)"}.get(
        unit, unit
    )
    return f", in {shown}" * bool(unit) + f", errors in {error_unit}" * (error_unit != unit)


def origin_note(quantity: Quantity) -> str:
    """What a quantity counts or starts from, to follow its unit."""
    if quantity.stands_for:
        return f", the true values of {quantity.stands_for}, also where that is NaN"
    starts = "".join(f", where NaN from {to_text(each)}" for each in quantity.starts)
    return f", counted from {quantity.epoch}" * bool(quantity.epoch) + starts


def estimator_note(quantity: Quantity) -> str:
    """Its loss, degrees of freedom and bounds, each after a comma."""
    numbers = {"dof": quantity.dof, "min": quantity.minimum, "max": quantity.maximum}
    loss = f", {quantity.loss.title()}'s loss with k = {quantity.loss_scale!r}" * bool(quantity.loss)
    return loss + "".join(f", {attribute} {each!r}" for attribute, each in numbers.items() if math.isfinite(each))


def quantity_note(quantity: Quantity) -> str:
    error_unit = quantity.unit.name if quantity.role == "constant" else quantity.error_unit.name
    text = f"{quantity.name}: {quantity.role}{_units(quantity.unit.name, error_unit)}"
    text += origin_note(quantity)
    for attribute, expression in (("sigma", quantity.sigma), ("weight", quantity.weight)):
        text += f", {attribute} {to_text(expression)}" if expression else ""
    text += estimator_note(quantity)
    if isinstance(quantity.fixed, str):
        text += f", fixed where column {quantity.fixed} says yes"
    elif isinstance(quantity.fixed, tuple):
        text += f", fixed at {', '.join(quantity.fixed)}"
    return text + (f", default {quantity.value!r}" if quantity.value is not None else "")
