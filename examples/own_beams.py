"""Custom beams: local partial zero forcing, as a function from channel estimates to vectors."""

import numpy as np

import cfgym
import cfgym_baselines

NULLS = 2


def partial_zero_forcing(estimates, served):
    """Each beam avoids the other strongest devices of the fade. cfgym normalises the result.

    Args:
        estimates: One AP's channel estimates, (fades, antennas, devices).
        served: Whether the AP serves each device. Beams for the others are not used.
    """
    strength = np.linalg.norm(estimates, axis=1, keepdims=True)
    strongest = np.take_along_axis(estimates, np.argsort(-strength)[..., :NULLS], axis=2)
    # The identity keeps this invertible, and leaves a strong device a beam of its own.
    covariance = strongest @ strongest.conj().mT + np.eye(estimates.shape[1])
    return np.linalg.solve(covariance, estimates)


def main(drops=10):
    for name, precoder in {"MRT": "mrt", "partial": partial_zero_forcing, "RZF": "rzf"}.items():
        problems = cfgym.draw_problems(cfgym.Scenario.preset("urban", precoder=precoder), drops)
        solutions = cfgym_baselines.solve_batch(problems)
        scores = [each.problem.evaluate(each.power_w).score for each in solutions]
        print(f"{name:8} {np.mean(scores):.2f} bit/s/Hz")


if __name__ == "__main__":
    main()
