"""The chains of subset simulation over explicit antennas.

Two things make a fade of thousands of random numbers affordable. All chains move together, so that
loops run over them. And with local beams a move redraws only a few APs, chosen by how much they
matter.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cfgym.fading.saddlepoint import received_fade
from cfgym.fading.subsets import CHAIN, COLUMNS, TARGET_ACCEPTANCE, Level, record
from cfgym.problem import Problem, transmitters_of
from cfgym.radio.antennas.central import CentralUnit, central_moments
from cfgym.radio.antennas.estimation import Channels
from cfgym.radio.antennas.listeners import CentralListener, Listener, LocalListener
from cfgym.radio.antennas.moments import moments_of
from cfgym.radio.antennas.vectors import Vectors
from cfgym.scenario import radio_of
from cfgym.support.arrays import BoolArray, FloatArray, IntArray, kernel, leaf
from cfgym.support.checks import InputError

MOVED_APS = 3.0
"""A move redraws about this many APs by their importance, and one more of any."""

POOL_FACTOR = 4
"""The chains share a pool of normal numbers that is this many times what one of them needs."""

MAX_COEFFICIENTS = 60_000
"""APs × antennas × pilots in one fade. A level keeps a thousand fades, which then take 1 GB."""

MAX_CENTRAL_PRODUCTS = 10_000_000
"""With this many in each fade, one device takes several minutes."""


class Chains(NamedTuple):
    """The current fade of every chain. No array is modified, so that states can share them."""

    normals: list[Vectors]  # for each block of the `Listener`
    heard: list[FloatArray]  # for each block: each stream's amplitude at the device, as a series
    rows: Level


class Antennas:
    """The APs of a problem, sending under one allocation.

    Attributes:
        listener: Makes the `Listener` of a device.
    """

    def __init__(self, problem: Problem, power_w: FloatArray) -> None:
        self.problem, self.power_w = problem, power_w
        radio, batch = radio_of(problem.scenario), problem.batch
        self.listener: Callable[[int], Listener]
        if radio.precoder.is_central:
            unit = CentralUnit(radio, batch.channel, batch.serving)
            _check_size(unit.channels, len(power_w))
            _check_products(unit)
            factors = central_moments(radio, batch.channel, batch.serving).beam_factor
            amplitudes = np.sqrt(power_w.sum(axis=0)) * factors
            self.listener = partial(CentralListener, unit, amplitudes)
        else:
            transmitters = transmitters_of(problem)
            _check_size(transmitters.channels, int(power_w.any(axis=1).sum()))
            self.listener = partial(LocalListener, transmitters, moments_of(transmitters), power_w)


def _check_size(channels: Channels, aps: int) -> None:
    if (size := aps * channels.covariance.shape[2] * channels.normal_vectors) > MAX_COEFFICIENTS:
        raise InputError(
            f"With this precoder, packet errors can be simulated for at most "
            f"{MAX_COEFFICIENTS:,} APs × antennas × pilots, but the drop has {size:,}. Use a "
            "smaller network, or fewer pilots."
        )


def _check_products(unit: CentralUnit) -> None:
    if unit.products > MAX_CENTRAL_PRODUCTS:
        raise InputError(
            f"Packet errors can be simulated for central beams of at most {MAX_CENTRAL_PRODUCTS:,} "
            f"products in a fade, but this drop needs {unit.products:,}. Use fewer devices, or let "
            "every AP serve every device (selection_threshold=1)."
        )


class AntennaSampler:
    """Samples the fades of one device, down to very rare ones."""

    def __init__(self, antennas: Antennas, device: int, knows_fade: bool) -> None:
        problem, power_w = antennas.problem, antennas.power_w
        self._listener = antennas.listener(device)
        self._device, self._knows_fade = device, knows_fade
        self._states: list[Chains] = []
        self._mean = np.sqrt(problem.signal_gain * power_w)[:, device].sum()
        self._noise = 1 + problem.scenario.evm**2 * power_w.sum(axis=1) @ problem.gain[:, device]
        importance = self._listener.importance
        self._move_probability = MOVED_APS * importance + 1 / len(importance)

    def first_level(self, rng: np.random.Generator, samples: int) -> Level:
        self._states.clear()  # the last run's, which may take a gigabyte
        self._states += [self._fresh(rng, samples // CHAIN) for _ in range(CHAIN)]
        self._step = 0.8
        return self._level()

    def next_level(self, rng: np.random.Generator, starts: IntArray, threshold: float) -> Level:
        state, self._states = _gathered(self._states, starts), []
        for _ in range(CHAIN):
            state, acceptance = self._moved(rng, state, self._step, threshold)
            self._states.append(state)
            self._step = min(self._step * math.exp(0.5 * (acceptance - TARGET_ACCEPTANCE)), 1.0)
        return self._level()

    def _level(self) -> Level:
        return np.concatenate([state.rows for state in self._states])

    def _fresh(self, rng: np.random.Generator, chains: int) -> Chains:
        nothing = np.zeros((*self._listener.shape, chains))
        normals = [_proposal(rng, nothing, 1.0) for _ in self._move_probability]
        heard = [self._listener.heard(block, each) for block, each in enumerate(normals)]
        return Chains(normals, heard, self._rows(heard))

    def _moved(
        self, rng: np.random.Generator, state: Chains, step: float, threshold: float
    ) -> tuple[Chains, float]:
        """A Crank–Nicolson move of some APs in every chain, and the share that was accepted."""
        normals, heard = list(state.normals), list(state.heard)
        moved = np.flatnonzero(rng.random(len(normals)) < self._move_probability).tolist()
        for i in moved:
            normals[i] = _proposal(rng, normals[i], step)
            heard[i] = self._listener.heard(i, normals[i])
        rows = self._rows(heard)
        refused = rows[:, -1] > threshold
        for i in moved:
            _restore(normals[i], state.normals[i], refused)
            _restore(heard[i], state.heard[i], refused)
        rows[refused] = state.rows[refused]
        return Chains(normals, heard, rows), 1 - refused.mean()

    def _rows(self, heard: list[FloatArray]) -> Level:
        total = np.add.reduce(heard)
        return _as_rows(total, self._device, self._mean, self._noise, self._knows_fade)


def _gathered(states: list[Chains], samples: IntArray) -> Chains:
    """New chains that start from these samples, which are numbered through all the states."""
    which, chain = np.divmod(samples, len(states[0].rows))

    def gather(arrays: tuple[FloatArray, ...]) -> FloatArray:
        return _gather(tuple(each.reshape(-1, each.shape[-1]) for each in arrays), which, chain)

    def gather_aps(by_state: list[list[FloatArray]]) -> list[FloatArray]:
        return [gather(of_ap).reshape(of_ap[0].shape) for of_ap in zip(*by_state, strict=True)]

    return Chains(
        gather_aps([state.normals for state in states]),
        gather_aps([state.heard for state in states]),
        np.concatenate([state.rows for state in states])[samples],
    )


@kernel
def _gather(arrays: tuple[FloatArray, ...], which: IntArray, columns: IntArray) -> FloatArray:
    out = np.empty((len(arrays[0]), len(columns)))
    for j in range(len(columns)):
        source = arrays[which[j]]
        for i in range(len(out)):
            out[i, j] = source[i, columns[j]]
    return out


@kernel
def _proposal(rng: np.random.Generator, normals: Vectors, step: float) -> Vectors:
    """√(1 − step²) times the normal numbers, plus `step` times new ones.

    Drawing those would take half the time, so the chains take them from one pool, in shuffled
    places. No chain gets a number twice, which makes each chain's move exact.
    """
    proposal, kept, chains = np.empty_like(normals), math.sqrt(1 - step * step), normals.shape[3]
    old, new = normals.reshape(-1, chains), proposal.reshape(-1, chains)
    pool, places = np.empty(POOL_FACTOR * len(old) + chains), np.arange(len(old))
    for i in range(len(pool)):
        pool[i] = rng.standard_normal()
    for i in range(len(old)):
        other = i + int(rng.random() * (len(old) - i))
        places[i], places[other] = places[other], places[i]
        _mix(new[i], kept, old[i], step, pool[POOL_FACTOR * places[i] :])
    return proposal


@leaf
def _mix(out: FloatArray, kept: float, old: FloatArray, step: float, new: FloatArray) -> None:
    for s in range(len(out)):
        out[s] = kept * old[s] + step * new[s]


@kernel
def _restore(proposal: FloatArray, current: FloatArray, refused: BoolArray) -> None:
    """Put the current values back in the chains that refused the proposal."""
    new, old = proposal.reshape(-1, len(refused)), current.reshape(-1, len(refused))
    for i in range(len(new)):
        for s in range(len(refused)):
            new[i, s] = old[i, s] if refused[s] else new[i, s]


@kernel
def _as_rows(heard: FloatArray, device: int, mean: float, noise: float, knows_fade: bool) -> Level:
    rows = np.empty((heard.shape[2], COLUMNS))
    for s in range(len(rows)):
        others = noise
        for t in range(len(heard)):
            others += (t != device) * (heard[t, 0, s] ** 2 + heard[t, 1, s] ** 2)
        fade = received_fade(heard[device, 0, s], heard[device, 1, s], mean, others, knows_fade)
        record(fade, rows[s])
    return rows
