"""Choosing, for a whole problem, which loads get direct columns and which get generated ones.

Direct columns are the loads' own variables and rows. They need one LP, whose time grows faster than
the number of loads. Generated columns need ten to twenty small LPs, however many loads there are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Ints, sparse
from pyomo_dr.decomposition.columns.base import Columns
from pyomo_dr.decomposition.columns.direct import DirectColumns
from pyomo_dr.decomposition.columns.transfers import TransferColumns
from pyomo_dr.decomposition.columns.vertices import VertexColumns
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.fleet.layout import Shards
from pyomo_dr.fleet.oracle import Oracle
from pyomo_dr.fleet.shards import LaneShard
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.problem import Problem

# Up to these sizes, the direct LP is the quicker.
DIRECT_CHAINS = 500  # distinct chain loads in a mean period, times the root of the periods
FLEET_CHAINS = 60  # so many more for each fleet, since each adds columns of its own to a round
DIRECT_LPS = 1_000  # distinct loads that need an LP from HiGHS
LANE_LOAD = 240  # a load in the lanes counts as this over the periods, towards DIRECT_LPS
VERTEX_PERIODS = 192  # over more periods, vertices can take too many rounds for any number of loads
CHAINS_PER_VARIABLE = 2  # chain loads needed for transfers, for each variable of the LP loads


class Choice(NamedTuple):
    """The names of the fleets whose `chains` get direct columns, and of those whose `lps` do."""

    chains: frozenset[str]
    lps: frozenset[str]

    def is_direct(self, name: str, oracle: Oracle) -> bool:
        """Tell whether all of a fleet's loads get direct columns."""
        chains, lps = oracle.layout.chains.shards, oracle.layout.lps.shards
        return (name in self.chains or not chains) and (name in self.lps or not lps)


ALL_GENERATED = Choice(frozenset(), frozenset())


def choose(problem: Problem) -> Choice:
    """Return the choice that is likely to be the quickest."""
    oracles = {block.name: block.oracle for block in problem.fleets}
    with_chains = {name for name, oracle in oracles.items() if oracle.layout.chains.shards}
    with_lps = {name for name, oracle in oracles.items() if oracle.layout.lps.shards}
    few_lps = sum(map(_lp_loads, oracles.values())) <= DIRECT_LPS
    lps = {name for name in with_lps if few_lps or oracles[name].periods > VERTEX_PERIODS}
    chains = with_chains & _with_few_chains(problem)
    # Every round solves the direct rows again. Unless something else needs rounds, transfers are
    # worth that only for several times as many loads as the LP loads have variables in a period.
    if lps and lps == with_lps and not len(problem.curvature):
        transferred = sum(oracles[name].present for name in with_chains - chains)
        if transferred < CHAINS_PER_VARIABLE * sum(map(_lp_variables, oracles.values())):
            chains = with_chains
    return Choice(frozenset(chains), frozenset(lps))


def make_columns(linking: Linking, choice: Choice, program: Program) -> list[Columns]:
    """Add the columns of all the fleets' loads to the engine, which holds `program`."""
    direct: list[tuple[Link, Shards]] = []
    transfers, vertices = [], []
    for link in linking.links:
        layout, name = link.oracle.layout, link.block.name
        if name in choice.chains:
            direct.append((link, layout.chains))
        elif layout.chains.shards:
            transfers.append(link)
        if name in choice.lps:
            direct.append((link, layout.lps))
        elif layout.lps.shards:
            vertices.append(link)
    columns: list[Columns] = [DirectColumns(linking, direct)] if direct else []
    columns += [TransferColumns(linking, transfers, program)] if transfers else []
    return columns + [VertexColumns(linking, link, len(vertices), program) for link in vertices]


def _with_few_chains(problem: Problem) -> set[str]:
    """Return the fleets whose chain loads are too few for transfers.

    Transfers pay where many loads answer one price, in one fleet or in several. Where each small
    fleet has a price of its own, as along a congested feeder, they take many large rounds.
    """
    sizes = [block.oracle.present * math.sqrt(block.fleet.periods) for block in problem.fleets]
    if not sizes or sum(sizes) <= DIRECT_CHAINS:
        return {block.name for block in problem.fleets}
    markets = _markets(problem)
    beyond = (np.array(sizes) - FLEET_CHAINS).clip(min=0.0)
    few = np.bincount(markets, beyond)[markets] <= DIRECT_CHAINS
    return {block.name for block, is_few in zip(problem.fleets, few, strict=True) if is_few}


def _markets(problem: Problem) -> Ints:
    """Return a number for each fleet, which is the same for those that are likely to share prices.

    Fleets share prices if their power meets in some row or square, or if it is in none at all.
    """
    from scipy.sparse.csgraph import connected_components

    power = [block.power for block in problem.fleets]
    owners = np.repeat(np.arange(len(power)), list(map(len, power)))
    entries = np.ones(len(owners)), (np.concatenate(power), owners)
    of_fleet = sparse.csr_array(entries, shape=(problem.width, len(power)))
    uses = abs(sparse.vstack([problem.program.matrix, problem.forms], format="csr")) @ of_fleet
    markets = connected_components(uses.T @ uses, directed=False)[1]
    return np.where(uses.sum(axis=0) > 0, markets + 1, 0)


def _lp_loads(oracle: Oracle) -> float:
    """Count the loads that need an LP. Those in the lanes count more: their vertices are cheap."""
    in_lanes = LANE_LOAD / oracle.periods
    return sum(
        len(shard.counts) * (in_lanes if isinstance(shard, LaneShard) else 1)
        for shard in oracle.layout.lps.shards
    )


def _lp_variables(oracle: Oracle) -> float:
    """Return how many variables the LP loads have in a mean period."""
    programs = [shard.lp.program for shard in oracle.layout.lps.shards]
    return sum(len(program.lower) for program in programs) / oracle.periods
