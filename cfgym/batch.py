"""Problems as stacked arrays. SINRs and rates are computed in this form, for one drop or many."""

import dataclasses
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cfgym.objectives import SUM_RATE, Objective
from cfgym.radio.forms import Form
from cfgym.radio.pilots import any_shared, greedy_pilots, random_pilots
from cfgym.radio.precoders import WITHOUT_MODEL, custom_notice
from cfgym.radio.rate import backoff_factor, rate_from_sinr, sinr_for_rate
from cfgym.radio.selection import dcc_links, limit_links, select_aps
from cfgym.radio.settings import LargeScale
from cfgym.scenario import DCC, Scenario, objective_of, radio_of
from cfgym.support.arrays import BoolArray, FloatArray, IntArray, Packed, Stacked, kernel, read_only
from cfgym.support.checks import InputError, NoticeWarning

RATE_TOLERANCE = 1e-5
"""A rate this far below its requirement, in bit/s/Hz, still counts as met (actions are float32)."""

BUDGET_TOLERANCE = 1e-6
"""The relative excess over an AP's budget that is accepted as a rounding error."""

MAX_BATCH_LINKS = 50_000_000


class Constants:
    """What is the same in every drop of a scenario. Get it from `constants_of`.

    Attributes:
        max_devices, max_pilots: How many devices one AP may serve, and on how many pilots.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.radio, devices = scenario, radio_of(scenario), scenario.num_devices
        self.max_devices = scenario.max_devices_per_ap or devices
        self.max_pilots = self.radio.precoder.max_served_pilots(self.radio.antennas, devices)
        self.demands = lru_cache(maxsize=2)(self._demands)

    def __reduce__(self) -> tuple[Any, ...]:
        return constants_of, (self.scenario,)

    def form(self, site_has_pilots: bool = False) -> type[Form]:
        """The form of the SINR in the scenario's drops."""
        radio, shared = self.radio, site_has_pilots or shares_pilots(self.scenario)
        return next(form for form in radio.precoder.forms if form.fits(radio, shared))

    def default_links(self, channel: LargeScale) -> BoolArray:
        """The paper's selection of APs or the book's, within what each AP can serve."""
        if self.scenario.serving == DCC:
            serving = dcc_links(channel.gain, channel.pilots)
        else:
            serving = select_aps(channel.gain, self.scenario.selection_threshold)
        limit_links(serving, channel.gain, channel.pilots, self.max_devices, self.max_pilots)
        return serving

    def _demands(self, drops: int) -> tuple[Any, ...]:
        """The last fields of a batch, which depend on nothing else."""
        scenario, devices = self.scenario, self.scenario.num_devices
        rate = np.full(devices, scenario.required_rate)
        errors = np.full(devices, scenario.error_probability)
        backoff = backoff_factor(errors, scenario.blocklength - scenario.pilot_length)
        sinr = sinr_for_rate(rate, backoff, scenario.payload_share)
        rows = rate, sinr, backoff, np.full(scenario.num_aps, scenario.ap_power_w)
        arrays = (read_only(row[None].repeat(drops, 0)) for row in rows)
        return *arrays, scenario.payload_share, objective_of(scenario)


@lru_cache(maxsize=16)
def constants_of(scenario: Scenario) -> Constants:
    return Constants(scenario)


def check_batch_size(drops: int, scenario: Scenario, copies: int = 1) -> None:
    """Refuse a batch that is too large, with `copies` of each drop's links but not its moments."""
    constants = constants_of(scenario)
    constants.form().check_size(constants.radio, drops, scenario.num_aps, scenario.num_devices)
    drops, links = drops * copies, scenario.num_aps * scenario.num_devices
    if drops * links > MAX_BATCH_LINKS:
        raise InputError(
            f"{drops:,} drops of {links:,} links exceed the size limit of {MAX_BATCH_LINKS:,} "
            f"links in memory at once. Use at most {MAX_BATCH_LINKS // links:,}."
        )


