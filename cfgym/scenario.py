"""The settings of a factory network."""

from dataclasses import dataclass
from typing import Any

from cfgym.checks import InputError, Settings, one_of, one_or_many, optional, real, setting, whole

PRECODERS = ("mrt", "fzf", "lzf")
MAX_APS = 2048
MAX_DEVICES = 1024

Values = float | tuple[float, ...]

POSITIVE = real("(0, inf)")
NON_NEGATIVE = real("[0, inf)")
POWER = one_or_many(real("[1e-12, 1e6]"))
WEIGHTS = one_or_many(real("[0, 1e12]"))
RATES = one_or_many(real("[0, 100]"))
ERROR_PROBABILITIES = one_or_many(real("(0, 0.5)"))


def _weights(name: str, value: Any) -> Any:
    return (one_of("random") if isinstance(value, str) else optional(WEIGHTS))(name, value)


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """Everything about a network but where its devices stand. Defaults are the paper's."""

    num_aps: int = setting(16, whole(1, MAX_APS), "Access points, M.")
    antennas_per_ap: int = setting(9, whole(1, 4096), "Antennas on each AP, N.")
    num_devices: int = setting(10, whole(1, MAX_DEVICES), "Devices, K; also the pilot length.")
    precoder: str = setting("lzf", one_of(*PRECODERS), "mrt, fzf or lzf.")
    ap_power_w: Values = setting(0.2, POWER, "Power budget; one value, or one per AP.")
    pilot_power_w: Values = setting(0.1, POWER, "Pilot power; one value, or one per device.")
    selection_threshold: float = setting(
        0.95, real("(0, 1]"), "Share of a device's total gain that its serving APs must hold."
    )
    required_rate: Values = setting(0.5, RATES, "In bit/s/Hz; one value, or one per device.")
    error_probability: Values = setting(
        1e-7, ERROR_PROBABILITIES, "Decoding error probability; one value, or one per device."
    )
    weights: Values | str | None = setting(
        None,
        _weights,
        "One value, one per device, or 'random': uniform in [0, 1]. "
        "Unset means random for random devices, and ones for given ones.",
    )
    floor_width_m: float = setting(1000.0, real("(0, 1e6]"), "The floor's extent along x.")
    floor_length_m: float = setting(1000.0, real("(0, 1e6]"), "The floor's extent along y.")
    shadowing_db: float = setting(0.0, real("[0, 30]"), "Log-normal shadowing's deviation.")
    carrier_hz: float = setting(2.1e9, real("[1e6, 1e12]"), "Carrier frequency.")
    bandwidth_hz: float = setting(10e6, real("[1, 1e12]"), "Bandwidth, B.")
    block_duration_s: float = setting(0.05e-3, real("(0, 1e6]"), "Transmission duration, T_B.")
    noise_figure_db: float = setting(9.0, real("[0, 100]"), "Receiver noise figure.")
    ap_height_m: float = setting(15.0, real("[0.01, 1000]"), "Height of the APs.")
    device_height_m: float = setting(1.6, real("(0, 30]"), "Height of the devices.")
    near_distance_m: float = setting(10.0, real("[0.01, 1e6]"), "Path loss is flat up to here, d0.")
    far_distance_m: float = setting(50.0, POSITIVE, "Its exponent goes from 2 to 3.5 here, d1.")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_lengths()
        antennas, devices = self.antennas_per_ap, self.num_devices
        if self.precoder == "fzf" and antennas <= devices:
            raise InputError(
                f"FZF needs more antennas than devices, but antennas_per_ap={antennas} and "
                f"num_devices={devices}. Use at least {devices + 1} antennas, fewer devices, "
                "or precoder 'lzf'."
            )
        if self.precoder == "lzf" and antennas < 2:
            raise InputError(
                "LZF cannot serve a device with antennas_per_ap=1. Use at least 2, "
                "or precoder 'mrt'."
            )
        if devices >= self.blocklength:
            raise InputError(
                f"The pilots of num_devices={devices} fill the blocklength of {self.blocklength}. "
                "Use fewer devices, or raise bandwidth_hz or block_duration_s."
            )
        if self.near_distance_m > self.far_distance_m:
            raise InputError(
                f"near_distance_m={self.near_distance_m} exceeds "
                f"far_distance_m={self.far_distance_m}. Lower the first or raise the second."
            )

    def _check_lengths(self) -> None:
        for name in self.names():
            value = getattr(self, name)
            count = "num_aps" if name == "ap_power_w" else "num_devices"
            if isinstance(value, tuple) and len(value) != getattr(self, count):
                raise InputError(
                    f"{name} has {len(value)} values, but {count}={getattr(self, count)}. "
                    f"Give one value, or {getattr(self, count)}."
                )

    @property
    def blocklength(self) -> int:
        """Channel uses in a block, L = B·T_B."""
        return round(self.bandwidth_hz * self.block_duration_s)

    @property
    def payload_share(self) -> float:
        """The share of a block that is left after the pilots, 1 − η = 1 − K/L."""
        return 1 - self.num_devices / self.blocklength

    @property
    def noise_power_w(self) -> float:
        """B·k_B·T_0 times the noise figure, with the paper's rounded Boltzmann constant."""
        return self.bandwidth_hz * 1.381e-23 * 290 * 10 ** (self.noise_figure_db / 10)
