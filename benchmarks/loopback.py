"""A real `dask scheduler` and `dask worker` processes on loopback, for benchmarks and tests."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

_PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_PATIENCE = 120


class Cluster:
    def __init__(self, folder):
        self._folder, self._processes = folder, []
        self.client = None

    def start(self):
        file = self._folder / "scheduler.json"
        self.scheduler = self._dask("scheduler", "--port", "0", "--scheduler-file", str(file))
        deadline = time.monotonic() + _PATIENCE
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            if self.scheduler.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("dask scheduler did not start")
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def fill(self, workers):
        """Add single-thread workers until there are so many. Nothing restarts one that dies."""
        for _ in range(workers - len(self.client.nthreads())):
            options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(self._folder)]
            self._dask("worker", self.address, *options)
        self.client.wait_for_workers(workers, timeout=_PATIENCE)

    def stop(self):
        if self.client:
            self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()

    def _dask(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *_PRIVATE]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._processes.append(subprocess.Popen(command, cwd=self._folder, **quiet))
        return self._processes[-1]


@contextmanager
def loopback_cluster():
    """A scheduler with no workers yet."""
    with tempfile.TemporaryDirectory() as folder:
        cluster = Cluster(Path(folder))
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()
