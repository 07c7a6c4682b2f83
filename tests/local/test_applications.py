"""Our versions of the applications of disciplined convex-concave programming.

The kinds are those of Shen, Diamond, Gu and Boyd (2016). The models and the data are ours.
"""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg

import dcopt


def solve(objective, constraints, **options):
    result = dcopt.solve_local(cp.Problem(objective, constraints), **options)
    assert result.status == "stationary"
    assert max(np.max(constraint.violation()) for constraint in constraints) <= 1e-6
    return result


def test_circle_packing():
    centres = cp.Variable((9, 2))
    i, j = np.triu_indices(9, 1)
    apart = [cp.norm(centres[i] - centres[j], axis=1) >= 2]
    result = solve(cp.Minimize(cp.max(cp.abs(centres)) + 1), apart, starts=4)
    assert result.value == pytest.approx(3, abs=1e-5)  # three rows of three


def test_boolean_least_squares():
    rng, x = np.random.default_rng(0), cp.Variable(10)
    a = rng.normal(size=(14, 10))
    b = a @ rng.choice([-1, 1], 10) + rng.normal(size=14)
    result = solve(cp.Minimize(cp.norm(a @ x - b)), [cp.square(x) == 1])
    signs = np.array(list(product([-1, 1], repeat=10)))
    assert result.value == pytest.approx(np.linalg.norm(signs @ a.T - b, axis=1).min(), rel=1e-5)


def test_path_planning():
    path, length = cp.Variable((21, 2)), cp.Variable()
    constraints = [path[0] == [-2, 0], path[-1] == [2, 0], cp.norm(path, axis=1) >= 1]
    constraints.append(cp.norm(cp.diff(path), axis=1) <= length / 20)
    result = solve(cp.Minimize(length), constraints)
    # Two tangents and an arc. The chords between the points cut the arc a little.
    assert result.value == pytest.approx(2 * np.sqrt(3) + np.pi / 3, rel=3e-3)


def test_collision_avoidance():
    ends = np.array([[-1.0, 0.0], [1.0, 0.0], [0.0, -1.0]])
    paths = [cp.Variable((13, 2)) for _ in ends]
    travel = [c for p, end in zip(paths, ends, strict=True) for c in (p[0] == end, p[-1] == -end)]
    travel += [c for p in paths for c in (p[1] == p[0], p[-2] == p[-1])]
    fuel = cp.Minimize(sum(cp.sum_squares(cp.diff(p, 2)) for p in paths))
    free = cp.Problem(fuel, travel).solve()
    assert np.allclose(paths[0].value[6], paths[1].value[6], atol=1e-4)  # a head-on collision
    apart = [cp.norm(p - q, axis=1) >= 0.5 for p, q in combinations(paths, 2)]
    assert free < solve(fuel, travel + apart).value < 1.5 * free


def test_sparse_recovery():
    convex = concave = 0
    for seed in range(10):
        rng, x = np.random.default_rng(seed), cp.Variable(60, nonneg=True)
        a, signal = rng.normal(size=(24, 60)), np.zeros(60)
        signal[rng.choice(60, 12, replace=False)] = rng.uniform(0.2, 3, 12)
        measured = [a @ x == a @ signal]
        solve(cp.Minimize(cp.sum(cp.sqrt(x))), measured)
        concave += np.allclose(x.value, signal, atol=1e-4)
        cp.Problem(cp.Minimize(cp.sum(x)), measured).solve()
        convex += np.allclose(x.value, signal, atol=1e-4)
    assert concave > convex > 0


def test_phase_retrieval():
    rng, z = np.random.default_rng(0), cp.Variable(6, complex=True)
    a = rng.normal(size=(30, 6)) + 1j * rng.normal(size=(30, 6))
    signal = rng.normal(size=6) + 1j * rng.normal(size=6)
    solve(cp.Minimize(0), [cp.abs(a @ z) == np.abs(a @ signal)], hops=0)
    phase = np.vdot(signal, z.value) / np.vdot(signal, signal)
    np.testing.assert_allclose(z.value, phase * signal, atol=1e-5)
    assert abs(phase) == pytest.approx(1, abs=1e-5)


def test_magnitude_filter_design():
    taps, ripple = cp.Variable(7), cp.Variable()
    passed, stopped = np.linspace(0, 0.2 * np.pi, 10), np.linspace(0.45 * np.pi, np.pi, 25)

    def gain(frequencies):
        return cp.abs(np.exp(-1j * np.outer(frequencies, np.arange(7))) @ taps)

    constraints = [gain(passed) >= 0.9, gain(passed) <= 1.1, gain(stopped) <= ripple]
    result = solve(cp.Minimize(ripple), constraints, hops=0)

    # The squared gain is linear in the taps' autocorrelation, which gives the global optimum.
    lags, bound = cp.Variable(7), cp.Variable()

    def power(frequencies):
        return 2 * np.cos(np.outer(frequencies, np.arange(7))) @ lags - lags[0]

    limits = [power(passed) >= 0.81, power(passed) <= 1.21, power(stopped) <= bound]
    cp.Problem(cp.Minimize(bound), [*limits, power(np.linspace(0, np.pi, 1000)) >= 0]).solve()
    assert result.value == pytest.approx(np.sqrt(bound.value), rel=0.02)


def test_sparse_singular_vectors():
    a, x = np.random.default_rng(0).normal(size=(10, 10)), cp.Variable(10)

    def least(budget):
        constraints = [cp.norm(x) == 1, cp.norm1(x) <= budget]
        return solve(cp.Minimize(cp.norm(a @ x)), constraints, warm_start=False).value

    smallest, shortest = linalg.svdvals(a)[-1], np.linalg.norm(a, axis=0).min()
    assert least(np.sqrt(10)) == pytest.approx(smallest, rel=1e-4)
    assert smallest < least(1.5) < shortest


def test_covariance_estimation():
    truth = np.array([[2, 1, 0, 0], [1, 2, -1, 0], [0, -1, 2, 0], [0, 0, 0, 1.0]])
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(4), truth, 40)
    root = linalg.cholesky(samples.T @ samples / 40, lower=True)
    sigma = cp.Variable((4, 4), PSD=True)
    misfit = cp.log_det(sigma) + cp.matrix_frac(root, sigma)
    signs = [sigma[0, 1] >= 0, sigma[1, 2] <= 0, sigma[:3, 3] == 0]
    solve(cp.Minimize(misfit), signs, hops=0)
    # With independent blocks, the likelihood is greatest at each block's sample covariance.
    expected = linalg.block_diag((root @ root.T)[:3, :3], (root @ root.T)[3, 3])
    np.testing.assert_allclose(sigma.value, expected, atol=2e-3)
