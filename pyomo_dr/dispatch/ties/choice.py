"""Choosing the ties of a model's fleets."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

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
CHAINS_PER_VARIABLE = 2  # distinct loads for each variable of directly tied LP loads, by period
VERTEX_PERIODS = 96  # over more periods, vertices can take too many rounds for any number of loads
# Up to these, which of the two is quicker for LP loads depends on the loads and the model.
TRIAL_LPS, TRIAL_PERIODS = 1_000, 192


class Preference(Enum):
    """Which ties a master is to have."""

    BY_SIZE = auto()
    GROWING = auto()  # only those whose first solve is no harder than the host's own
    VERTICES = auto()  # for LP loads that are in doubt, and otherwise by size
    DIRECT = auto()  # likewise


class Directly(NamedTuple):
    """Whether a fleet's chain loads are tied directly, and whether its LP loads are."""

    chains: bool
    lps: bool


ALL_DIRECTLY = Directly(chains=True, lps=True)


def choose(host: Host, preference: Preference) -> list[Directly]:
    """Return the choice for each port."""
    oracles = [oracle_of(port.fleet) for port in host.ports]
    if preference is Preference.GROWING:
        return [Directly(chains=False, lps=False)] * len(oracles)
    choices = [_by_itself(oracle, len(oracles), preference) for oracle in oracles]
    needs_rounds = len(host.curvature) or not all(choice.lps for choice in choices)
    if not needs_rounds and _transfers_save_too_little(oracles, choices):
        return [ALL_DIRECTLY] * len(oracles)
    return choices


def make_ties(socket: Socket, directly: Directly, fleets: int) -> list[Tie]:
    """Tie in a fleet's chain loads and its LP loads. `fleets` is how many the model has."""
    layout = socket.oracle.layout
    ties: list[Tie] = []
    if layout.chains.shards:
        ties.append(DirectTie(socket, layout.chains) if directly.chains else TransferTie(socket))
    if layout.lps.shards:
        ties.append(DirectTie(socket, layout.lps) if directly.lps else VertexTie(socket, fleets))
    return ties


def needs_trial(host: Host) -> bool:
    """Whether some LP loads are in doubt, and tying them directly would leave one LP to solve."""
    oracles, fleets = [oracle_of(port.fleet) for port in host.ports], len(host.ports)
    return (
        not (len(host.integers) or len(host.curvature))
        and any(_lps_are_in_doubt(oracle, fleets) for oracle in oracles)
        and all(_by_itself(oracle, fleets, Preference.DIRECT) == ALL_DIRECTLY for oracle in oracles)
    )


def _by_itself(oracle: Oracle, fleets: int, preference: Preference) -> Directly:
    """Return the choice for a fleet, whatever the other fleets hold."""
    chains = oracle.present * math.sqrt(oracle.periods) * _crowding(fleets) <= DIRECT_CHAINS
    if preference is not Preference.BY_SIZE and _lps_are_in_doubt(oracle, fleets):
        return Directly(chains, lps=preference is Preference.DIRECT)
    few = _lps(oracle) * _crowding(fleets) <= DIRECT_LPS
    return Directly(chains, lps=few or oracle.periods > VERTEX_PERIODS)


def _transfers_save_too_little(oracles: list[Oracle], choices: list[Directly]) -> bool:
    """Whether solving the LP loads' rows in every round takes longer than all the rows once."""
    pairs = zip(oracles, choices, strict=True)
    transferred = sum(oracle.present for oracle, directly in pairs if not directly.chains)
    return transferred < CHAINS_PER_VARIABLE * sum(map(_lp_variables, oracles))


def _lp_variables(oracle: Oracle) -> float:
    """Return how many variables of the LP loads are not fixed, in a mean period."""
    programs = [load.program for shard in oracle.layout.lps.shards for load in shard.loads]
    return sum(int((p.lower < p.upper).sum()) for p in programs) / oracle.periods


def _lps_are_in_doubt(oracle: Oracle, fleets: int) -> bool:
    most = TRIAL_LPS if oracle.periods <= VERTEX_PERIODS else math.inf
    return DIRECT_LPS < _lps(oracle) * _crowding(fleets) <= most and oracle.periods <= TRIAL_PERIODS


def _lps(oracle: Oracle) -> int:
    return sum(len(shard.loads) for shard in oracle.layout.lps.shards)


def _crowding(fleets: int) -> float:
    """Return how much more a load counts, as all of a model's direct ties make one LP together."""
    return float(fleets**0.25)
