"""Programs written against a release keep working, and what it stored still opens."""

import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import stable_baselines3

import cfgym_agents
from release import snapshot
from release.snapshot import RELEASES, read_rows

HERE = Path(__file__).parent
INTERFACES = {name: json.loads((HERE / name / "interface.json").read_text()) for name in RELEASES}
NEW_DEFAULTS = {("cfgym_baselines.select_links", "method"): "'relaxed'"}
"""This default is the best way that we have, and moves when a better one is found."""
UNKNOWN_ON_LINKS = ("infeasible_drops", "satisfiable")
"""25aae34 called every drop of the links task feasible, without knowing."""


@pytest.fixture
def stored(cli, release):
    """The command line, in a copy of what the release stored."""
    shutil.copytree(HERE / release, Path.cwd(), dirs_exist_ok=True)
    return cli


def for_each(field):
    """Parametrise a test by each release, and each name in this field of its recipe."""
    pairs = [(release, name) for release, own in RELEASES.items() for name in getattr(own, field)]
    marks = dict.fromkeys(("v3:mmse_dh", "v3:urban_mrt", "v3:urban_rzf"), pytest.mark.slow)
    cases = [pytest.param(release, name, marks=marks.get(name, ())) for release, name in pairs]
    return pytest.mark.parametrize(("release", "name"), cases)


def assert_rows_kept(old_rows, new_rows, on_links=False):
    """Every old row is still there with its columns and, timings aside, its values."""

    def identity(row):
        return [row.get(name) for name in ("method", "num_devices", "drop", "device")]

    for old in old_rows:
        (new,) = (row for row in new_rows if identity(row) == identity(old))
        assert old.keys() <= new.keys()
        for name, value in old.items():
            is_withdrawn = name in UNKNOWN_ON_LINKS and new[name] in ("", None) and on_links
            if "seconds" not in name and new[name] != value and not is_withdrawn:
                assert float(new[name]) == pytest.approx(float(value), rel=1e-4, abs=1e-4), name


@pytest.mark.parametrize("release", RELEASES)
def test_public_names_take_the_same_arguments(release):
    present, released = snapshot.public_names(), INTERFACES[release]["names"]
    assert not released.keys() - present.keys()
    for name, old in released.items():
        new = present[name]
        old = [[key, kind, NEW_DEFAULTS.get((name, key), default)] for key, kind, default in old]
        by_position = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(by_position)] == by_position, name
        assert all(each in new for each in old), name
        added = [each for each in new if each not in old and not each[1].startswith("VAR")]
        assert all(default is not None for *_, default in added), name


@pytest.mark.parametrize("release", RELEASES)
def test_commands_keep_their_flags(release):
    present = snapshot.flags()
    for command, old in INTERFACES[release]["flags"].items():
        assert set(old) <= set(present[command])


@pytest.mark.parametrize("release", RELEASES)
def test_seeded_trajectories_are_the_same(release):
    present = snapshot.trajectories(RELEASES[release])
    for key, old in np.load(HERE / release / "trajectories.npz").items():
        np.testing.assert_allclose(present[key], old, rtol=1e-4, atol=1e-5, err_msg=key)


@for_each("suite_parts")
def test_the_suites_keep_their_drops(release, name):
    expected = INTERFACES[release]["suite"][name]
    assert snapshot.suite_scores(name) == pytest.approx(expected, rel=1e-4, abs=1e-4)


@for_each("training")
def test_a_stored_run_acts_as_before_and_trains_on(stored, release, name):
    expected, observations = np.load("actions.npz")[name], snapshot.observations(name)
    agents = [cfgym_agents.load(name)]
    algorithm = json.loads(Path(name, "agent.json").read_text())["algorithm"]
    if algorithm in ("ppo", "sac", "td3"):
        agents.append(getattr(stable_baselines3, algorithm.upper()).load(f"{name}/best.zip"))
    for agent in agents:
        found = agent.predict(observations, deterministic=True)[0]
        np.testing.assert_allclose(found, expected, atol=1e-5)
    old = json.loads((result := Path(name, "result.json")).read_text())
    result.unlink()
    settings = Path(name, "settings.toml")
    settings.write_text(settings.read_text().replace("\nsteps = 256", "\nsteps = 384"))
    stored("train", "--resume", name)
    new = json.loads(result.read_text())
    assert old.keys() <= new.keys()
    assert new["steps"] == 384
    assert new["score"] >= old["score"]


@for_each("comparisons")
@pytest.mark.parametrize("continued", [False, True])
def test_a_comparison_gives_the_same_files_columns_and_figures(
    request, stored, release, name, continued
):
    if not continued:
        request.getfixturevalue("in_full")
    out, old_out = Path(name if continued else "again"), HERE / release / name
    lost, *saved = sorted(Path(name, "points").iterdir())
    lost.unlink()
    times = [path.stat().st_mtime_ns for path in saved]
    stored(*RELEASES[release].comparisons[name].split(), "--workers", 1, "--out", out)
    assert times == [path.stat().st_mtime_ns for path in saved]
    assert set(INTERFACES[release]["files"][name]) <= {path.name for path in out.iterdir()}
    for table in ("summary.csv", "drops.csv"):
        assert_rows_kept(read_rows(old_out / table), read_rows(out / table), name == "of_links")
    old, new = (json.loads((each / "summary.json").read_text()) for each in (old_out, out))
    assert old.keys() <= new.keys()
    assert_rows_kept(old["rows"], new["rows"], name == "of_links")


@pytest.mark.parametrize("release", ["b9132aa"])
def test_stored_settings_give_the_same_drops(stored):
    stored("evaluate", "--config", "static/settings.toml", "--methods", "gp,equal", "--out", "new")
    old = [row for row in read_rows("static/drops.csv") if not row["method"].startswith("ppo")]
    assert_rows_kept(old, read_rows("new/drops.csv"))


@pytest.mark.parametrize("release", RELEASES)
def test_solve_replaces_its_files_with_the_same_allocation(stored, release):
    for path in sorted(Path().glob("solve.*")):
        stored(*RELEASES[release].solving.split(), "--out", path)
    assert_rows_kept(read_rows(HERE / release / "solve.csv"), read_rows("solve.csv"))
    old, new = (json.loads((each / "solve.json").read_text()) for each in (HERE / release, Path()))
    assert old.keys() <= new.keys()
    np.testing.assert_allclose(new["power_w"], old["power_w"], atol=1e-6)


def test_the_links_task_keeps_its_reward_on_a_large_infeasible_drop():
    """The value is that of f22e7b1. It depends on every step that `fast` takes."""
    env = gymnasium.make("cfgym/LinkSelection-v0", required_rate=2, num_aps=144, num_devices=60)
    env.reset(seed=0)
    action = np.random.default_rng(0).uniform(-1, 1, env.action_space.shape).astype(np.float32)
    assert env.step(action)[1] == pytest.approx(-1121.6251, rel=1e-4)
