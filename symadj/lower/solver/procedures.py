"""Put a problem's procedures together: one for each `Job`."""

import contextlib
import functools
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from symadj.declare.language.expression import ONE, ZERO, Expr, fold
from symadj.lower.program import Program
from symadj.lower.solver.approximations import StartingEquations
from symadj.lower.solver.bounded_step import bounded, starts_within
from symadj.lower.solver.descent import Iteration
from symadj.lower.solver.equations import Equations, Place
from symadj.lower.solver.estimates import Estimates, Outputs
from symadj.lower.solver.graph import (
    TRUE,
    Procedure,
    State,
    Uncovered,
    alias,
    at_most,
    both,
    call,
    either,
    everywhere,
    finite,
    less,
    port,
    real,
    setting,
    state,
    where,
    with_replaced,
)
from symadj.lower.solver.pieces import taken_apart
from symadj.lower.solver.pivots import Entangled
from symadj.lower.solver.products import multiplied_out
from symadj.lower.solver.renewed_weights import RenewedWeights, WeightStage, lagging
from symadj.lower.solver.step import Step, catches_up, has_foot_points, kept_corrections
from symadj.runtime.descent.contract import ITERATIONS, MISFIT, PVV, REDUNDANCY, SCALE, Job, Port, Settings

RESULTS = ("adjusted", "residuals", "shares", "robusts", "dofs", "functions", "cofactors", "pair")
PIECES = ("begin", "census", "piece", "advance")
_HARMLESS_INFLATION, _MOST_UNREFINED_INFLATION = 100.0, 1e4
_SETTING_NAMES = {"nudge": "push", "halvings": "most_halvings", "inflation": "most_inflation"}
_ARITHMETIC = ("add", "sub", "mul", "div", "neg")


class Solved(NamedTuple):
    """The last step, and the iteration that leads to it unless one step is exact."""

    step: Step
    iteration: Iteration | None
    pvv: Expr
    redundancy: Expr

    def estimates(self) -> Estimates:
        weights = self.iteration.weights if self.iteration else None
        return Estimates(
            self.step, weights.misfit(self.pvv, self.redundancy) if weights else self.pvv, self.redundancy, weights
        )

    def is_at_minimum(self) -> Expr:
        """At the one that the start means."""
        if not self.iteration:
            return TRUE
        feet = self.step.is_at_near_feet() if has_foot_points(self.step.equations) else TRUE
        has_weights = self.iteration.weights.valid if self.iteration.weights else TRUE
        return both(self.iteration.settled, _is_on_starting_side(self.step), feet, has_weights)

    def procedure(self, outputs: Outputs) -> Procedure:
        states, done = (self.iteration.states, self.iteration.done) if self.iteration else ((), None)
        dense, observations = self.step.system.dense.values(), (each.name for each in self.step.equations.observations)
        return Procedure(outputs, self.step.algebra.hints, states, done, tuple(dense), tuple(observations))


