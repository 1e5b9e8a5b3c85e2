"""Channels: from positions to the large-scale gain β, (drops, aps, devices), in 1/W."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from cfgym.arrays import Float32Array, FloatArray, kernel, leaf, read_only
from cfgym.config.checks import InputError
from cfgym.config.plugins import checked_answer, name_of
from cfgym.radio import halls
from cfgym.radio.fields import Field, distances_m, sample_field
from cfgym.radio.halls import SHADOWING_IN_SIGHT_DB
from cfgym.radio.propagation import gain_from_loss, loss_at_one_km_db, three_slope_gain
from cfgym.scenario import Scenario, clutter_of

NEPERS_PER_DB = math.log(10) / 10

Landscape = Callable[[FloatArray], FloatArray]
"""From positions, (drops, devices, 2), to gains. Its randomness stays while devices move."""


class Channel(Protocol):
    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Gains of fresh drops."""

    def landscape(self, drops: int, rng: np.random.Generator) -> Landscape:
        """Fresh surroundings, for devices to move through."""


def make_channel(scenario: Scenario, aps_m: FloatArray) -> Channel:
    if callable(scenario.channel):
        return OwnChannel(scenario, aps_m)
    return (HallChannel if scenario.channel in halls.HALLS else ThreeSlope)(scenario, aps_m)


class ThreeSlope:
    """The paper's channel, which has no randomness of its own."""

    def __init__(self, scenario: Scenario, aps_m: FloatArray) -> None:
        self._aps_m, self._scenario = aps_m, scenario
        self._gain_at_one_km = float(gain_from_loss(loss_at_one_km_db(scenario), scenario))

    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> FloatArray:
        near_m, far_m = self._scenario.near_distance_m, self._scenario.far_distance_m
        return three_slope_gain(self._aps_m, positions_m, self._gain_at_one_km, near_m, far_m)

    def landscape(self, drops: int, rng: np.random.Generator) -> Landscape:
        return partial(self.draw, rng=rng)


class HallChannel:
    """An indoor factory of 3GPP TR 38.901, whose shadowing and sight belong to places."""

    def __init__(self, scenario: Scenario, aps_m: FloatArray) -> None:
        self._aps_m, self._scenario = aps_m, scenario
        self._hall, clutter = halls.HALLS[str(scenario.channel)], clutter_of(scenario)
        self._sight_range_m = halls.sight_range_m(
            self._hall, clutter, scenario.ap_height_m, scenario.device_height_m
        )
        self._decorrelations_m = halls.SHADOWING_DECORRELATION_M, clutter.size_m / 2

    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> FloatArray:
        aps = len(self._aps_m)
        shadow, view = (sample_field(rng, positions_m, aps, d) for d in self._decorrelations_m)
        return self._gain(positions_m, shadow, view)

    def landscape(self, drops: int, rng: np.random.Generator) -> Landscape:
        shadow, view = (Field(rng, drops, len(self._aps_m), d) for d in self._decorrelations_m)
        return partial(self._gain_in_fields, shadow, view)

    def _gain_in_fields(self, shadow: Field, view: Field, positions_m: FloatArray) -> FloatArray:
        return self._gain(positions_m, shadow.at(positions_m), view.at(positions_m))

    def _gain(
        self, positions_m: FloatArray, shadow: Float32Array, view: Float32Array
    ) -> FloatArray:
        scenario, hall = self._scenario, self._hall
        along_m = np.maximum(distances_m(self._aps_m[None], positions_m), halls.LEAST_DISTANCE_M)
        rise_m = scenario.ap_height_m - scenario.device_height_m
        in_sight_db, hidden_db = halls.hall_loss_db(
            hall, np.sqrt(along_m**2 + rise_m**2), scenario.carrier_hz
        )
        chance = np.exp(np.maximum(along_m / -self._sight_range_m, -50))
        links = (each.ravel() for each in (in_sight_db, hidden_db, shadow, view, chance))
        exponent = _exponents(hall.shadowing_db, *links)
        gain = np.exp(exponent, out=exponent).reshape(shadow.shape)
        return np.multiply(gain, 1 / scenario.noise_power_w, dtype=np.float64)


@kernel
def _exponents(
    hidden_shadowing_db: float,
    in_sight_db: Float32Array,
    hidden_db: Float32Array,
    shadow: Float32Array,
    view: Float32Array,
    chance: Float32Array,
) -> Float32Array:
    """The logarithms of the gains. A link is in sight if Φ(view) < chance, so with that chance."""
    exponent = np.empty_like(shadow)
    for i in range(len(shadow)):
        loss_db = hidden_db[i] + hidden_shadowing_db * shadow[i]
        if _may_see(view[i], chance[i]) and math.erfc(-view[i] / math.sqrt(2)) < 2 * chance[i]:
            loss_db = in_sight_db[i] + SHADOWING_IN_SIGHT_DB * shadow[i]
        exponent[i] = -NEPERS_PER_DB * np.maximum(loss_db, 1.0)
    return exponent


@leaf
def _may_see(view: float, chance: float) -> bool:
    """False for most hidden links, without the slow erfc: Φ(−1.28) > 0.1 and Φ(−3.09) > 0.001."""
    return ((view < -1.28) | (chance > 0.1)) & ((view < -3.09) | (chance > 0.001))


class OwnChannel:
    """A user's function from one drop's positions to its path loss in dB."""

    def __init__(self, scenario: Scenario, aps_m: FloatArray) -> None:
        self._aps_m, self._scenario = aps_m, scenario
        self._source = f"The channel {name_of(scenario.channel)}"

    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self.landscape(len(positions_m), rng)(positions_m)

    def landscape(self, drops: int, rng: np.random.Generator) -> Landscape:
        """Each drop has its own seed, so what the function draws changes nothing else."""
        return partial(self._gain, rng.integers(2**63, size=drops).tolist())

    def _gain(self, seeds: list[int], positions_m: FloatArray) -> FloatArray:
        losses = [self._loss_db(*each) for each in zip(positions_m, seeds, strict=True)]
        return gain_from_loss(np.stack(losses), self._scenario)

    def _loss_db(self, devices_m: FloatArray, seed: int) -> FloatArray:
        function, shape = self._scenario.channel, (len(self._aps_m), len(devices_m))
        assert callable(function)
        answer = function(read_only(self._aps_m), read_only(devices_m), np.random.default_rng(seed))
        wanted = "an (aps, devices) matrix of losses in dB, of 1 or more, with infinity for no link"
        loss_db = checked_answer(answer, shape, self._source, wanted, infinite=True)
        if loss_db.min() < 1:
            raise InputError(f"{self._source} returned {loss_db.min():g}: return {wanted}.")
        return loss_db
