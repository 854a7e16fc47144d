"""Plain code in Python with NumPy. It takes what a generated module takes, batches too."""

import dataclasses
import keyword
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, ClassVar

from symadj.declare.language.expression import Expr
from symadj.declare.language.functions import names_called
from symadj.declare.language.unparse import SUM, bracketed
from symadj.emit.array_procedure import NUMPY, enclosed, folded
from symadj.emit.description import quantity_note, wrapped
from symadj.emit.plain.arrays import ArrayPrinter
from symadj.emit.plain.printer import RESULT_NAMES, short_number
from symadj.emit.plain.renewals import by_condition, in_safe_order
from symadj.emit.statements import BOTH
from symadj.lower.solver.differentials import way_of
from symadj.lower.solver.graph import TRUE
from symadj.lower.solver.plain import DETERMINED, M0, SETTLED
from symadj.runtime.data.dates import moment_of
from symadj.runtime.data.plan import Lookup, Plan, QuantitySpec
from symadj.runtime.descent.contract import FIRST_OF_PAIR, SECOND_OF_PAIR, Port

_OWN = {
    "floats",
    "total",
    "total_by_key",
    "degrees",
    "elapsed",
    "by_names",
    "datetime",
    "flags",
    "single",
    "column",
    "solved",
    "normal",
    "add_to",
    "cell",
    "places",
}
_OWN |= {"SimpleNamespace", "converged", "matrix_inflation", "others", "adjust", "key", "name", "batch"}
_OWN |= {"robust_weights", "dofs"}
_CALLED = {
    "np",
    "len",
    "str",
    "map",
    "filter",
    "dict",
    "list",
    "range",
    "next",
    "iter",
    "enumerate",
    "float",
    *names_called("numpy"),
}


