"""Stepping, options, Parameters, and what a solve leaves behind."""

import gc
import weakref

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import dcopt
from dcopt.local.conic import Answer, ConeProgram, Outcome
from tests.cases.dc_problems import CASES


@pytest.fixture
def well():
    """x⁴ − 3x² − x, with minima near −1.13 and 1.30."""
    x = cp.Variable(name="x")
    return x, cp.Problem(cp.Minimize(x**4 - 3 * x**2 - x), [x >= -2, x <= 2])


LEFT, _, RIGHT = np.sort(np.roots([4, 0, -6, -1]))


@pytest.mark.parametrize("proximal", [0.0, 5.0])
def test_steps_are_those_of_the_textbook(well, proximal):
    x, problem = well
    solver = dcopt.LocalSolver(problem, boost=False, escape=False, proximal=proximal)
    iterate = solver.init({x: 0.5})
    while solver.terminate(iterate) is None:
        # The step solves g'(x) + ρ (x − x₀) = h'(x₀).
        roots = np.roots([4, 0, proximal, -1 - (6 + proximal) * iterate[x]])
        iterate = solver.step(iterate)
        assert iterate[x] == pytest.approx(roots[np.argmin(np.abs(roots.imag))].real, abs=3e-4)
    assert iterate[x] == pytest.approx(RIGHT, abs=1e-3) and x.value is None


def test_the_majoriser_is_g_less_the_tangent_of_h(well):
    majoriser = dcopt.LocalSolver(well[1]).majoriser(np.array([0.5]))
    for t in (-3.0, 0.5, 1.0):
        assert majoriser([t]) == pytest.approx(t**4 - t - (0.75 + 3 * (t - 0.5)), abs=1e-5)


def test_boosting_saves_steps():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(dcopt.difference(x**4 + 20 * x**2, 22 * x**2)))
    plain, boosted = (dcopt.solve_local(problem, start={x: 0.1}, boost=b) for b in (False, True))
    assert 3 * boosted.iterations < plain.iterations and boosted.value == pytest.approx(-1)


def test_a_chosen_start_keeps_its_basin_and_more_starts_leave_it(well):
    x, problem = well
    x.value = -1.5
    dcopt.solve_local(problem)
    assert x.value == pytest.approx(LEFT, abs=1e-3)
    for options in ({"starts": 4}, {"hops": 8}, {"warm_start": False}):
        x.value = -1.5
        dcopt.solve_local(problem, **options)
        assert x.value == pytest.approx(RIGHT, abs=1e-3)


def test_the_history_is_in_the_users_sense_and_shows_the_penalties():
    result = dcopt.solve_local(CASES["circle_packing_3"].build(), hops=0)
    history = result.history
    assert [iterate.iteration for iterate in history] == list(range(len(history)))
    assert history[0].violation > 1e-3 > history[-1].violation
    assert history[2].penalty > history[0].penalty
    assert history[-1].value == result.value > 0 and result.bound == np.inf


def test_the_seed_decides_the_run_with_any_number_of_workers():
    def starts(seed, **options):
        problem = CASES["haverly_pooling"].build()
        problem.variables()[0].value = [1.0, 2.0]
        result = dcopt.solve_local(problem, 3, seed, hops=0, max_iterations=5, **options)
        assert result.history[0][problem.variables()[0]].shape == (2,)
        return np.array([run.point for run in result.runs])

    first = starts(1)
    np.testing.assert_array_equal(first, starts(1))
    np.testing.assert_array_equal(first, starts(1, workers=2))
    assert not np.allclose(first, starts(2))


def test_a_callback_sees_every_step_and_can_stop_the_solve(well):
    x, problem = well
    seen = []
    result = dcopt.solve_local(problem, callback=seen.append)
    assert tuple(seen) == result.history
    result = dcopt.solve_local(problem, 3, start={x: 2}, callback=lambda it: it.iteration == 1)
    assert (result.status, result.iterations) == ("interrupted", 1) and result.value < 2


