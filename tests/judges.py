"""Slow, literal second versions of the paper's equations, and networks to try them on."""

import math

import numpy as np
from hypothesis import strategies as st
from scipy.stats import norm

from cfgym import Scenario, draw_problems

NOISE_W = 10e6 * 1.381e-23 * 290 * 10**0.9
NETWORKS = {
    "mrt": Scenario(precoder="mrt"),
    "fzf": Scenario(precoder="fzf", num_aps=9, antennas_per_ap=16),
    "lzf": Scenario(precoder="lzf"),
}


def path_loss_db(distance_m):
    f, d = math.log10(2100), distance_m / 1000
    constant = 46.3 + 33.9 * f - 13.82 * math.log10(15) - (1.1 * f - 0.7) * 1.6 + 1.56 * f - 0.8
    if d > 0.05:
        return constant + 35 * math.log10(d)
    return constant + 15 * math.log10(0.05) + 20 * math.log10(max(d, 0.01))


def selection(beta, threshold):
    serving = np.zeros(beta.shape, bool)
    for k in range(beta.shape[1]):
        for m in np.argsort(-beta[:, k]):
            serving[m, k] = True
            if threshold < 1 and beta[serving[:, k], k].sum() / beta[:, k].sum() >= threshold:
                break
    return serving


def sinr(problem, power_w):
    scenario, serving, pilots = problem.scenario, problem.serving, problem.pilots
    (aps, devices), antennas = serving.shape, scenario.antennas_per_ap
    beta, power = 10 ** (-problem.path_loss_db / 10), power_w / NOISE_W
    length = scenario.num_pilots or devices
    pilot = length * np.full(devices, scenario.pilot_power_w) / NOISE_W
    found = []
    for k in range(devices):
        amplitudes, noise = np.zeros(devices), 1
        sharing = np.flatnonzero(pilots == pilots[k])
        for m in range(aps):
            lam = pilot[k] * beta[m, k] ** 2 / (1 + pilot[sharing] @ beta[m, sharing])
            nulls = {"mrt": (), "fzf": range(length), "lzf": set(pilots[serving[m]])}[
                scenario.precoder
            ]
            for j in np.flatnonzero(serving[m]):
                if j in sharing:
                    amplitudes[j] += math.sqrt((antennas - len(nulls)) * power[m, j] * lam)
                leak = beta[m, k] - (pilots[k] in nulls) * lam
                noise += power[m, j] * (leak + scenario.evm**2 * beta[m, k])
        found.append(amplitudes[k] ** 2 / (noise + (np.delete(amplitudes, k) ** 2).sum()))
    return np.array(found)


def rate(gamma, devices, error=1e-7, blocklength=500):
    share, dispersion = 1 - devices / blocklength, 1 - (1 + gamma) ** -2.0
    penalty = np.sqrt(share * dispersion / blocklength) * norm.isf(error) / math.log(2)
    return np.maximum(share * np.log2(1 + gamma) - penalty, 0)


def within_budget(problem, power_w):
    return (power_w >= 0).all() and (power_w.sum(axis=1) <= problem.budget_w * (1 + 1e-6)).all()