class PythonPrinter(ArrayPrinter):
    dialect, comment = "numpy", "#"
    language = dataclasses.replace(
        NUMPY,
        calls={
            **NUMPY.calls,
            "measured": "~np.isnan({})",
            "finite": "np.isfinite({})",
            "where": "np.where({}, {}, {})",
        },
        identifier=lambda word: (
            word + "_" if word in _OWN else word if word in ("l", "I", "O") else NUMPY.identifier(word)
        ),
        number=short_number,
    )
    forms: ClassVar = {
        "let": "{} = {}",
        "repeat": "while True:",
        "leave": "if np.all({}):\n    break",
        "end": "",
        "zeros": "np.zeros({})",
        "square": "**2",
        "times": "*",
        "sum": "total({})",
        "most": "np.max({}, -1, keepdims=True)",
        "least": "np.min({}, -1, keepdims=True)",
        "cumsum": "np.cumsum({}, -1)",
        "gather": "{}[..., {}]",
        "scatter": "total_by_key({}, {}, {})",
        "each_row": "np.arange({})",
        FIRST_OF_PAIR: "np.repeat({}, {})",
        SECOND_OF_PAIR: "np.tile({}, {})",
        "matrix": "normal = np.zeros((*batch, places, places))",
        "entry": "np.add.at(normal, (..., {}, {}), {})",
        "solve": "{}, matrix_inflation = {}",
        "absolute": "[0]",
        "place": "{}[{}]",
        "cell": "{}[..., {}, {}]",
    }

    def values(self, plan: Plan) -> dict[str, Any]:
        self._specs = {(each.name, each.table): each for each in plan.quantities}
        self._tables = {each.name: each for each in plan.tables}
        self._started = {each.outputs[0].name for each in plan.starts}
        self._parameters: dict[str, str] = {}
        self._keyed: dict[str, str] = {}
        self._in_equations = plan.lookups(plan.equations)
        for name in (each.name for each in plan.tables if not each.indexed):
            self._given(name)
        inputs = [*self._renamed(), *self._singles(), *self._columns(), *self._numbering()]
        for spec in (each for each in plan.quantities if each.role != "function" and self._is_single(each)):
            self._parameters.setdefault(spec.name, "=None") if self._is_parameter(spec.name) else self._given(spec.name)
        body = [*inputs, ""]
        for line in self.body():
            margin, statement = line[: len(line) - len(line.lstrip())], line.lstrip()
            is_foldable = re.match(r"\w+ = [^#\n]*$", statement)
            body += [margin + each for each in folded(statement, 4 + len(margin))] if is_foldable else [line]
        results = self._results()
        words = re.findall(r"\w+", " ".join([*body, *results.values()]))
        unread = tuple(f"{each} = " for each in self.rows.values() if words.count(each) == 1)
        body = [each for each in body if not each.startswith(unread)]
        outputs, text = self.procedure.outputs, self.listing.text
        truths = [self.listing.printed[outputs[each]] for each in (DETERMINED, SETTLED) if outputs[each] is not TRUE]
        notes = [quantity_note(each) + f"; in {each.table}" * bool(each.table) for each in self.model.quantities]
        notes = [each.replace("dms (text, or decimal degrees)", "decimal degrees") for each in notes]
        named = [name + default for name, default in self._parameters.items() if name]
        return {
            "arguments": [line for each in notes for line in wrapped(each, "    ")],
            "parameters": enclosed([*["*"] * bool(named), *named, *["**others"] * ("" in self._parameters)], 0),
            "body": body,
            "converged": " & ".join(
                own if tight == BOTH or len(truths) < 2 else bracketed((own, tight), SUM) for own, tight in truths
            ),
            "results": results,
            "m0": text(outputs[M0]),
            "uses": set(words),
        }

    def starts(self, values: dict[str, str]) -> Iterator[str]:
        numbers = {
            name: text for name, text in values.items() if re.fullmatch(r"[\de]+|np.inf", text) and text[0] != "e"
        }
        yield f"{', '.join(numbers)} = np.array([{', '.join(numbers.values())}], float)"
        waiting = [name for name in values if name not in numbers]
        for others in (waiting[i : i + 4] for i in range(0, len(waiting), 4)):
            yield f"{', '.join(others)} = {', '.join(values[each] for each in others)}"

    def renewals(self) -> Iterator[str]:
        """A problem of the batch that is done stays where it is."""
        assert self.procedure.done
        text, done = self.listing.text, self.listing.text(self.procedure.done)
        condition, common, *branches = by_condition(self.procedure.states)
        branches = [common | each for each in branches]

        def renewed(leaf: Expr) -> str:
            old, new, otherwise = text(leaf), *(text(each.get(leaf, leaf)) for each in branches)
            if leaf in common or not condition:
                return f"np.where({done}, {old}, {new})"
            if old in (new, otherwise):
                truth = f"{'~' * (old == new)}{text(condition)} & ~{done}"
                return f"np.where({truth}, {otherwise if old == new else new}, {old})"
            return f"np.select([{done}, {text(condition)}], [{old}, {new}], {otherwise})"

        for group in in_safe_order(self.listing, *branches):
            values = [renewed(leaf) for leaf in group]
            yield f"{', '.join(map(text, group))} = {enclosed(values, 8) if len(values) > 1 else values[0]}"

    def _results(self) -> dict[str, str]:
        entries: dict[str, list[str]] = {"singles": [], "columns": [], "keys": []}
        outputs = self.procedure.outputs
        for _, name, table in self.results("value"):
            ports = (Port(kind, name, table) for kind in ("value", "sigma", "residual"))
            parts = ", ".join(self.filled(outputs[each], table) for each in ports if each in outputs)
            entries["columns" if table else "singles"].append(f"{name!r}: ({parts})")
            if table in self._keyed and self._tables[table].indexed:
                entries["keys"].append(f"{name!r}: list({self._keyed[table]})")
        for port, each in outputs.items():
            if port.kind in ("robust", "dof"):
                entries.setdefault(RESULT_NAMES[port.kind], []).append(
                    f"{port.name!r}: {self.filled(each, port.table)}"
                )
        return {kind: _mapping(own) for kind, own in entries.items() if own}

    def _is_single(self, spec: QuantitySpec) -> bool:
        return spec.table is None or self._tables[spec.table].indexed

    def _given(self, name: str, default: str = "") -> str:
        """The argument of this name. One that Python cannot spell comes among the others."""
        if self._is_parameter(name):
            self._parameters.setdefault(name, f"={default}" * bool(default))
            return name
        self._parameters[""] = ""
        return f"others.get({name!r}, {default})" if default else f"others[{name!r}]"

    def _numbers(self, spec: QuantitySpec) -> str:
        blank = 0.0 if spec.role == "unknown" and spec.start == "zero" and spec.value is None else spec.value
        blank = None if spec.name in self._started and spec.role == "unknown" else blank
        is_optional = blank is not None or (spec.role == "unknown" and spec.start != "refused")
        is_optional |= spec.name in self._started and spec.role == "unknown"
        if self._is_single(spec):
            is_shown = blank is not None and spec.unit != "ddd.mmss"
            cells = self._given(spec.name, repr(blank) if is_shown else "np.nan" * is_optional)
            blank = None if is_shown else blank
        else:
            assert spec.table
            table = self._given(spec.table)
            cells = f"{table}.get({spec.name!r}, np.nan)" if is_optional else f"{table}[{spec.name!r}]"
        numbers = f"degrees(floats({cells}))" if spec.unit == "ddd.mmss" else f"floats({cells})"
        numbers = f"elapsed({cells}, {moment_of(spec.epoch)}, {spec.factor!r})" if spec.epoch else numbers
        return numbers if blank is None else f"np.nan_to_num({numbers}, nan={blank!r})"

    def _renamed(self) -> Iterator[str]:
        for table in (each for each in self._tables.values() if each.headers):
            given = self._given(table.name)
            yield f"{given} = by_names({given}, {dict(table.headers)!r})"

    def _singles(self) -> Iterator[str]:
        """All at once, since a name here may be that of another's argument."""
        singles = {name: self._specs[each.data[1:]] for each, name in self.ports.items() if not each.data.table}
        numbers = [self._numbers(each) for each in singles.values()]
        if len(numbers) > 1 and all(re.fullmatch(r"floats\(\w+\)", each) for each in numbers):
            arguments = enclosed([each[len("floats(") : -1] for each in numbers], 4)
            yield f"{', '.join(singles)} = (floats(x)[..., None] for x in {arguments})"
        elif numbers:
            values = [f"{each}[..., None]" for each in numbers]
            yield f"{', '.join(singles)} = {enclosed(values, 4) if len(values) > 1 else values[0]}"

    def _columns(self) -> Iterator[str]:
        for table in self.rows:
            if not self._tables[table].indexed:
                yield from self._table(table)
        for table in (each for each in self.rows if self._tables[each].indexed):
            yield from self._row_numbers(table)
            yield f"{self.rows[table]} = len({self._keyed[table]})"
            for name, spec in self._numeric(table).items():
                yield f"{name} = {self._numbers(spec)}[..., None] + np.zeros({self.rows[table]})"
        for lookup, name in self.routes.items():
            yield from self._row_numbers(lookup.table)
            yield from self._row_numbers(lookup.via.table) if lookup.via else ()
            yield f"{name} = {self._route(lookup)}"
        for each, name in ((e, name) for e, name in self.ports.items() if e.data.table):
            if loose := self.loose.get(each.data):
                yield f"{name} = np.array([str(key) in {self._keyed[loose.table]} for key in {self._keys(loose)}])"
                continue
            spec = self._specs[each.data[1:]]
            if each.data.kind == "fixed" and isinstance(spec.fixed, str):
                yield f"{name} = flags({self._given(each.data.table)}[{spec.fixed!r}])"
            elif each.data.kind == "fixed" or spec.fixed_values:
                yield from self._row_numbers(each.data.table)
                keys = self._keyed[each.data.table]
                if each.data.kind == "fixed":
                    yield f"{name} = np.isin(list({keys}), {list(spec.fixed)!r})"  # type: ignore[arg-type]
                for key, value in spec.fixed_values * (each.data.kind == "start"):
                    is_row = f"np.arange({self.rows[each.data.table]}) == {keys}[{key!r}]"
                    yield f"{name} = np.where({is_row}, {value!r}, {name})"

    def _numeric(self, table: str) -> dict[str, QuantitySpec]:
        own = {e.data: name for e, name in self.ports.items() if e.data.table == table}
        return {name: self._specs[port[1:]] for port, name in own.items() if port.kind in ("input", "start")}

    def _table(self, table: str) -> Iterator[str]:
        columns, rows = self._numeric(table), self.rows[table]
        keys = [self._tables[table].key, *(each.key for each in self.routes if each.keys_in == table)]
        numbers = [self._numbers(each) for each in columns.values()]
        if key := next(filter(None, keys), None):
            yield f"{rows} = len({self._given(table)}[{key!r}])"
            yield from (f"{name} = {own} + np.zeros({rows})" for name, own in zip(columns, numbers, strict=True))
        elif columns:
            broadcast = f"np.broadcast_arrays{enclosed(numbers, 4)}" if len(numbers) > 1 else numbers[0]
            yield f"{', '.join(columns)} = {broadcast}"
            yield f"{rows} = {next(iter(columns))}.shape[-1]"
        else:
            yield f"{rows} = len({self._given(table)}[next(iter({self._given(table)}))])"

    def _row_numbers(self, table: str) -> Iterator[str]:
        """A mapping from each key, as text, to its row."""
        if table in self._keyed:
            return
        spec = self._tables[table]
        if spec.groups:
            cells = f"filter(None, map(str, {self._keys(spec.groups)}))"
            yield f"{(keys := self.listing.namer.take('in_order'))} = dict.fromkeys({cells})"
        elif spec.indexed:
            read = [each for each in self._in_equations if each.table == table]
            for each in read:
                yield from self._row_numbers(each.via.table) if each.via else ()
            columns = [
                self._keys(own[0]) if len(own) == 1 else f"np.column_stack([{', '.join(map(self._keys, own))}]).flat"
                for source in dict.fromkeys(way_of(each).source for each in read)
                if (own := [each for each in read if way_of(each).source == source])
            ]
            cells = columns[0] if len(columns) == 1 else f"[{', '.join('*' + each for each in columns)}]"
            yield f"{(keys := self.listing.namer.take('in_order'))} = dict.fromkeys(map(str, {cells}))"
        else:
            keys = f"{self._given(table)}[{spec.key!r}]" if spec.key else f"range(1, {self.rows[table]} + 1)"
        self._keyed[table] = self.listing.namer.take(f"{table.removesuffix('[]')}_keys")
        yield f"{self._keyed[table]} = {{str(key): row for row, key in enumerate({keys})}}"

    def _keys(self, lookup: Lookup) -> str:
        if lookup.keys_in is None:
            return f"[{lookup.key!r}]"
        column = f"{self._given(lookup.keys_in)}[{lookup.key!r}]"
        return f"np.asarray({column})[{self._route(lookup.via)}]" if lookup.via else column

    def _route(self, lookup: Lookup) -> str:
        if lookup.keys_in is None:
            return f"[{self._keyed[lookup.table]}[{lookup.key!r}]]"
        row = ".get(str(key), 0)" if lookup in self.loose.values() else "[str(key)]"
        return f"[{self._keyed[lookup.table]}{row} for key in {self._keys(lookup)}]"

    def _numbering(self) -> Iterator[str]:
        if self.procedure.dense:
            arrays = enclosed(list(self.ports.values()), 4, "[]")
            yield f"batch = np.broadcast_shapes(*(np.shape(x)[:-1] for x in {arrays}))"
            yield "places = 2  # of the normal equations: 0 holds the absolute terms, and 1 whatever is fixed"
        for family in self.procedure.dense:
            fixed = next((n for e, n in self.ports.items() if e.data == Port("fixed", *family[:2])), None)
            rows, place = self.rows[family.table] if family.table else "1", self.places[family.name]
            yield f"{place} = " + (
                f"np.where({fixed}, 1, places - 1 + np.cumsum(~{fixed}))" if fixed else f"places + np.arange({rows})"
            )
            yield f"places += {f'np.sum(~{fixed})' if fixed else rows}"

    def _is_parameter(self, name: str) -> bool:
        """A table's name must not be one that the code gives a value before it has read the table."""
        is_word = name.isidentifier() and not keyword.iskeyword(name) and unicodedata.normalize("NFKC", name) == name
        is_taken = name in (*self.ports.values(), *self.rows.values(), *self.routes.values()) or re.search(
            "_keys|in_order", name
        )
        return is_word and name not in (*_OWN, *_CALLED) and not (is_taken and (name, None) not in self._specs)


def _mapping(entries: list[str]) -> str:
    line = ", ".join(entries)
    return "{" + (line if len(line) < 100 else "".join(f"\n        {each}," for each in entries) + "\n    ") + "}"
