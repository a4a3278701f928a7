"""The lanes against SciPy's HiGHS, on seeded LPs that know nothing of loads."""

import platform
import re

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_dr as dr
from pyomo_dr.lp.lanes import iteration, method
from pyomo_dr.lp.lanes.simd import LANES, table
from pyomo_dr.lp.lanes.tables import Labels, Tables
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.small_lps import SmallLPs

COUNT, HEIGHT, WIDTH = 40, 7, 12
FLAWS = "none", "degenerate", "badly scaled", "dependent rows", "free variables", "missing entries"


def drawn(seed, flaw="none"):
    """Return feasible LPs of one pattern, and a row of costs for each."""
    rng = np.random.default_rng(seed)
    pattern = (rng.random((HEIGHT, WIDTH)) < 0.3) | np.eye(HEIGHT, WIDTH, dtype=bool)
    programs, costs = [], rng.normal(size=(COUNT, WIDTH))
    for cost in costs:
        matrix = pattern * rng.normal(size=pattern.shape)
        low, high = -rng.random(WIDTH), rng.random(WIDTH)
        inside = rng.uniform(low, high)
        if flaw == "degenerate":  # whole numbers, and sides that pass through a corner
            matrix, cost[:] = np.sign(matrix), cost.round()
            low, high, inside = np.zeros(WIDTH), np.ones(WIDTH), 1.0 * (inside > 0)
        elif flaw == "badly scaled":
            units = 10 ** rng.uniform(-4, 4, WIDTH)
            matrix = 10 ** rng.uniform(-2, 2, (HEIGHT, 1)) * matrix / units
            low, high, inside, cost[:] = low * units, high * units, inside * units, cost / units
        elif flaw == "dependent rows":
            matrix[2] = matrix[0] - 2 * matrix[1]
        elif flaw == "free variables":
            matrix[1:, 0], low[0], high[0] = 0, -np.inf, np.inf
        elif flaw == "missing entries":
            matrix *= rng.random(pattern.shape) < 0.7
        level, is_range = matrix @ inside, np.arange(HEIGHT) > 3
        sides = np.where(is_range, -np.inf, level), level
        programs.append(Program(sparse.csr_array(matrix), *sides, low, high))
    return programs, costs


def side_by_side(programs):
    names = "row_lower", "row_upper", "lower", "upper"
    whole = Program(
        sparse.block_diag([own.matrix for own in programs], format="csr"),
        *(np.concatenate([getattr(own, name) for own in programs]) for name in names),
    )
    columns, rows = (Labels(*np.divmod(np.arange(COUNT * n), n)) for n in (WIDTH, HEIGHT))
    return whole, columns, rows, COUNT


def least(program, cost, *more):
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    answer = milp(cost, constraints=[rows, *more], bounds=Bounds(program.lower, program.upper))
    assert answer.success
    return answer.fun


