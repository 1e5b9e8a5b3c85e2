"""Learn under a constraint: PPO on the reward less a multiplier times info["cost"].

The environment's own penalty is off. The multiplier rises while the mean cost is above a limit,
and falls while it is below.
"""

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

import cfgym_agents

COST_LIMIT = 0.02  # bit/s/Hz that the devices of a drop lack in total, while the agent explores
STEP_SIZE = 0.5


class Lagrangian(VecEnvWrapper):
    multiplier = 0.0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = np.array([info["cost"] for info in infos], np.float32)
        self.multiplier = max(0.0, self.multiplier + STEP_SIZE * float(costs.mean() - COST_LIMIT))
        return observations, rewards - self.multiplier * costs, dones, infos


def show(name, model):
    row = cfgym_agents.evaluate(model, methods=[], drops=300, progress=False).rows[0]
    print(f"{name} score {100 * row['share_of_fast']:.1f}% of fast")
    print(f"{name} violations {100 * row['violation_rate']:.1f}% of the feasible drops")


torch.set_num_threads(1)
aids = {"observation": "compact", "narrow_actions": True, "centre_rewards": True}
env = Lagrangian(cfgym_agents.BatchedVecEnv(64, required_rate=3, shortfall_penalty=0, **aids))
model = PPO("MlpPolicy", env, n_steps=32, batch_size=128, seed=0)
show("untrained", model)
show("trained", model.learn(40_000))
print(f"multiplier {env.multiplier:.1f}")
