"""The fixed suites. Published numbers depend on every value here: a change is a new suite."""

from typing import Any, NamedTuple

from cfgym.config.checks import one_of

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
        {"task": "mobile"}, {"drops": 200, "seed": 2006}, ("genie", "fast", "margin")
    ),
    "v2:traffic": SuiteScenario({"task": "traffic"}, {"drops": 600, "seed": 2007}, _OF_TRAFFIC),
}


def suite_scenarios(name: str) -> dict[str, SuiteScenario]:
    """The scenarios of a suite such as "v1", or the single scenario such as "v1:tight"."""
    suites = dict.fromkeys(scenario.partition(":")[0] for scenario in SCENARIOS)
    name = one_of(*suites, *SCENARIOS)("suite", name)
    return {
        key: scenario for key, scenario in SCENARIOS.items() if name in (key, key.partition(":")[0])
    }
