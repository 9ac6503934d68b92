"""Workers that die, and Ctrl-C."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool

import pytest
from commands import FULL_SCALE, OPTIONS, quick, write_mics, write_wav
from passby import SMALL

import acoular_loeve as al
from acoular_loeve._pipeline.workers import in_processes

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def test_a_worker_that_dies_costs_only_its_own_item():
    items = ["1", "__import__('signal').raise_signal(9)", "3", "__import__('os')._exit(7)", "5"]
    results = dict(in_processes(eval, items, 2, "spawn"))
    assert [results[i] for i in (0, 2, 4)] == [1, 3, 5]
    assert "Killed" in str(results[1])
    assert "status 7" in str(results[3])
    assert not multiprocessing.active_children()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_campaign_outlasts_the_callers_broken_pool(tmp_path):
    class Broken(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(BrokenProcessPool())
            return future

    paths, settings = [write_wav(tmp_path / "a.wav")], quick(calibration=FULL_SCALE)
    (outcome,) = al.run_campaign(paths, SMALL, settings, tmp_path, executor=Broken())
    assert al.read_result(outcome.result_path).sources


@pytest.mark.long
def test_one_ctrl_c_ends_a_campaign_and_its_workers(tmp_path):
    paths = [write_wav(tmp_path / f"{number}.wav") for number in range(20)]
    command = [sys.executable, "-m", "acoular_loeve", "campaign", *paths, *OPTIONS, "--jobs", "2"]
    with subprocess.Popen(
        [*command, "--mics", write_mics(tmp_path / "mics.csv"), "-o", tmp_path / "maps"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        while run.poll() is None and not any(tmp_path.glob("maps/*.png")):
            time.sleep(0.02)
        os.killpg(run.pid, signal.SIGINT)
        # The workers share the pipe, so it closes only when all of them have ended.
        assert run.communicate(timeout=30)[1] == "acoular-loeve: error: Interrupted.\n"
    assert run.returncode == 130
    assert len(list(tmp_path.glob("maps/*.png"))) < 10
