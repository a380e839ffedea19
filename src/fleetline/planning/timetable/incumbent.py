"""The timetable that the search has reached, and what another variant of a line would change."""

from collections.abc import Sequence
from typing import NamedTuple

from fleetline.passengers.judge.judge import Judge, Judgement
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.fairness import Fairness
from fleetline.planning.timetable.lines import PlannedLine, Variant
from fleetline.planning.timetable.supply import Supply, Use


class Prices(NamedTuple):
    """What things count as in passengers' minutes, which are what the search minimises."""

    edit_min: float
    blemish_min: float
    refusal_min: float  # besides the wait for the next vehicle
    journey_min: float  # the mean today
    lost_min: float  # for a journey that the judge does not keep

    def of_upkeep(self, old: Variant, new: Variant) -> float:
        edits, blemishes = len(new.edits) - len(old.edits), new.blemishes - old.blemishes
        return self.edit_min * edits + self.blemish_min * blemishes

    def of_refusals(self, variant: Variant) -> float:
        return self.refusal_min * variant.riders.refusals + variant.riders.refused_wait_min


class Effect(NamedTuple):
    """What a variant would change, against the one that its line has."""

    minutes: float  # of passengers, with the charges for lost journeys and for refusals
    upkeep_min: float  # the charges for edits and for blemishes
    lost: float
    relative: float  # as in a `Judgement`
    # The charge for passing `people.threshold`. It is no part of the cost.
    unfair_min: float = 0.0

    @property
    def cost(self) -> float:
        return self.minutes + self.upkeep_min


class Incumbent:
    """Has a variant for each line. `cost`, `minutes` and `lost` count from the service as given."""

    def __init__(
        self,
        lines: Sequence[PlannedLine],
        judge: Judge,
        supply: Supply,
        prices: Prices,
        fairness: Fairness | None = None,
    ) -> None:
        self.lines, self.supply, self.prices = lines, supply, prices
        self._judge, self.fairness = judge, fairness
        self.variants = [line.start for line in lines]
        self.use = supply.at_first
        self.cost = self.minutes = self.lost = 0.0
        self.judged = 0
        self.version = 0  # It grows with every change.

    def effect(self, number: int, new: Variant) -> Effect:
        """Judge another variant of one line."""
        old = self.variants[number]
        self.judged += 1
        return self._effect(old, new, self._judge.attempt(old.runs - new.runs, new.runs - old.runs))

    @property
    def spare_uneven_gaps(self) -> int:
        """How many more the network may have: as many as today, or else a few for each line."""
        todays = sum(line.standards.todays_uneven_gaps for line in self.lines)
        most = max(tuning.UNEVEN_FOR_EACH_LINE * len(self.lines) - todays, 0)
        return most - sum(variant.uneven_gaps for variant in self.variants)

    def stays_tidy(self, number: int, new: Variant) -> bool:
        more = new.uneven_gaps - self.variants[number].uneven_gaps
        return more <= 0 or more <= self.spare_uneven_gaps

    def use_with(self, number: int, new: Variant) -> Use:
        return self.supply.after(self.use, self.variants, number, new)

    def take(self, number: int, new: Variant) -> None:
        old = self.variants[number]
        if new.edits != old.edits:
            judged = self._judge.keep(old.runs - new.runs, new.runs - old.runs)
            effect = self._effect(old, new, judged)
            self.use = self.use_with(number, new)
            self.cost += effect.cost
            self.minutes += effect.minutes
            self.lost += effect.lost
            if self.fairness:
                self.fairness.take(old, new)
            self.variants[number] = new
            self.version += 1

    def go_to(self, variants: Sequence[Variant]) -> None:
        for number, variant in enumerate(variants):
            self.take(number, variant)

    def _effect(self, old: Variant, new: Variant, judged: Judgement) -> Effect:
        prices = self.prices
        was, now = old.riders, new.riders
        waits_min = now.unjudged_wait_min - was.unjudged_wait_min
        lost = now.unjudged_lost - was.unjudged_lost
        refused_min = prices.of_refusals(new) - prices.of_refusals(old)
        return Effect(
            judged.minutes + waits_min + prices.lost_min * lost + refused_min,
            prices.of_upkeep(old, new),
            judged.lost + lost,
            judged.relative + waits_min / prices.journey_min,
            self.fairness.charge_min(old, new) if self.fairness else 0.0,
        )
