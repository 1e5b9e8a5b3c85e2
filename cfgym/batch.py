"""Problems as stacked arrays. SINRs and rates are computed in this form, for one drop or many."""

import dataclasses
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from cfgym.objectives import SUM_RATE, Objective
from cfgym.radio.antennas.drop import (
    channels_of,
    check_antennas_size,
    check_moments_size,
    drop_moments,
    transmitters_of,
)
from cfgym.radio.antennas.moments import Transmitters, stream_interference
from cfgym.radio.pilots import (
    any_shared,
    contamination,
    greedy_pilots,
    random_pilots,
    shared_link_gains,
)
from cfgym.radio.precoders import CUSTOM, CUSTOM_NOTICE, Precoder, find_precoder
from cfgym.radio.rate import backoff_factor, rate_from_sinr, sinr_for_rate
from cfgym.radio.selection import limit_links, select_aps
from cfgym.radio.sinr import Radio, closed_form_sinr, link_gains
from cfgym.scenario import Scenario, objective_of, uses_moments
from cfgym.support.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    Packed,
    kernel,
    read_only,
)
from cfgym.support.checks import InputError, NoticeWarning

RATE_TOLERANCE = 1e-5
"""A rate this far below its requirement, in bit/s/Hz, still counts as met (actions are float32)."""

BUDGET_TOLERANCE = 1e-6
"""The relative excess over an AP's budget that is accepted as a rounding error."""

MAX_BATCH_LINKS = 50_000_000


def default_links(scenario: Scenario, gain: FloatArray, pilots: IntArray | None) -> BoolArray:
    """The paper's selection of APs, within what each AP can serve."""
    constants, fields = _batch_constants(scenario, len(gain))
    serving = select_aps(gain, scenario.selection_threshold)
    pilots = fields["pilots"] if pilots is None else read_only(pilots)
    limit_links(serving, gain, pilots, constants.max_devices, constants.max_pilots)
    return serving


def check_batch_size(drops: int, scenario: Scenario, copies: int = 1) -> None:
    """Refuse a batch that is too large, with `copies` of each drop's links but not its moments."""
    if uses_moments(scenario):
        check_moments_size(drops, scenario.num_aps, scenario.num_devices)
        check_antennas_size(scenario)
    drops, links = drops * copies, scenario.num_aps * scenario.num_devices
    if drops * links > MAX_BATCH_LINKS:
        raise InputError(
            f"{drops:,} drops of {links:,} links exceed the size limit of {MAX_BATCH_LINKS:,} "
            f"links in memory at once. Use at most {MAX_BATCH_LINKS // links:,}."
        )


class ScenarioConstants(NamedTuple):
    """What is the same in every drop of a scenario.

    Arrays have the shape (devices,), except `budget_w`, which is (aps,).
    """

    required_rate: FloatArray
    required_sinr: FloatArray
    backoff: FloatArray
    budget_w: FloatArray
    payload_share: float
    precoder: Precoder
    radio: Radio
    max_devices: int  # that one AP may serve
    max_pilots: int  # that those devices may use
    uses_moments: bool


@lru_cache(maxsize=64)
def constants_of(scenario: Scenario) -> ScenarioConstants:
    devices, share, length = scenario.num_devices, scenario.payload_share, scenario.pilot_length
    precoder = find_precoder(scenario.precoder)
    rate = np.full(devices, scenario.required_rate)
    errors = np.full(devices, scenario.error_probability)
    backoff = backoff_factor(errors, scenario.blocklength - length)
    return ScenarioConstants(
        required_rate=read_only(rate),
        required_sinr=read_only(sinr_for_rate(rate, backoff, share)),
        backoff=read_only(backoff),
        budget_w=read_only(np.full(scenario.num_aps, scenario.ap_power_w)),
        payload_share=share,
        precoder=precoder,
        radio=Radio(
            pilot_energy=read_only(length * np.full(devices, scenario.pilot_power_w)),
            pilot_length=length,
            antennas=scenario.antennas_per_ap,
            nulls_all_pilots=precoder.nulls_all_pilots,
            evm=scenario.evm,
        ),
        max_devices=scenario.max_devices_per_ap or devices,
        max_pilots=precoder.max_served_pilots(scenario.antennas_per_ap, devices),
        uses_moments=uses_moments(scenario),
    )


@lru_cache(maxsize=8)
def _batch_constants(scenario: Scenario, drops: int) -> tuple[ScenarioConstants, dict[str, Any]]:
    """The scenario's constants, and the fields of a batch that depend on nothing else."""
    constants = constants_of(scenario)
    rows = {
        "required_rate": constants.required_rate,
        "required_sinr": constants.required_sinr,
        "backoff": constants.backoff,
        "budget_w": constants.budget_w,
        "pilots": np.arange(scenario.num_devices),
    }
    fields = {name: read_only(row[None].repeat(drops, 0)) for name, row in rows.items()}
    shared = {"payload_share": constants.payload_share, "objective": objective_of(scenario)}
    return constants, fields | shared


def shares_pilots(scenario: Scenario) -> bool:
    if isinstance(scenario.pilots, tuple):
        return any_shared(scenario.pilots)
    return scenario.pilot_length < scenario.num_devices


