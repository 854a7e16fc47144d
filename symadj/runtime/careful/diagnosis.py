"""Say in the user's names why one problem has no solution, or what is odd about the one that it has."""

import numpy as np

from symadj.runtime.careful.layout import Layout
from symadj.runtime.careful.linearization import Linearization, output_rows
from symadj.runtime.data.plan import Kernel
from symadj.runtime.errors import NoSolutionError, listing
from symadj.runtime.linear.datum import Settled
from symadj.runtime.linear.dense import DenseSolver
from symadj.runtime.linear.rows import Floats, Indices


def undefined(point: Linearization) -> NoSolutionError:
    layout = point.layout
    kernels = [
        (each.kernel, [layout.binding.summed_rows(each)[None]]) for each in layout.plan.reached(layout.plan.equations)
    ]
    for kernel, masks in kernels + [(each, layout.in_force[each.table]) for each in layout.plan.equations]:
        for position, output in enumerate(kernel.outputs):
            value, slopes = point.evaluation.run(kernel)[position]
            parts = [("its value", value)]
            rows = output_rows(layout, point.evaluation, kernel, position)[1]
            for slot, slope, by_variable in zip(output.slots, slopes, rows.values, strict=True):
                argument = kernel.inputs[slot]
                parts.append(
                    (f"its derivative by '{argument.name}'", slope if layout.is_observed(argument) else by_variable)
                )
            for part, values in parts:
                bad = ~np.isfinite(values[0]) & masks[position][0]
                if bad.any():
                    row = int(bad.argmax())
                    return NoSolutionError(
                        f"{layout.binding.place(kernel.table, row)}'{output.name}' is undefined at the start:"
                        f" {part} is no finite number{_values_read(point, kernel, output.reads, row)}."
                        " Give other approximate values; look for coincident points, a division by 0, or a root or"
                        " logarithm of a negative number.",
                        "undefined",
                    )
    return NoSolutionError("the equations overflow at the start. Give closer approximate values.", "undefined")


def _values_read(point: Linearization, kernel: Kernel, reads: tuple[int, ...], row: int) -> str:
    binding = point.layout.binding
    factors = {(each.name, each.table): each.factor for each in binding.plan.quantities}
    texts = []
    for argument in (kernel.inputs[i] for i in reads):
        if (argument.name, argument.table) in binding.values:
            values = point.evaluation.gather(argument)[0] / factors[argument.name, argument.table]
            own = int(binding.routes[argument.lookup][row % len(values)]) if argument.lookup else row
            name = binding.label(argument.name, argument.table, own) if argument.lookup else argument.name
            texts.append(f"{name} = {values[row % len(values)]:g}")
    return f" for {listing(texts)}" if texts else ""


def undetermined(layout: Layout, settled: Settled) -> NoSolutionError:
    motions = settled.unsettled[:, : layout.unknown_count]
    shares = np.linalg.norm(motions * settled.scales[: layout.unknown_count], axis=0)
    involved = np.flatnonzero(shares > 1e-7 * shares.max(initial=0))
    names = [layout.label(each) for each in involved[:12]] + [""] * len(involved[12:])
    text = f"{listing(names)} {'is' if len(names) == 1 else 'are'} not determined (a rank defect of {len(motions)})"
    if len(motions) < len(involved) <= 8:
        scales = settled.scales[involved]
        combinations = _echelon(np.linalg.svd(motions[:, involved] * scales)[2][len(motions) :]) * scales
        text += f": {'' if layout.plan.linear else 'to first order '}the observations give only "
        text += listing([_combination(each, names) for each in combinations])
    elif parts := loose_parts(layout, settled.unsettled, settled.scales):
        text += f": nothing ties {listing(parts, 5)} to the rest"
    if any(mask.any() for mask in layout.binding.datum.values()):
        return NoSolutionError(
            f"{text}. The datum does not hold them: add unknowns to the 'datum', or add observations."
        )
    start = "" if layout.plan.linear else " Poor approximate values can also cause this."
    if len(involved) and np.ptp(np.log10(settled.scales[involved])) > 9:
        start += " Data far from their origin can also exhaust double precision: reduce them to their centre."
    return NoSolutionError(f"{text}. Add observations, make some of them fixed, or choose a 'datum'.{start}")


def loose_parts(layout: Layout, motions: Floats, scales: Floats) -> list[str]:
    """The keys of each part that can move on its own while at least as many others stay."""
    motions = (motions * scales)[:, : layout.unknown_count]
    keyed = [each for each in layout.plan.with_role("unknown") if each.table and each.start != "orientation"]
    keys = np.full(layout.unknown_count + 1, "", object)
    for unknown in keyed:
        keys[layout.variables[unknown.name]] = layout.binding.keys_of(unknown.table or "").astype(str)
    total = len(set(keys[:-1]) - {""})
    parts: list[set[str]] = []
    for motion in _echelon(motions, by_size=True) if len(motions) <= 200 else ():
        part = set(keys[:-1][motion != 0]) - {""}
        if 0 < 2 * len(part) <= total:
            parts = [each for each in parts if not each & part] + [part.union(*(each for each in parts if each & part))]
    return [listing([f"'{key}'" for key in sorted(part)], 6) for part in parts]


