"""The policies that an analysis command works on: saved, solved, or named as rivals."""

from __future__ import annotations

from argparse import ArgumentTypeError, Namespace
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import tcbp
from tcbp.cli import inputs, options
from tcbp.errors import DataError

if TYPE_CHECKING:
    from tcbp.market import AnyMarket
    from tcbp.policies import Policy
    from tcbp.policies.behavioural import FundPolicy

# A rival's word, its function in tcbp, and the numbers that follow the colon.
_RIVALS = {
    "precommitted": ("precommitted", "GAMMA"),
    "naive": ("naive", "GAMMA"),
    "constant": ("constant_aversion", "GAMMA"),
    "wealth": ("wealth_aversion", "OMEGA"),
    "linear": ("linear_aversion", "MU1,MU2"),
    "behavioural": ("solve", "PLUS,MINUS"),
    "weights": ("fixed_weights", "W1,W2,..."),
    "equal": ("fixed_weights", ""),
}
RIVAL_FORMS = ", ".join(f"{word}:{form}".rstrip(":") for word, (_, form) in _RIVALS.items())
_PROBLEM = ("horizon", "gamma_plus", "gamma_minus", "long_only", "no_short", "no_trade", "cone")
_MARKET = ("assets", *options.SELECTION, *options.OVERRIDES, "risk_free", "period_rate", "excess")


@dataclass(frozen=True)
class Rival:
    """A kind of policy with its parameters. It is a back-test's strategy too."""

    word: str
    numbers: tuple[float, ...] = ()

    def __call__(self, market: Any, horizon: int, wealth: float = 1.0, **solving: Any) -> Policy:
        """The policy. Only a behavioural one takes the cone and the settings of ``solving``."""
        numbers = [self.numbers] if self.word == "weights" else self.numbers
        extra = {"behavioural": solving, "precommitted": {"wealth": wealth}}.get(self.word, {})
        return getattr(tcbp, _RIVALS[self.word][0])(market, horizon, *numbers, **extra)


def rival(text: str) -> Rival:
    word, _, rest = text.partition(":")
    if word in _RIVALS:
        form, numbers = _RIVALS[word][1], options.numbers(rest) if rest else []
        if len(numbers) == bool(form) + form.count(",") or (numbers and word == "weights"):
            return Rival(word, tuple(numbers))
    raise ArgumentTypeError(f"{text!r} is not a policy. Write one of {RIVAL_FORMS}")


def matched_rivals(policy: FundPolicy, wealth: float, target: float) -> list[Rival]:
    """The classical policies whose trade-off at time 0 is the behavioural one's, to 3 digits."""
    surplus = wealth - target / policy.rho[0]
    slope = float(policy.gamma_plus[0])
    gamma = _rounded((slope if surplus >= 0 else -policy.gamma_minus[0]) * surplus)
    rivals = [Rival(word, (gamma,)) for word in ("precommitted", "naive", "constant")]
    if gamma > 0 and wealth > 0:
        rivals.append(Rival("wealth", (_rounded(wealth / gamma),)))
    return [*rivals, Rival("linear", (slope, _rounded(gamma - slope * wealth))), Rival("equal")]


def _rounded(value: float) -> float:
    return float(f"{value:.3g}") + 0.0


@dataclass(frozen=True)
class Subject:
    """The policies to judge, another market to judge them in if one was given, and notes."""

    policies: dict[str, FundPolicy]
    market: AnyMarket | None
    notes: list[str]

    @property
    def first(self) -> FundPolicy:
        return next(iter(self.policies.values()))


def read_subject(args: Namespace, several: bool = False, other_market: bool = True) -> Subject:
    """Load the saved policies among the files or, if there are none, solve for one."""
    saved = [*args.saved, *(name for name in args.files if name.lower().endswith(".json"))]
    tables = Namespace(**vars(args) | {"files": [n for n in args.files if n not in saved]})
    if not saved:
        market, notes = inputs.read_market(tables)
        policy = inputs.solve_policy(args, market)
        return Subject({policy.name: policy}, None, notes)

    if len(saved) > 1 and not several:
        raise DataError("this takes one saved policy. Leave the others out, or use `tcbp compare`.")
    if tables.files and not other_market:
        raise DataError("this uses the saved policy's own market. Leave the table of returns out.")
    for name in (*_PROBLEM, "scenarios", *(() if tables.files else _MARKET)):
        if getattr(args, name) != args.default_of(name):
            raise DataError(
                f"--{name.replace('_', '-')} cannot change a saved policy. Leave it out, or solve "
                "again."
            )
    policies = {path: tcbp.load(path) for path in saved}
    notes = [f"As saved in {', '.join(saved)}; `tcbp verify` checks the proofs."]
    if not tables.files:
        return Subject(policies, None, notes)
    market, described = inputs.read_market(tables)
    rate = policies[saved[0]].market.risk_free
    if rate != market.risk_free:
        described.append(f"The policy was made for another rate, {100 * rate:.4g}% a period.")
    return Subject(policies, market, [*notes, *described])
