"""Listeners for any precoder.

A fade's normal numbers come in independent blocks, whose amplitudes add up. A local AP is a block
of its own. Central beams depend on every AP, so there all numbers are one block.
"""

from abc import ABC, abstractmethod

import numpy as np

from cfgym.radio.antennas.central import CentralUnit
from cfgym.radio.antennas.estimation import Channels, matrix_roots, transform
from cfgym.radio.antennas.lanes import unpacked
from cfgym.radio.antennas.moments import BeamMoments
from cfgym.radio.antennas.transmitters import Transmitters
from cfgym.radio.antennas.vectors import Vectors, add_multiple, inner_product
from cfgym.support.arrays import ComplexArray, Float32Array, FloatArray, IntArray, kernel


class Listener(ABC):
    """One device under one allocation.

    Attributes:
        shape: Of one block's numbers in one fade.
        importance: Roughly each block's share in the device's fading.
    """

    shape: tuple[int, int, int]
    importance: FloatArray

    def __init__(self, channels: Channels, device: int) -> None:
        self._channels, self._device = channels, device
        self._error_roots = matrix_roots(channels.error_covariance[:, device : device + 1])
        self._error_source = np.array([channels.normal_vectors])
        self.shape = channels.normal_vectors + 1, channels.covariance.shape[2], 2

    def hear(self, block: int, normals: Float32Array, slots: IntArray, heard: FloatArray) -> None:
        """Write each stream's amplitude from one block, for the fades in these slots.

        Args:
            normals: A row for each slot, in the order of `shape`.
            heard: (slots, streams, 2), for real and imaginary parts.
        """
        vectors = _as_columns(normals, slots).reshape(*self.shape, len(slots))
        heard[slots] = self._heard(block, vectors).transpose(2, 0, 1)

    @abstractmethod
    def _heard(self, block: int, normals: Vectors) -> FloatArray:
        """The amplitude of each stream from one block, as a series."""

    def _channel(self, m: int, estimates: Vectors, normals: Vectors) -> Vectors:
        """The device's channel at AP m: its estimate, and an error from the last normal vector."""
        return estimates[self._device] + transform(
            self._error_roots[m], self._error_source, normals
        )


class LocalListener(Listener):
    """Its blocks are the APs that send."""

    def __init__(
        self, transmitters: Transmitters, moments: BeamMoments, power_w: FloatArray, device: int
    ) -> None:
        super().__init__(transmitters.channels, device)
        self._transmitters, self._aps = transmitters, np.flatnonzero(power_w.any(axis=1)).tolist()
        self._amplitudes = np.sqrt(power_w) * moments.beam_factor
        self._streams = [np.flatnonzero(of_ap) for of_ap in power_w]
        signal = moments.mean[:, device, device].real * np.sqrt(power_w[:, device])
        exposure = power_w.sum(axis=1) * transmitters.channels.gain[:, device]
        variance = (moments.variance[:, device] * power_w).sum(axis=1)
        shares = [each[self._aps] / (each.sum() or 1) for each in (signal, exposure, variance)]
        self.importance = np.mean(shares, axis=0)

    def _heard(self, block: int, normals: Vectors) -> FloatArray:
        m = self._aps[block]
        estimates, streams = self._channels.estimates(m, normals), self._streams[m]
        beams = self._transmitters.beams(m, estimates, streams)
        return _precoded(
            self._channel(m, estimates, normals)[0], beams, streams, self._amplitudes[m]
        )


class CentralListener(Listener):
    """Its one block has the numbers of all APs, one after another."""

    def __init__(self, unit: CentralUnit, amplitudes: FloatArray, device: int) -> None:
        """Give each stream's amplitude, √p times its `beam_factor`."""
        super().__init__(unit.channels, device)
        self._unit, self._amplitudes, self._aps = unit, amplitudes, len(unit.channels.covariance)
        self.shape, self.importance = (self._aps * self.shape[0], *self.shape[1:]), np.ones(1)

    def _heard(self, block: int, normals: Vectors) -> FloatArray:
        unit, aps, of_aps = self._unit, range(self._aps), np.split(normals, self._aps)
        estimates = list(map(self._channels.estimates, aps, of_aps))
        channel = unit.joined(map(self._channel, aps, estimates, of_aps))
        heard = unit.heard(channel, unit.beams(unit.joined(estimates)))
        return unpacked(heard, normals.shape[3])[0] * self._amplitudes[:, None, None]


@kernel
def _as_columns(normals: Float32Array, slots: IntArray) -> FloatArray:
    columns = np.empty((normals.shape[1], len(slots)))
    for i in range(len(columns)):
        for s in range(len(slots)):
            columns[i, s] = normals[slots[s], i]
    return columns


@kernel
def _precoded(
    channel: FloatArray, beams: Vectors, streams: IntArray, amplitudes: ComplexArray
) -> FloatArray:
    heard, product = np.zeros((len(amplitudes), 2, beams.shape[3])), np.empty(beams.shape[2:])
    for i, t in enumerate(streams):
        inner_product(channel, beams[i], product)
        add_multiple(heard[t], amplitudes[t], product)
    return heard
