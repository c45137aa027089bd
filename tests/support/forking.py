"""Start a worker by forking a process that has done the imports, which are most of a start."""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        *("pipedrift.cli.main", "pipedrift.service.worker", "pipedrift.service.watch.process"),
        *("confluent_kafka", "scipy.optimize"),
    ]
)
_lock = threading.Lock()  # multiprocessing loses an exit status that two threads ask for at once


class ForkedProcess:
    """`python -m MODULE ARGUMENTS` with its output in `log`, and the methods of a `Popen`."""

    def __init__(self, module, arguments, log, cwd):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before numpy
        start = module, arguments, log, cwd, dict(os.environ)
        self._process = _context.Process(target=_run, args=start, daemon=True)
        with _lock:
            self._process.start()
        self.pid, self.returncode = self._process.pid, None

    def poll(self):
        with _lock:
            self.returncode = self._process.exitcode
        return self.returncode

    def wait(self, timeout=float("inf")):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(f"process {self.pid}", timeout)
            time.sleep(0.02)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(module, arguments, log, cwd, environment):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    with log.open("a") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")
