"""From path loss to powers with an exported agent, using only NumPy and ONNX Runtime.

    cfgym export lzf --num-aps 12 --num-devices 6 --out agent.onnx
    python onnx_powers.py agent.onnx loss.csv

loss.csv holds only losses in dB, (12, 6). The other settings are the default scenario's.
"""

import sys

import numpy as np
import onnxruntime

ANTENNAS = 9
BLOCKLENGTH = 500
BUDGET_W = 0.2
PILOT_W = 0.1
NOISE_W = 3.1812e-13
THRESHOLD = 0.95
REQUIRED_RATE = 0.5
Q_INVERSE = 5.199338  # Q⁻¹ of the error probability, 1e-7
LOG_SPAN = np.log(1e6)


def lzf_gains(loss_db):
    """The signal gain g and the interference gain c of docs/model.md, each (aps, devices)."""
    gain = 10 ** (-loss_db / 10) / NOISE_W
    # An AP serves a device if the APs that are stronger hold too little of the device's gain.
    stronger = (gain[:, None] * (gain[:, None] > gain)).sum(axis=0)
    serving = stronger < THRESHOLD * gain.sum(axis=0)
    load = serving.sum(axis=1, keepdims=True)
    if load.max() >= ANTENNAS:
        raise SystemExit("An AP has more devices than it can null: choose the links yourself.")
    # The variance of the channel estimate's error, for a pilot of one symbol for each device.
    error = gain / (1 + gain.shape[1] * PILOT_W * gain)
    return serving * (ANTENNAS - load) * (gain - error), np.where(serving, error, gain)


def observation(signal, interference, weights):
    """Pack a problem into an observation, as docs/environments.md describes."""
    aps, devices = signal.shape
    payload_share = 1 - devices / BLOCKLENGTH
    backoff = Q_INVERSE / np.sqrt(BLOCKLENGTH - devices)
    nats = 1.0
    for _ in range(50):  # a fixed-point iteration for ln(1 + required SINR)
        nats = REQUIRED_RATE * np.log(2) / payload_share + backoff * np.sqrt(-np.expm1(-2 * nats))
    ratios = np.vstack([signal * BUDGET_W, interference * BUDGET_W, [np.expm1(nats)] * devices])
    rows = [np.log(ratios + 1e-6) / LOG_SPAN, weights / weights.max(), [backoff] * devices]
    trailer = [payload_share, *np.log([weights.max(), aps, devices]) / LOG_SPAN]
    return np.append(np.vstack(rows), trailer).astype(np.float32)


def powers(action, signal):
    """Decode a factored action: a priority for each device, and then a level for each AP."""
    devices = signal.shape[1]
    bids = signal * 1e3 ** action[:devices] / signal.sum(axis=0)
    total_w = BUDGET_W * 1e6 ** np.minimum(action[devices:, None], 0)
    return total_w * bids / np.maximum(bids.sum(axis=1, keepdims=True), 1e-250)


def main(agent_file, loss_file):
    signal, interference = lzf_gains(np.loadtxt(loss_file, delimiter=","))
    seen = observation(signal, interference, weights=np.ones(signal.shape[1]))
    session = onnxruntime.InferenceSession(agent_file)
    (actions,) = session.run(None, {"observation": seen[None]})  # a batch of one
    power_w = powers(actions[0].astype(float), signal)
    np.savetxt(sys.stdout, power_w, delimiter=",", fmt="%.9g")


if __name__ == "__main__":
    main(*sys.argv[1:])
