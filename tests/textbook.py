"""Channels, estimates and beams as the textbook writes them, with matrices over all antennas."""

import numpy as np
from scipy.linalg import block_diag

from cfgym import Problem, Scenario

LOSS_DB = np.array([[100, 108, 112, 118], [116, 110, 104, 107], [109, 121, 115, 103]])
ANGLES = np.array([[0.3, 2.0, -0.5, 1.0], [-2.5, 0.9, 0.1, 0.6], [1.4, -1.1, 2.8, -0.2]])
ELEVATIONS = np.array([[0.6, 0.2, 0.1, 0.05], [0.1, 0.3, 0.5, 0.4], [0.2, 0.05, 0.1, 0.7]])
FACTORS = np.array([[5, 0, 1, 0], [0, 0.3, 20, 2], [0, 0, 0, 8]])
LINKS = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]], bool)
"""The first and the last device share no AP, so that partial precoders differ from whole ones."""

ANTENNAS = 2
PILOT_POWER_W = np.array([0.1, 0.2, 0.05, 0.1])


def correlation_by_quadrature(angle, elevation, spread_deg, elevation_spread_deg, antennas):
    grid = np.linspace(-7, 7, 401)
    density = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
    azimuths, elevations = (
        angle + np.radians(spread_deg) * grid,
        elevation + np.radians(elevation_spread_deg) * grid,
    )
    phases = np.pi * np.outer(np.sin(azimuths), np.cos(elevations))
    column = [density @ np.exp(1j * d * phases) @ density for d in range(antennas)]
    return np.array(
        [
            [column[a - b] if a >= b else np.conj(column[b - a]) for b in range(antennas)]
            for a in range(antennas)
        ]
    )


def own_correlation(antennas):
    """Matrices that no line array has."""
    roots = (
        np.random.default_rng(1).standard_normal((3, 4, antennas, 2 * antennas + 2)).view(complex)
    )
    roots /= np.linalg.norm(roots, axis=3, keepdims=True)
    return roots @ roots.conj().mT


class Network:
    """Three APs and four devices on two pilots.

    Args:
        fading: Any of "exact", "own" and "rician".
    """

    def __init__(self, precoder, fading=(), antennas=ANTENNAS, **options):
        given, elevations = {}, 0 * ANGLES
        self.correlation = np.tile(np.eye(antennas), (3, 4, 1, 1))
        if "exact" in fading:
            options |= {"scattering": "exact", "angular_spread_deg": 25, "elevation_spread_deg": 10}
            given |= {"angles_rad": ANGLES, "elevations_rad": (elevations := ELEVATIONS)}
            self.correlation = np.vectorize(
                correlation_by_quadrature, signature="(),(),(),(),()->(n,n)"
            )(ANGLES, ELEVATIONS, 25, 10, antennas)
        if "own" in fading:
            self.correlation = given["correlation"] = own_correlation(antennas)
        if "rician" in fading:
            given |= {"angles_rad": ANGLES, "rician_factor": FACTORS}
        usual = {"antennas_per_ap": antennas, "pilots": (0, 1, 0, 1), "evm": 0.1, "num_devices": 4}
        scenario = Scenario(precoder=precoder, pilot_power_w=PILOT_POWER_W, **usual | options)
        self.problem = Problem.from_path_loss(LOSS_DB, None, scenario, LINKS, **given)
        self.factor = FACTORS * ("rician" in fading)
        direction = np.sin(ANGLES) * np.cos(elevations)
        self.response = np.exp(1j * np.pi * np.arange(antennas) * direction[..., None])

    def draw(self, fades):
        """The channels and estimates, (fades, aps, devices, antennas), and Q."""
        problem, rng, antennas = self.problem, np.random.default_rng(0), self.response.shape[2]
        energy, eye = problem.scenario.pilot_length * PILOT_POWER_W, np.eye(antennas)
        covariance = (problem.gain / (1 + self.factor))[..., None, None] * self.correlation
        channels, estimates = np.empty((2, fades, 3, 4, antennas), complex)
        errors = np.empty(covariance.shape, complex)

        def normal():
            return rng.standard_normal((fades, 2 * antennas)).view(complex) / 2**0.5

        for m in range(3):
            scattered = [
                normal() @ np.linalg.cholesky(each + 1e-9 * eye).T for each in covariance[m]
            ]
            noise = [normal() for _ in range(problem.scenario.pilot_length)]
            for k, own in enumerate(covariance[m]):
                sharing = np.flatnonzero(problem.pilots == problem.pilots[k])
                y = sum(energy[t] ** 0.5 * scattered[t] for t in sharing) + noise[problem.pilots[k]]
                inverse = np.linalg.inv(sum(energy[t] * covariance[m, t] for t in sharing) + eye)
                power = problem.gain[m, k] * self.factor[m, k] / (1 + self.factor[m, k])
                sight = (
                    power**0.5 * np.exp(2j * np.pi * rng.random((fades, 1))) * self.response[m, k]
                )
                channels[:, m, k] = sight + scattered[k]
                estimates[:, m, k] = sight + y @ (energy[k] ** 0.5 * own @ inverse).T
                errors[m, k] = own - energy[k] * own @ inverse @ own
        return channels, estimates, errors

    def beam(self, estimates, errors, aps, k):
        """Device k's beam over these APs, (fades, aps, antennas)."""
        precoder, fades = self.problem.scenario.precoder, len(estimates)
        stacked = estimates[:, aps].swapaxes(1, 2).reshape(fades, 4, -1)
        avoided = (
            LINKS[aps].any(axis=0)
            if precoder in ("lp_mmse", "p_mmse", "p_rzf")
            else np.full(4, precoder != "mrt")
        )
        matrix = np.eye(stacked.shape[2])
        for j in np.flatnonzero(avoided):
            error = block_diag(*errors[aps, j]) * precoder.endswith("mmse")
            matrix = matrix + PILOT_POWER_W[j] * (
                stacked[:, j, :, None] * stacked[:, j, None].conj() + error
            )
        beam = np.linalg.solve(matrix, stacked[:, k, :, None]).reshape(fades, len(aps), -1)
        power = (abs(beam) ** 2).sum(axis=(1, 2), keepdims=True)
        return beam / np.sqrt(
            power if self.problem.scenario.beam_norm == "per_fade" else power.mean()
        )

    def precoded(self, fades):
        """h_mkᴴ w_mt, (fades, aps, devices, streams), and the mean power of each link's beam."""
        channels, estimates, errors = self.draw(fades)
        is_central = self.problem.scenario.precoder in ("central_mmse", "p_mmse", "p_rzf")
        beams = np.zeros_like(estimates)
        for k in range(4):
            serving = np.flatnonzero(LINKS[:, k])
            for aps in [serving] if is_central else serving[:, None]:
                beams[:, aps, k] = self.beam(estimates, errors, aps, k)
        return channels.conj() @ beams.mT, (abs(beams) ** 2).sum(axis=3).mean(axis=0)

    def heard(self, power_w, fades):
        """Each stream's amplitude at each device, (fades, devices, streams), and the noise."""
        precoded, beam_power = self.precoded(fades)
        amplitudes = np.sqrt(power_w / np.where(LINKS, beam_power, 1))
        if self.problem.scenario.precoder in ("central_mmse", "p_mmse", "p_rzf"):
            amplitudes = np.sqrt(power_w.sum(axis=0)) * LINKS
        noise = 1 + self.problem.scenario.evm**2 * power_w.sum(axis=1) @ self.problem.gain
        return np.einsum("smkt,mt->skt", precoded, amplitudes), noise
