"""The power allocation problem of one drop, which environments, solvers and agents all use."""

import copy
import dataclasses
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cfgym.batch import RATE_TOLERANCE, Batch, assign_pilots, constants_of
from cfgym.inputs import Fading, checked_moments, checked_streams
from cfgym.objectives.consumption import is_awake
from cfgym.propagation.geometry import directions, gain_from_loss, loss_from_gain
from cfgym.radio.antennas.estimation import channels_of
from cfgym.radio.antennas.transmitters import Transmitters
from cfgym.radio.estimates import estimate_variance
from cfgym.radio.forms import Form, Moments, PaperForm, Streams
from cfgym.radio.forms.moments import check_moments_size
from cfgym.radio.pilots import effective_pilot_energy
from cfgym.radio.precoders import CUSTOM, CUSTOM_MOMENTS, CUSTOM_STREAMS
from cfgym.radio.settings import EXACT, GIVEN
from cfgym.scenario import OF_FADING, Scenario, precoder_name, radio_of
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray, read_only
from cfgym.support.checks import InputError
from cfgym.support.inputs import as_floats, as_matrix, check_entries, check_losses
from cfgym.support.plugins import checked_output, name_of


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """What an allocation achieves.

    Attributes:
        sinr: Each device's SINR, (devices,), linear and not in dB.
        rates: Finite-blocklength rates in bit/s/Hz, (devices,).
        weighted_sum_rate: The paper's objective, Σ w R, in bit/s/Hz.
        feasible: Whether every rate is within `RATE_TOLERANCE` of its requirement or above
            it, and every AP is within its budget.
        score: The scenario's objective if feasible, and else zero.
    """

    sinr: FloatArray
    rates: FloatArray
    weighted_sum_rate: float
    feasible: bool
    score: float


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """The positions, (n, 2), and names that pictures and tables show, as far as they are known."""

    ap_positions_m: FloatArray | None = None
    device_positions_m: FloatArray | None = None
    ap_labels: tuple[str, ...] = ()
    device_labels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("ap_positions_m", "device_positions_m"):
            if (positions_m := getattr(self, name)) is not None:
                object.__setattr__(self, name, read_only(np.asarray(positions_m)))


