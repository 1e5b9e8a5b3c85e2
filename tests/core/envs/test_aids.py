"""The -v1 environments, and each of their aids."""

import copy
import math
from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cfgym
import cfgym_baselines
from cfgym import InputError, Scenario, draw_problems
from cfgym.radio.forms import moments
from cfgym_agents import evaluate

NAMES = ["PowerAllocation", "MobilePowerAllocation", "DeadlineTraffic", "LinkSelection"]
NO_AIDS = {"observation": "flat", "narrow_actions": False, "centre_rewards": False}
MOMENTS = {"precoder": "mmse", "num_aps": 4, "num_devices": 3, "fading_samples": 32}


def make(name="PowerAllocation", version=1, **options):
    return gymnasium.make(f"cfgym/{name}-v{version}", **options)


def random_actions(env, count):
    return np.random.default_rng(0).uniform(-1, 1, (count, *env.action_space.shape))


def play(env, actions):
    """The observations, rewards and infos of seeded steps, across the ends of episodes."""
    env.reset(seed=3)
    steps = []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        steps.append((observation, reward, info))
        if terminated or truncated:
            env.reset()
    return tuple(zip(*steps, strict=True))


def short(name):
    return {"episode_steps": 15} if name in NAMES[1:3] else {}


@pytest.mark.parametrize("observation", ["compact", "dict", "flat"])
@pytest.mark.parametrize("name", NAMES)
def test_gymnasium_accepts_it(name, observation):
    check_env(make(name, observation=observation).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("name", NAMES)
def test_without_its_aids_it_is_version_0(name):
    old, new = make(name, 0, **short(name)), make(name, **NO_AIDS, **short(name))
    actions = random_actions(old, 20)
    np.testing.assert_equal(play(new, actions), play(old, actions))


@pytest.mark.parametrize("narrow", [True, False])
@pytest.mark.parametrize("name", NAMES)
def test_the_reward_is_less_that_of_the_zero_action_in_its_own_episode(name, narrow):
    centred = make(name, narrow_actions=narrow, **short(name))
    plain = make(name, narrow_actions=narrow, centre_rewards=False, **short(name))
    actions = random_actions(plain, 40)
    _, rewards, infos = play(centred, actions)
    _, plain_rewards, plain_infos = play(plain, actions)
    _, zero_rewards, _ = play(plain, 0 * actions)
    np.testing.assert_allclose(rewards, np.subtract(plain_rewards, zero_rewards), atol=1e-9)
    assert np.any(rewards)
    np.testing.assert_equal(infos, plain_infos)


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_reset_and_step_give_the_same_keys_and_shapes(name, version):
    batched = gymnasium.make_vec(f"cfgym/{name}-v{version}", 2)
    for env in (make(name, version), batched):
        _, first = env.reset(seed=0)
        *_, info = env.step(env.action_space.sample())
        kinds = [
            {k: (np.shape(v), np.asarray(v).dtype) for k, v in each.items() if "final" not in k}
            for each in (first, info)
        ]
        assert kinds[0] == kinds[1]
        assert {"cost", "shortfall", "score"} <= info.keys()


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_the_cost_is_what_the_devices_lack(name, version):
    is_traffic = name == "DeadlineTraffic"
    demands = (
        {"message_bits": 40_000} if is_traffic else {"required_rate": 4, "shortfall_margin": 1}
    )
    env = make(name, version, **demands)
    *_, infos = play(env, random_actions(env, 30))
    for info in infos:
        blocklength = env.unwrapped.scenario.blocklength
        lacking = info["dropped_bits"] / blocklength if is_traffic else (4 - info["rates"]).clip(0)
        np.testing.assert_allclose(info["shortfall"], lacking, atol=2e-5)
        assert info["cost"] == pytest.approx(lacking.sum(), abs=2e-4)
    assert any(info["cost"] > 0 for info in infos)


def test_a_custom_task_gets_a_cost_and_keeps_its_own_keywords():
    class Bare(cfgym.Task):
        @dataclass(frozen=True)
        class Settings:
            observation: int = 0

        def respond(self, power_w):
            reward, info = super().respond(power_w)
            kept = {name: info[name] for name in ("rates", "power_w", "score")}
            return reward * self.settings.observation, kept

    env = make(version=0, task=Bare, observation=0, required_rate=9)
    env.reset(seed=0)
    _, reward, *_, info = env.step(np.zeros(26))
    assert reward == 0
    assert info["cost"] == pytest.approx((9 - info["rates"]).clip(0).sum())


def literal_powers(problem, priority_db, level_db):
    signal = problem.batch.signal[0]
    bid = signal / signal.sum(axis=0) * 10 ** (priority_db / 10)
    total_w = problem.scenario.ap_power_w * 10 ** (np.minimum(level_db, 0) / 10)
    return total_w[:, None] * bid / (bid.sum(axis=1, keepdims=True) + 1e-300)


def signal_shares(problem, power_w):
    amplitude = np.sqrt(problem.batch.signal[0] * power_w)
    return amplitude / amplitude.sum(axis=0)


@pytest.mark.parametrize("rate", [0.5, 3])
def test_actions_and_features_are_as_the_manual_says(rate):
    env = make(required_rate=rate, shadowing_db=6)
    for seed, action in enumerate(random_actions(env, 5)):
        observation, _ = env.reset(seed=seed)
        problem, level_db = env.unwrapped.problem, np.full(16, -1.2)
        required = problem.batch.required_sinr[0]
        equal_w = literal_powers(problem, np.zeros(10), level_db)
        slack = 10 * np.log10(problem.evaluate(equal_w).sinr / required)
        lift = np.clip((10 - slack) / 2, 0, 9)
        risk = (signal_shares(problem, equal_w) / slack.clip(0.1)).max(axis=1)
        down = np.append(np.clip(0.4 * slack, 0.5, 12), np.clip(0.6 / (risk + 1e-99), 2, 20))
        change = action * np.where(action < 0, down, 4.5)
        expected_w = literal_powers(problem, lift + change[:10], level_db + change[10:])
        np.testing.assert_allclose(env.unwrapped.decode(action), expected_w, rtol=1e-6)

        zero_w = literal_powers(problem, lift, level_db)
        value = problem.weights + 0.02 * problem.weights.max()
        price = value + 2 * value.mean() * (required / problem.evaluate(zero_w).sinr).clip(0, 10)
        heard = problem.batch.form.interference[0] * zero_w.sum(axis=1, keepdims=True)
        benefit = signal_shares(problem, zero_w) @ price + price.mean() / 1000
        harm = heard / (1 + heard.sum(axis=0)) @ price + price.mean() / 1000
        expected = [np.log(price) - np.log(price).mean(), (2 * np.log(benefit / harm)).clip(-3, 3)]
        np.testing.assert_allclose(observation, np.concatenate(expected), atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"action_mode": "per_link"},
        {"num_pilots": 3},
        {"num_aps": 1, "num_devices": 1},
        {"weights": 0.0},
        {"required_rate": 0},
        {"required_rate": 30},
        {"floor_width_m": 1e5},
        {"ap_power_w": [0.01, 10] * 8},
        {"preset": "inf_dh"},
        MOMENTS,
        *({"objective": name} for name in cfgym.objectives.OBJECTIVES),
    ],
    ids=str,
)
def test_observations_stay_in_their_space_and_powers_in_their_budgets(options):
    env = make(**options)
    observations, rewards, infos = play(env, 3 * random_actions(env, 10))
    assert all(map(env.observation_space.contains, observations))
    assert np.isfinite(rewards).all()
    budget_w = np.asarray(env.unwrapped.scenario.ap_power_w)
    assert all((info["power_w"].sum(axis=1) <= budget_w * (1 + 1e-9)).all() for info in infos)