def assert_optimal(programs, costs, values):
    for program, cost, x in zip(programs, costs, values.reshape(COUNT, -1), strict=True):
        level, room = program.matrix @ x, 1e-7 * (abs(program.matrix) @ np.abs(x) + 1)
        assert (program.row_lower - room <= level).all()
        assert (level <= program.row_upper + room).all()
        assert np.allclose(x, x.clip(program.lower, program.upper), rtol=1e-9, atol=1e-9)
        assert cost @ x == pytest.approx(least(program, cost), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("flaw", FLAWS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_the_optima_are_those_of_highs_and_the_lanes_prove_most(flaw, seed):
    programs, costs = drawn(seed, flaw)
    assert Tables.of(*side_by_side(programs)) is not None
    values, unproven = SmallLPs(*side_by_side(programs)).minimise("test", costs.reshape(1, -1))
    assert_optimal(programs, costs, values)
    assert unproven <= COUNT // 4


def test_a_second_objective_chooses_among_the_optima_of_the_first():
    programs, first = drawn(1, "degenerate")
    second = np.random.default_rng(0).normal(size=first.shape)
    lps = SmallLPs(*side_by_side(programs))
    values = lps.minimise("test", np.array([first.ravel(), second.ravel()])).values
    assert_optimal(programs, first, values)
    for program, a, b, x in zip(programs, first, second, values.reshape(COUNT, -1), strict=True):
        held = LinearConstraint(a, ub=least(program, a) + 1e-9)
        assert b @ x == pytest.approx(least(program, b, held), abs=1e-5)


def test_a_variable_with_a_tiny_first_cost_is_not_fixed_short_of_its_bound():
    """Both objectives want y at 0, but the first so faintly that its answer is only near 0."""
    matrix = sparse.block_diag([np.ones((1, 3))] * COUNT, format="csr")
    ones, zeros = np.ones(3 * COUNT), np.zeros(3 * COUNT)
    program = Program(matrix, ones[:COUNT] / 2, ones[:COUNT] / 2, zeros, ones)
    columns, rows = (Labels(*np.divmod(np.arange(n * COUNT), n)) for n in (3, 1))
    first = np.ravel([[1.0, cost, 0.0] for cost in np.geomspace(1e-7, 1e-3, COUNT)])
    objectives = np.array([first, np.tile([0.0, 1.0, 0.0], COUNT)])
    values = SmallLPs(program, columns, rows, COUNT).minimise("test", objectives).values
    assert values[1::3].max() < 3e-6


def test_an_infeasible_lp_is_never_proven_and_the_error_names_the_work():
    programs, costs = drawn(0, "dependent rows")
    programs[33].row_lower[2] = programs[33].row_upper[2] = programs[33].row_upper[2] + 1e-3
    tables = Tables.of(*side_by_side(programs))
    scaled = tables.costs(costs.reshape(1, -1))
    proven = method.solve(
        tables.pattern, tables.a, tables.b, scaled, tables.open_ended, tables.used
    )[1]
    assert np.flatnonzero(~proven.ravel()[:COUNT]).tolist() == [33]
    with pytest.raises(dr.SolverError, match=r"the work.*infeasible"):
        SmallLPs(*side_by_side(programs)).minimise("the work", costs.reshape(1, -1))


def test_answers_that_are_not_proven_come_from_highs(failing_lanes):
    programs, costs = drawn(2)
    values, unproven = SmallLPs(*side_by_side(programs)).minimise("test", costs.reshape(1, -1))
    assert unproven == len(range(0, COUNT, 8))
    assert_optimal(programs, costs, values)


def test_a_bound_that_was_made_up_proves_nothing():
    """The row `x + y >= 1` needs no y above 1, but nothing stops a y that pays."""
    matrix = sparse.block_diag([[[1.0, 1.0], [1.0, 2.0]]] * COUNT, format="csr")
    sides = [1, 1], [np.inf, np.inf], [0, 0], [1, np.inf]
    labels = Labels(*np.divmod(np.arange(2 * COUNT), 2))
    lps = SmallLPs(Program(matrix, *np.tile(sides, COUNT)), labels, labels, COUNT)
    assert lps.minimise("test", np.tile([2.0, 1.0], COUNT)[None]).unproven == 0
    with pytest.raises(dr.SolverError, match="unbounded"):
        lps.minimise("test", np.tile([0.0, -1.0], COUNT)[None])


def test_an_answer_does_not_depend_on_its_neighbours():
    programs, costs = drawn(3)
    forwards, backwards = (
        SmallLPs(*side_by_side(programs[::step])).minimise("", costs[::step].reshape(1, -1)).values
        for step in (1, -1)
    )
    np.testing.assert_allclose(
        forwards.reshape(COUNT, -1), backwards.reshape(COUNT, -1)[::-1], rtol=0, atol=1e-12
    )


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_inner_loops_are_vectorised():
    multiply = iteration.add_product

    @numba.njit  # afresh, since cached code cannot be inspected
    def run(places, a, vector, to):
        multiply(places, places, table(a), table(vector), table(to), 2.0)

    a, vector, to = np.random.default_rng(0).random((3, 1, LANES))
    expected = to + 2 * a * vector
    run(np.zeros(1, np.uint32), a, vector, to)
    np.testing.assert_allclose(to, expected)
    assembly = run.inspect_asm(run.signatures[0])
    assert re.search(r"(mul|fmadd\d+)pd", assembly) and not re.search(r"(mul|fmadd\d+)sd", assembly)
