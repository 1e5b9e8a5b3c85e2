"""What a release shows of itself. `python snapshot.py FOLDER` records it, on that release."""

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

import gymnasium
import numpy as np
import typer

import cfgym

PACKAGES = ("cfgym", "cfgym_baselines", "cfgym_agents", "cfgym_cli")
IDS = ("PowerAllocation-v0", "MobilePowerAllocation-v0", "DeadlineTraffic-v0")
SMALL = "--num-aps 4 --num-devices 3 --floor-width-m 400 --floor-length-m 400"
TINY = f"{SMALL} --steps 256 --checkpoint-steps 128 --width 4 --depth 1 --validation-drops 8"
TRAINING = {
    "ppo": f"train {TINY}",
    "sac": f"train {TINY} --algorithm sac --policy mlp",
}
COMPARISONS = {
    "sweep": "sweep ppo --vary num_devices=2,3 --drops 3",
    "static": "evaluate ppo --methods gp,equal --drops 3 --ergodic-samples 10",
    "mobile": f"evaluate {SMALL} --task mobile --episode-steps 3 --methods margin --drops 3",
    "traffic": f"evaluate {SMALL} --task traffic --episode-steps 20 --methods backlogged --drops 3",
}
SOLVING = f"solve {SMALL} --method fast"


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


def trajectories():
    """All that seeded environments return, single and batched, in both action modes."""
    found = {}
    for name in IDS:
        for mode, batched in (("factored", False), ("per_link", False), ("factored", True)):
            options = {"action_mode": mode, "num_aps": 6, "num_devices": 4, "antennas_per_ap": 3}
            if name != IDS[0]:
                options["episode_steps"] = 12 if name == IDS[2] else 4
            if batched:
                env = gymnasium.make_vec(f"cfgym/{name}", 2, **options)
            else:
                env = gymnasium.make(f"cfgym/{name}", **options)
            seen, rng = {"observation": [env.reset(seed=5)[0]]}, np.random.default_rng(0)
            for action in rng.uniform(-0.4, 0.4, (14, *env.action_space.shape)):
                observation, reward, terminated, truncated, info = env.step(action)
                if not batched and (terminated or truncated):
                    observation = env.reset()[0]
                ends = {"terminated": terminated, "truncated": truncated}
                for key, value in (info | ends | {"reward": reward}).items():
                    if not key.startswith(("_", "final")):
                        seen.setdefault(key, []).append(value)
                seen["observation"].append(observation)
            title = f"{name} {mode} {'batched' if batched else 'single'}"
            found |= {f"{title} {key}": np.array(values) for key, values in seen.items()}
            for key, space in (("actions", env.action_space), ("range", env.observation_space)):
                found[f"{title} {key}"] = np.array([space.low, space.high])
    return found


def read_rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def observations():
    size = {"num_aps": 4, "num_devices": 3}
    return gymnasium.make_vec(f"cfgym/{IDS[0]}", 3, **size).reset(seed=0)[0]


def record(folder):
    import cfgym_agents

    commands = [f"{text} --workers 1 --out {name}" for name, text in TRAINING.items()]
    commands += [f"{text} --workers 1 --out {name}" for name, text in COMPARISONS.items()]
    commands += [f"{SOLVING} --out solve.{kind}" for kind in ("csv", "json")]
    program = [sys.executable, "-c", "from cfgym_cli import main; main()"]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for command in commands:
            subprocess.run([*program, *command.split()], check=True)
        actions = {name: cfgym_agents.load(name).predict(observations())[0] for name in TRAINING}
        files = {name: sorted(p.name for p in Path(name).iterdir()) for name in COMPARISONS}
        bulk = shutil.ignore_patterns("events.*", "baselines", ".lock", "*.png", "last.zip")
        shutil.copytree(scratch, folder, ignore=bulk)
    interface = {"version": cfgym.__version__, "names": public_names(), "flags": flags()}
    (folder / "interface.json").write_text(json.dumps(interface | {"files": files}) + "\n")
    np.savez_compressed(folder / "trajectories.npz", **trajectories())
    np.savez_compressed(folder / "actions.npz", **actions)


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
