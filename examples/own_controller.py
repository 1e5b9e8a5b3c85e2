"""Your own controller for a task over time: earliest deadline first."""

import numpy as np

import cfgym_agents


def earliest_deadline(problem, state):
    """Each AP gives all its power to the most urgent of its devices that have data."""
    waiting = state.queue_bits > 0  # (devices, blocks left)
    blocks_left = np.where(waiting.any(axis=1), waiting.argmax(axis=1), np.inf)
    lateness = np.where(problem.serving, blocks_left, np.inf)
    chosen = np.eye(len(blocks_left))[lateness.argmin(axis=1)]
    return chosen * np.isfinite(lateness) * problem.budget_w[:, None]


if __name__ == "__main__":
    options = {"task": "traffic", "episode_steps": 40, "methods": ["alone"], "drops": 50}
    for row in cfgym_agents.evaluate(earliest_deadline, **options).rows:
        print(
            f"{row['method']:18} misses {row['miss_ratio']:.1%}, {row['share_of_fast']:.1%} of fast"
        )
