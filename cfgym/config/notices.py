"""What a user should know about a setup: ignored settings, held-out data and model limits."""

import warnings

import numpy as np

from cfgym import scenario as scenarios
from cfgym.config.setup import Setup
from cfgym.drops import DropSampler
from cfgym.objectives import SUM_RATE
from cfgym.presets import URBAN
from cfgym.radio.halls import HALLS, exceeded_limits
from cfgym.radio.precoders import WITHOUT_MODEL, custom_notice
from cfgym.radio.settings import EXACT, GIVEN, GIVEN_NOTICE
from cfgym.scenario import CONSUMPTION, DCC, FLOOR, PROPAGATION, THREE_SLOPE, Scenario, radio_of
from cfgym.support.checks import NoticeWarning
from cfgym.support.storage import jsonable

ACCURATE_SPREAD_DEG = 15


def notices_of(setup: Setup, for_comparing: bool = True) -> list[str]:
    """Say how the site was read, what is held out, and which settings are ignored."""
    scenario, notices = setup.scenario, list(setup.site.notices) if setup.site else []
    notices += _important_notices(setup)
    if for_comparing:
        notices += _held_out(setup)
    for name, reason in _ignored_settings(setup).items():
        owner = scenario if name in Scenario.names() else setup.settings
        if getattr(owner, name) != getattr(type(owner), name):
            notices.append(f"{name} is ignored because {reason}.")
    if setup.split is not None and (setup.site is None or setup.site.num_positions is None):
        notices.append("split is ignored because no site gives device positions.")
    if unused := _unused_pilots(setup):
        notices.append(
            f"No device sends pilot {min(unused)}, but it still takes up a symbol. Pilots are "
            "counted from 0."
        )
    if scenario.channel in ("inf_sl", "inf_sh") and not scenario.rician:
        notices.append(
            f"In {scenario.channel} most strong links have line of sight, which Rayleigh fading "
            "fits poorly. To model it, set rician with a precoder such as mmse."
        )
    return notices


def warn_about(setup: Setup) -> None:
    """Give the most important notices as warnings, for callers that print no notices."""
    for notice in _important_notices(setup):
        warnings.warn(notice, NoticeWarning, stacklevel=3)


def _important_notices(setup: Setup) -> list[str]:
    notices = [*setup.merge_notices, *_outside_the_hall_model(setup)]
    spread = setup.scenario.angular_spread_deg or 0
    if spread > ACCURATE_SPREAD_DEG and setup.scenario.scattering != EXACT:
        notices.append(
            f"The correlation's formula is for small angles. At angular_spread_deg={spread:g}, "
            f"which is above {ACCURATE_SPREAD_DEG}, it can be 12% to 38% off, or more. Set "
            "scattering='exact'."
        )
    if setup.scenario.scattering == GIVEN:
        notices.append(GIVEN_NOTICE)
    if setup.scenario.precoder in WITHOUT_MODEL:
        notices.append(custom_notice(setup.scenario.precoder))
    return notices


def _unused_pilots(setup: Setup) -> set[int]:
    site = setup.site
    given = setup.scenario.pilots if site is None or site.pilots is None else site.pilots
    if isinstance(given, str | None):
        return set()
    return set(range(setup.scenario.pilot_length)) - set(given)


def _outside_the_hall_model(setup: Setup) -> list[str]:
    scenario, site = setup.scenario, setup.site
    if scenario.channel not in HALLS or (site is not None and site.path_loss_db is not None):
        return []
    drops = DropSampler(scenario, site)
    corners_m = drops.floor_m * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    known = drops.site.device_positions_m, drops.aps_m
    places_m, aps_m = (corners_m if each is None else each for each in known)
    farthest_m = max(np.hypot(*(places_m - ap_m).T).max() for ap_m in aps_m)
    hall, clutter = HALLS[str(scenario.channel)], scenarios.clutter_of(scenario)
    heights_m = scenario.ap_height_m, scenario.device_height_m
    return [
        f"The scenario is outside the range of the {scenario.channel} model, which is valid "
        f"{limit}."
        for limit in exceeded_limits(hall, clutter, scenario.carrier_hz, farthest_m, *heights_m)
    ]


def _ignored_settings(setup: Setup) -> dict[str, str]:
    """The settings that have no effect in this setup, each with the reason."""
    scenario, task = setup.scenario, setup.build(1, "all")
    ignored, channel = task.idle_settings(), jsonable(scenario.channel)
    if scenario.channel != Scenario.channel:
        ignored |= dict.fromkeys(THREE_SLOPE, f"the channel is {channel}")
    if callable(scenario.channel):
        ignored |= dict.fromkeys(PROPAGATION[1:], f"the channel is {channel}")
    elif scenario.channel in HALLS and not HALLS[scenario.channel].elevated:
        ignored["clutter_height_m"] = f"the APs of {channel} stand among the clutter"
    elif scenario.channel == URBAN:
        ignored["carrier_hz"] = f"the loss of {URBAN} is for 2 GHz"
    if "cycle_s" in setup.settings.names():  # the carrier sets how quickly the fades change
        ignored.pop("carrier_hz", None)
    if scenario.objective == SUM_RATE:
        ignored |= dict.fromkeys(CONSUMPTION, f"the objective {SUM_RATE} reports no consumption")
    radio = radio_of(scenario)
    has_closed_form = not (radio.per_fade and radio.needs_angles)
    is_exact_mrt = scenario.precoder == "mrt" and has_closed_form
    if is_exact_mrt or not radio.needs_antennas:
        ignored["fading_samples"] = "the SINR has a closed form"
    if scenario.serving == DCC:
        ignored["selection_threshold"] = "the links are those of dcc"
    if not scenario.shadowing_db:
        ignored["shadowing_decorrelation_m"] = "shadowing_db is zero"
    if scenario.ap_placement == "random" and not task.drops.scatters_aps:
        ignored["ap_placement"] = "the site gives the APs"
    if isinstance(scenario.pilots, str) and not task.drops.shares_pilots:
        ignored["pilots"] = "num_pilots is not below num_devices"
    if setup.site and setup.site.path_loss_db is not None and setup.site.ap_positions_m is None:
        ignored |= dict.fromkeys((*FLOOR, "wrap_around"), "the path loss is given")
    return ignored


def _held_out(setup: Setup) -> list[str]:
    if setup.site is None or setup.site.num_positions is None:
        return []
    if setup.split is not None:
        return [f"Training and evaluation both use the split {setup.split!r}."]
    test = setup.drops("test")
    assert test.pool is not None
    positions = len(test.pool), setup.site.num_positions, "device positions"
    snapshots = len(test.snapshots), setup.site.num_snapshots, "snapshots"
    held = [f"{n} of the {total} {what}" for n, total, what in (positions, snapshots) if n != total]
    if held:
        return [f"Held out for evaluation: {' and '.join(held)}."]
    return ["Nothing is held out: all drops share one channel, and are not independent."]
