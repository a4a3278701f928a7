"""Features that hold alone must hold together. `PYOMO_DR_CROSSINGS=2000` makes a long run."""

import os

import pytest

import pyomo_dr as dr
from pyomo_dr.decomposition import solver
from pyomo_dr.decomposition.columns import choice
from tests.crossing.cases import Case

CASES = int(os.environ.get("PYOMO_DR_CROSSINGS", "60"))


def choosing(generated):
    """Return a choice of columns in which each fleet's chains and LPs go by a row of flags."""

    def choose(problem):
        flags = list(zip(problem.fleets, generated, strict=False))
        chains = {own.name for own, (no, _) in flags if own.oracle.layout.chains.shards and not no}
        lps = {own.name for own, (_, no) in flags if own.oracle.layout.lps.shards and not no}
        return choice.Choice(frozenset(chains), frozenset(lps))

    return choose


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
@pytest.mark.parametrize("seed", range(CASES))
def test_a_drawn_model_is_solved_to_the_optimum_of_the_tests_own_lp(seed, monkeypatch, request):
    if seed % 2:
        request.getfixturevalue("lanes")
    case = Case(seed)
    with monkeypatch.context() as patched:
        patched.setattr(solver, "choose", choosing(case.generated))
        solution = dr.solve(case.model)
    size = case.money * sum(block.size for block in case.blocks)
    assert solution.objective == pytest.approx(case.optimum(), rel=2e-6, abs=1e-6 * size)
    assert solution.status == "optimal" and solution.gap < 1e-6 and not solution.faults
    assert solution.certified == all(block.route != "outer bid" for block in case.blocks)
    for block, holder in zip(case.blocks, case.model.holder.values(), strict=True):
        block.replay(holder.flex, solution)
