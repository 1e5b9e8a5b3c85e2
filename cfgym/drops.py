"""Random drops. A drop is one random placement of the devices, with its channels and weights."""

import dataclasses
import enum
import warnings
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cfgym.batch import Batch, assign_pilots, check_batch_size, constants_of, shares_pilots
from cfgym.problem import Layout, Problem, custom_links
from cfgym.propagation.channels import Channel, make_channel
from cfgym.propagation.fields import sample_field
from cfgym.propagation.geometry import ap_grid, directions, gain_from_loss
from cfgym.propagation.sight import rician_factors
from cfgym.radio.halls import RICIAN_DECORRELATION_M
from cfgym.radio.rate import backoff_factor
from cfgym.radio.settings import GIVEN, GIVEN_NOTICE, LargeScale
from cfgym.scenario import Scenario
from cfgym.site_checks import check_site, whole_scenario_notices
from cfgym.sites.site import Site, chosen_demands, without_demands
from cfgym.support.arrays import BoolArray, FloatArray, IntArray, kernel, read_only
from cfgym.support.checks import InputError, NoticeWarning, integer, one_of


class Stream(enum.IntEnum):
    """Independent streams of random numbers. No seed of one gives the numbers of another."""

    TRAINING = 0
    VALIDATION = 1
    EVALUATION = 2
    METHOD = 3
    POOL = 4

    def generator(self, seed: int, *index: int) -> np.random.Generator:
        entropy = integer(0)("seed", seed)
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(self, *index)))


class Draw(NamedTuple):
    """A batch of drops, with their devices' positions.

    Attributes:
        positions_m: (drops, devices, 2), if positions are known.
        members: On a site, the index of each device among the site's positions, (drops, devices).
        aps_m: (drops, aps, 2), if each drop has its own.
    """

    batch: Batch
    positions_m: FloatArray | None
    members: IntArray | None
    aps_m: FloatArray | None = None


