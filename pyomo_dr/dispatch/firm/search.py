"""The search for a dispatch of a host that has firm fleets. docs/architecture.md has the method."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.dispatch.firm.check import Check
from pyomo_dr.dispatch.firm.expansion import Expansion, Place
from pyomo_dr.dispatch.firm.scenarios import Scenarios
from pyomo_dr.dispatch.firm.shift import Shift
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.dispatch.search import LIMIT, LOCAL, OPTIMAL, Found
from pyomo_dr.dispatch.strategy import Limits
from pyomo_dr.errors import InfeasibleError, UnsolvedError, listing
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.limits import AUDIT

CHOICES = 5  # of scenarios to try, where the model cannot suit them all


class Search(Protocol):
    """Finds the dispatch of a host that has no firm fleets."""

    def __call__(self, host: Host, *, limits: Limits) -> Found: ...


def find_firm_dispatch(host: Host, search: Search, limits: Limits) -> Found:
    """Like `search`, for a host whose ports may have firm fleets."""
    if not any(port.fleet.uncertain for port in host.ports):
        return search(host, limits=limits)
    return FirmSearch(host, search, limits).run()


@dataclass(frozen=True)
class _Solved:
    """A solution of an expanded host."""

    expansion: Expansion
    found: Found

    def objective(self) -> float:
        return self.found.outcome.objective

    def shifts(self) -> list[tuple[Place, Floats]]:
        values = self.found.outcome.dispatch.answer.values
        return [(place, place.value(values)) for place in self.expansion.places]

    def direction(self, port: Port) -> Floats:
        """Return what a port with firm fleets should maximise."""
        duals = self.found.outcome.dispatch.answer.duals
        return port.direction(duals[self.expansion.sums[port.name]])


class FirmSearch:
    """Run again for a `host` with other costs, it starts from what it has learnt."""

    def __init__(self, host: Host, search: Search, limits: Limits) -> None:
        self.host, self._search, self._limits = host, search, limits
        self._ports = [port for port in host.ports if port.fleet.uncertain]
        self.shifts = {
            port.name: [
                Shift(member, member.priced and port.cost_column is not None)
                for member in port.fleet.members
                if isinstance(member, Scenarios)
            ]
            for port in self._ports
        }
        self._all = [shift for own in self.shifts.values() for shift in own]

    def run(self) -> Found:
        """Return the best dispatch that the kept scenarios serve."""
        for shift in self._all:
            shift.kept[:] = True
        has_choice = any(shift.spare for shift in self._all)
        try:
            solved = self._served()
            while not self._limits.budget.spent and self._leave_out(solved):
                solved = min(self._served(), solved, key=_Solved.objective)  # a limit may cut in
        except InfeasibleError:
            if not has_choice:
                raise
            solved = self._served_by_the_nearest()
        found = self._restored(solved)
        return self._bounded(found) if has_choice else found

    def _solve(self, relaxed: bool = False, for_prices: bool = False) -> _Solved:
        expansion = Expansion(self.host, self.shifts, relaxed)
        limits = self._limits.for_prices() if for_prices else self._limits
        limits.budget.start_over()
        try:
            return _Solved(expansion, self._search(expansion.host, limits=limits))
        except InfeasibleError as error:
            if error.fleets:
                names = dict.fromkeys(expansion.owners.get(name, name) for name in error.fleets)
                raise InfeasibleError(str(error), names) from None
        self._search(self.host.constraints_alone(), limits=limits)  # raises if it is at fault
        raise InfeasibleError(
            f"the model is infeasible: it needs a shift of {listing(self.shifts)} that too few "
            "scenarios can deliver",
            self.shifts,
        )

    def _served(self) -> _Solved:
        """Solve until every kept scenario serves its shift."""
        while True:
            solved = self._solve()
            verdicts = [place.shift.holds(value) for place, value in solved.shifts()]
            if all(verdicts):
                return solved
            if self._limits.budget.spent:  # make the next solve the last
                for shift in self._all:
                    shift.tied[:] = True

    def _leave_out(self, solved: _Solved) -> bool:
        """Leave out the scenarios that bind hardest, one by one. Tell whether there were any."""
        changed = False
        while sum(_leave_out_one(place, solved.found) for place in solved.expansion.places):
            changed = True
            if self._limits.budget.spent or not any(shift.spare for shift in self._all):
                break
            solved = self._solve(for_prices=True)
        return changed

    def _served_by_the_nearest(self) -> _Solved:
        """Keep the scenarios that come nearest to the relaxation's optimum, and so to the model."""
        for _ in range(CHOICES):
            for place, value in self._solve(relaxed=True).shifts():
                place.shift.keep_nearest(value)
            with suppress(InfeasibleError):
                return self._served()
        raise UnsolvedError(
            f"found no choice among the scenarios of {listing(self.shifts)} that suits the model's "
            "constraints, though there may be one; lower the reliability, or give them some room"
        )

    def _bounded(self, found: Found) -> Found:
        """Replace the bound for the kept scenarios by one that holds for any choice of them."""
        outcome, cut_short = found.outcome, self._limits.budget.spent
        for name, shifts in self.shifts.items():
            for shift in shifts:
                shift.learn(found.directions[name][None])
        bound = min(self._solve(relaxed=True).found.outcome.bound, outcome.objective)
        goal = self._limits.mip_goal if len(self.host.integers) else self._limits.goal
        status = outcome.status
        if status == OPTIMAL and outcome.objective - bound > goal.tolerated(outcome.objective):
            status = LIMIT if cut_short else LOCAL
        return replace(found, outcome=replace(outcome, bound=bound, status=status))

    def _restored(self, solved: _Solved) -> Found:
        """Return a solution in terms of the host's own ports."""
        found, names = solved.found, [port.name for port in self.host.ports]
        schedules = found.schedules | {port.name: _schedule(port, solved) for port in self._ports}
        directions = found.directions | {port.name: solved.direction(port) for port in self._ports}
        return replace(
            found,
            schedules={name: schedules[name] for name in names},
            directions={name: directions[name] for name in names},
        )


