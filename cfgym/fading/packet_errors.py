"""The true error probability of a packet that sees a single fade. See docs/reliability.md."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from cfgym.fading.antenna_chains import Antennas, AntennaSampler
from cfgym.fading.reception import reception_of
from cfgym.fading.reduced_chains import ReducedSampler
from cfgym.fading.subsets import CHAIN, Sampler, mean_error, weighted_fades
from cfgym.problem import Problem, checked_power, require_channel
from cfgym.scenario import radio_of
from cfgym.support.arrays import BoolArray, FloatArray
from cfgym.support.checks import InputError, integer, one_of
from cfgym.support.inputs import as_floats, check_entries

RESOLUTION = 1e-12
"""Fades rarer than this are not simulated, unless an error target requires it."""

MAX_SHARED_BEAMS, MAX_BEAMS_HEARD = 20_000, 4_000_000
"""The first bounds memory. The second, beams times devices, bounds time."""

PLAINLY_SAFE = 1e-3
"""A device is plainly safe if no run has an error above this share of the resolution."""

RECEIVER = one_of("mean", "perfect")


class Effort(NamedTuple):
    runs: int  # independent runs, whose spread gives the interval
    samples: int  # on each level
    least_runs: int = 4  # after this many, a device that is plainly safe needs no more


FULL, QUICK = Effort(runs=12, samples=1000), Effort(runs=4, samples=600)


@dataclass(frozen=True, eq=False)
class PacketError:
    """Packet error probabilities. Each attribute has the shape (devices,).

    Attributes:
        probability: The probability that a packet is lost.
        low: The lower end of its 95% interval.
        high: The upper end.
        resolved: False where the probability is too small to simulate, and only `high` is valid.
            The limit is 1e-12, or a hundredth of the error target if that is lower.
    """

    probability: FloatArray
    low: FloatArray
    high: FloatArray
    resolved: BoolArray


def packet_error(
    problem: Problem,
    power_w: ArrayLike,
    rates: ArrayLike | None = None,
    receiver: str = "mean",
    seed: int = 0,
) -> PacketError:
    """Each device's true packet error probability over the fading, by the RCUs bound.

    Args:
        problem: The drop. For a `Solution`, pass its `problem`.
        power_w: The power from each AP to each device, (aps, devices).
        rates: In bit/s/Hz; one value, or one for each device. By default the required ones.
        receiver: "mean" knows only its mean channel, as in the paper; "perfect" knows the fade.
        seed: The seed of the simulated fades.
    """
    simulation = Simulation(problem, power_w, receiver, seed)
    wanted = problem.required_rate if rates is None else as_floats("rates", rates)
    if wanted.shape not in ((), problem.weights.shape):
        raise InputError(f"rates has shape {wanted.shape}: give one value, or one for each device.")
    wanted = np.broadcast_to(wanted, problem.weights.shape)
    check_entries("rates", wanted, ~((wanted >= 0) & (wanted < 1e6)), "give bit/s/Hz, zero or more")
    return _stacked(simulation.error(k, rate) for k, rate in enumerate(wanted.tolist()))


def reliable_rates(
    problem: Problem, power_w: ArrayLike, receiver: str = "mean", seed: int = 0
) -> FloatArray:
    """The highest rate at which each device truly meets its `error_probability`, in bit/s/Hz.

    The arguments are those of `packet_error`.
    """
    simulation = Simulation(problem, power_w, receiver, seed)
    targets = enumerate(simulation.targets.tolist())
    return np.array([simulation.curve(k, target / 100).rate_at(target) for k, target in targets])


class ErrorCurve:
    """One device's error probability as a function of its rate, from independent runs."""

    def __init__(self, runs: list[FloatArray], problem: Problem, resolution: float) -> None:
        self._runs, self._resolution, scenario = runs, resolution, problem.scenario
        self._uses = scenario.blocklength - scenario.pilot_length
        self._nats_per_rate = math.log(2) / scenario.payload_share

    def errors(self, rate: float) -> FloatArray:
        """Each run's estimate. No packet is sent at rate zero, and none arrives without power."""
        if not rate or not self._runs:
            return np.full(2, float(rate > 0))
        nats = rate * self._nats_per_rate
        return np.array([mean_error(run, nats, self._uses) for run in self._runs]).clip(0, 1)

    def estimate(self, rate: float) -> tuple[float, float, float, bool]:
        """The fields of `PacketError`. Runs are skewed, so the interval is symmetric in logs."""
        errors = self.errors(rate)
        mean, count = float(errors.mean()), len(errors)
        relative_error = errors.std(ddof=1) / math.sqrt(count) / mean if mean else 0.0
        factor = math.exp(stdtrit(count - 1, 0.975) * relative_error)
        if rate and mean < self._resolution:
            return mean, 0.0, max(mean * factor, self._resolution), False
        return mean, mean / factor, min(mean * factor, 1.0), True

    def rate_at(self, target: float) -> float:
        from scipy.optimize import brentq

        def excess(rate: float) -> float:
            return math.log(self.errors(rate).mean() / target + 1e-30)

        low, high = 1 / self._uses, 1.0  # less than a bit is no packet
        if excess(low) > 0:
            return 0.0
        while excess(high) < 0:
            low, high = high, 2 * high
        return brentq(excess, low, high, xtol=1e-4)


