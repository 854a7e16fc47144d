"""Check a caller's inputs against a plan, and bring them to one shape: (problems, rows)."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symadj.runtime.data.columns import Columns, as_angles, as_elapsed, as_flags, as_floats, as_keys
from symadj.runtime.data.foreign import UnitConverter, aligned_series, table_columns
from symadj.runtime.data.lookups import ABSENT, BLANK, Keys, counted_off, distinct_keys, first_repeat, rows_of
from symadj.runtime.data.plan import Aggregate, Lookup, Plan, QuantitySpec
from symadj.runtime.errors import InputError, listing, suggestion
from symadj.runtime.linear.rows import Floats, Indices, Mask

Address = tuple[str, str | None]  # a quantity's name and table


class Binding:
    """One call's data. `values` are views of the caller's arrays, in the file's units, with NaN for what is missing.

    The problems of a batch share their keys, and so their fixed rows and their datum.
    """

    folded_equations = 0  # those that a reduction has merged into the rows at hand

    def __init__(self, plan: Plan, inputs: Mapping[str, Any]) -> None:
        self.plan, self.inputs = plan, inputs
        self.stands_for = {each.name: each.stands_for for each in plan.quantities if each.stands_for}
        self.undefined_starts: dict[str, Mask] = {}
        self.rows: dict[str | None, int] = {None: 1}
        self.keys: dict[str, Keys] = {}
        self.routes: dict[Lookup, Indices] = {}
        self.key_columns: dict[Address, Keys] = {}
        self._tables: dict[str, Any] = {each.name: inputs.get(each.name) for each in plan.tables if not each.indexed}
        self._check_names(inputs)
        specs = [each for each in plan.quantities if each.role != "function"]
        self.loose = plan.loose_lookups() if plan.aggregates else []
        self.partial: dict[Lookup, Floats] = {}  # for each lookup that leads some rows nowhere, 1 in the others
        self._lookups = plan.lookups(plan.kernels) + self.loose
        self._open_tables(specs)
        singles = aligned_series({name: value for name, value in inputs.items() if name not in self._tables})
        converter = UnitConverter(each.unit for each in specs)
        given = {(each.name, each.table): self._numbers(each, singles, converter) for each in specs}
        self._read_tables(given)
        if any(each.indexed for each in plan.tables):
            self._read_indexed_keys()
        for lookup in self._lookups:
            self.routes[lookup] = self._route(lookup)
        self.fixed = {each.name: self._picked(each, "fixed") for each in plan.with_role("unknown")}
        self.datum = {each.name: self._picked(each, "datum") for each in plan.with_role("unknown")}
        self.shape = _batch_shape(given, self.rows)
        self.count = math.prod(self.shape)
        self.values = {(each.name, each.table): self._shaped(each, given[each.name, each.table]) for each in specs}

    def select(self, problems: slice | Indices) -> "Binding":
        """Some of the problems, as a batch of their own."""
        chosen = copy.copy(self)
        chosen.values = {address: values[problems] for address, values in self.values.items()}
        chosen.count = len(next(iter(chosen.values.values())))
        chosen.shape = (chosen.count,)
        return chosen

    def length(self, table: str | None) -> int:
        """What count() gives."""
        return self.rows[table]

    def summed_rows(self, aggregate: Aggregate) -> Mask:
        """The rows whose terms are in some sum."""
        return self.routes[aggregate.by] >= 0 if aggregate.by else np.ones(self.rows[aggregate.kernel.table], bool)

    def summed(self, aggregate: Aggregate, terms: Floats) -> Floats:
        """From terms of shape (any, rows) to the aggregate's values."""
        if aggregate.by is None:
            return terms.cumsum(-1) if aggregate.running else terms.sum(-1, keepdims=True)
        width = self.rows[aggregate.table] + 1
        cells = np.arange(len(terms))[:, None] * width + self.routes[aggregate.by] + 1
        sums = np.bincount(cells.ravel(), terms.ravel(), len(terms) * width)
        return sums.astype(float, copy=False).reshape(-1, width)[:, 1:]

    def row_key(self, table: str, row: int) -> str:
        return str(self.keys[table][row]) if table in self.keys else str(row + 1)

    def stand_in(self, name: str) -> str:
        """The unknown that holds an observed column's adjusted values and fills its gaps, or else the name itself."""
        return next((own for own, observed in self.stands_for.items() if observed == name), name)

    def label(self, name: str, table: str | None, row: int) -> str:
        """A quantity's name in results: x[P1]."""
        return name if table is None else f"{self.stands_for.get(name, name)}[{self.row_key(table, row)}]"

    def place(self, table: str | None, row: int) -> str:
        """The start of a message about a row."""
        if table is None:
            return ""
        origin = getattr(self._tables.get(table), "origin", "")
        row_name = f"'{self.row_key(table, row)}'" if table in self.keys else row + 1
        return f"{origin}{', ' * bool(origin)}table '{table}', row {row_name}: "

    def keys_of(self, table: str) -> Keys:
        return self.keys[table] if table in self.keys else np.arange(1, self.rows[table] + 1)

    def _check_names(self, inputs: Mapping[str, Any]) -> None:
        known = [*self._tables]
        known += [
            each.name for each in self.plan.quantities if each.role != "function" and each.table not in self._tables
        ]
        for name in inputs:
            if name not in known:
                hint = suggestion(name, known) or f" The inputs are {listing(known)}; columns go inside their table."
                raise InputError(f"'{name}' is not a table or a single quantity of this problem.{hint}")
        for name, table in self._tables.items():
            if table is None:
                columns = listing([each.name for each in self.plan.quantities if each.table == name])
                raise InputError(f"table '{name}' has no data. Give it rows, with the columns {columns}.")

    def _open_tables(self, specs: list[QuantitySpec]) -> None:
        for table in (each for each in self.plan.tables if not each.indexed):
            used = [table.key, *(each.key for each in self._lookups if each.keys_in == table.name)]
            words = [word for each in specs if each.table == table.name for word in (each.name, each.fixed, each.datum)]
            names = [each for each in (*used, *words) if isinstance(each, str)]
            try:
                columns = table_columns(self._tables[table.name], [*names, *(header for _, header in table.headers)])
                if table.headers and not isinstance(columns, Columns):
                    columns = {**columns, **{name: columns[own] for name, own in table.headers if own in columns}}
                self._tables[table.name] = columns
            except InputError as error:
                raise InputError(f"table '{table.name}': {error}") from None

    def _column(self, table: str, name: str, convert: Callable[[Any], NDArray[Any]], needed: bool = True) -> Any:
        source = self._tables[table]
        if convert is as_keys and isinstance(source, Columns) and name in source.texts:
            return source.texts[name]
        try:
            names = list(source)
            if name not in names and needed:
                raise InputError(f"it is missing.{suggestion(name, names) or f' The table has {listing(names)}.'}")
            return convert(source[name]) if name in names else None
        except InputError as error:
            raise InputError(f"table '{table}', column '{name}': {error}") from None

    def _numbers(self, spec: QuantitySpec, inputs: Mapping[str, Any], converter: UnitConverter) -> Floats:
        """The quantity as given, with a last axis for rows unless it is one number for all of them."""
        default = np.array(math.nan if spec.value is None else spec.value)

        def numbers(cells: Any) -> Floats:
            if spec.table and isinstance(self._tables.get(spec.table), Columns):
                return as_floats(cells)
            if spec.epoch:
                return as_elapsed(cells, spec.epoch, spec.unit, spec.factor)
            return (as_angles if spec.is_sexagesimal else as_floats)(cells, spec.unit, converter)

        if spec.table in self._tables:
            needed = spec.role != "unknown" and spec.value is None
            column = self._column(spec.table, spec.name, numbers, needed)
            if column is None:
                return default
            return column if spec.value is None else np.where(np.isnan(column), default, column)
        if spec.name not in inputs:
            if spec.value is None and spec.role != "unknown":
                raise InputError(f"{spec.role} '{spec.name}' has no value. Give it one.")
            return default
        try:
            value = numbers(inputs[spec.name])
        except InputError as error:
            raise InputError(f"{spec.role} '{spec.name}': {error}") from None
        return value[..., None] if value.ndim else value

    def _read_tables(self, given: Mapping[Address, Floats]) -> None:
        for table in self.plan.tables:
            if table.indexed:
                continue
            for name in {each.key: None for each in self._lookups if each.keys_in == table.name}:
                self.key_columns[name, table.name] = self._shared_column(table.name, name, as_keys)
            if table.key:
                self.key_columns[table.key, table.name] = self._shared_column(table.name, table.key, as_keys)
            # A last axis of length 1 under batch axes is one value for all of a problem's rows.
            lengths = {
                name: column.shape[-1]
                for (name, owner), column in (*given.items(), *self.key_columns.items())
                if owner == table.name and column.ndim and (column.ndim == 1 or column.shape[-1] != 1)
            }
            if len(set(lengths.values())) > 1:
                sizes = listing([f"'{name}' has {length}" for name, length in lengths.items()])
                raise InputError(
                    f"table '{table.name}': its columns differ in length: {sizes}. Rows go on the last axis."
                )
            self.rows[table.name] = next(iter(lengths.values())) if lengths else self._unread_length(table.name)
            if not self.rows[table.name]:
                raise InputError(f"table '{table.name}' has no rows. Add its data, or remove the table.")
            if table.key:
                self._check_keys(table.name, self.key_columns[table.key, table.name])
                self.keys[table.name] = self.key_columns[table.key, table.name]

    def _unread_length(self, table: str) -> int:
        return max((np.shape(each)[-1:] or (1,) for each in self._tables[table].values()), default=(0,))[0]

    def _shared_column(self, table: str, name: str, convert: Callable[[Any], NDArray[Any]]) -> NDArray[Any]:
        column = np.atleast_1d(self._column(table, name, convert))
        first = column[(0,) * (column.ndim - 1)]
        if column.ndim > 1 and (column != first).any():
            raise InputError(f"table '{table}', column '{name}' differs between problems. Adjust those one by one.")
        return first

    def _check_keys(self, table: str, keys: Keys) -> None:
        if keys.dtype.kind == "U" and (keys == "").any():
            raise InputError(f"{self.place(table, int(np.argmax(keys == '')))}the key is empty. Name every row.")
        if repeat := first_repeat(keys):
            raise InputError(
                f"{self.place(table, repeat[1])}the key '{keys[repeat[1]]}' stands in row {repeat[0] + 1} already."
                " Give each row its own key."
            )

    def _read_indexed_keys(self) -> None:
        lookups = self.plan.lookups(self.plan.equations)
        for table in (each for each in self.plan.tables if each.indexed):
            read = [table.groups] if table.groups else [each for each in lookups if each.table == table.name]
            self.keys[table.name] = distinct_keys([self._wanted(each) for each in read])
            self.rows[table.name] = len(self.keys[table.name])
            if not self.rows[table.name] and table.groups:
                raise InputError(f"table '{table.groups.keys_in}', column '{table.groups.key}' is empty. Fill it in.")
            if not self.rows[table.name]:
                raise InputError(f"the unknown '{table.name[:-2]}' is indexed with no key. Fill in its key column.")

    def _wanted(self, lookup: Lookup) -> Keys:
        if lookup.keys_in is None:
            return np.array([lookup.key])
        keys = self.key_columns[lookup.key, lookup.keys_in]
        if lookup.via is None:
            return keys
        rows = self._route(lookup.via)
        return np.where(rows == BLANK, "", keys[rows].astype(str)) if (rows == BLANK).any() else keys[rows]

    def _route(self, lookup: Lookup) -> Indices:
        wanted = self._wanted(lookup)
        if (rows := counted_off(self.keys_of(lookup.table), wanted)) is not None:
            return rows
        rows = rows_of(self.keys_of(lookup.table), wanted)
        if (least := rows.min()) >= 0:
            return rows
        if least == ABSENT and lookup not in self.loose:
            row = int(np.argmax(rows == ABSENT))
            place = self.place(lookup.keys_in, int(self._route(lookup.via)[row]) if lookup.via else row)
            raise InputError(place + self._absent(lookup.table, str(wanted[row])))
        self.partial[lookup] = (rows >= 0)[None].astype(float)
        return np.maximum(rows, BLANK)

    def _absent(self, table: str, key: str) -> str:
        if table not in self.keys:
            return f"table '{table}' has no row '{key}'. With no 'key', its rows are 1 to {self.rows[table]}."
        where = (
            f"table '{table}'" if table in self._tables else f"the keys that the equations index '{table[:-2]}' with"
        )
        return (
            f"'{key}' is not in {where}.{suggestion(key, map(str, self.keys[table][:20_000])) or ' Correct or add it.'}"
        )

    def _picked(self, spec: QuantitySpec, attribute: str) -> Mask:
        selection = getattr(spec, attribute)
        picked = np.full(self.rows[spec.table], selection is True)
        if not (spec.picks_rows and spec.table):
            return picked
        if isinstance(selection, str):
            picked |= self._shared_column(spec.table, selection, as_flags)
        elif isinstance(selection, tuple):
            rows = rows_of(self.keys_of(spec.table), np.array(selection))
            if (rows < 0).any():
                raise InputError(
                    f"'{attribute}' of '{spec.name}': {self._absent(spec.table, selection[rows.argmin()])}"
                )
            picked[rows] = True
        return picked

    def _shaped(self, spec: QuantitySpec, given: Floats) -> Floats:
        rows = self.rows[spec.table]
        whole = given if given.size == self.count * rows else np.broadcast_to(given, (*self.shape, rows))
        values = whole.reshape(self.count, rows)
        values.flags.writeable = False
        if spec.table and spec.fixed_values:
            keys, numbers = zip(*spec.fixed_values, strict=True)
            values = values.copy()
            values[:, rows_of(self.keys_of(spec.table), np.array(keys))] = numbers
        return values


def _batch_shape(given: Mapping[Address, Floats], rows: Mapping[str | None, int]) -> tuple[int, ...]:
    leading = {name: values.shape[:-1] for (name, _), values in given.items() if values.ndim > 1}
    upright = [(name, rows[table]) for (name, table), values in given.items() if values.shape == (rows[table], 1)]
    # Such a column holds one value for each problem only where something else shows that there are as many.
    for name, length in upright:
        if length > 1 and not any(length in shape for other, shape in leading.items() if other not in dict(upright)):
            raise InputError(
                f"column '{name}' has the shape ({length}, 1), which would make {length} problems of {length} rows."
                f" Rows go on the last axis: use .ravel(). If that batch is meant, give the shape ({length}, {length})."
            )
    try:
        return np.broadcast_shapes(*leading.values())
    except ValueError:
        shapes = listing([f"'{name}' has {shape}" for name, shape in leading.items()])
        raise InputError(f"the leading axes do not broadcast: {shapes}. They number the problems.") from None
