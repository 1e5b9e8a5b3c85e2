"""Turn whatever a user supplies into methods: runs, agents, SB3 models and functions.

torch is imported only when there is an agent to load.
"""

import hashlib
import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.support.plugins import import_plugin, is_import_path
from cfgym.support.storage import jsonable
from cfgym.tasks.base import BaseTask
from cfgym_agents.loading.actor import Actor, ActorMethod
from cfgym_agents.runs import folders
from cfgym_agents.runs.folders import find_run, read_run
from cfgym_baselines.custom import CustomFunction
from cfgym_baselines.evaluation.fingerprints import code_digest
from cfgym_baselines.method import Decision, Method, Origin


class _Identity(NamedTuple):
    """Equal for copies of one run, and different for any two training seeds."""

    seed: int | None
    weights_digest: Hashable


def _is_agent(given: Any) -> bool:
    """Whether it is an `Agent`. `isinstance` would import torch."""
    return hasattr(given, "check_fit")


@dataclass(kw_only=True, eq=False)
class AgentMethod(Method):
    """A trained policy as a method.

    Attributes:
        agent: An `Agent`; or an `sb3_models.WrappedPolicy`, which `for_setup` turns into one.
    """

    agent: Any

    def decide(self, task: BaseTask) -> Decision:
        return Decision.of(task, self.agent.control(task))

    def for_setup(self, setup: Setup) -> Self:
        agent = self.agent if _is_agent(self.agent) else self.agent.agent(setup)
        agent.check_fit(setup)
        return replace(self, agent=agent)

    def fits(self, setup: Setup) -> bool:
        try:
            self.for_setup(setup)
        except InputError:
            return False
        return True


def load_methods(agents: Any, trust: bool, options: Mapping[str, Any]) -> list[Method]:
    """The methods for the `agents` argument of `evaluate`.

    A list under one name is a group of training seeds, and so are runs that differ only in their
    seed.

    Args:
        options: The user's keywords, which may supply the plug-ins that a run names.
    """
    methods: list[Method] = []
    if isinstance(agents, Mapping):
        for group, given in agents.items():
            members = load_methods(given, trust, options)
            for i, method in enumerate(members):
                name = group if len(members) == 1 else f"{group}/{i}"
                methods.append(_named(method, name, group))
        return methods
    groups: dict[str, str] = {}  # group names, by the settings that their seeds share
    for given in agents if isinstance(agents, list | tuple) else [agents]:
        if not isinstance(given, str | Path):
            methods.append(_from_object(given, trust, options))
        elif trust and Path(given).suffix == ".zip":
            methods.append(_from_zip(Path(given), options))
        elif ":" in str(given)[2:] and not Path(given).exists():
            method = _from_object(import_plugin(str(given)), trust, options)
            methods.append(_named(method, str(given)))
        else:
            methods += _from_folder(given, trust, options, groups)
    return methods


def load_run(path: str | Path, trust: bool, options: Mapping[str, Any]) -> AgentMethod:
    """The method of one run, checkpoint or bundled agent.

    Its `origin.group` is a key that is equal for runs that differ only in their seed. Callers
    replace that with a name.
    """
    from cfgym_agents.loading.agents import load, untrained

    folder, is_checkpoint = find_run(path), Path(path).is_file()
    setup, training = read_run(folder, trust, options)
    classes = _custom_classes(training)
    plugins = setup.plugins() | classes
    agent = load(path, **plugins)

    settings = jsonable(setup.describe() | training | classes | {"seed": 0})
    group_key = repr((sorted(settings.items()), Path(path).name if is_checkpoint else ""))
    unfinished = f"{path} has not finished training. Continue it with cfgym train --resume {folder}"
    origin = Origin(
        trained_on=setup,
        second_precoder=folders.second_precoder(setup) if training.get("varied_sites") else None,
        untrained=AgentMethod(name="", agent=untrained(folder, **plugins)),
        group=group_key,
        identity=_Identity(training.get("seed"), _weights_digest(agent.network)),
        fingerprint=_files_digest(Path(path) if is_checkpoint else folder / "best.npz"),
        custom_code=list(classes.values()),
        notices=[*setup.merge_notices, *([] if folders.is_finished(folder) else [unfinished])],
    )
    return AgentMethod(name=str(path), agent=agent, decides=setup.task_type.decides, origin=origin)


def _custom_classes(training: Mapping[str, Any]) -> dict[str, Any]:
    """The run's policy and algorithm, where they are the user's. `read_run` has checked trust."""
    chosen: dict[str, Any] = {name: training.get(name) for name in ("policy", "algorithm")}
    classes = {name: value for name, value in chosen.items() if callable(value)}
    return classes | {name: import_plugin(v) for name, v in chosen.items() if is_import_path(v)}


