"""One drop's channels, estimates and beams in each cycle. None of them depends on the powers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfgym.fading.jakes import BLOCK, JakesFading
from cfgym.radio.antennas.estimation import add_line_of_sight, channels_of, matrix_roots, transform
from cfgym.radio.antennas.moments import moments_of
from cfgym.radio.antennas.transmitters import Transmitters
from cfgym.radio.antennas.vectors import Vectors, from_complex, standard_normals, to_complex
from cfgym.radio.precoder import ClosedFormPrecoder
from cfgym.radio.settings import LargeScale, Radio, despread_variance, nulled_pilots
from cfgym.support.arrays import (
    BoolArray,
    Complex64Array,
    ComplexArray,
    FloatArray,
    IntArray,
    kernel,
)


@dataclass(frozen=True, eq=False)
class Cycle:
    """The fade of one cycle. Each array is (devices, aps, antennas), in single precision.

    Attributes:
        channels, estimates: The conjugates of h and ĥ, in 1/√W.
        beams: v, with unit mean power. It is zero on unserved links.
    """

    channels: Complex64Array
    estimates: Complex64Array
    beams: Complex64Array

    @cached_property
    def report(self) -> Complex64Array:
        """ĥ_mkᴴ v_mt, (aps, devices, streams)."""
        return self._precoded(self.estimates)

    def precoded(self) -> Complex64Array:
        """The true z_mkt = h_mkᴴ v_mt, (aps, devices, streams)."""
        return self._precoded(self.channels)

    def heard(self, power_w: FloatArray) -> Complex64Array:
        """The amplitude of each stream at each device, Σ_m z_mkt √p_mt, (devices, streams)."""
        return self._summed(self.channels, power_w)

    def reported(self, power_w: FloatArray) -> Complex64Array:
        """`heard`, as the report gives it."""
        return self._summed(self.estimates, power_w)

    def _precoded(self, conjugates: Complex64Array) -> Complex64Array:
        return conjugates.transpose(1, 0, 2) @ self.beams.transpose(1, 2, 0)

    def _summed(self, conjugates: Complex64Array, power_w: FloatArray) -> Complex64Array:
        return conjugates.reshape(len(conjugates), -1) @ _sent(self.beams, power_w).T


class Cycles:
    """An endless iterator over the cycles of a batch of one drop. It simulates them in blocks."""

    def __init__(
        self,
        radio: Radio,
        channel: LargeScale,
        serving: BoolArray,
        doppler_rad: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self._radio, self._pilots, self._rng = radio, channel.pilots[0], rng
        _, aps, devices = serving.shape
        self._fading = JakesFading(doppler_rad, aps, radio.antennas, rng)
        kind = _SimulatedBeams if radio.needs_antennas else _PaperBeams
        self._beams = kind(radio, channel, serving)
        self.channels = statistics = self._beams.channels
        self._roots = matrix_roots(statistics.covariance)
        self._links = np.arange(devices * aps).reshape(devices, aps).T.copy()  # in the fading
        # `transform` takes a complex normal with a variance of two.
        whiteners = statistics.whitener[:, statistics.pilots]
        self._estimators = math.sqrt(2) * statistics.estimator @ whiteners
        self._waiting: list[Cycle] = []
        if statistics.line_of_sight is not None:
            assert channel.angles_rad is not None
            # Each device heads in a random direction, which shifts the frequency of a direct path.
            headings_rad = rng.uniform(0, 2 * math.pi, devices)
            self._shifts_rad = doppler_rad * np.cos(channel.angles_rad[0] - headings_rad)
            self._phases_rad = rng.uniform(0, 2 * math.pi, (aps, devices))

    def __next__(self) -> Cycle:
        if not self._waiting:
            self._waiting = self._next_block()[::-1]
        return self._waiting.pop()

    def _next_block(self) -> list[Cycle]:
        radio, fading, (aps, devices) = self._radio, self._fading.next_block(), self._links.shape
        noise = standard_normals(self._rng, aps * radio.pilot_length, radio.antennas, BLOCK)
        block = np.empty((BLOCK, 3, devices, aps, radio.antennas), np.complex64)
        for m, despread in enumerate(noise.reshape(aps, -1, *noise.shape[1:])):
            channels = transform(self._roots[m], self._links[m], fading)
            _add_pilots(despread, channels, self._pilots, radio.pilot_energy)
            estimates = transform(self._estimators[m], self._pilots, despread)
            if self.channels.line_of_sight is not None:
                phases = self._next_phases(m)
                for vectors in (channels, estimates):
                    add_line_of_sight(vectors, self.channels.line_of_sight[m], phases)
            beams = self._beams.of_ap(m, despread, estimates)
            _store(block, m, channels, estimates, beams, self._beams.factors[m])
        return [Cycle(*arrays) for arrays in block]

    def _next_phases(self, m: int) -> FloatArray:
        """The series e^{jψ} of each of AP m's lines of sight, over the next block."""
        phases_rad = self._phases_rad[m, :, None] + self._shifts_rad[m, :, None] * np.arange(BLOCK)
        self._phases_rad[m] += BLOCK * self._shifts_rad[m]
        return np.stack([np.cos(phases_rad), np.sin(phases_rad)], axis=1)


