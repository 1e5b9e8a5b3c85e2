"""What a release shows of itself. `python snapshot.py COMMIT` records it, on that release."""

import contextlib
import csv
import inspect
import json
import shutil
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import gymnasium
import numpy as np
import typer

import cfgym

PACKAGES = ("cfgym", "cfgym_baselines", "cfgym_agents", "cfgym_cli")
STATIC, MOBILE = "PowerAllocation-v0", "MobilePowerAllocation-v0"
TRAFFIC, LINKS = "DeadlineTraffic-v0", "LinkSelection-v0"
TASKS = {STATIC: "static", MOBILE: "mobile", TRAFFIC: "traffic", LINKS: "links"}
EPISODES = {MOBILE: {"episode_steps": 4}, TRAFFIC: {"episode_steps": 12}}
SIZE = {"num_aps": 6, "num_devices": 4, "antennas_per_ap": 3}
SMALL = "--num-aps 4 --num-devices 3 --floor-width-m 400 --floor-length-m 400"
SHORT = f"{SMALL} --steps 256 --checkpoint-steps 128 --validation-drops 8"
TINY = f"{SHORT} --width 4 --depth 1"


class Episodes(NamedTuple):
    """Seeded episodes of an environment, in its "single", "batched" or "parallel" form."""

    env_id: str
    form: str
    options: dict


class Recipe(NamedTuple):
    """What is recorded of one release. Commands write into the folder or file of their key."""

    episodes: dict[str, Episodes]
    training: dict[str, str]
    comparisons: dict[str, str]
    solving: str
    suite_parts: tuple[str, ...] = ()


_FIRST_EPISODES = {
    f"{env_id} {mode} {form}": Episodes(env_id, form, {"action_mode": mode})
    for env_id in (STATIC, MOBILE, TRAFFIC)
    for mode, form in (("factored", "single"), ("per_link", "single"), ("factored", "batched"))
}
_EXTENSIONS = {
    "paper": {},
    "hall": {"preset": "inf_dh"},
    "pilots": {"num_pilots": 3},
}
_SECOND_EPISODES = {
    f"{env_id} {name} {form}": Episodes(env_id, form, options)
    for env_id in TASKS
    for name, options in _EXTENSIONS.items()
    for form in ("single", "batched", "parallel")
    if (env_id, form) != (LINKS, "parallel")
} | {
    name: Episodes(STATIC, "single", options)
    for name, options in {
        **{hall: {"preset": hall} for hall in ("inf_sl", "inf_dl", "inf_sh")},
        "random pilots, MRT": {"num_pilots": 2, "pilots": "random", "precoder": "mrt"},
        "given pilots, FZF": {"pilots": [0, 1, 1, 0], "precoder": "fzf"},
        "fronthaul limit": {"max_devices_per_ap": 1, "evm": 0.05},
    }.items()
}
_OBJECTIVES = ("max_min", "proportional_fair", "energy_efficiency", "min_power")
_URBAN = {"preset": "urban", "num_pilots": 3}
_THIRD_EPISODES = {
    **{f"{env_id} urban": Episodes(env_id, "single", _URBAN) for env_id in (STATIC, MOBILE, LINKS)},
    **{f"urban {form}": Episodes(STATIC, form, _URBAN) for form in ("batched", "parallel")},
    **{
        f"{precoder} in a hall": Episodes(
            STATIC, "single", {"preset": "inf_dh", "precoder": precoder}
        )
        for precoder in ("mmse", "lp_mmse")
    },
    **{
        f"{env_id} {objective}": Episodes(env_id, "single", {"objective": objective})
        for env_id in (STATIC, MOBILE, LINKS)
        for objective in _OBJECTIVES
    },
}

