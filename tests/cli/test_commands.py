"""Each command, against closed forms and the library."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tcbp

SOLVE = "solve prices.csv --horizon 2"


def last_fund(returns, rate, gamma=1.0):
    """In the last period, K⁺ = γ Cov⁻¹ E[P] / 2."""
    return gamma * np.linalg.solve(returns.cov(ddof=0), returns.mean() - rate) / 2


def test_example(run):
    done = run("example")
    assert (done.status, done.err) == (0, "")
    for word in ("20,000 scenarios", "SP", "value", "bound", "gap", "mean", "variance", "Sharpe"):
        assert word in done.out
    assert done.out.splitlines()[-1].startswith("certified")


def test_solve_converts_the_yearly_rate(run, returns):
    rate = 1.024 ** (1 / 12) - 1
    done = run(f"{SOLVE} --risk-free 2.4% --gamma-plus 1,3 --json")
    assert (done.status, done.json["certified"], done.json["assets"]) == (0, True, ["A", "B", "C"])
    assert done.json["risk_free"] == pytest.approx([rate, rate])
    np.testing.assert_allclose(done.json["K_plus"][1], last_fund(returns, rate, 3), atol=1e-7)
    assert "2.4% a year, or 0.1978% a period" in run(f"{SOLVE} --risk-free 0.024").out


def test_negative_values_need_no_equals_sign(run, returns):
    done = run(f"{SOLVE} --risk-free -0.5% --gamma-minus -1,-2e0 --json")
    assert done.json["gamma_minus"] == [-1, -2] and done.json["risk_free"][0] < 0


def test_a_risk_free_column_gives_the_rate(run, returns):
    returns.assign(RF=0.001).to_csv("factors.csv")
    plain = run("solve factors.csv --horizon 1 --json").json
    assert plain["assets"] == ["A", "B", "C"] and "'RF'" in " ".join(plain["notes"])
    np.testing.assert_allclose(plain["K_plus"][0], last_fund(returns, 0.001), atol=1e-7)
    excess = run("solve factors.csv --horizon 1 --excess --json").json
    np.testing.assert_allclose(excess["K_plus"][0], last_fund(returns, 0), atol=1e-7)


def test_a_back_test_does_not_see_later_rates(run, returns):
    line = "backtest factors.csv --window 56 --horizon 1 --target 1.1 --excess --csv"
    for name, last in (("one.csv", 0.001), ("other.csv", 0.02)):
        returns.assign(RF=[0.001] * 59 + [last]).to_csv("factors.csv")
        assert "its own risk-free rate" in run(line, name).out
    one, other = (pd.read_csv(name) for name in ("one.csv", "other.csv"))
    pd.testing.assert_frame_equal(one[:3], other[:3])
    assert not one.equals(other)


def test_rows_without_dates_need_the_length_of_a_period(run, returns):
    returns.to_csv("rows.csv", index=False)
    assert "--file-frequency monthly" in run("solve rows.csv --risk-free 2%").err
    assert run("solve rows.csv --horizon 1 --period-rate 0.1% --json").json["risk_free"] == [0.001]


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("--long-only", ""),
        ("--no-short B", ""),
        ("--no-trade B", ""),
        ("--cone cone.csv", "0,1,0\n"),
        ("--cone cone.csv", "# no short sales\nB;A\n0,5;\n;1\n"),
        ("--cone cone.csv", "B\n1\n"),
    ],
)
def test_cones(flags, text, run, returns):
    Path("cone.csv").write_text(text)
    assert last_fund(returns, 0)[1] < 0
    fund = run(f"solve prices.csv --horizon 1 --json {flags}").json["K_plus"][0]
    np.testing.assert_allclose(fund, np.insert(last_fund(returns[["A", "C"]], 0), 1, 0), atol=1e-6)


def test_save_verify_show_allocate(run, returns):
    solved = run(f"{SOLVE} --risk-free 3% --out p.json --json").json
    policy = tcbp.load("p.json")
    assert solved["moments"]["sharpe"] == policy.moments(1, 2).sharpe

    checked = run("verify p.json")
    assert checked.status == 0 and "equilibrium" in checked.out
    assert run("show p.json --json --csv k.csv").json["K_minus"] == solved["K_minus"]
    exported = pd.read_csv("k.csv", index_col=["t", "side"])
    np.testing.assert_allclose(exported.loc[(1, -1), list("ABC")], solved["K_minus"][1], rtol=1e-13)

    held = run("allocate p.json --period 1 --wealth 100 --target 120 --json --csv u.csv").json
    amounts = np.array(solved["K_minus"][1]) * (100 - 120 / 1.03 ** (1 / 12))
    np.testing.assert_allclose(list(held["amounts"].values()), amounts)
    assert held["cash"] == pytest.approx(100 - amounts.sum())
    assert pd.read_csv("u.csv")["amount"].sum() == pytest.approx(100)
    assert f"{amounts[0]:.4f}" in run("allocate p.json -t 1 --wealth 100 --target 120").out
    assert run("allocate p.json --period 2 --wealth 1 --target 2").status == 2


def test_a_forged_file_is_rejected_and_a_cut_one_is_bad_input(run, returns):
    run(f"{SOLVE} --out p.json")
    text = Path("p.json").read_text()
    bound = repr(tcbp.load("p.json").stage(0, 1).bound)
    Path("forged.json").write_text(text.replace(bound, repr(float(bound) + 0.1)))
    Path("cut.json").write_text(text[:-99])
    forged = run("verify forged.json")
    assert forged.status == 1 and forged.out.startswith("rejected")
    assert run("verify forged.json --json").json["valid"] is False
    assert run("verify cut.json").status == 2


def test_no_certificate_is_status_1(run, returns):
    done = run(f"{SOLVE} --no-certify --out p.json --json")
    assert (done.status, done.json["certified"], done.json["gap"]) == (1, False, None)
    assert [run(f"{command} p.json").status for command in ("show", "verify")] == [1, 1]


def test_check_judges_given_funds(run, returns):
    run(f"{SOLVE} --csv k.csv")
    check = "check prices.csv --funds k.csv"
    done = run(f"{check} --out proof.json")
    assert done.status == 0 and done.out.splitlines()[-1].startswith("optimal")
    assert tcbp.verify("proof.json").valid
    assert run(f"{check} --long-only --json").json["status"] == "infeasible"

    Path("k.csv").write_text("t,side,C,B,A\n0,-,0,0,0\n0,+,0,0,0\n")
    done = run(f"{check} --json")
    assert (done.status, done.json["status"]) == (1, "not_optimal")
    better = next(item for item in done.json["improvements"] if item["side"] == 1)
    np.testing.assert_allclose(better["fund"], last_fund(returns, 0), atol=1e-6)
    assert "Better funds" in run(check).out


def test_read_reports_and_exports(run, returns):
    text = Path("prices.csv").read_text().splitlines()
    Path("prices.csv").write_text("\n".join([*text, "2015-02-28,1,,2"]))
    done = run("read prices.csv --assets B,A --start 2011 --csv out.csv --json")
    assert (done.json["kind"], done.json["first"]) == ("prices", "2011-01-31")
    assert done.json["warnings"][0] in done.err and "Dropped 1 row" in done.err
    np.testing.assert_allclose(tcbp.read_returns("out.csv"), returns.loc["2011":, ["B", "A"]])


def test_json_output_carries_its_version(run, returns):
    document = json.loads(run("read prices.csv --json").out)
    assert (document["format"], document["version"]) == ("tcbp-read-output", 1)


def test_the_20_stocks(run, market_data):
    path = market_data / "stocks20_daily_prices.csv"
    done = run("solve --frequency monthly --risk-free 2.4% --horizon 6 --time-limit 900", path)
    assert done.status == 0 and "395 monthly returns of 20 assets" in done.out
