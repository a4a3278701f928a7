"""Why a search ended, and the status that each reason gives a solution."""

from pyomo_dr.lp.engine import SOLVER_LIMIT, TIME_LIMIT

GAP = "gap"  # the gap is closed
MAX_ROUNDS, MAX_COMMITMENTS = "max_rounds", "max_commitments"
ROUNDING = "rounding"  # keeping to the loads' on/off rules left a gap
LOSSES = "losses"  # the bound rests on losses that no flow causes
PRECISION = "precision"  # the solver's precision ran out
LOCAL = "local"  # no small change gains, but nothing is proven

STATUS = {
    GAP: "optimal",
    LOCAL: "locally optimal",
    PRECISION: "stalled",
    **dict.fromkeys((TIME_LIMIT, MAX_ROUNDS, MAX_COMMITMENTS, SOLVER_LIMIT), "limit"),
    **dict.fromkeys((ROUNDING, LOSSES), "limit"),
}
