"""The adjustment in matrices: the weights, the equations to solve, and the errors."""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property

from symadj.declare.language.expression import ROW_CHANGES, Expr, references, unnamed, walk
from symadj.declare.language.units import CONSTANTS
from symadj.declare.language.unparse import to_text
from symadj.declare.model.checked import DISTRIBUTIONS, Equation, Model, Quantity, sole_observation
from symadj.derive.outline.chain import Chain
from symadj.derive.outline.chain_rule import affixed
from symadj.linearize.kinds import explicit_sides, kind_of, misclosure

_LONGEST_WEIGHT = 16  # characters, of a weight that is written out
_MOST_LISTED = 10  # standard errors in one diag()
# The customary letter -> those that stand in where the problem has taken it.
_LETTERS = {
    "A": "J D", "B": "G H", "C": "K H", "N": "M R", "M": "W Z", "P": "p W", "Q": "Qx", "S": "Sigma", "I": "Id",
    "v": "e", "l": "L f", "w": "u e", "k": "K z", "c": "z e", "g": "G j", "f": "F b", "h": "H j", "x": "X z",
    "n": "rows", "r": "f R", "m0": "s0", "step": "dx", "sigma0": "s0", "W": "spread", "p": "P W",
}  # fmt: skip


def observed_side(equation: Equation) -> Expr:
    """The observation of an observation equation."""
    sides = explicit_sides(equation)
    assert sides
    return unnamed(sides[0])


def _quoted(expr: Expr) -> str:
    """Its text as part of a format."""
    return to_text(expr).replace("{", "{{").replace("}", "}}")


class Letters(dict[str, str]):
    """Each is chosen at its first use."""

    def __init__(self, chain: Chain) -> None:
        super().__init__()
        self.chain = chain

    def __missing__(self, letter: str) -> str:
        self[letter] = self.chain.name(letter, *_LETTERS[letter].split())
        return self[letter]


