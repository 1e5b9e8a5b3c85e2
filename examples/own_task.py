"""Your own task: power has a price. Run it with a number of steps to train longer."""

import sys
from dataclasses import dataclass

import cfgym
import cfgym_agents
import cfgym_baselines


def thrifty(problem, state):
    return cfgym_baselines.solve(problem, "local").power_w / 2


class PricedPower(cfgym.Task):
    @dataclass(frozen=True, kw_only=True)
    class Settings(cfgym.Task.Settings):
        price_per_w: float = 5.0

    metrics = (cfgym.Metric("profit", "Profit"), *cfgym.Task.metrics)
    baselines = ("fast", "local")
    rules = {"thrifty": thrifty}  # noqa: RUF012

    def respond(self, power_w):  # (episodes, aps, devices)
        reward, info = super().respond(power_w)
        cost = self.settings.price_per_w * power_w.sum(axis=(1, 2))
        return reward - cost, info | {"profit": info["score"] - cost}


if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 5000
    run = cfgym_agents.train(task=PricedPower, steps=steps, validation_drops=50)
    report = cfgym_agents.sweep({"price_per_w": [1, 5]}, {"agent": run}, task=PricedPower, drops=50)
    for row in report.rows:
        share = f"{row['share_of_fast']:.1%} of fast"
        print(f"price {row['price_per_w']}: {row['method']:16} profit {row['profit']:.2f}, {share}")
