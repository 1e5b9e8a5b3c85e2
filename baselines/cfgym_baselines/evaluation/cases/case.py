"""One case of a comparison: its scenario, its drops and its methods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfgym.config.setup import Setup
from cfgym.support.checks import Settings, integer, optional, optional_boolean, setting
from cfgym.tasks.metrics import RareRate, Score
from cfgym_baselines.method import Method
from cfgym_baselines.registry import OPTIMISER

REPAIRED = " + repair"
"""Follows a method's name in the row that shows it with repair."""


@dataclass(frozen=True, kw_only=True)
class Sampling(Settings):
    """Which drops a comparison uses, and what it measures on them."""

    drops: int = setting(200, integer(1, 10**6), "Unseen drops, or episodes of a task over time.")
    seed: int = setting(
        0, integer(0), "The seed of the drops, which always differ from training's."
    )
    gp_drops: int | None = setting(
        None, optional(integer(1)), "Run gp, which is slow, on this many drops only."
    )
    ergodic_samples: int | None = setting(
        None, optional(integer(2, 10**9)), "Add Monte Carlo rates, from this many fades."
    )
    packet_error: bool | None = setting(
        None,
        optional_boolean,
        "Add the true packet errors, and the rates that meet the error target.",
    )
    tune: bool | None = setting(
        None,
        optional_boolean,
        "Tune the baselines first, as by default. Turn it off for a quick look.",
    )


@dataclass(frozen=True, eq=False)
class Case:
    """One scenario of a comparison, with the methods that run in it.

    Attributes:
        point: The settings in which it differs from the other cases.
        distinct_drops: If a site has only a few different drops, the index at which each first
            occurs.
        optimiser: The baseline that always runs, and tells which drops are feasible.
    """

    setup: Setup
    sampling: Sampling
    point: Mapping[str, Any]
    methods: Sequence[Method] = ()
    distinct_drops: Sequence[int] | None = None
    optimiser: str = OPTIMISER

    @property
    def yardsticks(self) -> list[str]:
        """The baselines of whose scores every row shows its share."""
        return [*(each.name for each in self.methods if each.is_reference), self.optimiser]

    @property
    def reference(self) -> str | None:
        """The baseline that differences refer to, or None if that is whichever does best."""
        is_papers_task = self.setup.sets_powers_once and isinstance(self.setup.metrics[0], Score)
        return self.yardsticks[0] if is_papers_task else None

    @property
    def has_telling_score(self) -> bool:
        """False if methods are judged by a rare event, which hardly moves a score."""
        return not isinstance(self.setup.metrics[0], RareRate)

    @property
    def drop_limits(self) -> dict[str, int | None]:
        """For the methods that may run on the first drops only, how many those are."""
        limited = (each for each in self.methods if each.drop_limit)
        return {each.name: getattr(self.sampling, str(each.drop_limit)) for each in limited}

    @property
    def varied(self) -> list[str]:
        """The settings that a sweep varies. It is empty for one scenario or a suite."""
        return [name for name in self.point if name != "suite"]

    @property
    def drop_numbers(self) -> Sequence[int]:
        return range(self.sampling.drops) if self.distinct_drops is None else self.distinct_drops

    def drops_of(self, method: str) -> Sequence[int]:
        return self.drop_numbers[: self.drop_limits.get(method)]

    @property
    def has_zero_required_rate(self) -> bool:
        of_site = None if self.setup.site is None else self.setup.site.required_rate
        return not np.all(self.setup.scenario.required_rate if of_site is None else of_site)
