"""Drops that are simulated once, and drawn many times."""

from dataclasses import replace

import numpy as np

from cfgym.batch import Batch, check_batch_size
from cfgym.config.setup import Setup
from cfgym.drops import Draw, DropSampler, Stream
from cfgym.scenario import Scenario
from cfgym.sites.site import Site
from cfgym.support.checks import InputError
from cfgym.tasks.mobile import MobileTask


class DropPool(DropSampler):
    """Draws from `size` drops, and gives each draw fresh weights.

    A drop is simulated when it is first drawn. It depends only on its number, so a seed gives the
    same episodes whatever was drawn before.
    """

    def __init__(self, scenario: Scenario, site: Site | None, split: str, size: int) -> None:
        super().__init__(scenario, site, split)
        if callable(scenario.serving):
            raise InputError(
                "drop_pool changes a drop's weights, on which your links may depend. Remove "
                "drop_pool or serving."
            )
        try:
            check_batch_size(size, scenario)
        except InputError as error:
            raise InputError(f"drop_pool={size} is too large, so lower it. {error}") from None
        self._size = size
        self._drops: dict[int, Draw] = {}

    def draw(self, rng: np.random.Generator, count: int) -> Draw:
        drops = [self._drop(number) for number in rng.integers(self._size, size=count).tolist()]
        batches, *arrays = zip(*drops, strict=True)
        positions, members, aps = (
            None if each[0] is None else np.concatenate(each) for each in arrays
        )
        batch = batches[0] if count == 1 else Batch.join(batches)
        batch = replace(batch, weights=self.weights(rng, count, members))
        return Draw(batch, positions, members, aps)

    def _drop(self, number: int) -> Draw:
        if number not in self._drops:
            self._drops[number] = super().draw(Stream.POOL.generator(0, number), 1)
        return self._drops[number]


def training_drops(setup: Setup, pool_size: int | None) -> DropSampler:
    """An environment's drops: fresh ones, or a pool of this size."""
    if pool_size is None:
        return setup.drops("train")
    if issubclass(setup.task_type, MobileTask):
        raise InputError("Moving devices never meet a drop twice: remove drop_pool.")
    return DropPool(setup.scenario, setup.site, setup.split or "train", pool_size)
