"""The settings of the tasks, beside the scenario's."""

from dataclasses import dataclass

from cfgym.checks import InputError, Settings, one_of, one_or_many, real, setting, whole
from cfgym.scenario import NON_NEGATIVE, POSITIVE, Values

Counts = int | tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Control(Settings):
    """What every task has."""

    action_mode: str = setting("factored", one_of("factored", "per_link"), "factored or per_link.")


@dataclass(frozen=True, kw_only=True)
class RateControl(Control):
    """For tasks that reward the weighted sum rate."""

    reward: str = setting(
        "penalty", one_of("penalty", "score"), "penalty, or the paper's all-or-nothing score."
    )
    shortfall_penalty: float = setting(
        10.0, NON_NEGATIVE, "Reward lost for each bit/s/Hz that a device falls short."
    )
    shortfall_margin: float = setting(
        0.0, NON_NEGATIVE, "Start the penalty this many bit/s/Hz above each requirement."
    )


@dataclass(frozen=True, kw_only=True)
class Mobility(RateControl):
    episode_steps: int = setting(50, whole(2, 10**6), "Steps in an episode.")
    interval_s: float = setting(0.1, POSITIVE, "Mobile: the power-control interval, one step.")
    min_speed_mps: float = setting(1.0, real("[0, 1000]"), "Mobile: the slowest vehicle.")
    max_speed_mps: float = setting(5.0, real("[0, 1000]"), "Mobile: the fastest vehicle.")
    decorrelation_m: float = setting(
        10.0, POSITIVE, "Mobile: the distance over which shadowing's correlation falls to 1/e."
    )
    delay_steps: int = setting(2, whole(0, 100), "Mobile: the age of the observed path loss.")
    measurement_error_db: float = setting(
        2.0, real("[0, 30]"), "Mobile: the deviation of the error in each observed path loss."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_speed_mps > self.max_speed_mps:
            raise InputError(
                f"min_speed_mps={self.min_speed_mps} exceeds max_speed_mps={self.max_speed_mps}. "
                "Lower the first or raise the second."
            )


@dataclass(frozen=True, kw_only=True)
class Traffic(Control):
    """A tuple gives one value per traffic class. Device k is in class k modulo their number."""

    reward: str = setting(
        "delivered",
        one_of("delivered", "missed"),
        "For traffic: delivered, or missed for the negated count of late messages.",
    )
    episode_steps: int = setting(200, whole(2, 10**6), "Steps in an episode.")
    message_bits: Counts = setting(
        12_000, one_or_many(whole(1, 10**12)), "Traffic: message size; one, or one per class."
    )
    deadline_blocks: Counts = setting(
        10, one_or_many(whole(1, 1000)), "Traffic: blocks that a message may take."
    )
    arrival_probability: Values = setting(
        0.08, one_or_many(real("[0, 1]")), "Traffic: chance of a message per device and block."
    )
    period_blocks: Counts = setting(
        0, one_or_many(whole(0, 10**6)), "Traffic: send periodically instead; 0 means at random."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        lengths = {name: len(v) for name, v in self.as_dict().items() if isinstance(v, tuple)}
        if len(set(lengths.values())) > 1:
            raise InputError(
                f"The traffic settings give different numbers of classes: {lengths}. "
                "Give each either one value, or one for every class."
            )
