"""Choosing the ties of a fleet."""

from __future__ import annotations

import math
from enum import Enum, auto

from pyomo_dr.dispatch.host import Host
from pyomo_dr.dispatch.ties.base import Socket, Tie
from pyomo_dr.dispatch.ties.direct import DirectTie
from pyomo_dr.dispatch.ties.transfers import TransferTie
from pyomo_dr.dispatch.ties.vertices import VertexTie
from pyomo_dr.fleet.fleet import oracle_of
from pyomo_dr.fleet.oracle import Oracle

# The direct LP's time grows faster than its size, so these are where it stops being the quickest.
DIRECT_CHAINS = 1_000  # distinct loads in a mean period, times the root of the periods
DIRECT_LPS = 200  # distinct loads
VERTEX_PERIODS = 96  # over more periods, vertices can take too many rounds for any number of loads
# Up to these, which of the two is quicker for LP loads depends on the loads and the model.
TRIAL_LPS, TRIAL_PERIODS = 1_000, 192


class Preference(Enum):
    """Which ties a master is to have."""

    BY_SIZE = auto()
    GROWING = auto()  # only those whose first solve is no harder than the host's own
    VERTICES = auto()  # for LP loads that are in doubt, and otherwise by size
    DIRECT = auto()  # likewise


def choose_ties(
    socket: Socket, fleets: int, preference: Preference = Preference.BY_SIZE
) -> list[Tie]:
    """Tie in a fleet's chain loads and its LP loads. `fleets` is how many the model has."""
    oracle, layout = socket.oracle, socket.oracle.layout
    may_be_direct = preference is not Preference.GROWING
    ties: list[Tie] = []
    if layout.chains.shards:
        direct = may_be_direct and _chains_go_direct(oracle, fleets)
        ties.append(DirectTie(socket, layout.chains) if direct else TransferTie(socket))
    if layout.lps.shards:
        direct = may_be_direct and _lps_go_direct(oracle, fleets)
        if preference is not Preference.BY_SIZE and _lps_are_in_doubt(oracle, fleets):
            direct = preference is Preference.DIRECT
        ties.append(DirectTie(socket, layout.lps) if direct else VertexTie(socket, fleets))
    return ties


def needs_trial(host: Host) -> bool:
    """Whether some LP loads are in doubt, and tying them directly would leave one LP to solve."""
    oracles, fleets = [oracle_of(port.fleet) for port in host.ports], len(host.ports)
    return (
        not (len(host.integers) or len(host.curvature))
        and any(_lps_are_in_doubt(oracle, fleets) for oracle in oracles)
        and all(_chains_go_direct(oracle, fleets) for oracle in oracles)
        and all(_lps_go_direct(o, fleets) or _lps_are_in_doubt(o, fleets) for o in oracles)
    )


def _chains_go_direct(oracle: Oracle, fleets: int) -> bool:
    return oracle.present * math.sqrt(oracle.periods) * _crowding(fleets) <= DIRECT_CHAINS


def _lps_go_direct(oracle: Oracle, fleets: int) -> bool:
    return _lps(oracle, fleets) <= DIRECT_LPS or oracle.periods > VERTEX_PERIODS


def _lps_are_in_doubt(oracle: Oracle, fleets: int) -> bool:
    most = TRIAL_LPS if oracle.periods <= VERTEX_PERIODS else math.inf
    return DIRECT_LPS < _lps(oracle, fleets) <= most and oracle.periods <= TRIAL_PERIODS


def _lps(oracle: Oracle, fleets: int) -> float:
    return sum(len(shard.loads) for shard in oracle.layout.lps.shards) * _crowding(fleets)


def _crowding(fleets: int) -> float:
    """Return how much more a load counts, as all of a model's direct ties make one LP together."""
    return float(fleets**0.25)