@pytest.mark.filterwarnings("ignore:Narrow actions")
@pytest.mark.parametrize("mode", ["factored", "per_link"])
@pytest.mark.parametrize("precoder", ["lzf", "mrt"])
def test_narrow_actions_reach_99_percent_of_the_optimum(precoder, mode):
    env, reached, best = make(precoder=precoder, action_mode=mode), 0, 0
    for problem in draw_problems(Scenario(precoder=precoder), 30):
        env.reset(options={"problem": problem})
        power_w = cfgym_baselines.solve(problem, "fast").power_w
        reached += env.step(env.unwrapped.encode(power_w))[-1]["weighted_sum_rate"]
        best += problem.evaluate(power_w).score
    assert reached > 0.99 * best


def test_what_narrow_actions_cannot_express_is_said():
    env = make()
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="narrow_actions=False"):
        env.unwrapped.encode(env.unwrapped.decode(np.zeros(26)) / 1000)
    with pytest.raises(InputError, match="narrow_actions=False"):
        cfgym_baselines.policy("fast", env)


@pytest.mark.parametrize("observation", ["compact", "dict"])
def test_a_baseline_acts_on_any_observation(observation):
    env = make(observation=observation, narrow_actions=False)
    policy, (first, _) = cfgym_baselines.policy("fast", env), env.reset(seed=0)
    problem, action = env.unwrapped.problem, policy.predict(first)[0]
    best = problem.evaluate(cfgym_baselines.solve(problem, "fast").power_w).score
    assert env.step(action)[-1]["score"] == pytest.approx(best, rel=1e-4)
    env.reset()
    with pytest.raises(InputError, match="latest observation"):
        policy.predict(first)


