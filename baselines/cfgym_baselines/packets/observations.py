"""The packets task's observations of one episode. docs/packets.md defines each part."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cfgym import InputError
from cfgym.radio.forms.scale import LOG_SPAN, from_log_scale, log_scale
from cfgym.support.arrays import Float32Array
from cfgym_baselines.packets.episode import Episode
from cfgym_baselines.packets.reception import Code
from cfgym_baselines.packets.view import Statistics, View

FEATURES = ("lack", "at_risk")
"""The compact observation has one after the other, each for all devices, and then one number."""

SAFE_MARGIN, TREND = 0.6, 0.3
LACK_SCALE, LOSSES_SCALE, COMPACT_LIMIT = 6.0, 2.0, 4.0

CONSTANTS = (
    *("evm", "nats", "uses", "knows_fade"),
    *("antennas", "delay_steps", "history_steps", "aps", "devices"),
)
COUNT_SCALE = 1024.0
"""The constants that count something are divided by this."""
_COUNTS = {"uses", *CONSTANTS[4:]}


def compact(episode: Episode) -> Float32Array:
    """Most entries are zero. The last tells a critic how hard the drop is."""
    latest, lack = episode.reported()[0], SAFE_MARGIN - episode.expected_margin(TREND)
    parts = LACK_SCALE * lack, episode.at_risk(latest), [LOSSES_SCALE * latest.static_losses]
    return np.minimum(np.maximum(np.concatenate(parts, dtype=np.float32), 0), COMPACT_LIMIT)


def part_shapes(aps: int, devices: int, history: int) -> dict[str, tuple[int, ...]]:
    """The parts of a full observation, in the order of the flat one."""
    links, beams = (aps, devices), (aps, devices, devices)
    return {
        "reports": (history, *beams, 2),
        "mean": (*beams, 2),
        "variance": beams,
        **dict.fromkeys(("gain", "estimate_error", "pilot_noise", "serving", "static"), links),
        "acknowledged": (history, devices),
        **dict.fromkeys(("at_risk", "doppler"), (devices,)),
        "constants": (len(CONSTANTS),),
    }


def parts_of(view: View) -> dict[str, Float32Array]:
    """A full observation. Precoded channels are divided by √β, so they are all of one size."""
    known, (history, aps, devices, _) = view.statistics, view.reports.shape
    gain = log_scale(known.gain)
    scale = 1 / _root_gain(gain)
    constants = known._asdict() | known.code._asdict()
    constants |= {"history_steps": history, "aps": aps, "devices": devices}
    parts = {
        "reports": _as_reals(view.reports * scale),
        "mean": _as_reals(known.mean * scale),
        "variance": known.variance * scale**2,
        "gain": gain,
        "estimate_error": known.estimate_error * scale[..., 0] ** 2,
        "pilot_noise": known.pilot_noise,
        "serving": known.serving,
        "static": known.static,
        "acknowledged": view.acknowledged,
        "at_risk": view.at_risk,
        "doppler": known.doppler_rad,
        "constants": [constants[k] / (COUNT_SCALE if k in _COUNTS else 1) for k in CONSTANTS],
    }
    return {name: np.asarray(part, np.float32) for name, part in parts.items()}


def flatten(parts: Mapping[str, Float32Array]) -> Float32Array:
    return np.concatenate([part.ravel() for part in parts.values()])


def view_of(flat: Float32Array) -> View:
    """What a flat observation shows: the inverse of `parts_of` and `flatten`."""
    pairs = zip(CONSTANTS, flat[-len(CONSTANTS) :].tolist(), strict=False)
    given = {k: round(v * COUNT_SCALE) if k in _COUNTS else v for k, v in pairs}
    shapes = part_shapes(*(given.get(name, 0) for name in ("aps", "devices", "history_steps")))
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()], dtype=float)
    if ends[-1] != len(flat) or min(shapes["reports"]) < 1:
        raise InputError(
            "This is not the packets task's flat observation. Make the environment with "
            "action_mode='per_link', and pass its observation unchanged."
        )
    pieces = np.split(np.ascontiguousarray(flat), ends[:-1].astype(int))
    parts = {name: piece.reshape(shapes[name]) for name, piece in zip(shapes, pieces, strict=True)}
    scale = _root_gain(parts["gain"])
    statistics = Statistics(
        mean=parts["mean"].view(np.complex64)[..., 0] * scale,
        variance=parts["variance"] * scale**2,
        gain=from_log_scale(parts["gain"]),
        estimate_error=(parts["estimate_error"] * scale[..., 0] ** 2).astype(float),
        pilot_noise=parts["pilot_noise"].astype(float),
        serving=parts["serving"] > 0,
        static=parts["static"].astype(float),
        doppler_rad=parts["doppler"].astype(float),
        evm=given["evm"],
        antennas=given["antennas"],
        delay_steps=given["delay_steps"],
        code=Code(given["nats"], given["uses"], bool(given["knows_fade"])),
    )
    reports = parts["reports"].view(np.complex64)[..., 0] * scale
    return View(statistics, reports, parts["acknowledged"] > 0, parts["at_risk"].astype(float))


def looks_unchanged(observations: Any) -> bool:
    """Whether they are in a compact one's range, or end in whole counts, as without a wrapper."""
    if isinstance(observations, Mapping):
        observations = observations["constants"]
    elif observations.min() >= 0 and observations.max() <= COMPACT_LIMIT:
        return True
    counts = COUNT_SCALE * observations[..., -3:]
    return bool(counts.min() >= 1 and (counts == counts.round()).all())


def _root_gain(shown_gain: Float32Array) -> Float32Array:
    """√β as the observation shows it, with the floor of its scale, (aps, devices, 1)."""
    return np.exp(LOG_SPAN / 2 * shown_gain[:, :, None])


def _as_reals(values: np.ndarray) -> Float32Array:
    return np.ascontiguousarray(values, np.complex64)[..., None].view(np.float32)
