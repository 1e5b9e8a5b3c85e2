"""Ctrl-C in compiled code."""

import ctypes
import signal
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.extending import overload

from cfgym_cli.interrupts import recovering_interrupts, unwrapping_interrupts

INTERRUPTED_SOLVE = """
import threading, cfgym, cfgym_baselines
from cfgym.support.progress import progress_callback

def interrupt(text):
    raise KeyboardInterrupt

options = {"precoder": "mrt", "block_duration_s": 1e-3, "required_rate": 0.01}
(problem,) = cfgym.draw_problems(cfgym.Scenario(num_aps=1536, num_devices=768, **options), 1)
try:
    with progress_callback(interrupt):
        cfgym_baselines.solve(problem, "fast")
except KeyboardInterrupt:
    print("daemons:", sum(thread.daemon for thread in threading.enumerate()))
"""


def test_a_program_exits_cleanly_after_an_interrupted_solve():
    command = [sys.executable, "-c", INTERRUPTED_SOLVE]
    assert subprocess.check_output(command, text=True, timeout=200) == "daemons: 0\n"


def test_an_interrupt_in_a_kernel_stays_an_interrupt():
    send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))

    @numba.njit
    def interrupted(number):
        send(number)
        return np.empty(1), np.empty(1)

    interrupted(0)  # no signal: it only compiles
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), unwrapping_interrupts():
            interrupted(int(signal.SIGUSR1))
    finally:
        signal.signal(signal.SIGUSR1, before)


def compile_with_a_callback_that_raises(error):
    @ctypes.CFUNCTYPE(None)
    def callback():
        raise error

    def one():
        pass

    @overload(one)
    def compiled_one():
        callback()
        return lambda: 1

    return numba.njit(lambda: one())()


def test_an_interrupt_that_the_compiler_drops_is_raised_after_all():
    with pytest.raises(KeyboardInterrupt), recovering_interrupts():
        compile_with_a_callback_that_raises(KeyboardInterrupt)


def test_other_dropped_errors_are_reported_as_before(monkeypatch):
    reported = set()
    monkeypatch.setattr(sys, "unraisablehook", lambda dropped: reported.add(dropped.exc_type))
    with recovering_interrupts():
        assert compile_with_a_callback_that_raises(ValueError) == 1
    assert reported == {ValueError}


def test_other_system_errors_pass():
    with pytest.raises(SystemError), unwrapping_interrupts():
        raise SystemError from ValueError()
