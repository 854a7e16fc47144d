"""Which table each name belongs to, and so which table a sum or a lookup runs over. None is the top level."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from symadj.declare.language.expression import Expr, Reference
from symadj.declare.model.checked import ModelTable
from symadj.declare.model.written import Written
from symadj.runtime.errors import InputError, listing


class Scopes:
    """`headers` maps, for each table that was declared, the names that its columns answer to onto their headers."""

    def __init__(
        self, written: Written, tables: Sequence[ModelTable], headers: Mapping[str, Mapping[str, str]]
    ) -> None:
        self.tables = {each.name: each for each in tables}
        self.quantities = {(each.table, each.name): each.reference for each in written.quantities}
        self.functions = {each.name: each for each in written.functions}
        self.names_used = written.names_used()
        self._headers = headers
        self._declared = {*self.quantities, *((each.table, each.name) for each in written.functions)}
        self._estimated = {each.name: each.table for each in written.quantities if each.role != "constant"}
        self._estimated |= {each.name: each.table for each in written.functions}
        self._owners: defaultdict[str, dict[str, None]] = defaultdict(dict)
        for table, columns in headers.items():
            for name in columns:
                self._owners[name][table] = None
        for owner, name in (*self.quantities, *((each.table, each.name) for each in written.functions)):
            if owner is not None:
                self._owners[name][owner] = None

    def headers(self, table: str | None) -> Mapping[str, str]:
        return self._headers.get(table or "", {})

    def has(self, table: str | None, name: str) -> bool:
        return (table, name) in self._declared or name in self.headers(table)

    def owners(self, name: str) -> list[str]:
        """The tables that have the name, with the one where it is observed or sought first."""
        return sorted(self._owners.get(name, ()), key=lambda table: table != self._estimated.get(name))

    def is_estimated(self, name: str) -> bool:
        """Whether it is an observation, an unknown or a function. Those names hold in the whole problem."""
        return name in self._estimated

    def is_function(self, table: str | None, name: str) -> bool:
        return name in self.functions and self.functions[name].table == table

    def reference(self, table: str | None, name: str) -> Reference:
        return self.quantities.get((table, name), Reference(name, table, "constant"))

    def names_table(self, syntax: Expr) -> bool:
        return syntax.op == "name" and syntax.data in self.tables and not self.owners(syntax.data)

    def table_to_sum(self, columns: Sequence[str], current: str | None, elsewhere: bool = False) -> str:
        if not columns and current is None:
            raise InputError("this sum has no column that tells its table. For the number of rows use count(column).")
        return self._table_with(columns, [lambda table: (table == current) != elsewhere, self._estimating(columns)])

    def table_of_groups(self, columns: Sequence[str]) -> str | None:
        """The one table whose key is all that is read."""
        tables = [each.name for each in self.tables.values() if {each.key} == set(columns)]
        return tables[0] if len(tables) == 1 else None

    def table_to_look_in(self, columns: Sequence[str], key: Expr, current: str | None) -> str:
        preferences = [self._estimating(columns)]
        if key.op != "number" and not (key.op == "key" and key.data.isdecimal()):  # which may be a row's number
            preferences.append(lambda table: self.tables[table].key is not None)
        if current is not None and key.op == "name" and key.data == self.tables[current].key:
            preferences.append(lambda table: table != current)
        return self._table_with(columns, preferences)

    def _estimating(self, columns: Sequence[str]) -> Callable[[str], bool]:
        homes = {self._estimated.get(name) for name in columns}
        return homes.__contains__

    def _table_with(self, columns: Sequence[str], preferences: Sequence[Callable[[str], bool]]) -> str:
        def is_spelt_alike(table: str) -> bool:
            return all((table, name) in self._declared or self.headers(table)[name] == name for name in columns)

        candidates = self._owners[columns[0]] if columns else self.tables
        tables = [table for table in candidates if all(self.has(table, name) for name in columns)]
        for preferred in (is_spelt_alike, *preferences):
            tables = list(filter(preferred, tables)) or tables
        if not tables:
            raise InputError(f"the columns {listing(columns)} are not in one table. Take each table on its own.")
        if len(tables) > 1:
            raise InputError(f"tables {listing(tables)} each have {listing(columns)}. Rename it in one of them.")
        return tables[0]
