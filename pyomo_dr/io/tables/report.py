"""A reader's account of a table."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadReport:
    """What became of a table's `rows`, which are `used`, `outside` the horizon, or `unusable`.

    `unusable` has the reason by line, and `columns` the header that each field was read from.
    `unused` has the headers of the other columns that could have changed the result.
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
