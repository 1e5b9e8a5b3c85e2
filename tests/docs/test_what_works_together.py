"""Every cell of the table in docs/concepts.md is tried on a tiny network."""

import re
from itertools import product
from pathlib import Path

import gymnasium
import pytest

from cfgym import InputError
from cfgym.objectives import OBJECTIVES
from cfgym.radio.precoders import PRECODERS
from cfgym.tasks.registry import task_names
from cfgym_baselines import METHODS, policy
from cfgym_baselines.solving import LINK_METHODS
from helpers import STATIC

TINY = {"num_aps": 2, "num_devices": 2, "floor_width_m": 200, "error_probability": 0.1}


def settings_in(label):
    """The settings that a heading names, such as {"precoder": "mrt"}."""
    kind = label.split()[0].lower().removesuffix("s")
    kind = kind if kind in ("precoder", "objective", "task") else "method"
    return [{kind: name} for name in re.findall(r"`(\w+)`", label)]


def read_table():
    page = (Path(__file__).parents[2] / "docs/concepts.md").read_text(encoding="utf-8")
    lines = re.findall(r"(?m)^\|(.*)\|$", page.split("\n## ")[1])
    (_, *headings), _, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    return [
        (row, column, answer)
        for label, *answers in rows
        for heading, answer in zip(headings, answers, strict=True)
        for row, column in product(settings_in(label), settings_in(heading))
        if answer
    ]


CELLS = read_table()


def works(method="fast", task=None, **scenario):
    task = task or ("links" if method in LINK_METHODS else "static")
    options, quick = TINY | scenario, {"steps": 2} if method == "anneal" else {}
    if task != "links" and not PRECODERS[options.get("precoder", "lzf")].is_central:
        options["action_mode"] = "per_link"
    if task == "packets":
        options |= {"preset": "paper", "message_bytes": 1}
    try:
        env = gymnasium.make(STATIC, task=task, **options)
        action, _ = policy(method, env, **quick).predict(env.reset(seed=0)[0])
    except InputError:
        return "no"
    assert env.step(action)[4]["rates"].max() > 0
    return "yes"


@pytest.mark.parametrize("name", [*task_names(), *METHODS, *LINK_METHODS])
def test_the_row_is_true(name):
    cells = [(row | column, answer) for row, column, answer in CELLS if name in row.values()]
    listed = {value for settings, _ in cells for value in settings.values()}
    assert listed >= {*PRECODERS, *OBJECTIVES}
    for settings, answer in cells:
        assert works(**settings) == answer, settings


def test_every_precoder_works_with_every_objective():
    for precoder, objective in product(PRECODERS, OBJECTIVES):
        assert works(precoder=precoder, objective=objective) == "yes"
