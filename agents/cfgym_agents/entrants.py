"""Turn whatever a user wants evaluated into contenders: runs, SB3 zips and functions."""

import hashlib
import inspect
import io
import uuid
import zipfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cfgym import InputError
from cfgym.envs.setup import Setup
from cfgym.storage import damaged
from cfgym_agents.runs import find_run, read_settings, seed_runs
from cfgym_baselines.controllers import baseline_names
from cfgym_baselines.study.measuring import Contender

if TYPE_CHECKING:
    from cfgym_agents.agent import Agent


@dataclass(frozen=True)
class Entrant:
    """Attributes:
    source: A run's folder, a zip's path, an agent, an SB3 model or a function.
    setup: What a run was trained on.
    """

    name: str
    source: Any
    group: str = ""
    setup: Setup | None = None


def gather(agents: Any, trust: bool) -> list[Entrant]:
    """Runs that differ only in their seed, and lists under one name, become groups."""
    if isinstance(agents, Mapping):
        entrants = []
        for name, given in agents.items():
            own = gather(given, trust)
            labels = [name] if len(own) == 1 else [f"{name}/{i}" for i in range(len(own))]
            entrants += [replace(e, name=n, group=name) for e, n in zip(own, labels, strict=True)]
        return entrants
    entrants, recipes = [], dict[str, str]()
    for given in agents if isinstance(agents, list | tuple) else [agents]:
        if not isinstance(given, str | Path):
            name, run = (
                getattr(given, "__name__", type(given).__name__),
                getattr(given, "run", None),
            )
            setup = read_settings(run)[0] if isinstance(run, Path) else None
            entrants.append(Entrant(name, given, setup=setup))
        elif trust and Path(given).suffix == ".zip":
            entrants.append(Entrant(Path(given).name, Path(given)))
        elif ":" in str(given)[2:] and not Path(given).exists():
            entrants.append(Entrant(str(given), _imported(str(given))))
        else:
            seeds = seed_runs(Path(given))
            for folder in [find_run(each) for each in seeds] or [find_run(given)]:
                setup, training = read_settings(folder)
                title = Path(given).resolve().name
                recipe = repr((setup.scenario, setup.settings, replace(training, seed=0)))
                name = f"{title}/{folder.name}" if seeds else title
                entrants.append(Entrant(name, folder, recipes.setdefault(recipe, title), setup))
    return entrants


def contenders(entrants: list[Entrant], setups: list[Setup]) -> list[Contender]:
    """Load each entrant, and refuse one that does not fit every setup."""
    found, uses = [], Counter(baseline_names(setups[0].task))
    for entrant in entrants:
        uses[entrant.name] += 1
        name = entrant.name + (f" ({uses[entrant.name]})" if uses[entrant.name] > 1 else "")
        source, fingerprint = entrant.source, uuid.uuid4().hex
        if isinstance(source, Path):
            agent = _from_file(source, setups[0])
            weights = source / "best.npz" if source.is_dir() else source
            fingerprint = _digest(weights)
        elif hasattr(source, "check_fit"):
            agent = source
        elif hasattr(source, "predict") and hasattr(source, "observation_space"):
            agent = _from_model(source, setups[0])
        elif callable(source):
            if ":" in entrant.name and (file := getattr(inspect.getmodule(source), "__file__", "")):
                fingerprint = _digest(Path(file))
            found.append(Contender(name, source, None, entrant.group, fingerprint))
            continue
        else:
            raise InputError(
                f"{source!r} cannot be evaluated: give a run, an agent, an SB3 model, or a "
                "function from a problem to powers. Name baselines in `methods`."
            )
        for setup in setups:
            agent.check_fit(setup)
        found.append(Contender(name, agent.allocate, agent.control, entrant.group, fingerprint))
    return found


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _imported(target: str) -> Any:
    module, _, name = target.partition(":")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"{target} is no run, and importing it failed: {error}. Name a function as "
            "module:function, with the module's folder on PYTHONPATH."
        ) from error


def _from_file(path: Path, setup: Setup) -> "Agent":
    from stable_baselines3.common.save_util import load_from_zip_file

    from cfgym_agents.agent import load

    if path.is_dir():
        return load(path)
    if not zipfile.is_zipfile(path):
        raise damaged(path)
    try:
        data, parameters, _ = load_from_zip_file(io.BytesIO(path.read_bytes()), device="cpu")
        assert data is not None
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, lambda _: 0.0, **_policy_options(data))
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"{path} could not be loaded as an SB3 model: {error!r}. Make sure that the modules "
            "it was trained with can be imported."
        ) from error
    return _from_model(policy, setup)


def _policy_options(data: dict[str, Any]) -> dict[str, Any]:
    return data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})


def _from_model(model: Any, setup: Setup) -> "Agent":
    from cfgym_agents.agent import Agent, Predictor

    task, scenario = setup.build(1, "all"), setup.scenario
    size = aps, devices = scenario.num_aps, scenario.num_devices
    modes = {(aps * devices,): "per_link", (aps + devices,): "factored"}
    modes[(task.action_size,)] = setup.settings.action_mode
    shapes = model.observation_space.shape, model.action_space.shape
    if shapes[0] != task.observation_space.shape or shapes[1] not in modes:
        raise InputError(
            f"The model's observations and actions, {shapes}, do not fit the {setup.task} task "
            f"with {aps} APs and {devices} devices. Give the settings that it was trained with."
        )
    return Agent(Predictor(getattr(model, "policy", model)), setup.task, modes[shapes[1]], size)
