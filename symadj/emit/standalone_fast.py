"""The loops over rows of the stand-alone fast path, which read the caller's columns directly."""

from typing import NamedTuple

from symadj.emit.standalone_groups import is_curved
from symadj.emit.standalone_plan import Tables, braced, double, placed
from symadj.runtime.careful.ties import Group
from symadj.runtime.data.plan import ROW_COUNT, Input, Kernel, QuantitySpec

MOST_FAST_UNKNOWNS = 32  # the normal equations are on the stack
MOST_FAST_MEMBERS = 8
MOST_UNROLLED_UNKNOWNS = 8


class SmallBlock(NamedTuple):
    """`parts` initialize the C struct of this name. Corrections of a curved group begin at `offset` in its row."""

    equations: int
    members: int
    correlated: bool
    curved: bool
    offset: int
    parts: dict[str, str]


class RowLoop(NamedTuple):
    """`stride` is the number of corrections that each row keeps."""

    rows: str
    weights: Kernel
    weight_arguments: list[str]
    equations: Kernel
    arguments: list[str]
    blocks: list[SmallBlock]
    stride: int


class FastPath(NamedTuple):
    starts: list[str]
    loops: list[RowLoop]
    most_equations: int
    most_members: int


def fast_path(tables: Tables) -> FastPath | None:
    """None unless the rows share only single unknowns, and nothing constrains those."""
    plan = tables.plan
    unknowns, groups = plan.with_role("unknown"), [each for each in tables.groups if each.equations]
    kernels = plan.equations + plan.weights
    if (
        not (groups and 0 < len(unknowns) <= MOST_FAST_UNKNOWNS)
        or tables.grouping.carried
        or tables.grouping.wide
        or plan.reached(kernels)
        or any(each.table for each in unknowns)
        or any(each.lookup for kernel in kernels for each in kernel.inputs)
        or not all(0 < len(each.observations) <= MOST_FAST_MEMBERS for each in groups)
    ):
        return None
    return FastPath(
        [_start(tables, each) for each in unknowns],
        [_loop(tables, kernel, [each for each in groups if each.table == kernel.table]) for kernel in plan.equations],
        max(len(each.equations) for each in groups),
        max(len(each.observations) for each in groups),
    )


def _start(tables: Tables, unknown: QuantitySpec) -> str:
    """An angle with no value stays NaN, and so is left to the careful path."""
    given = _given(tables, unknown)
    return f"isnan({given}) ? 0 : {given}" if unknown.start == "zero" else given


def _given(tables: Tables, spec: QuantitySpec) -> str:
    text = f"input->{tables.paths['number', spec.name, spec.table]}"
    if spec.table:
        text = f"{text}[row]" if spec.value is None else f"cell_or({text}, row, {double(spec.value)})"
    return text if spec.factor == 1 else f"{text} * {double(spec.factor)}"


def _rows(tables: Tables, table: str | None) -> str:
    return f"input->{tables.paths['table', table, None]}.rows" if table else "1"


def _argument(tables: Tables, argument: Input) -> str:
    if argument.name == ROW_COUNT:
        return f"(double){_rows(tables, argument.table)}"
    number = tables.number[argument[:2]]
    return f"unknowns[{number}]" if tables.specs[number].role == "unknown" else _given(tables, tables.specs[number])


def _loop(tables: Tables, kernel: Kernel, groups: list[Group]) -> RowLoop:
    weights = tables.kernel_of(tables.plan.weights, kernel.table)
    assert weights is not None
    stored = [name for group in groups if is_curved(tables.plan, group) for name in group.observations]
    corrected = {name: f" + corrections[{i}]" for i, name in enumerate(stored) if tables.estimated[name].curved}
    return RowLoop(
        _rows(tables, kernel.table),
        weights,
        [_argument(tables, each) for each in weights.inputs],
        kernel,
        [_argument(tables, each) + corrected.get(each.name, "") for each in kernel.inputs],
        [_block(tables, kernel, each, stored) for each in groups],
        len(stored),
    )


def _block(tables: Tables, kernel: Kernel, group: Group, stored: list[str]) -> SmallBlock:
    members, unknowns = group.observations, [each.name for each in tables.plan.with_role("unknown")]
    outputs = list(placed(kernel))
    rows, slopes = [], []
    for place, output in (outputs[e] for e in group.equations):
        by_name = {kernel.inputs[slot].name: f"results[{place + 1 + i}]" for i, slot in enumerate(output.slots)}
        misclosure = f"wrap_angle(results[{place}])" if output.periodic else f"results[{place}]"
        rows.append(braced([*(by_name.get(name, 0) for name in unknowns), misclosure]))
        slopes.append(braced(by_name.get(name, 0) for name in members))
    measured = [_given(tables, tables.estimated[name]) for name in members]
    parts = {
        "rows": braced(rows),
        "slopes": braced(slopes),
        "measured": braced(measured),
        "errors": braced(f"errors[{tables.error_place(name, group.table)}]" for name in members),
    }
    if curved := is_curved(tables.plan, group):
        applied = {each.name: f"arguments[{i}]" for i, each in enumerate(kernel.inputs)}
        parts["applied"] = braced(applied.get(name, given) for name, given in zip(members, measured, strict=True))
    correlations = tables.correlations(group)
    parts |= {f"correlations[{max(i, j)}][{min(i, j)}]": f"errors[{place}]" for i, j, place in correlations}
    offset = stored.index(members[0]) if curved else 0
    return SmallBlock(len(group.equations), len(members), bool(correlations), curved, offset, parts)
