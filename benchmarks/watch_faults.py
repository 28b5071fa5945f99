"""Kill the daemon and its workers while files trickle in, then check that nothing was lost.

python -m benchmarks.watch_faults [--files 500] [--bad 20] [--kills 50] [--seed 0] [--archive DIR]

The seed fixes the files, the writers' pauses, the victims and the delays before the kills. Where in
a job a kill lands is up to the machine.
"""

import argparse
import contextlib
import glob
import io
import json
import random
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import psutil
from PIL import Image

from benchmarks.measure import UNHAZE, hardware, print_table
from unhaze.scenes import Scene, quantised

SETTLE = 0.3
_FORMATS = {"jpg": "JPEG", "png": "PNG", "tif": "TIFF"}
_PATIENCE, _LONGEST_PAUSE = 600, 10


class Report(NamedTuple):
    problems: list[str]
    kills_in_jobs: int  # those that cut an attempt short
    premature: int  # attempts on a file whose writer had paused for longer than --settle


def fault_run(root, *, files, bad, kills, seed, archive=None):
    rng = random.Random(seed)
    good_files, bad_files = _inputs(files - bad, bad, rng)
    expected = _by_run(root, good_files)
    run = _Run(root, archive)
    arrivals = list((good_files | bad_files).items())
    rng.shuffle(arrivals)
    try:
        with ThreadPoolExecutor(8) as writers:
            writes = []
            for kill in range(kills):  # each kill gets its share of the files to fall among
                share = arrivals[kill::kills]
                before = run.attempts()
                writes += [writers.submit(_write, run, *f, rng.random()) for f in share]
                run.kill(rng, after_attempts=before + rng.randint(1, max(1, len(share) // 2)))
            for write in writes:
                write.result()
        run.wait_for(lambda: run.is_at_rest(len(good_files), len(bad_files)))
        run.daemon.terminate()
        status = run.daemon.wait(60)
    finally:
        run.daemon.kill()
        run.daemon.wait()

    problems = [f"the daemon's exit status was {status}"] if status else []
    problems += [f"process {p.pid} remains" for p in run.processes if _is_alive(p)]
    outputs = _contents(run.outbox)
    for name in bad_files:
        if Path(name).name.encode() not in outputs.pop(f"{name}.failed.txt", b""):
            problems.append(f"{name} has no reason")
    problems += _differences("outbox", outputs, expected)
    problems += _differences(
        "inbox", _contents(run.inbox), bad_files | ({} if archive else good_files)
    )
    if archive:
        problems += _differences("archive", _contents(archive), good_files)
    ends = [e["input"] for e in run.events() if e["event"] in ("done", "failed")]
    paused = [path for path in ends if Path(path).name.startswith(("paused", "prealloc"))]
    whole = [path for path in ends if Path(path).name.startswith("whole")]
    problems += [f"{path} was done twice" for path in set(whole) if whole.count(path) > 1]
    return Report(problems, run.kills_in_jobs, len(paused) - len(set(paused)))


class _Run:
    """A daemon that is started again whenever it has been killed."""

    def __init__(self, root, archive):
        self.inbox, self.outbox, self.log = root / "in", root / "out", root / "log"
        self.inbox.mkdir()
        self.state = root / "state"
        self.command = [*UNHAZE, "watch", self.inbox, self.outbox, "--state", self.state]
        self.command += ["--settle", str(SETTLE), "--workers", "2", "--json"]
        self.command += ["--archive", archive] if archive else []
        self.processes, self.kills_in_jobs = set(), 0
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self.daemon = subprocess.Popen(self.command, stdout=log)

    def events(self):
        return map(json.loads, self.log.read_text().split("\n")[:-1])

    def attempts(self):
        return sum(event["event"] in ("done", "failed") for event in self.events())

    def workers(self):
        workers = [p for p in psutil.Process(self.daemon.pid).children(True) if _is_alive(p)]
        self.processes.update(workers)
        return workers

    def kill(self, rng, after_attempts):
        """Most kills wait for a job to be under way; the others fall on start-up or recovery."""
        victim, delay, waits = rng.random(), rng.random(), rng.random() < 0.8
        if waits:
            self.wait_for(lambda: self.attempts() >= after_attempts)
            self.wait_for(self.is_staging, patience=0.5)
        time.sleep(delay * (0.01 if waits else 1.0))
        workers = self.wait_for(self.workers)
        self.kills_in_jobs += self.is_staging()
        if victim < 0.5:
            self.daemon.kill()
            self.daemon.wait()
            self.start()
        else:
            max(workers, key=lambda p: (p.status() == psutil.STATUS_RUNNING, p.pid)).kill()

    def is_staging(self):
        return bool(glob.glob("*/.unhaze-*", root_dir=self.outbox))

    def is_at_rest(self, done, failed):
        self.workers()
        command = [*UNHAZE, "status", "--state", self.state, "--json"]
        status = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        counts = [status[state] for state in ("waiting", "running", "done", "failed")]
        return status["pid"] == self.daemon.pid and counts == [0, 0, done, failed]

    def wait_for(self, condition, patience=None):
        deadline = time.monotonic() + (patience or _PATIENCE)
        while not (result := condition()) and time.monotonic() < deadline:
            if self.daemon.poll() is not None:
                raise RuntimeError(f"the daemon ended by itself with {self.daemon.returncode}")
            time.sleep(0.002 if patience else 0.02)
        if not result and not patience:
            raise RuntimeError(f"the daemon is stuck; its log:\n{self.log.read_text()[-4000:]}")
        return result


def _inputs(good, bad, rng):
    """Contents by name. A name begins with how the file is to be written."""
    ground = quantised(Scene(900, 1200).hazy())

    def encoded(suffix):
        top, left, file = rng.randrange(500), rng.randrange(600), io.BytesIO()
        crop = Image.fromarray(ground[top : top + 400, left : left + 600])
        crop.save(file, _FORMATS[suffix], compress_level=1)
        return file.getvalue()

    good_files, bad_files = {}, {}
    for n in range(good):
        manner = rng.choice(["whole"] * 5 + ["slow"] * 3 + ["paused", "preallocated"])
        suffix = rng.choice(list(_FORMATS))
        good_files[f"day{n % 5}/{manner}-{n}.{suffix}"] = encoded(suffix)
    for n in range(bad):
        suffix = rng.choice(list(_FORMATS))
        data = encoded(suffix)
        damaged = [data[: len(data) // 2], rng.randbytes(5000), b"", data[:20]][n % 4]
        bad_files[f"day{n % 5}/bad-{n}.{suffix}"] = damaged
    return good_files, bad_files


def _by_run(root, files):
    for name, data in files.items():
        (root / "copies" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "copies" / name).write_bytes(data)
    subprocess.run([*UNHAZE, "run", root / "copies", "-o", root / "by-run", "-q"], check=True)
    return _contents(root / "by-run")


def _write(run, name, data, chance):
    """Whole, under a hidden name; slowly; or with a pause that lasts until an early result."""
    path = run.inbox / name
    path.parent.mkdir(exist_ok=True)
    manner = path.name.partition("-")[0]
    if manner in ("whole", "bad"):
        hidden = path.with_name(f".{path.name}.part")
        hidden.write_bytes(data)
        hidden.rename(path)
        return
    pieces = 6 if manner == "slow" else 2
    with path.open("wb", buffering=0) as file:
        if manner == "preallocated":
            file.truncate(len(data))
        for piece in range(pieces):
            time.sleep(chance * SETTLE / 3)
            deadline = time.monotonic() + (_LONGEST_PAUSE if piece and manner != "slow" else 0)
            while time.monotonic() < deadline and not glob.glob(f"{name}*", root_dir=run.outbox):
                time.sleep(0.05)
            file.write(data[piece * len(data) // pieces : (piece + 1) * len(data) // pieces])


def _contents(folder):
    """Bytes by name. A hidden folder counts as a file, so that even an empty one is a stray."""
    paths = (path for path in folder.rglob("*") if path.is_file() or path.name.startswith("."))
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in paths}


def _differences(place, found, expected):
    problems = [f"{place}: {name} is a stray" for name in found.keys() - expected.keys()]
    problems += [f"{place}: {name} is missing" for name in expected.keys() - found.keys()]
    both = found.keys() & expected.keys()
    return problems + [f"{place}: {name} differs" for name in both if found[name] != expected[name]]


def _is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("files", 500), ("bad", 20), ("kills", 50), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--archive", metavar="DIR", help="archive into a temporary folder in DIR")
    options = vars(parser.parse_args())
    started, place = time.perf_counter(), options.pop("archive")
    with tempfile.TemporaryDirectory() as root, tempfile.TemporaryDirectory(dir=place) as archive:
        report = fault_run(Path(root).resolve(), **options, archive=place and Path(archive))
    print(hardware(), end="\n\n")
    header = [*options, "kills during a job", "early attempts redone", "seconds", "problems"]
    figures = [report.kills_in_jobs, report.premature, f"{time.perf_counter() - started:.0f}"]
    print_table(header, [[*options.values(), *figures, len(report.problems)]])
    if report.problems:
        raise SystemExit("\n".join(report.problems))


if __name__ == "__main__":
    main()
