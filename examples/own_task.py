"""A custom task, in which transmit power has a price.

Pass a number of steps to train for more or less than the default: python own_task.py 50000
"""

import sys
from dataclasses import dataclass
from typing import ClassVar

import cfgym
import cfgym_agents
import cfgym_baselines


def thrifty(problem, state):
    """A baseline for this task: half the powers of the rule "local"."""
    return cfgym_baselines.solve(problem, "local").power_w / 2


class PricedPower(cfgym.Task):
    @dataclass(frozen=True, kw_only=True)
    class Settings(cfgym.Task.Settings):
        price_per_w: float = 5.0

    # Checkpoints are chosen by the first metric.
    metrics = (cfgym.Metric("profit", "Profit"), *cfgym.Task.metrics)
    baselines = ("fast", "local")
    rules: ClassVar = {"thrifty": thrifty}

    def respond(self, power_w):
        """Return the rewards and infos for a batch of powers, (episodes, aps, devices)."""
        reward, info = super().respond(power_w)
        cost = self.settings.price_per_w * power_w.sum(axis=(1, 2))
        info["profit"] = info["score"] - cost
        return reward - cost, info


def main(steps=5000):
    run = cfgym_agents.train(task=PricedPower, steps=steps, validation_drops=50)
    report = cfgym_agents.sweep({"price_per_w": [1, 5]}, {"agent": run}, task=PricedPower, drops=50)
    for row in report.rows:
        name = f"{row['method']} at price {row['price_per_w']}"
        print(f"{name:28} {row['profit']:.2f} profit")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
