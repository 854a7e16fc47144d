"""The one descent: the rule that accepts, halves or ends a step, as part of the graph that every back end prints.

Sizes are squared lengths in the weighted residuals, so a size equal to the variance is a step of one standard error.
Renewed weights and bounds add states to the same pass. A problem with neither has none of their nodes.
"""

from symadj.declare.language.expression import ONE, TWO, ZERO, Expr
from symadj.lower.solver.bounded_step import Allowed, BoundedStep, bounded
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
from symadj.lower.solver.renewed_weights import NO_SCALE, RenewedWeights, WeightStage, lagging
from symadj.lower.solver.step import Nudge, Step, catches_up, kept_corrections
from symadj.runtime.data.plan import AT_CONVEX, AT_FINAL, AT_MEASURED, QuantitySpec

MOST_PASSES = 50
MOST_RENEWING_PASSES, MOST_PLAIN_RENEWING_PASSES = 200, 2000  # plain code has no careful solver to speed it up
_BRISK_RATE = 1e-5
_FAR_STEP = 1000.0
_STALLED_STEP = 1e-12
_NEAR_HUBER = 1e-6  # the step after which a redescending loss takes over


class Iteration:
    """When it is `done`, `step` is the last one. It has `settled` or failed, in so many `passes`.

    `kept` are the observations whose corrections are states.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._algebra, plan = equations, equations.algebra, equations.plan
        self._is_ordinary = not (plan.reweighted or plan.bounded)
        # With its weights and its held unknowns given, a linear problem's step is exact, and needs no judging.
        self._judges = bool(equations.unknowns) and (self._is_ordinary or not plan.linear)
        self.passes, self._halvings, self._last_cost, self._last_size, self._last_gain = map(
            state, ("#iteration", "#halvings", "#last_cost", "#last_size", "#last_gain")
        )
        self._lagging = lagging(equations)
        self.kept = list(dict.fromkeys([*kept_corrections(equations), *self._lagging]))
        self._first_count, waiting = _first_pass(equations)
        movable = {
            name: free * self._algebra.mask(less(ZERO, self.passes)) if name in waiting else free
            for name, free in equations.free.items()
        }
        self._place = self._current_place()
        self._more: list[State] = []
        self.weights = self._renewed_weights() if plan.reweighted else None
        self.step = Step(equations, self._place, catches_up(equations), movable)
        self._measure()
        self._accepted = self._acceptance() if self._judges else TRUE
        self._nudge = self._push()
        self._values = self.step.nudged(self._nudge)
        if equations.is_plain:  # the last step has no nudge, so one substitution serves the results too
            self.step.values = self._values
        self._bounds = BoundedStep(self.step, self._values, self._noise) if plan.bounded else None
        self._is_restaged: Expr = FALSE
        self.settled = self._named("settled", self._settlement())
        self.done = self._named("done", self._ending())
        self.states = (*self._single_states(), *self._estimate_states(), *self._more)

    def _named(self, name: str, expr: Expr) -> Expr:
        if expr.args:
            self._algebra.hints[expr] = name
        return expr

    def _current_place(self) -> Place:
        equations, held = self._equations, {}
        for spec in bounded(equations):
            is_at_bound = Allowed(equations, spec).is_at_bound(state(spec.name, spec.table))
            is_stopped = less(ZERO, state(f"#{spec.name}_stopped", spec.table))
            held[spec.name] = self._named(f"{spec.name}_held", both(is_stopped, is_at_bound))
        return Place(
            {each.name: state(each.name, each.table) for each in equations.unknowns},
            {each.name: state(each.name, each.table) for each in kept_corrections(equations)},
            held,
        )

    def _renewed_weights(self) -> RenewedWeights:
        observations, plan, stage = self._equations.observations, self._equations.plan, state("#stage")
        self._first_stage = AT_MEASURED if any(each.renewed for each in observations) else AT_CONVEX
        self._last_stage = AT_FINAL if any(each.loss not in ("", "huber") for each in observations) else AT_CONVEX
        is_adjusted = self._named("is_adjusted", less(ZERO, stage) if self._first_stage == AT_MEASURED else TRUE)
        is_final = self._named("is_final", less(ONE, stage) if self._last_stage == AT_FINAL else FALSE)
        # A linear problem needs no start, and its first step is that of least squares.
        stated = where(less(ONE, self.passes), real(plan.sigma0), NO_SCALE) if plan.linear else real(plan.sigma0)
        self._stage = WeightStage(is_adjusted, is_final, (self._named("loss_sigma0", stated), state("#scale")))
        kept = {each.name: state(each.name, each.table) for each in self._lagging}
        return RenewedWeights(self._equations, self._place, kept, self._stage)

    def _measure(self) -> None:
        """Under renewed weights, `size` takes in how far all else has moved that they depend on."""
        algebra, step, equations = self._algebra, self.step, self._equations
        self._cost, size = self._named("cost", step.cost), step.size
        self._noise = self._named("noise", step.noise(self._place.unknowns))
        degrees = algebra.term(call("max", step.redundancy, ONE))
        remainder = call("abs", self._named("remainder", step.remainder))
        self._variance = self._named("variance", (algebra.atom(remainder) / degrees).expr)
        self._is_later = self._named("is_later", less(ONE, self.passes))
        for spec in (each for each in self._lagging if each.name not in self._place.corrections):
            change = (
                algebra.term(self._next_correction(spec) - state(spec.name, spec.table)) * equations.masks[spec.name]
            )
            size += algebra.total(spec.table, change * change / equations.weights.variances[spec.name]).expr
        self._is_moving: Expr = TRUE
        if self.weights and any(each.scaled for each in equations.observations):
            scale = state("#scale")
            estimate = call("max", self.weights.next_scale(step), real(1e3) * call("sqrt", self._noise))
            has_residuals = self._is_later if any(each.loss for each in self._lagging) else TRUE
            self._scale = self._named(
                "next_scale", where(both(has_residuals, negation(self._stage.is_final)), estimate, scale)
            )
            share = call("min", ONE, call("abs", self._scale / scale - ONE))
            size += remainder * share * share
            if not equations.plan.linear:  # no gross error may decide a step before the scale has found it
                self._is_moving = self._named("is_moving", at_most(scale, TWO * self._scale))
        self._size = self._named("size", size)

    def _next_correction(self, spec: QuantitySpec) -> Expr:
        return (self.step.foot(spec) if self.step.catch_up else self.step.correction(spec)).expr

    def _acceptance(self) -> Expr:
        """The cost must fall by a tenth of what the step promised, as far as rounding lets that show."""
        cost, last_cost, noise = self._cost, self._last_cost, self._noise
        promised = ZERO if self.weights else self._last_size if self._is_ordinary else self._last_gain
        shortfall = self._named("shortfall", cost + real(0.1) * promised - real(1 + 1e-10) * last_cost)
        excuses = [self._named("is_hidden", less(shortfall * shortfall, real(400) * noise * (cost + noise)))]
        if self.weights:  # new weights change the cost too, in proportion to the step
            gain = self._last_gain
            is_within = both(less(real(10) * gain, last_cost), less(shortfall * shortfall, real(9) * gain * last_cost))
            excuses.append(self._named("is_reweighted", is_within))
        if not self.step.is_pure or self._lagging:
            excuses.append(less(self._size, self._last_size))
        return self._named("accepted", either(at_most(shortfall, ZERO), *excuses))

    def _push(self) -> Nudge:
        """Steps lead to a maximum or a saddle only along a line of symmetry. From beside it they lead away."""
        algebra, equations = self._algebra, self._equations
        is_far = either(negation(self._is_later), less(real(_FAR_STEP) * self._variance, self._size))
        if equations.is_plain:
            share = algebra.term(self._named("nudge", where(is_far, setting("nudge"))))
        else:  # as a mask it spares NumPy the roots
            share = algebra.mask(is_far) * algebra.term(setting("nudge"))
        return Nudge(algebra.zero if equations.plan.linear else share, algebra.atom(self._variance))

    def _settlement(self) -> Expr:
        """What remains after this step follows from the rate at which steps shrink, once they are small."""
        size, last_size, variance = self._size, self._last_size, self._variance
        if self._is_ordinary:
            is_brisk = FALSE if self._equations.is_plain else at_most(size, real(_BRISK_RATE) * last_size)
            tolerance = where(is_brisk, setting("brisk_tolerance"), setting("tolerance"))
            margin = self._named("margin", tolerance * (last_size - size))
            is_small = at_most(size, setting("last_step") * setting("last_step") * variance)
            foretold = at_most(size * size * last_size, variance * (margin * margin))
        else:  # the step before had other weights or bounds, so a high rate foretells nothing
            margin = self._named("margin", real(100) * setting("tolerance") * (ONE - size / last_size))
            is_small, foretold = TRUE, at_most(size, variance * (margin * margin))
        closes = self._named("closes", both(is_small, less(size, last_size), foretold))
        stalls = self._named("stalls", both(at_most(last_size, size), at_most(size, real(_STALLED_STEP) * variance)))
        settled = both(self._is_later, self._accepted, either(at_most(size, real(4) * self._noise), closes, stalls))
        settled = both(settled, self._bounds.is_whole) if self._bounds else settled
        return self._in_last_stage(settled, self.weights) if self.weights else settled

    def _in_last_stage(self, settled: Expr, weights: RenewedWeights) -> Expr:
        """It also notes the states by which the weights pass through their stages."""
        accepted, stage, (is_adjusted, is_final, (_, scale)) = self._accepted, state("#stage"), self._stage
        is_scaled, ends = any(each.scaled for each in self._equations.observations), []
        if is_scaled:
            self._more.append(State(scale, NO_SCALE, where(accepted, self._scale, scale)))
        if self._first_stage == AT_MEASURED:
            is_near = TRUE if self._equations.plan.linear else either(at_most(self._size, self._variance), settled)
            ends.append(both(negation(is_adjusted), is_near))
        if self._last_stage == AT_FINAL:  # the scale stays as Huber's solution leaves it, so that must be exact
            is_near = (
                FALSE if is_scaled else both(self._is_later, at_most(self._size, real(_NEAR_HUBER) * self._variance))
            )
            ends.append(both(is_adjusted, negation(is_final), either(is_near, settled)))
        if ends:
            self._is_restaged = self._named("next_stage", either(*ends))
            following = where(accepted, where(self._is_restaged, stage + ONE, stage), stage)
            self._more.append(State(stage, real(self._first_stage), following))
        steady = []
        for number, variance in enumerate(weights.least_variances, 1):  # small steps also lead to a variance of 0
            last = state("#last_least_q" + str(number) * (number > 1))
            self._more.append(State(last, ZERO, where(accepted, variance, last)))
            steady.append(less(call("abs", variance - last), real(1e-3) * last))
        return both(settled, is_final if self._last_stage == AT_FINAL else is_adjusted, *steady)

    def _ending(self) -> Expr:
        goes_on = both(self._accepted, finite(self._size))
        if self._judges:
            may_halve = both(negation(self._accepted), self._is_later, less(self._halvings, setting("halvings")))
            goes_on = either(goes_on, may_halve)
        most = MOST_PLAIN_RENEWING_PASSES if self._equations.is_plain else MOST_RENEWING_PASSES
        is_late = at_most(real(MOST_PASSES if self._is_ordinary else most), self.passes)
        return either(self.settled, negation(self._named("goes_on", goes_on)), is_late)

    def _single_states(self) -> list[State]:
        accepted, size, nudge, last_cost = self._accepted, self._size, self._nudge, self._last_cost
        states = [
            State(self.passes, self._first_count, self.passes + ONE),
            State(self._last_size, ZERO, where(accepted, size)),
        ]
        if self._judges:
            pushed = (
                self._algebra.number(4) * self._equations.unknown_count * nudge.share * nudge.share * nudge.variance
            )
            allowed = where(self._is_restaged, INFINITY, self._cost + pushed.expr)
            states.append(State(last_cost, INFINITY, where(accepted, allowed, last_cost)))
            states.append(State(self._halvings, ZERO, where(accepted, self._halvings, self._halvings + ONE)))
        if self._judges and not self._is_ordinary:
            gain = where(self._bounds.is_inside, size) if self._bounds and not self.weights else size
            states.append(State(self._last_gain, ZERO, where(accepted, gain, self._last_gain / real(4))))
        return states

    def _estimate_states(self) -> list[State]:
        equations, accepted, bounds, states = self._equations, self._accepted, self._bounds, []
        reach = where(self._is_moving, bounds.reach if bounds else ONE)
        for spec in equations.unknowns:
            current, last = self._place.unknowns[spec.name], state(f"#last_{spec.name}", spec.table)
            start, moved = equations.start(spec), current + reach * self._values[spec.name].expr
            if bounds and spec.is_bounded:
                start, moved = map(bounds.intervals[spec.name].clipped, (start, moved))
                following = where(accepted, where(bounds.holds[spec.name], ONE))
                states.append(State(state(f"#{spec.name}_stopped", spec.table), ZERO, following))
            if self._judges:
                states.append(State(last, ZERO, where(accepted, current, last)))
            states.append(State(current, start, where(accepted, moved, (current + last) / TWO)))
        return states + [State(state(e.name, e.table), ZERO, self._renewed(e)) for e in self.kept]

    def _renewed(self, spec: QuantitySpec) -> Expr:
        step, equations = self.step, self._equations
        if step.catch_up:  # it does not wait for the verdict on the step, so that one loop over the rows will do
            return where(finite(foot := step.foot(spec).expr), foot)
        aside = step.aside(spec, self._nudge, equations.weights.variances[spec.name]) * equations.masks[spec.name]
        is_pushed = spec.curved and not spec.loss  # a weight of 0 would make the push huge
        correction = step.correction(spec) + aside if is_pushed else step.correction(spec)
        return where(self._accepted, correction.expr, state(spec.name, spec.table))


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