class Problem:
    """The power allocation problem of one drop: its channels, links, weights and constraints.

    The aim is to maximise the scenario's objective, while each device gets its required rate and
    each AP keeps within its budget. Get a problem from `from_path_loss`, `from_gains`,
    `from_moments`, `from_streams`, `cfgym.draw_problems` or `env.unwrapped.problem`. Matrices have
    the shape (aps, devices), and all arrays are read-only.

    Attributes:
        scenario: The settings of its network.
    """

    _has_beams = True

    def __init__(
        self,
        scenario: Scenario,
        batch: Batch,
        layout: Layout | None = None,
        path_loss_db: FloatArray | None = None,
    ) -> None:
        self.scenario = scenario
        self.batch = batch
        self.layout = layout or Layout()
        self._path_loss_db = path_loss_db

    @classmethod
    def from_path_loss(
        cls,
        path_loss_db: ArrayLike,
        weights: ArrayLike | None = None,
        scenario: Scenario | None = None,
        serving: ArrayLike | None = None,
        pilots: ArrayLike | None = None,
        angles_rad: ArrayLike | None = None,
        *,
        elevations_rad: ArrayLike | None = None,
        rician_factor: ArrayLike | None = None,
        correlation: ArrayLike | None = None,
    ) -> Self:
        """A problem on a given channel. The matrix sets M and K.

        Args:
            path_loss_db: Positive losses, (aps, devices). Infinity means no link.
            weights: (devices,). By default those of the scenario, or else ones.
            scenario: All other settings. By default the paper's.
            serving: Whether AP m serves device k. By default the scenario chooses.
            pilots: Each device's pilot, from 0. By default the scenario assigns them.
            angles_rad: The angle from the x axis at which AP m sees device k. It is needed for
                an `angular_spread_deg` and for a line of sight.
            elevations_rad: The angle below the horizontal, for exact scattering. By default zero.
            rician_factor: Gives links a line of sight: one linear factor, or one for each link.
            correlation: Of each link's antennas, (aps, devices, antennas, antennas), with ones on
                the diagonal. It replaces the scenario's scattering.
        """
        fading = Fading(angles_rad, elevations_rad, rician_factor, correlation)
        return _with_beams(
            cls(*_on_path_loss(path_loss_db, weights, scenario, pilots, fading)), serving
        )

    @classmethod
    def from_gains(
        cls,
        signal_gain: ArrayLike,
        interference_gain: ArrayLike,
        weights: ArrayLike | None = None,
        scenario: Scenario | None = None,
    ) -> Self:
        """A problem for any precoder with SINR_k = (Σ_m √(g_mk p_mk))² / (1 + Σ_m c_mk P_m).

        Args:
            signal_gain: g over noise power, (aps, devices), in 1/W; zero on unserved links.
            interference_gain: c, likewise. Nothing is added to it, not even the scenario's `evm`.
            scenario: Gives the objective, budgets, demands, blocklength and pilot length.
        """
        signal = as_matrix("signal_gain", signal_gain)
        interference = as_matrix("interference_gain", interference_gain)
        if signal.shape != interference.shape:
            raise InputError(
                f"signal_gain has shape {signal.shape}, but interference_gain "
                f"{interference.shape}: give both as (aps, devices)."
            )
        for name, gain in (("signal_gain", signal), ("interference_gain", interference)):
            is_valid = (gain >= 0) & (gain < 1e30)
            check_entries(name, gain, ~is_valid, "give finite gains, zero or more")
        return cls._of_form(PaperForm(signal[None], interference[None]), CUSTOM, weights, scenario)

    @classmethod
    def from_moments(
        cls,
        mean: ArrayLike,
        variance: ArrayLike,
        weights: ArrayLike | None = None,
        scenario: Scenario | None = None,
    ) -> Self:
        """A problem for any local precoder, from the moments of h_mkᴴ v_mt over fading.

        SINR_k = |Σ_m z_mkk √p_mk|² / (1 + Σ_t Σ_m d_mkt p_mt + Σ_{t≠k} |Σ_m z_mkt √p_mt|²)

        APs transmit in phase: each beam is first turned so that z_mtt is real and positive.

        Args:
            mean: z over the root of the noise power, (aps, devices, streams), in 1/√W. It may be
                complex. AP m serves device k unless z_mkk is zero.
            variance: d, likewise, in 1/W. Nothing is added to it, not even the scenario's `evm`.
            scenario: Gives the objective, budgets, demands, blocklength and pilot length.
        """
        mean, variance = checked_moments(mean, variance)
        own = np.diagonal(mean, axis1=1, axis2=2)
        mean = mean * np.exp(-1j * np.angle(own))[:, None]
        form = Moments.of(mean[None], variance[None], np.abs(own[None], order="C") ** 2 > 0)
        return cls._of_form(form, CUSTOM_MOMENTS, weights, scenario)

    @classmethod
    def from_streams(
        cls,
        mean: ArrayLike,
        interference: ArrayLike,
        shares: ArrayLike,
        weights: ArrayLike | None = None,
        scenario: Scenario | None = None,
    ) -> Self:
        """A problem with one power for each device, as under any central precoder.

        SINR_k = |a_k|² p_k / (1 + Σ_t b_kt p_t), under Σ_k s_mk p_k ≤ budget_m.

        Args:
            mean: a over the root of the noise power, (devices,), in 1/√W.
            interference: b over the noise power, (devices, streams), in 1/W. Nothing is added to
                it, not even the scenario's `evm`.
            shares: s, (aps, devices): what AP m sends for each watt of device k's power.
            scenario: Gives the objective, budgets, demands, blocklength and pilot length.
        """
        form = Streams.of(*(each[None] for each in checked_streams(mean, interference, shares)))
        return cls._of_form(form, CUSTOM_STREAMS, weights, scenario)

    @classmethod
    def _of_form(
        cls, form: Form, precoder: str, weights: ArrayLike | None, scenario: Scenario | None
    ) -> Self:
        unknown = dict.fromkeys(OF_FADING) | {"precoder": precoder}
        scenario, row = _resized_scenario(scenario, form.signal.shape[1:], weights, **unknown)
        return cls(scenario, Batch.of_form(scenario, form, row))

    def with_links(self, serving: ArrayLike) -> Self:
        """The same drop with other links. `serving[m, k]` says whether AP m serves device k."""
        require_channel(self, "Choosing links")
        mask = checked_links(self, serving, "serving")
        return with_batch(self, self.batch.with_links(self.scenario, mask[None]))

    def __repr__(self) -> str:
        aps, devices = self.serving.shape
        return f"<Problem: {aps} APs, {devices} devices, {precoder_name(self.scenario)}>"

    @property
    def path_loss_db(self) -> FloatArray:
        """The path loss of each link, (aps, devices). Infinity means no link."""
        require_channel(self, "path_loss_db")
        if self._path_loss_db is None:
            self._path_loss_db = loss_from_gain(self.batch.gain[0], self.scenario)
        return read_only(self._path_loss_db)

    @property
    def weights(self) -> FloatArray:
        """Each device's weight in the objective, (devices,)."""
        return read_only(self.batch.weights[0])

    @property
    def serving(self) -> BoolArray:
        """Whether AP m serves device k."""
        return read_only(self.batch.serving[0])

    @property
    def awake(self) -> BoolArray:
        """Whether each AP serves any device. The others sleep."""
        return read_only(is_awake(self.serving))

    @property
    def pilots(self) -> IntArray:
        """Each device's pilot, from 0."""
        return read_only(self.batch.pilots[0])

    @property
    def gain(self) -> FloatArray:
        """The large-scale gain β over noise power, in 1/W.

        A problem without a path loss, such as one from `from_gains`, returns `signal_gain`.
        """
        return read_only(self.batch.gain[0])

    @property
    def estimate_variance(self) -> FloatArray:
        """The variance λ of the MMSE channel estimate over noise power, in 1/W.

        Under correlated fading it is the mean over the antennas, and it includes any line of sight.
        A problem without a path loss returns `signal_gain`.
        """
        channel, radio = self.batch.known_channel, constants_of(self.scenario).radio
        if channel is None:
            return self.gain
        if radio.needs_angles or radio.scattering == GIVEN:
            return channels_of(radio, channel).estimate_variance
        energy = effective_pilot_energy(channel.gain, channel.pilots, radio.pilot_energy)
        return estimate_variance(channel.gain[0], energy[0])

    @property
    def signal_gain(self) -> FloatArray:
        """g in SINR_k = (Σ_m √(g_mk p_mk))² / (1 + Σ_m c_mk P_m); zero on unserved links."""
        return read_only(self.batch.signal[0])

    @property
    def interference_gain(self) -> FloatArray:
        """The gain c in the formula of `signal_gain`, where P_m is AP m's total power.

        Where the SINR lacks that form, this is only an average over the beams that the AP sends:
        of the variance of `moments`, or of the interference of `streams`.
        """
        return read_only(self.batch.form.mean_interference()[0])

    @property
    def moments(self) -> tuple[ComplexArray, FloatArray]:
        """The mean and the variance that `from_moments` takes, zero for beams that are not sent."""
        aps, devices = self.serving.shape
        check_moments_size(1, aps, devices)
        shape = aps, devices, devices
        mean, variance = np.zeros(shape, complex), np.zeros(shape)
        ap, stream = np.nonzero(self.serving)
        means, variances = self.batch.form.link_moments(0, ap, stream, np.arange(devices))
        mean[ap, :, stream], variance[ap, :, stream] = means.T, variances.T
        return mean, variance

    @property
    def streams(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Under central precoding: the mean, interference and shares that `from_streams` takes."""
        if not isinstance(form := self.batch.form, Streams):
            raise InputError(
                f"Only central beams have one power for each device, but the precoder is "
                f"{precoder_name(self.scenario)}. Use a precoder such as central_mmse."
            )
        unit = form.beam_power[0]
        return np.sqrt(form.own[0] * unit), form.interference[0] * unit, form.shares[0] * unit

    @property
    def beam_shares(self) -> FloatArray:
        """Under central precoding: the share of device k's power that AP m sends."""
        return read_only(self.streams[2])

    @property
    def required_rate(self) -> FloatArray:
        """The rate that each device must get, (devices,), in bit/s/Hz."""
        return read_only(self.batch.required_rate[0])

    @property
    def required_sinr(self) -> FloatArray:
        """The linear SINR at which each device gets its required rate, (devices,)."""
        return read_only(self.batch.required_sinr[0])

    @property
    def budget_w(self) -> FloatArray:
        """The most power that each AP may send in all, (aps,)."""
        return read_only(self.batch.budget_w[0])

    @property
    def ap_labels(self) -> tuple[str, ...]:
        """The names that the site gives its APs, or else their numbers from zero."""
        return self.layout.ap_labels or tuple(map(str, range(len(self.budget_w))))

    @property
    def device_labels(self) -> tuple[str, ...]:
        """The names that the site gives its devices, or else their numbers from zero."""
        return self.layout.device_labels or tuple(map(str, range(len(self.weights))))

    def evaluate(self, power_w: ArrayLike) -> Result:
        """Compute the SINRs, rates and score of an allocation.

        Args:
            power_w: The power from each AP to each device, (aps, devices). Power on a link that
                is not served is ignored. Under central precoding, give one power for each device,
                or `beam_shares` times those.
        """
        outcomes = self.batch.evaluate(checked_power(self, power_w)[None])
        sinr, rates, total, feasible, score, _ = (field[0] for field in outcomes)
        return Result(sinr, rates, float(total), bool(feasible), float(score))

    def consumed_power_w(self, power_w: ArrayLike) -> float:
        """The power that all APs together consume under an allocation, whatever the objective."""
        batch, sent_w = self.batch, checked_power(self, power_w)[None]
        return batch.objective.consumed_w(batch, sent_w, batch.evaluate(sent_w).rates).item()


AnyProblem = TypeVar("AnyProblem", bound=Problem)


def checked_power(problem: Problem, power_w: ArrayLike) -> FloatArray:
    """A user's powers as the APs send them, (aps, devices)."""
    return problem.batch.form.sent_power(power_w, problem.batch.serving)


def with_batch(problem: AnyProblem, batch: Batch) -> AnyProblem:
    """The same drop under other links or demands."""
    changed = copy.copy(problem)
    changed.batch = batch
    return changed


def with_scenario(
    problem: Problem,
    scenario: Scenario,
    devices: IntArray | None = None,
    serving: BoolArray | None = None,
    pilots: IntArray | None = None,
) -> Problem:
    """The same channel, weights and layout under other settings, for all devices or for some."""
    layout, kept = problem.layout, np.arange(len(problem.weights)) if devices is None else devices
    positions_m, labels = layout.device_positions_m, layout.device_labels
    layout = dataclasses.replace(
        layout,
        device_positions_m=None if positions_m is None else positions_m[kept],
        device_labels=tuple(labels[k] for k in kept) if labels else (),
    )
    loss_db, weights = problem.path_loss_db[:, kept], problem.weights[kept]
    known = _known_fading(problem, scenario)
    fading = Fading(*(None if each is None else each[0][:, kept] for each in known))
    scenario, batch, _, loss_db = _on_path_loss(loss_db, weights, scenario, pilots, fading)
    return _with_beams(Problem(scenario, batch, layout, loss_db), serving)


def _on_path_loss(
    path_loss_db: ArrayLike, weights: Any, scenario: Scenario | None, pilots: Any, fading: Fading
) -> tuple[Scenario, Batch, None, FloatArray]:
    """The arguments of a `Problem` on this loss, without a layout. Its form is a placeholder."""
    check_losses(loss := as_matrix("path_loss_db", path_loss_db))
    changes = fading.settings() | ({} if pilots is None else {"pilots": pilots})
    scenario, row = _resized_scenario(scenario, loss.shape, weights, **changes)
    gain = gain_from_loss(loss[None], scenario)
    assigned = assign_pilots(scenario, gain, np.random.default_rng(0))
    channel = fading.channel(scenario, gain, assigned)
    batch = Batch.of_form(scenario, PaperForm(gain, gain), row)
    return scenario, dataclasses.replace(batch, known_channel=channel), None, loss


def _with_beams(unbuilt: AnyProblem, serving: ArrayLike | None) -> AnyProblem:
    """A problem from `_on_path_loss`, under these links or else the scenario's."""
    constants, batch = constants_of(unbuilt.scenario), unbuilt.batch
    mask = None if serving is None else checked_links(unbuilt, serving, "serving")[None]
    built = Batch.build(constants, constants.form(), batch.channel, batch.weights, mask)
    problem = with_batch(unbuilt, built)
    if serving is None and callable(problem.scenario.serving):
        return problem.with_links(custom_links(problem))
    return problem


def shared_pilots(problem: Problem) -> IntArray | None:
    """The pilots to keep in a changed problem, or None if device k simply has pilot k."""
    return None if np.array_equal(problem.pilots, range(len(problem.pilots))) else problem.pilots


def _known_fading(problem: Problem, scenario: Scenario) -> tuple[np.ndarray | None, ...]:
    """The fields of `Fading` that a scenario needs and that are known, for a batch of one."""
    channel, layout = problem.batch.channel, problem.layout
    devices_m = None if layout.device_positions_m is None else layout.device_positions_m[None]
    angles, elevations = directions(scenario, layout.ap_positions_m, devices_m)
    if channel.angles_rad is not None and radio_of(scenario).needs_angles:
        angles = channel.angles_rad
    if channel.elevations_rad is not None and scenario.scattering == EXACT:
        elevations = channel.elevations_rad
    factor = channel.rician_factor if scenario.rician else None
    return angles, elevations, factor, channel.correlation if scenario.scattering == GIVEN else None


def transmitters_of(problem: Problem) -> Transmitters:
    """The drop's APs, for a simulation over explicit antennas."""
    batch = problem.batch
    return Transmitters(constants_of(problem.scenario).radio, batch.channel, batch.serving)


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a cfgym.Problem, but got a {type(problem).__name__}. Get one from "
            "cfgym.Problem.from_path_loss, cfgym.draw_problems or env.unwrapped.problem."
        )


