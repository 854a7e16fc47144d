"""What part each unknown plays, found by evaluating the equations at made-up values."""

from collections.abc import Collection, Iterable

import numpy as np

from symadj.declare.language.units import unit_named
from symadj.runtime.linear.rows import Floats, Mask
from symadj.starts.system import Misfits, Sheet, System

TRIALS = 6


class Probe:
    """A sheet with random values for all its inputs."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.inputs = np.random.default_rng(0).uniform(0.3, 0.9, (TRIALS, len(sheet.kernel.inputs)))
        self.values = self.inputs[:, sheet.slots]
        self.plain = self.shifted(())

    def shifted(self, names: Collection[str], evenly: bool = True) -> Misfits:
        """With the inputs of these names moved, all by the same amount or each by its own."""
        moved = np.array([each.name in names for each in self.sheet.kernel.inputs])
        inputs = self.inputs + moved * (0.07 if evenly else 0.1 * self.inputs**2)
        data = {position: inputs[:, position] for position in self.sheet.data}
        return self.sheet.evaluate(np.zeros(TRIALS, np.intp), inputs[:, self.sheet.slots], data)

    def slots_of(self, names: Collection[str]) -> Mask:
        return np.array([name in names for name in self.sheet.names], bool)

    def ignores_shift(self, name: str, partner: str) -> Mask:
        """For each output, whether it reads both, and only through their differences."""
        inputs = self.sheet.kernel.inputs
        reads = [{name, partner} <= {inputs[i].name for i in each.reads} for each in self.sheet.kernel.outputs]
        together = _agree(self.shifted({name, partner}).values, self.plain.values) & reads
        # Two coordinates that can each shift alone have nothing to do with each other.
        return together if name == partner else together & ~self.ignores_shift(name, name)

    def is_linear_in(self, names: Collection[str]) -> bool:
        slots = self.slots_of(names)
        return bool(_agree(self.shifted(names, evenly=False).slopes[..., slots], self.plain.slopes[..., slots]).all())


class Roles:
    """`anchors` are, for each sheet and unknown, the inputs near whose values it is to be looked for.

    They are its own column in other rows, and whatever it is only subtracted from. A `positional` unknown is read
    through such differences. `coordinates` are those of one table whose rows are subtracted from each other.
    A `shaping` one is nonlinear, and neither anchored nor an angle: a rate, a width, a frequency.
    """

    def __init__(self, system: System) -> None:
        self.probes = [Probe(each) for each in system.sheets]
        self.anchors: dict[tuple[Sheet, str], list[int]] = {}
        self.positional: set[str] = set()
        self.angles = {
            each.name
            for each in system.unknowns
            if (each.unit and unit_named(each.unit).is_angle) or system.periods[system.cells[each.name][0]]
        }
        self.angles.update(name for names in system.layout.plan.rotations if len(names) == 3 for name in names)
        relative = set()
        for probe in self.probes:
            sheet, names = probe.sheet, [each.name for each in probe.sheet.kernel.inputs]
            for name in set(sheet.names) - self.angles:
                partners = {each for each in set(names) if probe.ignores_shift(name, each).any()}
                relative |= partners & {name}
                self.positional |= {name} if partners else set()
                self.anchors[sheet, name] = [i for i, each in enumerate(names) if each in partners | {name}]
        self.nonlinear = {name for name in system.cells if not self.is_linear_in({name})}
        self.nonlinear |= {each.name for each in system.unknowns if each.start == "refused"}
        anchored = {name for (_, name), inputs in self.anchors.items() if len(inputs) > 1}
        self.shaping = self.nonlinear - anchored - self.angles
        tables = [each.table for each in system.unknowns if each.name in relative]
        table = max(tables, key=tables.count, default=None)
        self.coordinates = [each.name for each in system.unknowns if each.name in relative and each.table == table]

    def is_linear_in(self, names: Collection[str]) -> bool:
        return all(each.is_linear_in(names) for each in self.probes)

    def neutral_value(self, name: str) -> float:
        """0 for a correction, and 1 for a factor: at 0 that would take the other unknowns out of an equation."""
        for probe in self.probes:
            own, sheet = probe.slots_of({name}), probe.sheet
            data = {position: probe.inputs[:, position] for position in sheet.data}
            slopes = sheet.evaluate(np.zeros(TRIALS, np.intp), probe.values * ~own, data).slopes[..., ~own]
            alive = (np.isfinite(slopes) & (slopes != 0)).any((0, 2))
            if (np.nan_to_num(probe.plain.slopes[..., ~own]).any((0, 2)) & ~alive).any():
                return 1.0
        return 0.0

    def jointly_linear(self, names: Iterable[str]) -> set[str]:
        """As many as enter linearly together: of a product, only the first factor."""
        found: set[str] = set()
        for name in names:
            if name not in self.nonlinear and self.is_linear_in(found | {name}):
                found.add(name)
        return found


def _agree(first: Floats, second: Floats) -> Mask:
    """In all trials where both are defined, of which there must be one."""
    defined = np.isfinite(first) & np.isfinite(second)
    return np.asarray((np.isclose(first, second, 1e-9, 1e-12) | ~defined).all(0) & defined.any(0))