def assign_pilots(
    scenario: Scenario, gain: FloatArray, rng: np.random.Generator
) -> IntArray | None:
    """Each device's pilot, (drops, devices). None means that device k sends pilot k."""
    if isinstance(scenario.pilots, tuple):
        return np.tile(scenario.pilots, (len(gain), 1))
    if scenario.num_pilots is None or scenario.num_pilots >= scenario.num_devices:
        return None
    if scenario.pilots == "random":
        return random_pilots(rng, len(gain), scenario.num_devices, scenario.num_pilots)
    return greedy_pilots(gain, scenario.num_pilots)


class BatchArrays(NamedTuple):
    """The fields of a `Batch` that kernels read. The first axis counts drops."""

    signal: FloatArray
    interference: FloatArray
    weights: FloatArray
    backoff: FloatArray
    required_rate: FloatArray
    required_sinr: FloatArray
    budget_w: FloatArray
    payload_share: float


class Outcomes(NamedTuple):
    """What allocations achieve. The first axis counts drops."""

    sinr: FloatArray
    rates: FloatArray
    weighted_sum_rate: FloatArray
    feasible: BoolArray
    score: FloatArray
    value: FloatArray  # the objective, also where a constraint fails


@dataclasses.dataclass(slots=True)
class Batch:
    """Problems of one size. The first axis counts drops, and no array is modified in place.

    The SINR has one of three forms: the paper's, in `signal` and `interference`; that with shared
    pilots, which adds `coherent`; or the general one, in `mean` and `variance`. In the last,
    `signal` is z_mkk², and `interference` only the nearest c: d_mkt averaged over the served t.
    """

    gain: FloatArray  # β, (drops, aps, devices)
    serving: BoolArray
    signal: FloatArray  # the signal gain g, in 1/W
    interference: FloatArray  # the interference gain c, in 1/W
    weights: FloatArray  # (drops, devices)
    required_rate: FloatArray
    required_sinr: FloatArray
    backoff: FloatArray  # the finite-blocklength factor α = Q⁻¹(ε) / √(L − τ)
    budget_w: FloatArray  # (drops, aps)
    pilots: IntArray  # (drops, devices)
    payload_share: float
    objective: Objective
    coherent: FloatArray | None = None  # G·λ on all links, where pilots may be shared
    mean: ComplexArray | None = None  # z, (drops, aps, devices, streams), in 1/√W
    variance: FloatArray | None = None  # d, likewise, in 1/W
    angles_rad: FloatArray | None = None  # (drops, aps, devices), where fading is correlated

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_arrays, (self.payload_share, self.objective, self._arrays())

    @classmethod
    def from_arrays(
        cls, payload_share: float, objective: Objective, arrays: dict[str, Any]
    ) -> Self:
        """A batch with these fields.

        Batches of one scenario share some arrays, so those are read-only. They are made so here
        too, since Numba would compile each kernel again for writable ones.
        """
        shared = ("required_rate", "required_sinr", "backoff", "budget_w", "pilots")
        frozen = {name: read_only(arrays[name]) for name in shared}
        return cls(payload_share=payload_share, objective=objective, **arrays | frozen)

    @classmethod
    def build(
        cls,
        scenario: Scenario,
        gain: FloatArray,
        weights: FloatArray,
        serving: BoolArray | None = None,
        pilots: IntArray | None = None,
        shared: bool = False,
        angles_rad: FloatArray | None = None,
    ) -> Self:
        """Estimate channels, and select APs unless `serving` is given.

        Args:
            shared: Whether several devices may send the same pilot.
            angles_rad: Needed if the scenario has an angular spread.
        """
        constants, fields = _batch_constants(scenario, len(gain))
        if serving is None:
            if scenario.precoder == CUSTOM:
                warnings.warn(CUSTOM_NOTICE, NoticeWarning, stacklevel=2)
            serving = default_links(scenario, gain, pilots)
        if pilots is not None:
            fields = fields | {"pilots": read_only(pilots)}
        pilots = fields["pilots"]
        if constants.uses_moments:
            batch = cls(gain, serving, gain, gain, weights, angles_rad=angles_rad, **fields)
            return batch._with_simulated_moments(scenario)
        nulled = constants.precoder.nulled(serving, gain, scenario.antennas_per_ap)
        if not shared:
            signal, interference = link_gains(gain, serving, nulled, tuple(constants.radio))
            return cls(gain, serving, signal, interference, weights, **fields)
        coherent, interference = shared_link_gains(gain, nulled, pilots, constants.radio)
        signal = coherent * serving
        return cls(gain, serving, signal, interference, weights, coherent=coherent, **fields)

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        """Stack batches of one objective, of which either all or none have moments."""
        if any(batch.coherent is not None for batch in batches):
            batches = [batch.as_shared() for batch in batches]
        arrays = [batch._arrays() for batch in batches]
        names = [name for name in arrays[0] if all(name in each for each in arrays)]
        joined = {name: np.concatenate([each[name] for each in arrays]) for name in names}
        return cls.from_arrays(batches[0].payload_share, batches[0].objective, joined)

    def _arrays(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in self.__slots__}
        return {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, drops: Any) -> Self:
        """A copy of the drops in a slice or an index array."""
        chosen = {name: array[drops].copy() for name, array in self._arrays().items()}
        return self.from_arrays(self.payload_share, self.objective, chosen)

    def packed(self) -> Packed:
        """The fields of `BatchArrays`, to pass to a kernel."""
        return (
            self.signal,
            self.interference,
            self.weights,
            self.backoff,
            self.required_rate,
            self.required_sinr,
            self.budget_w,
            self.payload_share,
        )

    def as_shared(self) -> Self:
        """The same problems with the `coherent` field that batches with shared pilots have."""
        if self.coherent is not None:
            return self
        return dataclasses.replace(self, coherent=self.signal)

    def link_moments(
        self, drop: int, aps: IntArray, streams: IntArray, receivers: IntArray
    ) -> tuple[ComplexArray | FloatArray, FloatArray]:
        """The mean and variance with which some links reach some devices, (receivers, links)."""
        at = drop, aps, receivers[:, None]
        if self.mean is not None and self.variance is not None:
            return self.mean[*at, streams], self.variance[*at, streams]
        if self.coherent is None:
            return np.sqrt(self.signal[at]) * (at[2] == streams), self.interference[at]
        same_pilot = self.pilots[drop, at[2]] == self.pilots[drop, streams]
        return np.sqrt(self.coherent[at]) * same_pilot, self.interference[at]

    def with_moments(self, mean: ComplexArray, variance: FloatArray, serving: BoolArray) -> Self:
        """The same demands under these moments and links. No z_mkk is complex or negative."""
        served = serving[:, :, None] / np.maximum(serving.sum(axis=2), 1)[:, :, None, None]
        return dataclasses.replace(
            self,
            serving=serving,
            signal=np.ascontiguousarray(np.diagonal(mean.real, axis1=2, axis2=3) ** 2 * serving),
            interference=(variance * served).sum(axis=3),
            coherent=None,
            mean=mean,
            variance=variance,
        )

    def transmitters(self, scenario: Scenario, drop: int) -> Transmitters:
        """One drop's APs, for a simulation over explicit antennas."""
        angles_rad = None if self.angles_rad is None else self.angles_rad[drop]
        channels = channels_of(scenario, self.gain[drop], self.pilots[drop], angles_rad)
        return transmitters_of(scenario, channels, self.serving[drop])

    def _with_simulated_moments(self, scenario: Scenario) -> Self:
        check_batch_size(len(self), scenario)
        shape = *self.gain.shape, self.gain.shape[2]
        mean, variance = np.empty(shape, complex), np.empty(shape)
        for drop in range(len(self)):
            mean[drop], variance[drop], _ = drop_moments(
                scenario, self.transmitters(scenario, drop)
            )
        return self.with_moments(mean, variance, self.serving)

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
        constants = constants_of(scenario)
        if constants.uses_moments and not constants.precoder.depends_on_links:
            assert self.mean is not None and self.variance is not None
            return self.with_moments(self.mean, self.variance, serving)
        shared = self.coherent is not None
        new = self.build(
            scenario, self.gain, self.weights, serving, self.pilots, shared, self.angles_rad
        )
        new.required_rate, new.required_sinr = self.required_rate, self.required_sinr
        new.backoff, new.budget_w = self.backoff, self.budget_w
        new.objective = self.objective
        return new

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
        packed, heard = self.packed(), None
        if self.coherent is not None:
            heard = contamination(self.coherent, self.pilots, power_w)
        elif self.mean is not None and self.variance is not None:
            heard = stream_interference(self.mean, self.variance, power_w)
            packed = tuple(BatchArrays(*packed)._replace(interference=np.zeros(power_w.shape)))
        sinr, rates, total, feasible, score = _outcomes(packed, power_w, heard)
        value = total
        if self.objective.name != SUM_RATE:  # the kernel has that one, which saves time in a step
            value = self.objective.value(self, power_w, rates)
            score = value * feasible
        return Outcomes(sinr, rates, total, feasible, score, value)


@kernel
def _outcomes(
    packed: Packed, power_w: FloatArray, also_heard: FloatArray | None
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray, FloatArray]:
    batch = BatchArrays(*packed)
    sinr = closed_form_sinr(batch.signal, batch.interference, power_w, also_heard)
    rates = rate_from_sinr(sinr, batch.backoff, batch.payload_share)
    drops, aps, devices = power_w.shape
    total, feasible = np.zeros(drops), np.ones(drops, np.bool_)
    for b in range(drops):
        for k in range(devices):
            total[b] += batch.weights[b, k] * rates[b, k]
            feasible[b] &= rates[b, k] >= batch.required_rate[b, k] - RATE_TOLERANCE
        for m in range(aps):
            used_w = 0.0
            for k in range(devices):
                used_w += power_w[b, m, k]
            feasible[b] &= used_w <= batch.budget_w[b, m] * (1 + BUDGET_TOLERANCE)
    return sinr, rates, total, feasible, total * feasible