@lru_cache(maxsize=8)
def _own_pilots(drops: int, devices: int) -> IntArray:
    return read_only(np.tile(np.arange(devices), (drops, 1)))


def shares_pilots(scenario: Scenario) -> bool:
    if isinstance(scenario.pilots, tuple):
        return any_shared(scenario.pilots)
    return scenario.pilot_length < scenario.num_devices


def assign_pilots(scenario: Scenario, gain: FloatArray, rng: np.random.Generator) -> IntArray:
    """Each device's pilot, (drops, devices). They are read-only."""
    drops, devices, count = len(gain), scenario.num_devices, scenario.num_pilots
    if isinstance(scenario.pilots, tuple):
        return read_only(np.tile(scenario.pilots, (drops, 1)))
    if count is None or count >= devices:
        return _own_pilots(drops, devices)
    if scenario.pilots == "random":
        return read_only(random_pilots(rng, drops, devices, count))
    return read_only(greedy_pilots(gain, count))


class BatchArrays(NamedTuple):
    """A `Batch` as the kernels for the paper's form read it. The first axis counts drops."""

    signal: FloatArray
    interference: FloatArray
    weights: FloatArray
    backoff: FloatArray
    required_sinr: FloatArray
    budget_w: FloatArray


class Outcomes(NamedTuple):
    """What allocations achieve. The first axis counts drops."""

    sinr: FloatArray
    rates: FloatArray
    weighted_sum_rate: FloatArray
    feasible: BoolArray
    score: FloatArray
    value: FloatArray  # the objective, also where a constraint fails


