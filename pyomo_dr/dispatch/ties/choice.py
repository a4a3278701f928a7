"""Choosing the ties of a fleet."""

from __future__ import annotations

import math

from pyomo_dr.dispatch.ties.base import Socket, Tie
from pyomo_dr.dispatch.ties.direct import DirectTie
from pyomo_dr.dispatch.ties.transfers import TransferTie
from pyomo_dr.dispatch.ties.vertices import VertexTie

# The direct LP's time grows faster than its size, so these are where it stops being the quickest.
DIRECT_CHAINS = 1_000  # distinct loads in a mean period, times the root of the periods
DIRECT_LPS = 200  # distinct loads
VERTEX_PERIODS = 96  # over more periods, vertices take too many rounds for any number of loads


def choose_ties(socket: Socket, fleets: int, direct: bool = True) -> list[Tie]:
    """Tie in a fleet's chain loads and its LP loads, each in the way that is quickest.

    `fleets` is how many the model has, since all the direct ones make one LP together. Without
    `direct`, only ties are used whose first solve is no harder than the host's own.
    """
    layout, periods = socket.oracle.layout, socket.oracle.periods
    share = fleets**-0.25
    ties: list[Tie] = []
    if layout.chains.shards:
        few = socket.oracle.present * math.sqrt(periods) <= share * DIRECT_CHAINS
        ties.append(DirectTie(socket, layout.chains) if direct and few else TransferTie(socket))
    if layout.lps.shards:
        few = sum(len(shard.loads) for shard in layout.lps.shards) <= share * DIRECT_LPS
        few |= periods > VERTEX_PERIODS
        ties.append(DirectTie(socket, layout.lps) if direct and few else VertexTie(socket, fleets))
    return ties
