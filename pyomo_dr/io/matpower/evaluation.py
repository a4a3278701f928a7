"""Running a case file's statements. Nothing here can reach Python's own names."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from pyomo_dr import limits
from pyomo_dr.errors import InputError
from pyomo_dr.io.matpower.syntax import Node, Statement

# MATPOWER's column names, in the order that each function returns them, with their values
_INDEXES = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P "
        "LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 "
        "PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, 1, 2, 3, 4, 5]),
}
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_CONSTANTS |= {"true": True, "false": False}
_FUNCTIONS: dict[str, Any] = {
    **{
        name: getattr(np, name)
        for name in ["abs", "sqrt", "exp", "log", "sin", "cos", "tan", "isinf", "isnan"]
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "find": lambda a: np.flatnonzero(a.T)[:, None] + 1.0,
}
_OPERATORS: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "<": np.less, ">": np.greater},
    **{"<=": np.less_equal, ">=": np.greater_equal, "&": np.logical_and, "|": np.logical_or},
}
_RAGGED = ("gencost", "dclinecost")  # tables whose rows people leave unpadded


class _Fault(Exception):
    """An error in a statement, which is reported with the line that is running."""


class Workspace:
    """A case file's variables, by their full name, such as "mpc.bus".

    Each is a 2-D array, text, or a list of rows. A field that is not `needed` and cannot be worked
    out holds its error instead, which is raised only if something uses it.
    """

    def __init__(self, needed: Collection[str]) -> None:
        self._needed = needed
        self.values: dict[str, Any] = {}
        self.outputs: tuple[str, ...] = ()
        self._line, self._numbers, self._ragged = 0, 0, False
        self._ends: list[int] = []
        self._returned = False

    def run(self, statements: Sequence[Statement]) -> None:
        """Run the statements, or raise an error that names the line."""
        try:
            with np.errstate(all="ignore"):
                self._run(statements)
        except _Fault as fault:
            raise InputError(f"line {self._line}: {fault}") from None
        except RecursionError:
            raise InputError(f"line {self._line}: the expression is too long") from None

    def _run(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            if self._returned:
                return
            self._line, parts = statement.line, statement.parts
            if statement.kind == "function":
                self.outputs = parts
            elif statement.kind == "assign":
                self._assign_or_skip(*parts)
            elif statement.kind == "unpack":
                self._unpack(*parts)
            elif statement.kind == "if":
                for condition, body in parts:
                    if (value := self._array(condition)).size and value.all():
                        self._run(body)
                        break
            elif parts[0] == "define_constants":
                for function, (names, _) in _INDEXES.items():
                    self._unpack(names.split(), function)
            elif parts[0] == "return":
                self._returned = True
            else:
                raise _Fault(f"the statement {parts[0]!r} is not understood")

    def _unpack(self, names: list[str], function: str) -> None:
        values = _INDEXES.get(function, ("", []))[1]
        if len(names) > len(values):
            raise _Fault(f"{function} is not a known function with {len(names)} results")
        self.values.update(
            {n: np.full((1, 1), float(v)) for n, v in zip(names, values, strict=False)}
        )

    def _assign_or_skip(self, target: Node, source: Node) -> None:
        name = target[1]
        try:
            self._assign(target, source)
        except _Fault as fault:
            spent = self._numbers > limits.MAX_MATLAB_NUMBERS
            if spent or "." not in name or name.split(".")[1] in self._needed:
                raise
            self.values[name] = _Fault(f"{name} could not be read in line {self._line}: {fault}")

    def _assign(self, target: Node, source: Node) -> None:
        name, line = target[1], self._line
        self._ragged = name.endswith(_RAGGED)
        if target[0] == "name":
            if f"{name}.bus" in self.values:
                raise _Fault(f"{name} cannot be replaced as a whole")
            self.values[name] = self._value(source)
            return
        table, value = self._array(("name", name)).astype(float), self._array(source)
        self._line = line
        rows, columns = self._subscripts(table, target[2])
        if source == ("matrix", []) and target[2][1:] == [("all",)]:
            self.values[name] = np.delete(table, rows, axis=0)
            return
        shape = (len(rows), len(columns))
        if value.size != 1 and value.shape != shape and not (1 in shape and value.T.shape == shape):
            raise _Fault(f"cannot put {value.shape} values into {shape} places of {name}")
        table[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        self.values[name] = table

    def _spend(self, count: float) -> None:
        self._numbers += int(min(count, 1e18))
        if self._numbers > limits.MAX_MATLAB_NUMBERS:
            raise _Fault(f"the file computes over {limits.MAX_MATLAB_NUMBERS:,} numbers, the limit")

    def _array(self, node: Node) -> Any:
        value = self._value(node)
        if not isinstance(value, np.ndarray):
            raise _Fault(f"expected numbers, found {value!r:.40}")
        self._spend(value.size)
        return value

    def _value(self, node: Node) -> Any:
        kind = node[0]
        if kind == "number":
            return np.full((1, 1), node[1])
        if kind == "text":
            return node[1]
        if kind == "name":
            if isinstance(self.values.get(node[1]), _Fault):
                raise self.values[node[1]]
            if node[1] in self.values:
                return self.values[node[1]]
            if node[1] not in _CONSTANTS:
                raise _Fault(f"{node[1]} is not defined")
            return np.full((1, 1), _CONSTANTS[node[1]])
        if kind == "cell":
            return [[i if type(i) is float else self._value(i) for i in row] for _, row in node[1]]
        if kind == "unary":
            value = self._array(node[2])
            return value == 0 if node[1] == "~" else value * (-1.0 if node[1] == "-" else 1.0)
        if kind == "end" and self._ends:
            return np.full((1, 1), float(self._ends[-1]))
        if kind in ("all", "end"):
            raise _Fault("':' and 'end' belong in a subscript")
        methods: dict[str, Any] = {"matrix": self._matrix, "call": self._call, "range": self._range}
        return methods.get(kind, self._binary)(*node[1:])

    def _binary(self, sign: str, first: Node, second: Node) -> Any:
        a, b = self._array(first).astype(float), self._array(second).astype(float)
        single = {"*": a.size == 1 or b.size == 1, "/": b.size == 1, "^": a.size == b.size == 1}
        if not single.get(sign, True):
            raise _Fault(f"matrix algebra with {sign!r} is not supported")
        if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
            raise _Fault(f"the sizes {a.shape} and {b.shape} do not match")
        self._spend(math.prod(np.broadcast_shapes(a.shape, b.shape)))
        return _OPERATORS[sign[-1] if sign[0] in ".&|" else sign](a, b)

    def _range(self, parts: list[Node]) -> Any:
        values = [self._array(part) for part in parts]
        if len(values) > 3 or any(v.size != 1 or not np.isfinite(v).all() for v in values):
            raise _Fault("a range needs two or three finite numbers")
        first, *middle, last = (float(value.item()) for value in values)
        step = middle[0] if middle else 1.0
        count = max(0.0, (last - first) / step + 1 + 1e-10) if step else 0.0
        self._spend(count)
        return first + step * np.arange(int(count))[None]

    def _call(self, name: str, arguments: list[Node]) -> Any:
        if name in self.values:
            table = self._array(("name", name))
            return table[np.ix_(*self._subscripts(table, arguments))]
        if name not in _FUNCTIONS or len(arguments) != 1:
            raise _Fault(f"{name} with {len(arguments)} argument(s) is not a supported function")
        return _FUNCTIONS[name](self._array(arguments[0]).astype(float))

    def _subscripts(self, table: Any, arguments: list[Node]) -> list[Any]:
        if len(arguments) == 1 and 1 in table.shape:
            arguments = [("all",), *arguments] if len(table) == 1 else [*arguments, ("all",)]
        if len(arguments) != 2:
            raise _Fault("a table takes two subscripts, (rows, columns)")
        subscripts = []
        for argument, size in zip(arguments, table.shape, strict=True):
            self._ends.append(size)
            value = np.arange(1.0, size + 1) if argument == ("all",) else self._array(argument).T
            self._ends.pop()
            places = np.flatnonzero(value) + 1.0 if value.dtype == bool else value.ravel()
            for bad in places[~((places >= 1) & (places <= size) & (places % 1 == 0))]:
                raise _Fault(f"the subscript {bad:g} is not a whole number from 1 to {size}")
            subscripts.append(places.astype(np.int64) - 1)
        self._spend(len(subscripts[0]) * len(subscripts[1]))
        return subscripts

    def _matrix(self, source: list[tuple[int, list[Any]]]) -> Any:
        rows: list[list[float]] = []
        lines: list[int] = []
        for line, items in source:
            self._line = line
            if all(type(item) is float for item in items):
                found = [items]
            else:
                parts = [part for item in items if (part := self._array(item)).size]
                if len({len(part) for part in parts}) > 1:
                    raise _Fault("the parts of this row differ in height")
                found = np.hstack(parts).tolist() if parts else []
            rows += found
            lines += [self._line] * len(found)
        widths = np.array([len(row) for row in rows], dtype=np.int64)
        if len(rows) and np.ptp(widths) and not self._ragged:
            usual = np.bincount(widths).argmax()
            odd = int(np.argmax(widths != usual))
            self._line = lines[odd]
            raise _Fault(f"this row has {widths[odd]} values, and others of its table {usual}")
        width = int(widths.max(initial=0))
        self._spend(len(rows) * width)
        padded = [row + [math.nan] * (width - len(row)) for row in rows]
        return np.array(padded, dtype=float).reshape(len(rows), width)