def test_a_narrow_action_adds_links_to_the_default_ones_or_takes_some_away():
    env = make("LinkSelection")
    env.reset(seed=0)
    default, decode = env.unwrapped.problem.serving, env.unwrapped.decode
    np.testing.assert_array_equal(decode(np.zeros(26)), default)
    k = default.sum(axis=0).argmax()
    more, fewer = decode(np.eye(26)[k]), decode(-np.eye(26)[k])
    assert 0 < fewer[:, k].sum() < default[:, k].sum() < more[:, k].sum()
    np.testing.assert_array_equal(np.delete(more, k, axis=1), np.delete(default, k, axis=1))


@pytest.mark.parametrize("options", [{}, {"num_pilots": 4}, MOMENTS, {"task": "traffic"}], ids=str)
def test_the_dictionary_holds_the_flat_observation(options):
    env = make(observation="dict", **options)
    parts, flat = env.reset(seed=0)[0], make(observation="flat", **options).reset(seed=0)[0]
    problem = env.unwrapped.problem
    assert env.observation_space.contains(parts)
    np.testing.assert_array_equal(parts.pop("serving"), problem.serving)
    signal = np.log(problem.batch.signal[0] * 0.2 + 1e-6) / math.log(1e6)
    np.testing.assert_allclose(parts["signal"], signal, atol=1e-5)
    numbers = np.concatenate([part.ravel() for part in parts.values()])
    np.testing.assert_array_equal(np.sort(numbers), np.sort(flat[:-2]))


@pytest.mark.parametrize("observation", ["compact", "dict"])
@pytest.mark.parametrize("name", NAMES)
def test_a_batch_of_one_is_the_single_environment(name, observation):
    options = {"observation": observation, **short(name)}
    env, batched = make(name, **options), gymnasium.make_vec(f"cfgym/{name}-v1", 1, **options)
    actions = random_actions(env, 20)
    batched.reset(seed=3)
    steps = [batched.step(action[None]) for action in actions]
    assert all(batched.observation_space.contains(step[0]) for step in steps)
    np.testing.assert_allclose([step[1][0] for step in steps], play(env, actions)[1])


