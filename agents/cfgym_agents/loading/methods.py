"""Turn whatever a user wants evaluated into methods: runs, agents, SB3 models and functions."""

import hashlib
import uuid
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from cfgym import InputError
from cfgym.config.fingerprints import code_digest
from cfgym.config.plugins import import_part
from cfgym.config.storage import plain
from cfgym.tasks.setup import Setup
from cfgym.tasks.state import MissingStateError
from cfgym_agents.loading.runs import (
    enclosing_run,
    find_run,
    is_finished,
    own_parts,
    read_settings,
    seed_runs,
)
from cfgym_baselines.catalogue import baselines_of
from cfgym_baselines.control import OwnControl, looks_like_links
from cfgym_baselines.evaluation.comparison import Case, Method
from cfgym_baselines.evaluation.comparison.cases import is_mixed
from cfgym_baselines.evaluation.comparison.continuing import described_settings


@dataclass(frozen=True, kw_only=True)
class Found:
    """One thing to evaluate, loaded but not yet fitted to a scenario.

    Attributes:
        source: An agent, an `sb3_models.Model` or a function.
        untrained: The same before training, where that can be had.
        setup: What it was trained on.
        identity: The same for copies of one agent, and for no two training seeds.
        parts: The user's classes through which it acts.
    """

    name: str
    source: Any
    untrained: Any = None
    group: str = ""
    setup: Setup | None = None
    fingerprint: str = ""
    identity: Any = None
    parts: Sequence[Any] = ()
    notices: Sequence[str] = ()


def find_agents(agents: Any, trust: bool, parts: Mapping[str, Any]) -> list[Found]:
    """Runs that differ only in their seed, and lists under one name, become groups.

    Args:
        parts: The user's keywords, which may stand in for code that a run names.
    """
    found: list[Found] = []
    if isinstance(agents, Mapping):
        for name, given in agents.items():
            own = find_agents(given, trust, parts)
            labels = [name] if len(own) == 1 else [f"{name}/{i}" for i in range(len(own))]
            found += [replace(e, name=n, group=name) for e, n in zip(own, labels, strict=True)]
        return found
    titles: dict[str, str] = {}  # of each recipe
    for given in agents if isinstance(agents, list | tuple) else [agents]:
        if not isinstance(given, str | Path):
            found.append(_from_object(given, trust, parts))
        elif trust and Path(given).suffix == ".zip":
            found.append(_from_zip(Path(given), parts))
        elif ":" in str(given)[2:] and not Path(given).exists():
            found.append(
                replace(_from_object(import_part(str(given)), trust, parts), name=str(given))
            )
        else:
            seeds, title = seed_runs(Path(given)), Path(given).resolve().name
            paths: list[Any] = seeds or [given]
            for path in paths:
                one, recipe = _from_run(path, trust, parts)
                name = f"{title}/{Path(path).name}" if seeds else title
                if recipe not in titles:
                    titles[recipe] = str(given) if title in titles.values() else title
                found.append(replace(one, name=name, group=titles[recipe]))
    return found


def _from_run(path: str | Path, trust: bool, parts: Mapping[str, Any]) -> tuple[Found, str]:
    """The agent, and what it shares with its other seeds."""
    from cfgym_agents.agent import load, untrained

    folder, is_checkpoint = find_run(path), Path(path).is_file()
    setup, training = read_settings(folder, trust, parts)
    own = own_parts(setup, training)
    notices = []
    if not is_finished(folder):
        notices = [
            f"{path} has not finished training. Continue it with cfgym train --resume {folder}"
        ]
    found = Found(
        name="",
        source=(agent := load(path, **own)),
        identity=(training.seed, _weights_digest(agent.network)),
        parts=[part for part in (training.policy, training.algorithm) if callable(part)],
        untrained=untrained(folder, **own),
        setup=setup,
        fingerprint=_digest(Path(path) if is_checkpoint else folder / "best.npz"),
        notices=notices,
    )
    settings = described_settings(setup) | replace(training, seed=0).as_dict()
    return found, repr((plain(settings), Path(path).name if is_checkpoint else ""))


def _from_zip(path: Path, parts: Mapping[str, Any]) -> Found:
    from cfgym_agents.loading.sb3_models import Model, normaliser_file

    model, run, files = Model.from_zip(path), enclosing_run(path), [path]
    notices = [] if run else [f"{path} is in no run, so nothing tells its settings: check them."]
    if model.normalise is not None and (beside := normaliser_file(path)):
        files.append(beside)
        notices.append(f"{path} gets its observations normalised by {beside}.")
    identity: Any = _weights_digest(model.policy)
    if run and path.name in ("best.zip", "last.zip") and path.with_suffix(".npz").is_file():
        identity = _from_run(path.with_suffix(".npz"), True, parts)[0].identity
    return Found(
        name=path.name,
        source=model,
        identity=identity,
        parts=[type(model.policy)],
        untrained=model.untrained(),
        setup=read_settings(run, True, parts)[0] if run else None,
        fingerprint=_digest(*files),
        notices=[*notices, *model.notices(str(path))],
    )


