"""The one descent: the rule that accepts, halves or ends a step, as part of the graph that every back end prints.

Sizes are squared lengths in the weighted residuals, so a size equal to the variance is a step of one standard error.
"""

from typing import NamedTuple

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr
from symadj.lower.solver.equations import Equations, Place
from symadj.lower.solver.graph import (
    FALSE,
    INFINITY,
    TRUE,
    State,
    at_most,
    both,
    call,
    either,
    everywhere,
    finite,
    less,
    negation,
    real,
    setting,
    state,
    where,
)
from symadj.lower.solver.step import Nudge, Step, catches_up, kept_corrections
from symadj.runtime.data.plan import QuantitySpec

MOST_PASSES = 50
_BRISK_RATE = 1e-5
_FAR_STEP = 1000.0
_STALLED_STEP = 1e-12


class Iteration(NamedTuple):
    """When it is `done`, `step` is the last one. It has `settled` or failed, in so many `passes`."""

    step: Step
    states: tuple[State, ...]
    done: Expr
    settled: Expr
    passes: Expr


def descent(equations: Equations) -> Iteration:
    algebra, hints = equations.algebra, equations.algebra.hints
    count, halvings, last_cost, last_size = map(state, ("#iteration", "#halvings", "#last_cost", "#last_size"))
    corrected = kept_corrections(equations)
    place = Place(
        {each.name: state(each.name, each.table) for each in equations.unknowns},
        {each.name: state(each.name, each.table) for each in corrected},
    )
    first_count, waiting = _first_pass(equations)
    movable = {
        name: free * algebra.mask(less(ZERO, count)) if name in waiting else free
        for name, free in equations.free.items()
    }
    step = Step(equations, place, catches_up(equations), movable)

    def named(name: str, expr: Expr) -> Expr:
        if expr.args:
            hints[expr] = name
        return expr

    cost, size = named("cost", step.cost), named("size", step.size)
    noise = named("noise", step.noise(place.unknowns))
    degrees = algebra.term(call("max", step.redundancy, ONE))
    variance = named("variance", (algebra.atom(call("abs", named("remainder", step.remainder))) / degrees).expr)
    is_later = named("is_later", less(ONE, count))

    accepted = TRUE
    if equations.unknowns:
        # The cost must fall by a tenth of what the step promised, as far as rounding lets that show.
        shortfall = named("shortfall", cost + real(0.1) * last_size - real(1 + 1e-10) * last_cost)
        is_hidden = named("is_hidden", less(shortfall * shortfall, real(400) * noise * (cost + noise)))
        shrinks = [] if step.is_pure else [less(size, last_size)]
        accepted = named("accepted", either(at_most(shortfall, ZERO), is_hidden, *shrinks))

    # What remains after this step follows from the rate at which steps shrink, once they are small.
    is_brisk = FALSE if equations.is_plain else at_most(size, real(_BRISK_RATE) * last_size)
    margin = named("margin", where(is_brisk, setting("brisk_tolerance"), setting("tolerance")) * (last_size - size))
    is_small = at_most(size, setting("last_step") * setting("last_step") * variance)
    foretold = at_most(size * size * last_size, variance * (margin * margin))
    closes = named("closes", both(is_small, less(size, last_size), foretold))
    stalls = named("stalls", both(at_most(last_size, size), at_most(size, real(_STALLED_STEP) * variance)))
    settled = named("settled", both(is_later, accepted, either(at_most(size, real(4) * noise), closes, stalls)))
    goes_on = both(accepted, finite(size))
    if equations.unknowns:
        goes_on = either(goes_on, both(negation(accepted), is_later, less(halvings, setting("halvings"))))
    done = named("done", either(settled, negation(named("goes_on", goes_on)), at_most(real(MOST_PASSES), count)))

    # Steps lead to a maximum or a saddle only along a line of symmetry. From beside it they lead away.
    is_far = either(negation(is_later), less(real(_FAR_STEP) * variance, size))
    if equations.is_plain:
        share = algebra.term(named("nudge", where(is_far, setting("nudge"))))
    else:  # as a mask it spares NumPy the roots
        share = algebra.mask(is_far) * algebra.term(setting("nudge"))
    nudge = Nudge(algebra.zero if equations.plan.linear else share, algebra.atom(variance))
    values = step.nudged(nudge)
    if equations.is_plain:  # the last step has no nudge, so one substitution serves the results too
        step.values = values

    states = [State(count, first_count, count + ONE), State(last_size, ZERO, where(accepted, size))]
    if equations.unknowns:
        allowance = (algebra.number(4) * equations.unknown_count * nudge.share * nudge.share * nudge.variance).expr
        states.append(State(last_cost, INFINITY, where(accepted, cost + allowance, last_cost)))
        states.append(State(halvings, ZERO, where(accepted, halvings, halvings + ONE)))
    for spec in equations.unknowns:
        current, last = place.unknowns[spec.name], state(f"#last_{spec.name}", spec.table)
        moved = where(accepted, step.unknown(spec, values), (current + last) / TWO)
        states += [State(last, ZERO, where(accepted, current, last)), State(current, equations.start(spec), moved)]
    states += [State(place.corrections[e.name], ZERO, _renewed(step, e, accepted, nudge)) for e in corrected]
    return Iteration(step, tuple(states), done, settled, count)


def _renewed(step: Step, spec: QuantitySpec, accepted: Expr, nudge: Nudge) -> Expr:
    if step.catch_up:  # it does not wait for the verdict on the step, so that one loop over the rows will do
        return where(finite(foot := step.foot(spec).expr), foot)
    aside = step.aside(spec, nudge, step.equations.weights.variances[spec.name]) * step.equations.masks[spec.name]
    return where(accepted, (step.correction(spec) + aside).expr, step.place.corrections[spec.name])


def _first_pass(equations: Equations) -> tuple[Expr, set[str]]:
    """The first pass's number, and the unknowns that wait in pass 0, where an amplitude of 0 leaves them no slope."""
    blank = {each.name: each for each in equations.unknowns if each.start == "zero" and each.value is None}
    causes = {
        each.name: equations.program.dependence.in_slopes_by(each.name) & blank.keys()
        for each in equations.unknowns
        if each.name not in blank
    }
    amplitudes = [spec for name, spec in blank.items() if any(name in own for own in causes.values())]
    are_given = both(*(everywhere(equations.algebra.traits, equations.is_started(each)) for each in amplitudes))
    return where(are_given, ONE), {name for name, own in causes.items() if own}
