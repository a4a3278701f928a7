import pytest

from pyomo_dr.dispatch import strategy


@pytest.fixture
def masters(monkeypatch):
    """The names of the ties of each master that is made."""
    names, make = [], strategy.Master

    def noted(*arguments, **options):
        master = make(*arguments, **options)
        names.append([[type(tie).__name__ for tie in link.ties] for link in master.links])
        return master

    monkeypatch.setattr(strategy, "Master", noted)
    return names
