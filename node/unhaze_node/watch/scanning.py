"""Keeping the ledger true to the inbox, by looking."""

import json
import threading
import time
from collections.abc import Callable, Iterator

from unhaze_node.errors import reason
from unhaze_node.rasters.names import sidecar_names
from unhaze_node.watch import logs
from unhaze_node.watch.folder_settings import SETTINGS_NAME, FolderSettings
from unhaze_node.watch.ledger import AFRESH, Entry, Ledger
from unhaze_node.watch.listing import Listing, list_folder
from unhaze_node.watch.places import Places, below, is_within
from unhaze_node.watch.stamps import LEADS_OUT, Member, Stamp, is_virtual, member, stamp_of

_SLICE_SECONDS = 0.05  # a walk stops after this long, at a folder's end, to let jobs be handed out
_LEAST_PAUSE = 0.05
# After a walk we rest for so many times what it cost. Walks that nothing prompted then take 0.5%
# of a core however large the inbox, and those that events prompted at most 10%.
_REST_UNPROMPTED, _REST_PROMPTED = 200, 9
_LONGEST_REST = 600


class Scanner:
    """Walks the whole inbox at intervals, and single folders when given a hint."""

    def __init__(
        self,
        places: Places,
        ledger: Ledger,
        settings: FolderSettings,
        settle: float,
        wake: Callable[[], None],
    ) -> None:
        self._places, self._ledger, self._settings = places, ledger, settings
        self._settle, self._wake = settle, wake
        self.interval = 10.0  # the least between walks of the whole inbox
        self.unreadable: dict[str, str] = {}  # folder and why
        self.changes = 0  # counts the entries that walks have queued
        self._signatures: dict[str, int] = {}  # of the folders that the ledger agrees with
        self._hints: dict[str, bool] = {}
        self._hints_lock = threading.Lock()
        self._warned: set[str] = set()
        self._whole: Iterator[None] | None = None
        self._prompted: Iterator[None] | None = None
        self._whole_due = self._prompted_due = self._looking = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._whole or self._prompted or self._hints)

    def hint(self, folder: str, deep: bool = False) -> None:
        """Have a folder looked at soon; with `deep`, its subfolders too. For any thread."""
        with self._hints_lock:
            first = not self._hints
            self._hints[folder] = deep or self._hints.get(folder, False)
        if first:
            self._wake()

    def revisit(self, folder: str) -> None:
        """Compare a folder with the ledger again, even if it looks the same."""
        self._signatures.pop(folder, None)
        self.hint(folder)

    def job_ended(self, folder: str) -> None:
        """Walks leave running entries alone, so one may have had to pass over a change."""
        if folder not in self._signatures:
            self.hint(folder)

    def step(self) -> float:
        """Do a slice of what is due. Returns when to call again, on the monotonic clock."""
        now = time.monotonic()
        if not self._whole and now >= self._whole_due:
            self._whole = self._walk_whole()
        if not self._prompted and self._hints and now >= self._prompted_due:
            self._prompted = self._walk_prompted()
        self._prompted, self._whole = _advanced(self._prompted), _advanced(self._whole)
        if self._whole or self._prompted:
            return now
        return min(self._whole_due, self._prompted_due) if self._hints else self._whole_due

    def _walk_whole(self) -> Iterator[None]:
        # Only looking counts, not recording: one burst should not put the next walk far off.
        before, started = self._looking, time.monotonic()
        yield from self._walk("", deep=True)
        for folder in self._ledger.folders(state="failed"):
            self._retry_if_settings_changed(folder)
            yield
        rest = _REST_UNPROMPTED * (self._looking - before)
        rest = max(rest, time.monotonic() - started)  # a slow share costs it, not us
        self._whole_due = time.monotonic() + max(self.interval, min(rest, _LONGEST_REST))

    def _walk_prompted(self) -> Iterator[None]:
        with self._hints_lock:
            hints, self._hints = self._hints, {}
        started, covered = time.thread_time(), None
        for folder in sorted(hints, key=lambda folder: folder.split("/")):
            if covered is None or not is_within(folder, covered):
                covered = folder if hints[folder] else None
                yield from self._walk(folder, deep=hints[folder])
        rest = _REST_PROMPTED * (time.thread_time() - started)
        self._prompted_due = time.monotonic() + min(max(rest, _LEAST_PAUSE), self.interval)

    def _walk(self, top: str, *, deep: bool) -> Iterator[None]:
        unvisited = (
            {*self._ledger.folders(), *self._signatures, *self.unreadable} if deep else set()
        )
        pending = [top]
        while pending:
            folder = pending.pop()
            unvisited.discard(folder)
            subfolders = self._visit(folder)
            if deep:
                pending += [below(folder, name) for name in sorted(subfolders, reverse=True)]
            yield
        for folder in unvisited:
            if is_within(folder, top):
                self._visit(folder)  # it is gone, or else it lies behind one that cannot be read
                yield

    def _visit(self, folder: str) -> list[str]:
        """Bring the ledger up to date with one folder, and return its subfolders."""
        directory, started = self._places.inbox / folder, time.thread_time()
        listing = None
        try:
            # A link may have taken the place of a folder that we knew.
            if directory.resolve() == directory and self._places.includes(directory):
                listing = list_folder(directory, self._places)
        except (FileNotFoundError, NotADirectoryError, RuntimeError):  # the last: a loop of links
            pass
        except OSError as error:
            if folder not in self.unreadable:
                self.unreadable[folder] = f"{directory}: cannot be read: {reason(error)}"
                logs.warning("notice", self.unreadable[folder])
            return []
        self.unreadable.pop(folder, None)
        if listing is None:
            self._compare(folder, Listing())
            self._signatures.pop(folder, None)
            return []
        signature = listing.signature()
        self._looking += time.thread_time() - started
        if self._signatures.pop(folder, None) == signature or self._compare(folder, listing):
            self._signatures[folder] = signature
        return listing.subfolders

    def _compare(self, folder: str, listing: Listing) -> bool:
        """Record what differs. False if the folder must be compared again in any case."""
        ledger = self._ledger
        stamps, others = listing.sorted_out()
        virtual = self._add_sources(folder, stamps)
        agreed, missing = not virtual, []
        for name, recorded, state in ledger.stamps(folder):
            if name not in stamps:
                missing.append(name)
            elif recorded == json.dumps(stamps[name]) and not self._unarchived(state):
                del stamps[name]
        self._heed(folder, others)
        due = time.monotonic() + self._settle
        with ledger.transaction():
            for name in [*missing, *stamps]:
                entry = ledger.entry(folder, name)
                if entry is None:
                    ledger.add(folder=folder, name=name, stamp=stamps[name], due=due)
                    self.changes += 1
                elif entry.state == "running":
                    agreed = False
                elif name in stamps:
                    self._changed(entry, stamps[name], due)
                elif entry.step not in ("archive", "recall") or entry.state != "waiting":
                    ledger.update(entry, present=False)
            if self._places.archive:
                for other in others:
                    self._recall_for(folder, other.name, due)
        return agreed

    def _unarchived(self, state: str) -> bool:
        return state == "done" and self._places.archive is not None

    def _changed(self, entry: Entry, stamp: Stamp, due: float) -> None:
        if stamp == entry.stamp and not self._unarchived(entry.state):  # back, as it was
            self._ledger.update(entry, present=True, due=due)
        else:
            self._ledger.update(entry, **AFRESH, stamp=stamp, present=True, large=False, due=due)
        self.changes += 1

    def _add_sources(self, folder: str, stamps: dict[str, Stamp]) -> bool:
        """Add to each virtual raster's stamp the files that it is known to read."""
        names = [name for name in stamps if is_virtual(name)]
        directory = self._places.inbox / folder
        for name in names:
            if entry := self._ledger.entry(folder, name):
                seen = [
                    member(directory / source, self._places, source) for source in entry.sources
                ]
                stamps[name] = stamp_of(stamps[name][0], [*stamps[name][1:], *seen])
        return bool(names)

    def _heed(self, folder: str, others: list[Member]) -> None:
        """Start the clock on a settings file, and warn of files that will not do what was meant."""
        for other in others:
            path, warning = self._places.inbox / folder / other.name, None
            if other.name == SETTINGS_NAME:
                self._settings.of(folder)
            elif other.size == LEADS_OUT:
                warning = f"{path}: is a link that leads out of the inbox; not followed"
            elif other.name.lower() in (SETTINGS_NAME, f"{SETTINGS_NAME}.txt"):
                warning = f"{path}: settings are read only from a file named {SETTINGS_NAME}"
            if warning and warning not in self._warned:
                self._warned.add(warning)
                logs.warning("notice", warning)

    def _recall_for(self, folder: str, name: str, due: float) -> None:
        """If a lone file is the late sidecar of an archived picture, have that fetched back.

        One of a kind that the picture had already is taken to await a new picture of that name.
        """
        stem = name[:-8] if name.lower().endswith(".aux.xml") else name.rpartition(".")[0]
        for entry in self._ledger.named_like(folder, stem):
            had = [seen.name.lower() for seen in entry.stamp]
            late = name.lower() in sidecar_names(entry.name) and name.lower() not in had
            if late and entry.archived and entry.state == "done" and not entry.present:
                self._ledger.update(entry, state="waiting", step="recall", present=True, due=due)
                self.changes += 1

    def _retry_if_settings_changed(self, folder: str) -> None:
        """It may have been the settings that a file failed on."""
        started, due = time.thread_time(), time.monotonic() + self._settle
        if fingerprint := self._settings.of(folder).fingerprint:
            failed = {"folder": folder, "present": True, "state": "failed"}
            for settings in {entry.settings for entry in self._ledger.entries(**failed)}:
                if settings != fingerprint:
                    match = failed | {"settings": settings}
                    self.changes += self._ledger.update_all(match, **AFRESH, due=due)
        self._looking += time.thread_time() - started


def _advanced(walk: Iterator[None] | None) -> Iterator[None] | None:
    """The walk after one more slice of it, or None if it is over."""
    until = time.monotonic() + _SLICE_SECONDS
    for _ in walk or ():
        if time.monotonic() >= until:
            return walk
    return None
