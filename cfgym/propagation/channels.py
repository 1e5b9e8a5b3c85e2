"""Channels: from positions to the large-scale gain β, (drops, aps, devices), in 1/W."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from cfgym.presets import URBAN
from cfgym.propagation import geometry
from cfgym.propagation.fields import Field, distances_m, sample_field
from cfgym.propagation.geometry import gain_from_loss, offsets_m, three_slope_gain
from cfgym.radio import halls
from cfgym.radio.halls import LOS_SHADOWING_DB
from cfgym.scenario import PAPER_CHANNEL, Scenario, clutter_of
from cfgym.support.arrays import BoolArray, Float32Array, FloatArray, kernel, leaf, read_only
from cfgym.support.checks import InputError
from cfgym.support.plugins import checked_output, name_of

LOG_POWER_PER_DB = math.log(10) / 10

Paths = tuple[FloatArray, BoolArray | None]
"""The gains, and which links are in sight if the channel knows that."""

GainMap = Callable[[FloatArray], Paths]
"""A function of the positions, (drops, devices, 2). It stays fixed while devices move."""


class Channel(Protocol):
    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> Paths:
        """The paths of fresh drops."""

    def gain_map(self, drops: int, rng: np.random.Generator) -> GainMap:
        """Draw a fresh map of gains for each drop, for devices to move through."""


def make_channel(scenario: Scenario, aps_m: FloatArray) -> Channel:
    """The channel from APs at these positions: (aps, 2), or (drops, aps, 2) for each drop's own."""
    if aps_m.ndim == 3:
        return OfEachDrop([make_channel(scenario, each) for each in aps_m])
    if callable(scenario.channel):
        return CustomChannel(scenario, aps_m)
    if scenario.channel in halls.HALLS:
        return HallChannel(scenario, aps_m)
    channels: dict[str, Callable[..., Channel]] = {PAPER_CHANNEL: ThreeSlope, URBAN: UrbanMicrocell}
    return channels[scenario.channel](scenario, aps_m)


class OfEachDrop:
    """A separate channel for each drop of a batch."""

    def __init__(self, channels: list[Channel]) -> None:
        self._channels = channels

    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> Paths:
        return _joined([partial(each.draw, rng=rng) for each in self._channels], positions_m)

    def gain_map(self, drops: int, rng: np.random.Generator) -> GainMap:
        return partial(_joined, [each.gain_map(1, rng) for each in self._channels])


def _joined(maps: list[Any], positions_m: FloatArray) -> Paths:
    paths = (at(of_drop[None]) for at, of_drop in zip(maps, positions_m, strict=True))
    gains, in_sight = zip(*paths, strict=True)
    return np.concatenate(gains), None if in_sight[0] is None else np.concatenate(in_sight)


class ThreeSlope:
    """The paper's three-slope path loss, which is deterministic."""

    def __init__(self, scenario: Scenario, aps_m: FloatArray) -> None:
        self._aps_m, self._scenario = aps_m, scenario
        self._gain_at_one_km = float(gain_from_loss(geometry.loss_at_one_km_db(scenario), scenario))

    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> Paths:
        scenario = self._scenario
        slopes = self._gain_at_one_km, scenario.near_distance_m, scenario.far_distance_m
        if not scenario.wrap_around:
            return three_slope_gain(self._aps_m, positions_m, *slopes), None
        offsets = offsets_m(scenario, self._aps_m, positions_m)
        from_origin = three_slope_gain(np.zeros((1, 2)), offsets.reshape(1, -1, 2), *slopes)
        return from_origin.reshape(offsets.shape[:3]), None

    def gain_map(self, drops: int, rng: np.random.Generator) -> GainMap:
        return partial(self.draw, rng=rng)


class UrbanMicrocell:
    """A loss of 30.5 + 36.7 lg d dB, for the distance d in m: 3GPP's urban microcell at 2 GHz."""

    def __init__(self, scenario: Scenario, aps_m: FloatArray) -> None:
        self._aps_m, self._scenario = aps_m, scenario

    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> Paths:
        scenario = self._scenario
        vertical_m = scenario.ap_height_m - scenario.device_height_m
        squared = (offsets_m(scenario, self._aps_m, positions_m) ** 2).sum(axis=3) + vertical_m**2
        return gain_from_loss(30.5 + 36.7 * np.log10(np.sqrt(squared).clip(min=1)), scenario), None

    def gain_map(self, drops: int, rng: np.random.Generator) -> GainMap:
        return partial(self.draw, rng=rng)


