"""Message queues with deadlines.

A queue array is (episodes, devices, slots). Slot j holds the unsent bits of the message that
has j + 1 blocks left, this one included. A device gets at most one message a block and all its
messages have the same deadline, so a slot never holds two, and first in is also most urgent.
"""

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, kernel

SHOWN_MESSAGES = 4


@kernel
def serve(
    queue: FloatArray, capacity_bits: FloatArray, deadlines: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, IntArray]:
    """One block: send the oldest bits first, drop what is then late, and age the rest.

    Returns:
        The new queue; then messages delivered, bits sent and bits dropped, each
        (episodes, devices); and the deliveries by latency, (episodes, slots), from one block up.
    """
    episodes, devices, slots = queue.shape
    aged, totals = np.zeros_like(queue), np.zeros((3, episodes, devices))
    delivered, sent, dropped = totals[0], totals[1], totals[2]
    latencies = np.zeros((episodes, slots), np.int64)
    for b in range(episodes):
        for k in range(devices):
            spare = capacity_bits[b, k]
            for j in range(slots):
                bits = queue[b, k, j]
                if bits == 0:
                    continue
                taken = min(bits, spare)
                spare -= taken
                sent[b, k] += taken
                if taken == bits:
                    delivered[b, k] += 1
                    latencies[b, deadlines[k] - 1 - j] += 1
                elif j == 0:
                    dropped[b, k] = bits - taken
                else:
                    aged[b, k, j - 1] = bits - taken
    return aged, delivered, sent, dropped, latencies


@kernel
def urgent_messages(queue: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The oldest messages, each (episodes, SHOWN_MESSAGES, devices), and zero where there is none.

    Returns:
        The bits per block needed to deliver the message and all before it on time, and the
        reciprocal of the blocks that it has left.
    """
    episodes, devices, slots = queue.shape
    shown = np.zeros((2, episodes, SHOWN_MESSAGES, devices))
    for b in range(episodes):
        for k in range(devices):
            place, ahead = 0, 0.0
            for j in range(slots):
                if queue[b, k, j] > 0 and place < SHOWN_MESSAGES:
                    ahead += queue[b, k, j]
                    shown[0, b, place, k], shown[1, b, place, k] = ahead / (j + 1), 1 / (j + 1)
                    place += 1
    return shown[0], shown[1]
