"""A step of the packets task beside the same step in plain NumPy, and its memory."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from scipy.special import ndtr

from cfgym import Problem
from cfgym.fading.jakes import BLOCK, WHITE_SHARE, covariance, doppler_phase
from cfgym.support.arrays import ComplexArray, FloatArray
from cfgym_baselines.evaluation.bench.meter import peak_bytes, result_row, time_interleaved
from cfgym_baselines.evaluation.reports.rows import Row
from cfgym_baselines.packets.reception import Code

PACKETS = "cfgym/PacketDelivery-v0"


class NumpyStep:
    """The default scenario's cycle, vectorised over APs and devices, as a user would write it.

    It takes the normal approximation for the error, which is cheaper than the RCUs bound.
    """

    def __init__(self, problem: Problem, doppler_rad: FloatArray, code: Code) -> None:
        self._problem, self._code, self._rng = problem, code, np.random.default_rng(0)
        root = np.linalg.cholesky(covariance(doppler_rad, BLOCK + 1, WHITE_SHARE))
        self._taps = np.linalg.solve(root[:, :-1, :-1].mT, root[:, -1, :-1, None]).mT
        self._innovation = root[:, -1:, -1]
        entries = problem.scenario.num_aps * problem.scenario.antennas_per_ap
        self._past = root[:, :-1, :-1] @ self._normals(len(doppler_rad), BLOCK, entries)
        self._oldest = 0

    def __call__(self, power_w: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each device's error probability, and its SINR as the report gives it."""
        scenario, gain = self._problem.scenario, self._problem.gain
        taps = np.roll(self._taps, self._oldest, axis=2)
        fading = (taps @ self._past.view(float))[:, 0].view(complex)
        fading += self._innovation * self._normals(*fading.shape)
        self._past[:, self._oldest], self._oldest = fading, (self._oldest + 1) % BLOCK
        channels = fading.T.reshape(len(gain), -1, gain.shape[1]) * np.sqrt(gain)[:, None]

        pilot_w: Any = scenario.pilot_power_w
        energy = scenario.pilot_length * pilot_w
        observed = channels + self._normals(*channels.shape) / np.sqrt(energy)
        estimates = observed * (energy * gain / (energy * gain + 1))[:, None]
        loading = 1 + pilot_w * (gain / (energy * gain + 1)).sum(axis=1)
        identity = np.eye(scenario.antennas_per_ap)
        gram = pilot_w * estimates @ estimates.conj().mT + loading[:, None, None] * identity
        beams = np.linalg.solve(gram, estimates)
        beams /= np.linalg.norm(beams, axis=1, keepdims=True)
        sinr, reported = (self._sinr(each, beams, power_w) for each in (channels, estimates))
        deviation = np.sqrt(2 * sinr / (1 + sinr) / self._code.uses)
        return ndtr((self._code.nats - np.log1p(sinr)) / deviation), reported

    def _sinr(self, channels: ComplexArray, beams: ComplexArray, power_w: FloatArray) -> FloatArray:
        precoded = channels.conj().mT @ beams
        heard = np.abs((precoded * np.sqrt(power_w)[:, None]).sum(axis=0)) ** 2
        distortion = self._problem.scenario.evm**2 * power_w.sum(axis=1) @ self._problem.gain
        return heard.diagonal() / (1 + distortion + heard.sum(axis=1) - heard.diagonal())

    def _normals(self, *shape: int) -> ComplexArray:
        return self._rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def numpy_step_like(env: Any) -> NumpyStep:
    """For the drop and the speeds of an environment that has been reset."""
    task, (episode,) = env.unwrapped.task, env.unwrapped.task.episodes
    doppler_rad = doppler_phase(episode.speeds_mps, task.scenario.carrier_hz, task.settings.cycle_s)
    return NumpyStep(env.unwrapped.problem, doppler_rad, episode.code)


def costs(quick: bool) -> Iterator[Row]:
    env: Any = gymnasium.make(PACKETS, episode_steps=10**6)
    env.reset(seed=0)
    step = partial(env.step, np.zeros(env.action_space.shape))
    calls = {"own": (step, 64), "numpy": (partial(numpy_step_like(env), step()[-1]["power_w"]), 32)}
    times = time_interleaved(calls | {"reset": (env.reset, 1)}, 2 if quick else 30)
    yield result_row("step", times["own"] * 1e6, "µs")
    yield result_row("reset", times["reset"] * 1e3, "ms")
    yield result_row("step, over NumPy's", times["own"] / times["numpy"], "×", maximum=1 / 3)

    def play(steps: int) -> None:
        env.reset(seed=0)
        for _ in range(steps):
            step()

    short, long = (peak_bytes(partial(play, steps)) for steps in (250, 500 if quick else 2500))
    yield result_row("memory of an episode", short / 1e6, "MB")
    yield result_row("memory of a longer episode, over that", long / short, "×", maximum=1.05)
