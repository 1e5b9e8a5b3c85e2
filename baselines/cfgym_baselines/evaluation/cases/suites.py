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
    baselines: tuple[str, ...] | None = None


SCENARIOS = {
    f"v1:{name}": SuiteScenario(options, {"drops": 2000, "seed": 1001 + i, "gp_drops": 200})
    for i, (name, options) in enumerate(V1_SCENARIOS.items())
}
_OF_POWERS = ("gp", "fast", "local", "fractional")
_OF_LINKS = ("fast", "threshold", "strongest", "protect", "weighted", "relaxed", "anneal")
_OF_TRAFFIC = ("fast", "urgency", "admission", "rollout", "alone")
SCENARIOS |= {
    "v2:inf_dh": SuiteScenario(
        {"preset": "inf_dh"}, {"drops": 500, "seed": 2001, "gp_drops": 20}, _OF_POWERS
    ),
    "v2:inf_dl": SuiteScenario(
        {"preset": "inf_dl"}, {"drops": 500, "seed": 2002, "gp_drops": 20}, _OF_POWERS
    ),
    "v2:links_dh": SuiteScenario(
        {"task": "links", "preset": "inf_dh"}, {"drops": 500, "seed": 2003}, _OF_LINKS
    ),
    "v2:links_dl": SuiteScenario(
        {"task": "links", "preset": "inf_dl"}, {"drops": 500, "seed": 2004}, _OF_LINKS
    ),
    "v2:pilots": SuiteScenario(
        {"num_devices": 40, "num_pilots": 10},
        {"drops": 500, "seed": 2005, "gp_drops": 20},
        _OF_POWERS,
    ),
    "v2:mobile": SuiteScenario(
        {"task": "mobile"}, {"drops": 200, "seed": 2006}, ("genie", "fast", "margin", "filtered")
    ),
    "v2:traffic": SuiteScenario({"task": "traffic"}, {"drops": 600, "seed": 2007}, _OF_TRAFFIC),
}
_WITH_MOMENTS = ("gp", "fast", "local", "square_root", "equal")
_OF_OBJECTIVES = ("fast", "local", "fractional", "equal")
_OF_SLEEP = ("fast", "threshold", "strongest", "switch_off", "relaxed")
SCENARIOS |= {
    "v3:urban_mrt": SuiteScenario(
        {"preset": "urban", "precoder": "mrt"},
        {"drops": 500, "seed": 3001, "gp_drops": 20},
        _WITH_MOMENTS,
    ),
    "v3:urban_rzf": SuiteScenario(
        {"preset": "urban", "precoder": "rzf"},
        {"drops": 500, "seed": 3002, "gp_drops": 20},
        _WITH_MOMENTS,
    ),
    "v3:mmse_dh": SuiteScenario(
        {"preset": "inf_dh", "precoder": "mmse"},
        {"drops": 200, "seed": 3003, "gp_drops": 20},
        _WITH_MOMENTS,
    ),
    "v3:max_min": SuiteScenario(
        {"objective": "max_min"}, {"drops": 500, "seed": 3004}, _OF_OBJECTIVES
    ),
    "v3:proportional_fair": SuiteScenario(
        {"objective": "proportional_fair"}, {"drops": 500, "seed": 3005}, _OF_OBJECTIVES
    ),
    "v3:energy_efficiency": SuiteScenario(
        {"objective": "energy_efficiency"}, {"drops": 500, "seed": 3006}, _OF_OBJECTIVES
    ),
    "v3:min_power": SuiteScenario(
        {"objective": "min_power"}, {"drops": 500, "seed": 3007}, _OF_OBJECTIVES
    ),
    "v3:sleep": SuiteScenario(
        {"task": "links", "objective": "energy_efficiency", "weights": 1.0},
        {"drops": 500, "seed": 3008},
        _OF_SLEEP,
    ),
}


def suite_scenarios(name: str) -> dict[str, SuiteScenario]:
    """The scenarios of a suite such as "v1", or the single scenario such as "v1:tight"."""
    suites = dict.fromkeys(scenario.partition(":")[0] for scenario in SCENARIOS)
    name = one_of(*suites, *SCENARIOS)("suite", name)
    return {
        key: scenario for key, scenario in SCENARIOS.items() if name in (key, key.partition(":")[0])
    }
