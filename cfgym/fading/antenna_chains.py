"""The chains of subset simulation over explicit antennas.

Three things make a fade of thousands of random numbers affordable. All chains move together, so
that loops run over them. With local beams a move redraws only a few APs, chosen by how much they
matter. And no fade is copied: each block of its numbers lies in a *slot*, which fades share.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cfgym.fading.listeners.general import CentralListener, Listener, LocalListener
from cfgym.fading.listeners.regularised import RegularisedListener
from cfgym.fading.saddlepoint import received_fade
from cfgym.fading.subsets import CHAIN, COLUMNS, TARGET_ACCEPTANCE, Level, record
from cfgym.problem import Problem, transmitters_of
from cfgym.radio.antennas.central import CentralUnit, central_moments
from cfgym.radio.antennas.estimation import Channels
from cfgym.radio.antennas.moments import moments_of
from cfgym.radio.precoders.regularised import RegularisedZeroForcing
from cfgym.scenario import radio_of
from cfgym.support.arrays import Float32Array, FloatArray, IntArray, kernel
from cfgym.support.checks import InputError

MOVED_APS = 3.0
"""A move redraws about this many APs by their importance, and one more of any."""

REUSES = 20
"""Up to this many chains get the same new normal number, each in another place."""

MAX_COEFFICIENTS = 60_000
"""APs × antennas × pilots in one fade. A level keeps a thousand fades, which then take 0.5 GB."""

MAX_CENTRAL_PRODUCTS = 10_000_000
"""With this many in each fade, one device takes several minutes."""


class Fades(NamedTuple):
    """One fade for each chain, or all fades of a level."""

    slots: IntArray  # of each block of the `Listener`, (fades, blocks)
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
            is_regularised = isinstance(radio.precoder, RegularisedZeroForcing)
            kind = RegularisedListener if is_regularised else LocalListener
            self.listener = partial(kind, transmitters, moments_of(transmitters), power_w)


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
        self._streams, self._normals = power_w.shape[1], np.empty((0, 0), np.float32)
        self._mean = np.sqrt(problem.signal_gain * power_w)[:, device].sum()
        self._noise = 1 + problem.scenario.evm**2 * power_w.sum(axis=1) @ problem.gain[:, device]
        importance = self._listener.importance
        self._move_probability = MOVED_APS * importance + 1 / len(importance)

    def first_level(self, rng: np.random.Generator, samples: int) -> Level:
        blocks, chains = len(self._move_probability), samples // CHAIN
        if len(self._normals) != (capacity := (samples + chains) * blocks):
            self._normals = np.empty((capacity, math.prod(self._listener.shape)), np.float32)
            self._heard = np.empty((capacity, self._streams, 2))
        slots = np.arange(blocks * samples).reshape(blocks, CHAIN, chains)
        for block, of_block in enumerate(slots):
            for each in of_block:
                self._propose(rng, block, each, each, step=1.0)
        self._level, self._step = self._fades(slots.reshape(blocks, samples).T.copy()), 0.8
        return self._level.rows

    def next_level(self, rng: np.random.Generator, starts: IntArray, threshold: float) -> Level:
        state, states = Fades(self._level.slots[starts], self._level.rows[starts]), []
        is_free = np.ones(len(self._normals), bool)
        is_free[state.slots] = False
        free = np.flatnonzero(is_free)[: CHAIN * state.slots.size].reshape(-1, len(starts))
        unused, draws = iter(free), rng.random((CHAIN, len(self._move_probability)))
        for is_moved in draws < self._move_probability:
            slots = state.slots.copy()
            for block in np.flatnonzero(is_moved).tolist():
                slots[:, block] = new = next(unused)
                self._propose(rng, block, state.slots[:, block].copy(), new, self._step)
            proposed = self._fades(slots)
            refused = proposed.rows[:, -1] > threshold
            for field, before in zip(proposed, state, strict=True):
                np.copyto(field, before, where=refused[:, None])
            states.append(state := proposed)
            excess = 1 - np.count_nonzero(refused) / len(refused) - TARGET_ACCEPTANCE
            self._step = min(self._step * math.exp(0.5 * excess), 1.0)
        self._level = Fades(*map(np.concatenate, zip(*states, strict=True)))
        return self._level.rows

    def _propose(
        self, rng: np.random.Generator, block: int, old: IntArray, new: IntArray, step: float
    ) -> None:
        """Fill the new slots by a Crank–Nicolson move from the old ones.

        Drawing all normal numbers would take most of the time, so the chains take overlapping parts
        of one pool. No chain gets a number twice, which makes each chain's move exact. The parts
        start more than a vector apart, so that no two chains get the same vector.
        """
        size, antennas = self._normals.shape[1], self._listener.shape[1]
        stride = max(size // REUSES, 2 * antennas) + 1
        pool = rng.standard_normal(size + stride * len(new), np.float32)
        _move(self._normals, old, new, step, pool, stride)
        self._listener.hear(block, self._normals, new, self._heard)

    def _fades(self, slots: IntArray) -> Fades:
        receiver = self._device, self._mean, self._noise, self._knows_fade
        return Fades(slots, _as_rows(self._heard, slots, *receiver))


@kernel
def _move(
    normals: Float32Array,
    old: IntArray,
    new: IntArray,
    step: float,
    pool: Float32Array,
    stride: int,
) -> None:
    """√(1 − step²) times the old numbers, plus `step` times those of the pool."""
    kept, added = np.float32(math.sqrt(1 - step * step)), np.float32(step)
    for s in range(len(new)):
        fresh, moved = pool[s * stride :], normals[new[s]]
        before = normals[old[s]] if kept > 0 else fresh  # a slot that was never filled may hold NaN
        for i in range(len(moved)):
            moved[i] = kept * before[i] + added * fresh[i]


@kernel
def _as_rows(
    heard: FloatArray, slots: IntArray, device: int, mean: float, noise: float, knows_fade: bool
) -> Level:
    of_slots = heard.reshape(len(heard), -1)
    rows, total = np.empty((len(slots), COLUMNS)), np.empty(of_slots.shape[1])
    for s in range(len(rows)):
        total[:] = 0.0
        for slot in slots[s]:
            for i in range(len(total)):
                total[i] += of_slots[slot, i]
        real, imaginary, others = total[2 * device], total[2 * device + 1], noise
        total[2 * device] = total[2 * device + 1] = 0.0
        for i in range(len(total)):
            others += total[i] ** 2
        record(received_fade(real, imaginary, mean, others, knows_fade), rows[s])
    return rows
