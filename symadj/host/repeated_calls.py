"""A small adjustment is microseconds of arithmetic. A call like an earlier one skips the binding, and calls C once."""

import contextlib
import ctypes
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from symadj.host.native import NativeProcedure
from symadj.host.toolchain import NoCompilerError
from symadj.runtime.data.binding import Binding
from symadj.runtime.data.plan import Plan
from symadj.runtime.descent.contract import ITERATIONS, MISFIT, PVV, REDUNDANCY, Job
from symadj.runtime.descent.frame import Frame, compact, frame_of
from symadj.runtime.descent.generated import ONE_PROBLEM, bound_array, setting_arrays
from symadj.runtime.evaluator import outcome_of
from symadj.runtime.results.fit import Fit, OnFirstUse
from symadj.runtime.results.outcome import Outcome

MOST_BYTES = 1 << 16  # of one column
MOST_SIGNATURES = 256
_FLOAT = np.dtype(float)


class RepeatedCalls:
    """A call's signature is the names and lengths of its floats, and the contents of all else."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._known: dict[tuple[Any, ...], _Call | None] = {}
        self._seen: set[tuple[Any, ...]] = set()

    def fit(self, inputs: dict[str, Any]) -> Fit | None:
        """None where the call must go the long way: it is new, or not of plain arrays, or its result is in doubt."""
        signature: list[Any] = []
        cells: list[Any] = []
        for name, given in inputs.items():
            if type(given) is dict:
                signature.append(name)
                for column, array in given.items():
                    if type(array) is not np.ndarray or array.ndim != 1 or array.nbytes > MOST_BYTES:
                        return None
                    if array.dtype is _FLOAT:
                        signature.append((column, len(array)))
                        cells.append(array.tobytes())
                    elif array.dtype.kind in "biuU":
                        signature.append((column, array.dtype, array.tobytes()))
                    else:
                        return None
            elif isinstance(given, float) or (type(given) is int and abs(given) < 1 << 53):
                signature.append((name,))
                cells.append(ctypes.c_double(given))
            else:
                return None
        key = tuple(signature)
        if call := self._known.get(key):
            return call.fit(cells) or (self._refined(key, inputs, cells) if call.is_single_step else None)
        if len(self._seen) >= MOST_SIGNATURES:
            self._known, self._seen = {}, set()
        if key in self._seen and key not in self._known:
            self._known[key] = _prepared(self._plan, inputs, self._plan.solver.first_job)
        self._seen.add(key)
        return None

    def _refined(self, key: tuple[Any, ...], inputs: dict[str, Any], cells: list[Any]) -> Fit | None:
        if (key, "refine") not in self._known:
            self._known[key, "refine"] = _prepared(self._plan, inputs, Job("refine"))
        return call.fit(cells) if (call := self._known.get((key, "refine"))) else None


def _prepared(plan: Plan, inputs: dict[str, Any], job: Job) -> "_Call | None":
    """None unless the binding hands on all floats as they are, and reads nothing else from them."""
    binding, procedure = Binding(plan, inputs), plan.solver.procedure_for(job)
    floats = {address for address, _ in _floats(inputs)}
    flags = {(word, each.table) for each in plan.quantities for word in (each.fixed, each.datum)}
    for spec in plan.quantities:
        is_filled = spec.table is not None and (spec.value is not None or bool(spec.fixed_values))
        is_changed = (spec.name, spec.table) in floats and (is_filled or spec.unit == "ddd.mmss")
        if spec.starts_as_angle or is_changed or (spec.table and (spec.name, None) in floats):
            return None
    headers = {(header, each.name) for each in plan.tables for _, header in each.headers}
    if binding.shape or plan.starts or floats & (binding.key_columns.keys() | flags | headers):
        return None
    if isinstance(procedure, NativeProcedure) and (frame := frame_of(procedure.signature, binding)):
        with contextlib.suppress(NoCompilerError):
            return _Call(procedure, frame, binding, inputs)
    return None


def _floats(inputs: Mapping[str, Any]) -> Iterator[tuple[tuple[str, str | None], int]]:
    """Each one's name, table and length, in the order in which they are packed."""
    for name, given in inputs.items():
        if isinstance(given, dict):
            yield from (((column, name), len(array)) for column, array in given.items() if array.dtype is _FLOAT)
        else:
            yield (name, None), 1


