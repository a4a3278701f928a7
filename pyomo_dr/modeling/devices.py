"""A fleet's loads as one mixed-integer program, with the binaries that make their rules exact."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from pyomo_dr.arrays import Floats, Ints, sparse, widened
from pyomo_dr.errors import PyomoDRWarning
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.loads.reserve import Calls
from pyomo_dr.lp.program import Compiler, Program, active_constraints
from pyomo_dr.modeling.component import DemandResponse


@dataclass(frozen=True)
class Devices:
    """The loads' kW, load after load, is `power @ z + offset` for `z` in `program`.

    The program's first columns are the fleet's power in kW, any cost in $, and any reserve.
    """

    program: Program
    integers: Ints
    power: sparse.csr_array
    offset: Floats

    @classmethod
    def of(cls, fleet: Fleet, calls: Calls | None) -> Devices:
        """Compile a fleet's block at device level."""
        scratch, compiler = pyo.ConcreteModel(), Compiler()
        options: Any = {"unit": "kW", "device_level": True, "reserve_hours": calls and calls.hours}
        with warnings.catch_warnings(action="ignore", category=PyomoDRWarning):  # as it was told
            scratch.fleet = block = DemandResponse(loads=fleet, **options)
        compiler.columns(block.coordinates())
        by_load = [x for device in block.device.values() for x in device.power.values()]
        power, offset = compiler.rows(by_load, by_load)
        program = compiler.program(active_constraints(scratch))
        return cls(program, compiler.integers(), widened(power, len(program.lower)), offset)
