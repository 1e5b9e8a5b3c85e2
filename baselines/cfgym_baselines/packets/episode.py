"""One episode: its fades, its reports, and which packets were lost."""

from collections import deque
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from cfgym import Scenario
from cfgym.batch import Batch
from cfgym.fading.cycles import Cycle, Cycles
from cfgym.fading.jakes import doppler_phase
from cfgym.radio.settings import despread_variance
from cfgym.scenario import radio_of
from cfgym.support.arrays import BoolArray, Complex64Array, FloatArray, IntArray
from cfgym_baselines.packets.reception import Code, receive
from cfgym_baselines.packets.settings import PacketSettings
from cfgym_baselines.packets.view import Statistics, View

LEAST_SINR = 1e-6


class Past(NamedTuple):
    """A cycle that is over."""

    cycle: Cycle
    lost_in_a_row: IntArray  # with its own packet
    log_sinr: FloatArray  # that the static powers would have had, by its report
    static_losses: float  # their expected losses in a cycle, by all reports up to this one


class Episode:
    """Cycles on a batch of one drop. It starts after enough of them at the static powers.

    Attributes:
        cycle: The fade in which the next packets are sent.
        chance: A uniform number for each of those packets. It is lost if that is below its error.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: PacketSettings,
        drop: Batch,
        static_w: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self._scenario, self._settings, self._drop, self._rng = scenario, settings, drop, rng
        self.static_w, devices = static_w, scenario.num_devices
        self.code = Code.of(scenario, settings.message_bytes, settings.receiver)
        self.speeds_mps = rng.uniform(settings.min_speed_mps, settings.max_speed_mps, devices)
        self._doppler_rad = doppler_phase(self.speeds_mps, scenario.carrier_hz, settings.cycle_s)
        self._cycles = Cycles(
            radio_of(scenario), drop.channel, drop.serving, self._doppler_rad, rng
        )
        self._mean_signal = np.sqrt(drop.signal[0])
        self._distortion = scenario.evm**2 * drop.gain[0]
        kept = settings.history_steps + settings.delay_steps - 1
        self._past: deque[Past] = deque(maxlen=kept)  # the latest first
        self.lost_in_a_row = np.zeros(devices, np.int64)
        self._cycles_over, self._static_lost = 0, 0.0
        self._draw_cycle()
        for _ in range(max(kept, settings.survival_cycles + 1)):
            self.advance(self.chance < self.send(static_w)[1])

    def send(self, power_w: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each device's SINR and error probability in the current cycle."""
        return self._receive(self.cycle.heard(power_w), power_w)

    def advance(self, lost: BoolArray) -> None:
        self.lost_in_a_row = (self.lost_in_a_row + 1) * lost
        sinr, error = self._receive(self.cycle.reported(self.static_w), self.static_w)
        self._cycles_over += 1
        self._static_lost += error.sum()
        log_sinr, losses = np.log(sinr + LEAST_SINR), self._static_lost / self._cycles_over
        self._past.appendleft(Past(self.cycle, self.lost_in_a_row, log_sinr, losses))
        self._draw_cycle()

    def reported(self) -> list[Past]:
        """The cycles whose reports have arrived, from the latest back."""
        return list(islice(self._past, self._settings.delay_steps - 1, None))

    def expected_margin(self, trend: float) -> FloatArray:
        """ln SINR over the threshold under the static powers, by the latest report.

        Args:
            trend: How much of its last change to add again.
        """
        latest, *earlier = self.reported()[:2]
        before = earlier[0].log_sinr if earlier else latest.log_sinr
        return (1 + trend) * latest.log_sinr - trend * before - self.code.log_threshold

    def at_risk(self, past: Past) -> FloatArray:
        return np.minimum(past.lost_in_a_row / (self._settings.survival_cycles + 1), 1)

    def view(self) -> View:
        reported = self.reported()
        reports = self.in_budgets(np.stack([each.cycle.report for each in reported]))
        acknowledged = np.stack([each.lost_in_a_row == 0 for each in reported])
        return View(self.statistics, reports, acknowledged, self.at_risk(reported[0]))

    def in_budgets(self, precoded: np.ndarray) -> np.ndarray:
        """Precoded channels in 1/√W, in the units of a `View`."""
        return precoded * np.sqrt(self._drop.budget_w[0, :, None, None], dtype=np.float32)

    @cached_property
    def statistics(self) -> Statistics:
        drop, (aps, devices), statistics = self._drop, self.static_w.shape, self._cycles.channels
        of_links = np.indices((aps, devices)).reshape(2, -1)
        moments = drop.form.link_moments(0, of_links[0], of_links[1], np.arange(devices))
        mean, variance = (each.reshape(devices, aps, devices).swapaxes(0, 1) for each in moments)
        variance = np.maximum(variance - self._distortion[:, :, None], 0)
        budget_w, is_sent = drop.budget_w[0, :, None], drop.serving[0, :, None]
        return Statistics(
            mean=self.in_budgets(mean * is_sent).astype(np.complex64, order="C"),
            variance=(variance * is_sent * budget_w[:, None]).astype(np.float32, order="C"),
            gain=drop.gain[0] * budget_w,
            estimate_error=np.maximum(drop.gain[0] - statistics.estimate_variance, 0) * budget_w,
            pilot_noise=1 / despread_variance(radio_of(self._scenario), drop.channel),
            serving=drop.serving[0],
            static=np.sqrt(self.static_w / budget_w),
            doppler_rad=self._doppler_rad,
            evm=self._scenario.evm,
            antennas=self._scenario.antennas_per_ap,
            delay_steps=self._settings.delay_steps,
            code=self.code,
        )

    def _receive(self, heard: Complex64Array, power_w: FloatArray) -> tuple[FloatArray, FloatArray]:
        return receive(heard, power_w, self._mean_signal, self._distortion, *self.code)

    def _draw_cycle(self) -> None:
        self.cycle = next(self._cycles)
        self.chance = self._rng.random(len(self.lost_in_a_row))
