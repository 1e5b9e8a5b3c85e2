"""Problems as stacked arrays: the form in which everything is computed, for one drop or many."""

import dataclasses
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from cfgym.arrays import BoolArray, FloatArray, kernel
from cfgym.checks import InputError
from cfgym.radio.rate import backoff_factor, rate_from_sinr, sinr_for_rate
from cfgym.radio.selection import select_aps
from cfgym.radio.sinr import closed_form_sinr, link_gains
from cfgym.scenario import PRECODERS, Scenario

RATE_TOLERANCE = 1e-5
"""A rate this far below its requirement, in bit/s/Hz, still meets it: actions are float32."""

BUDGET_TOLERANCE = 1e-6
"""The relative excess over an AP's budget that is taken for rounding."""

MAX_BATCH_LINKS = 50_000_000


def check_batch_size(drops: int, scenario: Scenario) -> None:
    links = scenario.num_aps * scenario.num_devices
    if drops * links > MAX_BATCH_LINKS:
        raise InputError(
            f"{drops:,} drops of {links:,} links are past the size limit of {MAX_BATCH_LINKS:,} "
            f"links in memory at once. Use at most {MAX_BATCH_LINKS // links:,}."
        )


class Terms(NamedTuple):
    """What a scenario asks and allows, as arrays. All but the last two are (devices,)."""

    required_rate: FloatArray
    required_sinr: FloatArray
    backoff: FloatArray
    pilot_energy: FloatArray
    budget_w: FloatArray
    payload_share: float


@lru_cache(maxsize=64)
def terms_of(scenario: Scenario) -> Terms:
    devices, share = scenario.num_devices, scenario.payload_share
    rate = np.full(devices, scenario.required_rate)
    errors = np.full(devices, scenario.error_probability)
    backoff = backoff_factor(errors, scenario.blocklength - devices)
    return Terms(
        rate,
        sinr_for_rate(rate, backoff, share),
        backoff,
        devices * np.full(devices, scenario.pilot_power_w),
        np.full(scenario.num_aps, scenario.ap_power_w),
        share,
    )


@lru_cache(maxsize=8)
def _repeated_terms(scenario: Scenario, drops: int) -> list[FloatArray]:
    terms = terms_of(scenario)
    rows = terms.required_rate, terms.required_sinr, terms.backoff, terms.budget_w
    return [row[None].repeat(drops, 0) for row in rows]


class Outcomes(NamedTuple):
    """What allocations achieve. The first axis counts drops."""

    sinr: FloatArray
    rates: FloatArray
    weighted_sum_rate: FloatArray
    feasible: BoolArray
    score: FloatArray


@dataclasses.dataclass(slots=True)
class Batch:
    """Problems of one size. The first axis counts drops; no array is changed once it is here."""

    gain: FloatArray  # β, (drops, aps, devices)
    serving: BoolArray
    signal: FloatArray  # g
    interference: FloatArray  # c
    weights: FloatArray  # (drops, devices)
    required_rate: FloatArray
    required_sinr: FloatArray
    backoff: FloatArray  # α
    budget_w: FloatArray  # (drops, aps)
    payload_share: float

    @classmethod
    def build(
        cls,
        scenario: Scenario,
        gain: FloatArray,
        weights: FloatArray,
        serving: BoolArray | None = None,
    ) -> Self:
        """Estimate channels, and select APs unless `serving` is given."""
        terms, antennas = terms_of(scenario), scenario.antennas_per_ap
        if serving is None:
            capacity = antennas - 1 if scenario.precoder == "lzf" else scenario.num_devices
            serving = select_aps(gain, scenario.selection_threshold, capacity)
        precoder = PRECODERS.index(scenario.precoder)
        signal, interference = link_gains(gain, serving, terms.pilot_energy, antennas, precoder)
        rate, sinr, backoff, budget_w = _repeated_terms(scenario, len(gain))
        share = terms.payload_share
        return cls(
            gain, serving, signal, interference, weights, rate, sinr, backoff, budget_w, share
        )

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        parts = zip(*(batch._arrays() for batch in batches), strict=True)
        fields: list[Any] = [*map(np.concatenate, parts), batches[0].payload_share]
        return cls(*fields)

    def _arrays(self) -> list[Any]:
        return [getattr(self, name) for name in self.__slots__[:-1]]

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, drops: Any) -> Self:
        """A copy of the drops in a slice or an index array."""
        fields: list[Any] = [*(array[drops].copy() for array in self._arrays()), self.payload_share]
        return type(self)(*fields)

    def asking(
        self,
        *,
        weights: FloatArray | None = None,
        required_rate: FloatArray | float | None = None,
        backoff: FloatArray | float | None = None,
    ) -> Self:
        """The same channels under other demands."""
        shape = self.weights.shape
        rate = self.required_rate if required_rate is None else np.full(shape, required_rate, float)
        backoff = self.backoff if backoff is None else np.full(shape, backoff, float)
        return dataclasses.replace(
            self,
            weights=self.weights if weights is None else weights,
            required_rate=rate,
            required_sinr=sinr_for_rate(rate, backoff, self.payload_share),
            backoff=backoff,
        )

    def evaluate(self, power_w: FloatArray) -> Outcomes:
        """Outcomes of powers, (drops, aps, devices), that are zero on unserved links."""
        channel = self.signal, self.interference, self.backoff, self.payload_share
        return Outcomes(
            *_outcomes(power_w, *channel, self.weights, self.required_rate, self.budget_w)
        )


@kernel
def _outcomes(
    power_w: FloatArray,
    signal: FloatArray,
    interference: FloatArray,
    backoff: FloatArray,
    payload_share: float,
    weights: FloatArray,
    required_rate: FloatArray,
    budget_w: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray, FloatArray]:
    sinr = closed_form_sinr(signal, interference, power_w)
    rates = rate_from_sinr(sinr, backoff, payload_share)
    drops, aps, devices = power_w.shape
    total, feasible = np.zeros(drops), np.ones(drops, np.bool_)
    for b in range(drops):
        for k in range(devices):
            total[b] += weights[b, k] * rates[b, k]
            feasible[b] &= rates[b, k] >= required_rate[b, k] - RATE_TOLERANCE
        for m in range(aps):
            used_w = 0.0
            for k in range(devices):
                used_w += power_w[b, m, k]
            feasible[b] &= used_w <= budget_w[b, m] * (1 + BUDGET_TOLERANCE)
    return sinr, rates, total, feasible, total * feasible
