"""From path loss to powers with an exported agent, using only NumPy and ONNX Runtime.

    cfgym export lzf --num-aps 12 --num-devices 6 --out agent.onnx
    python onnx_powers.py agent.onnx loss.csv

loss.csv holds bare losses in dB, (12, 6). The other settings are the default scenario's.
"""

import sys

import numpy as np
import onnxruntime

ANTENNAS, BLOCKLENGTH, BUDGET_W, PILOT_W, NOISE_W = 9, 500, 0.2, 0.1, 3.1812e-13
THRESHOLD, REQUIRED_RATE, Q_INVERSE = 0.95, 0.5, 5.199338  # Q⁻¹ of the error probability, 1e-7
LOG_SPAN = np.log(1e6)


def lzf_gains(loss_db):
    """g and c of docs/model.md."""
    gain = 10 ** (-loss_db / 10) / NOISE_W
    stronger = (gain[:, None] * (gain[:, None] > gain)).sum(axis=0)
    serving = stronger < THRESHOLD * gain.sum(axis=0)
    load = serving.sum(axis=1, keepdims=True)
    if load.max() >= ANTENNAS:
        raise SystemExit("An AP has more devices than it can null: choose the links yourself.")
    error = gain / (1 + gain.shape[1] * PILOT_W * gain)
    return serving * (ANTENNAS - load) * (gain - error), np.where(serving, error, gain)


def observation(signal, interference, weights):
    """The layout of docs/environments.md."""
    aps, devices = signal.shape
    payload_share, backoff = 1 - devices / BLOCKLENGTH, Q_INVERSE / np.sqrt(BLOCKLENGTH - devices)
    nats = 1.0
    for _ in range(50):  # ln(1 + the required SINR)
        nats = REQUIRED_RATE * np.log(2) / payload_share + backoff * np.sqrt(-np.expm1(-2 * nats))
    ratios = np.vstack([signal * BUDGET_W, interference * BUDGET_W, [np.expm1(nats)] * devices])
    rows = [np.log(ratios + 1e-6) / LOG_SPAN, weights / weights.max(), [backoff] * devices]
    trailer = [payload_share, *np.log([weights.max(), aps, devices]) / LOG_SPAN]
    return np.append(np.vstack(rows), trailer).astype(np.float32)


def powers(action, signal):
    """A factored action: a priority for each device, and then a level for each AP."""
    devices = signal.shape[1]
    bids = signal * 1e3 ** action[:devices] / signal.sum(axis=0)
    total_w = BUDGET_W * 1e6 ** np.minimum(action[devices:, None], 0)
    return total_w * bids / np.maximum(bids.sum(axis=1, keepdims=True), 1e-250)


if __name__ == "__main__":
    signal, interference = lzf_gains(np.loadtxt(sys.argv[2], delimiter=","))
    seen = observation(signal, interference, weights=np.ones(signal.shape[1]))
    (actions,) = onnxruntime.InferenceSession(sys.argv[1]).run(None, {"observation": seen[None]})
    np.savetxt(sys.stdout, powers(actions[0].astype(float), signal), delimiter=",", fmt="%.9g")