def _from_object(given: Any, trust: bool, parts: Mapping[str, Any]) -> Found:
    found = Found(
        name=getattr(given, "__name__", type(given).__name__),
        source=given,
        identity=id(given),
        fingerprint=uuid.uuid4().hex,
    )
    if hasattr(given, "check_fit"):
        if given.run is None:
            return found
        loaded_with = given._parts or {}
        trust = trust or loaded_with.get("trust", False)
        run = _from_run(given.run, trust, {**loaded_with, **parts})[0]
        identity = run.identity[0], _weights_digest(given.network)
        return replace(found, untrained=run.untrained, setup=run.setup, identity=identity)
    if hasattr(given, "predict") and hasattr(given, "observation_space"):
        from cfgym_agents.loading.sb3_models import Model, setup_of

        model, setup = Model.from_memory(given), setup_of(given)
        notices = model.notices(found.name)
        if setup is None:
            notices.append(
                f"{found.name} holds no cfgym environment: check that these are its settings."
            )
        return replace(
            found,
            source=model,
            untrained=model.untrained(),
            setup=setup,
            identity=_weights_digest(model.policy),
            notices=notices,
        )
    if callable(given):
        return replace(found, fingerprint=code_digest(given))
    raise InputError(
        f"{given!r} cannot be evaluated: give a run, an agent, an SB3 model, or a function from a "
        "problem to powers. Name baselines in `methods`."
    )


def as_methods(
    found: Sequence[Found], cases: Sequence[Case]
) -> tuple[list[list[Method]], list[str]]:
    """Each case's methods, and what a reader should know of them."""
    taken = Counter({name for case in cases for name in baselines_of(case.setup.task_type)})
    methods: list[list[Method]] = [[] for _ in cases]
    before_training: list[dict[str, Method]] = [{} for _ in cases]
    mixed, notices = is_mixed(cases), []
    originals: dict[Hashable, str] = {}
    for each in found:
        taken[each.name] += 1
        name = each.name if taken[each.name] == 1 else f"{each.name} ({taken[each.name]})"
        if name != each.name:
            notices.append(f"The name {each.name} is taken, so yours is shown as {name}.")
        original = originals.setdefault((each.group, each.identity), name) if each.group else name
        if original != name:
            notices.append(f"{name} is the same agent as {original}, and counts as no other seed.")
        fitting = [not mixed or _fits(name, each.source, case.setup) for case in cases]
        if not any(fitting):
            raise InputError(f"{name} fits no part of this suite: evaluate it on its own settings.")
        for i, case in compress(enumerate(cases), fitting):
            method = Method(
                name=name,
                control=_control(name, each.source, case.setup),
                group=each.group if original == name else "",
                fingerprint=each.fingerprint,
                own_code=callable(each.source) or bool(each.parts),
                parts=each.parts,
                repaired=True,
            )
            methods[i].append(method)
            if each.untrained is not None:
                label = f"{each.group or name} untrained"
                control = _control(label, each.untrained, case.setup)
                before_training[i].setdefault(label, Method(name=label, control=control))
            notices += [*each.notices, *_caveats(name, each.setup, case.setup)]
    return [
        [*own, *more.values()] for own, more in zip(methods, before_training, strict=True)
    ], notices


def _control(name: str, source: Any, setup: Setup) -> Any:
    if callable(source) and not hasattr(source, "check_fit"):
        return OwnControl(name, source)
    agent = source if hasattr(source, "check_fit") else source.agent(setup)
    agent.check_fit(setup)
    return agent.control


def _fits(name: str, source: Any, setup: Setup) -> bool:
    """A function is tried on a drop: does it find its state, and return links or powers?"""
    try:
        control = _control(name, source, setup)
    except InputError:
        return False
    if not isinstance(control, OwnControl):
        return True
    (task := setup.build(1, "train")).reset(np.random.default_rng(0))
    if hasattr(source, "_fits_task"):  # the controller of a `parallel_env`
        return source._fits_task(task)
    try:
        (answer,) = control.answers(task)
    except MissingStateError:
        return False
    return looks_like_links(answer) == (task.decides == "serving")


def _caveats(name: str, trained: Setup | None, used: Setup) -> Iterator[str]:
    if trained is None:
        return
    if (own := trained.scenario.precoder) != used.scenario.precoder:
        yield f"{name} was trained with {own}, and is used with {used.scenario.precoder}."
    if trained.drops("train").overlaps(used.drops("test")):
        yield f"{name} was trained on some of these very channels or positions."


def _digest(*paths: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _weights_digest(network: Any) -> Hashable:
    if not hasattr(network, "state_dict"):
        return id(network)
    digest = hashlib.sha256()
    for tensor in network.state_dict().values():
        digest.update(tensor.cpu().numpy().tobytes())
    return digest.hexdigest()
