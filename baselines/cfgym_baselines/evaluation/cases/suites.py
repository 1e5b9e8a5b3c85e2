"""The fixed suites. Published numbers depend on every value here: a change is a new suite."""

from typing import Any, NamedTuple

from cfgym.support.checks import one_of

V1_SCENARIOS: dict[str, dict[str, Any]] = {
    "mrt": {"precoder": "mrt"},
    "fzf": {"precoder": "fzf", "num_aps": 9, "antennas_per_ap": 16},
    "lzf": {"precoder": "lzf"},
    "tight": {"precoder": "lzf", "required_rate": 2.0},
    "large": {"precoder": "lzf", "num_aps": 64, "antennas_per_ap": 16, "num_devices": 40},
}


class SuiteScenario(NamedTuple):
    """One scenario of a suite: its environment keywords, its `Sampling` and its baselines."""

    options: dict[str, Any]
    sampling: dict[str, Any]
    baselines: tuple[str, ...] | None


def _fixed(
    seed: int, drops: int, baselines: Any, gp_drops: int = 0, **options: Any
) -> SuiteScenario:
    limits = {"gp_drops": gp_drops} if gp_drops else {}
    return SuiteScenario(options, {"drops": drops, "seed": seed} | limits, baselines)


_POWERS = ("gp", "fast", "local", "fractional")
_LINKS = ("fast", "threshold", "strongest", "protect", "weighted", "relaxed", "anneal")
_TRAFFIC = ("fast", "urgency", "admission", "rollout", "alone")
_MOMENTS = ("gp", "fast", "local", "square_root", "equal")
_OBJECTIVES = ("fast", "local", "fractional", "equal")
_SLEEP = ("fast", "threshold", "strongest", "switch_off", "relaxed")
_FACTORS = ("static", "closed_loop", "predicted_factors")
_PACKETS = ("static", "closed_loop", "stale", "predicted", "genie")
_BOOK = ("fast", "book", "local", "equal")
_IN_PAPERS_AREA: dict[str, Any] = {"task": "packets", "preset": "paper"}

SCENARIOS = {
    f"v1:{name}": _fixed(1001 + i, 2000, None, gp_drops=200, **options)
    for i, (name, options) in enumerate(V1_SCENARIOS.items())
} | {
    "v2:inf_dh": _fixed(2001, 500, _POWERS, gp_drops=20, preset="inf_dh"),
    "v2:inf_dl": _fixed(2002, 500, _POWERS, gp_drops=20, preset="inf_dl"),
    "v2:links_dh": _fixed(2003, 500, _LINKS, task="links", preset="inf_dh"),
    "v2:links_dl": _fixed(2004, 500, _LINKS, task="links", preset="inf_dl"),
    "v2:pilots": _fixed(2005, 500, _POWERS, gp_drops=20, num_devices=40, num_pilots=10),
    "v2:mobile": _fixed(2006, 200, ("genie", "fast", "margin", "filtered"), task="mobile"),
    "v2:traffic": _fixed(2007, 600, _TRAFFIC, task="traffic"),
    "v3:urban_mrt": _fixed(3001, 500, _MOMENTS, gp_drops=20, preset="urban", precoder="mrt"),
    "v3:urban_rzf": _fixed(3002, 500, _MOMENTS, gp_drops=20, preset="urban", precoder="rzf"),
    "v3:mmse_dh": _fixed(3003, 200, _MOMENTS, gp_drops=20, preset="inf_dh", precoder="mmse"),
    "v3:max_min": _fixed(3004, 500, _OBJECTIVES, objective="max_min"),
    "v3:proportional_fair": _fixed(3005, 500, _OBJECTIVES, objective="proportional_fair"),
    "v3:energy_efficiency": _fixed(3006, 500, _OBJECTIVES, objective="energy_efficiency"),
    "v3:min_power": _fixed(3007, 500, _OBJECTIVES, objective="min_power"),
    "v3:sleep": _fixed(3008, 500, _SLEEP, task="links", objective="energy_efficiency", weights=1.0),
    "v4:factored": _fixed(4001, 200, _FACTORS, task="packets"),
    "v4:per_link": _fixed(4001, 200, _PACKETS, task="packets", action_mode="per_link"),
    "v4:faster": _fixed(4002, 200, _PACKETS, task="packets", max_speed_mps=20),
    "v4:lzf": _fixed(4003, 200, _PACKETS, **_IN_PAPERS_AREA, message_bytes=208),
    "v4:mrt": _fixed(4004, 200, _PACKETS, **_IN_PAPERS_AREA, precoder="mrt", message_bytes=92),
    "v5:central": _fixed(5001, 200, ("gp", "wmmse", *_BOOK), gp_drops=20, preset="book"),
    "v5:local": _fixed(5001, 200, _BOOK, preset="book", precoder="lp_mmse"),
}


def suite_scenarios(name: str) -> dict[str, SuiteScenario]:
    """The scenarios of a suite such as "v1", or the single scenario such as "v1:tight"."""
    suite_of = {key: key.partition(":")[0] for key in SCENARIOS}
    name = one_of(*dict.fromkeys(suite_of.values()), *SCENARIOS)("suite", name)
    return {key: scenario for key, scenario in SCENARIOS.items() if name in (key, suite_of[key])}
