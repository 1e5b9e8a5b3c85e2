"""The packets task's fades, SINRs and losses, against independent computations."""

import gymnasium
import numpy as np
import pytest

from cfgym import packet_error
from cfgym.fading import cycles
from cfgym.fading.jakes import BLOCK, JakesFading
from cfgym_baselines.evaluation.bench.packets import numpy_step_like
from helpers import PACKETS, SMALL_HALL


def turned_mrt(estimates, served):
    return estimates * np.exp(1j * np.arange(estimates.shape[2]))


def literal_beams(precoder, estimates, despread, variance, error, served, pilots, pilot_w):
    """One AP's beams, (antennas, devices). `variance` is that of each pilot's despread signal."""
    antennas = len(estimates)
    if precoder == "mmse":
        matrix = pilot_w * estimates @ estimates.conj().T
        beams = np.linalg.inv(matrix + (1 + pilot_w * error.sum()) * np.eye(antennas)) @ estimates
        return beams / np.linalg.norm(beams, axis=0)
    unit = despread / np.sqrt(variance)
    if precoder == "mrt":
        return unit[:, pilots] / np.sqrt(antennas)
    nulled = np.arange(len(variance)) if precoder == "fzf" else np.unique(pilots[served])
    beams = np.zeros_like(unit)
    beams[:, nulled] = np.linalg.pinv(unit[:, nulled]).conj().T * np.sqrt(antennas - len(nulled))
    return beams[:, pilots]


@pytest.mark.parametrize("num_pilots", [None, 3])
@pytest.mark.parametrize("precoder", ["mmse", "mrt", "lzf", "fzf"])
def test_a_literal_episode_gives_the_same_sinrs_from_the_same_fades(
    monkeypatch, precoder, num_pilots
):
    fadings, noises = [], []

    def recorded(function, into):
        def record(*arguments):
            values = function(*arguments)
            into.append((values[:, :, 0] + 1j * values[:, :, 1]) / np.sqrt(2))
            return values

        return record

    monkeypatch.setattr(JakesFading, "next_block", recorded(JakesFading.next_block, fadings))
    monkeypatch.setattr(cycles, "standard_normals", recorded(cycles.standard_normals, noises))
    options = SMALL_HALL | {"precoder": precoder, "num_pilots": num_pilots, "pilot_power_w": 1e-5}
    options |= {"antennas_per_ap": 7 if precoder == "fzf" else 3, "fading_samples": None}
    env = gymnasium.make(PACKETS, action_mode="per_link", delay_steps=2, history_steps=3, **options)
    env.reset(seed=0)
    problem, rng, reports = env.unwrapped.problem, np.random.default_rng(0), []
    (aps, devices), scenario = problem.gain.shape, problem.scenario
    sends = problem.pilots[:, None] == np.arange(scenario.pilot_length)
    energy = scenario.pilot_length * 1e-5

    for cycle in range(BLOCK + 8):
        if cycle >= 4:  # the first ones fill the history
            state = env.unwrapped.task.state()
            info = env.step(rng.uniform(-1, 0.5, aps * devices))[-1]
        fading = fadings[cycle // BLOCK][..., cycle % BLOCK].reshape(devices, aps, -1)
        noise = noises[cycle // BLOCK][..., cycle % BLOCK].reshape(aps, scenario.pilot_length, -1)
        z, report = np.zeros((2, aps, devices, devices), complex)
        for m, gain in enumerate(problem.gain):
            h = fading[:, m].T * np.sqrt(gain)
            despread, variance = np.sqrt(energy) * h @ sends + noise[m].T, 1 + energy * gain @ sends
            estimates = np.sqrt(energy) * gain * (despread / variance)[:, problem.pilots]
            error = gain - energy * gain**2 / variance[problem.pilots]
            known = estimates, despread, variance, error, problem.serving[m], problem.pilots
            beams = literal_beams(precoder, *known, 1e-5) * problem.serving[m]
            z[m], report[m] = h.conj().T @ beams, estimates.conj().T @ beams
        reports.append(report)
        if cycle >= 4:
            power_w = info["power_w"]
            heard = np.abs(np.einsum("mkt,mt->kt", z, np.sqrt(power_w))) ** 2
            rest = 1 + 0.035**2 * power_w.sum(axis=1) @ problem.gain + heard.sum(axis=1)
            assert info["sinr"] == pytest.approx(heard.diagonal() / (rest - heard.diagonal()), 1e-4)
            late = np.array(reports[-3:-6:-1])
            assert np.abs(state["reports"][0] - late).max() < 1e-5 * np.abs(late).max()


@pytest.mark.parametrize(
    "options",
    [
        {"precoder": "mmse"},
        {"precoder": "mmse", "receiver": "mean", "message_bytes": 16},
        {"precoder": "lzf", "selection_threshold": 0.95, "message_bytes": 10},
        {"precoder": "lzf", "num_pilots": 2, "receiver": "mean", "message_bytes": 4},
        {"precoder": "rzf", "beam_norm": "mean", "angular_spread_deg": 15, "message_bytes": 20},
        {"precoder": "mmse", "preset": "inf_sl", "rician": True, "message_bytes": 24},
        {"precoder": "mrt", "angular_spread_deg": 30, "scattering": "exact", "message_bytes": 14},
        {"precoder": turned_mrt, "message_bytes": 18},
    ],
    ids=lambda options: "-".join(getattr(v, "__name__", str(v)) for v in options.values()),
)
def test_at_fixed_powers_the_long_run_loss_is_packet_errors(options):
    env = gymnasium.make(PACKETS, **SMALL_HALL | options, episode_steps=10**6, cycle_s=0.02)
    env.reset(seed=0)
    infos = [env.step(np.zeros(6))[-1] for _ in range(4000)]
    problem, settings = env.unwrapped.problem, env.unwrapped.task.settings
    rate = 8 * settings.message_bytes / 150
    truth = packet_error(problem, infos[0]["power_w"], rate, settings.receiver)
    assert 0.003 < truth.probability.mean() < 0.5
    for key in ("error_probability", "lost"):
        batches = np.mean([each[key] for each in infos], axis=1).reshape(20, -1).mean(axis=1)
        margin = 3 * batches.std(ddof=1) / np.sqrt(20)
        assert truth.low.mean() - margin < batches.mean() < truth.high.mean() + margin, key


def test_the_benchmarks_numpy_step_simulates_the_same_network():
    env = gymnasium.make(PACKETS, **SMALL_HALL, episode_steps=10**6, cycle_s=0.02)
    env.reset(seed=0)
    infos, step = [env.step(np.zeros(6))[-1] for _ in range(3000)], numpy_step_like(env)
    theirs = np.log([step(infos[0]["power_w"])[1] for _ in range(3000)])
    ours = np.log([each["sinr"] for each in infos])
    assert theirs.mean(axis=0) == pytest.approx(ours.mean(axis=0), abs=0.1)
