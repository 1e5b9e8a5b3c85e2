"""A custom controller for the traffic task: earliest deadline first."""

import numpy as np

import cfgym_agents


def earliest_deadline(problem, state):
    """Give each AP's whole budget to the device with the most urgent message among its own."""
    # Column j holds the unsent bits of the message that has j + 1 blocks left.
    has_message = state.queue_bits > 0
    has_data = has_message.any(axis=1)
    deadline = has_message.argmax(axis=1)

    power_w = np.zeros(problem.serving.shape)
    for ap, serves in enumerate(problem.serving):
        waiting = np.flatnonzero(serves & has_data)
        if len(waiting):
            most_urgent = waiting[deadline[waiting].argmin()]
            power_w[ap, most_urgent] = problem.budget_w[ap]
    return power_w


def main():
    report = cfgym_agents.evaluate(
        earliest_deadline, task="traffic", episode_steps=40, methods=["alone"], drops=50
    )
    for row in report.rows:
        print(f"{row['method']:18} {row['miss_ratio']:.1%} of messages missed")


if __name__ == "__main__":
    main()
