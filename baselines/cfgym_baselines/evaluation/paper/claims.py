"""The claims of the paper's text, each as a test of a figure's rows that its wording states."""

from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

from cfgym.radio.precoders import PAPER_PRECODERS
from cfgym_baselines.evaluation.reports.rows import Row, select

Claims = Iterator[tuple[str, str, bool]]
"""The claim, what was measured, and whether they agree."""

ERROR_PROBABILITY = 1e-7

TIE = 0.01
"""Means this close count as equal: it is the tolerance at which Algorithm 1 stops."""


def _curve(rows: list[Row], field: str, **fixed: Any) -> dict[Any, float]:
    return {row[field]: row["score"] for row in select(rows, **fixed)}


def _peak(curve: dict[Any, float]) -> Any:
    return max(curve, key=curve.__getitem__)


def _rises(curve: dict[Any, float]) -> bool:
    values = list(curve.values())
    steady = (value >= (1 - TIE) * max(values[: i + 1]) for i, value in enumerate(values))
    return values[-1] > values[0] and all(steady)


def _tightness(rows: list[Row]) -> Claims:
    for precoder in PAPER_PRECODERS:
        of_precoder = select(rows, precoder=precoder)
        schemes = (select(of_precoder, scheme=name) for name in ("lower bound", "Monte Carlo"))
        gaps = [1 - low["score"] / true["score"] for low, true in zip(*schemes, strict=True)]
        yield (
            f"{precoder.upper()}: the bound is close to the ergodic rate (within 5% everywhere)",
            f"{min(gaps):.1%} to {max(gaps):.1%} below it",
            max(map(abs, gaps)) <= 0.05,
        )


def _convergence(rows: list[Row]) -> Claims:
    third = select(rows, iteration=3)
    stopped, runs = (sum(row[key] for row in third) for key in ("stopped_drops", "drops"))
    claim = "Algorithm 1 converges in 2 or 3 iterations (in 90% of runs)"
    yield claim, f"{stopped} of {runs} runs stop within 3", stopped >= 0.9 * runs


def _threshold(rows: list[Row]) -> Claims:
    for precoder, claimed in zip(PAPER_PRECODERS, (1.0, 1.0, 0.95), strict=True):
        of_precoder = select(rows, precoder=precoder)
        counts = dict.fromkeys(row["num_aps"] for row in of_precoder)
        curves = {m: _curve(of_precoder, "selection_threshold", num_aps=m) for m in counts}
        loss = max(1 - curve[claimed] / max(curve.values()) for curve in curves.values())
        claim = f"{precoder.upper()}: the best threshold is {claimed:g} (for every M, to 1%)"
        peaks = ", ".join(f"{_peak(curve):g} at M = {m}" for m, curve in curves.items())
        yield claim, peaks + (f"; {claimed:g} loses {loss:.1%}" if loss > 0 else ""), loss <= TIE


def _pilot_power(rows: list[Row]) -> Claims:
    networks = dict.fromkeys((row["precoder"], row["num_aps"]) for row in rows)
    rising = [_rises(_curve(rows, "pilot_power_w", precoder=p, num_aps=m)) for p, m in networks]
    claim = "The rate rises with pilot power (on every curve, to 1%)"
    yield claim, f"{sum(rising)} of {len(rising)} curves rise throughout", all(rising)


def _aps(rows: list[Row]) -> Claims:
    usual = select(rows, selection_threshold=0.95)
    mrt, fzf, lzf = (_curve(usual, "num_aps", precoder=name) for name in PAPER_PRECODERS)
    all_serve = _curve(rows, "num_aps", precoder="mrt", selection_threshold=1.0)
    flat, wide = ([v for m, v in curve.items() if m >= 16] for curve in (mrt, all_serve))
    claim = "MRT levels off at 16 bit/s/Hz (within 5% from M = 16)"
    found = f"{flat[0]:.1f} to {flat[-1]:.1f}; with threshold 1, {wide[0]:.1f} to {wide[-1]:.1f}"
    yield claim, found, all(abs(value / 16 - 1) <= 0.05 for value in flat)

    def describe(curve: dict[int, float]) -> str:
        top, last = _peak(curve), max(curve)
        return f"peak of {curve[top]:.1f} at M = {top}; {curve[last]:.1f} at M = {last}"

    falls = fzf[max(fzf)] < 0.9 * max(fzf.values())
    yield "FZF falls when M is large (by 10% from its peak)", describe(fzf), falls
    yield "LZF rises with M (never 1% below an earlier value)", describe(lzf), _rises(lzf)
    central = max(curve[1] / max(curve.values()) for curve in (mrt, fzf, lzf))
    claim = "One central array scores near zero (under 5% of the best M)"
    yield claim, f"at most {central:.1%} of the best M", central < 0.05


def _devices(rows: list[Row]) -> Claims:
    unscheduled = select(rows, scheme="proposed", scheduled_drops=0)
    curve = _curve(unscheduled, "num_devices", precoder="fzf", num_aps=9)
    claim = "FZF at M = 9 peaks near K = 10 (8 to 12), before the scheduler sets in"
    yield claim, f"peak of {max(curve.values()):.1f} at K = {_peak(curve)}", 8 <= _peak(curve) <= 12


def _packet_error(rows: list[Row]) -> Claims:
    medians = {
        name.upper(): median(row["credited_error"] for row in select(rows, precoder=name))
        for name in PAPER_PRECODERS
    }
    claim = (
        "If a packet sees one fade, its error at the nominal rate is ε (the median, to 10 times)"
    )
    found = ", ".join(f"{error:.2g} with {name}" for name, error in medians.items())
    yield claim, found, max(medians.values()) <= 10 * ERROR_PROBABILITY


CLAIMS: dict[str, Callable[[list[Row]], Claims]] = {
    "tightness": _tightness,
    "convergence": _convergence,
    "threshold": _threshold,
    "pilot_power": _pilot_power,
    "aps": _aps,
    "devices": _devices,
    "packet_error": _packet_error,
}
