"""Each cycle, every device is sent one packet through a fade, with powers chosen beforehand."""

import copy
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box, Dict

from cfgym import InputError, Problem
from cfgym.drops import DropSampler
from cfgym.objectives import SUM_RATE
from cfgym.problem import require_channel, with_batch
from cfgym.scenario import OF_FADING
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym.tasks.base import BaseTask, Info, LocalViews, scenario_of_drops
from cfgym.tasks.metrics import Complement, Distribution, RareRate, Record, TimeBetween, by_episode
from cfgym_baselines.failures import warning_of_failures
from cfgym_baselines.packets import actions, local, observations
from cfgym_baselines.packets.episode import LEAST_SINR, Episode
from cfgym_baselines.packets.settings import PacketSettings, check_settings, default_scenario
from cfgym_baselines.solvers.variants import max_min

LOSS_RATIO = RareRate(
    "loss_ratio", "Packets lost", key="expected_lost", out_of=("packets",), lower_is_better=True
)
AVAILABILITY = Complement("availability", "Availability", key="expected_down", out_of=("packets",))
MTBF = TimeBetween(
    "mtbf_s", "Time between failures (s)", key="expected_failures", out_of=("up_time_s",)
)
DRAWN_CYCLES, LEAST_DRAWN_LOSS = 200, 1e-15
LARGEST = 1e30  # the bound of observations that have none


