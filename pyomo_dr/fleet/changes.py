"""Adding loads to a fleet's members and taking them out, behind meters too."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import as_list
from pyomo_dr.errors import InputError, listing
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.kinds.placement import Member, members_of
from pyomo_dr.loads.kinds.sites import Sites


class Place(NamedTuple):
    """Where a load is in a fleet.

    `member` is the number of the fleet's member, and `position` is the load's place in that. For a
    load behind a meter, the position is in `part`, which is one member of those sites.
    """

    member: int
    position: int
    part: Member | None = None


class Directory:
    """Finds a fleet's loads by id: those with the fleet's own `ids`, and those behind meters."""

    def __init__(self, members: Sequence[Loads], ids: Sequence[Any]) -> None:
        self._members = members
        places = (Place(n, i) for n, member in enumerate(members) for i in range(len(member)))
        self.by_id = dict(zip(ids, places, strict=True))
        self.behind_meters: dict[Any, list[Place]] = defaultdict(list)
        for number, member in enumerate(members):
            for part in member._members if isinstance(member, Sites) else ():
                for i, name in enumerate(part.loads.ids if part.loads._named else ()):
                    self.behind_meters[name].append(Place(number, i, part))

    def find(self, name: Any) -> Place | None:
        """Return where the load with an id is. One of the fleet's own comes first."""
        if not isinstance(name, Hashable):
            return None
        return self.by_id.get(name) or _only(name, self.behind_meters.get(name, []))

    def replaced_by(self, loads: Loads, name: Any) -> Place | None:
        """Return the load that a new one replaces: that with its id, if possible of its kind."""
        if not loads._named:
            return None
        places = [*filter(None, [self.by_id.get(name)]), *self.behind_meters.get(name, [])]
        alike = [place for place in places if type(self._holder(place)) is type(loads)]
        return _only(name, alike or [p for p in places if not isinstance(self._holder(p), Sites)])

    def site(self, label: Any) -> Place:
        """Return where the site with an id is."""
        place = self.by_id.get(label) if isinstance(label, Hashable) else None
        if place is None or not isinstance(self._members[place.member], Sites):
            sites = [n for n, where in self.by_id.items() if isinstance(self._holder(where), Sites)]
            raise InputError(
                f"site: the fleet has no site {label!r:.40}, but {listing(sites) or 'none'}"
            )
        return place

    def _holder(self, place: Place) -> Loads:
        return self._members[place.member] if place.part is None else place.part.loads


def _only(name: Any, places: list[Place]) -> Place | None:
    if len(places) > 1:
        raise InputError(f"{len(places)} loads have the id {name!r}; give them ids that differ")
    return places[0] if places else None


def changed(
    members: Sequence[Loads],
    gone: Sequence[Place],
    added: Sequence[tuple[Loads, list[Place]]],
    feedback: Feedback,
) -> list[Loads]:
    """Return the members without the loads that are `gone`, and with those that are `added`.

    Each entry of `added` is a loads object, and the place of the site for each of its loads.
    """
    found = []
    for number, member in enumerate(members):
        leaving = [place for place in gone if place.member == number]
        joining = [(loads, sites) for loads, sites in added if sites[0].member == number]
        if isinstance(member, Sites) and (joining or any(place.part for place in leaving)):
            member = member._with_members(_parts(member, leaving, joining), feedback)
        kept = np.delete(np.arange(len(member)), [p.position for p in leaving if p.part is None])
        if len(kept) or isinstance(member, ArrayLoads):
            found.append(member._take(kept))
    return found


def _parts(
    sites: Sites, leaving: list[Place], joining: list[tuple[Loads, list[Place]]]
) -> list[Member]:
    parts = []
    for part in sites._members:
        kept = np.delete(
            np.arange(len(part.sites)), [p.position for p in leaving if p.part is part]
        )
        parts += [part.take(kept)] if len(kept) else []
    first = max((part.number for part in sites._members), default=-1) + 1
    for number, (loads, places) in enumerate(joining, first):
        members_of(loads, sites.horizon)
        at = np.array([place.position for place in places])
        parts.append(Member(number, loads, at, np.arange(len(loads)), *loads._baseline()))
    return parts


def site_of_each(site: Any, ids: Sequence[Any]) -> list[Any]:
    """Return a site's id or None for each of some loads, from one id, a list, or a dict by load."""
    if isinstance(site, Mapping) or hasattr(site, "to_dict"):
        for name in (name for name in ids if name not in site):
            raise InputError(f"site has no entry for load {name!r}")
        return [site[name] for name in ids]
    labels = [site] * len(ids) if isinstance(site, Hashable) else as_list("site", site)
    if len(labels) != len(ids):
        raise InputError(f"site has {len(labels)} labels for {len(ids)} loads")
    return labels


def with_loads(
    members: Sequence[Loads],
    ids: Sequence[Any],
    new: Sequence[Loads],
    site: Any,
    feedback: Feedback,
) -> list[Loads]:
    """Carry out `Fleet.with_loads`. Members that are left empty go, unless there are no others."""
    directory, gone, added, loose = Directory(members, ids), [], [], []
    labels = iter(site_of_each(site, [name for loads in new for name in loads.ids]))
    for loads in new:
        by_member: dict[int | None, list[tuple[int, Any]]] = defaultdict(list)
        for i, name in enumerate(loads.ids):
            old, label = directory.replaced_by(loads, name), next(labels)
            gone += [old] if old else []
            place = None if label is None else directory.site(label)
            if place is None and old and old.part:
                place = Place(old.member, int(old.part.sites[old.position]))
            by_member[place and place.member].append((i, place))
        for number, pairs in by_member.items():
            some = loads._take(np.array([i for i, _ in pairs]))
            if number is None:
                loose.append(some)
            else:
                added.append((some, [place for _, place in pairs]))
    found = [*changed(members, gone, added, feedback), *loose]
    return [member for member in found if len(member)] or found[:1]
