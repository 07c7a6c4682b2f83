"""What the analysis commands do, once their options are parsed."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tcbp
from tcbp.cli import inputs, output
from tcbp.cli.analysis_policies import Rival, Subject, matched_rivals, read_subject
from tcbp.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from tcbp.analysis import Simulation

_UNCONSTRAINED = "Only behavioural policies keep to the constraints."
_COMPARED = {
    "mean": "mean",
    "mean_se": "+/-",
    "std": "std",
    "sharpe": "Sharpe",
    "probability_target": "P(target)",
    "probability_negative": "P(X < 0)",
    "quantile_0.05": "5%",
    "quantile_0.95": "95%",
}


def simulate(args: Namespace) -> int:
    import pandas as pd

    _check_exports(args, args.csv, args.plot)
    subject = read_subject(args)
    run = _simulated(args, subject, subject.first, args.keep_paths or bool(args.plot))
    table = run.to_frame()
    if subject.market is None and not args.fresh:
        exact = subject.first.moments(args.wealth, args.target, regime=args.regime)
        table["exact"] = pd.Series({name: getattr(exact, name) for name in table.index[:4]})
    if args.csv:
        wealth = pd.DataFrame({"terminal": run.terminal})
        if args.keep_paths:
            wealth = pd.DataFrame(run.paths).add_prefix("wealth_")
        output.write_csv(args.csv, wealth.rename_axis("path"))
    _draw(args.plot, "fan", run)
    facts = {name: getattr(args, name) for name in ("wealth", "target", "paths", "seed")}
    shown = {f"Terminal wealth of {run.name}, {_goal(args)}": table}
    return _present(
        args, subject.notes, {**facts, "figures": table}, shown, _proven([subject.first])
    )


def compare(args: Namespace) -> int:
    from tcbp.analysis.comparison import distinct

    _check_exports(args, args.csv, args.plot)
    subject = read_subject(args, several=True)
    first, notes, rivals = subject.first, subject.notes, args.against or []
    if not rivals and len(subject.policies) == 1 and isinstance(first.market, tcbp.Market):
        rivals = matched_rivals(first, args.wealth, args.target)
        notes.append("The rivals have its trade-off between mean and variance at time 0.")
    if any(len(period.cone) for period in first.periods) and rivals:
        notes.append(_UNCONSTRAINED)
    solving = {"cone": first.cones, **_search(args)}
    made = [rival(first.markets, first.horizon, args.wealth, **solving) for rival in rivals]
    labels = [*subject.policies, *(policy.name for policy in made)]
    policies = dict(zip(distinct(labels), [*subject.policies.values(), *made], strict=True))
    table = tcbp.compare(policies, subject.market, **_draws(args))
    if args.csv:
        output.write_csv(args.csv, table)
    if args.plot and (subject.market is not None or args.regime is not None):
        notes.append("The picture is of each policy's own market, from its initial regime.")
    _draw(args.plot, "mean_variance", policies, args.wealth, args.target)
    shown = {f"Terminal wealth, {_goal(args)}": table[list(_COMPARED)].rename(columns=_COMPARED)}
    return _present(args, notes, {"policies": table}, shown, _proven(policies.values()))


def backtest(args: Namespace) -> int:
    import pandas as pd

    from tcbp.analysis.comparison import labelled

    _check_exports(args, args.csv, args.plot)
    history = inputs.read_history(args, dated_rates=True)
    names = ("horizon", "window", "target", "wealth", "cost", "expanding", "refit")
    walk = {name: getattr(args, name) for name in names} | _parallel(args)
    walk |= {"risk_free": history.risk_free, "check": not args.no_checks, "seed": args.seed}
    walk |= {"cone": inputs.read_cone(args, list(history.returns)), **_search(args)}
    gammas = {"gamma_plus": args.gamma_plus, "gamma_minus": args.gamma_minus}
    results = [tcbp.backtest(history.returns, **walk, **gammas)]
    results += [tcbp.backtest(history.returns, r, **walk) for r in args.against or [Rival("equal")]]
    runs = labelled(results)

    per_year = history.periods_per_year
    table = pd.DataFrame({label: run.summary(per_year or 1) for label, run in runs.items()})
    if args.csv:
        records = {
            label: run.periods.join(run.holdings.add_prefix("amount_"))
            for label, run in runs.items()
        }
        output.write_csv(args.csv, pd.concat(records, names=["policy"]))
    _draw(args.plot, "history", runs)
    title = (
        f"{len(history.returns) - args.window:,} periods in episodes of {args.horizon}. Return, "
        f"volatility, Sharpe ratio and turnover are a {'year' if per_year else 'period'}'s."
    )
    rows = table.T.rename_axis("policy").assign(ruined=[run.ruined for run in results])
    data = {"periods_per_year": per_year, "policies": rows}
    notes = history.notes + ["The funds are local minima; --certify proves them."] * args.no_certify
    notes += [_UNCONSTRAINED] * bool(walk["cone"] is not None and args.against)
    return _present(args, notes, data, {title: table}, _proven(results), not args.no_certify)


def sampling_error(args: Namespace) -> int:
    from tcbp.analysis.resampling import CAVEAT

    _check_exports(args, args.csv, args.plot)
    subject = read_subject(args, other_market=False)
    goal = {"wealth": args.wealth, "target": args.target, "seed": args.seed}
    search = _search(args)
    search["certify"] &= subject.first.certified
    result = tcbp.sampling_error(subject.first, args.resamples, **goal, **search, **_parallel(args))
    if args.csv:
        output.write_csv(args.csv, result.funds)
    _draw(args.plot, "spread", result)
    data = {"funds": result.funds, "moments": result.moments, "runs": result.runs}
    shown = {
        "Funds K, and their mean, spread and 5 to 95% range over the resamples": result.funds,
        f"Terminal wealth, {_goal(args)}": result.moments,
    }
    notes = [*subject.notes, result.method, CAVEAT]
    return _present(args, notes, data, shown, _proven([subject.first, result]))


def sweep(args: Namespace) -> int:
    from tcbp.analysis.sweeps import SETTINGS

    _check_exports(args, args.csv, args.plot)
    market, notes = inputs.read_market(args)
    given = {name: getattr(args, name) for name in (*SETTINGS, "wealth", "target", "seed")}
    cone = inputs.read_cone(args, market.assets)
    table = tcbp.sweep(market, cone=cone, **given, **_search(args), **_parallel(args))
    indexed = table.set_index(list(SETTINGS))
    if args.csv:
        output.write_csv(args.csv, indexed)
    _draw(args.plot, "sharpe", table)
    shown = {f"Terminal wealth, {_goal(args)}": indexed.loc[:, :"gap"]}
    return _present(args, notes, {"rows": indexed}, shown, bool(table["certified"].all()))


def plot(args: Namespace) -> int:
    _check_exports(args, None, args.out)
    random = args.picture in ("fan", "densities")
    subject = read_subject(args, several=args.picture == "densities", other_market=random)
    if args.picture == "holdings":
        _draw(args.out, "holdings", subject.first, args.period, args.target, regime=args.regime)
    elif args.picture == "funds":
        _draw(args.out, "funds", subject.first, regime=args.regime)
    elif args.picture == "fan":
        _draw(args.out, "fan", _simulated(args, subject, subject.first, keep_paths=True))
    else:
        runs = {label: _simulated(args, subject, own) for label, own in subject.policies.items()}
        _draw(args.out, "densities", runs)
    notes = [*subject.notes, f"The picture is saved in {args.out}."]
    return _present(args, notes, {"file": args.out}, {}, _proven(subject.policies.values()))


def paper(args: Namespace) -> int:
    from dcopt.files import write_atomically
    from tcbp.analysis.paper import report, reproduce
    from tcbp.analysis.paper.reproduction import SCENARIOS
    from tcbp.plots import style
    from tcbp.plots.paper import panels

    folder = Path(args.out)
    folder.mkdir(parents=True, exist_ok=True)
    output.check_writable(folder / "report.md")
    search = {"gap": args.gap, "time_limit": args.time_limit}
    result = reproduce(args.scenarios or SCENARIOS, args.seed, **search, **_parallel(args))
    tables = {f"table{n}.csv": result.tables.xs(n, level="table") for n in report.TITLES}
    tables |= {"probabilities.csv": result.probabilities, "sharpe.csv": result.sharpe}
    for name, table in tables.items():
        output.write_csv(folder / name, table)
    pictures = {}
    for name, ax in panels(result, args.paths, args.seed):
        style.save(ax, folder / f"{name}.png")
        pictures[f"{name}.png"] = ax.get_title()
    write_atomically(folder / "report.md", report.markdown(result, pictures))

    written = ["report.md", *tables, *pictures]
    if args.json:
        parts = ("certified", "gap", "agreement", "probabilities", "sharpe", "tables")
        data = {name: getattr(result, name) for name in parts}
        output.print_json({"folder": folder, "files": written, **data})
    else:
        output.print_notes([f"Wrote {', '.join(written)} in {folder}."])
        _print_tables(
            {
                "Distance from the printed rows, in a, b and the sum of K": result.agreement,
                "Probability of staying below the target": result.probabilities,
            }
        )
        output.say("\n".join(["", *report.verdicts(result)]))
    return output.DONE if result.certified else output.OPEN


def _draws(args: Namespace) -> dict[str, Any]:
    return {n: getattr(args, n) for n in ("wealth", "target", "paths", "seed", "fresh", "regime")}


def _search(args: Namespace) -> dict[str, Any]:
    return {"gap": args.gap, "time_limit": args.time_limit, "certify": not args.no_certify}


def _parallel(args: Namespace) -> dict[str, Any]:
    return {"workers": args.workers, "scheduler": args.scheduler, "progress": sys.stderr.isatty()}


def _simulated(
    args: Namespace, subject: Subject, policy: Any, keep_paths: bool = False
) -> Simulation:
    return tcbp.simulate(policy, subject.market, keep_paths=keep_paths, **_draws(args))


def _goal(args: Namespace) -> str:
    paths = f", on {args.paths:,} paths" if hasattr(args, "paths") else ""
    return f"from {args.wealth:,.10g} with the target {args.target:,.10g}{paths}"


def _proven(results: Iterable[Any]) -> bool:
    """A classical policy is a formula, and has no gap."""
    return all(getattr(result, "certified", True) for result in results)


def _check_exports(args: Namespace, table: str | None, picture: str | None) -> None:
    """Fail before the long work, and never write over an input."""
    taken = [os.path.realpath(name) for name in (*args.files, *getattr(args, "saved", ()))]
    for path in filter(None, (table, picture)):
        output.check_writable(path)
        if os.path.realpath(path) in taken:
            raise DataError(
                f"{path} is given twice, and would be overwritten. Choose another name."
            )
        taken.append(os.path.realpath(path))
    if picture is not None:
        from tcbp.plots.style import picture_format

        picture_format(picture)


def _draw(path: str | None, picture: str, *subjects: Any, **settings: Any) -> None:
    if path is not None:
        from tcbp import plots
        from tcbp.plots import style

        style.save(getattr(plots, picture)(*subjects, **settings, ax=style.detached_axes()), path)


def _print_tables(tables: Mapping[str, pd.DataFrame]) -> None:
    for place, (title, table) in enumerate(tables.items()):
        if place:
            output.say()
        output.print_table(table, title)


def _present(
    args: Namespace,
    notes: list[str],
    data: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    certified: bool,
    proof_expected: bool = True,
) -> int:
    gap_open = proof_expected and not certified
    if args.json:
        output.print_json({**data, "certified": certified, "notes": notes})
    else:
        output.print_notes(notes)
        _print_tables(tables)
        if gap_open:
            output.say("\nnot certified: some stage has an open gap, so better funds may exist.")
    return output.OPEN if gap_open else output.DONE