def test_a_pool_reuses_training_drops_with_fresh_weights(monkeypatch):
    simulated, simulate = [], moments.moments_of
    monkeypatch.setattr(moments, "moments_of", lambda each: simulated.append(1) or simulate(each))
    env, gains, weights = make(drop_pool=3, **MOMENTS), set(), set()
    for seed in range(30):
        env.unwrapped.change(shortfall_penalty=seed)
        env.reset(seed=seed)
        gains.add(env.unwrapped.problem.batch.gain.tobytes())
        weights.add(env.unwrapped.problem.weights.tobytes())
    assert (len(simulated), len(gains), len(weights)) == (3, 3, 30)
    assert gains.isdisjoint(p.batch.gain.tobytes() for p in draw_problems(Scenario(**MOMENTS), 30))

    actions, unused = random_actions(env, 5), make(drop_pool=3, shortfall_penalty=29, **MOMENTS)
    np.testing.assert_equal(play(env, actions), play(unused, actions))


def test_a_pooled_batch_scores_as_its_problems_do():
    env = gymnasium.make_vec("cfgym/PowerAllocation-v1", 6, drop_pool=4, num_pilots=5)
    env.reset(seed=0)
    problems, info = env.problems, env.step(random_actions(env, 1)[0])[-1]
    scores = [p.evaluate(w).score for p, w in zip(problems, info["power_w"], strict=True)]
    np.testing.assert_allclose(info["score"], scores)


def test_a_change_of_the_reward_reaches_the_zero_actions_episode():
    env = make("DeadlineTraffic", message_bits=30_000)
    env.reset(seed=0)
    env.unwrapped.change(reward="missed")
    assert not any(env.step(np.zeros(26))[1] for _ in range(50))


def test_the_zero_actions_episode_keeps_up_when_a_wrapper_draws_numbers():
    env = make("DeadlineTraffic")
    env.reset(seed=0)
    for _ in range(50):
        env.np_random.random()
        assert env.step(np.zeros(26))[1] == 0


def test_a_custom_task_may_have_a_shortfall_of_its_own():
    class Own(cfgym.Task):
        def respond(self, power_w):
            reward, info = super().respond(power_w)
            del info["cost"]
            return reward, info | {"shortfall": np.full(self.size, 2.0)}

    env = make(version=0, task=Own)
    env.reset(seed=0)
    assert env.step(np.zeros(26))[-1]["cost"] == 2


def test_a_copy_plays_on_as_the_original_does():
    env = make("DeadlineTraffic")
    env.reset(seed=0)
    twin, actions = copy.deepcopy(env), random_actions(env, 30)
    assert [env.step(a)[1] for a in actions] == [twin.step(a)[1] for a in actions]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("PowerAllocation", {"observation": "graph"}, "compact"),
        ("PowerAllocation", {"drop_pool": 0}, "drop_pool"),
        ("PowerAllocation", {"drop_pool": 10**6, "preset": "urban"}, "too large"),
        ("PowerAllocation", {"drop_pool": 5, "serving": lambda p: p.serving}, "links may depend"),
        ("PowerAllocation", {"center_rewards": False}, "centre_rewards"),
        ("MobilePowerAllocation", {"drop_pool": 5}, "remove drop_pool"),
    ],
)
def test_bad_keywords_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        make(name, **options)


def test_aids_cannot_be_changed_later():
    for change in (
        lambda env: env.unwrapped.change(narrow_actions=False),
        lambda env: env.set_wrapper_attr("centre_rewards", False),
    ):
        with pytest.raises(InputError, match="new environment"):
            change(make())


def test_each_ap_can_get_its_rows_as_one_vector():
    rows, flat = cfgym.parallel_env(), cfgym.parallel_env(observation="flat")
    seen = flat.reset(seed=0)[0]["ap_3"]
    np.testing.assert_array_equal(seen, rows.reset(seed=0)[0]["ap_3"].ravel())
    assert flat.observation_space("ap_3").contains(seen)

    controllers = {
        "flat": flat.controller(lambda view: view[5 :: len(flat.columns)] - 1),
        "rows": rows.controller(lambda view: view[:, 5] - 1),
    }
    report = evaluate(controllers, methods=[], drops=5, workers=1, progress=False)
    scores = {row["method"]: row["score"] for row in report.rows}
    assert scores["flat"] == scores["rows"] > 0
