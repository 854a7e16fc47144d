"""From a declaration to a model: read every part, open the tables, resolve the names, and check the whole."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symadj.declare.model.assemble import assemble
from symadj.declare.model.checked import Data, Model
from symadj.declare.model.checks import check_model, check_written
from symadj.declare.model.declarations import at_place
from symadj.declare.model.estimation import check_estimation
from symadj.declare.model.matching import column_use, open_tables
from symadj.declare.model.stand_ins import with_stand_ins
from symadj.declare.model.start_expressions import started_in_order
from symadj.declare.model.written import read_declaration
from symadj.tables.sources import ColumnUse, Source


@dataclass(frozen=True)
class Declared:
    """A model, with the way to each table's rows. `files` are those that were read, and must never be written over."""

    model: Model
    sources: Mapping[str, tuple[Source, ColumnUse]]
    files: tuple[Path, ...]

    def data(self) -> Data:
        with at_place(self.model.origin):
            return {
                name: source.columns(use) for name, (source, use) in self.sources.items() if source.rows is not None
            }


def build(given: Any, origin: str = "", folder: Path = Path(), header_only: bool = False) -> Declared:
    """Check a `Declaration`, or a mapping of its keys. Files are looked for in `folder`."""
    with at_place(origin):
        written = read_declaration(given, folder)
        check_written(written)
        sources = open_tables(written, folder, header_only)
        model = assemble(written, sources, origin)
        check_model(model)
        started_in_order(model)
        check_estimation(model)
        uses = {name: (source, column_use(model, written, source)) for name, source in sources.items()}
    return Declared(
        with_stand_ins(model), uses, (*written.files, *(each.path for each in sources.values() if each.path))
    )
