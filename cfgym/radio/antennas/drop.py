"""From a scenario and a drop's gains to its transmitters and moments."""

import numpy as np

from cfgym.radio.antennas.estimation import Channels, correlation, estimate_channels
from cfgym.radio.antennas.moments import Moments, Transmitters, moments_of
from cfgym.radio.precoders import find_precoder
from cfgym.radio.precoders.base import SimulatedPrecoder
from cfgym.scenario import FADING_SAMPLES, Scenario, normalises_per_fade
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfgym.support.checks import InputError

MAX_MOMENTS = 25_000_000
"""Entries of the moments, M K² for each drop, in memory at once. They take 600 MB."""

MAX_COVARIANCES, MAX_ANTENNAS = 5_000_000, 128
"""The first bounds the entries of one drop's covariances, M K N²."""


def check_moments_size(drops: int, aps: int, devices: int) -> None:
    entries = aps * devices**2
    if drops * entries > MAX_MOMENTS:
        at_once = f", and {drops:,} drops are needed at once" if drops > 1 else ""
        raise InputError(
            f"The moments of {aps:,} APs and {devices:,} devices have {entries:,} entries"
            f"{at_once}. That exceeds the size limit of {MAX_MOMENTS:,}. Use a smaller network, or "
            "one of the paper's precoders."
        )


def check_antennas_size(scenario: Scenario) -> None:
    links, antennas = scenario.num_aps * scenario.num_devices, scenario.antennas_per_ap
    if antennas > (limit := min(MAX_ANTENNAS, int((MAX_COVARIANCES / links) ** 0.5))):
        raise InputError(
            f"With {links:,} links, fading can be simulated for at most {limit} antennas on each "
            f"AP, but antennas_per_ap={antennas}. Use fewer, or one of the paper's precoders."
        )


def channels_of(
    scenario: Scenario, gain: FloatArray, pilots: IntArray, angles_rad: FloatArray | None
) -> Channels:
    """The statistics of one drop's channels. `gain` and `angles_rad` are (aps, devices)."""
    antennas, spread_deg = scenario.antennas_per_ap, scenario.angular_spread_deg
    shape: ComplexArray = np.eye(antennas, dtype=complex)
    if spread_deg is not None:
        assert angles_rad is not None
        shape = correlation(angles_rad, spread_deg, antennas)
    energy = scenario.pilot_length * np.full(len(pilots), scenario.pilot_power_w)
    return estimate_channels(gain[:, :, None, None] * shape, pilots, energy)


def transmitters_of(scenario: Scenario, channels: Channels, serving: BoolArray) -> Transmitters:
    precoder = find_precoder(scenario.precoder)
    assert isinstance(precoder, SimulatedPrecoder)
    pilot_power_w = np.full(len(channels.pilots), scenario.pilot_power_w)
    return Transmitters(channels, precoder, normalises_per_fade(scenario), pilot_power_w, serving)


def drop_moments(scenario: Scenario, transmitters: Transmitters) -> Moments:
    """The drop's moments. The variance includes the transmitters' distortion."""
    moments = moments_of(transmitters, scenario.fading_samples or FADING_SAMPLES)
    gain = transmitters.channels.covariance[:, :, 0, 0].real
    return moments._replace(variance=moments.variance + scenario.evm**2 * gain[:, :, None])