class Simulation:
    """Simulates the fades under one allocation, with separate random numbers for each device."""

    def __init__(
        self,
        problem: Problem,
        power_w: ArrayLike,
        receiver: str,
        seed: int,
        effort: Effort = FULL,
        stream: int = 0,
    ) -> None:
        """Check the input. A `stream` separates uses of one seed: no two give the same fades."""
        require_channel(problem, "A packet error")
        self._problem, self._power_w = problem, checked_power(problem, power_w)
        self._antennas = None
        if radio_of(problem.scenario).needs_antennas:
            self._antennas = Antennas(problem, self._power_w)
        else:
            _check_size(problem, self._power_w)
        self._knows_fade = RECEIVER("receiver", receiver) == "perfect"
        self._entropy, self._effort = [integer(0)("seed", seed), stream], effort
        self.targets = np.full(len(problem.weights), problem.scenario.error_probability)

    def error(self, device: int, rate: float) -> tuple[float, float, float, bool]:
        return self.curve(device, self.resolution(device), rate).estimate(rate)

    def resolution(self, device: int) -> float:
        return min(RESOLUTION, float(self.targets[device]) / 100)

    def curve(
        self,
        device: int,
        resolution: float,
        rate: float | None = None,
        safe_rate: float | None = None,
    ) -> ErrorCurve:
        """Simulate enough fades for errors down to `resolution`, or for rates from `rate` up.

        Args:
            safe_rate: Fewer runs suffice if the device is plainly safe at this rate. By default
                it is `rate`.
        """
        safe_rate = safe_rate or rate
        problem, scenario, runs = self._problem, self._problem.scenario, []
        if resolution < 1e-24:
            raise InputError("Errors below 1e-22 cannot be simulated: raise error_probability.")
        if self._power_w[:, device].any() and rate != 0:
            sampler, effort = self._sampler(device), self._effort
            rng = np.random.default_rng([*self._entropy, device])
            levels = math.ceil(math.log(1 / resolution, CHAIN) - 1e-9)
            nats = (rate or 0.0) * math.log(2) / scenario.payload_share
            uses = scenario.blocklength - scenario.pilot_length
            for _ in range(effort.runs):
                runs.append(weighted_fades(sampler, rng, levels, effort.samples, nats, uses))
                if safe_rate and len(runs) == effort.least_runs < effort.runs:
                    errors = ErrorCurve(runs, problem, resolution).errors(safe_rate)
                    if errors.max() < PLAINLY_SAFE * resolution:
                        break
        return ErrorCurve(runs, problem, resolution)

    def _sampler(self, device: int) -> Sampler:
        if self._antennas is not None:
            return AntennaSampler(self._antennas, device, self._knows_fade)
        return ReducedSampler(reception_of(self._problem, self._power_w, device, self._knows_fade))


def _check_size(problem: Problem, power_w: FloatArray) -> None:
    """Limit the beams that carry several streams: each adds two random numbers to every fade."""
    pilots = problem.pilots
    ap, stream = np.nonzero(power_w * (np.bincount(pilots)[pilots] > 1))
    beams = len(np.unique(ap * problem.scenario.pilot_length + pilots[stream]))
    if beams > (limit := min(MAX_SHARED_BEAMS, MAX_BEAMS_HEARD // len(pilots))):
        raise InputError(
            f"With {len(pilots):,} devices, packet errors can be simulated for at most {limit:,} "
            f"beams on shared pilots, but the APs send {beams:,}. Use a smaller network, or fewer "
            "links: set max_devices_per_ap, or lower selection_threshold."
        )


class Reliability(NamedTuple):
    """The true errors of one allocation, as reports show them.

    Attributes:
        at_nominal_rate: Each device's error at the rate that the paper's formula gives it.
        errors: Each device's error at each of its `rates`, (devices, points).
        availability: The share of the devices with a required rate that meet their target. It is
            NaN if there are none.
    """

    at_required_rate: PacketError
    meets_target: BoolArray
    at_nominal_rate: FloatArray
    reliable_rates: FloatArray
    rates: FloatArray
    errors: FloatArray
    availability: float


def reliability(
    problem: Problem,
    power_w: FloatArray,
    seed: int = 0,
    effort: Effort = FULL,
    points: int = 0,
    tick: Callable[[], None] = lambda: None,
) -> Reliability:
    """Compute everything that reports show of true errors, for the paper's receiver.

    Args:
        points: How many rates to draw each device's curve through.
        tick: Called after each device.
    """
    simulation = Simulation(problem, power_w, "mean", seed, effort)
    nominal = problem.evaluate(power_w).rates
    rates = np.linspace(1e-3, 1, points) * np.maximum(1.1 * nominal, problem.required_rate)[:, None]
    estimates, at_nominal, reliable, errors = [], [], [], []
    for k, target in enumerate(simulation.targets.tolist()):
        curve = simulation.curve(k, simulation.resolution(k))
        estimates.append(curve.estimate(problem.required_rate[k]))
        at_nominal.append(curve.errors(nominal[k]).mean())
        reliable.append(curve.rate_at(target))
        errors.append([curve.errors(rate).mean() for rate in rates[k]])
        tick()
    found = _stacked(estimates)
    meets_target = found.probability <= simulation.targets
    rest = np.array(at_nominal), np.array(reliable), rates, np.array(errors)
    counted = meets_target[problem.required_rate > 0]
    return Reliability(found, meets_target, *rest, counted.mean() if len(counted) else math.nan)


def _stacked(estimates: Iterable[tuple[float, float, float, bool]]) -> PacketError:
    return PacketError(*map(np.array, zip(*estimates, strict=True)))