def _leave_out_one(place: Place, found: Found) -> bool:
    duals = np.abs(found.outcome.dispatch.answer.duals[place.rows]) * place.factors
    directions = np.array([found.directions[name] for name in place.ties.values()])
    return place.shift.leave_out_hardest(duals, directions)


def _schedule(port: Port, solved: _Solved) -> Schedule:
    """Return a port's schedules: a row for each certain load, and one for each firm fleet."""
    fleet, found = port.fleet, solved.found
    own = [(place, value) for place, value in solved.shifts() if place.port is port]
    firm = np.array([place.shift.scenarios.mean + value for place, value in own])
    total, certain = firm.sum(axis=0), found.schedules.get(port.name)
    if certain is not None:
        total += np.append(certain.delivered, certain.total_cost)
    requested = found.outcome.dispatch.answer.values[port.columns] * port.kilowatts
    schedule = Schedule(fleet, requested, total[:-1], partial(_rows, fleet, firm[:, :-1], certain))
    schedule.total_cost = float(total[-1])
    schedule.serving = [_serving(place, value, found) for place, value in own]
    return schedule


def _rows(fleet: Fleet, firm: Floats, certain: Schedule | None) -> Floats:
    is_firm: Bools = np.concatenate([np.full(len(m), m in fleet.uncertain) for m in fleet.members])
    power = np.empty((len(fleet), fleet.periods))
    power[is_firm] = firm
    if certain is not None:
        power[~is_firm] = certain.unchecked_power()
    return power


def _serving(place: Place, value: Floats, found: Found) -> list[object]:
    """Return the names of the scenarios that serve a shift, which those left out may do too."""
    scenarios = place.shift.scenarios
    serves, room = place.kept.copy(), AUDIT * oracle_of(place.port.fleet).size
    for s, name in place.ties.items():
        wanted = (scenarios.baselines[s] + value)[:-1]
        serves[s] = np.abs(found.schedules[name].delivered - wanted).max() <= room
    for s in np.flatnonzero(~place.kept).tolist():
        serves[s] = not Check(scenarios.fleets[s]).miss(value).kilowatts
    return [scenarios.names[s] for s in np.flatnonzero(serves)]
