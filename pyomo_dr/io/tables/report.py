"""A reader's account of a table."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadReport:
    """A reader's account of every row of a table. It is the `report` of the loads that were read.

    Attributes
    ----------
    rows, used, outside : int
        How many rows the table has, how many became loads, and how many lie outside the horizon.
    unusable : dict
        The reason why each other row was left out, by its line.
    columns : dict
        The header that each field was read from.
    unused : list of str
        The headers of the other columns that could have changed the result.
    """

    rows: int
    used: int
    outside: int
    unusable: dict[int, str]
    columns: dict[str, str]
    unused: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return (
            f"<ReadReport: {self.rows:,} rows; {self.used:,} used, {self.outside:,} outside the "
            f"horizon, {len(self.unusable):,} unusable>"
        )
