"""Fleets of flexible loads as one small Pyomo block, with a schedule for every device.

Describe some loads, put a `DemandResponse` block of them into your model, and call `solve`. Power
is in kW unless something says otherwise, and consumption is positive.

The examples in the docstrings assume these imports:

>>> import pyomo.environ as pyo
>>> import pyomo_dr as dr
"""

from pyomo_dr import examples, plot
from pyomo_dr.bids.batteries import (
    mean_leak_aggregate,
    necessary_battery,
    sufficient_battery,
)
from pyomo_dr.bids.inner import inner_hull
from pyomo_dr.bids.outer import aggregate, minkowski_sum
from pyomo_dr.bids.virtual.build import virtual_batteries
from pyomo_dr.errors import InfeasibleError, InputError, PyomoDRError, PyomoDRWarning, SolverError
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.geometry.hull import VertexHull
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.geometry.virtual_batteries import VirtualBatteries
from pyomo_dr.horizon import Horizon
from pyomo_dr.hosts.disaggregate import disaggregate
from pyomo_dr.hosts.firm.fleet import FirmFleet
from pyomo_dr.hosts.pyomo.plugin import DeliverableSolver
from pyomo_dr.hosts.pyomo.solve import solve
from pyomo_dr.hosts.pyomo.tighten import tighten
from pyomo_dr.hosts.pypsa.solve import solve_pypsa
from pyomo_dr.hosts.respond import respond as _respond
from pyomo_dr.io.matpower.reader import read_matpower
from pyomo_dr.io.tables.load_tables import read_loads
from pyomo_dr.io.tables.session_days import read_session_days
from pyomo_dr.io.tables.sessions import read_sessions
from pyomo_dr.io.tables.vehicles import read_vehicles
from pyomo_dr.loads.blocks.single import PyomoLoad
from pyomo_dr.loads.kinds.appliance import ApplianceLoads
from pyomo_dr.loads.kinds.building import BuildingLoads
from pyomo_dr.loads.kinds.curtailable import CurtailableLoads
from pyomo_dr.loads.kinds.deferrable import DeferrableLoads
from pyomo_dr.loads.kinds.power_limited import PowerLimitedLoads
from pyomo_dr.loads.kinds.shiftable import ShiftableLoads
from pyomo_dr.loads.kinds.sites import Sites
from pyomo_dr.loads.kinds.storage import StorageLoads
from pyomo_dr.loads.kinds.thermostatic import ThermostaticLoads
from pyomo_dr.modeling.balance import add_to_balance
from pyomo_dr.modeling.component import DemandResponse
from pyomo_dr.opf.dcopf import build_dcopf
from pyomo_dr.opf.feeder import build_feeder
from pyomo_dr.opf.network import Network
from pyomo_dr.opf.results import dcopf_results
from pyomo_dr.problem.schedule import Cut, Schedule
from pyomo_dr.problem.solution import Solution

Fleet._respond = _respond

__all__ = [
    "ApplianceLoads",
    "BuildingLoads",
    "CurtailableLoads",
    "Cut",
    "DeferrableLoads",
    "DeliverableSolver",
    "DemandResponse",
    "FirmFleet",
    "Fleet",
    "Horizon",
    "InfeasibleError",
    "InputError",
    "Network",
    "Polytope",
    "PowerLimitedLoads",
    "PyomoDRError",
    "PyomoDRWarning",
    "PyomoLoad",
    "Schedule",
    "ShiftableLoads",
    "Sites",
    "Solution",
    "SolverError",
    "StorageLoads",
    "ThermostaticLoads",
    "VertexHull",
    "VirtualBatteries",
    "add_to_balance",
    "aggregate",
    "build_dcopf",
    "build_feeder",
    "dcopf_results",
    "disaggregate",
    "examples",
    "inner_hull",
    "mean_leak_aggregate",
    "minkowski_sum",
    "necessary_battery",
    "plot",
    "read_loads",
    "read_matpower",
    "read_session_days",
    "read_sessions",
    "read_vehicles",
    "solve",
    "solve_pypsa",
    "sufficient_battery",
    "tighten",
    "virtual_batteries",
]
