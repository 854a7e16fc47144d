"""Adjust from the given values, from computed ones where those are missing or end badly, and keep the best."""

import copy
from collections.abc import Iterable

import numpy as np

from symadj.runtime.careful.grouping import shared_observations
from symadj.runtime.careful.input_checks import check_inputs
from symadj.runtime.careful.iteration import MOST_ITERATIONS
from symadj.runtime.careful.layout import Estimate, Layout
from symadj.runtime.careful.solution import Solution
from symadj.runtime.careful.solve import solve_carefully
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import QuantitySpec
from symadj.runtime.errors import NoSolutionError, listing
from symadj.runtime.linear.rows import Floats, Mask
from symadj.starts import verdicts
from symadj.starts.candidates import Candidate, candidates
from symadj.starts.probing import Roles
from symadj.starts.system import System

SMALL = 300  # cells, up to which a bad fit gets one more attempt
BRIEF = 200  # iterations
FEW_ITERATIONS = 4  # no more are needed where a change is small enough to be linear
MOST_ADJUSTMENTS = 16  # of rivals
MOST_ADJUSTED_CELLS = 60_000  # in all of them


class BestSolver:
    """Solves as `solve_carefully` does. `notes` then tell what was computed, replaced or ambiguous.

    The solution's binding has the computed values in place of the missing ones.
    """

    def __init__(self, has_stated_errors: bool) -> None:
        self.has_stated_errors = has_stated_errors
        self.notes: tuple[str, ...] = ()

    def solve(self, binding: Binding, start: Estimate | None) -> Solution:
        if binding.plan.linear or not binding.plan.with_role("unknown"):
            return solve_carefully(binding, start)
        # Whether a column that looks linear needs a start, as the x of a pose does, takes a closer look.
        is_open = any(each.start == "refused" or (each.start == "zero" and each.table) for each in _blank(binding))
        return self._best(binding, start, None if is_open else _attempt(binding, start))

    def solve_again(self, binding: Binding, start: Estimate | None) -> Solution:
        """After a blunder was set aside. A gross one may have folded the solution that is now the start."""
        outcome = _attempt(binding, start)
        if isinstance(outcome, Solution) and (binding.plan.linear or outcome.iterations[0] <= FEW_ITERATIONS):
            return outcome
        return self._best(binding, start, outcome)

    def _best(self, binding: Binding, start: Estimate | None, outcome: Solution | NoSolutionError | None) -> Solution:
        if isinstance(outcome, Solution) and not verdicts.fits_badly(outcome, self.has_stated_errors):
            return outcome
        if isinstance(outcome, NoSolutionError) and binding.plan.linear:
            raise outcome
        layout = Layout(binding, shared_observations(binding.plan))
        check_inputs(layout, needs_start=False)
        solution, self.notes = _Contest(System(layout, self.has_stated_errors)).decided(start, outcome)
        return solution


def _blank(binding: Binding) -> list[QuantitySpec]:
    """The unknowns that lack an approximate value somewhere."""
    return [each for each in binding.plan.with_role("unknown") if np.isnan(binding.values[each.name, each.table]).any()]


def _is_network(binding: Binding) -> bool:
    return any(each.table for each in binding.plan.with_role("unknown"))


def _attempt(binding: Binding, start: Estimate | None, patient: bool = False) -> Solution | NoSolutionError:
    """A network that has not settled in a few hundred steps is better served by another start."""
    try:
        return solve_carefully(binding, start, BRIEF if _is_network(binding) and not patient else MOST_ITERATIONS)
    except NoSolutionError as failure:
        return failure