class Procedures:
    """Each is written when it is first asked for."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._known: dict[Job, Procedure | None] = {}
        self._lock = threading.RLock()

    def get(self, job: Job) -> Procedure | None:
        """None where the job is left to the careful solver."""
        with self._lock:
            if job not in self._known:
                self._known[job] = None
                with contextlib.suppress(Uncovered):
                    self._write(job)
            return self._known[job]

    @functools.cached_property
    def is_direct(self) -> bool:
        """Whether one step from 0 is exact. A linear equation modulo a turn is so only near its solution."""
        program = self.program
        unknowns = {each.name for each in program.plan.with_role("unknown") if each.fixed is not True}
        terms = {each.name: each.term for each in program.flattener.summations.values()}
        known: dict[Expr, int] = {}

        def bend(expr: Expr, operands: list[int]) -> int:  # 0 without unknowns, 1 for arithmetic on them, else 2
            if expr.op == "input":
                return (
                    fold(terms[expr.data.name], bend, memo=known)
                    if expr.data.name in terms
                    else expr.data.name in unknowns
                )
            return 2 if any(operands) and expr.op not in _ARITHMETIC else max(operands, default=0)

        bends = ((fold(each.flat, bend, memo=known), each.periodic) for each in program.outputs["equations"])
        is_linear = program.plan.linear and not (program.plan.reweighted or program.plan.bounded)
        return is_linear and not any(own > 1 or (own and periodic) for own, periodic in bends)

    def with_equations(
        self, write: Callable[[Equations], Procedure], gaps: bool, kind: type[Equations] = Equations
    ) -> Procedure:
        """By levels if they separate, and else as a network."""
        if not any(each.datum or each.covariance for each in self.program.plan.quantities):
            with contextlib.suppress(Entangled):
                return write(kind(self.program, gaps, False))
        return write(kind(self.program, gaps, True))

    def solved(self, equations: Equations, refine: bool = False) -> Solved:
        iteration = None
        if self.is_direct and not (refine and equations.unknowns):
            origin = {e.name: where(equations.free[e.name].truth, ZERO, equations.start(e)) for e in equations.unknowns}
            step = Step(equations, Place(origin, {}))
            refine |= bool(step.system.dense) and not equations.is_plain
        if not self.is_direct or (refine and equations.unknowns):
            iteration = Iteration(equations)
            step = iteration.step
        pvv, redundancy = step.pvv(is_small=bool(iteration)), step.redundancy
        for name, figure in (("pvv", pvv), ("redundancy", redundancy), ("inflation", step.inflation)):
            if figure.args:
                equations.algebra.hints[figure] = name
        return Solved(step, iteration, pvv, redundancy)

    def solving(self, equations: Equations, results: Callable[[Estimates], Outputs], refine: bool = False) -> Procedure:
        plan, outputs = equations.plan, {}
        step, iteration, pvv, redundancy = solved = self.solved(equations, refine)
        estimates = solved.estimates()
        checks = [
            finite(pvv),
            at_most(ZERO, redundancy),
            less(step.inflation, setting("inflation")),
            _has_valid_inputs(equations),
        ]
        checks.append(step.has_pivots())
        if plan.equations:
            checks.append(less(ZERO, equations.count.expr))
        if iteration:
            checks += [solved.is_at_minimum(), step.keeps_digits(pvv)]
            renewed = {each.leaf: each.next for each in iteration.states}
            for spec in iteration.kept:
                kept = renewed[state(spec.name, spec.table)] if step.catch_up else step.correction(spec).expr
                outputs[Port("correction", spec.name, spec.table)] = kept
            outputs |= {Port("held", e.name, e.table): where(step.place.held[e.name], ONE) for e in bounded(equations)}
            outputs |= {MISFIT: estimates.misfit} if plan.robust else {}
            outputs |= {SCALE: state("#scale")} if any(each.scaled for each in equations.observations) else {}
        elif equations.unknowns:
            checks.append(_needs_no_refinement(step, pvv, redundancy))
        outputs |= results(estimates)
        if estimates.has_differences:
            checks.append(estimates.keep_digits())
        outputs |= {
            PVV: pvv,
            REDUNDANCY: redundancy,
            ITERATIONS: where(both(*checks), iteration.passes if iteration else ONE),
        }
        return solved.procedure(outputs)

    def with_all_results(self, settings: Settings) -> Procedure:
        """One that stands alone. Its "variance" outputs are each quantity's cofactor, in its error unit."""

        def results(estimates: Estimates) -> Outputs:
            outputs = estimates.unknowns() | estimates.adjusted() | estimates.functions()
            outputs |= estimates.variances | estimates.residuals() | estimates.shares() | estimates.pairs()
            outputs |= estimates.robusts(self.program.plan.robust) | estimates.dofs()
            estimated = (each for each in self.program.plan.estimated().values() if each.role != "observation")
            if self.program.plan.has_dofs and any(Port("dof", e.name, e.table) not in outputs for e in estimated):
                raise Uncovered("some degrees of freedom are for the careful solver")
            return outputs

        whole = self.with_equations(
            functools.partial(self.solving, results=results, refine=True), True, StartingEquations
        )
        outputs = {
            name: each
            for name, each in whole.outputs.items()
            if name.kind not in ("correction", "held") and name != SCALE
        }
        return with_settings(multiplied_out(replace(whole, outputs=outputs)), settings)

    def _write(self, job: Job) -> None:
        if job.purpose in PIECES:
            whole = self.with_equations(lambda e: self.solving(e, _all_of_unknowns, refine=True), job.gaps)
            for (purpose, table), part in taken_apart(multiplied_out(whole)).items():
                self._known[Job(purpose, job.gaps, table)] = part
        elif job.purpose in RESULTS:
            self._known[job] = multiplied_out(self.with_equations(functools.partial(_results, job.purpose), job.gaps))
        else:
            write = functools.partial(self.solving, results=_most_wanted, refine=job.purpose == "refine")
            self._known[job] = multiplied_out(self.with_equations(write, job.gaps))


