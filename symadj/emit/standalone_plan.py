"""A plan as the constant tables that the stand-alone C runtime reads. Their members are explained in plan.h."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from symadj.declare.model.checked import Model
from symadj.emit.standalone_groups import grouping_of, is_curved, may_degenerate
from symadj.emit.standalone_interface import Address, key_name
from symadj.emit.standalone_names import string_literal
from symadj.runtime.careful.grouping import Group
from symadj.runtime.data.plan import ADJUSTED, ROW_COUNT, Image, Kernel, Lookup, Output, Plan, QuantitySpec

Entry = dict[str, object]  # a struct's members as C text. What is None is left out, and so is zero


def double(value: float | None) -> str:
    return "NO_NUMBER" if value is None or math.isnan(value) else repr(float(value)).replace("inf", "HUGE_VAL")


def braced(items: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, items)) + "}"


def initializer(entry: Entry) -> str:
    texts = {name: "true" if value is True else value for name, value in entry.items() if value is not False}
    return braced(f".{name} = {text}" for name, text in texts.items() if text is not None)


def placed(kernel: Kernel) -> Iterator[tuple[int, Output]]:
    """Each output with its place among the kernel's results."""
    place = 0
    for output in kernel.outputs:
        yield place, output
        place += 1 + len(output.slots)


def _list(items: Iterable[int]) -> str:
    listed = list(items)
    return f"{{{len(listed)}, (const int[]){braced(listed)}}}" if listed else "{0, NULL}"


