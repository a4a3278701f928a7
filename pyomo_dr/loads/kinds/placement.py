"""Which loads stand at which site."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from operator import length_hint
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints, as_list
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon, common_horizon
from pyomo_dr.labels import by_load
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.kinds.appliance import ApplianceLoads
from pyomo_dr.loads.slack import Miss
from pyomo_dr.lp.linear import Linear

NO_ARRAYS = ("loads", "site", "on_infeasible")  # the arguments of Sites that have no row a site


@dataclass(frozen=True)
class Member:
    """One member of some sites: the `loads` that they have of it, and where each load stands.

    `number` is the member's place in the sites' list. For each load, `sites` has the position of
    its site, and `positions` its own position in the whole member. `power` and `cost` are the
    loads' baseline, as they would have it without the meter.
    """

    number: int
    loads: Loads
    sites: Ints
    positions: Ints
    power: Floats
    cost: Floats

    @property
    def dynamic(self) -> DynamicLoads:
        """The loads, if they are of a kind that can be eased and rolled."""
        if not isinstance(self.loads, DynamicLoads):
            raise self.loads._cannot_roll()
        return self.loads

    def window(self, periods: int) -> Member:
        """Return the part in a window, with the later periods as a tail. Appliances stay whole."""
        if isinstance(self.loads, ApplianceLoads):
            return self
        return replace(self, loads=self.dynamic._window(periods, with_tail=True))

    def shown(self, periods: int) -> Loads:
        """Return the loads over the site's periods."""
        return self.loads if self.loads.periods == periods else self.loads.first(periods)

    def eased(self, misses: list[Miss], listed: bool) -> Member:
        """Return the part with its loads' missed limits moved.

        If `listed` is set, those loads' ids are added to `clipped`.
        """
        of_part = [m._replace(owner=m.owner[1:]) for m in misses if m.owner[:1] == (self.number,)]
        if not of_part:
            return self
        loads = self.dynamic._changed()
        loads._ease(of_part, listed)
        if listed:
            loads._list([loads.ids[i] for m in of_part if not m.owner for i in m.loads], "clip")
        return self.of(loads)

    def of(self, loads: Loads) -> Member:
        """Return the part with the same loads in another form, such as over fewer periods."""
        power, cost = loads._baseline()
        return replace(self, loads=loads, power=power, cost=cost)

    def at(self, places: Ints) -> Iterator[Member]:
        """Yield the part, if any load is left, once site `i` is at `places[i]` or gone (-1)."""
        sites = places[self.sites]
        if len(kept := np.flatnonzero(sites >= 0)):
            where, baseline = (
                (sites[kept], self.positions[kept]),
                (self.power[kept], self.cost[kept]),
            )
            yield Member(self.number, self.loads._take(kept), *where, *baseline)

    def take(self, which: Ints) -> Member:
        """Return the part with only some of its loads, which then are the whole member."""
        baseline = self.power[which], self.cost[which]
        return Member(
            self.number,
            self.loads._take(which),
            self.sites[which],
            np.arange(len(which)),
            *baseline,
        )

    def summed(self, by_load: Floats, count: int) -> Floats:
        """Add up an array with a row a load for each of `count` sites, by the loads' counts."""
        sums = np.zeros((count, *by_load.shape[1:]))
        np.add.at(sums, self.sites, (by_load.T * self.loads.count).T)
        return sums

    def gathered(self, table: Linear, count: int) -> Linear:
        """Add up expressions, with as many for each load, for each of `count` sites."""
        width = len(table) // len(self.sites)
        counted = table * np.repeat(self.loads.count, width)
        return counted.moved(
            (self.sites[:, None] * width + np.arange(width)).ravel(), count * width
        )


class Placement:
    """The checked members of some sites, and any labels that say at which site each load is."""

    def __init__(self, horizon: Horizon, loads: Any, site: Any) -> None:
        self._members = members_of(loads, horizon)
        self._labels = None if site is None else _site_labels(self._members, site)

    def ids(self, arguments: Mapping[str, Any]) -> tuple[Any, bool]:
        """Return the sites' ids, if anything gives them, and whether they are names."""
        if arguments.get("ids") is not None:
            return arguments["ids"], True
        if self._labels is not None:
            arrays = (value for name, value in arguments.items() if name not in NO_ARRAYS)
            return _ids_from_labels(self._labels, max([1, *map(length_hint, arrays)])), True
        if not self._members:
            return None, False
        ids = self._members[0].ids
        alike = all(member._named and member.ids == ids for member in self._members)
        return (ids, True) if alike else (range(len(ids)), False)

    def parts(self, ids: Sequence[Any]) -> list[Member]:
        """Put each load at the site with its label, or else at the one in its position."""
        places, parts = {name: i for i, name in enumerate(ids)}, []
        for number, member in enumerate(self._members):
            sites = positions = np.arange(len(member))
            if self._labels is None:
                _check_one_a_site(number, member, len(ids))
            else:
                for load, label in zip(member.ids, self._labels[number], strict=True):
                    if label not in places:
                        raise InputError(
                            f"Sites: load {load!r} of loads[{number}] is at {label!r}, "
                            "which is not among the ids"
                        )
                sites = np.array([places[label] for label in self._labels[number]], dtype=np.int64)
            if len(member):
                parts.append(Member(number, member, sites, positions, *member._baseline()))
        return parts


