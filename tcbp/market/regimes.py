"""Correlated returns: an observed Markov chain of regimes, each with its own scenarios."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tcbp.errors import DataError
from tcbp.market import checks, limits, mistakes, names
from tcbp.market.market import Market, by_row, labelled_table
from tcbp.periods import Array, Scenarios


class RegimeMarket:
    """A market whose regime is known at the start of each period, and moves at random.

    In regime r the period's return is drawn from ``markets[r]``, and the next regime from
    ``transition[r]``.

    Args:
        markets: One Market a regime, as a list or by name, with the same assets and rate.
        transition: A square matrix whose row r holds the probabilities of the next regime.
            Where the next regime depends on the return, entry r is instead an array with one
            such row for each scenario of ``markets[r]``. Labels are matched by name.
        initial: The regime at time 0, where a call names none.
    """

    def __init__(
        self,
        markets: Sequence[Market] | Mapping[Any, Market],
        transition: Any,
        initial: int | str = 0,
    ) -> None:
        members = list(markets.values()) if isinstance(markets, Mapping) else markets
        if not isinstance(members, Sequence) or not all(isinstance(m, Market) for m in members):
            raise DataError("markets must be a list or a dict of Market objects, one a regime.")
        count = checks.integer(len(members), "the number of regimes", 1, limits.MAX_REGIMES)
        given = names.labels(markets) or names.labels(transition) or names.numbered(count)
        self.regime_names = names.distinct(given, count, "regime")
        self.assets = members[0].assets
        self.risk_free = members[0].risk_free
        if any(market.risk_free != self.risk_free for market in members):
            raise DataError(
                "the regimes have different risk-free rates, but the model discounts the target "
                "at a rate known in advance. Give them all the same risk_free."
            )
        self.markets = tuple(market.reordered(self.assets) for market in members)
        self.moves = self._checked_moves(transition)  # a regime: one row, or one a scenario
        self.initial = names.position(initial, self.regime_names, "regime")
        branches = sum(
            int(np.count_nonzero(move)) * (len(market.returns) if move.ndim == 1 else 1)
            for market, move in zip(self.markets, self.moves, strict=True)
        )
        limits.check_size(branches, len(self.assets))

    @classmethod
    def from_returns(
        cls, returns: Any, regimes: Any, risk_free: float = 0.0, *, check: bool = True
    ) -> RegimeMarket:
        """Estimate the chain from a history, oldest row first.

        ``regimes`` holds, for each row, the regime that was known at the *start* of its period.
        The row becomes a scenario of that regime, and leads to the regime of the next row. So
        the last row only says where the one before it led, and becomes the initial regime.
        """
        rate = mistakes.checked_rate(risk_free, guess=check)
        table, assets, rows = labelled_table(returns)
        observed = np.asarray(by_row(regimes, rows, "regimes"), dtype=object)
        if observed.shape != (len(table),):
            raise DataError(
                f"regimes has shape {observed.shape}, but there are {len(table)} rows of "
                "returns. Give one regime a row."
            )
        try:
            if any(label is None or label != label for label in observed):
                raise TypeError
            found, codes = np.unique(observed, return_inverse=True)
        except TypeError:
            raise DataError(
                "regimes has missing or mixed labels. Label every row, all with text or all "
                "with numbers."
            ) from None
        checks.integer(len(found), "the number of regimes", 1, limits.MAX_REGIMES)
        mistakes.check_finite(table, assets, rows)
        if check:
            mistakes.check_units(table, assets, rows)
            mistakes.warn_yearly_rate(rate, table, rows)
        markets, moves = {}, []
        for code, label in enumerate(found):
            mine = np.flatnonzero(codes[:-1] == code)
            where = f"regime {names.printable(label)}"
            try:
                mistakes.check_rows(len(mine), len(assets))
                markets[label] = Market.from_returns(table[mine], rate, assets=assets, check=False)
            except DataError as error:
                raise DataError(f"in {where}, {error}") from None
            if check:
                markets[label].warn_of_free_gains(where)
            moves.append(np.eye(len(found))[codes[mine + 1]])
        return cls(markets, moves, str(observed[-1]))

    @property
    def gross_rate(self) -> float:
        """s = 1 + risk_free."""
        return self.markets[0].gross_rate

    @property
    def transition(self) -> Array:
        """The probability of moving from each regime (row) to each (column)."""
        return np.array([self._joint(r).sum(axis=0) for r in range(len(self.markets))])

    @cached_property
    def scenarios(self) -> tuple[Scenarios, ...]:
        """For each regime, every possible pair of a return and a next regime."""
        result = []
        for regime, market in enumerate(self.markets):
            joint = self._joint(regime)
            rows, leads_to = np.nonzero(joint)
            excess, probabilities = market.excess[rows], joint[rows, leads_to]
            result.append(Scenarios(checks.frozen(excess), checks.frozen(probabilities), leads_to))
        return tuple(result)

    def resample(self, seed: int = 0) -> RegimeMarket:
        """The same chain with each regime's scenarios resampled."""
        seeds = np.random.SeedSequence(checks.integer(seed, "seed", 0))
        markets, moves = [], []
        for market, move, own in zip(
            self.markets, self.moves, seeds.generate_state(len(self.markets)), strict=True
        ):
            if move.ndim == 2:
                # Fresh returns would lose their link to the next regime, so bootstrap the pairs.
                market = Market(market.returns, market.probabilities, self.risk_free, self.assets)
            fresh, kept = market.resample_rows(int(own))
            markets.append(fresh)
            moves.append(move[kept] if move.ndim == 2 else move)
        return self._rebuilt(markets, moves)

    def reordered(self, assets: Iterable[str]) -> RegimeMarket:
        """The same market with its assets in the given order."""
        wanted = tuple(map(str, assets))
        if wanted == self.assets:
            return self
        return self._rebuilt([market.reordered(wanted) for market in self.markets], self.moves)

    def __repr__(self) -> str:
        return (
            f"<RegimeMarket of {names.listed(self.assets)}: regimes "
            f"{names.listed(self.regime_names)}, risk-free rate {self.risk_free:.4g} a period>"
        )

    def _rebuilt(self, markets: Sequence[Market], moves: Sequence[Array]) -> RegimeMarket:
        named = dict(zip(self.regime_names, markets, strict=True))
        return RegimeMarket(named, moves, self.regime_names[self.initial])

    def _joint(self, regime: int) -> Array:
        """The probability of each scenario (row) together with each next regime (column)."""
        move = self.moves[regime]
        shares = move / move.sum(axis=-1, keepdims=True)
        return self.markets[regime].probabilities[:, None] * shares

    def _checked_moves(self, transition: Any) -> tuple[Array, ...]:
        regimes = self.regime_names
        if names.is_pandas(transition):
            transition = checks.square(transition, regimes, "transition")
        elif isinstance(transition, Mapping):
            rows = list(transition.values())
            places = names.order(list(map(str, transition)), regimes, "transition")
            transition = [rows[place] for place in places]
        elif isinstance(transition, np.ndarray):
            transition = list(np.atleast_1d(transition))
        if not isinstance(transition, Sequence | np.ndarray) or len(transition) != len(regimes):
            raise DataError(f"transition must have {len(regimes)} rows, one a regime.")
        moves = []
        for name, market, row in zip(regimes, self.markets, transition, strict=True):
            what = f"the transition probabilities from regime {names.printable(name)}"
            per_scenario = checks.floats(row, what).ndim > 1
            move = checks.by_name(row, regimes, what, axis=int(per_scenario))
            if per_scenario:
                move = checks.finite(move, what, (len(market.returns), len(regimes)))
            checks.check_distribution(move, what)
            moves.append(checks.frozen(move))
        return tuple(moves)