class Tables:
    """Numbers everything in a plan. Unknowns come first among the quantities, and sums after what they read."""

    def __init__(self, model: Model, plan: Plan, paths: Mapping[Address, str]) -> None:
        self.model, self.plan, self.paths = model, plan, paths
        self.kernels = [*plan.kernels, *(each.kernel for each in plan.aggregates)]
        self.table_number = {name: i for i, name in enumerate([None, *(each.name for each in plan.tables)])}
        inputs = [each for kernel in self.kernels for each in kernel.inputs]
        self.specs = sorted(plan.quantities, key=lambda each: each.role != "unknown")
        self.specs += [QuantitySpec(e.name, "sum", e.table) for e in plan.aggregates]
        counted = dict.fromkeys(each.table for each in inputs if each.name == ROW_COUNT)
        self.specs += [QuantitySpec(ROW_COUNT, "row_count", table) for table in counted]
        read = dict.fromkeys(each[:2] for each in inputs if each.name.startswith(ADJUSTED))
        self.specs += [QuantitySpec(name, "adjusted", table) for name, table in read]
        self.number = {(each.name, each.table): i for i, each in enumerate(self.specs)}
        self.estimated = plan.estimated()
        ends = [*(each.lookup for each in inputs), *(each.by for each in plan.aggregates)]
        self.lookups = list(dict.fromkeys(step for each in ends for step in _steps(each)))
        self.has_sums_by_key = any(each.by for each in plan.aggregates)
        self.grouping = grouping_of(plan)
        self.groups = self.grouping.groups

    def kernel_of(self, kernels: Iterable[Kernel], table: str | None) -> Kernel | None:
        return next((each for each in kernels if each.table == table), None)

    def error_place(self, name: str, table: str | None) -> int:
        """Where the weights' kernel returns an observation's error, or the correlation "a,b"."""
        return self._error_places[name, table]

    def correlations(self, group: Group) -> list[tuple[int, int, int]]:
        members = group.observations
        return [
            (members.index(first), members.index(second), self.error_place(f"{first},{second}", group.table))
            for first, second in self.plan.correlations
            if first in members
        ]

    def table_entries(self) -> Iterator[Entry]:
        for table in (None, *self.model.tables):
            name, key = (table.name, key_name(table)) if table else (None, None)
            purposes = {
                "equations": self.plan.equations,
                "weights": self.plan.weights,
                "functions": self.plan.functions,
            }
            yield {
                "name": string_literal((name or "").removesuffix("[]")),
                "rows_at": f"offsetof(Input, {self.paths['table', name, None]}.rows)" if name else None,
                "keys_at": self._offset(("key", key, name)) if key else "NOWHERE",
                "indexed": table and table.indexed,
                **{purpose: self._kernel_number(self.kernel_of(own, name)) for purpose, own in purposes.items()},
            }
        for keys in (each.groups for each in self.plan.tables if each.groups):
            if keys.keys_in is None:
                yield {"rows_at": "NOWHERE", "keys_at": "NOWHERE", "only_key": string_literal(keys.key)}
            else:
                yield {
                    "name": string_literal(keys.key),
                    "rows_at": f"offsetof(Input, {self.paths['table', keys.keys_in, None]}.rows)",
                    "keys_at": self._offset(("key", keys.key, keys.keys_in)),
                    "of_groups": True,
                }

    def lookup_entries(self) -> Iterator[Entry]:
        for lookup in self.lookups:
            yield {
                "source": self.table_number[_steps(lookup)[0].keys_in],
                "table": self.table_number[lookup.table],
                "key": string_literal(lookup.key),
                "keys_at": self._offset(("key", lookup.key, lookup.keys_in)) if lookup.keys_in else "NOWHERE",
                "via": self.lookups.index(lookup.via) if lookup.via and lookup.keys_in else -1,
                "loose": lookup in self.plan.loose_lookups(),
            }

    def quantity_entries(self) -> Iterator[Entry]:
        sums = {each.name: each for each in self.plan.aggregates}
        places = {name: (g, i) for g, group in enumerate(self.groups) for i, name in enumerate(group.observations)}
        for spec in self.specs:
            address: Address = ("number", spec.name, spec.table)
            entry: Entry = {
                "name": string_literal(spec.name),
                "role": spec.role.upper(),
                "table": self.table_number[spec.table],
                "readers": " | ".join(n for n, read in self._read.items() if (spec.name, spec.table) in read) or None,
            }
            if spec.role in ("constant", "observation", "unknown"):
                entry |= {"given_at": self._offset(address), "value": double(spec.value), "factor": double(spec.factor)}
            if spec.role in ("observation", "unknown", "function"):
                entry |= {"result_at": f"offsetof(Result, {self.paths[address]})", "factor": double(spec.factor)}
                entry |= {"error_factor": double(spec.error_factor)}
            if spec.role == "unknown":
                entry |= {"start": f"START_{spec.start.upper()}", "datum": self._selection(spec, spec.datum, {})}
                entry |= {"fixed": self._selection(spec, spec.fixed, dict(spec.fixed_values))}
                entry |= {"period": double(spec.full_period) if spec.full_period else None}
                entry |= {"stands_for": self.number[spec.stands_for, spec.table] if spec.stands_for else None}
            if spec.role == "observation":
                entry |= dict(zip(("group", "member"), places[spec.name], strict=True))
                entry |= {"error": self.error_place(spec.name, spec.table)}
                entry |= {"renewed": spec.renewed, "scaled": spec.scaled, "dof": double(spec.dof) if spec.dof else None}
            if spec.loss:
                entry |= {"loss": spec.loss.upper(), "loss_scale": spec.loss_scale, "loss_gain": spec.loss_gain}
            if spec.role == "unknown" and self.plan.bounded:
                entry |= dict(zip(("low", "high"), map(double, spec.bounds), strict=True))
            if spec.role == "adjusted":
                entry |= {"source": self.number[spec.name.removeprefix(ADJUSTED), spec.table]}
            if spec.role == "sum":
                entry |= {"terms": self._kernel_number(sums[spec.name].kernel), "varies": sums[spec.name].varies}
                by = sums[spec.name].by
                entry |= {"by": self.lookups.index(by) if by else -1} if self.has_sums_by_key else {}
            yield entry

    def argument_entries(self, kernel: Kernel) -> list[str]:
        return [
            braced([self.number[each[:2]], self.lookups.index(each.lookup) if each.lookup else -1])
            for each in kernel.inputs
        ]

    def output_entries(self, kernel: Kernel) -> Iterator[Entry]:
        gives_quantity = any(kernel is each for each in (*self.plan.functions, *self.plan.starts))
        for place, output in placed(kernel):
            yield {
                "name": string_literal(output.name),
                "place": place,
                "reads": _list(output.reads),
                "slots": _list(output.slots),
                "periodic": output.periodic,
                "once_by": _list([self.lookups.index(output.once_by)]) if output.once_by else None,
                "quantity": self.number[output.name, kernel.table] if gives_quantity else None,
            }

    def group_entries(self) -> Iterator[Entry]:
        for number, group in enumerate(self.groups):
            covariance = self.covariance(group)
            yield {
                "table": self.table_number[group.table],
                "equations": _list(group.equations),
                "observations": _list(self.number[name, self.estimated[name].table] for name in group.observations),
                "correlations": _list(each for triple in self.correlations(group) for each in triple),
                "carried": not self.grouping.carried.isdisjoint(group.observations),
                "curved": is_curved(self.plan, group),
                "wide": group is self.grouping.wide,
                "may_degenerate": may_degenerate(self.plan, group),
                "covariance": f"COVARIANCE{number}" if covariance else None,
                "covariance_rows": len(covariance) or None,
            }

    def symmetry_entries(self) -> Iterator[Entry]:
        for symmetry in self.plan.symmetries:
            images = [initializer(self._image(each, each.name in symmetry.leads)) for each in symmetry.images]
            yield {"count": len(images), "images": f"(const Image[]){braced(images)}"}

    def covariance(self, group: Group) -> tuple[tuple[float, ...], ...]:
        return self.estimated[group.observations[0]].covariance if group.observations else ()

    @cached_property
    def _error_places(self) -> dict[tuple[str, str | None], int]:
        return {(output.name, each.table): place for each in self.plan.weights for place, output in placed(each)}

    @cached_property
    def _read(self) -> dict[str, set[tuple[str, str | None]]]:
        readers = {"WEIGHTS": self.plan.weights, "EQUATIONS": self.plan.equations, "FUNCTIONS": self.plan.functions}
        readers["STARTS"] = self.plan.starts
        return {
            reader: {
                (each.name, each.table)
                for kernel in (*own, *(aggregate.kernel for aggregate in self.plan.reached(own)))
                for each in kernel.inputs
            }
            for reader, own in readers.items()
        }

    def _image(self, image: Image, leads: bool) -> Entry:
        factors = dict(image.terms)
        shift = factors.pop("", 0)
        return {
            "quantity": self.number[image.name, self.estimated[image.name].table],
            "leads": leads,
            "shift": double(shift) if shift else None,
            "sources": _list(self.number[name, self.estimated[name].table] for name in factors),
            "factors": f"(const double[]){braced(map(double, factors.values()))}" if factors else None,
        }

    def _kernel_number(self, kernel: Kernel | None) -> int:
        return next((i for i, each in enumerate(self.kernels, 1) if each is kernel), 0)

    def _offset(self, address: Address) -> str:
        return f"offsetof(Input, {self.paths[address]})"

    def _selection(
        self, spec: QuantitySpec, selection: bool | tuple[str, ...] | str, values: Mapping[str, float]
    ) -> str | None:
        if not selection:
            return None
        if selection is True:
            return initializer({"all": True})
        if isinstance(selection, str):
            return initializer({"by_column": True, "column_at": self._offset(("flag", selection, spec.table))})
        return initializer(
            {
                "key_count": len(selection),
                "keys": f"(const char *const[]){braced(map(string_literal, selection))}",
                "values": f"(const double[]){braced(double(values[key]) for key in selection)}" if values else None,
            }
        )


def _steps(lookup: Lookup | None) -> list[Lookup]:
    """The lookups on the way, first to last. A literal key leads to its row from anywhere."""
    return [*_steps(lookup.via if lookup.keys_in else None), lookup] if lookup else []