def site_twins(meters: Ints, family: Sequence[tuple[int, list[Member]]]) -> Ints:
    """Return for each site the position of the first with an identical meter and identical loads.

    `meters` has such positions for the meters alone. `family` has the length and the members of
    each Sites object, whose sites are counted end to end.
    """
    starts = np.cumsum([0, *(count for count, _ in family)])
    contents: list[list[tuple[int, int, float]]] = [[] for _ in meters]
    shared = np.bincount(meters, minlength=len(meters))[meters] > 1
    for number, parts in enumerate(zip(*(parts for _, parts in family), strict=True)):
        twins = parts[0].loads._twins([part.loads for part in parts])
        sites = np.concatenate(
            [start + part.sites for start, part in zip(starts, parts, strict=False)]
        )
        counts = np.concatenate([part.loads.count for part in parts])
        for i in np.flatnonzero(shared[sites]).tolist():
            contents[sites[i]].append((number, twins[i], counts[i]))
    first: dict[Hashable, int] = {}
    keys = zip(meters.tolist(), map(sorted, contents), strict=True)
    return np.array(
        [first.setdefault((meter, *loads), i) for i, (meter, loads) in enumerate(keys)],
        dtype=np.int64,
    )


def members_of(loads: Any, horizon: Horizon) -> list[Loads]:
    """Check the loads objects that are to stand at some sites."""
    given = [loads] if isinstance(loads, Loads) else getattr(loads, "members", loads)
    members = as_list("Sites: loads", given)
    for number, member in enumerate(members):
        name = f"Sites: loads[{number}]"
        if not isinstance(member, Loads) or member._parts() != [member]:
            raise InputError(f"{name} must be a loads object or a PyomoLoad; got {member!r:.60}")
        common_horizon(
            name, member.horizon or Horizon(member.periods, horizon.steps[0]), "the sites", horizon
        )
    return members


def _site_labels(members: Sequence[Loads], site: Any) -> list[list[Any]]:
    """Return for each member the label of each load's site."""
    lists = as_list("Sites: site", site)
    if len(lists) != len(members):
        raise InputError(
            f"Sites: site needs a list of labels for each of the {len(members)} members of loads; "
            f"got {len(lists)}"
        )
    found = []
    for number, (member, labels) in enumerate(zip(members, lists, strict=True)):
        name = f"site[{number}]"
        in_order = by_load("Sites", {name: labels}, member.ids)[name]
        found.append(
            as_list(
                f"Sites: {name}",
                np.asarray(in_order).tolist() if hasattr(in_order, "dtype") else in_order,
            )
        )
        if len(found[-1]) != len(member):
            raise InputError(f"Sites: {name} has {len(found[-1]):,} labels for {member!r}")
        for load, label in zip(member.ids, found[-1], strict=True):
            if label is None or not isinstance(label, Hashable) or str(label) in ("nan", "<NA>"):
                raise InputError(f"Sites: {name} has no site for load {load!r}; got {label!r:.40}")
    return found


def _ids_from_labels(labels: list[list[Any]], rows: int) -> list[Any]:
    """Return the ids of the sites that some labels name.

    Whole numbers go in rising order, and other labels in that of their first appearance. `rows` is
    the length of the sites' other arguments. If the labels all count below it, there are that many
    sites, and some may be empty.
    """
    ids = list(dict.fromkeys(label for of_member in labels for label in of_member))
    if not all(isinstance(label, Integral) for label in ids):
        return ids
    return list(range(rows)) if set(ids) <= set(range(rows)) else sorted(ids)


def _check_one_a_site(number: int, member: Loads, count: int) -> None:
    if getattr(member, "dropped", None):
        cause = "has dropped some loads, so its positions are no longer the sites'"
    elif len(member) != count:
        cause = f"has {len(member):,} loads for {count:,} sites"
    else:
        return
    raise InputError(f"Sites: loads[{number}] {cause}; pass site= to say where each load is")