class _Call:
    """The arguments lie in one string of bytes: the caller's floats, and then what is the same in every call."""

    def __init__(self, procedure: NativeProcedure, frame: Frame, binding: Binding, inputs: dict[str, Any]) -> None:
        self.plan, self._frame = binding.plan, frame
        self.is_single_step = bool(binding.fixed) and not procedure.signature.iterates
        self._others = {
            name: {column: array.copy() for column, array in given.items() if array.dtype is not _FLOAT}
            for name, given in inputs.items()
            if isinstance(given, dict)
        }
        self._spans, end = {}, 0
        for address, length in _floats(inputs):
            self._spans[address] = slice(end, end := end + length)
        self._constants, sources, settings = b"", [], setting_arrays(ONE_PROBLEM)
        for port in procedure.signature.ports:
            if port.kind in ("input", "start") and (span := self._spans.get((port.name, port.table))):
                sources.append((8 * span.start, 0, int(span.stop - span.start > 1)))
            else:
                array = compact(settings[port] if port in settings else bound_array(port, binding))
                sources.append((8 * end + len(self._constants), 0, int(array.size > 1)))
                self._constants += array.tobytes()
        self._function, self._figures, places = procedure.for_one_problem(frame, sources)
        self._outputs = ctypes.c_double * places.pop(None)
        self.figures = [places[each] for each in (PVV, REDUNDANCY, ITERATIONS, MISFIT if self.plan.robust else PVV)]
        self.singles = {
            kind: {port.name: place for port, place in places.items() if port and port.kind == kind and not port.table}
            for kind in ("value", "sigma")
        }
        self.names = list(self.plan.estimated())

    def fit(self, cells: list[Any]) -> Fit | None:
        packed, outputs = b"".join([*cells, self._constants]), self._outputs()
        if self._function(self._figures, packed, outputs) or not outputs[self.figures[2]]:
            return None
        return _RepeatedFit(self, packed, outputs)

    def inputs(self, packed: bytes) -> dict[str, Any]:
        numbers, inputs = np.frombuffer(packed), dict[str, Any]({k: dict(v) for k, v in self._others.items()})
        for (name, table), span in self._spans.items():
            (inputs[table] if table else inputs)[name] = numbers[span] if table else numbers[span.start]
        return inputs


class _RepeatedFit(Fit):
    """It has the single results of the solver at hand. For any other it adjusts its own copy of the inputs again."""

    def __init__(self, call: _Call, packed: bytes, outputs: Any) -> None:
        self._call, self._whole = call, _Whole(call, packed)
        self.values = _SinglesFirst(call, outputs, self._whole, "value")
        self.sigmas = _SinglesFirst(call, outputs, self._whole, "sigma")
        pvv, redundancy, iterations, misfit = call.figures
        self.pvv, self.redundancy, self.iterations = outputs[pvv], int(outputs[redundancy]), int(outputs[iterations])
        self.m0 = math.sqrt(outputs[misfit] / self.redundancy) if self.redundancy > 0 else math.nan
        self.converged = True

    @property
    def _outcome(self) -> Outcome:  # type: ignore[override]
        return self._whole.outcome


class _Whole:
    def __init__(self, call: _Call, packed: bytes) -> None:
        self._call, self._packed = call, packed

    @functools.cached_property
    def outcome(self) -> Outcome:
        return outcome_of(Binding(self._call.plan, self._call.inputs(self._packed)), 1)

    @functools.cached_property
    def fit(self) -> Fit:
        return Fit(self.outcome)


class _SinglesFirst(OnFirstUse):
    def __init__(self, call: _Call, outputs: Any, whole: _Whole, kind: str) -> None:
        self._names, self._places, self._outputs = call.names, call.singles[kind], outputs
        self._whole, self._kind = whole, kind

    def __getitem__(self, name: str) -> Any:
        if (place := self._places.get(name)) is not None:
            return self._outputs[place]
        return getattr(self._whole.fit, f"{self._kind}s")[name]