@st.composite
def problems(draw, rates=(0.5,)):
    devices, precoder = draw(st.integers(1, 8)), draw(st.sampled_from(list(NETWORKS)))
    aps, side = draw(st.integers(1, 12)), draw(st.sampled_from([100, 400, 1000]))
    each = lambda values, n: draw(st.lists(st.sampled_from(values), min_size=n, max_size=n))  # noqa: E731
    scenario = Scenario(
        num_aps=aps,
        num_devices=devices,
        precoder=precoder,
        antennas_per_ap=draw(st.integers(2, 12)) + devices * (precoder == "fzf"),
        selection_threshold=draw(st.sampled_from([0.6, 0.95, 1.0])),
        floor_width_m=side,
        floor_length_m=side,
        ap_power_w=each([0.05, 0.2, 1.0], aps),
        pilot_power_w=each([0.01, 0.1], devices),
        error_probability=each([1e-7, 1e-3], devices),
        required_rate=each(rates, devices),
        evm=draw(st.sampled_from([0, 0, 0.05])),
        num_pilots=draw(st.sampled_from([None, None, max(1, devices // 2)])),
        max_devices_per_ap=draw(st.sampled_from([None, None, None, 2])),
        weights=each([1.0, 0.3, 0.0], devices),
    )
    return draw_problems(scenario, 1, seed=draw(st.integers(0, 10**6)))[0]


def sinr_from_moments(mean, variance, power_w):
    """The general SINR, term by term."""
    aps, devices = power_w.shape
    sinr = []
    for k in range(devices):
        coherent = [
            abs(sum(mean[m, k, t] * power_w[m, t] ** 0.5 for m in range(aps))) ** 2
            for t in range(devices)
        ]
        noise = 1 + (variance[:, k] * power_w).sum() + sum(coherent[:k] + coherent[k + 1 :])
        sinr.append(coherent[k] / noise)
    return np.array(sinr)


def precoded_channels(problem, angles_rad, fades):
    """h_mkᴴ v_mt in each fade, (fades, aps, devices, streams), by the textbook's equations."""
    scenario, rng = problem.scenario, np.random.default_rng(0)
    (aps, devices), antennas = problem.gain.shape, scenario.antennas_per_ap
    q = np.full(devices, scenario.pilot_power_w)
    energy, eye = scenario.pilot_length * q, np.eye(antennas)
    apart = np.pi * np.subtract.outer(range(antennas), range(antennas))
    heard = np.empty((fades, aps, devices, devices), complex)

    def normal():
        return rng.standard_normal((fades, 2 * antennas)).view(complex) / 2**0.5

    def correlation(m, k):
        if scenario.angular_spread_deg is None:
            return eye
        spread, angle = np.radians(scenario.angular_spread_deg), angles_rad[m, k]
        return np.exp(1j * apart * np.sin(angle) - (spread * apart * np.cos(angle)) ** 2 / 2)

    for m in range(aps):
        covariance = [problem.gain[m, k] * correlation(m, k) for k in range(devices)]
        channels = [normal() @ np.linalg.cholesky(each + 1e-12 * eye).T for each in covariance]
        noise = [normal() for _ in range(scenario.pilot_length)]
        estimates, matrix = [], eye
        for k, own in enumerate(covariance):
            sharing = np.flatnonzero(problem.pilots == problem.pilots[k])
            y = sum(energy[t] ** 0.5 * channels[t] for t in sharing) + noise[problem.pilots[k]]
            inverse = np.linalg.inv(sum(energy[t] * covariance[t] for t in sharing) + eye)
            estimates.append(y @ (energy[k] ** 0.5 * own @ inverse).T)
            if scenario.precoder in ("rzf", "mmse") or (
                scenario.precoder == "lp_mmse" and problem.serving[m, k]
            ):
                error = (own - energy[k] * own @ inverse @ own) * (scenario.precoder != "rzf")
                outer = estimates[k][:, :, None] * estimates[k][:, None].conj()
                matrix = matrix + q[k] * (outer + error)
        beams = np.linalg.solve(matrix, np.stack(estimates, axis=2))
        power = (abs(beams) ** 2).sum(axis=1, keepdims=True)
        beams /= np.sqrt(power if scenario.beam_norm == "per_fade" else power.mean(axis=0))
        heard[:, m] = np.stack(channels, axis=1).conj() @ beams
    return heard


def consumed_w(problem, power_w, rates):
    """Ngo's model, AP by AP."""
    s, total = problem.scenario, 0.0
    for links, powers in zip(problem.serving, power_w, strict=True):
        awake_w = powers.sum() / s.amplifier_efficiency + s.antennas_per_ap * s.antenna_power_w
        gbps = s.bandwidth_hz * rates[links].sum() / 1e9
        awake_w += s.fronthaul_power_w + s.traffic_power_w_per_gbps * gbps
        total += awake_w if links.any() else s.sleep_power_w
    return total


def objective(problem, power_w):
    s, weights, rates = problem.scenario, problem.weights, problem.evaluate(power_w).rates
    if s.objective == "max_min":
        return min(rates)
    if s.objective == "proportional_fair":
        if not weights.any() or not rates[weights > 0].all():
            return 0
        return math.exp(weights[weights > 0] @ np.log(rates[weights > 0]) / weights.sum())
    if s.objective == "energy_efficiency":
        return s.bandwidth_hz * (weights @ rates) / consumed_w(problem, power_w, rates) / 1e6
    gbps = s.bandwidth_hz * (problem.serving @ problem.required_rate).sum() / 1e9
    full_w = sum(problem.budget_w) / s.amplifier_efficiency + s.traffic_power_w_per_gbps * gbps
    full_w += s.num_aps * (s.antennas_per_ap * s.antenna_power_w + s.fronthaul_power_w)
    return 1 - consumed_w(problem, power_w, problem.required_rate) / full_w


def least_power_w(problem, required_sinr, unit_w):
    """The least total power that gives these SINRs, by a cone program; infinite if none does."""
    import cvxpy as cp

    (mean, variance), devices = problem.moments, range(len(required_sinr))
    mean, deviation = mean.real * unit_w**0.5, np.sqrt(variance * unit_w)
    root = cp.Variable(problem.serving.shape, nonneg=True)
    constraints = [cp.norm(root, axis=1) <= np.sqrt(problem.budget_w / unit_w)]
    for k in devices:
        streams = cp.sum(cp.multiply(mean[:, k], root), axis=0)
        others = cp.multiply(streams, np.arange(len(devices)) != k)
        noise = cp.hstack([np.ones(1), cp.vec(cp.multiply(deviation[:, k], root), "C"), others])
        constraints.append(streams[k] >= required_sinr[k] ** 0.5 * cp.norm(noise))
    return (
        unit_w * cp.Problem(cp.Minimize(cp.norm(root, "fro")), constraints).solve("CLARABEL") ** 2
    )