RELEASES = {
    "b9132aa": Recipe(
        _FIRST_EPISODES,
        training={"ppo": f"train {TINY}", "sac": f"train {TINY} --algorithm sac --policy mlp"},
        comparisons={
            "sweep": "sweep ppo --vary num_devices=2,3 --drops 3",
            "static": "evaluate ppo --methods gp,equal --drops 3 --ergodic-samples 10",
            "mobile": f"evaluate {SMALL} --task mobile --episode-steps 3 --methods margin "
            "--drops 3",
            "traffic": f"evaluate {SMALL} --task traffic --episode-steps 20 --methods backlogged "
            "--drops 3",
        },
        solving=f"solve {SMALL} --method fast",
    ),
    "25aae34": Recipe(
        _SECOND_EPISODES,
        training={
            "graph": f"train {TINY} --algorithm td3 --policy graph",
            "mlp": f"train {TINY} --policy mlp --num-envs 64",
            "dense": f"train {TINY} --policy dense --channel inf_dl",
            "looped": f"train {TINY} --policy looped --num-pilots 2",
            "links": f"train {TINY} --task links --antennas-per-ap 3",
            "admission": f"train {SHORT} --task traffic --algorithm es --episode-steps 16 "
            "--num-envs 4",
        },
        comparisons={
            "of_links": "evaluate links --methods strongest --drops 3",
            "of_pilots": "evaluate looped --methods local --drops 2 --packet-error",
        },
        solving=f"solve {SMALL} --method fast --num-pilots 2 --packet-error",
        suite_parts=("inf_dh", "inf_dl", "links_dh", "links_dl", "pilots", "mobile", "traffic"),
    ),
    "f22e7b1": Recipe(
        _THIRD_EPISODES,
        training={
            "graph": f"train {TINY} --policy graph --objective energy_efficiency",
            "mlp": f"train {TINY} --policy mlp --num-envs 64 --objective min_power",
            "dense": f"train {TINY} --policy dense --preset inf_dl",
            "looped": f"train {TINY} --policy looped --num-pilots 2",
            "fair": f"train {TINY} --policy fair --objective max_min",
            "moments": f"train {TINY} --policy moments --preset urban --num-pilots 2 --branches 4",
            "links": f"train {TINY} --task links --antennas-per-ap 3 --branches 4",
            "unrolled": f"train {TINY} --task links --antennas-per-ap 3 --algorithm backprop",
            "admission": f"train {SHORT} --task traffic --algorithm es --episode-steps 16 "
            "--num-envs 4",
        },
        comparisons={
            "of_urban": "evaluate moments --methods square_root --drops 3",
            "of_max_min": "evaluate fair --methods local --drops 3",
            "of_sleep": f"evaluate {SMALL} --task links --objective energy_efficiency "
            "--methods switch_off --drops 3",
        },
        solving=f"solve {SMALL} --objective min_power",
        suite_parts=(
            *("v3:urban_mrt", "v3:urban_rzf", "v3:mmse_dh", "v3:sleep"),
            *(f"v3:{objective}" for objective in _OBJECTIVES),
        ),
    ),
}


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def public_names():
    """Every public name and member, with its parameters where it is a function of ours."""
    found = {}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value = getattr(package, name)
            members = {f"{package.__name__}.{name}": value}
            for kind in value.__mro__ if inspect.isclass(value) else ():
                if kind.__module__.startswith("cfgym"):
                    for member in [*vars(kind), *vars(kind).get("__annotations__", ())]:
                        if member == "__init__" or not member.startswith("_"):
                            path = f"{package.__name__}.{name}.{member}"
                            members[path] = getattr(value, member, None)
            for path, member in members.items():
                found[path] = parameters(member) if inspect.isroutine(member) else []
    return found


def flags():
    from cfgym_cli.commands import app

    return {
        name: sorted(text for each in command.params for text in each.opts + each.secondary_opts)
        for name, command in typer.main.get_command(app).commands.items()
    }


class Joined:
    """A parallel environment as a single one, whose arrays have a row for each AP."""

    def __init__(self, env):
        self.env, self.names = env, env.possible_agents
        self.action_space, self.observation_space = (
            gymnasium.vector.utils.batch_space(space(self.names[0]), len(self.names))
            for space in (env.action_space, env.observation_space)
        )

    def reset(self, seed=None):
        return np.array(list(self.env.reset(seed)[0].values())), {}

    def step(self, actions):
        views, *shared = self.env.step(dict(zip(self.names, actions, strict=True)))
        return np.array(list(views.values())), *(each[self.names[0]] for each in shared)


