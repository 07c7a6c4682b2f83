"""A policy as one self-contained JSON file. docs/policy-files.md gives the format.

Reading checks that the file is well formed and agrees with itself. Whether its claims are true
is for ``tcbp.verify``.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Hashable, Iterable
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from dcopt import files
from tcbp.errors import DataError
from tcbp.market import AnyMarket, Cone, Lognormal, Market, RegimeMarket, checks, limits, names
from tcbp.periods import Array, Key, Stage
from tcbp.policies.behavioural import FundPolicy, finite_or_none, make_policy, stage_keys
from tcbp.policies.problem import define

FORMAT = "tcbp-policy"
VERSION = 1

Item = TypeVar("Item")


def save(policy: FundPolicy, path: str | os.PathLike[str]) -> None:
    """Write the policy atomically, as strict JSON with one top-level field a line."""
    fields = (
        f'"{key}": {json.dumps(value, allow_nan=False, separators=(",", ":"))}'
        for key, value in to_document(policy).items()
    )
    text = "{\n" + ",\n".join(fields) + "\n}\n"
    if len(text) > files.MAX_BYTES:
        raise DataError(
            f"the policy would take {len(text) >> 20:,} MiB, more than the limit of "
            f"{files.MAX_BYTES >> 20:,} MiB that can be read back. Use fewer scenarios or periods."
        )
    files.write_atomically(path, text)


def load(path: str | os.PathLike[str]) -> FundPolicy:
    """The policy that ``policy.save`` wrote, bit for bit.

    Its claims are taken on trust: check a file from elsewhere with ``tcbp.verify``.
    """
    document = read(path)
    try:
        return from_document(document)
    except DataError as error:
        raise DataError(f"{os.fspath(path)} is not a sound policy file: {error}") from None


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The JSON object of a policy file. Only its size, format and version are checked."""
    return files.read_document(path, FORMAT, VERSION)


def to_document(policy: FundPolicy) -> dict[str, Any]:
    """The policy as plain JSON data. Equal markets and cones are stored once."""
    markets, market_of = _shared(policy.markets, _fingerprint)
    cones, cone_of = _shared((period.cone for period in policy.periods), np.ndarray.tobytes)
    return {
        "format": FORMAT,
        "version": VERSION,
        "assets": list(policy.assets),
        "horizon": policy.horizon,
        "tolerance": policy.tolerance,
        "certified": policy.certified,
        "gap": finite_or_none(policy.gap),
        "periods": [
            {
                "market": market_of[t],
                "cone": cone_of[t],
                "gamma_plus": period.gamma_plus,
                "gamma_minus": period.gamma_minus,
            }
            for t, period in enumerate(policy.periods)
        ],
        "cones": [cone.tolist() for cone in cones],
        "stages": [
            {
                "t": t,
                "side": side,
                "regime": regime,
                "K": stage.fund.tolist(),
                "value": float(stage.value),
                "bound": finite_or_none(stage.bound),
                "a": a,
                "b": b,
                "c": float(stage.mean),
                "q": float(stage.second_moment),
                "proof": stage.proof,
            }
            for (t, side, regime), stage in policy.stages.items()
            for a, b in [policy.coefficients(stage)]
        ],
        "markets": [_market_record(market) for market in markets],
    }


def from_document(document: dict[str, Any]) -> FundPolicy:
    """The policy in a file's JSON object. Raise DataError at the first thing amiss."""
    root = _Field(document, "")
    assets = root["assets"].names("asset")
    horizon = root["horizon"].integer(1, limits.MAX_HORIZON)
    markets = [_market(record, assets) for record in root["markets"].items(most=horizon)]
    cones = [Cone(record.array(None, len(assets))) for record in root["cones"].items(most=horizon)]
    schedule = root["periods"].items(horizon)
    market_of, periods = define(
        [markets[period["market"].integer(0, len(markets) - 1)] for period in schedule],
        horizon,
        [period["gamma_plus"].number() for period in schedule],
        [period["gamma_minus"].number() for period in schedule],
        [cones[period["cone"].integer(0, len(cones) - 1)] for period in schedule],
    )
    keys = stage_keys(horizon, len(market_of[0].regime_names))
    records = dict(zip(keys, root["stages"].items(len(keys)), strict=True))
    stages = {key: _stage(record, key, len(assets)) for key, record in records.items()}
    tolerance = checks.positive(root["tolerance"].value, "tolerance")
    policy = make_policy(market_of, periods, stages, tolerance)

    # These fields repeat others, for people and programs that read the file.
    for key, record in records.items():
        a, b = policy.coefficients(stages[key])
        record["a"].expect(a, "c")
        record["b"].expect(b, "c and q")
    root["gap"].expect(finite_or_none(policy.gap), "the stages' values and bounds")
    root["certified"].expect(policy.certified, "the stages' gaps and the tolerance")
    return policy


