"""Limits, interruptions, progress, the tree, repeatability, and a solver that misbehaves."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import dcopt
from dcopt.search import linear, spatial, tree, workers
from tests.cases.dc_problems import CASES
from tests.search.checks import solve_and_verify

HARD = CASES["sparse_recovery_l1_l2"]


def assert_valid_stop(result, status):
    assert result.status == status
    assert -np.inf < result.bound <= HARD.optimum <= result.value + 1e-7 < np.inf
    assert result.certificate.status == "open"


def test_a_node_limit_returns_the_best_point_and_a_bound():
    result = solve_and_verify(HARD.build(), node_limit=9)
    assert_valid_stop(result, "node_limit")
    assert result.nodes == 9


def test_a_time_limit_returns_a_bound():
    result = solve_and_verify(HARD.build(), time_limit=0)
    assert_valid_stop(result, "time_limit")


def test_a_wide_gap_stops_sooner():
    case = CASES["ex3_1_1"]
    wide, narrow = (solve_and_verify(case.build(), gap=gap) for gap in (0.05, 1e-7))
    assert wide.status == narrow.status == "optimal"
    assert wide.nodes < narrow.nodes
    assert narrow.gap <= 1e-7 < wide.gap <= 0.05


def test_a_gap_of_zero_ends_honestly():
    result = solve_and_verify(CASES["quartic_on_interval"].build(), gap=0, node_limit=300)
    assert result.gap < 1e-7
    assert (result.status == "optimal") == (result.gap == 0)


@pytest.mark.parametrize("solves", [4, 30, 60])
def test_ctrl_c_inside_a_node_returns_the_best_point_and_a_bound(monkeypatch, solves):
    solve, calls = linear.Relaxation.solve, itertools.count()

    def interrupted(self):
        if next(calls) == solves:
            raise KeyboardInterrupt
        return solve(self)

    monkeypatch.setattr(linear.Relaxation, "solve", interrupted)
    assert_valid_stop(solve_and_verify(HARD.build()), "interrupted")


@pytest.mark.parametrize("fault", ["failure", "false infeasibility", "noisy duals"])
def test_a_misbehaving_solver_never_prunes_the_optimum(monkeypatch, fault):
    rng = np.random.default_rng(0)
    solve, weigh = linear.Relaxation.solve, linear.Relaxation.weigh

    def unreliable(self):
        solved = solve(self)
        return (
            {"failure": None, "false infeasibility": False}[fault] if rng.random() < 0.4 else solved
        )

    if fault == "noisy duals":
        noisy = lambda self, y: weigh(self, y * rng.normal(1, 0.01, len(y)))  # noqa: E731
        monkeypatch.setattr(linear.Relaxation, "weigh", noisy)
    else:
        monkeypatch.setattr(linear.Relaxation, "solve", unreliable)
    # Without good points, a wrongly pruned node would show as a bound above the optimum.
    monkeypatch.setattr(spatial.Points, "polish", lambda *_: False)
    for name in ("ex2_1_1", "six_hump_camel", "haverly_pooling"):
        result = solve_and_verify(CASES[name].build(), node_limit=120)
        assert result.status != "infeasible"
        assert result.bound <= CASES[name].optimum + 1e-7


def test_the_same_seed_gives_the_same_run():
    first, second = (dcopt.solve_global(CASES["ex3_1_1"].build(), seed=3) for _ in range(2))
    assert first.certificate.document == second.certificate.document


def test_the_history_closes_in_from_both_sides_in_the_sense_of_the_problem():
    seen = []
    result = dcopt.solve_global(CASES["sum_rate_power_control"].build(), on_progress=seen.append)
    assert [step.nodes for step in seen] == list(range(1, result.nodes + 1))
    values, bounds = np.array([(step.value, step.bound) for step in result.history]).T
    assert (np.diff(values) >= 0).all() and (np.diff(bounds) <= 0).all()
    assert bounds[0] > bounds[-1] >= values[-1]
    assert (values[-1], bounds[-1]) == (result.value, result.bound)


def test_progress_is_printed_only_on_request(capsys):
    dcopt.solve_global(CASES["ex2_1_1"].build())
    assert capsys.readouterr() == ("", "")
    dcopt.solve_global(CASES["ex2_1_1"].build(), verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split() == ["nodes", "value", "bound", "gap", "seconds"]
    assert float(lines[-2].split()[1]) == pytest.approx(-17)
    assert lines[-1].startswith("optimal")


def test_the_search_goes_depth_first_before_the_open_nodes_pass_their_cap(monkeypatch):
    report, waiting = tree.Tree._report, []

    def counting(self):
        waiting.append(self.waiting)
        report(self)

    monkeypatch.setattr(tree.Tree, "_report", counting)
    result = solve_and_verify(HARD.build(), open_nodes=8, node_limit=150)
    assert max(waiting) <= 8 + max(node.depth for node in result.tree.nodes)


def test_no_certificate_is_kept_unless_wanted():
    result = dcopt.solve_global(CASES["ex2_1_1"].build(), certificate=False)
    assert (result.status, result.certificate) == ("optimal", None)


def test_a_traced_tree_gives_boxes_and_relaxations_below_the_objective():
    x = cp.Variable(name="x")
    problem = cp.Problem(cp.Minimize(x**4 - 3 * x**2 - x), [x >= -2, x <= 2])
    found = dcopt.solve_global(problem, trace=True, tighten=False).tree
    root = found.nodes[0]
    assert root.split.startswith("x at ")
    left, right = (found.box(found.nodes[k], x) for k in root.children)
    assert (left[0], left[1], right[1]) == (-2, right[0], 2)
    assert {node.state for node in found.nodes} == {"branched", "pruned"}
    for t in np.linspace(-2, 2, 9):
        assert root.bound - 1e-9 <= found.relaxation(root, {x: t}) <= t**4 - 3 * t**2 - t + 1e-9
    assert np.isnan(found.relaxation(root, {x: 3}))
    with pytest.raises(ValueError, match="trace=True"):
        dcopt.solve_global(problem).tree.box(root, x)


def test_two_processes_prove_the_same_optimum(monkeypatch):
    monkeypatch.setattr(workers, "ALONE", 10)
    monkeypatch.setattr(workers, "_ROUND", 15)
    case = CASES["circle_packing_5"]
    result = solve_and_verify(case.build(), workers=2)
    assert result.status == "optimal"
    assert result.value == pytest.approx(case.optimum, abs=1e-4)
    visits = [node.visit for node in result.tree.nodes if node.visit is not None]
    assert sorted(visits) == list(range(result.nodes))
    assert solve_and_verify(case.build(), workers=2, node_limit=33).nodes == 33


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (lambda x: cp.sum(cp.ceil(x)), {}, "no global rule for ceil"),
        (lambda x: np.array([1, np.nan]) @ x, {}, "NaN"),
        (lambda x: np.array([1, np.inf]) @ x, {}, "infinity"),
        (lambda x: cp.norm(cp.Variable(2, complex=True)), {}, "complex"),
        (cp.sum, {"gap": -1}, "gap must be"),
        (cp.sum, {"gap": np.nan}, "gap must be"),
        (cp.sum, {"time_limit": "long"}, "time_limit must be"),
        (cp.sum, {"workers": 0}, "workers must be"),
    ],
)
def test_bad_input_is_named(build, options, message):
    x = cp.Variable(2)
    with pytest.raises(ValueError, match=message):
        dcopt.solve_global(cp.Problem(cp.Minimize(build(x)), [x >= 0, x <= 1]), **options)
