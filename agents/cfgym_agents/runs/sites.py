"""The setups that a run trains on: the user's, and the generated ones of `varied_sites`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cfgym import InputError, Scenario
from cfgym.config.layers import Layer
from cfgym.config.setup import Setup
from cfgym.presets import PRESETS
from cfgym.radio.halls import HALLS
from cfgym.radio.precoders import find_precoder
from cfgym.scenario import CONSUMPTION
from cfgym_agents.networks.registry import find_network
from cfgym_agents.runs.folders import second_precoder
from cfgym_agents.runs.settings import Training

SPEED_FACTORS = (1.5, 2.0, 2.8, 4.0)
"""For `predictor`: the other top speeds, as multiples of the user's."""

LINK_SITES = 200
"""For `unrolled`: the number of generated sites, which get two fifths of its updates."""


def training_setups(setup: Setup, training: Training) -> list[Setup]:
    """The setups that training takes turns with: the user's, and any varied sites."""
    changes = setup.build(1, "train").training_changes(training.safety_margin)
    settings = setup.settings.as_dict() | changes
    if "shortfall_penalty" in settings:
        changes["shortfall_penalty"] = max(settings["shortfall_penalty"], training.safety_penalty)
    if find_network(training.policy).trains_strictly and settings.get("reward") == "penalty":
        changes["reward"] = "strict"
    main = setup.changed(changes)
    if not training.varied_sites:
        return [main]
    if training.policy == "predictor":
        faster = (min(factor * main.settings.max_speed_mps, 1000) for factor in SPEED_FACTORS)
        return [main, main, *(main.changed({"max_speed_mps": each}) for each in faster)]
    if other := second_precoder(main):
        return [main, main.changed({"precoder": other, "beam_norm": "per_fade"})]
    kept = ["task", "precoder", "objective", *CONSUMPTION, *setup.settings.names()]
    shared = main.as_layer().only(kept)
    if training.policy == "unrolled":
        return _for_unrolled(main, shared)
    if setup.scenario.channel not in HALLS:
        return [main, main, *(_generated(shared, site) for site in _VARIED_SITES)]
    pair = [main, _generated(shared, _other_hall(main))]
    return [*pair * 3, *(_generated(shared, site) for site in _VARIED_HALLS)]


def _generated(shared: Layer, site: dict[str, Any]) -> Setup:
    """The user's settings on a generated site, with more antennas if the precoder needs them."""
    sizes = Scenario().as_dict() | site
    is_short = sizes["antennas_per_ap"] <= sizes["num_devices"]
    if is_short and find_precoder(shared["precoder"]).nulls_all_pilots:
        site = site | {"antennas_per_ap": sizes["antennas_per_ap"] + sizes["num_devices"]}
    try:
        return Setup.from_layer(shared | site)
    except InputError as error:
        raise InputError(
            "varied_sites also trains on generated sites of other sizes, and your settings do not "
            f"fit one of them. Remove varied_sites, or that setting. There: {error}"
        ) from error


def _other_hall(setup: Setup) -> dict[str, Any]:
    return PRESETS["inf_dh" if setup.scenario.channel == "inf_dl" else "inf_dl"]


def _for_unrolled(main: Setup, shared: Layer) -> list[Setup]:
    is_fzf = find_precoder(main.scenario.precoder).nulls_all_pilots
    sites = [_generated(shared, site) for site in _sites_for_links(is_fzf)]
    hall = main if is_fzf else _generated(shared, _other_hall(main))
    return [*[main] * (LINK_SITES * 5 // 4), *[hall] * (LINK_SITES // 4), *sites]


def _square(side_m: float) -> dict[str, Any]:
    return {"floor_width_m": side_m, "floor_length_m": side_m}


_VARIED_SITES = (
    _square(600) | {"num_aps": 30, "antennas_per_ap": 24, "num_devices": 18},
    _square(120) | {"num_aps": 20, "antennas_per_ap": 16, "num_devices": 12, "shadowing_db": 4},
    # The paper's model loses at least 83 dB. A low carrier stands in for indoor losses near 60.
    _square(35) | {"num_aps": 28, "antennas_per_ap": 16, "shadowing_db": 2, "carrier_hz": 4e8},
)
_VARIED_HALLS = (
    PRESETS["inf_dh"] | {"num_aps": 12, "antennas_per_ap": 10, "num_devices": 32},
    PRESETS["inf_sl"] | {"num_aps": 24, "num_devices": 12, "weights": 1.0, "evm": 0.0},
)


def _sites_for_links(needs_more_antennas: bool) -> Iterator[dict[str, Any]]:
    """Halls and small dense floors that vary in size, antennas, distortion and weights."""
    rng = np.random.default_rng(0)
    for _ in range(LINK_SITES):
        antennas = int(rng.integers(5, 13))
        site: dict[str, Any] = {
            "num_aps": int(rng.integers(9, 33)),
            "antennas_per_ap": antennas,
            "evm": float(rng.choice([0, 0, 0.01, 0.035, 0.035, 0.08])),
            "weights": "random" if rng.random() < 0.5 else 1.0,
        }
        if rng.random() < 0.45:
            site = PRESETS[rng.choice(["inf_dh", "inf_dl", "inf_sl"])] | site
            site["num_devices"] = int(rng.integers(7, 33))
            if site["num_devices"] > 16 and rng.random() < 0.2:
                site["num_pilots"] = site["num_devices"] * 2 // 3
        else:
            site |= _square(rng.uniform(20, 80)) | {
                "num_devices": antennas + int(rng.integers(-1, 6)),
                "shadowing_db": rng.uniform(1, 6),
                "carrier_hz": rng.uniform(2e8, 8e8),
            }
        if needs_more_antennas:
            site["antennas_per_ap"] += site["num_devices"]
        yield site