class _Field:
    """A value in the document, with its place for messages."""

    def __init__(self, value: Any, place: str) -> None:
        self.value = value
        self.place = place

    def __getitem__(self, key: str) -> _Field:
        place = f"{self.place}.{key}".removeprefix(".")
        if key not in self.typed(dict, "an object"):
            raise DataError(f"{place} is missing.")
        return _Field(self.value[key], place)

    def typed(self, kind: type[Item], description: str) -> Item:
        if not isinstance(self.value, kind):
            raise DataError(f"{self.place} must be {description}.")
        return self.value

    def items(self, count: int | None = None, most: int | None = None) -> list[_Field]:
        values = self.typed(list, "a list")
        if count is not None and len(values) != count:
            raise DataError(f"{self.place} has {len(values)} entries, but must have {count}.")
        if most is not None:
            checks.integer(len(values), f"the length of {self.place}", 1, most)
        return [_Field(value, f"{self.place}[{i}]") for i, value in enumerate(values)]

    def number(self) -> float:
        return checks.number(self.value, self.place)

    def integer(self, low: int, high: int) -> int:
        return checks.integer(self.value, self.place, low, high)

    def names(self, kind: str) -> tuple[str, ...]:
        most = limits.MAX_ASSETS if kind == "asset" else limits.MAX_REGIMES
        found = [item.typed(str, "text") for item in self.items(most=most)]
        return names.distinct(found, len(found), kind)

    def array(self, length: int | None, width: int | None = None) -> Array:
        """A list of numbers, or of rows of ``width`` numbers; of any length if that is None."""
        values = self.typed(list, "a list")
        cells: Iterable[Any] = values
        shape: tuple[int, ...] = (len(values) if length is None else length,)
        if width is not None:
            if any(not isinstance(row, list) or len(row) != width for row in values):
                raise DataError(f"each row of {self.place} must be a list of {width} numbers.")
            cells, shape = chain.from_iterable(values), (*shape, width)
        # NumPy alone would also take true, null and "1.5" for numbers.
        if not set(map(type, cells)) <= {int, float}:
            raise DataError(f"{self.place} must hold numbers only.")
        if not values and shape[0] == 0:
            return np.zeros(shape)
        return checks.finite(values, self.place, shape)

    def expect(self, value: float | bool | None, source: str) -> None:
        if self.value != value or isinstance(self.value, bool) != isinstance(value, bool):
            raise DataError(
                f"{self.place} does not agree with {source}, by which it is {json.dumps(value)}."
            )


def _stage(record: _Field, key: Key, assets: int) -> Stage:
    for name, value in zip(("t", "side", "regime"), key, strict=True):
        record[name].expect(value, "the order of the stages")
    bound, proof = record["bound"], record["proof"]
    return Stage(
        *key,
        fund=record["K"].array(assets),
        value=record["value"].number(),
        bound=-math.inf if bound.value is None else bound.number(),
        mean=record["c"].number(),
        second_moment=record["q"].number(),
        proof=None if proof.value is None else proof.typed(dict, "an object or null"),
    )


def _market_record(market: AnyMarket) -> dict[str, Any]:
    if isinstance(market, RegimeMarket):
        return {
            "regimes": list(market.regime_names),
            "initial": market.initial,
            "transition": [move.tolist() for move in market.moves],
            "markets": [_market_record(own) for own in market.markets],
        }
    record: dict[str, Any] = {
        "risk_free": market.risk_free,
        "returns": market.returns.tolist(),
        "probabilities": None,
    }
    if (market.probabilities != 1 / len(market.returns)).any():
        record["probabilities"] = market.probabilities.tolist()
    if (law := market.distribution) is not None:
        record["lognormal"] = {
            "mean": law.mean.tolist(),
            "covariance": law.covariance.tolist(),
            "sampling": law.sampling,
            "match_moments": law.match_moments,
        }
    return record


def _market(record: _Field, assets: tuple[str, ...]) -> AnyMarket:
    if "regimes" not in record.typed(dict, "an object"):
        return _plain_market(record, assets)
    regimes = record["regimes"].names("regime")
    count = len(regimes)
    markets = [_plain_market(own, assets) for own in record["markets"].items(count)]
    moves = [
        move.array(None, count)
        if any(isinstance(row, list) for row in move.typed(list, "a list"))
        else move.array(count)
        for move in record["transition"].items(count)
    ]
    initial = regimes[record["initial"].integer(0, count - 1)]
    return RegimeMarket(dict(zip(regimes, markets, strict=True)), moves, initial)


def _plain_market(record: _Field, assets: tuple[str, ...]) -> Market:
    size = len(assets)
    count = len(record["returns"].typed(list, "a list"))
    limits.check_size(count, size)
    given = record["probabilities"]
    probabilities = np.ones(count) / count if given.value is None else given.array(count)
    law = None
    if "lognormal" in record.value:
        source = record["lognormal"]
        law = Lognormal(
            checks.frozen(source["mean"].array(size)),
            checks.frozen(source["covariance"].array(size, size)),
            source["sampling"].typed(str, "text"),
            source["match_moments"].typed(bool, "true or false"),
        )
        law.check(assets)
    returns = record["returns"].array(count, size)
    return Market(returns, probabilities, record["risk_free"].number(), assets, law)


def _fingerprint(market: AnyMarket) -> Hashable:
    """Equal exactly where two markets of one policy would be saved alike."""
    if isinstance(market, RegimeMarket):
        moves = tuple(move.tobytes() for move in market.moves)
        return market.initial, moves, tuple(map(_fingerprint, market.markets))
    law = market.distribution
    source = law and (law.mean.tobytes(), law.covariance.tobytes(), law.sampling, law.match_moments)
    return market.risk_free, market.returns.tobytes(), market.probabilities.tobytes(), source


def _shared(
    items: Iterable[Item], fingerprint: Callable[[Item], Hashable]
) -> tuple[list[Item], list[int]]:
    """The different items, and the place of each given item among them."""
    different: list[Item] = []
    by_content: dict[Hashable, int] = {}
    by_identity: dict[int, int] = {}
    places = []
    for item in items:
        if id(item) not in by_identity:
            by_identity[id(item)] = by_content.setdefault(fingerprint(item), len(different))
            if by_identity[id(item)] == len(different):
                different.append(item)
        places.append(by_identity[id(item)])
    return different, places
