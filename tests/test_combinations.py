"""Every way into cfgym gives the same score for any mix of settings, or refuses the mix.

A new setting, task or method gets a place in `AXES`.
"""

import warnings
from itertools import combinations

import gymnasium
import numpy as np
import pytest

import cfgym
from cfgym import InputError
from cfgym.drops import Stream
from cfgym_agents import BatchedVecEnv, evaluate
from cfgym_baselines import policy, select_links, solve
from helpers import LINKS, MOBILE, OTHER_OBJECTIVES, QUIET, STATIC, TRAFFIC

IDS = {"static": STATIC, "mobile": MOBILE, "traffic": TRAFFIC, "links": LINKS}
METHODS = {  # three for each task
    "static": ("fast", "local", "max_min"),
    "mobile": ("fast", "equal", "genie"),
    "traffic": ("fast", "equal", "shannon"),
    "links": ("fast", "relaxed", "weighted"),
}
AXES = {
    "task": tuple(IDS),
    "method": (0, 1, 2),
    "precoder": ("mrt", "fzf", "lzf"),
    "num_pilots": (None, 3),
    "preset": ("paper", "inf_dh", "inf_dl"),
    "action_mode": ("factored", "per_link"),
    "antennas_per_ap": (4, 8),
    "max_devices_per_ap": (None, 3),
}
SIZE = {"num_aps": 4, "num_devices": 5, "floor_width_m": 200, "floor_length_m": 100}
STEPS = 3


def mixes(count):
    rng = np.random.default_rng(0)
    return [{k: v[rng.integers(len(v))] for k, v in AXES.items()} for _ in range(count)]


MIXES = mixes(64)
FORMS = [
    {"precoder": "lzf", "num_pilots": None, "preset": "paper", "action_mode": "factored"},
    {"precoder": "mrt", "num_pilots": 3, "preset": "inf_dl", "action_mode": "per_link"},
    {"precoder": "fzf", "antennas_per_ap": 8, "preset": "inf_dh", "action_mode": "per_link"},
    {"precoder": "lp_mmse", "fading_samples": 32, "preset": "inf_dh", "action_mode": "per_link"},
]
WITH_MOMENTS = [  # each of these settings on each task
    MIXES[0]
    | {"task": task, "method": i % 3, "max_devices_per_ap": None, "fading_samples": 32}
    | mix
    for task in IDS
    for i, mix in enumerate(
        [
            {"precoder": "rzf", "preset": "urban", "num_pilots": 3, "action_mode": "factored"},
            {"precoder": "lp_mmse", "preset": "inf_dh", "max_devices_per_ap": 3},
            {"precoder": "mmse", "num_pilots": None, "beam_norm": "mean"},
            {"precoder": "mrt", "preset": "inf_dl", "angular_spread_deg": 10},
        ]
    )
]
WITH_OBJECTIVES = [  # each objective on each task, and with each form of the SINR
    MIXES[0] | {"task": task, "method": method, "objective": objective} | FORMS[(i + j) % 4]
    for i, (task, method) in enumerate([("static", 0), ("mobile", 2), ("links", 1), ("links", 0)])
    for j, objective in enumerate(OTHER_OBJECTIVES)
] + [MIXES[0] | FORMS[0] | {"task": "traffic", "objective": "min_power"}]

CENTRAL = {"action_mode": "per_device", "fading_samples": 32, "precoder": "p_mmse"}
WITH_THE_BOOK = [  # central beams and the book's channels, on each task that takes them
    MIXES[0] | {"task": task, "method": method, "max_devices_per_ap": None} | CENTRAL | mix
    for task, method, mix in [
        ("static", 0, {"preset": "book", "num_pilots": 3, "objective": "energy_efficiency"}),
        ("static", 1, {"preset": "inf_sl", "precoder": "p_rzf", "rician": True}),
        (
            "static",
            2,
            {"precoder": "central_mmse", "beam_norm": "per_fade", "max_devices_per_ap": 2},
        ),
        ("static", 0, {"preset": "inf_dh", "serving": "dcc", "objective": "min_power"}),
        ("mobile", 0, {"preset": "book", "precoder": "mrt", "action_mode": "per_link"}),
        (
            "mobile",
            2,
            {"preset": "inf_sl", "precoder": "mrt", "rician": True, "action_mode": "per_link"},
        ),
        ("links", 1, {"preset": "book", "precoder": "lp_mmse", "rician": True, "rician_factor": 2}),
    ]
]


def test_the_mixes_hold_every_pair_of_values():
    for first, second in combinations(AXES, 2):
        pairs = {(mix[first], mix[second]) for mix in MIXES}
        assert len(pairs) == len(AXES[first]) * len(AXES[second]), (first, second)


