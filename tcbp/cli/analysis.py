"""The options of the commands that judge a policy, and of the one that reproduces the paper."""

from __future__ import annotations

from argparse import ArgumentParser

from tcbp.cli import analysis_runs as runs
from tcbp.cli import options
from tcbp.cli.analysis_policies import RIVAL_FORMS, rival
from tcbp.cli.options import Commands, add_command


def register(commands: Commands) -> None:
    for add in (_simulate, _compare, _backtest, _sampling_error, _sweep, _plot, _paper):
        add(commands)


def _simulate(commands: Commands) -> None:
    parser = add_command(
        commands,
        "simulate",
        runs.simulate,
        "follow a policy on random paths, in its own market or another",
        [
            "tcbp simulate --gamma-minus 2.5 --paths 1000000",
            "tcbp simulate policy.json --wealth 100 --target 110 --plot fan.png",
            "tcbp simulate policy.json later.csv --frequency monthly --risk-free 2.4%",
        ],
    )
    _add_path_options(parser)
    _add_exports(parser, "each path's terminal wealth", "the fan of wealth paths")
    parser.add_argument(
        "--keep-paths", action="store_true", help="write every period's wealth to the CSV file"
    )
    _add_policy_options(parser)


def _compare(commands: Commands) -> None:
    parser = add_command(
        commands,
        "compare",
        runs.compare,
        "set policies side by side on the same random paths",
        [
            "tcbp compare --plot plane.png",
            "tcbp compare prices.csv --frequency monthly --target 1.1 --against naive:0.1",
            "tcbp compare bold.json careful.json --csv table.csv",
        ],
    )
    _add_rival_option(parser, "each classical policy, with the same trade-off at time 0")
    _add_path_options(parser)
    _add_exports(parser, "the table", "the mean-variance plane")
    _add_policy_options(parser)


def _backtest(commands: Commands) -> None:
    parser = add_command(
        commands,
        "backtest",
        runs.backtest,
        "trade through a history, fitting each policy to earlier rows only",
        [
            "tcbp backtest prices.csv --frequency monthly --window 120 --horizon 12 --target 1.15 "
            "--cost 0.1% --long-only --plot wealth.png"
        ],
    )
    walk = parser.add_argument_group("the walk")
    walk.add_argument(
        "--window", type=options.count, required=True, metavar="ROWS", help="rows in each fit"
    )
    walk.add_argument("--expanding", action="store_true", help="fit to all earlier rows")
    walk.add_argument(
        "--refit", type=options.count, metavar="N", help="also fit every N periods of an episode"
    )
    for flag, default, metavar, meaning in (
        ("--cost", 0.0, "RATE", "paid on each amount traded, such as 0.1%% (default: 0)"),
        ("--wealth", 1.0, "AMOUNT", "the wealth at the first trade (default: 1)"),
    ):
        walk.add_argument(flag, type=options.number, default=default, metavar=metavar, help=meaning)
    walk.add_argument(
        "--target",
        type=options.number,
        required=True,
        metavar="AMOUNT",
        help="for the end of the first episode; later episodes ask for the same growth",
    )
    _add_rival_option(parser, "equal weights")
    _add_exports(parser, "each period's wealth, costs and holdings", "wealth over time")
    _add_problem_options(parser, optional_proof=False)
    walk.add_argument(
        "--certify",
        dest="no_certify",
        action="store_false",
        help="prove each fit optimal on its window (default: stop at local minima)",
    )
    _add_parallel_options(parser)
    options.add_market_options(parser)


def _sampling_error(commands: Commands) -> None:
    parser = add_command(
        commands,
        "sampling-error",
        runs.sampling_error,
        "solve again on other scenarios, and show how far the answer moves",
        [
            "tcbp sampling-error --scenarios 2000",
            "tcbp sampling-error policy.json --resamples 100 --target 1.1 --workers 4",
        ],
    )
    parser.add_argument(
        "--resamples", type=options.count, default=20, metavar="N", help="to solve (default: 20)"
    )
    _add_exports(parser, "the spread of each fund", "the spread of the first period's funds")
    _add_parallel_options(parser)
    _add_policy_options(parser)


