"""The settings of a factory network."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any, Self

import numpy as np

from cfgym.objectives import OBJECTIVES, SUM_RATE, Objective
from cfgym.objectives.consumption import Consumption
from cfgym.presets import PRESETS, URBAN, overruled
from cfgym.radio.halls import HALLS, Clutter
from cfgym.radio.precoders import PRECODERS, WITHOUT_MODEL, custom, find_precoder
from cfgym.radio.settings import APPROXIMATE, EXACT, GIVEN, Radio
from cfgym.support import checks
from cfgym.support.checks import InputError, Settings, integer, one_of, one_or_many, optional, real
from cfgym.support.plugins import name_of, plugin

PAPER_CHANNEL = "three_slope"
WRAPPING_CHANNELS = (PAPER_CHANNEL, URBAN)
DCC = "dcc"
MAX_APS = 2048
MAX_DEVICES = 1024
MAX_RICIAN_FACTOR = 1_000_000

FADING_SAMPLES = 320
"""With this many, an optimiser gains under 0.5% by fitting the sampling noise."""

CONSUMPTION = (
    *("amplifier_efficiency", "antenna_power_w", "fronthaul_power_w"),
    *("traffic_power_w_per_gbps", "sleep_power_w"),
)
"""The settings that say how much power an AP consumes."""

FLOOR = ("floor_width_m", "floor_length_m")
CLUTTER = ("clutter_density", "clutter_size_m", "clutter_height_m")
THREE_SLOPE = ("near_distance_m", "far_distance_m")
OF_FADING = (
    *("beam_norm", "scattering", "angular_spread_deg", "elevation_spread_deg"),
    *("rician", "rician_factor", "fading_samples"),
)
"""The settings that say how channels fade, and how beams are simulated."""

PROPAGATION = ("channel", "carrier_hz", "ap_height_m", "device_height_m", *THREE_SLOPE)
"""The settings from which the path loss is computed, unless a site gives it."""


class Subject(StrEnum):
    """What a setting describes. A new preset replaces the place, and keeps other choices."""

    PLACE = "place"
    """The floor, its channel, and the APs and devices that stand on it."""
    RADIO = "radio"
    """How those send, receive and consume."""
    DEMANDS = "demands"
    """What the devices need, and what is optimised."""


of_place = partial(checks.setting, subject=Subject.PLACE)
of_radio = partial(checks.setting, subject=Subject.RADIO)
of_demands = partial(checks.setting, subject=Subject.DEMANDS)

Values = float | tuple[float, ...]

POSITIVE = real("(0, inf)")
NON_NEGATIVE = real("[0, inf)")
POWER = one_or_many(real("[1e-12, 1e6]"))
CONSUMED = real("[0, 1e6]")
WEIGHTS = one_or_many(real("[0, 1e12]"))
RATES = one_or_many(real("[0, 100]"))
ERROR_PROBABILITIES = one_or_many(real("(0, 0.5]"))
PILOT_INDICES = one_or_many(integer(0, 10**6))


@checks.with_metavar("name|int,...")
def _pilots(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return one_of("greedy", "random")(name, value)
    return optional(PILOT_INDICES)(name, [value] if isinstance(value, int) else value)


@checks.with_metavar("random|float,...")
def _weights(name: str, value: Any) -> Any:
    return (one_of("random") if isinstance(value, str) else optional(WEIGHTS))(name, value)


@checks.with_metavar("float|none")
def _spread(name: str, value: Any) -> float | None:
    """The word none lets a flag or a file remove a preset's spread."""
    return None if str(value).lower() == "none" else real("[0, 90]")(name, value)


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """All the settings of a network except its devices' positions. Defaults are the paper's.

    Give any setting as a keyword, as in `Scenario(precoder="mrt", num_devices=6)`.
    docs/settings.md lists them. A scenario is frozen: change one with `dataclasses.replace`.
    """

    num_aps: int = of_place(16, integer(1, MAX_APS), "Access points, M.")
    antennas_per_ap: int = of_place(9, integer(1, 4096), "Antennas on each AP, N.")
    num_devices: int = of_place(10, integer(1, MAX_DEVICES), "Devices, K.")
    precoder: str | Callable[..., Any] = of_radio(
        "lzf",
        plugin(*PRECODERS, takes=custom.ARGUMENTS, unlisted=tuple(WITHOUT_MODEL)),
        f"The precoder: {', '.join(PRECODERS)}, or custom beams as module:function.",
    )
    ap_power_w: Values = of_radio(0.2, POWER, "Power budget; one value, or one per AP.")
    pilot_power_w: Values = of_radio(0.1, POWER, "Pilot power; one value, or one per device.")
    selection_threshold: float = of_radio(
        0.95,
        real("(0, 1]"),
        "A device is served by its strongest APs, until they hold this share of its total gain.",
    )
    required_rate: Values = of_demands(
        0.5, RATES, "Required rate in bit/s/Hz; one value, or one per device."
    )
    error_probability: Values = of_demands(
        1e-7,
        ERROR_PROBABILITIES,
        "Decoding error probability; one value, or one per device. 0.5 gives the Shannon rate.",
    )
    weights: Values | str | None = of_demands(
        None,
        _weights,
        "Device weights: one value, one per device, or 'random' (uniform in [0, 1]). By default "
        "they are random, except that the devices of a site have weight 1.",
    )
    floor_width_m: float = of_place(1000.0, real("(0, 1e6]"), "The floor's extent along x.")
    floor_length_m: float = of_place(1000.0, real("(0, 1e6]"), "The floor's extent along y.")
    shadowing_db: float = of_place(
        0.0, real("[0, 30]"), "Standard deviation of log-normal shadowing."
    )
    carrier_hz: float = of_place(2.1e9, real("[1e6, 1e12]"), "Carrier frequency.")
    bandwidth_hz: float = of_radio(10e6, real("[1, 1e12]"), "Bandwidth, B.")
    block_duration_s: float = of_radio(0.05e-3, real("(0, 1e6]"), "Transmission duration, T_B.")
    noise_figure_db: float = of_radio(9.0, real("[0, 100]"), "Receiver noise figure.")
    ap_height_m: float = of_place(15.0, real("[0.01, 1000]"), "Height of the APs.")
    device_height_m: float = of_place(1.6, real("(0, 30]"), "Height of the devices.")
    near_distance_m: float = of_place(
        10.0, real("[0.01, 1e6]"), "The distance d0 up to which path loss is constant."
    )
    far_distance_m: float = of_place(
        50.0, POSITIVE, "The distance d1 at which the path-loss exponent goes from 2 to 3.5."
    )

    channel: str | Callable[..., Any] = of_place(
        PAPER_CHANNEL,
        plugin(PAPER_CHANNEL, *HALLS, URBAN, takes=("ap_positions_m", "device_positions_m", "rng")),
        f"The channel model: {PAPER_CHANNEL} (the paper's), {', '.join(HALLS)}, {URBAN}, or a "
        "custom one as module:function.",
    )
    clutter_density: float | None = of_place(
        None, optional(real("(0, 1)")), "Halls: the share of the floor under clutter."
    )
    clutter_size_m: float | None = of_place(
        None, optional(real("[0.01, 1000]")), "Halls: the size of the clutter."
    )
    clutter_height_m: float | None = of_place(
        None, optional(real("(0, 1000]")), "Halls with high APs: the height of the clutter."
    )
    evm: float = of_place(
        0.0,
        real("[0, 1)"),
        "The transmitters' error vector magnitude, as a fraction: 0.035 is 3.5%.",
    )
    max_devices_per_ap: int | None = of_radio(
        None, optional(integer(1)), "A fronthaul limit on the devices that one AP serves."
    )
    serving: str | Callable[..., Any] | None = of_radio(
        None,
        optional(plugin(DCC, takes=("problem",))),
        "Links that replace those of selection_threshold: dcc (each device's strongest AP, and "
        "each AP's strongest device on each pilot), or a custom choice as module:function.",
    )
    num_pilots: int | None = of_radio(
        None,
        optional(integer(1, 10**6)),
        "The number of pilots, if devices share them. By default each device has one.",
    )
    pilots: tuple[int, ...] | str | None = of_radio(
        None, _pilots, "Pilot assignment: greedy (the default), random, or an index per device."
    )
    beam_norm: str | None = of_radio(
        None,
        optional(one_of("per_fade", "mean")),
        "Whether beams have unit power in every fade, or on average. By default mean for the "
        "paper's precoders, and per_fade for all others.",
    )
    angular_spread_deg: float | None = of_radio(
        None,
        _spread,
        "The standard deviation of the angles at which a device's paths arrive, which correlates "
        "an AP's antennas. By default, or with none, fading is uncorrelated.",
    )
    scattering: str | None = of_radio(
        None,
        optional(one_of(APPROXIMATE, EXACT, unlisted=(GIVEN,))),
        "How angular_spread_deg gives the correlation: by the formula for small angles (the "
        "default), or exactly and with the elevation.",
    )
    elevation_spread_deg: float | None = of_radio(
        None,
        optional(real("[0, 90]")),
        "Exact scattering: the standard deviation of the paths' elevation. By default zero.",
    )
    rician: bool | None = of_place(
        None,
        checks.optional_boolean,
        "Give links a line of sight. In a hall only those in sight get one, with a factor from "
        "the standard. Elsewhere all do, with rician_factor.",
    )
    rician_factor: float | None = of_place(
        None,
        optional(real(f"[0, {MAX_RICIAN_FACTOR}]")),
        "The power of the line of sight over that of the scattered paths, linear and not in dB.",
    )
    fading_samples: int | None = of_radio(
        None,
        optional(integer(16, 10**6)),
        f"The fades that are simulated where no closed form exists. By default {FADING_SAMPLES}.",
    )
    wrap_around: bool | None = of_place(
        None,
        checks.optional_boolean,
        "Join opposite edges of the floor, so that no place is at an edge.",
    )
    ap_placement: str | None = of_place(
        None,
        optional(one_of("grid", "random")),
        "Where the APs stand: on a grid (the default), or at random places in each drop.",
    )
    shadowing_decorrelation_m: float | None = of_place(
        None,
        optional(real("[0.01, 1e6]")),
        "The distance at which the correlation of two devices' shadowing_db falls to 1/e. By "
        "default they are independent.",
    )

    objective: str = of_demands(SUM_RATE, one_of(*OBJECTIVES), "What the score measures.")
    amplifier_efficiency: float = of_radio(
        0.4, real("[0.001, 1]"), "Consumption: the power sent over the power that sending takes."
    )
    antenna_power_w: float = of_radio(
        0.2, CONSUMED, "Consumption: for each antenna of an AP that is awake."
    )
    fronthaul_power_w: float = of_radio(
        0.825, CONSUMED, "Consumption: for the fronthaul of an AP that is awake."
    )
    traffic_power_w_per_gbps: float = of_radio(
        0.25, CONSUMED, "Consumption: for each Gbit/s of the devices that an AP serves."
    )
    sleep_power_w: float = of_radio(0.0, CONSUMED, "Consumption: for an AP that serves nobody.")

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """A published scenario, with any `changes`.

        Args:
            name: "paper"; "urban", from Zaher et al.; "book", from Demir, Björnson and
                Sanguinetti; or a hall of 3GPP TR 38.901: "inf_sl", "inf_dl", "inf_sh" or "inf_dh".
        """
        preset, stale = PRESETS[one_of(*PRESETS)("preset", name)], overruled(changes)
        return cls(**{key: value for key, value in preset.items() if key not in stale} | changes)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_lengths()
        self._check_pilots()
        self._check_clutter()
        self._check_scattering()
        self._check_fading()
        self._check_sleep()
        if self.near_distance_m > self.far_distance_m:
            raise InputError(
                f"near_distance_m={self.near_distance_m} exceeds "
                f"far_distance_m={self.far_distance_m}. Lower the first or raise the second."
            )

    def __hash__(self) -> int:
        """Every drop looks its scenario up in a cache, and hashing all fields would be slow."""
        return hash((self.num_aps, self.num_devices, self.required_rate, self.weights))

    def _check_lengths(self) -> None:
        for name in self.names():
            value = getattr(self, name)
            count = "num_aps" if name == "ap_power_w" else "num_devices"
            if isinstance(value, tuple) and len(value) != getattr(self, count):
                raise InputError(
                    f"{name} has {len(value)} values, but {count}={getattr(self, count)}. "
                    f"Give one value, or {getattr(self, count)}."
                )

    def _check_pilots(self) -> None:
        antennas, length = self.antennas_per_ap, self.pilot_length
        what = "devices" if self.num_pilots is None and length == self.num_devices else "pilots"
        fewer = "fewer pilots" if what == "pilots" else "fewer devices, shared pilots (num_pilots)"
        if isinstance(self.pilots, tuple) and max(self.pilots) >= length:
            raise InputError(
                f"pilots holds the index {max(self.pilots)}, but there are {length} pilots. Use "
                f"indices from 0 to {length - 1}, or set num_pilots={max(self.pilots) + 1}."
            )
        if error := find_precoder(self.precoder).size_error(antennas, length, what == "devices"):
            raise InputError(error)
        if length >= self.blocklength:
            raise InputError(
                f"The pilots of num_{what}={length} fill the blocklength of {self.blocklength}. "
                f"Use {fewer}, or raise bandwidth_hz or block_duration_s."
            )

    def _check_clutter(self) -> None:
        if not isinstance(self.channel, str) or self.channel not in HALLS:
            if given := [name for name in CLUTTER if name in self.as_dict()]:
                raise InputError(
                    f"{given[0]} describes a hall: remove it, or use a channel like inf_dh."
                )
        elif HALLS[self.channel].elevated and self.ap_height_m < clutter_of(self).height_m:
            raise InputError(
                f"In {self.channel} the APs hang above the clutter, but ap_height_m="
                f"{self.ap_height_m:g} and clutter_height_m={clutter_of(self).height_m:g}. "
                "Raise the APs, lower the clutter, or use inf_sl or inf_dl."
            )

    def _check_scattering(self) -> None:
        if self.scattering == EXACT and self.angular_spread_deg is None:
            raise InputError(
                "scattering='exact' needs the spread of the paths. Give an angular_spread_deg, "
                "such as 15, or remove scattering."
            )
        if self.elevation_spread_deg is not None and self.scattering != EXACT:
            raise InputError(
                "Only exact scattering has an elevation. Set scattering='exact', or remove "
                "elevation_spread_deg."
            )
        if self.rician_factor is not None and not self.rician:
            raise InputError(
                "rician_factor needs a line of sight: set rician=True, or remove it. With rician, "
                "a factor of 0 gives Rayleigh fading."
            )

    def _check_fading(self) -> None:
        radio = radio_of(self)
        if not any(form.fits(radio, False) for form in radio.precoder.forms):
            if self.rician or self.scattering == GIVEN:
                raise InputError(
                    f"{precoder_name(self).upper()} needs uncorrelated Rayleigh fading, without "
                    f"{'rician' if self.rician else 'a correlation'}. Use another precoder, such "
                    "as 'mrt', 'rzf', 'mmse' or 'central_mmse'."
                )
            name = "beam_norm" if self.angular_spread_deg is None else "angular_spread_deg"
            raise InputError(
                f"{precoder_name(self).upper()} needs uncorrelated fading and beam_norm='mean', "
                f"but {name}={getattr(self, name)!r}. Use another precoder, such as 'mrt', "
                "'mmse' or 'p_mmse'; or set angular_spread_deg=none and beam_norm=mean."
            )
        if self.wrap_around and self.channel not in WRAPPING_CHANNELS:
            raise InputError(
                f"wrap_around works only with the channels {PAPER_CHANNEL} and {URBAN}. Use one of "
                "those, or turn it off."
            )

    def _check_sleep(self) -> None:
        if self.sleep_power_w > (awake_w := _consumption_of(self).awake_w):
            raise InputError(
                f"sleep_power_w={self.sleep_power_w:g} exceeds the {awake_w:g} W of an AP that is "
                "awake and silent. Lower it, or raise antenna_power_w or fronthaul_power_w."
            )

    @property
    def pilot_length(self) -> int:
        """The pilot length τ: `num_pilots` if set, else what the given `pilots` need, else K."""
        if isinstance(self.pilots, tuple):
            return self.num_pilots or min(max(self.pilots) + 1, self.num_devices)
        return self.num_pilots or self.num_devices

    @property
    def blocklength(self) -> int:
        """Channel uses in a block, L = B·T_B."""
        return round(self.bandwidth_hz * self.block_duration_s)

    @property
    def payload_share(self) -> float:
        """The share of a block that is left after the pilots, 1 − η = 1 − τ/L."""
        return 1 - self.pilot_length / self.blocklength

    @property
    def noise_power_w(self) -> float:
        """B·k_B·T_0 times the noise figure, with the paper's rounded Boltzmann constant."""
        return self.bandwidth_hz * 1.381e-23 * 290 * 10 ** (self.noise_figure_db / 10)