@dataclasses.dataclass
class Batch(Stacked):
    """Problems of one size. The first axis counts drops, and no array is modified in place."""

    form: Form
    known_channel: LargeScale | None  # None if the user gave the form itself
    serving: BoolArray  # (drops, aps, devices)
    weights: FloatArray  # (drops, devices)
    required_rate: FloatArray
    required_sinr: FloatArray
    backoff: FloatArray  # the finite-blocklength factor α = Q⁻¹(ε) / √(L − τ)
    budget_w: FloatArray  # (drops, aps)
    payload_share: float
    objective: Objective

    xp: ClassVar[Any] = np
    _read_only = ("required_rate", "required_sinr", "backoff", "budget_w")

    @classmethod
    def build(
        cls,
        constants: Constants,
        form: type[Form],
        channel: LargeScale,
        weights: FloatArray,
        serving: BoolArray | None = None,
    ) -> Self:
        """Drops on these channels, with the scenario's links unless `serving` is given."""
        if serving is None:
            if (precoder := constants.scenario.precoder) in WITHOUT_MODEL:
                warnings.warn(custom_notice(precoder), NoticeWarning, stacklevel=2)
            serving = constants.default_links(channel)
        gains = form.build(constants.radio, channel, serving)
        return cls(gains, channel, serving, weights, *constants.demands(len(weights)))

    @classmethod
    def of_form(cls, scenario: Scenario, form: Form, weights: FloatArray) -> Self:
        """A drop without a channel. A link is served if it has a signal."""
        return cls(form, None, form.signal > 0, weights, *constants_of(scenario).demands(1))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Stack batches of one form and objective."""
        return super().join(
            [
                each
                if each.known_channel
                else dataclasses.replace(each, known_channel=each.channel)
                for each in parts
            ]
        )

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def channel(self) -> LargeScale:
        """The channel. Where none is known, rules get the signal gains and orthogonal pilots."""
        return self.known_channel or LargeScale(self.signal, _own_pilots(*self.weights.shape))

    @property
    def gain(self) -> FloatArray:
        return self.channel.gain

    @property
    def pilots(self) -> IntArray:
        return self.channel.pilots

    @property
    def signal(self) -> FloatArray:
        return self.form.signal

    def packed(self) -> Packed:
        """The fields of `BatchArrays`, to pass to a kernel."""
        gains = self.form.signal, self.form.mean_interference()
        return (*gains, self.weights, self.backoff, self.required_sinr, self.budget_w)

    def valid_links(
        self, scenario: Scenario, wanted: BoolArray, priority: FloatArray | None = None
    ) -> BoolArray:
        """Cut the wanted links down to every AP's limits, and give each device a link if possible.

        Where a link may wake an AP at a cost, only devices that require a rate are given one.

        Args:
            priority: Positive numbers that say which links to keep. By default the gains.
        """
        constants, serving = constants_of(scenario), wanted & (self.gain > 0)
        priority = self.gain if priority is None else priority * (self.gain > 0)
        if self.objective.counts_consumption:
            priority = priority * (serving.any(axis=1) | (self.required_rate > 0))[:, None]
        limit_links(serving, priority, self.pilots, constants.max_devices, constants.max_pilots)
        return serving

    def with_links(self, scenario: Scenario, serving: BoolArray) -> Self:
        """The same channels and demands under other links, which must be valid."""
        form = self.form.with_links(constants_of(scenario).radio, self.channel, serving)
        return dataclasses.replace(self, form=form, serving=serving)

    def with_demands(
        self,
        *,
        weights: FloatArray | None = None,
        required_rate: FloatArray | float | None = None,
        backoff: FloatArray | float | None = None,
    ) -> Self:
        """The same channels with other weights, required rates or finite-blocklength factors."""
        shape = self.weights.shape
        rate = self.required_rate if required_rate is None else np.full(shape, required_rate, float)
        backoff = self.backoff if backoff is None else np.full(shape, backoff, float)
        return dataclasses.replace(
            self,
            weights=self.weights if weights is None else weights,
            required_rate=read_only(rate),
            required_sinr=read_only(sinr_for_rate(rate, backoff, self.payload_share)),
            backoff=read_only(backoff),
        )

    def with_objective(self, kind: type[Objective]) -> Self:
        """The same problems, judged by another objective."""
        objective = kind(self.objective.consumption, self.objective.bandwidth_hz)
        return dataclasses.replace(self, objective=objective)

    def evaluate(self, power_w: FloatArray) -> Outcomes:
        """Evaluate powers, (drops, aps, devices), which must be zero on unserved links."""
        sinr = self.form.sinr(power_w)
        demands = self.weights, self.backoff, self.required_rate, self.budget_w, self.payload_share
        rates, total, feasible, score = _outcomes(sinr, power_w, *demands)
        value = total
        if self.objective.name != SUM_RATE:  # the kernel has that one, which saves time in a step
            value = self.objective.value(self, power_w, rates)
            score = value * feasible
        return Outcomes(sinr, rates, total, feasible, score, value)


@kernel
def _outcomes(
    sinr: FloatArray,
    power_w: FloatArray,
    weights: FloatArray,
    backoff: FloatArray,
    required_rate: FloatArray,
    budget_w: FloatArray,
    payload_share: float,
) -> tuple[FloatArray, FloatArray, BoolArray, FloatArray]:
    rates = rate_from_sinr(sinr, backoff, payload_share)
    drops, aps, devices = power_w.shape
    total, feasible = np.empty(drops), np.empty(drops, np.bool_)
    score = np.empty(drops)
    for b in range(drops):
        total[b], feasible[b] = 0.0, True
        for k in range(devices):
            total[b] += weights[b, k] * rates[b, k]
            feasible[b] &= rates[b, k] >= required_rate[b, k] - RATE_TOLERANCE
        for m in range(aps):
            used_w = 0.0
            for k in range(devices):
                used_w += power_w[b, m, k]
            feasible[b] &= used_w <= budget_w[b, m] * (1 + BUDGET_TOLERANCE)
        score[b] = total[b] * feasible[b]
    return rates, total, feasible, score
