"""The random problems of every shape, with a loss, weights from adjusted values, bounds or degrees of freedom."""

import copy
from dataclasses import replace

import numpy as np
from support.drawn_problems import NOISE, drawn

KINDS = ["huber", "cauchy", "tukey", "relative", "adjusted", "bounds", "dof"]
FACTORS = {
    "huber": lambda u: np.minimum(1, 1.345 / np.maximum(np.abs(u), 1e-300)),
    "cauchy": lambda u: 1 / (1 + (u / 2.385) ** 2),
    "tukey": lambda u: np.maximum(0, 1 - (u / 4.685) ** 2) ** 2,
}


class Estimated:
    """`plain` is the drawing with no estimator. In it each observation's sigma is a multiple of its `_spread`."""

    def __init__(self, shape, seed, kind):
        self.kind, self.plain = kind, drawn(shape, seed)
        plain, self.sigmas, self.bounds = self.plain, {}, {}
        for table, name, noise in plain.measured:
            observations = plain.parts[table]["observations"]
            if observations[name].covariance is None:
                self.sigmas[table, name] = noise
                plain.constant(f"{name}_spread", table)
                observations[name] = replace(observations[name], sigma=f"{noise}*{name}_spread", weight=None)
        self.drawing = copy.deepcopy(plain)
        correlated = {name for part in plain.parts.values() for pair in part.get("correlations", ()) for name in pair}
        self.changed = [(t, name) for t, name in self.sigmas if kind == "adjusted" or name not in correlated]
        for table, name in self.changed:
            observations = self.drawing.parts[table]["observations"]
            observations[name] = replace(observations[name], **self._attributes(table, name))
        for table, parts in self.drawing.parts.items() if kind == "bounds" else ():
            for name in parts.get("unknowns", ()):
                self._bound(table, name)

    def _attributes(self, table, name):
        noise = self.sigmas[table, name]
        if self.kind == "relative":
            return {"sigma": None, "weight": f"1/({noise}*{name}_spread)^2", "loss": "huber"}
        if self.kind == "adjusted":
            return {"sigma": f"{noise}*{name}_spread*(1.5 + sin(100*adjusted({name})))"}
        if self.kind == "dof":
            return {"dof": int(self.plain.rng.integers(2, 9))}
        return {"loss": self.kind} if self.kind in FACTORS else {}

    def _bound(self, table, name):
        """So close to the truth that it binds about every other time."""
        d, sign = self.drawing, self.plain.rng.choice([-1, 1])
        free = ~np.asarray(d.truth["held"]) if d.parts[table]["unknowns"][name].fixed else ...
        bound = float(sign * np.max(sign * np.asarray(d.truth[name])[free]))
        self.bounds[table, name] = (-np.inf, bound) if sign > 0 else (bound, np.inf)
        d.inputs[table][name] = np.clip(d.inputs[table][name], *self.bounds[table, name]) * 1.0
        if free is not ...:
            d.inputs[table][name] = np.where(free, d.inputs[table][name], d.truth[name])
        d.parts[table]["unknowns"][name] = replace(
            d.parts[table]["unknowns"][name], **{"max" if sign > 0 else "min": bound}
        )

    def problem(self, with_estimator=True):
        return (self.drawing if with_estimator else self.plain).problem(
            {"errors": "a-priori"} if self.kind == "dof" else {}
        )

    def data(self, shape=(), with_gaps=False):
        """Under a loss, one row of each long column is off by 8 standard errors."""
        inputs = self.drawing.data(shape, with_gaps)
        for table, name in self.changed * (self.kind in (*FACTORS, "relative")):
            if table and self.drawing.rows[table] > 9:
                inputs[table][name][..., self.drawing.rng.integers(self.drawing.rows[table])] += (
                    8 * self.sigmas[table, name]
                )
        return inputs

    def with_final_weights(self, inputs, fit):
        """The inputs of the plain problem, with errors worked out here from the fit's residuals."""
        changed = {name: dict(own) if isinstance(own, dict) else own for name, own in inputs.items()}
        for table, name in self.changed:
            columns = changed[table] if table else changed
            stated, factor = self.sigmas[table, name] * columns[f"{name}_spread"], NOISE / self.sigmas[table, name]
            if self.kind == "adjusted":
                scale = 1.5 + np.sin(100 * fit.values[name] * factor)
            else:
                scale = np.maximum(FACTORS[self.kind](fit.residuals[name] / stated), 1e-9) ** -0.5
            columns[f"{name}_spread"] = columns[f"{name}_spread"] * np.nan_to_num(scale, nan=1)
        return changed
