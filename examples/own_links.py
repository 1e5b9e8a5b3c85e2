"""A custom way to choose links (an AP clustering), compared with the built-in ones."""

import numpy as np

import cfgym
import cfgym_agents
import cfgym_baselines


def five_loudest(problem):
    """Let each AP serve its five strongest devices. Returns booleans, (aps, devices)."""
    fifth_strongest = np.sort(problem.gain, axis=1)[:, [-5]]
    return problem.gain >= fifth_strongest


def main():
    scenario = cfgym.Scenario.preset("inf_dl")

    # On one drop: replace its links, and then optimise the powers.
    (drop,) = cfgym.draw_problems(scenario, 1)
    problem = drop.with_links(five_loudest(drop))
    solution = cfgym_baselines.solve(problem, "fast")
    print(f"One drop scores {problem.evaluate(solution.power_w).score:.2f} bit/s/Hz")

    # On many drops. In the links task, the row "fast" stands for the paper's links.
    report = cfgym_agents.evaluate(
        five_loudest, task="links", scenario=scenario, methods=["protect"], drops=20
    )
    for row in report.rows:
        print(f"{row['method']:16} {row['share_of_fast']:.1%} of the score of the paper's links")


if __name__ == "__main__":
    main()
