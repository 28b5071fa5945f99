"""Shares that send no events, go away, or fill up."""

import resource
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.node.watch.harness import drop, picture, tree

linux_only = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")


def test_polling_finds_files_and_an_inbox_that_comes_back_redoes_nothing(watch):
    first = drop(watch.inbox / "day/a.png")
    watch.start("--poll", copies=True).heard("done", first)
    descriptors = Path(f"/proc/{watch.process.pid}/fdinfo").glob("*")
    assert not any("inotify" in path.read_text() for path in descriptors)

    away = watch.inbox.rename(watch.root / "away")
    watch.heard("trouble", "the inbox is gone")
    watch.inbox.mkdir()  # a bare mount point
    watch.catch_up(watch.inbox)
    watch.inbox.rmdir()
    shutil.copytree(away, watch.inbox)  # remounted: the same files under new inode numbers
    watch.catch_up(watch.inbox / "day")
    assert len(watch.events("done", first)) == 1
    assert not watch.events("failed")


def test_events_are_taken_up_again_when_the_inbox_is_replaced(watch):
    watch.start(copies=True).catch_up(watch.inbox)
    shutil.rmtree(watch.inbox)
    watch.heard("done", drop(watch.inbox / "new/a.png"))
    watch.heard("done", drop(watch.inbox / "new/b.png"))


def test_files_wait_unblamed_while_the_outbox_is_gone(watch):
    watch.close_gate("gated.png")
    running = drop(watch.inbox / "gated.png")
    watch.start(copies=True).at_gate("gated.png")
    away = watch.outbox.rename(watch.root / "away")
    drop(watch.inbox / "later.png")
    watch.open_gate("gated.png")
    watch.heard("retrying", running)
    watch.until(lambda: "the outbox is gone" in (watch.status()["trouble"] or ""))
    assert not watch.outbox.exists()
    away.rename(watch.outbox)
    watch.until(lambda: tree(watch.outbox) == ["gated.png", "later.png"])
    assert not watch.events("failed")


@linux_only
def test_a_full_disk_is_retried_with_back_off_and_not_blamed_on_the_file(watch):
    watch.start().catch_up(watch.inbox)
    (worker,) = watch.workers()
    limits = resource.prlimit(worker.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (300, limits[1]))
    kinds = {"png": "PNG", "tif": "TIFF", "jpg": "JPEG"}
    sources = [drop(watch.inbox / name / f"a.{name}", picture(1, kinds[name])) for name in kinds]
    for source in sources:
        assert "trying again in 1 s" in watch.heard("retrying", source)["message"]
    assert "trying again in 2 s" in watch.heard("retrying", sources[0], times=2)["message"]
    assert not watch.events("done", "/a.")
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, limits)
    for source in sources:
        watch.dehazes(source)
    assert not watch.events("failed")


def test_once_leaves_what_is_obstructed_for_the_next_run_without_trying_every_file(watch):
    names = [f"day/{n:02}.png" for n in range(40)]
    for name in [*names, "other/a.png"]:
        drop(watch.inbox / name)
    obstacle = drop(watch.outbox / "day", b"a file where the folder should be")
    assert watch.once(copies=True) == 1
    assert 3 <= len(watch.events("retrying")) < 10
    status = watch.status()
    assert (status["waiting"], status["done"], status["failed"]) == (40, 1, 0)
    obstacle.unlink()
    assert watch.once(copies=True) == 0
    assert tree(watch.outbox) == [*names, "other/a.png"]


@pytest.fixture
def private_mounts(tmp_path):
    """A launcher that gives the daemon mounts of its own, which end with it."""
    launcher = ["unshare", "--map-root-user", "--mount"]
    trial = [*launcher, "mount", "-t", "tmpfs", "trial", tmp_path]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("cannot make a mount namespace")
    return launcher


def mounting(launcher, path, options):
    path.mkdir()
    script = 'mount -t tmpfs -o "$1" share "$2" && shift 2 && exec "$@"'
    return [*launcher, "sh", "-c", script, "sh", options, path]


def among_its_mounts(watch, *words):
    entering = ["nsenter", "-t", watch.process.pid, "--user", "--mount", "--preserve-credentials"]
    subprocess.run(list(map(str, [*entering, *words])), check=True)


def test_nothing_is_written_beneath_an_unmounted_outbox(watch, private_mounts):
    watch.start(copies=True, launcher=mounting(private_mounts, watch.outbox, "size=1m"))
    watch.heard("done", drop(watch.inbox / "a.png"))
    among_its_mounts(watch, "umount", "--lazy", watch.outbox)
    late = drop(watch.inbox / "b.png")
    watch.heard("trouble", f"nothing is mounted at {watch.outbox}")
    among_its_mounts(watch, "mount", "-t", "tmpfs", "share", watch.outbox)
    watch.heard("done", late)
    assert tree(watch.outbox) == []  # as seen from here, where it was never mounted


def test_the_daemon_outlives_a_full_state_disk(watch, private_mounts):
    watch.start(copies=True, launcher=mounting(private_mounts, watch.state, "size=1m"))
    watch.heard("started")
    filler = Path(f"/proc/{watch.process.pid}/root{watch.state}/filler")
    with pytest.raises(OSError, match="No space"):
        filler.write_bytes(bytes(2 << 20))
    source = drop(watch.inbox / "a.png")
    watch.heard("trouble", "disk is full")
    filler.unlink()
    watch.heard("done", source)
    assert tree(watch.outbox) == ["a.png"]
