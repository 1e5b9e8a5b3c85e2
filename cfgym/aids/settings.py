"""The environments' keywords for the aids to learning."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Self

from cfgym.support.checks import Settings, boolean, check_names, integer, one_of, optional, setting
from cfgym.tasks.registry import find_task

OBSERVATIONS = ("compact", "flat", "dict")


@dataclass(frozen=True, kw_only=True)
class Aids(Settings):
    """The defaults are those of the -v0 ids. None of them changes the score of given powers."""

    observation: str = setting(
        "flat",
        one_of(*OBSERVATIONS),
        "compact: a number for each device and AP. flat: every gain, in one vector. dict: every "
        "gain, in named arrays.",
    )
    narrow_actions: bool = setting(
        False, boolean, "Let actions make moderate changes to a plain rule, which is their zero."
    )
    centre_rewards: bool = setting(False, boolean, "Subtract the reward of the zero action.")
    drop_pool: int | None = setting(
        None, optional(integer(1)), "Reuse this many drops, with fresh weights."
    )

    def for_acting(self) -> Self:
        """Only the aids that a trained policy needs."""
        return type(self)(observation=self.observation, narrow_actions=self.narrow_actions)

    @classmethod
    def split(cls, options: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """The aids among some keywords, and the rest. A custom task keeps its own keywords."""
        own = find_task(options.get("task", "static")).Settings.names()
        names = set(cls.names()) - set(own)
        misspelt = [k for k in options if k not in own and get_close_matches(k, names, cutoff=0.8)]
        check_names(misspelt, cls.names())
        rest = {name: value for name, value in options.items() if name not in names}
        return cls(**{name: options[name] for name in names & options.keys()}), rest


V1 = Aids(observation="compact", narrow_actions=True, centre_rewards=True)