def _echelon(matrix: Floats, by_size: bool = False) -> Floats:
    """The same span, with each row 1 in a column where the others are 0: the first such column, or the largest."""
    rows = np.linalg.qr(matrix.T)[0].T
    for i in range(len(rows)):
        sizes = np.abs(rows[i:]).max(0)
        column = sizes.argmax() if by_size else (sizes > 1e-7).argmax()
        best = i + int(np.abs(rows[i:, column]).argmax())
        rows[[i, best]] = rows[[best, i]]
        pivot = rows[i] / rows[i, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[i] = pivot
    return np.where(np.abs(rows) > 1e-7, rows, 0)


def _combination(coefficients: Floats, names: list[str]) -> str:
    terms = np.flatnonzero(coefficients)
    text = ""
    for i in terms:
        ratio = coefficients[i] / coefficients[terms[0]]
        size = f"{abs(ratio):.4g}"
        text += f" {'-' if ratio < 0 else '+'} {'' if size == '1' else size + '*'}{names[i]}"
    return text[3:]


def _most_moved(layout: Layout, scaled_change: Floats) -> list[int]:
    moves = np.nan_to_num(np.abs(scaled_change)[: layout.unknown_count])
    return [int(each) for each in np.argsort(-moves)[:6] if moves[each] >= 0.05 * moves.max()]


def on_a_crest(layout: Layout, scaled_direction: Floats) -> NoSolutionError:
    names = listing([layout.label(each) for each in _most_moved(layout, scaled_direction)]) or "the corrections"
    return NoSolutionError(
        "the adjustment does not converge: it stops on a maximum or a saddle of [pvv], and finds no minimum on either"
        f" side. Check the equations, and give other approximate values for {names}.",
        "not converging",
    )


def ambiguity_note(layout: Layout, other: Floats, scaled_difference: Floats) -> str:
    texts = []
    for variable in sorted(_most_moved(layout, scaled_difference)):
        factor = layout.specs[layout.cell_of(variable)[0]].factor
        texts.append(f"{layout.label(variable)} = {other[variable] / factor:.8g}")
    return (
        "The result is ambiguous: the start lies between two solutions that fit equally well, and the other one has"
        f" {listing(texts) or 'other corrections'}. Give approximate values nearer to the one that is meant."
    )


def not_converging(point: Linearization, step: Floats, scales: Floats, iterations: int) -> NoSolutionError:
    layout = point.layout
    moving = [layout.label(each) for each in _most_moved(layout, step * scales)]
    misfits = {name: np.abs(point.moved(None)[name] / layout.errors[name])[0] for name in layout.present}
    worst = max(misfits, key=lambda name: float(misfits[name].max()))
    table, row = layout.specs[worst].table, int(misfits[worst].argmax())
    keys = [f"{name} '{cells[row]}'" for (name, owner), cells in layout.binding.key_columns.items() if owner == table]
    label = layout.binding.label(worst, table, row) + (f" ({', '.join(keys)})" if keys else "")
    return NoSolutionError(
        f"the adjustment does not converge in {iterations} iterations;"
        f" still moving: {listing(moving) or 'the corrections'}."
        f" The observation that fits worst is {label}. Check it and the equations, and give closer approximate values.",
        "not converging",
    )


def constraint_name(point: Linearization, constraint: int) -> str:
    layout = point.layout
    constraint -= layout.size - layout.first_aggregate
    if constraint < 0:
        return "a sum"
    for group in point.constraining:
        if constraint < layout.binding.rows[group.table]:
            break
        constraint -= layout.binding.rows[group.table]
    name = f"'{layout.kernels[group.table].outputs[group.equations[0]].name}'"
    return (
        name
        if group.table is None
        else f"{name} (table '{group.table}', row {layout.binding.row_key(group.table, constraint)})"
    )


def _sources(point: Linearization, settled: Settled, constraint: int) -> str:
    if not isinstance(settled.solver, DenseSolver):
        return "the others"
    ties = point.layout.size - point.layout.first_aggregate
    return listing([constraint_name(point, each) for each in settled.solver.sources_of(constraint) if each >= ties], 6)


def contradictory(point: Linearization, settled: Settled, constraint: int, misclosure: float) -> NoSolutionError:
    sources = _sources(point, settled, constraint)
    cause = (
        f"contradicts {sources}: with those met," if sources else "cannot be met: no correction changes it here, and"
    )
    remedy = "Correct it, or remove it." if sources else "Correct it, or give other approximate values."
    return NoSolutionError(
        f"the equation {constraint_name(point, constraint)} {cause} it fails by {abs(misclosure):.3g}. {remedy}",
        "contradictory",
    )


def dependence_notes(point: Linearization, settled: Settled, dependent: Indices) -> list[str]:
    notes = [
        f"The equation {constraint_name(point, each)} follows from {_sources(point, settled, each) or 'the data'},"
        " and is left out of the redundancy."
        for each in dependent[:10]
    ]
    if len(dependent) > 10:
        notes.append(
            f"{len(dependent) - 10} more equations follow from the others, and are left out of the redundancy."
        )
    return notes
