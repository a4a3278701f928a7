"""A fleet's loads as one mixed-integer program, with the binaries that make their rules exact."""

from __future__ import annotations

from dataclasses import dataclass

import pyomo.environ as pyo

from pyomo_dr.arrays import Floats, Ints, sparse, widened
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.lp.program import Compiler, Program, active_constraints
from pyomo_dr.modeling.component import DemandResponse


@dataclass(frozen=True)
class Devices:
    """The loads' kW, load after load, is `power @ z + offset` for `z` in `program`.

    The program's first columns are the fleet's power in kW, and then any cost in $.
    """

    program: Program
    integers: Ints
    power: sparse.csr_array
    offset: Floats

    @classmethod
    def of(cls, fleet: Fleet) -> Devices:
        """Compile a fleet's block at device level."""
        scratch, compiler = pyo.ConcreteModel(), Compiler()
        scratch.fleet = block = DemandResponse(loads=fleet, unit="kW", device_level=True)
        compiler.columns(block.coordinates())
        by_load = [x for device in block.device.values() for x in device.power.values()]
        power, offset = compiler.rows(by_load, by_load)
        program = compiler.program(active_constraints(scratch))
        return cls(program, compiler.integers(), widened(power, len(program.lower)), offset)