class _Contest:
    """`best` is the best solution so far, and `rivals` are values of others that fit as well."""

    def __init__(self, system: System) -> None:
        self.system, self.roles, self.binding = system, Roles(system), system.layout.binding
        self.blank = system.free & np.isnan(system.given)
        self.best: Solution | None = None
        self.rivals: list[tuple[Floats, Floats]] = []
        self.failures: list[NoSolutionError] = []

    def decided(
        self, start: Estimate | None, outcome: Solution | NoSolutionError | None
    ) -> tuple[Solution, tuple[str, ...]]:
        system = self.system
        awkward = {each.name: each.name in self.roles.nonlinear and each.start != "angle" for each in system.unknowns}
        needed = self.blank & (system.by_cell(awkward) > 0)
        is_computed = outcome is None and bool((needed & system.sought).any())
        if (needed & ~system.sought).any():
            self._refuse_unobserved(needed & ~system.sought)
        if is_computed:
            self._enter(candidates(system, self.roles, ~self.blank))
        else:
            outcome = outcome or _attempt(self.binding, start)
            self.best, self.failures = (outcome, []) if isinstance(outcome, Solution) else (None, [outcome])
        if self.best is None and not is_computed and self._is_outside_the_domain():
            raise self.failures[0]
        first, has_given = self.best, bool((system.sought & ~self.blank).any())
        afresh = has_given or not is_computed
        for seed in range(1, 1 + afresh + (system.size < SMALL)):
            if not system.sought.any() or (self.best and not verdicts.fits_badly(self.best, system.has_stated_errors)):
                break
            self._enter(candidates(system, self.roles, np.zeros(len(self.blank), bool), seed))
        if self.best is None and (last := self._last_resort(start, is_computed)):
            first = self.best = last
        if self.best is None:
            raise self._failure()
        notes = [verdicts.computed_note(system, self.blank & system.sought)] if is_computed else []
        if self.best is not first and afresh:
            notes.append(verdicts.replaced_note(system, first, self.best))
        notes += verdicts.ambiguity_notes(system, self.rivals)
        return self.best, tuple(notes)

    def _last_resort(self, start: Estimate | None, is_computed: bool) -> Solution | None:
        """The first start once more, with all the iterations that its brief attempt was denied."""
        if not (self.failures and self.failures[0].reason == "not converging" and _is_network(self.binding)):
            return None
        binding = self.binding
        if is_computed:
            values = next(candidates(self.system, self.roles, ~self.blank)).values
            binding, start = self._filled(values), self.system.estimate(values)
        outcome = _attempt(binding, start, patient=True)
        return outcome if isinstance(outcome, Solution) else None

    def _refuse_unobserved(self, cells: Mask) -> None:
        """No start can be found for what no plain equation reads, and unless a sum reads it none would help."""
        layout = self.system.layout
        if layout.aggregates:
            check_inputs(layout)
            return
        variables = np.concatenate([*(layout.variables[name] for name in self.system.cells), [-1]])[cells]
        labels = [layout.label(each) for each in variables[:12]] + [""] * len(variables[12:])
        verb = "is" if len(labels) == 1 else "are"
        raise NoSolutionError(
            f"{listing(labels)} {verb} not determined, and in no equation that has its measured values."
            " Add observations, or remove what is not measured."
        )

    def _is_outside_the_domain(self) -> bool:
        """An equation with no value at the given start is more likely a slip than a rough guess."""
        system = self.system
        equations = np.flatnonzero(system.usable & ~self.blank[system.cells_in].any(1))
        misclosures = system.linearized(equations, np.nan_to_num(system.given)).values
        return self.failures[0].reason == "undefined" and not np.isfinite(misclosures).all()

    def _failure(self) -> NoSolutionError:
        """What is undetermined at computed values is so in truth, whatever went wrong at the given ones."""
        if not self.failures:
            return NoSolutionError("no approximate values could be computed. Give some.", "undefined")
        if self.failures[0].reason != "undetermined" and self.roles.coordinates:
            return next((each for each in self.failures if each.reason == "undetermined"), self.failures[0])
        return self.failures[0]

    def _enter(self, entrants: Iterable[Candidate]) -> None:
        """Adjust from each, and let the best of them replace the best so far if it is clearly better."""
        system, solutions = self.system, []
        pairs: list[tuple[Floats, Floats]] = []
        first, left = None, max(2, min(MOST_ADJUSTMENTS, MOST_ADJUSTED_CELLS // system.size))
        for values, is_even in entrants:
            first = values if first is None else first
            if is_even:
                pairs.append((first, values))
            elif left:
                left -= 1
                outcome = self._adjusted(values)
                if isinstance(outcome, Solution):
                    solutions.append(outcome)
                else:
                    self.failures.append(outcome)
                    if len(self.failures) > 3 and not solutions:
                        break
        if not solutions:
            return
        least = min(solutions, key=lambda each: each.misfit)
        equals = [each for each in solutions if not verdicts.is_better(least, each, system.has_stated_errors)]
        winner = verdicts.nearest_to_given(system, equals)
        if self.best is None or verdicts.is_better(winner, self.best, system.has_stated_errors):
            values = system.vector(winner.estimate)
            self.best, self.rivals = winner, pairs + [(values, system.vector(each.estimate)) for each in equals]

    def _adjusted(self, values: Floats) -> Solution | NoSolutionError:
        """A datum goes by the given values alone where they can hold it, and the computed ones then join it."""
        values = verdicts.in_customary_form(self.system, values)
        binding, estimate = self._filled(values), self.system.estimate(values)
        by_given = {name: mask & ~self.blank[self.system.cells[name]] for name, mask in binding.datum.items()}
        counts = [sum(int(mask.sum()) for mask in each.values()) for each in (by_given, binding.datum)]
        if 0 < counts[0] < counts[1]:
            binding.datum = by_given
            if isinstance(held := _attempt(binding, estimate), Solution):
                values = self.system.vector(held.estimate)
            binding, estimate = self._filled(values), self.system.estimate(values)
        return _attempt(binding, estimate)

    def _filled(self, values: Floats) -> Binding:
        """The problem with these as its missing approximate values. Orientations follow from them, as ever."""
        binding = copy.copy(self.binding)
        binding.values = dict(binding.values)
        for each in self.system.unknowns:
            cells, address = self.system.cells[each.name], (each.name, each.table)
            blank: Mask = self.blank[cells] & (each.start != "orientation")
            computed = np.clip(values[cells], *each.bounds) / each.factor
            binding.values[address] = np.where(blank, computed, binding.values[address])
        return binding