class _SimulatedBeams:
    """The beams of a precoder with moments. Times their `factors`, they are those of `Moments`."""

    def __init__(self, radio: Radio, channel: LargeScale, serving: BoolArray) -> None:
        self._transmitters = transmitters = Transmitters(radio, channel, serving)
        self.channels, self._streams = transmitters.channels, np.arange(serving.shape[2])
        self.factors = serving[0].astype(complex)
        if not (radio.per_fade and transmitters.precoder.is_symmetric):
            self.factors *= moments_of(transmitters).beam_factor

    def of_ap(self, m: int, despread: Vectors, estimates: Vectors) -> Vectors:
        return self._transmitters.beams(m, estimates, self._streams)


class _PaperBeams:
    """The beams of the paper's precoders, whose mean power has a closed form."""

    def __init__(self, radio: Radio, channel: LargeScale, serving: BoolArray) -> None:
        assert isinstance(radio.precoder, ClosedFormPrecoder)
        self._precoder, self._pilots = radio.precoder, channel.pilots[0]
        self.channels = channels_of(radio, channel)
        self._nulled = nulled_pilots(radio, channel, serving)
        array_gain = radio.antennas - self._nulled.sum(axis=1, keepdims=True)
        exponent = -0.5 if radio.precoder.fading == "matched_filter" else 0.5
        factors = (array_gain * despread_variance(radio, channel)) ** exponent
        self.factors = (serving[0] * factors).astype(complex)

    def of_ap(self, m: int, despread: Vectors, estimates: Vectors) -> Vectors:
        beams = self._precoder.beams(to_complex(despread), self._nulled[m])
        return from_complex(beams[..., self._pilots])


@kernel
def _add_pilots(noise: Vectors, channels: Vectors, pilots: IntArray, energy: FloatArray) -> None:
    """Turn standard normal parts into the despread pilots Σ √E h + n, in place."""
    despread, faded = noise.reshape(len(noise), -1), channels.reshape(len(channels), -1)
    despread *= math.sqrt(0.5)
    for k in range(len(pilots)):
        amplitude, row = math.sqrt(energy[k]), despread[pilots[k]]
        for i in range(len(row)):
            row[i] += amplitude * faded[k, i]


@kernel
def _store(
    block: Complex64Array,
    m: int,
    channels: Vectors,
    estimates: Vectors,
    beams: Vectors,
    factors: ComplexArray,
) -> None:
    """Write AP m's vectors into each cycle's arrays, in the order of `Cycle`."""
    devices, antennas, _, cycles = channels.shape
    for s in range(cycles):
        for k in range(devices):
            for n in range(antennas):
                block[s, 0, k, m, n] = complex(channels[k, n, 0, s], -channels[k, n, 1, s])
                block[s, 1, k, m, n] = complex(estimates[k, n, 0, s], -estimates[k, n, 1, s])
                block[s, 2, k, m, n] = factors[k] * complex(beams[k, n, 0, s], beams[k, n, 1, s])


@kernel
def _sent(beams: Complex64Array, power_w: FloatArray) -> Complex64Array:
    """Each stream's amplitude on all antennas, (streams, aps × antennas)."""
    streams, aps, antennas = beams.shape
    sent = np.empty((streams, aps * antennas), np.complex64)
    for t in range(streams):
        for m in range(aps):
            amplitude = np.float32(math.sqrt(power_w[m, t]))
            for n in range(antennas):
                beam = beams[t, m, n]
                sent[t, m * antennas + n] = complex(amplitude * beam.real, amplitude * beam.imag)
    return sent