class PacketTask(BaseTask, built_in=True):
    """Set the powers from late reports of the fading. docs/packets.md is the manual.

    Attributes:
        episodes: The fades, reports and losses of each running episode.
        static_w: The powers of the zero action, which maximise the drop's lowest rate.
    """

    Settings = PacketSettings
    features = observations.FEATURES
    metrics = (LOSS_RATIO, AVAILABILITY, MTBF)
    totals = ("packets", "expected_lost", "expected_down", "expected_failures", "up_time_s", "cost")
    baselines = ("gp", "fast", "static", "closed_loop", "stale", "predicted", "genie")
    training_defaults: ClassVar = {"safety_margin": 0.0, "validation_drops": 20}

    _shared_by_problems = (
        *("blocklength", "pilot_length", "pilot_power_w", "antennas_per_ap", "precoder"),
        *("evm", "carrier_hz", *OF_FADING),
    )
    _has_own_spaces = True
    _reward_keywords = ("reward", "down_penalty")
    _episodes_per_chunk, _tuning_episodes = 5, 20
    _traces = ("margin_db", "lost")
    settings: PacketSettings

    @classmethod
    def scenario_defaults(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        return default_scenario(options)

    def __init__(self, drops: DropSampler, settings: PacketSettings, size: int) -> None:
        check_settings(scenario := drops.scenario, settings, size)
        super().__init__(drops, settings, size)
        if scenario.objective != SUM_RATE:
            raise InputError(
                "The packets task is judged by its losses, not by objective="
                f"{scenario.objective!r}. Remove the objective, or use the static task."
            )
        if self.features != observations.FEATURES:
            raise InputError(
                "The packets task shows no further features: override observe instead."
            )
        self._set_spaces()

    def _set_spaces(self) -> None:
        aps, devices, settings = self.scenario.num_aps, self.scenario.num_devices, self.settings
        self.action_size = devices if self.action_mode == "factored" else aps * devices
        self.action_space = Box(-1, 1, (self.action_size,), np.float32)
        shapes = observations.part_shapes(aps, devices, settings.history_steps)
        if settings.observed == "compact":
            size = len(self.features) * devices + 1
            self.observation_space = Box(0, observations.COMPACT_LIMIT, (size,))
        elif settings.observed == "flat":
            self.observation_space = _unbounded((sum(map(np.prod, shapes.values())),))
        else:  # from pairs, so that flattening it keeps their order
            self.observation_space = Dict([(k, _unbounded(shape)) for k, shape in shapes.items()])

    def reset(self, rng: np.random.Generator, problems: Sequence[Problem] | None = None) -> None:
        self.episodes: list[Episode] = []  # frees the old fades first
        super().reset(rng, problems)
        for problem in problems or ():
            require_channel(problem, "Sending packets")
        scenario = scenario_of_drops(self)
        self._rate = 8 * self.settings.message_bytes / scenario.blocklength
        required_rate = np.maximum(self.seen.batch.required_rate, self._rate)
        batch = self.seen.batch.with_demands(required_rate=required_rate)
        self.seen = self.truth = self.seen._replace(batch=batch)
        if problems:
            self.given = [with_batch(each, batch[i : i + 1]) for i, each in enumerate(problems)]
        with warning_of_failures("the packets task's static powers"):
            self.static_w = np.array([max_min(self.problem(i)).power_w for i in range(self.size)])
        for i, seed in enumerate(rng.integers(2**63, size=self.size).tolist()):
            own_rng, drop = np.random.Generator(np.random.SFC64(seed)), batch[i : i + 1]
            self.episodes.append(Episode(scenario, self.settings, drop, self.static_w[i], own_rng))
        self._sent: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=DRAWN_CYCLES)

    def respond(self, power_w: FloatArray) -> tuple[FloatArray, Info]:
        settings, episodes = self.settings, self.episodes
        sent = [each.send(power) for each, power in zip(episodes, power_w, strict=True)]
        sinr, error = np.array(sent).swapaxes(0, 1)
        lost = np.array([each.chance for each in episodes]) < error
        lost_before = np.array([each.lost_in_a_row for each in episodes])
        may_go_down = lost_before >= settings.survival_cycles
        expected_lost, expected_down = error.sum(axis=1), (error * may_go_down).sum(axis=1)
        packets, rates = np.full(self.size, error.shape[1]), self._rate * ~lost
        return -expected_lost - settings.down_penalty * expected_down, {
            "sinr": sinr,
            "margin_db": 10 * np.log10(sinr + LEAST_SINR) - episodes[0].code.threshold_db,
            "error_probability": error,
            "lost": lost,
            "down": lost & may_go_down,
            "rates": rates,
            "score": rates.sum(axis=1),
            "power_w": power_w,
            "shortfall": lost.astype(float),
            "cost": lost.sum(axis=1, dtype=float),
            "packets": packets,
            "expected_lost": expected_lost,
            "expected_down": expected_down,
            "expected_failures": (error * (lost_before == settings.survival_cycles)).sum(axis=1),
            "up_time_s": settings.cycle_s * (packets - expected_down),
        }

    def advance(self, info: Info, rng: np.random.Generator) -> None:
        for episode, lost in zip(self.episodes, info["lost"], strict=True):
            episode.advance(lost)
        self._sent.append((info["margin_db"].copy(), info["lost"].copy()))

    def observe(self) -> Any:
        if self.settings.observed == "compact":
            return np.array([observations.compact(each) for each in self.episodes])
        parts = [observations.parts_of(each.view()) for each in self.episodes]
        if self.settings.observed == "flat":
            return np.array([observations.flatten(each) for each in parts])
        return {name: np.array([each[name] for each in parts]) for name in parts[0]}

    def state(self) -> Mapping[str, np.ndarray]:
        reported = [each.reported() for each in self.episodes]
        lost_in_a_row = np.array([[past.lost_in_a_row for past in each] for each in reported])
        return {
            "reports": np.array([[past.cycle.report for past in each] for each in reported]),
            "acknowledged": lost_in_a_row == 0,
            "lost_in_a_row": lost_in_a_row[:, 0],
            "speeds_mps": np.array([each.speeds_mps for each in self.episodes]),
            "static_power_w": self.static_w,
        }

    def _private_state(self, episode: int) -> Mapping[str, Any]:
        return {"_statistics": self.episodes[episode].statistics}

    def decode(self, action: FloatArray) -> FloatArray:
        return actions.decode(self.action_mode, self.seen.batch, self.static_w, action)

    def encode(self, decision: Any) -> Float32Array:
        return actions.encode(self.action_mode, self.seen.batch, self.static_w, decision)

    def idle_settings(self) -> dict[str, str]:
        return {"down_penalty": "the reward is your own"} if callable(self.settings.reward) else {}

    @classmethod
    def distributions(cls, record: Record) -> list[Distribution]:
        logs = np.log10(np.maximum(by_episode(LOSS_RATIO, record), LEAST_DRAWN_LOSS))
        return [Distribution("log10 of the expected share of packets lost", "episodes", logs)]

    def _as_trained(self, settings: Any) -> Self:
        if not isinstance(settings, PacketSettings):
            return self
        mode, observed = settings.action_mode, settings.observed
        if (mode, observed) == (self.action_mode, self.settings.observed):
            return self
        other = copy.copy(self)
        other.settings = replace(self.settings, action_mode=mode, observation=observed)
        other._set_spaces()
        return other

    def _local_views(self) -> LocalViews:
        def observe(index: int) -> Float32Array:
            return local_fades(self.episodes[index]).observations()

        def decode(action: FloatArray) -> FloatArray:
            return actions.decode("per_link", self.seen.batch, self.static_w, action)

        return LocalViews(local.columns, (-LARGEST, LARGEST), observe, decode)

    def _picture(self, decision: Any) -> Callable[[int], Any]:
        sent = list(self._sent)
        if decision is not None:
            info = self.respond(decision)[1]
            sent.append((info["margin_db"], info["lost"]))
        return partial(_draw_episode, sent, (self.elapsed or 0) - len(self._sent), self.scenario)


def local_fades(episode: Episode) -> local.LocalFades:
    return local.LocalFades(episode.statistics, episode.in_budgets(episode.cycle.report))


def _unbounded(shape: tuple[Any, ...]) -> Box:
    return Box(-LARGEST, LARGEST, tuple(map(int, shape)), np.float32)


def _draw_episode(sent: list[Any], first_cycle: int, scenario: Any, index: int) -> Any:
    from cfgym.output.episode import draw_episodes  # matplotlib, only when drawing

    shape = len(sent), scenario.num_devices
    margin_db, lost = (np.reshape([each[i][index] for each in sent], shape) for i in range(2))
    return draw_episodes({"": (margin_db, lost)}, first_cycle=first_cycle)
