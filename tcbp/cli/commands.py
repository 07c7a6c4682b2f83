"""The commands that read a table, and that make, check, show and apply a policy."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import tcbp
from tcbp.cli import inputs, options, output
from tcbp.cli.options import Commands, add_command
from tcbp.cli.output import say

if TYPE_CHECKING:
    from tcbp.policies.behavioural import FundPolicy


def register(commands: Commands) -> None:
    example = add_command(
        commands,
        "example",
        _solve,
        "solve and certify the example of the paper's Section 5",
        ["tcbp example", "tcbp example --gamma-minus 2.5 --long-only --out policy.json"],
    )
    options.add_scenarios_option(example)
    _add_solving_options(example)

    read = add_command(
        commands,
        "read",
        _read,
        "show how a file of prices or returns is understood",
        ["tcbp read prices.csv", "tcbp read AAPL.csv MSFT.csv --frequency monthly --csv both.csv"],
    )
    options.add_table_options(read)
    options.add_csv_option(read, "the returns, as fractions,")

    solve = add_command(
        commands,
        "solve",
        _solve,
        "find and certify the policy for a file of prices or returns",
        [
            "tcbp solve prices.csv --frequency monthly --risk-free 2.4% --horizon 6",
            "tcbp solve prices.xlsx --assets AAPL,KO,XOM --start 2005 --long-only --out my.json",
            "tcbp solve returns.csv --gamma-minus 2.5 --cone cone.csv --json",
        ],
    )
    _add_solving_options(solve)
    options.add_market_options(solve)

    summary = "check every proof in a saved policy, without the solver"
    _add_policy_command(commands, "verify", _verify, summary, "")

    show = _add_policy_command(
        commands, "show", _show, "print a saved policy", "--target 1.2 --csv funds.csv"
    )
    options.add_goal_options(show)
    options.add_csv_option(show, "each stage's fund and figures")

    allocate = _add_policy_command(
        commands,
        "allocate",
        _allocate,
        "say which amounts to hold, at a period, for a wealth and a target",
        "--period 0 --wealth 100000 --target 110000",
    )
    allocate.add_argument(
        "--period", "--t", "-t", type=int, default=0, help="counted from 0 (default: 0)"
    )
    options.add_goal_options(allocate, required=True)
    allocate.add_argument("--regime", metavar="NAME", help="the regime now, if there are several")
    options.add_csv_option(allocate, "the amounts")

    check = add_command(
        commands,
        "check",
        _check,
        "judge funds from another solver or from a paper's table",
        [
            "tcbp check --funds table2.csv --gamma-minus 2.5",
            "tcbp check prices.csv --frequency monthly --funds funds.csv --out proof.json",
        ],
    )
    check.add_argument(
        "--funds",
        required=True,
        metavar="FILE",
        help="a table with the columns t, side (+ or -) and K of each asset, in the paper's signs",
    )
    check.add_argument("--out", metavar="FILE", help="save the funds with their proofs here")
    options.add_gamma_options(check)
    options.add_cone_options(check)
    options.add_solver_options(check, optional_proof=False)
    options.add_market_options(check, required=False)


def _add_solving_options(parser: ArgumentParser) -> None:
    options.add_horizon_option(parser)
    options.add_gamma_options(parser)
    options.add_goal_options(parser)
    parser.add_argument("--out", metavar="FILE", help="save the policy and its proofs as JSON")
    options.add_csv_option(parser, "each stage's fund and figures")
    options.add_cone_options(parser)
    options.add_solver_options(parser)


def _add_policy_command(
    commands: Commands, name: str, run: Any, summary: str, flags: str
) -> ArgumentParser:
    parser = add_command(commands, name, run, summary, [f"tcbp {name} policy.json {flags}".strip()])
    parser.add_argument("policy", metavar="POLICY", help="a file saved with --out")
    return parser


def _status(certified: bool) -> int:
    return output.DONE if certified else output.OPEN


def _read(args: Namespace) -> int:
    import pandas as pd

    output.check_writable(args.csv)
    returns = inputs.read_table(args)
    figures = {"mean": returns.mean(), "std": returns.std()}
    table = pd.DataFrame(figures | {"min": returns.min(), "max": returns.max()})
    table = table.rename_axis("asset")
    if args.csv:
        output.write_csv(args.csv, returns if returns.index.name else returns.rename_axis("row"))
    if args.json:
        ends = {"first": returns.index[0], "last": returns.index[-1], "rows": len(returns)}
        output.print_json({**returns.attrs, **ends, "assets": table})
    else:
        output.print_notes([*returns.attrs["notes"], inputs.describe_table(returns)])
        output.print_table(table, "Returns a period, as fractions")
    return output.DONE


def _solve(args: Namespace) -> int:
    output.check_writable(args.out)
    output.check_writable(args.csv)
    market, notes = inputs.read_market(args)
    policy = inputs.solve_policy(args, market)
    if args.out:
        policy.save(args.out)
        notes.append(f"The policy is saved in {args.out}.")
    return _present(policy, args, notes)


def _show(args: Namespace) -> int:
    output.check_writable(args.csv)
    notes = [f"As saved in {args.policy}; `tcbp verify` checks the proofs."]
    return _present(tcbp.load(args.policy), args, notes)


def _present(policy: FundPolicy, args: Namespace, notes: list[str]) -> int:
    moments = policy.moments(args.wealth, args.target)
    if args.csv:
        output.write_csv(args.csv, policy.to_frame().droplevel(0, axis=1))
    if args.json:
        goal = {"wealth": args.wealth, "target": args.target, **asdict(moments)}
        rates = [market.risk_free for market in policy.markets]
        output.print_json({**policy.summary(), "risk_free": rates, "moments": goal, "notes": notes})
    else:
        tables, verdict = str(policy).rsplit("\n\n", 1)
        output.print_notes(notes)
        say(f"{tables}\n\n{_outlook(args, moments)}\n\n{verdict}")
    return _status(policy.certified)


def _outlook(args: Namespace, moments: Any) -> str:
    return (
        f"Terminal wealth, from {args.wealth:,.10g} with the target {args.target:,.10g}: "
        f"mean {moments.mean:,.4f}, variance {moments.variance:,.4f}, "
        f"Sharpe ratio {moments.sharpe:.4f}"
    )


def _verify(args: Namespace) -> int:
    with output.progress("Checking"):
        result = tcbp.verify(args.policy)
    if args.json:
        facts = ("valid", "certified", "gap", "reason", "claim")
        output.print_json({name: getattr(result, name) for name in facts})
    elif not result.valid:
        say(f"rejected: {result.reason}")
    else:
        say(f"valid{' and certified' if result.certified else ', but a gap is open'}")
        say(result.claim)
    return _status(result.valid and result.certified)


def _allocate(args: Namespace) -> int:
    import pandas as pd

    output.check_writable(args.csv)
    policy = tcbp.load(args.policy)
    amounts = policy.allocate(args.period, args.wealth, args.target, args.regime).to_numpy()
    moments = policy.moments(args.wealth, args.target, t=args.period, regime=args.regime)
    cash, discounted = args.wealth - amounts.sum(), args.target / policy.rho[args.period]
    index = pd.Index([*policy.assets, "(risk-free)"], name="asset")
    table = pd.DataFrame({"amount": [*amounts, cash]}, index)
    if args.wealth > 0:
        table["share"] = table["amount"] / args.wealth
    if args.csv:
        output.write_csv(args.csv, table)
    if args.json:
        output.print_json(
            {
                "period": args.period,
                "wealth": args.wealth,
                "target": args.target,
                "discounted_target": discounted,
                "amounts": dict(zip(policy.assets, amounts, strict=True)),
                "cash": cash,
                "moments": asdict(moments),
                "certified": policy.certified,
            }
        )
    else:
        side = "below" if args.wealth < discounted else "at or above"
        title = (
            f"At period {args.period}, the wealth {args.wealth:,.10g} is {side} the discounted "
            f"target {discounted:,.4f}. Hold:"
        )
        output.print_table(table, title)
        say(f"\n{_outlook(args, moments)}")
        if not policy.certified:
            say("not certified: better funds may exist.")
    return _status(policy.certified)


def _check(args: Namespace) -> int:
    import pandas as pd

    output.check_writable(args.out)
    market, notes = inputs.read_market(args)
    funds = inputs.read_funds(args.funds, market.assets)
    cone = inputs.read_cone(args, market.assets)
    search = {"gap": args.gap, "time_limit": args.time_limit, "seed": args.seed}
    with output.progress("Judging"):
        result = tcbp.check_funds(market, *funds, args.gamma_plus, args.gamma_minus, cone, **search)
    if args.out and result.policy is not None:
        result.policy.save(args.out)
        notes.append(f"The funds and their proven bounds are saved in {args.out}.")
    if args.json:
        lists = {n: list(map(asdict, getattr(result, n))) for n in ("improvements", "violations")}
        facts = {name: getattr(result, name) for name in ("status", "reason", "gap")}
        output.print_json({**facts, "assets": market.assets, **lists, "notes": notes})
    else:
        output.print_notes(notes)
        if better := result.improvements:
            keys = [(item.t, "+" if item.side > 0 else "-") for item in better]
            table = pd.DataFrame(
                [[*item.fund, item.gain] for item in better],
                pd.MultiIndex.from_tuples(keys, names=["t", "side"]),
                [*market.assets, "gain in F"],
            )
            output.print_table(table, "Better funds, given the later ones as they are")
            say()
        say(f"{result.status.replace('_', ' ')}: {result.reason}")
    return _status(result.status == "optimal")