def make(env_id, form, options):
    options = SIZE | EPISODES.get(env_id, {}) | options
    if form == "parallel":
        return Joined(cfgym.parallel_env(TASKS[env_id], **options))
    if form == "batched":
        return gymnasium.make_vec(f"cfgym/{env_id}", 2, **options)
    return gymnasium.make(f"cfgym/{env_id}", **options)


def trajectories(recipe):
    """All that seeded environments return, and their spaces."""
    found = {}
    for title, episodes in recipe.episodes.items():
        env = make(*episodes)
        seen, rng = {"observation": [env.reset(seed=5)[0]]}, np.random.default_rng(0)
        for action in rng.uniform(-0.4, 0.4, (14, *env.action_space.shape)):
            observation, reward, terminated, truncated, info = env.step(action)
            if episodes.form != "batched" and (terminated or truncated):
                observation = env.reset()[0]
            ends = {"terminated": terminated, "truncated": truncated}
            for key, value in (info | ends | {"reward": reward}).items():
                if not key.startswith(("_", "final")):
                    seen.setdefault(key, []).append(value)
            seen["observation"].append(observation)
        found |= {f"{title} {key}": np.array(values) for key, values in seen.items()}
        for key, space in (("actions", env.action_space), ("range", env.observation_space)):
            found[f"{title} {key}"] = np.array([space.low, space.high])
    return found


def suite_scores(part):
    """The number of drops, and a mean score that depends on every one of them.

    A scenario of a later suite than v2 is given with its suite, as in "v3:sleep".
    """
    import cfgym_agents

    suite = part if ":" in part else f"v2:{part}"
    methods = [] if part.startswith(("links", "traffic", "v3:sleep")) else ["equal"]
    report = cfgym_agents.evaluate(suite=suite, methods=methods, workers=1, progress=False)
    return [report.rows[0][key] for key in ("drops", "score", "rate_p5")]


def read_rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def observations(run):
    """Three observations of the kind that a run's agent takes."""
    described = json.loads(Path(run, "agent.json").read_text())
    options = {"task": described["task"], "num_aps": 4, "num_devices": 3}
    if described["policy"] == "looped":
        options["num_pilots"] = 2
    if described["policy"] == "moments":
        options |= _URBAN
    if described["task"] == "traffic":
        options["arrival_probability"] = 1.0
    return gymnasium.make_vec(f"cfgym/{STATIC}", 3, **options).reset(seed=0)[0]


def record(release):
    import cfgym_agents

    recipe, folder = RELEASES[release], Path(__file__).resolve().parent / release
    written = recipe.training | recipe.comparisons
    commands = [f"{text} --workers 1 --out {name}" for name, text in written.items()]
    commands += [f"{recipe.solving} --out solve.{kind}" for kind in ("csv", "json", "npz", "mat")]
    program = [sys.executable, "-c", "from cfgym_cli import main; main()"]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for command in commands:
            subprocess.run([*program, *command.split()], check=True)
        actions = {
            name: cfgym_agents.load(name).predict(observations(name))[0] for name in recipe.training
        }
        files = {name: sorted(p.name for p in Path(name).iterdir()) for name in recipe.comparisons}
        bulk = ("events.*", "baselines", ".lock", "*.png", "*.pdf", "last.zip")
        shutil.copytree(scratch, folder, ignore=shutil.ignore_patterns(*bulk))
    interface = {
        "version": cfgym.__version__,
        "names": public_names(),
        "flags": flags(),
        "files": files,
        "suite": {part: suite_scores(part) for part in recipe.suite_parts},
    }
    (folder / "interface.json").write_text(json.dumps(interface) + "\n")
    np.savez_compressed(folder / "trajectories.npz", **trajectories(recipe))
    np.savez_compressed(folder / "actions.npz", **actions)


if __name__ == "__main__":
    record(sys.argv[1])