class HallChannel:
    """A 3GPP TR 38.901 indoor factory, with spatially consistent shadowing and line of sight."""

    def __init__(self, scenario: Scenario, aps_m: FloatArray) -> None:
        self._aps_m, self._scenario = aps_m, scenario
        self._hall, clutter = halls.HALLS[str(scenario.channel)], clutter_of(scenario)
        heights_m = scenario.ap_height_m, scenario.device_height_m
        self._los_range_m = halls.los_range_m(self._hall, clutter, *heights_m)
        self._decorrelations_m = halls.SHADOWING_DECORRELATION_M, clutter.size_m / 2

    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> Paths:
        aps = len(self._aps_m)
        shadow, los_draw = (sample_field(rng, positions_m, aps, d) for d in self._decorrelations_m)
        return self._gain(positions_m, shadow, los_draw)

    def gain_map(self, drops: int, rng: np.random.Generator) -> GainMap:
        shadow, los_draw = (Field(rng, drops, len(self._aps_m), d) for d in self._decorrelations_m)
        return partial(self._gain_in_fields, shadow, los_draw)

    def _gain_in_fields(self, shadow: Field, los_draw: Field, at_m: FloatArray) -> Paths:
        return self._gain(at_m, shadow.at(at_m), los_draw.at(at_m))

    def _gain(self, positions_m: FloatArray, shadow: Float32Array, los_draw: Float32Array) -> Paths:
        scenario, hall = self._scenario, self._hall
        horizontal_m = np.maximum(distances_m(self._aps_m[None], positions_m), halls.MIN_DISTANCE_M)
        distance_m = np.sqrt(
            horizontal_m**2 + (scenario.ap_height_m - scenario.device_height_m) ** 2
        )
        los_db, nlos_db = halls.hall_loss_db(hall, distance_m, scenario.carrier_hz)
        los_probability = np.exp(np.maximum(horizontal_m / -self._los_range_m, -50))
        links = (each.ravel() for each in (los_db, nlos_db, shadow, los_draw, los_probability))
        log_gain, in_sight = _log_gains(hall.shadowing_db, *links)
        gain = np.exp(log_gain, out=log_gain).reshape(shadow.shape)
        over_noise = np.multiply(gain, 1 / scenario.noise_power_w, dtype=np.float64)
        return over_noise, in_sight.reshape(shadow.shape)


@kernel
def _log_gains(
    nlos_shadowing_db: float,
    los_db: Float32Array,
    nlos_db: Float32Array,
    shadow: Float32Array,
    los_draw: Float32Array,
    los_probability: Float32Array,
) -> tuple[Float32Array, BoolArray]:
    """The gains' logarithms, and the links in sight: those with Φ(los_draw) < los_probability."""
    log_gain, in_sight = np.empty_like(shadow), np.zeros(len(shadow), np.bool_)
    for i in range(len(shadow)):
        loss_db = nlos_db[i] + nlos_shadowing_db * shadow[i]
        draw, probability = los_draw[i], los_probability[i]
        if _may_have_los(draw, probability) and math.erfc(-draw / math.sqrt(2)) < 2 * probability:
            loss_db, in_sight[i] = los_db[i] + LOS_SHADOWING_DB * shadow[i], True
        log_gain[i] = -LOG_POWER_PER_DB * np.maximum(loss_db, 1.0)
    return log_gain, in_sight


@leaf
def _may_have_los(draw: float, probability: float) -> bool:
    """Rule out most links without the slow erfc, by Φ(−1.28) > 0.1 and Φ(−3.09) > 0.001."""
    return ((draw < -1.28) | (probability > 0.1)) & ((draw < -3.09) | (probability > 0.001))


class CustomChannel:
    """A user's function from one drop's positions to its path loss in dB."""

    def __init__(self, scenario: Scenario, aps_m: FloatArray) -> None:
        self._aps_m, self._scenario = aps_m, scenario
        self._source = f"The channel {name_of(scenario.channel)}"

    def draw(self, positions_m: FloatArray, rng: np.random.Generator) -> Paths:
        return self.gain_map(len(positions_m), rng)(positions_m)

    def gain_map(self, drops: int, rng: np.random.Generator) -> GainMap:
        """Give each drop a separate seed, so that the function's draws affect nothing else."""
        return partial(self._gain, rng.integers(2**63, size=drops).tolist())

    def _gain(self, seeds: list[int], positions_m: FloatArray) -> Paths:
        losses = [self._loss_db(*each) for each in zip(positions_m, seeds, strict=True)]
        return gain_from_loss(np.stack(losses), self._scenario), None

    def _loss_db(self, devices_m: FloatArray, seed: int) -> FloatArray:
        function, shape = self._scenario.channel, (len(self._aps_m), len(devices_m))
        assert callable(function)
        output = function(read_only(self._aps_m), read_only(devices_m), np.random.default_rng(seed))
        wanted = "an (aps, devices) matrix of losses in dB, of 1 or more, with infinity for no link"
        loss_db = checked_output(output, shape, self._source, wanted, infinite=True)
        if loss_db.min() < 1:
            raise InputError(f"{self._source} returned {loss_db.min():g}: return {wanted}.")
        return loss_db
