"""The packets task as an environment: its actions, observations, rewards and refusals."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test

import cfgym
from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym_agents import evaluate
from cfgym_baselines import policy, solve
from cfgym_baselines.packets import observations
from cfgym_baselines.packets.actions import link_actions, link_amplitudes
from cfgym_baselines.packets.local import LocalFades
from helpers import EXAMPLE, PACKETS, QUIET, SMALL_HALL


def make(**options):
    (env := gymnasium.make(PACKETS, **SMALL_HALL | options)).reset(seed=0)
    return env


def play(env, act, steps=40):
    steps = [env.step(act(step)) for step in range(steps)]
    infos = {key: np.array([each[4][key] for each in steps]) for key in steps[0][4]}
    return infos | {"reward": np.array([each[1] for each in steps])}


def test_the_default_is_a_dense_hall_with_mmse_on_all_links():
    env = gymnasium.make(PACKETS)
    scenario, (observation, _) = env.unwrapped.scenario, env.reset(seed=0)
    assert (scenario.channel, scenario.precoder, scenario.blocklength) == ("inf_dh", "mmse", 150)
    assert env.unwrapped.problem.serving.shape == (18, 24)
    assert env.unwrapped.problem.serving.all()
    assert (env.action_space.shape, observation.shape) == ((24,), (49,))
    paper = gymnasium.make(PACKETS, preset="paper").unwrapped.scenario
    assert paper == cfgym.Scenario(required_rate=0, weights=1.0)


@pytest.mark.parametrize("observation", [None, "compact", "flat", "dict"])
@pytest.mark.parametrize("mode", ["factored", "per_link"])
def test_it_passes_gymnasiums_checks_and_the_zero_action_is_max_min(mode, observation):
    env = make(action_mode=mode, observation=observation).unwrapped
    best = solve(env.problem, "max_min").power_w
    assert env.decode(np.zeros(env.action_space.shape)) == pytest.approx(best, rel=1e-9)
    for action in (np.ones(env.action_space.shape), env.action_space.sample()):
        assert (env.decode(action).sum(axis=1) <= 0.2 * (1 + 1e-9)).all()
    check_env(env, skip_render_check=True)


@given(st.floats(1e-6, 0.99), st.floats(0, 1))
def test_a_link_action_reaches_every_amplitude(static, amplitude):
    action = link_actions(np.array(static), np.array(amplitude))
    assert -1 <= action <= 1 + 1e-12
    assert link_amplitudes(np.array(static), action) == pytest.approx(amplitude, abs=1e-12)


def test_no_action_changes_the_fades_or_the_chances():
    env, other, rng = make(), make(), np.random.default_rng(0)
    for _ in range(35):
        env.step(np.zeros(6))
        other.step(rng.uniform(-1, 1, 6))
    first, second = (play(each, lambda _: np.zeros(6), 10) for each in (env, other))
    assert np.array_equal(first["sinr"], second["sinr"])
    assert np.array_equal(first["lost"], second["lost"])
    assert first["lost"].any()


@pytest.mark.parametrize("survival", [0, 1, 2])
def test_the_reward_and_the_cost_follow_the_losses(survival):
    env = make(survival_cycles=survival, down_penalty=3, message_bytes=40)
    in_a_row = env.unwrapped.task.state()["lost_in_a_row"][0]
    infos = play(env, lambda _: np.zeros(6))
    for step, (error, lost) in enumerate(
        zip(infos["error_probability"], infos["lost"], strict=True)
    ):
        expected_down = error[in_a_row >= survival].sum()
        assert infos["reward"][step] == pytest.approx(-error.sum() - 3 * expected_down)
        assert infos["expected_failures"][step] == pytest.approx(error[in_a_row == survival].sum())
        in_a_row = np.where(lost, in_a_row + 1, 0)
        assert np.array_equal(infos["down"][step], in_a_row > survival)
    assert np.array_equal(infos["cost"], infos["lost"].sum(axis=1))
    assert 0 < infos["down"].sum() <= infos["lost"].sum() < infos["lost"].size


def test_losing_every_other_packet_on_purpose_does_not_pay():
    def total(act):
        (env := gymnasium.make(PACKETS, action_mode="per_link")).reset(seed=0)
        infos = play(env, act)
        return infos["reward"].sum(), infos["down"][1:].sum()

    steady = total(lambda _: np.zeros(18 * 24))
    in_turns = total(lambda step: np.tile(-((np.arange(24) + step) % 2), 18))
    assert in_turns[1] < 0.01 * 40 * 24
    assert in_turns[0] < -40 * 12 < steady[0]


@pytest.mark.parametrize("delay", [1, 3])
def test_acknowledgements_arrive_with_the_reports(delay):
    env = make(delay_steps=delay, history_steps=2, message_bytes=36)
    assert np.abs(env.unwrapped.task.state()["reports"]).min() > 0
    lost = play(env, lambda _: np.zeros(6), 10)["lost"]
    acknowledged = env.unwrapped.task.state()["acknowledged"][0]
    assert np.array_equal(acknowledged, ~lost[::-1][delay - 1 : delay + 1])
    assert lost.any()


def test_the_compact_observation_shows_what_each_device_lacks():
    env = make(pilot_power_w=1e4, message_bytes=42)  # such pilots make the reports the true fades
    infos = play(env, lambda _: np.zeros(6), 400)
    lack, at_risk, (losses,) = np.split(env.unwrapped.task.observe()[0], [6, 12])
    before, latest = np.log(infos["sinr"][-2:] / (2 ** (8 * 42 / 144) - 1))
    assert lack == pytest.approx(
        (6 * (0.6 - latest - 0.3 * (latest - before))).clip(0, 4), abs=0.01
    )
    assert lack.any()
    assert np.array_equal(at_risk > 0, infos["lost"][-1])
    assert losses == pytest.approx(2 * infos["expected_lost"].mean(), rel=0.05)


def test_the_flat_observation_holds_all_that_a_controller_knows():
    env = make(action_mode="per_link", ap_power_w=(0.1, 0.2, 0.4, 1), receiver="mean")
    shown = observations.view_of(env.step(np.zeros(24))[0])
    true = env.unwrapped.task.episodes[0].view()
    for mine, theirs in zip((*shown[1:], *shown[0]), (*true[1:], *true[0]), strict=True):
        assert np.allclose(mine, theirs, rtol=1e-5, atol=0)
    with pytest.raises(InputError, match="not the packets task's flat observation"):
        observations.view_of(np.ones(18, np.float32))


@pytest.mark.parametrize(
    ("mode", "method"),
    [("factored", "static"), ("factored", "predicted_factors"), ("per_link", "predicted")],
)
def test_a_baselines_policy_gives_its_powers(mode, method):
    env = make(action_mode=mode)
    observation, acting = env.step(np.zeros(env.action_space.shape))[0], policy(method, env)
    meant = acting._method.decide(env.unwrapped.task).power_w[0]
    assert env.step(acting.predict(observation)[0])[-1]["power_w"] == pytest.approx(meant, abs=1e-6)
    with pytest.raises(InputError, match="action_mode='per_link'"):
        policy("stale", make())


def test_it_runs_on_a_site_and_on_a_given_problem():
    env = gymnasium.make(PACKETS, path_loss=EXAMPLE / "path_loss.csv", num_devices=5)
    env.reset(seed=0)
    problem = env.unwrapped.problem
    assert len(problem.gain) == cfgym.read_site(EXAMPLE / "path_loss.csv").num_aps
    env.reset(seed=1, options={"problem": problem})
    assert np.array_equal(env.unwrapped.problem.gain, problem.gain)
    assert env.step(np.zeros(5))[-1]["sinr"].min() > 0


def test_each_ap_sees_its_own_fresh_fade_and_nothing_of_the_others():
    env = cfgym.parallel_env(task="packets", **SMALL_HALL)
    seen, _ = env.reset(seed=0)
    (episode,) = env._env.task.episodes
    report = episode.in_budgets(episode.cycle.report)
    real = seen["ap_1"][:, env.columns.index("real_0") :][:, :6]
    assert real * np.sqrt(episode.statistics.gain[1, :, None]) == pytest.approx(
        report[1].real, 1e-4
    )
    report[[0, 2, 3]] *= 1 + 1j
    changed = LocalFades(episode.statistics, report).observations()
    assert np.array_equal(changed[1], seen["ap_1"])
    assert not np.array_equal(changed[0], seen["ap_0"])
    parallel_api_test(env, 5)


def test_a_policy_for_each_ap_is_evaluated_on_those_views():
    env = cfgym.parallel_env(task="packets", **SMALL_HALL)
    margin = env.columns.index("margin_change")
    agents = {
        "zero": env.controller(lambda view: np.zeros(6)),
        "follows": env.controller(lambda view: -0.3 * view[:, margin].clip(0)),
    }
    report = evaluate(agents, methods=["static"], task="packets", drops=5, **SMALL_HALL, **QUIET)
    zero, follows, static, _ = (row["loss_ratio"] for row in report.rows)
    assert follows < zero == pytest.approx(static)


def test_it_draws_the_episode_so_far():
    env = make(render_mode="rgb_array", message_bytes=40)
    blank = env.render()
    play(env, lambda _: np.zeros(6), 5)
    assert env.render().shape == blank.shape
    assert env.render().mean() < blank.mean() - 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "max_min"}, "judged by its losses"),
        ({"cycle_s": 1e-5}, "shorter than block_duration_s"),
        ({"message_bytes": 10**4}, "bit/s/Hz in a block of 150"),
        ({"min_speed_mps": 9}, "exceeds max_speed_mps"),
        ({"num_aps": 400, "num_devices": 100}, "size limit of 400 MB"),
        ({"narrow_actions": True}, "narrow_actions=False"),
        ({"delay_steps": 0}, "delay_steps"),
    ],
)
def test_what_it_cannot_run_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(PACKETS, **options)


def test_too_many_episodes_and_a_problem_without_a_channel_are_refused():
    with pytest.raises(InputError, match="size limit of 4 GB"):
        gymnasium.make_vec(PACKETS, 1000)
    problem = cfgym.Problem.from_gains(np.ones((2, 2)), np.ones((2, 2)))
    env = gymnasium.make(PACKETS, preset="paper", num_aps=2, num_devices=2)
    with pytest.raises(InputError, match="Sending packets needs a channel"):
        env.reset(options={"problem": problem})


def test_a_new_preset_replaces_the_tasks_radio_unless_it_was_chosen():
    paper = Setup.parse("packets").changed({"preset": "paper"})
    assert (paper.scenario.precoder, paper.scenario.blocklength) == ("lzf", 500)
    assert paper.changed({"preset": "inf_dl"}).scenario.precoder == "mmse"
    chosen = Setup.parse("packets", precoder="mmse").changed({"preset": "paper"})
    assert (chosen.scenario.precoder, chosen.scenario.blocklength) == ("mmse", 500)
    placed = Setup.parse("packets", device_file=EXAMPLE / "devices.csv")
    assert placed.scenario.num_aps == 18


def test_a_new_penalty_applies_at_once():
    env = make(message_bytes=200)
    env.unwrapped.change(down_penalty=100)
    assert env.step(np.zeros(6))[1] == pytest.approx(-606)


def test_a_flattened_dictionary_is_the_flat_observation():
    flattened = gymnasium.wrappers.FlattenObservation(make(observation="dict"))
    assert np.array_equal(flattened.reset(seed=1)[0], make(observation="flat").reset(seed=1)[0])


@pytest.mark.parametrize(("made", "used"), [("static", "packets"), ("packets", "static")])
def test_a_policy_for_each_ap_is_refused_on_other_views(made, used):
    options = {"preset": "paper", "num_aps": 2, "num_devices": 2}
    controller = cfgym.parallel_env(task=made, **options).controller(lambda view: np.zeros(2))
    with pytest.raises(InputError, match="other columns"):
        evaluate(controller, methods=[], task=used, drops=1, **options, **QUIET)


def test_a_custom_tasks_feature_may_be_called_reports():
    class Reporting(cfgym.Task):
        features = ("reports",)

        def own_features(self):
            return {"reports": self.seen.batch.weights}

    options = {"task": Reporting, "num_aps": 2, "num_devices": 2, "required_rate": 0}
    options |= {"floor_width_m": 200, "floor_length_m": 200}
    controller = cfgym.parallel_env(**options).controller(lambda view: np.zeros(2))
    assert evaluate(controller, methods=[], drops=1, **options, **QUIET).rows[0]["score"] > 0
