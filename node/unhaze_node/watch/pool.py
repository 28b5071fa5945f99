"""Worker processes as the daemon sees them: starting them, hearing from them, ending them.

Neither multiprocessing's pools nor concurrent.futures can end one stuck worker and keep the rest.
"""

import contextlib
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from unhaze_node.errors import reason
from unhaze_node.recipe import Recipe
from unhaze_node.watch import logs
from unhaze_node.watch.orders import Order, Result

_JOBS_A_WORKER = 5000  # then a new one, in case a decoder leaks
_LONGEST_START = 600  # seconds, with the first compile on a slow and busy machine
_SLOWEST_BYTES = 2e6  # a second: flushing a large file to a share gives no sign of life
_FAULT_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL", "SIGTRAP", "SIGSYS")


@dataclass(frozen=True)
class Exited:
    status: int  # negative for a signal


Mail = SimpleQueue[tuple["Worker", Any] | None]  # None only wakes the daemon


class Worker:
    """Its messages arrive in `mail`, and the last is always Exited."""

    def __init__(self, recipe: Recipe, mail: Mail) -> None:
        # -P: the current folder may be the inbox, and must not be searched for modules.
        command = [sys.executable, "-P", "-m", "unhaze_node.watch.worker", str(os.getpid())]
        pipe = subprocess.PIPE
        # In a session of its own, Ctrl-C does not reach it: the daemon decides when it stops.
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
        )
        self.order: Order | None = None
        self.ready = self.dismissed = False
        self.jobs = 0
        self.heard = time.monotonic()
        self.staged_bytes = self.oom_kills = 0
        self.hung_for: float | None = None
        self.last_words = ""
        self._outgoing: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._write, args=[self.process.stdin], daemon=True).start()
        self._relay = threading.Thread(target=self._log, args=[self.process.stderr], daemon=True)
        self._relay.start()
        threading.Thread(target=self._read, args=[self.process.stdout, mail], daemon=True).start()
        self.send(recipe)

    def send(self, message: object) -> None:
        """Never blocks, whatever state the process is in."""
        self._outgoing.put(message)

    def assign(self, order: Order) -> None:
        self.order, self.heard, self.jobs = order, time.monotonic(), self.jobs + 1
        self.staged_bytes, self.oom_kills = 0, _oom_kills()
        self.send(order)

    def dismiss(self) -> None:
        """End it at once. It holds nothing that a kill could harm."""
        self.dismissed = True
        self.process.kill()

    def fate(self, status: int) -> Result:
        """What its end says about the file that it was working on."""
        if self.hung_for is not None:
            return Result("crashed", f"made no progress for {self.hung_for:.0f} s (see --timeout)")
        if status >= 0:
            return Result("crashed", f"crashed its worker (exit status {status})")
        name = next((s.name for s in signal.Signals if s == -status), f"signal {-status}")
        if name in _FAULT_SIGNALS:
            return Result("crashed", f"crashed its worker ({name})")
        if name == "SIGKILL" and not self.dismissed and _oom_kills() > self.oom_kills:
            return Result("crashed", "ran out of memory; try fewer --workers or --strip-rows")
        return Result("killed", f"its worker was stopped from outside ({name})")

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while (message := self._outgoing.get()) is not None:
                pickle.dump(message, pipe)
                pipe.flush()

    def _read(self, pipe: IO[bytes], mail: Mail) -> None:
        with contextlib.suppress(Exception), pipe:  # the end, or half a message and then the end
            while True:
                mail.put((self, pickle.load(pipe)))
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(10)
        self.process.kill()
        self._outgoing.put(None)
        self._relay.join(1)
        mail.put((self, Exited(self.process.wait())))

    def _log(self, pipe: IO[bytes]) -> None:
        """Whatever libraries print becomes log records, so that a JSON log stays JSON."""
        with pipe:
            while line := pipe.readline(2000):
                if text := line.decode(errors="replace").strip():
                    self.last_words = text
                    logs.info("worker", f"worker {self.process.pid}: {text}")


class Pool:
    def __init__(self, recipe: Recipe, mail: Mail, timeout: float) -> None:
        self._recipe, self._mail, self._timeout = recipe, mail, timeout
        self.workers: list[Worker] = []
        self.false_starts = 0  # in a row
        self._next_start = self._checked = 0.0

    @property
    def orders(self) -> list[Order]:
        return [worker.order for worker in self.workers if worker.order]

    def idle(self) -> list[Worker]:
        return [w for w in self.workers if w.ready and not w.order and not w.dismissed]

    def resize(self, least: int, most: int) -> None:
        for worker in self.idle():
            if worker.jobs >= _JOBS_A_WORKER or self._alive() > most:
                worker.dismiss()
        while self._alive() < least and time.monotonic() >= self._next_start:
            try:
                self.workers.append(Worker(self._recipe, self._mail))
            except OSError as error:
                self._false_start(reason(error))

    def hear(self, worker: Worker, *, ready: bool = False) -> None:
        worker.heard = time.monotonic()
        if ready:
            worker.ready, self.false_starts = True, 0

    def remove(self, worker: Worker, status: int) -> None:
        self.workers.remove(worker)
        if not worker.ready and (fate := worker.fate(status)).kind == "crashed":
            self._false_start(worker.last_words or fate.reason)

    def end_the_stuck(self) -> None:
        """Call every second or so. A job is stuck if it neither reports progress nor writes."""
        now = time.monotonic()
        stalled, self._checked = now - self._checked > 5, now
        for worker in self.workers:
            if stalled:  # so were we: a frozen share or machine is no file's fault
                worker.heard = now
            allowed = float("inf") if worker.ready else _LONGEST_START
            if worker.order:
                allowed = self._timeout + worker.order.entry.stamp[0].size / _SLOWEST_BYTES
            if worker.dismissed or now - worker.heard < allowed:
                continue
            staged = _bytes_in(worker.order.staging) if worker.order else 0
            if staged != worker.staged_bytes:
                worker.staged_bytes, worker.heard = staged, now
            else:
                worker.hung_for = allowed
                worker.dismiss()

    def close(self) -> None:
        for worker in self.workers:
            worker.dismiss()
        for worker in self.workers:
            with contextlib.suppress(subprocess.TimeoutExpired):  # held by a dead share
                worker.process.wait(5)

    def _alive(self) -> int:
        return sum(not worker.dismissed for worker in self.workers)

    def _false_start(self, cause: str) -> None:
        self.false_starts += 1
        self._next_start = time.monotonic() + min(2 ** min(self.false_starts - 1, 6), 60)
        logs.error("trouble", f"a worker could not start: {cause}")


def _bytes_in(folder: Path) -> int:
    try:
        return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    except OSError:
        return 0


def _oom_kills() -> int:
    """How often Linux has killed for want of memory. That kill is SIGKILL, like an operator's."""
    try:
        found = re.search(rb"^oom_kill (\d+)", Path("/proc/vmstat").read_bytes(), re.MULTILINE)
    except OSError:
        return 0
    return int(found[1]) if found else 0
