"""Which scenarios a comparison covers: the fixed suite, or a grid."""

from collections.abc import Callable, Mapping, Sequence, Sized
from itertools import product
from math import prod
from typing import Any

from cfgym import InputError
from cfgym.checks import check_names, one_of
from cfgym.envs.setup import Setup
from cfgym_baselines.study.measuring import Case, Sample

MAX_POINTS = 10_000

SUITE_V1: dict[str, dict[str, Any]] = {
    "mrt": {"precoder": "mrt"},
    "fzf": {"precoder": "fzf", "num_aps": 9, "antennas_per_ap": 16},
    "lzf": {"precoder": "lzf"},
    "tight": {"precoder": "lzf", "required_rate": 2.0},
    "large": {"precoder": "lzf", "num_aps": 64, "antennas_per_ap": 16, "num_devices": 40},
}
"""Published numbers depend on these and on their order. A change is a new suite, v2."""


def suite_cases(name: str, ergodic_samples: int | None = None) -> list[Case]:
    """All of "v1", or one scenario of it such as "v1:tight"."""
    name = one_of("v1", *(f"v1:{key}" for key in SUITE_V1))("suite", name)
    return [
        Case(
            Setup.parse(**options),
            Sample(drops=2000, seed=1001 + i, gp_drops=200, ergodic_samples=ergodic_samples),
            {"suite": f"v1:{key}"},
        )
        for i, (key, options) in enumerate(SUITE_V1.items())
        if name in ("v1", f"v1:{key}")
    ]


def grid_cases(
    setup_at: Callable[[dict[str, Any]], Setup],
    grid: Mapping[str, Sequence[Any]],
    sample: Sample,
    known: list[str],
) -> tuple[list[Case], list[str]]:
    """Every possible combination, and a notice for each that is not, such as FZF with K ≥ N."""
    check_names(grid, known, "field to vary")
    if not grid or any(
        isinstance(v, str) or not isinstance(v, Sized) or not len(v) for v in grid.values()
    ):
        raise InputError("Give at least one field to vary, each with a list of values.")
    if (count := prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(f"{count:,} points are past the limit of {MAX_POINTS:,}: split the sweep.")
    cases, refused = [], []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        try:
            setup = setup_at(point)
            setup.drops("test")
            cases.append(Case(setup, sample, point))
        except InputError as error:
            refused.append((point, error))
    for point, reason in refused:  # a value that is possible nowhere is a mistake
        if any(all(case.point[name] != value for case in cases) for name, value in point.items()):
            raise reason
    return cases, [f"Skipped {point}: {reason}" for point, reason in refused]
