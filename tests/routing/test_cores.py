"""Separate solves on all cores."""

import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pricewise as pw
from pricewise.routing import _failures
from pricewise.routing._cores import _processes, on_cores

HELPER = '''
import os, time

def pid(parent, folder, crash, task, stop=None):
    """The parent's first task waits until a child has taken one."""
    if os.getpid() != parent:
        (folder / "taken").touch()
        print("noise")
        if crash:
            os._exit(1)
    while not (folder / "taken").exists() and not stop.is_set():
        time.sleep(0.01)
    return os.getpid()
'''


@pytest.mark.parametrize("crash", [False, True])
def test_a_process_shares_the_tasks_and_its_crash_loses_none(tmp_path, monkeypatch, crash):
    Path(tmp_path, "helper_of_cores.py").write_text(HELPER)
    monkeypatch.syspath_prepend(tmp_path)
    function = partial(__import__("helper_of_cores").pid, os.getpid(), tmp_path, crash)
    answers = dict(on_cores(function, range(4), lambda task: (task,), 2, apart=True))
    children = set(answers.values()) - {os.getpid()}
    assert sorted(answers) == [0, 1, 2, 3] and len(children) == (not crash)
    for child in children if sys.platform != "win32" else ():
        with pytest.raises(ProcessLookupError):
            os.kill(child, 0)


def test_an_exception_reaches_the_caller_and_stops_the_rest():
    def divide(task, stop):
        return 1 / task if task == 0 else stop.wait(60)

    start = time.perf_counter()
    with pytest.raises(ZeroDivisionError):
        list(on_cores(divide, range(9), lambda task: (task,), 2, apart=True))
    assert time.perf_counter() - start < 60


def test_a_study_gives_the_same_bits_in_another_process(monkeypatch):
    def all_apart(function, tasks, arguments, cores, apart):
        (process,), packed = _processes(function, 1)
        try:
            process.load(packed)
            yield from ((task, process.call(arguments(task))) for task in tasks)
        finally:
            process.close()

    problem = pw.Routing([0, 0, 0], [1, 1, 1], [0], [1], 9, cost=pw.costs.BPR([1, 2, 3], 2))
    here = problem.fail_each(threads=1).failures
    monkeypatch.setattr(_failures, "on_cores", all_apart)
    assert np.array_equal(problem.fail_each().failures["total_time"], here["total_time"])