class Recipe:
    """Its lines are formats of `Letters`. `redundancy` is the number that the algebra found, if it found one."""

    def __init__(self, model: Model, chain: Chain, is_linear: bool, redundancy: int | None, is_solved: bool) -> None:
        self.is_solved = is_solved  # exactly, so that only the errors are left to find
        self.model, self.chain, self.is_linear, self.redundancy = model, chain, is_linear, redundancy
        self.kind = kind_of(model)
        self.is_explicit = self.kind in ("observation-equations", "constrained")
        reads = {each: references(each.left, each.right) for each in model.equations}
        self.measured = [each for each in reads if any(read.role == "observation" for read in reads[each])]
        self.constraints = [each for each in reads if all(read.role != "observation" for read in reads[each])]
        self.of_functions = {each.role for each in references(*(each.expression for each in model.functions))}
        observations = model.observations
        self.is_correlated = bool(model.correlations) or any(map(model.has_weight_matrix, observations))
        self.by_weights = len({each.error_unit for each in observations}) == 1 and not (
            self.is_correlated or any(each.sigma for each in observations)
        )
        self.is_unweighted = self.by_weights and not any(each.weight for each in observations)

    @cached_property
    def is_by_rows(self) -> bool:
        """Whether the normal equations are a sum over the independent rows of one table."""
        model, tables = self.model, {each.table for each in self.measured}
        elsewhere = [each for each in walk(map(misclosure, self.measured)) if each.op in ROW_CHANGES]
        return (
            bool(model.unknowns)
            and len(tables) == 1
            and None not in tables
            and all(each.table in tables and not model.has_weight_matrix(each) for each in model.observations)
            and all(each.table is None for each in model.unknowns)
            and all(each.role != "observation" for each in references(*elsewhere))
            and "observation" not in self.of_functions
        )

    @property
    def _is_scalar(self) -> bool:
        """Whether each row has one equation, and so one weight."""
        return self.is_by_rows and len(self.measured) == 1 and not (self.is_explicit and self.is_correlated)

    def _summed(self, text: str) -> str:
        return f"sum({text})" if self.is_by_rows else text

    def _error(self, observation: Quantity) -> str:
        given = observation.weight if self.by_weights else observation.sigma
        if given and given.op == "quantity" and (self.by_weights or observation.error_unit.factor == 1):
            return str(given.data.name)
        if self.by_weights and (given is None or len(to_text(given)) <= _LONGEST_WEIGHT):
            return _quoted(given) if given else "1"
        return affixed(self.chain, "p" if self.by_weights else "sigma", observation.name)

    @cached_property
    def errors(self) -> dict[str, str]:
        """Each observation's standard error, or its weight where all have weights."""
        return {each.name: self._error(each) for each in self.model.observations}

    @property
    def _sigma0(self) -> str:
        return "" if self.model.sigma0 == 1 else "{sigma0}"

    def weights(self) -> Iterator[str]:
        """P, or else the cofactors S."""
        if self.is_unweighted:
            return
        model, by_weight = self.model, self.is_explicit and not self.is_correlated
        left, what = ("{P}", "weights") if by_weight else ("{S}", "inverse weights")
        observed = [sole_observation(observed_side(each)) for each in self.measured if self.is_explicit]
        names = [each.name for each in observed if each] or self.errors
        errors = [self.errors[each] for each in dict.fromkeys(names)]
        listed = ", ".join(errors if len(errors) <= _MOST_LISTED else [*errors[:2], "…", errors[-1]])
        is_one = len(errors) == 1 and self.is_by_rows
        if self.by_weights:
            matrix = listed if is_one and by_weight else f"diag({listed})"
            yield f"{left} = {matrix}{'^-1' * (not by_weight)}    the {what}"
        elif is_one and by_weight:
            yield f"{left} = {f'({self._sigma0}/{listed})' if self._sigma0 else f'1/{listed}'}^2"
        else:
            scale = f"{'*' if by_weight else '/'}{self._sigma0}^2" if self._sigma0 else ""
            yield f"{left} = diag({listed})^{-2 if by_weight else 2}{scale}"
        yield from self._sources(names)
        for each in model.correlations:
            product = f"({_quoted(each.coefficient)})" if each.coefficient.args else _quoted(each.coefficient)
            product += (
                f"*{self.errors[each.first]}*{self.errors[each.second]}{f'/{self._sigma0}^2' * bool(self._sigma0)}"
            )
            yield f"Off its diagonal, {left} has {product} for {each.first} and {each.second}."
        if model.row_correlations:
            yield f"The correlations that name rows fill {left} off its diagonal, as they do the covariance matrix."
        for name in (each.name for each in model.observations if each.covariance is not None):
            yield f"The block of {left} for {name} comes from its full covariance matrix."
        if self.is_explicit and self.is_correlated:
            yield "{P} = {S}^-1"

    def _sources(self, shown: Collection[str]) -> Iterator[str]:
        """Of the standard errors that the problem does not give as such."""
        observations = [each for each in self.model.observations if each.name in shown and not self.by_weights]
        for distribution, square in DISTRIBUTIONS.items():
            if names := ", ".join(e.name for e in observations if e.limit and e.distribution == distribution):
                yield f"For {names}, sigma is the limit/sqrt({square})."
        if names := ", ".join(each.name for each in observations if not each.sigma and each.covariance is None):
            yield f"For {names}, sigma is {self._sigma0 or 1}/sqrt(weight) in the error unit."

    def _with(self, text: str) -> str:
        """Without the matrices that are the identity."""
        return (
            text.replace("{P}*", "").replace("*{S}", "").replace("{S}*", "").replace("{S}", "{I}")
            if self.is_unweighted
            else text
        )

    def solution(self) -> tuple[str, list[str]]:
        """The title and the lines of the equations to solve."""
        again = "" if self.is_linear else ", repeated from the new values until nothing changes"
        if self.kind == "conditions":
            return f"Correlate equations{again}", [
                self._with("{M} = {B}*{S}*{B}'"),
                "{k} = -{M}^-1*{w}",
                *self._later(),
            ]
        weight, right = ("{P}", "{l}") if self.is_explicit else ("{M}^-1", "{w}")
        lines = [] if self.is_explicit else ["{M} = {B}*{S}*{B}'    the cofactors of the misclosures"]
        if self._is_scalar and not self.is_explicit:
            weight, lines = "{p}", ["{p} = 1/({B}*{S}*{B}')    the weight of the row's misclosure"]
        weighted = f"{weight}*{{A}}'" if self._is_scalar else f"{{A}}'*{weight}"
        lines.append("{N} = " + self._summed(f"{weighted}*{{A}}"))
        side, sign = self._summed(f"{weighted}*{right}"), "" if self.is_explicit else "-"
        if self.is_solved:
            inverse = "the upper left block of [[{N}, {C}'], [{C}, 0]]^-1" if self.constraints else "{N}^-1"
            lines.append(f"{{Q}} = {inverse}" + "    with the adjusted observations in {A}" * (not self.is_explicit))
            return "Cofactors", list(map(self._with, lines))
        if self.constraints:
            lines.append(f"[[{{N}}, {{C}}'], [{{C}}, 0]]*[{{step}}, {{k}}]' = [{sign}{side}, -{{c}}]'")
            lines.append("{Q} is the block of that matrix's inverse that stands in the place of {N}.")
        else:
            lines += ["{Q} = {N}^-1", f"{{step}} = {sign}{{Q}}*{side}"]
        return f"Normal equations{again}", [*map(self._with, lines), *self._remarks(), *self._later()]

    def _later(self) -> Iterator[str]:
        if not self.is_linear and not self.is_explicit:
            yield "Later steps take all values at the adjusted observations, and subtract {B}*{v} from {w}."

    def _remarks(self) -> Iterator[str]:
        unknowns = self.model.unknowns
        if any(each.fixed for each in unknowns):
            yield "An unknown in a fixed row has no step, and no column in {A}."
        if names := ", ".join(each.name for each in unknowns if each.datum):
            yield f"If {{N}} is singular, take the solution with the least sum of squared corrections to {names}."
        if (names := ", ".join(each.name for each in unknowns if each.nuisance)) and not self.constraints:
            reduced = "{N}_22 - {N}_21*{N}_11^-1*{N}_12"
            yield f"With block 1 for {names}, the others' reduced normal matrix is {reduced}."

    def _redundancy(self) -> str | None:
        """None where it takes the keys or the rank to tell."""
        model, counts = self.model, Counter(each.table for each in self.model.equations)
        if any(each.stands_for for each in model.unknowns):
            return None
        if self.redundancy is not None:
            return str(self.redundancy)
        rest, tables = counts.pop(None, 0) - len(model.unknowns), list(counts)
        if len(tables) > 1 or any(each.table or each.datum for each in model.unknowns):
            return None
        if not tables:
            return str(rest)
        rows = f"{counts[tables[0]]}*{{n}}".removeprefix("1*")
        return f"({rows} {'+' if rest > 0 else '-'} {abs(rest)})" if rest else f"({rows})" if "*" in rows else rows

    @property
    def _unit_error(self) -> str:
        """The factor before the root of a cofactor."""
        is_given = self.model.a_priori or not self.model.equations or self._redundancy() == "0"
        units = [each.error_unit for each in self.model.observations[:1] if self.by_weights]  # of weight 1
        factors = [
            self._sigma0,
            *(e.name if e.name in CONSTANTS else f"{e.factor:.15g}" for e in units if e.factor != 1),
        ]
        return "".join(f"{each}*" for each in factors if each) if is_given else "{m0}*"

    def corrections(self) -> Iterator[str]:
        if self.is_explicit:
            yield self._with("[pvv] = " + self._summed("{P}*{v}^2" if self._is_scalar else "{v}'*{P}*{v}"))
        else:
            misclosure = "{w}" if self.is_solved else "({A}*{step} + {w})"
            weight, note = ("{p}", "row's correlate") if self._is_scalar else ("{M}^-1", "correlates")
            yield from [f"{{k}} = -{weight}*{misclosure}    the {note}"] * (self.kind == "general")
            yield self._with("{v} = {S}*{B}'*{k}")
            yield "[pvv] = " + self._summed("{k}^2/{p}" if self._is_scalar else "{k}'*{M}*{k}")
        redundancy = self._redundancy()
        if redundancy is None:
            yield "{m0} = sqrt([pvv]/{r})    {r} counts the equations, less the unknowns that they determine"
        elif redundancy != "0":
            yield "{m0} = sqrt([pvv])" if redundancy == "1" else f"{{m0}} = sqrt([pvv]/{redundancy})"
        if self.kind == "conditions":
            yield self._with("{Q} = {S} - {S}*{B}'*{M}^-1*{B}*{S}    the cofactors of the adjusted observations")
        else:
            yield f"The standard error of unknown j is {self._unit_error}sqrt({{Q}}_jj)."

    def function_errors(self) -> Iterator[str]:
        start = f"A function's standard error is {self._unit_error}sqrt"
        if self.kind == "propagation":
            if not (self.is_correlated or self.by_weights):
                yield "A function's differential comes to one term {c}*dx for each observation x."
                yield "That observation's share of the error is {c}*sigma_x, and the shares add in squares."
                yield from self._sources(self.errors)
            else:
                yield from self.weights()
                yield self._with(start + "({g}*{S}*{g}'), where {g} is the row of its derivatives by the observations.")
        elif self.kind == "conditions" or "observation" not in self.of_functions:
            whose = "observations" if self.kind == "conditions" else "unknowns"
            yield start + f"({{g}}*{{Q}}*{{g}}'), where {{g}} is the row of its derivatives by the {whose}."
        else:
            yield "With a function's derivatives {g} by the unknowns and {f} by the observations,"
            if self.is_explicit:
                yield "{h} = {g} + {f}*{A}"
                yield start + "({h}*{Q}*{h}')."
                idle = {each.reference for each in self.model.observations} - set(
                    references(*map(misclosure, self.measured))
                )
                yield from ["An observation that is in no equation adds its own share."] * bool(idle)
            else:
                yield self._with("{h} = {g} - {f}*{S}*{B}'*{M}^-1*{A}")
                yield self._with(start + "({f}*({S} - {S}*{B}'*{M}^-1*{B}*{S})*{f}' + {h}*{Q}*{h}').")

    def ellipses(self) -> Iterator[str]:
        yield "With {Q}_11, {Q}_12 and {Q}_22 the cofactors of the pair,"
        yield "{W} = hypot({Q}_11 - {Q}_22, 2*{Q}_12)"
        for axis, sign in (("major", "+"), ("minor", "-")):
            yield f"{axis} = {self._unit_error}sqrt(({{Q}}_11 + {{Q}}_22 {sign} {{W}})/2)"
        yield "angle = atan2(2*{Q}_12, {Q}_11 - {Q}_22)/2"
        if self.model.probability is not None:
            yield "These are the standard ellipse's axes, before they are scaled to the probability."