def play(env, method, observation, steps):
    """The scores of the method's `policy`, (steps, ...)."""
    acting, scores = policy(method, env), []
    for _ in range(steps):
        observation, *_, info = env.step(acting.predict(observation)[0])
        scores.append(info["score"])
    return np.array(scores)


def evaluated_episodes(task, options, count):
    """A batched environment at the start of the episodes that `evaluate` runs."""
    if task in ("static", "links"):
        env = gymnasium.make_vec(IDS[task], count, **options)
        problems = cfgym.draw_problems(env.unwrapped.scenario, count)
        return env, env.reset(options={"problems": problems})[0]
    env = gymnasium.make_vec(IDS[task], 50, **options)
    env.np_random = Stream.EVALUATION.generator(0, 0)
    return env, env.reset()[0]


def exact_score(task, method, env):
    """That of the next step, by `solve` and `Problem.evaluate` alone."""
    problem = env.problem
    if task == "links":
        problem = problem if method == "fast" else select_links(problem, method)
        return problem.evaluate(solve(problem, "fast").power_w).score
    truth = env.true_problem if task == "mobile" else problem
    solution = solve(truth, "fast") if method == "genie" else solve(problem, method)
    return truth.evaluate(solution.power_w).score


@pytest.mark.parametrize(
    "mix",
    MIXES + WITH_MOMENTS + WITH_OBJECTIVES + WITH_THE_BOOK,
    ids=lambda mix: "-".join(map(str, mix.values())),
)
def test_all_ways_agree_or_the_mix_is_refused(mix):
    options = SIZE | {name: value for name, value in mix.items() if value is not None}
    task = options.pop("task")
    method, steps = METHODS[task][options.pop("method")], 1
    if task == "links":
        del options["action_mode"]
    if task in ("mobile", "traffic"):
        options["episode_steps"] = steps = STEPS
    if task == "traffic":
        options |= {"arrival_probability": 0.8, "message_bits": 300}

    def compare():
        return evaluate(methods=[method], task=task, drops=2, **options, **QUIET).rows[0]["score"]

    refusal = None
    if mix["precoder"] == "fzf" and mix["antennas_per_ap"] <= (mix["num_pilots"] or 5):
        refusal = "FZF needs more antennas"
    if mix in WITH_MOMENTS and task == "traffic":
        refusal = "paper's form of the SINR"
    if "objective" in mix and task == "traffic":
        refusal = "judged by its deadlines"
    if refusal:
        for way in (
            compare,
            lambda: gymnasium.make(IDS[task], **options),
            lambda: BatchedVecEnv(2, task=task, **options),
        ):
            with pytest.raises(InputError, match=refusal):
                way()
        return

    if options.get("action_mode") == "factored":
        # Factored actions hold the optima without crosstalk. For anything else they say so.
        with warnings.catch_warnings(action="error", category=UserWarning):
            try:
                policy(method, gymnasium.make(IDS[task], **options))
            except (InputError, UserWarning) as objection:
                assert "per_link" in str(objection)
                assert (
                    mix["num_pilots"]
                    or mix in WITH_MOMENTS
                    or method in ("genie", "local", "equal")
                )
                options["action_mode"] = "per_link"
    close = {"rel": 2e-3 if options.get("action_mode") == "factored" else 1e-5}

    single, batched = gymnasium.make(IDS[task], **options), gymnasium.make_vec(IDS[task], **options)
    observation = single.reset(seed=1)[0]
    expected = None if task == "traffic" else exact_score(task, method, single.unwrapped)
    scores = play(single, method, observation, steps)
    assert expected is None or scores[0] == pytest.approx(expected, **close)
    assert play(batched, method, batched.reset(seed=1)[0], steps)[:, 0] == pytest.approx(scores)

    env, observation = evaluated_episodes(task, options, 2)
    assert play(env, method, observation, steps)[:, :2].mean() == pytest.approx(compare(), **close)

    if task == "links" or options["action_mode"] != "per_link":
        with pytest.raises(InputError, match="chooses links" if task == "links" else "action_mode"):
            cfgym.parallel_env(task=task, **options)
        return
    (parallel := cfgym.parallel_env(task=task, **options)).reset(seed=1)
    observation, acting = single.reset(seed=1)[0], policy(method, single)
    for score in scores:
        action = acting.predict(observation)[0]
        observation = single.step(action)[0]
        infos = parallel.step(dict(zip(parallel.agents, action.reshape(4, 5), strict=True)))[4]
        assert infos["ap_0"]["score"] == pytest.approx(score)
