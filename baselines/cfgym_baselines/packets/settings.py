"""The packets task's keywords, its default scenario, and its limits on size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cfgym import InputError, Scenario
from cfgym.fading.jakes import BLOCK
from cfgym.fading.packet_errors import RECEIVER
from cfgym.presets import PRESETS
from cfgym.radio.halls import HALLS
from cfgym.radio.precoders import find_precoder
from cfgym.scenario import FLOOR, NON_NEGATIVE
from cfgym.sites.loading import FILE_OPTIONS
from cfgym.support.checks import integer, one_of, optional, real, setting
from cfgym.support.plugins import plugin
from cfgym.tasks.base import REWARD_ARGUMENTS
from cfgym.tasks.mobile import Speeds

MAX_EPISODE_BYTES, MAX_BATCH_BYTES = 400_000_000, 4_000_000_000

_DEMANDS = {"required_rate": 0.0, "weights": 1.0}
_RADIO = {"precoder": "mmse", "selection_threshold": 1.0, "bandwidth_hz": 3e6}
_HALL = PRESETS["inf_dh"] | {"num_devices": 24}


@dataclass(frozen=True, kw_only=True)
class PacketSettings(Speeds):
    action_mode: str = setting(
        "factored",
        one_of("factored", "per_link"),
        "factored: a factor on each device's static powers. per_link: a power per link.",
    )
    observation: str | None = setting(
        None,
        optional(one_of("compact", "flat", "dict")),
        "Packets: compact (two numbers per device), or the full reports as flat or dict. By "
        "default compact for factored actions, and flat for per_link.",
    )
    reward: str | Callable[..., float] = setting(
        "lost",
        plugin("lost", takes=REWARD_ARGUMENTS),
        "Packets: lost (minus the expected packets lost, and the penalty for services down).",
    )
    episode_steps: int = setting(50, integer(2, 10**6), "Steps in an episode.")
    message_bytes: int = setting(56, integer(1, 10**9), "Packets: the size of each packet.")
    cycle_s: float = setting(2e-3, real("(0, 1000]"), "Packets: the time between packets.")
    delay_steps: int = setting(1, integer(1, 16), "Packets: the age of the latest report.")
    history_steps: int = setting(4, integer(1, 16), "Packets: how many reports a controller gets.")
    receiver: str = setting(
        "perfect", RECEIVER, "Packets: whether a device knows its fade, or only its mean channel."
    )
    survival_cycles: int = setting(
        1, integer(0, 16), "Packets: how many may be lost in a row before a service is down."
    )
    down_penalty: float = setting(
        1.0, NON_NEGATIVE, "Packets: reward lost for each service that is down in a cycle."
    )

    @property
    def observed(self) -> str:
        """The kind of observation, with its default filled in."""
        return self.observation or ("compact" if self.action_mode == "factored" else "flat")


def default_scenario(options: Mapping[str, Any]) -> dict[str, Any]:
    """A dense hall with MMSE. Another hall keeps that radio, and any other preset its own."""
    if "scenario" in options:
        return {}
    if (preset := options.get("preset")) is not None:
        return _DEMANDS | (_RADIO if str(preset).lower() in HALLS else {})
    of_site: list[str] = []
    if any(options.get(name) is not None for name in ("site", *FILE_OPTIONS)):
        of_site += FLOOR
    lists_devices = options.get("path_loss") is not None or options.get("device_file") is not None
    if lists_devices or getattr(options.get("site"), "num_positions", None) is not None:
        of_site.append("num_devices")
    return _DEMANDS | _RADIO | {name: v for name, v in _HALL.items() if name not in of_site}


def check_settings(scenario: Scenario, settings: PacketSettings, episodes: int) -> None:
    """Refuse central beams, a cycle shorter than its block, and sizes beyond the memory."""
    if find_precoder(scenario.precoder).is_central:
        raise InputError(
            "The packets task's reports and powers are those of each AP's own beams, but "
            f"{scenario.precoder} is central. Use a local precoder such as mmse, or get central "
            "beams' true errors from packet_error in the static task."
        )
    if settings.cycle_s < scenario.block_duration_s:
        raise InputError(
            f"cycle_s={settings.cycle_s:g} is shorter than block_duration_s="
            f"{scenario.block_duration_s:g}. Raise the first or lower the second."
        )
    if (rate := 8 * settings.message_bytes / scenario.blocklength) > 100:
        raise InputError(
            f"message_bytes={settings.message_bytes} needs {rate:,.0f} bit/s/Hz in a block of "
            f"{scenario.blocklength} symbols. Lower it, or raise bandwidth_hz or block_duration_s."
        )
    size = episode_bytes(scenario, settings)
    if size > MAX_EPISODE_BYTES:
        raise InputError(
            f"An episode of this size would take {size / 1e6:,.0f} MB, which exceeds the packets "
            f"task's size limit of {MAX_EPISODE_BYTES / 1e6:,.0f} MB. Use fewer APs, antennas or "
            "devices, or a shorter history_steps."
        )
    if episodes * size > MAX_BATCH_BYTES:
        raise InputError(
            f"{episodes:,} episodes of {size / 1e6:,.1f} MB exceed the packets task's size limit "
            f"of {MAX_BATCH_BYTES / 1e9:g} GB at once. Use at most {MAX_BATCH_BYTES // size:,}."
        )


def episode_bytes(scenario: Scenario, settings: PacketSettings) -> int:
    """About the most memory that one episode holds: fades, covariances, reports and moments."""
    links, antennas = scenario.num_aps * scenario.num_devices, scenario.antennas_per_ap
    kept = settings.history_steps + settings.delay_steps
    fades = antennas * BLOCK * (2 * 16 + 2 * 3 * 8)  # with their normals, and two blocks
    noise = 16 * antennas * BLOCK * scenario.num_aps * scenario.pilot_length
    return noise + links * (fades + 96 * antennas**2 + scenario.num_devices * (16 * kept + 48))
