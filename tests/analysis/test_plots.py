import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import tcbp
from tcbp import plots
from tcbp.plots import style
from tcbp.plots.outcomes import density


@pytest.fixture
def ax():
    return style.detached_axes()


def line(ax, label):
    (found,) = [own for own in ax.lines if own.get_label() == label]
    return np.asarray(found.get_xydata()).T


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_every_picture_labels_and_returns_its_axes(market, policy, prices):
    run = tcbp.simulate(policy, target=2, paths=500, keep_paths=True)
    walk = tcbp.backtest(prices, tcbp.fixed_weights, horizon=3, window=20, kind="prices")
    subjects = {
        "holdings": (policy, 1, 2.0),
        "funds": (policy,),
        "fan": (run,),
        "densities": (run,),
        "sharpe": (tcbp.sweep(market, 1, [1, 2]),),
        "mean_variance": (policy, 1.0, 2.0),
        "history": (walk,),
        "spread": (tcbp.sampling_error(policy, 2, certify=False),),
    }
    assert sorted(subjects) == plots.__all__
    figure, grid = plt.subplots(2, 4)
    for ax, (name, given) in zip(grid.flat, subjects.items(), strict=True):
        assert getattr(plots, name)(*given, ax=ax) is ax
        assert all([ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), legend(ax)])
    assert plt.get_fignums() == [figure.number]
    assert plots.funds(policy).figure is not figure
    plt.close("all")


def test_holdings_are_the_allocations_and_vanish_at_the_target(policy, ax):
    wealth, amounts = line(plots.holdings(policy, 1, 2, ax=ax), "MS")
    assert amounts[::20] == pytest.approx([policy.allocate(1, x, 2)["MS"] for x in wealth[::20]])
    assert wealth[amounts.argmin()] == pytest.approx(2 / 1.05**2)


def test_funds_of_a_regime(chain_policy, ax):
    plots.funds(chain_policy, regime="storm", ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(chain_policy.K_plus[:, 1, 0])
    assert ax.lines[1].get_ydata() == pytest.approx(chain_policy.K_minus[:, 1, 0])
    assert "storm" in ax.get_title()


def test_the_precommitted_policy_lies_on_the_frontier_and_others_below(market, policy, ax):
    plots.mean_variance({"plan": tcbp.precommitted(market, 3, 1), "ours": policy}, 1, 2, ax=ax)
    frontier = line(ax, "Li and Ng's frontier")
    (risk, mean), (our_risk, our_mean) = line(ax, "plan"), line(ax, "ours")
    assert mean == pytest.approx(np.interp(risk, *frontier))
    assert our_mean < np.interp(our_risk, *frontier)


def test_a_density_is_that_of_the_law():
    law = stats.lognorm(0.4)
    x, y = density(law.rvs(400_000, random_state=0))
    assert y == pytest.approx(law.pdf(x), abs=0.025)


def test_wealth_without_risk_is_an_upright_line(market, ax):
    plots.densities({"cash": tcbp.simulate(tcbp.fixed_weights(market, 1, [0, 0, 0]))}, ax=ax)
    assert line(ax, "cash (no spread)")[0] == pytest.approx([1.05, 1.05])


def test_sharpe_curves_mark_what_is_not_certified(market, ax):
    table = tcbp.sweep(market, [1, 2], 1, [2, 0.5, 1], certify=False)
    x, y = line(plots.sharpe(table, ax=ax), "T = 2, γ⁺ = 1")
    assert (x.tolist(), y.tolist()) == ([0.5, 1, 2], table["sharpe"][[4, 5, 3]].tolist())
    assert "not certified" in legend(ax)


@pytest.mark.parametrize("parse_math", [True, False])
def test_names_are_never_markup(parse_math):
    names = [r"$\nonsense{$", "_hidden", "US$ and A$", "\x1b[31m<b>"]
    returns = np.random.default_rng(0).normal(0.01, 0.05, (80, 4))
    policy = tcbp.solve(tcbp.Market.from_returns(returns, assets=names), 1)
    spread = tcbp.sampling_error(policy, 2)
    with mpl.rc_context({"svg.fonttype": "none", "text.parse_math": parse_math}):
        for ax in (
            plots.holdings(policy, 0, 2, ax=style.detached_axes()),
            plots.spread(spread, ax=style.detached_axes()),
        ):
            picture = io.StringIO()
            ax.figure.savefig(picture, format="svg")
            for shown in [*names[:3], r"\x1b[31m&lt;b&gt;"]:
                assert f"{shown}</text>" in picture.getvalue()


def test_many_assets_keep_the_legend_short(ax):
    market = tcbp.Market.from_returns(np.random.default_rng(0).normal(0.01, 0.05, (200, 20)))
    plots.holdings(tcbp.fixed_weights(market, 1, np.arange(20) / 200), ax=ax)
    assert legend(ax) == [*map(str, range(14, 20)), "14 others", "all risky assets"]


def test_the_wrong_subject_is_named(policy, ax):
    with pytest.raises(ValueError, match="keep_paths=True"):
        plots.fan(tcbp.simulate(policy, target=2, paths=5), ax=ax)
    with pytest.raises(ValueError, match="needs a Simulation"):
        plots.densities(policy, ax=ax)
    with pytest.raises(ValueError, match="needs a target"):
        plots.holdings(policy, ax=ax)