def _sweep(commands: Commands) -> None:
    parser = add_command(
        commands,
        "sweep",
        runs.sweep,
        "solve for every combination of gammas and horizons",
        [
            "tcbp sweep --gamma-minus 0.5,1,1.5,2,2.5 --plot sharpe.png",
            "tcbp sweep prices.csv --frequency monthly --horizon 3,6,12 --csv sweep.csv",
        ],
    )
    for flag, default in (("--horizon", 3), ("--gamma-plus", 1), ("--gamma-minus", 1)):
        parser.add_argument(
            flag,
            type=options.numbers,
            default=[default],
            metavar="A,B",
            help=f"the values to try (default: {default})",
        )
    options.add_goal_options(parser)
    _add_exports(parser, "the table, with the first period's funds,", "the Sharpe curves")
    options.add_cone_options(parser)
    options.add_solver_options(parser)
    _add_parallel_options(parser)
    options.add_market_options(parser, required=False)


def _plot(commands: Commands) -> None:
    parser = add_command(
        commands,
        "plot",
        runs.plot,
        "draw a policy's holdings, funds, fan of wealth, or terminal density",
        [
            "tcbp plot holdings policy.json --period 1 --target 1.1 --out holdings.png",
            "tcbp plot funds --horizon 10 --out funds.svg",
            "tcbp plot densities bold.json careful.json --out densities.pdf",
        ],
    )
    parser.add_argument("picture", choices=("holdings", "funds", "fan", "densities"))
    parser.add_argument("--out", required=True, metavar="FILE", help="a .png, .svg or .pdf file")
    parser.add_argument("--period", type=int, default=0, help="of the holdings (default: 0)")
    _add_path_options(parser)
    _add_policy_options(parser)


def _paper(commands: Commands) -> None:
    parser = add_command(
        commands,
        "paper",
        runs.paper,
        "reproduce the tables and figures of the paper's Section 5",
        ["tcbp paper --out section5"],
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write into")
    parser.add_argument(
        "--scenarios", type=options.count, metavar="N", help="Sobol points (default: 32768)"
    )
    _add_paths_option(parser, 1_000_000)
    options.add_solver_options(parser, optional_proof=False)
    _add_parallel_options(parser)


def _add_problem_options(parser: ArgumentParser, optional_proof: bool = True) -> None:
    options.add_horizon_option(parser)
    options.add_gamma_options(parser)
    options.add_cone_options(parser)
    options.add_solver_options(parser, optional_proof)


def _add_policy_options(parser: ArgumentParser) -> None:
    """A saved policy, or what it takes to solve for one."""
    parser.add_argument(
        "--policy",
        dest="saved",
        action="append",
        default=[],
        metavar="FILE",
        help="a saved policy, to use instead of solving; a FILE ending in .json needs no flag",
    )
    options.add_goal_options(parser)
    _add_problem_options(parser)
    options.add_market_options(parser, required=False)
    parser.set_defaults(default_of=parser.get_default)


def _add_paths_option(parser: ArgumentParser, default: int) -> None:
    parser.add_argument(
        "--paths",
        type=options.count,
        default=default,
        metavar="N",
        help=f"random paths to draw (default: {default})",
    )


def _add_path_options(parser: ArgumentParser) -> None:
    _add_paths_option(parser, 100_000)
    parser.add_argument(
        "--fresh", action="store_true", help="draw from a lognormal law, not from its scenarios"
    )
    parser.add_argument("--regime", metavar="NAME", help="the regime at the start")


def _add_rival_option(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--against",
        type=rival,
        action="append",
        metavar="POLICY",
        help=f"a rival, and may be repeated: {RIVAL_FORMS} (default: {default})",
    )


def _add_exports(parser: ArgumentParser, table: str, picture: str) -> None:
    options.add_csv_option(parser, table)
    parser.add_argument(
        "--plot", metavar="FILE", help=f"draw {picture} in this .png, .svg or .pdf file"
    )


def _add_parallel_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs").add_mutually_exclusive_group()
    group.add_argument(
        "--workers", type=int, default=1, metavar="N", help="processes, or -1 for all (default: 1)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