def require_channel(problem: Problem, purpose: str) -> None:
    check_problem(problem)
    if problem.batch.known_channel is None:
        raise InputError(
            f"{purpose} needs a channel, but a problem made by from_gains, from_moments or "
            "from_streams has no path loss and no fading model. Make it with "
            "Problem.from_path_loss."
        )
    if not problem._has_beams:
        raise InputError(
            f"{purpose} needs the custom beams, which were lost when this solution was pickled. "
            "Use the original problem, or define the beams at the top level of a module."
        )


def custom_links(problem: Problem) -> BoolArray:
    """The links that the scenario's `serving` function chooses."""
    choose = problem.scenario.serving
    assert callable(choose)
    source, layout = f"The serving function {name_of(choose)}", problem.layout
    try:
        output = choose(problem)
    except (TypeError, AttributeError) as error:
        has_positions = layout.ap_positions_m is not None and layout.device_positions_m is not None
        if has_positions or "NoneType" not in str(error):
            raise
        raise InputError(
            f"{source} failed on a problem without positions: {error}. Give a site with the "
            "positions of its APs and devices, or choose links from problem.gain."
        ) from error
    return returned_links(problem, output, source)


def returned_links(problem: Problem, output: Any, source: str) -> BoolArray:
    """The links that a user's function returned, as a mask or as a problem."""
    wanted = "an (aps, devices) matrix of True and False, or a problem"
    mask = checked_output(getattr(output, "serving", output), problem.gain.shape, source, wanted)
    return checked_links(problem, mask, f"{source}: serving")


