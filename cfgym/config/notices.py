"""What a user should know about a setup: ignored settings, held-out data and model limits."""

import warnings

import numpy as np

from cfgym.config.checks import NoticeWarning
from cfgym.config.setup import PROPAGATION, THREE_SLOPE, Setup
from cfgym.config.storage import plain
from cfgym.drops import Drops
from cfgym.radio.halls import HALLS, exceeded_limits
from cfgym.scenario import Scenario, clutter_of


def notices_of(setup: Setup, for_comparing: bool = True) -> list[str]:
    """How the site was read, what of it is held out, and which settings have no effect."""
    scenario, notices = setup.scenario, list(setup.site.notices) if setup.site else []
    notices += [*setup.cautions, *_outside_the_hall_model(setup)]
    if for_comparing:
        notices += _held_out(setup)
    for name, reason in _idle_settings(setup).items():
        owner = scenario if name in Scenario.names() else setup.settings
        if getattr(owner, name) != getattr(type(owner), name):
            notices.append(f"{name} has no effect, as {reason}.")
    if setup.split is not None and (setup.site is None or setup.site.num_positions is None):
        notices.append("split has no effect, as no site gives positions of devices.")
    given = (
        scenario.pilots if setup.site is None or setup.site.pilots is None else setup.site.pilots
    )
    if not isinstance(given, str | None) and (
        unused := set(range(scenario.pilot_length)) - set(given)
    ):
        notices.append(
            f"Nobody sends pilot {min(unused)}, which still takes its time. They count from 0."
        )
    if scenario.channel in ("inf_sl", "inf_sh"):
        notices.append(
            f"In {scenario.channel} most strong links are in sight, which Rayleigh fading "
            "fits poorly."
        )
    return notices


def warn_about(setup: Setup) -> None:
    """Give the most important notices as warnings, for callers that print no notices."""
    for caution in (*setup.cautions, *_outside_the_hall_model(setup)):
        warnings.warn(caution, NoticeWarning, stacklevel=3)


def _outside_the_hall_model(setup: Setup) -> list[str]:
    scenario, site = setup.scenario, setup.site
    if scenario.channel not in HALLS or (site is not None and site.path_loss_db is not None):
        return []
    drops = Drops(scenario, site)
    places_m = drops.site.device_positions_m
    if places_m is None:
        places_m = drops.floor_m * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    assert drops.aps_m is not None
    farthest_m = max(np.hypot(*(places_m - ap_m).T).max() for ap_m in drops.aps_m)
    hall, clutter = HALLS[str(scenario.channel)], clutter_of(scenario)
    heights_m = scenario.ap_height_m, scenario.device_height_m
    return [
        f"This is outside the range of the model {scenario.channel}, which holds {limit}."
        for limit in exceeded_limits(hall, clutter, scenario.carrier_hz, farthest_m, *heights_m)
    ]


def _idle_settings(setup: Setup) -> dict[str, str]:
    """The settings that change nothing here, each with the reason."""
    scenario, task = setup.scenario, setup.build(1, "all")
    idle, channel = task.idle_settings(), plain(scenario.channel)
    if scenario.channel != Scenario.channel:
        idle |= dict.fromkeys(THREE_SLOPE, f"the channel is {channel}")
    if callable(scenario.channel):
        idle |= dict.fromkeys(PROPAGATION[1:], f"the channel is {channel}")
    elif scenario.channel in HALLS and not HALLS[scenario.channel].elevated:
        idle["clutter_height_m"] = f"the APs of {channel} stand among the clutter"
    if isinstance(scenario.pilots, str) and not task.drops.shares_pilots:
        idle["pilots"] = "num_pilots is not below num_devices"
    if setup.site and setup.site.path_loss_db is not None and setup.site.ap_positions_m is None:
        idle |= dict.fromkeys(("floor_width_m", "floor_length_m"), "the path loss is given")
    return idle


def _held_out(setup: Setup) -> list[str]:
    if setup.site is None or setup.site.num_positions is None:
        return []
    if setup.split is not None:
        return [f"Training and evaluation both use the split {setup.split!r}."]
    test = setup.drops("test")
    assert test.pool is not None
    held = [
        f"{len(part)} of the {total} {what}"
        for part, total, what in (
            (test.pool, setup.site.num_positions, "device positions"),
            (test.snapshots, setup.site.num_snapshots, "snapshots"),
        )
        if len(part) != total
    ]
    if held:
        return [f"Held out for evaluation: {' and '.join(held)}."]
    return [
        "Nothing is held out: all drops share one channel, and are not independent.",
    ]