class DropSampler:
    """Draws fresh drops of a scenario.

    Args:
        split: "train", "test" or "all": which of a site's snapshots or positions to use.
    """

    def __init__(self, scenario: Scenario, site: Site | None = None, split: str = "all") -> None:
        self.scenario, self.site = scenario, (site := site or Site())
        check_site(scenario, site)
        self.snapshots, self.pool = _split(site, scenario.num_devices, split)
        self.floor_m = np.array([scenario.floor_width_m, scenario.floor_length_m])
        aps_m = site.ap_positions_m
        needs_aps = aps_m is None and site.path_loss_db is None
        self.scatters_aps = needs_aps and scenario.ap_placement == "random"
        if needs_aps and not self.scatters_aps:
            aps_m = ap_grid(scenario)
        self.aps_m = None if aps_m is None else read_only(aps_m)
        self.shares_pilots = shares_pilots(scenario) or site.pilots is not None
        self.constants = constants_of(scenario)
        self.form = self.constants.form(site.pilots is not None)

    @cached_property
    def _fixed_channel(self) -> Channel:
        assert self.aps_m is not None
        return make_channel(self.scenario, self.aps_m)

    def place_aps(self, rng: np.random.Generator, count: int) -> tuple[Channel, FloatArray | None]:
        """The channel of some drops, and their APs' positions if each drop has its own."""
        if not self.scatters_aps:
            return self._fixed_channel, None
        aps_m = rng.random((count, self.scenario.num_aps, 2)) * self.floor_m
        return make_channel(self.scenario, aps_m), aps_m

    @cached_property
    def _site_gain(self) -> FloatArray | None:
        """The site's path loss as gains, converted at the first draw since checks don't need it."""
        loss = self.site.path_loss_db
        return None if loss is None else gain_from_loss(loss, self.scenario)

    def draw(self, rng: np.random.Generator, count: int) -> Draw:
        return self.build(*self._draw_channels(rng, count))

    def first_links(self, seed: int) -> BoolArray:
        """The default links of evaluation's first drop, without the wait for its moments."""
        channel, *_ = self._draw_channels(Stream.EVALUATION.generator(seed, 0), 1)
        return self.constants.default_links(channel)[0]

    def _draw_channels(
        self, rng: np.random.Generator, count: int
    ) -> tuple[LargeScale, FloatArray, FloatArray | None, IntArray | None, FloatArray | None]:
        """The arguments of `build`."""
        scenario, site = self.scenario, self.site
        members, aps_m, in_sight = self._members(rng, count), None, None
        positions = None if site.device_positions_m is None else site.device_positions_m[members]
        if self._site_gain is not None and members is not None:
            snapshots = rng.choice(self.snapshots, count)
            aps = np.arange(scenario.num_aps)
            gain = self._site_gain[snapshots[:, None, None], aps[:, None], members[:, None]]
        else:
            if positions is None:
                positions = self.scatter(rng, count)
            channel, aps_m = self.place_aps(rng, count)
            gain, in_sight = channel.draw(positions, rng)
        weights = self.weights(rng, count, members)
        if scenario.shadowing_db:
            gain = gain * self._shadowing(rng, gain.shape, positions)
        gain = np.ascontiguousarray(gain)
        if site.pilots is None:
            pilots = assign_pilots(scenario, gain, rng)
        else:
            pilots = read_only(site.pilots[members].astype(np.int64))
        large_scale = LargeScale(gain, pilots, *self.directions(positions, aps_m))
        if scenario.rician:  # drawn last, so that all else is as without a line of sight
            assert positions is not None
            field = partial(sample_field, rng, positions, scenario.num_aps, RICIAN_DECORRELATION_M)
            large_scale.rician_factor = rician_factors(scenario, gain.shape, in_sight, field)
        return large_scale, weights, positions, members, aps_m

    def _shadowing(
        self, rng: np.random.Generator, shape: tuple[int, ...], positions_m: FloatArray | None
    ) -> FloatArray:
        """The factor on each link's gain."""
        scenario = self.scenario
        if (decorrelation_m := scenario.shadowing_decorrelation_m) is None:
            return 10 ** rng.normal(0, scenario.shadowing_db / 10, shape)
        assert positions_m is not None
        wrapped_floor_m = self.floor_m if scenario.wrap_around else None
        field = sample_field(rng, positions_m, scenario.num_aps, decorrelation_m, wrapped_floor_m)
        return 10 ** (scenario.shadowing_db / 10 * field.astype(float))

    def scatter(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Points uniform on the floor, (count, devices, 2)."""
        points = rng.random((count, self.scenario.num_devices, 2))
        _scale_to_floor(points, self.floor_m)
        return points

    def weights(self, rng: np.random.Generator, count: int, members: IntArray | None) -> FloatArray:
        given, shape = self.scenario.weights, (count, self.scenario.num_devices)
        if self.site.weights is not None:
            return self.site.weights[members]
        if given == "random" or (given is None and members is None):
            return rng.random(shape)
        return np.full(shape, 1.0 if given is None else given)

    def directions(
        self, positions_m: FloatArray | None, aps_m: FloatArray | None
    ) -> tuple[FloatArray | None, FloatArray | None]:
        """The azimuths and elevations that the fading depends on. `aps_m` is from `place_aps`."""
        return directions(self.scenario, self.aps_m if aps_m is None else aps_m, positions_m)

    def build(
        self,
        channel: LargeScale,
        weights: FloatArray,
        positions_m: FloatArray | None,
        members: IntArray | None = None,
        aps_m: FloatArray | None = None,
    ) -> Draw:
        """Make drops from these channels, with the scenario's links and each device's demands."""
        scenario = self.scenario
        batch = Batch.build(self.constants, self.form, channel, weights)
        if members is not None and (demands := self._device_demands(members)):
            symbols = scenario.blocklength - scenario.pilot_length
            errors = demands.get("error_probability")
            batch = batch.with_demands(
                required_rate=demands.get("required_rate"),
                backoff=None if errors is None else backoff_factor(errors, symbols),
            )
        draw = Draw(batch, positions_m, members, aps_m)
        if not callable(scenario.serving):
            return draw
        serving = np.stack([custom_links(self.problem(draw, i)) for i in range(len(batch))])
        return draw._replace(batch=batch.with_links(scenario, serving))

    def on_channel(self, batch: Batch, channel: LargeScale) -> Batch:
        """A batch's weights and links on another channel."""
        return Batch.build(self.constants, self.form, channel, batch.weights, batch.serving)

    def problem(self, draw: Draw, index: int) -> Problem:
        site, scenario = self.site, self.scenario
        labels: tuple[str, ...] = ()
        if draw.members is not None:
            members = draw.members[index]
            labels = tuple(site.device_labels[i] if site.device_labels else str(i) for i in members)
            if demands := self._device_demands(members):
                scenario = dataclasses.replace(scenario, **demands)
        positions = None if draw.positions_m is None else draw.positions_m[index].copy()
        aps_m = self.aps_m if draw.aps_m is None else draw.aps_m[index].copy()
        layout = Layout(aps_m, positions, site.ap_labels, labels)
        return Problem(scenario, draw.batch[index : index + 1], layout)

    def problems(self, indices: range, seed: int, stream: Stream) -> list[Problem]:
        """The drops with these numbers. Each depends only on the seed, stream and its number."""
        check_batch_size(len(indices), self.scenario)
        return [self.problem(self.draw(stream.generator(seed, i), 1), 0) for i in indices]

    def overlaps(self, other: "DropSampler") -> bool:
        """Whether both can draw the same measured channel, or the same position of a site."""
        has_losses = self.site.path_loss_db is not None and other.site.path_loss_db is not None
        if has_losses:
            return not self._measured_channels().isdisjoint(other._measured_channels())
        if self.site.path_loss_db is not None or other.site.path_loss_db is not None:
            return False
        same_aps = not self.scatters_aps and np.array_equal(
            np.asarray(self.aps_m), np.asarray(other.aps_m)
        )
        return same_aps and not self._positions().isdisjoint(other._positions())

    def _measured_channels(self) -> set[bytes]:
        """The losses from all APs, for each snapshot and position that some AP reaches."""
        assert self.site.path_loss_db is not None
        losses = self.site.path_loss_db[self.snapshots][:, :, self.pool].swapaxes(1, 2)
        return {each.tobytes() for each in losses[np.isfinite(losses).any(axis=2)]}

    def _positions(self) -> set[bytes]:
        positions_m = self.site.device_positions_m
        return set() if positions_m is None else {each.tobytes() for each in positions_m[self.pool]}

    def _members(self, rng: np.random.Generator, count: int) -> IntArray | None:
        if self.pool is None:
            return None
        devices = self.scenario.num_devices
        if len(self.pool) == devices:
            return np.tile(self.pool, (count, 1))
        if len(self.pool) > 50 * devices:  # shuffling a large pool would cost more than the drop
            chosen = np.array([rng.choice(self.pool, devices, replace=False) for _ in range(count)])
        else:
            chosen = rng.permuted(np.tile(self.pool, (count, 1)), axis=1)[:, :devices]
        return np.sort(chosen)

    def _device_demands(self, members: IntArray) -> dict[str, Any]:
        names = "required_rate", "error_probability"
        arrays = {name: getattr(self.site, name) for name in names}
        return {name: values[members] for name, values in arrays.items() if values is not None}


@kernel
def _scale_to_floor(points: FloatArray, floor_m: FloatArray) -> None:
    """Scale points from the unit square to the floor, in place. NumPy is slow on an axis of two."""
    for b in range(len(points)):
        for k in range(points.shape[1]):
            points[b, k, 0] *= floor_m[0]
            points[b, k, 1] *= floor_m[1]


def _split(site: Site, devices: int, split: str) -> tuple[IntArray, IntArray | None]:
    """The snapshots and the positions of a split. The held-out set does not depend on K."""
    split = one_of("train", "test", "all")("split", split)
    snapshots = np.arange(site.num_snapshots)
    if (count := site.num_positions) is None:
        return snapshots, None
    positions = np.arange(count)
    if split == "all":
        return snapshots, positions
    if len(snapshots) > 1:
        first_held = len(snapshots) - max(1, len(snapshots) // 4)
        snapshots = snapshots[first_held:] if split == "test" else snapshots[:first_held]
    if count >= 2 * devices:
        order = np.argsort(positions * 0.6180339887498949 % 1)  # spreads out neighbouring rows
        return snapshots, np.sort(order[: count // 2] if split == "test" else order[count // 2 :])
    if count > devices and site.num_snapshots == 1:
        raise InputError(
            f"The site's {count} positions cannot give training and evaluation "
            f"num_devices={devices} each. Use at most {count // 2} devices, or set split to "
            "'all' to hold nothing out."
        )
    return snapshots, positions


def draw_problems(
    scenario: Scenario, count: int, seed: int = 0, *, site: Site | None = None, split: str = "test"
) -> list[Problem]:
    """Draw the drops that `cfgym evaluate` uses, or others to train on.

    Args:
        scenario: The network's settings.
        count: The number of drops. A larger one only adds drops at the end.
        seed: The same as `--seed` of `cfgym evaluate`.
        site: Your own path loss or positions, from `read_site`.
        split: "test" gives the drops of evaluation, which no training run sees. "train" gives
            drops that evaluation never uses, from a site's training part. "all" gives those of
            `cfgym evaluate --split all`, from the whole site.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Expected a cfgym.Scenario, but got a {type(scenario).__name__}. For a preset, pass "
            "cfgym.Scenario.preset(name)."
        )
    indices = range(integer(1)("count", count))
    notices: list[str] = []
    if site is not None:
        site, notices = without_demands(site, chosen_demands(scenario))
    drops = DropSampler(scenario, site, split)
    notices += [GIVEN_NOTICE] * (scenario.scattering == GIVEN)
    for notice in notices + whole_scenario_notices(scenario, site):
        warnings.warn(notice, NoticeWarning, stacklevel=2)
    stream = Stream.TRAINING if split.lower() == "train" else Stream.EVALUATION
    return drops.problems(indices, seed, stream)
