"""Your own clustering, against our ways of choosing links."""

import numpy as np

import cfgym
import cfgym_agents
import cfgym_baselines


def five_loudest(problem):
    """Each AP serves the five devices that it hears best: True or False, (aps, devices)."""
    return problem.gain >= np.sort(problem.gain, axis=1)[:, [-5]]


if __name__ == "__main__":
    (drop,) = cfgym.draw_problems(scenario := cfgym.Scenario.preset("inf_dl"), 1)
    mine = cfgym.Problem.from_path_loss(
        drop.path_loss_db, drop.weights, scenario, serving=five_loudest(drop)
    )
    print("One drop:", mine.evaluate(cfgym_baselines.solve(mine, "fast").power_w).score)

    options = {"task": "links", "scenario": scenario, "methods": ["protect"], "drops": 20}
    for row in cfgym_agents.evaluate(five_loudest, **options).rows:
        print(f"{row['method']:15} {row['share_of_fast']:.1%} of fast on the paper's links")
