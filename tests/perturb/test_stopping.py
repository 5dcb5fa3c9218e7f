"""Each way in which a signal's exception gets lost, brought about on purpose."""

import contextlib
import ctypes
import signal
import sys
import time

import pytest
from llvmlite import binding
from numba.core import event

from perturb.stopping import Stopped, stoppable
from tests.support import run


@pytest.fixture(autouse=True)
def handlers():
    """Those of a program in the foreground, whatever started the tests."""
    usual = {signal.SIGTERM: signal.SIG_DFL, signal.SIGINT: signal.default_int_handler, signal.SIGALRM: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield usual
    for number, handler in before.items():
        signal.signal(number, handler)


def in_a_destructor(number):
    class Doomed:
        def __del__(self):
            signal.raise_signal(number)

    Doomed()


def in_a_callback_from_c(number):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(number))()


def where_all_is_caught(number):
    with contextlib.suppress(BaseException):
        signal.raise_signal(number)


def where_it_becomes_another_error(number):
    where_all_is_caught(number)
    raise RuntimeError("no compiled object yet")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(
    "arrive", [in_a_destructor, in_a_callback_from_c, where_all_is_caught, where_it_becomes_another_error]
)
def test_a_signal_stops_the_work_wherever_it_arrives(arrive, number, monkeypatch):
    reported = []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)
    with pytest.raises(Stopped), stoppable():
        arrive(number)
        time.sleep(20)
    assert reported == []
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_tidying_up_is_not_cut_short():
    tidied = []

    def held():
        try:
            yield
        finally:
            time.sleep(0.2)
            tidied.append("generator")

    with pytest.raises(Stopped), stoppable():
        try:
            for _ in held():
                signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            time.sleep(0.2)
            tidied.append("block")
    assert sorted(tidied) == ["block", "generator"]


def test_a_second_ctrl_c_does_not_wait():
    tidied = []
    with pytest.raises(KeyboardInterrupt), stoppable():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            signal.raise_signal(signal.SIGINT)
            tidied.append("block")
    assert tidied == []


def test_work_that_follows_a_failure_can_be_stopped():
    with pytest.raises(Stopped), stoppable():
        try:
            raise MemoryError
        except MemoryError:
            signal.raise_signal(signal.SIGTERM)


def test_llvm_finishes_its_call_and_lets_go_of_its_lock():
    class Signaller(event.Listener):
        def on_start(self, _):
            signal.raise_signal(signal.SIGTERM)

        def on_end(self, _):
            pass

    answers = []
    with pytest.raises(Stopped), stoppable():
        with event.install_listener("numba:llvm_lock", Signaller()):
            answers.append(binding.get_process_triple())
        time.sleep(20)
    assert answers == [binding.get_process_triple()]


def test_without_a_signal_nothing_is_changed(handlers, monkeypatch):
    reported = []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)
    with pytest.raises(ValueError, match="its own"), stoppable():
        ctypes.CFUNCTYPE(None)(lambda: 1 / 0)()
        raise ValueError("its own")
    assert [one.exc_type for one in reported] == [ZeroDivisionError]
    assert sys.unraisablehook == reported.append
    assert {number: signal.getsignal(number) for number in handlers} == handlers


def test_a_background_job_still_ignores_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with stoppable():
        assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN


def test_the_generator_stops_and_leaves_nothing_behind(tmp_path):
    code = """
import signal, time, weakref
from perturb import output

def write(path, *_):
    path.touch()
    weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
    time.sleep(20)

output.write = write
import perturb.__main__
"""
    done = run(sys.executable, "-c", code, "--shape", 2, 9, 9, "--output", "p.nc", cwd=tmp_path)
    assert (done.returncode, done.stderr.strip(), list(tmp_path.iterdir())) == (130, "", [])