def _from_folder(
    given: str | Path, trust: bool, options: Mapping[str, Any], groups: dict[str, str]
) -> list[Method]:
    """Load one run, or a folder of seeds. Any new group is added to `groups`."""
    seeds, title, methods = folders.seed_runs(Path(given)), Path(given).resolve().name, []
    for path in [str(seed) for seed in seeds] or [str(given)]:
        method = load_run(path, trust, options)
        unused_title = str(given) if title in groups.values() else title
        group = groups.setdefault(method.origin.group, unused_title)
        methods.append(_named(method, f"{title}/{Path(path).name}" if seeds else title, group))
    return methods


def _from_zip(path: Path, options: Mapping[str, Any]) -> Method:
    from cfgym_agents.loading.sb3_models import WrappedPolicy, normaliser_file

    model, run, files = WrappedPolicy.from_zip(path), folders.enclosing_run(path), [path]
    notices = [] if run else [f"{path} is not in a run, so its settings are unknown: check them."]
    if not run and model.label is None:
        notices.append(f"{path} acts as on a -v0 id. If wrappers hid narrow actions, use Actor.")
    if model.normalise is not None and (normaliser := normaliser_file(path)):
        files.append(normaliser)
        notices.append(f"{path} gets its observations normalised by {normaliser}.")
    identity: Any = _weights_digest(model.policy)
    if run and path.name in ("best.zip", "last.zip") and path.with_suffix(".npz").is_file():
        identity = load_run(path.with_suffix(".npz"), True, options).origin.identity
    origin = Origin(
        trained_on=read_run(run, True, options)[0] if run else None,
        untrained=_untrained_model(model),
        identity=identity,
        fingerprint=_files_digest(*files),
        custom_code=[type(model.policy)],
        notices=[*notices, *model.notices(str(path))],
    )
    return AgentMethod(name=path.name, agent=model, origin=origin)


def _from_object(given: Any, trust: bool, options: Mapping[str, Any]) -> Method:
    name = getattr(given, "__name__", type(given).__name__)
    if isinstance(given, Actor):
        return ActorMethod.of(given)
    if _is_agent(given):
        return AgentMethod(name=name, agent=given, origin=_origin_of_agent(given, trust, options))
    if hasattr(given, "predict") and hasattr(given, "observation_space"):
        return _from_model(given, name)
    if callable(given):
        origin = Origin(identity=id(given), fingerprint=code_digest(given))
        return CustomFunction(name=name, function=given, origin=origin)
    raise InputError(
        f"{given!r} cannot be evaluated: give a run, an agent, an SB3 model, an Actor, or a "
        "function from a problem to powers. Name baselines in `methods`."
    )


def _origin_of_agent(agent: Any, trust: bool, options: Mapping[str, Any]) -> Origin:
    """An agent in memory may have changed since it was loaded, so its fingerprint is new."""
    origin = Origin(identity=id(agent), fingerprint=uuid.uuid4().hex)
    if agent.run is None:
        return origin
    loaded_with = agent._loaded_with or {}
    trust = trust or loaded_with.get("trust", False)
    stored = load_run(agent.run, trust, {**loaded_with, **options}).origin
    identity = _Identity(stored.identity.seed, _weights_digest(agent.network))
    return replace(
        origin,
        trained_on=stored.trained_on,
        second_precoder=stored.second_precoder,
        untrained=stored.untrained,
        identity=identity,
    )


def _from_model(given: Any, name: str) -> Method:
    from cfgym_agents.loading.sb3_models import WrappedPolicy, setup_of

    model, setup = WrappedPolicy.from_memory(given), setup_of(given)
    notices = model.notices(name)
    if setup is None:
        notices.append(f"{name} holds no cfgym environment: check that these are its settings.")
    origin = Origin(
        trained_on=setup,
        untrained=_untrained_model(model),
        identity=_weights_digest(model.policy),
        fingerprint=uuid.uuid4().hex,
        notices=notices,
    )
    return AgentMethod(name=name, agent=model, origin=origin)


def _untrained_model(model: Any) -> Method | None:
    untrained = model.untrained()
    return None if untrained is None else AgentMethod(name="", agent=untrained)


def _named(method: Method, name: str, group: str = "") -> Method:
    return replace(method, name=name, origin=replace(method.origin, group=group))


def _files_digest(*paths: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _weights_digest(network: Any) -> Hashable:
    if not hasattr(network, "state_dict"):
        return id(network)
    digest = hashlib.sha256()
    for tensor in network.state_dict().values():
        digest.update(tensor.cpu().numpy().tobytes())
    return digest.hexdigest()