def test_ctrl_c_and_limits_keep_the_best_point(well):
    x, problem = well

    def press(iterate):
        if iterate.iteration == 1:
            raise KeyboardInterrupt

    for options, status in [
        ({"callback": press}, "interrupted"),
        ({"max_iterations": 1}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
    ]:
        result = dcopt.solve_local(problem, start={x: 2}, **options)
        assert result.status == status and result.value == problem.objective.value <= 2


def test_nothing_is_printed_unless_asked(well, capfd):
    dcopt.solve_local(well[1])
    assert capfd.readouterr() == ("", "")
    result = dcopt.solve_local(well[1], verbose=True)
    lines = capfd.readouterr().out.splitlines()
    assert lines[0].split() == ["iter", "value", "violation", "penalty", "move"]
    assert len(lines) == len(result.history) + 3 and lines[-2].startswith("stationary")


def test_the_method_sets_what_cvxpy_sets_and_nothing_else(well):
    x, problem = well
    before = str(problem)
    value = problem.solve(method="dca", starts=3, seed=1)
    assert value == problem.value == pytest.approx(problem.objective.value)
    assert problem.status == "stationary" and x.value == pytest.approx(RIGHT, abs=1e-3)
    assert problem.solver_stats.extra_stats.history[-1].value == value
    assert str(problem) == before and problem.constraints[0].dual_value is None
    with pytest.raises(cp.DCPError):
        problem.solve()


def test_the_compiled_problem_dies_with_the_problem():
    problem = CASES["quartic_on_interval"].build()
    model = weakref.ref(dcopt.LocalSolver(problem)._model)
    assert model() is not None
    del problem
    gc.collect()
    assert model() is None


@pytest.mark.parametrize("solver", [None, "SCS"])
def test_new_parameter_values_are_used_without_compiling_again(monkeypatch, solver):
    compiled, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *a: compiled.append(1) or apply(*a))
    weights, reach, matrix = (
        cp.Parameter(2),
        cp.Parameter(pos=True),
        cp.Parameter((2, 2), symmetric=True),
    )
    x, y = cp.Variable(2, bounds=[-reach, reach]), cp.Variable(2)
    objective = weights @ cp.square(x) / reach**2 + cp.quad_form(y, matrix)
    problem = cp.Problem(cp.Minimize(objective), [cp.norm(y) >= 1, cp.norm(y) <= 1])
    rng, counts = np.random.default_rng(0), []
    for weights.value in ([1.0, -2.0], [-3.0, 0.0], [2.0, 1.0]):
        root = rng.normal(size=(2, 2))
        reach.value, matrix.value = rng.uniform(1, 3), root + root.T
        expected = np.minimum(weights.value, 0).sum() + np.linalg.eigvalsh(matrix.value)[0]
        found = problem.solve(method="dca", solver=solver, hops=0)
        assert found == pytest.approx(expected, abs=1e-3)
        counts.append(len(compiled))
    assert counts[0] == counts[-1] > 0


def test_a_parameter_that_changes_a_sign_gets_a_new_split():
    x, low = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(1 / x), [x >= low, x <= low + 1])
    for low.value, expected in [(1.0, 0.5), (-3.0, -0.5), (3.0, 0.25)]:
        assert dcopt.solve_local(problem).value == pytest.approx(expected, abs=1e-6)
    low.value = -0.5
    with pytest.raises(dcopt.NotDCError, match="change sign"):
        dcopt.solve_local(problem)


@pytest.mark.parametrize(
    ("solver", "name"),
    [
        ("SCS", "circle_packing_3"),
        ("OSQP", "boosted_dca_example"),
        ("highs", "joki_4"),
        ("SCIPY", "farthest_pair_in_square"),
    ],
)
def test_another_solver(solver, name):
    result = dcopt.solve_local(CASES[name].build(), solver=solver, hops=0)
    assert result.value == pytest.approx(CASES[name].optimum, abs=1e-3)
    assert result.violation <= 1e-6


@pytest.mark.parametrize("choice", [{"max_iter": 1}, {"max_iters": 1}])
def test_a_solver_that_always_fails_gives_a_status(well, choice):
    x, problem = well
    solver = "SCS" if "max_iters" in choice else None
    result = dcopt.solve_local(problem, start={x: 1}, solver=solver, solver_options=choice)
    assert result.status == "solver_failed" and result.value <= -3


def test_a_failed_subproblem_is_retried(well, monkeypatch):
    calls, solve = [], ConeProgram.solve

    def every_other(program, settings):
        calls.append(1)
        return Answer(Outcome.FAILED) if len(calls) % 2 else solve(program, settings)

    monkeypatch.setattr(ConeProgram, "solve", every_other)
    assert dcopt.solve_local(well[1], start={well[0]: 0.5}).status == "stationary"
    assert well[0].value == pytest.approx(RIGHT, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"starts": 0}, "starts is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
        ({"time_limit": -1}, "time_limit is -1"),
        ({"penalty": 0}, "penalty is 0"),
        ({"tolerance": float("nan")}, "tolerance is nan"),
        ({"start": [1, 2]}, "2 entries"),
        ({"start": {cp.Variable(name="z"): 1}}, "z is not a variable of"),
        ({"solver": "NONESUCH"}, "not installed"),
        ({"solver": "OSQP"}, "cannot take the convex subproblems"),
        ({"solver_options": {"eps": 1}}, "does not take the option eps"),
        ({"workers": 2, "callback": print}, "workers=1"),
        ({"tau": 1}, "tau is not an option.*penalty"),
    ],
)
def test_bad_options_are_named(well, options, words):
    with pytest.raises(ValueError, match=words):
        dcopt.solve_local(well[1], **options)


def test_bad_data_is_named():
    x = cp.Variable()
    with pytest.raises(ValueError, match="Parameter p has no value"):
        dcopt.solve_local(cp.Problem(cp.Minimize(cp.Parameter(name="p") * x - x**2)))
    with pytest.raises(ValueError, match="NaN"):
        dcopt.solve_local(cp.Problem(cp.Minimize(-(x**2)), [x <= np.nan]))
    with pytest.raises(ValueError, match="expected a cvxpy Problem"):
        dcopt.solve_local(x**2)


def test_a_result_reads_well(well):
    result = dcopt.solve_local(well[1], starts=2)
    assert repr(result).startswith("Result(status=stationary, value=-3.5139")
    assert "starts=2" in repr(result) and "bound" not in repr(result)
    assert ">x</th>" in result._repr_html_() and "solve_global" in result._repr_html_()
