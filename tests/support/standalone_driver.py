"""Build a generated C evaluator, and call it through ctypes with structs that are read off its header."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np

from symadj.emit.standalone_interface import interface_of
from symadj.runtime.data.columns import as_flags, as_keys

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
ESTIMATE = ["value", "sigma", "cofactor"]
OBSERVATION = [*ESTIMATE, "residual", "redundancy"]
_SCALARS = {"double": ctypes.c_double, "size_t": ctypes.c_size_t, "long": ctypes.c_long, "int": ctypes.c_int}


def run(*command, cwd=None):
    done = subprocess.run([str(each) for each in command], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stderr[:3000]
    return done.stdout


def _struct(fields):
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})


def _entry_fields(header):
    return {
        "estimate": ESTIMATE + ["dof"] * ("double dof;" in header),
        "observation": OBSERVATION + ["robust_weight"] * ("double robust_weight;" in header),
    }


def _parsed(header, name):
    body = re.search(rf"typedef struct fit_{name} \{{(.*?)\}} fit_{name};", header, re.DOTALL)[1]
    kinds = _SCALARS | {f"fit_{each}": ctypes.c_double * len(own) for each, own in _entry_fields(header).items()}
    stack = [[]]
    for line in filter(None, map(str.strip, re.sub(r"/\*.*?\*/", "", body, flags=re.DOTALL).splitlines())):
        words = re.findall(r"\w+", line)
        if line == "struct {":
            stack.append([])
        elif line.startswith("}"):
            stack[-2].append((words[0], _struct(stack[-1])))
            stack.pop()
        elif "*" in line:
            stack[-1].append((words[-1], ctypes.c_char_p if words[-1] == "culprit" else ctypes.c_void_p))
        else:
            stack[-1] += [(word, kinds[words[0]]) for word in words[1:]]
    return _struct(stack[0])


class Built:
    def __init__(self, problem, folder, flags=("-O0",), compiler="gcc"):
        self.problem, self.model, folder = problem, problem._model, Path(folder)
        problem.generate(folder / "fit.c")
        run(compiler, *STRICT, *flags, "-shared", "-fPIC", "fit.c", "-o", "fit.so", "-lm", cwd=folder)
        header = (folder / "fit.h").read_text(encoding="utf-8")
        self.paths = interface_of(self.model, "fit").paths
        self.Input, self.Result = _parsed(header, "input"), _parsed(header, "result")
        self.fields = _entry_fields(header)
        self.library = ctypes.CDLL(str(folder / "fit.so"))
        self.library.fit_defaults.restype = self.Input
        self.library.fit_work_size.restype = ctypes.c_size_t
        self.library.fit_status_text.restype = ctypes.c_char_p

    def adjust(self, data=None, work_size=None, columns=True):
        """The status and the figures, and under "entries" each label's fields as `symadj adjust --json` has them."""
        data = self.problem._inputs(data)
        given, result, alive = self.library.fit_defaults(), self.Result(), []
        labels = {None: [""]}
        for table in self.model.tables:
            source = self._indexed(table, data) if table.indexed else data[table.name]
            labels[table.name] = [f"[{key}]" for key in self._give_table(given, table, source, alive)]
        for (kind, name, table), path in self.paths.items():
            if kind == "number" and table is None and name in data:
                setattr(given, path, data[name])
        entries = {}
        for subject in (*self.model.unknowns, *self.model.observations, *self.model.functions):
            fields = self.fields["observation" if subject in self.model.observations else "estimate"]
            section, _, member = self.paths["number", subject.name, subject.table].rpartition(".")
            if section and not columns:
                continue
            array = np.full((len(labels[subject.table]), len(fields)), -777.0) if section else None
            if section:
                setattr(getattr(result, section), member, array.ctypes.data)
            entries[subject] = fields, array if section else [getattr(result, member)]
        count = sum(len(labels[each.table]) for each in self.model.unknowns)
        cofactors = np.empty((count, count))
        result.cofactors = cofactors.ctypes.data
        advised = self.library.fit_work_size(ctypes.byref(given))
        work = np.full(advised if work_size is None else work_size, np.nan)
        space = ctypes.c_void_p(work.ctypes.data), ctypes.c_size_t(len(work))
        status = self.library.fit_adjust(ctypes.byref(given), ctypes.byref(result), *space)
        figures = ("pvv", "m0", "redundancy", "iterations", "culprit_row", "work_needed")
        return {name: getattr(result, name) for name in figures} | {
            "status": self.library.fit_status_text(status).decode(),
            "culprit": result.culprit.decode(),
            "work_size": advised,
            "cofactors": cofactors,
            "entries": {
                subject.name + label: dict(zip(fields, row, strict=True))
                for subject, (fields, rows) in entries.items()
                for label, row in zip(labels[subject.table], rows, strict=True)
            },
        }

    def _give_table(self, given, table, source, alive):
        section, keys, rows = getattr(given, self.paths["table", table.name, None]), None, 0
        for (kind, name, owner), path in self.paths.items():
            if owner != table.name or name not in _names(source):
                continue
            if kind == "key":
                cells = _texts(source, name)
                keys = cells if name == table.key or table.indexed else keys
                alive.append((ctypes.c_char_p * len(cells))(*(each.encode() for each in cells)))
                address = ctypes.addressof(alive[-1])
            else:
                cells = as_flags(_texts(source, name)) if kind == "flag" else np.array(source[name], float)
                alive.append(cells)
                address = cells.ctypes.data
            setattr(section, path.rpartition(".")[2], address)
            rows = len(cells)
        section.rows = rows
        return keys or range(1, rows + 1)

    def _indexed(self, table, data):
        """Every key in sight: those that no equation uses do no harm."""
        columns = [each for each in self.model.quantities if each.role == "key"]
        keys = [key for each in columns for key in _texts(data[each.table], each.name)]
        return {"key": list(filter(None, dict.fromkeys(keys)))}


def _names(source):
    return {*source, *getattr(source, "texts", ())}


def _texts(source, name):
    return as_keys(getattr(source, "texts", {}).get(name, source.get(name))).astype(str).tolist()


def differences(found, expected, tolerance=1e-6):
    """Where a C result departs from a JSON one. Values count in their standard errors, and the rest relatively."""
    faults = [] if found["redundancy"] == expected["redundancy"] else [f"redundancy {found['redundancy']}"]
    if not abs(found["pvv"] - expected["pvv"]) <= tolerance * expected["pvv"] + 1e-18:
        faults.append(f"pvv {found['pvv']} for {expected['pvv']}")
    for section in ("unknowns", "observations", "functions"):
        for label, fields in expected[section].items():
            for field in (each for each in (*OBSERVATION, "robust_weight", "dof") if each in fields):
                got, wanted = found["entries"][label][field], fields[field]
                got, wanted = (1 / got, 1 / (wanted or np.inf)) if field == "dof" else (got, wanted)
                sigma = fields["sigma"] or 0
                scale = {"value": 0, "residual": sigma, "redundancy": 1, "robust_weight": 1}.get(field, 0) + abs(
                    wanted or 0
                )
                allowed = 1e-2 * tolerance * scale + 1e-10 if field == "value" else tolerance * scale + 1e-10
                if not (np.isnan(got) if wanted is None else abs(got - wanted) <= allowed):
                    faults.append(f"{label} {field} {got} for {wanted}")
    return faults