def with_settings(procedure: Procedure, settings: Settings) -> Procedure:
    """As named numbers, in place of ports."""
    hints = dict(procedure.hints)
    values = {setting(name): alias(_SETTING_NAMES.get(name, name), x) for name, x in settings._asdict().items()}
    new = dict(zip(procedure.roots, with_replaced(procedure.roots, values, hints), strict=True))
    result = replace(
        procedure,
        outputs={name: new[each] for name, each in procedure.outputs.items()},
        states=tuple(State(leaf, new[start], new[following]) for leaf, start, following in procedure.states),
        done=procedure.done and new[procedure.done],
        hints=hints,
    )
    hints |= {each: each.data for each in result.nodes if each.op == "alias"}
    return result


def _most_wanted(estimates: Estimates) -> Outputs:
    """The unknowns and what follows from them alone. With none, the functions, and single observations beside them."""
    if outputs := estimates.unknowns():
        return outputs | estimates.functions(of_unknowns_alone=True)
    with contextlib.suppress(Uncovered):
        functions = estimates.functions()
        if not estimates.has_row_pairs:  # those may be too many for this solver, and the solution need not wait
            return functions if functions and not estimates.adjusts_singles else functions | estimates.adjusted()
    return {}


def _all_of_unknowns(estimates: Estimates) -> Outputs:
    return estimates.unknowns() | estimates.functions(of_unknowns_alone=True) | estimates.pairs()


def _results(purpose: str, equations: Equations) -> Procedure:
    kept = kept_corrections(equations)
    place = Place(
        {each.name: port("value", each.name, each.table) * real(each.factor) for each in equations.unknowns},
        {each.name: port("correction", each.name, each.table) for each in kept},
        {each.name: less(ZERO, port("held", each.name, each.table)) for each in bounded(equations)},
    )
    weights = None
    if (plan := equations.plan).reweighted:
        corrections = {each.name: port("correction", each.name, each.table) for each in lagging(equations)}
        weights = RenewedWeights(
            equations, place, corrections, WeightStage(TRUE, TRUE, (real(plan.sigma0), port(*SCALE)))
        )
    step = Step(equations, place, catches_up(equations) and not kept)
    if step.is_pure:  # the unknowns have arrived, and no correction waits for the rest of a step
        step.values = step.held
    estimates = Estimates(step, port(*(MISFIT if plan.robust else PVV)), step.redundancy, weights)
    if not (outputs := getattr(estimates, purpose)()) and purpose in ("robusts", "dofs"):
        raise Uncovered("it has none")
    outputs[ITERATIONS] = where(estimates.keep_digits(), ONE) if estimates.has_differences else ONE
    return Procedure(outputs, equations.algebra.hints, dense=tuple(step.system.dense.values()))


def _has_valid_inputs(equations: Equations) -> Expr:
    """A fixed unknown needs a value, even where no equation reads it."""
    fixed = [each for each in equations.plan.with_role("unknown") if each.fixed]
    values = [
        equations.given[e.name, e.table]
        if e.fixed is True
        else where(equations.is_fixed(e), equations.given[e.name, e.table])
        for e in fixed
    ]
    have_values = (everywhere(equations.algebra.traits, finite(each)) for each in values)
    return both(equations.weights.valid, *have_values, starts_within(equations))


def _needs_no_refinement(step: Step, pvv: Expr, redundancy: Expr) -> Expr:
    """Normal equations multiply the data's own rounding by the inflation."""
    noise = step.noise({each.name: step.unknown(each) for each in step.equations.unknowns}, with_observations=False)
    allowed = setting("tolerance") * setting("tolerance") * pvv
    is_harmless = at_most(step.inflation, real(_HARMLESS_INFLATION))
    is_hidden = at_most(noise * step.inflation * call("max", redundancy, ONE), allowed)
    return either(is_harmless, both(at_most(step.inflation, real(_MOST_UNREFINED_INFLATION)), is_hidden))


def _is_on_starting_side(step: Step) -> Expr:
    """Of minima that a sign or a period makes equal, the careful solver picks the one nearest to the start."""
    checks = []
    for spec in step.equations.unknowns:
        start, value = step.equations.start(spec), step.unknown(spec)
        if spec.mirrored:
            checks.append(at_most(ZERO, where(less(start, ZERO), -value, value)))
        if spec.period:
            checks.append(at_most(call("abs", value - start), real(spec.period / 2)))
    return both(*(everywhere(step.algebra.traits, each) for each in checks))
