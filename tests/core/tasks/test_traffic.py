"""The traffic task."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import (
    TRAFFIC,
)


@given(st.integers(0, 1000), st.integers(1, 6), st.sampled_from([0, 3]))
def test_queues_behave_like_lists_and_lose_no_bit(seed, deadline, period):
    classes = {"deadline_blocks": (deadline, 4), "period_blocks": (period, 0)}
    env = gymnasium.make(TRAFFIC, message_bits=(5000, 9000), arrival_probability=0.3, **classes)
    env.reset(seed=seed)
    weights, queues, balance = env.unwrapped.problem.weights, [[] for _ in range(10)], 0
    for block, action in enumerate(np.random.default_rng(seed).uniform(-0.3, 0.1, (25, 26))):
        _, reward, _, _, info = env.step(action)
        delivered, missed = np.zeros(10), np.zeros(10)
        for k, queue in enumerate(queues):
            if bits := info["arrived_bits"][k]:
                queue.append([bits, block + (deadline, 4)[k % 2] - 1])
            spare = 500 * info["rates"][k]
            while queue and queue[0][0] <= spare:
                spare -= queue.pop(0)[0]
                delivered[k] += 1
            if queue:
                queue[0][0] -= spare
                if queue[0][1] == block:
                    missed[k] = bool(queue.pop(0))
        assert [info["delivered"], info["missed"]] == pytest.approx(
            [weights @ delivered, weights @ missed]
        )
        assert reward == pytest.approx(weights * delivered @ np.tile([10, 18], 5))
        balance += info["arrived_bits"] - info["sent_bits"] - info["dropped_bits"]
        np.testing.assert_allclose(balance, info["queue_bits"].sum(axis=1), atol=1e-6)


def test_arrivals_depend_on_the_seed_alone():
    def arrivals(mode):
        env = gymnasium.make(TRAFFIC, action_mode=mode, period_blocks=(0, 7))
        env.reset(seed=3)
        return np.array(
            [env.step(env.action_space.sample())[4]["arrived_bits"] for _ in range(200)]
        )

    np.testing.assert_array_equal(found := arrivals("factored"), arrivals("per_link"))
    assert set(np.diff(np.flatnonzero(found[:, 1]))) == {7}
    assert (found[:, ::2] > 0).mean() == pytest.approx(0.08, abs=0.025)


def test_latency_percentiles_count_the_block_of_arrival():
    task = gymnasium.make(TRAFFIC).unwrapped.task
    latency_counts = np.array([[30, 20, 0, 2], [30, 10, 8, 0]])  # from one block up
    found = task.extra_columns({"latency_counts": latency_counts})
    assert list(found.values()) == pytest.approx(0.05 * np.array([1, 3, 4]))
