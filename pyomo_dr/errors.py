"""The package's errors and its warning."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


class PyomoDRError(Exception):
    """The base of the errors that this package raises."""


class InputError(PyomoDRError, ValueError):
    """An argument, a model or a file is unusable. The message names it and the cause.

    It is also a ValueError.
    """

    _load: Any = None  # the id of the load at fault, if the error is about one


class NonlinearError(InputError):
    """A model is beyond what matrices and a convex quadratic objective can hold."""


class SolverError(PyomoDRError, RuntimeError):
    """A solver is missing, or ended without an optimal answer."""


class UnsolvedError(SolverError):
    """A search ran and found no answer. `status` is the solver's, if that is the cause."""

    def __init__(self, message: str, status: str = "") -> None:
        super().__init__(message)
        self.status = status


class LimitError(SolverError):
    """A limit was reached before there was any dispatch to return. `reason` says which."""

    def __init__(self, reason: str, message: str = "") -> None:
        super().__init__(reason, message)  # both, so that it can be pickled
        self.reason, self._message = reason, message

    def __str__(self) -> str:
        advice = f"no deliverable dispatch was found within the limits; raise the {self.reason}"
        return self._message or advice


class InfeasibleError(SolverError):
    """The model has no solution that the loads can deliver.

    Attributes
    ----------
    fleets : tuple of str
        The names of the blocks at fault. It is empty if the model is infeasible whatever they do.
    """

    def __init__(
        self, message: str, fleets: Iterable[str] = (), conflicts: Iterable[tuple[str, float]] = ()
    ) -> None:
        super().__init__(message)
        self.fleets, self._conflicts = tuple(fleets), list(conflicts)

    @property
    def conflicts(self) -> pd.DataFrame:
        """The `name` of each constraint or bounded variable that must give, and by what `amount`.

        An amount is in the constraint's or the variable's own unit. There are no rows if the time
        ran out first, or if the model is nonlinear.
        """
        import pandas as pd

        return pd.DataFrame(self._conflicts, columns=["name", "amount"]).astype({"amount": float})


class PyomoDRWarning(UserWarning):
    """Loads or rows were eased or left out, an input is doubtful, or a result falls short."""


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items for a message, and count the rest."""
    names = list(items)
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def check_type(name: str, value: object, kind: Any, wanted: str) -> None:
    """Refuse an argument that is no instance of `kind`. The error says that it must be `wanted`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}; got {type(value).__name__}")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an argument that is none of the choices."""
    allowed = list(choices)
    if not any(isinstance(value, type(choice)) and value == choice for choice in allowed):
        raise InputError(
            f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r:.60}"
        )