PLACE = {field.name for field in Scenario.fields() if field.metadata["subject"] is Subject.PLACE}


def precoder_name(scenario: Scenario) -> str:
    """The precoder's name, which for a function is its module:name."""
    return name_of(scenario.precoder) if callable(scenario.precoder) else scenario.precoder


def radio_of(scenario: Scenario) -> Radio:
    precoder = find_precoder(scenario.precoder)
    return Radio(
        precoder=precoder,
        antennas=scenario.antennas_per_ap,
        pilot_length=scenario.pilot_length,
        pilot_power_w=np.full(scenario.num_devices, scenario.pilot_power_w),
        evm=scenario.evm,
        per_fade=(scenario.beam_norm or precoder.beam_norm) == "per_fade",
        scattering=scenario.scattering or APPROXIMATE,
        angular_spread_deg=scenario.angular_spread_deg,
        elevation_spread_deg=scenario.elevation_spread_deg or 0.0,
        rician=bool(scenario.rician),
        fading_samples=scenario.fading_samples or FADING_SAMPLES,
    )


def objective_of(scenario: Scenario) -> Objective:
    return OBJECTIVES[scenario.objective](_consumption_of(scenario), scenario.bandwidth_hz)


def _consumption_of(scenario: Scenario) -> Consumption:
    return Consumption(
        amplifier_efficiency=scenario.amplifier_efficiency,
        awake_w=scenario.antennas_per_ap * scenario.antenna_power_w + scenario.fronthaul_power_w,
        asleep_w=scenario.sleep_power_w,
        traffic_w=scenario.traffic_power_w_per_gbps * scenario.bandwidth_hz / 1e9,
    )


def clutter_of(scenario: Scenario) -> Clutter:
    """The clutter of the scenario's hall, with any values that the scenario overrides."""
    usual = HALLS[str(scenario.channel)].clutter
    return Clutter(
        density=scenario.clutter_density or usual.density,
        size_m=scenario.clutter_size_m or usual.size_m,
        height_m=scenario.clutter_height_m or usual.height_m,
    )