def checked_links(problem: Problem, serving: ArrayLike, name: str) -> BoolArray:
    """Check that links are within every AP's limits. A link without any gain is dropped."""
    values, constants = as_floats(name, serving), constants_of(problem.scenario)
    if values.shape != problem.gain.shape:
        raise InputError(f"{name} has shape {values.shape}: give {problem.gain.shape}.")
    check_entries(name, values, (values != 0) & (values != 1), "give True or False")
    mask = (values == 1) & (problem.gain > 0)
    for m in np.flatnonzero(mask.sum(axis=1) > min(constants.max_devices, constants.max_pilots)):
        place = f"{name} gives AP {problem.ap_labels[m]} {mask[m].sum()} devices"
        if mask[m].sum() > constants.max_devices:
            limit = f"max_devices_per_ap={constants.max_devices}"
            raise InputError(f"{place}, but {limit}. Serve fewer, or raise it.")
        if len(np.unique(problem.pilots[mask[m]])) > constants.max_pilots:
            raise InputError(
                f"{place}, but with {precoder_name(problem.scenario).upper()} its antennas can "
                f"null only {constants.max_pilots} pilots. Serve fewer, add antennas, or use "
                "precoder 'mrt'."
            )
    return mask


def _resized_scenario(
    scenario: Scenario | None, shape: tuple[int, ...], weights: Any, **changes: Any
) -> tuple[Scenario, FloatArray]:
    """The scenario with M and K set by a matrix of this shape, and its weights as one row."""
    scenario = scenario or Scenario()
    if weights is None:
        weights = 1.0 if scenario.weights in (None, "random") else scenario.weights
    changes |= {"num_aps": shape[0], "num_devices": shape[1], "weights": weights}
    scenario = Scenario.pick(scenario.as_dict() | changes)
    return scenario, np.full((1, shape[1]), scenario.weights, float)


def meets_requirement(rates: FloatArray, required_rate: FloatArray) -> BoolArray:
    return rates >= required_rate - RATE_TOLERANCE
