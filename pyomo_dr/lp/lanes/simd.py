"""Arithmetic on all the lanes at once, inside Numba kernels.

A *row* has one number for each lane, and a *table* is an array of shape (rows, LANES). After
`x = table(array)`, a statement such as `x[i] += 2.0 * x[j]` means what it does in NumPy, but is
compiled to SIMD instructions. Plain loops over the lanes are not: the compiler cannot rule out that
the arrays overlap, and so leaves most of them scalar.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from pyomo_dr.arrays import Floats

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ALIGNMENT = 64  # bytes of a cache line


def table(array: Floats) -> Floats:
    """View a contiguous array as a table. In a kernel, the array must be one of its arguments."""
    return array


def row(value: float) -> Floats:
    """Return a row with the same value in every lane."""
    return np.full(LANES, value)


def if_above(first: Any, second: Any, then: Any, otherwise: Any) -> Floats:
    """Return `then` in the lanes where `first > second`, and `otherwise` in the others."""
    return np.where(first > second, then, otherwise)


def larger(first: Any, second: Any) -> Floats:
    """Return the larger of two rows in each lane, or `second` where one of them is NaN."""
    return if_above(first, second, first, second)


def aligned(*shape: int) -> Floats:
    """Return room for tables of this shape, in which no row straddles a cache line needlessly."""
    size = int(np.prod(shape)) * LANES
    spare = np.empty(size + _ALIGNMENT // 8)
    return spare[-spare.ctypes.data % _ALIGNMENT // 8 :][:size].reshape(*shape, LANES)


# The rest tells Numba how to compile those functions, and the operators, for rows and tables.


class _Row(types.Type):
    pass


class _Table(types.Type):
    pass


_ROW, _TABLE = _Row("row"), _Table("table")
register_model(_Row)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Table)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR.as_pointer())
)


def _on_rows(function: Callable[..., Any], typer: Callable[..., Any], emit: Any) -> None:
    """Compile a function of rows and floats by `emit(builder, *rows)`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(x if kind == _ROW else _spread(builder, x) for x, kind in pairs))

    type_callable(function)(lambda context: typer)
    count = typer.__code__.co_argcount
    for kinds in np.ndindex(*[2] * count):
        if any(kinds) or function is row:
            lower_builtin(function, *((types.float64, _Row)[k] for k in kinds))(lower)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _of_two(first: Any, second: Any) -> Any:
    return _ROW if _ROW in (first, second) else None


def _instruction(name: str) -> Any:
    return lambda builder, *rows: getattr(builder, name)(*rows, flags=["contract"])


def _select(builder: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), then, otherwise)


for _name, _opcode in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _on_rows(_operator, _of_two, _instruction(_opcode))
_on_rows(operator.neg, lambda x: _of_two(x, x), _instruction("fneg"))
_on_rows(larger, _of_two, lambda builder, a, b: _select(builder, a, b, a, b))
_on_rows(if_above, lambda first, second, then, otherwise: _of_two(first, second), _select)
_on_rows(row, lambda value: _ROW, lambda builder, spread: spread)

type_callable(table)(lambda context: lambda array: _TABLE if array.layout == "C" else None)
type_callable(operator.getitem)(lambda context: lambda rows, i: _ROW if rows == _TABLE else None)
type_callable(operator.setitem)(
    lambda context: lambda rows, i, value: types.none if rows == _TABLE else None
)


@lower_builtin(table, types.Array)
def _view(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(array.data, _VECTOR.as_pointer())


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(arguments[0], [index])


@lower_builtin(operator.getitem, _Table, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


@lower_builtin(operator.setitem, _Table, types.Integer, _Row)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()
