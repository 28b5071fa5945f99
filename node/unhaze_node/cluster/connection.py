"""Reaching a scheduler, or starting one, and making sure that its machines can do our work."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from unhaze import __version__
from unhaze_node.cluster.worker import ClusterError, wrong_version
from unhaze_node.errors import UsageError

if TYPE_CHECKING:
    from distributed import Client

LOCAL = "local"
_SILENT = logging.CRITICAL + 1


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise UsageError("--scheduler needs Dask; install it with: pip install 'unhaze[cluster]'")


@contextmanager
def connected(address: str, threads: int | None) -> Iterator[tuple["Client", int]]:
    """A client of the scheduler at `address`, or of a new local one, and the threads of a task.

    Dask runs a task on each thread of a worker, so a task gets one thread. `threads` changes that
    on a cluster that is there already; it is the size of a local one.
    """
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    # Dask logs a traceback for each fault that it also raises, or goes on to mend.
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] == "distributed":
            logging.getLogger(name).setLevel(_SILENT)
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)  # we check what matters
    with ExitStack() as stack:
        place = address
        if address == LOCAL:
            with _undisturbed():
                place, threads = stack.enter_context(_local_cluster(threads)), 1
        try:
            client = stack.enter_context(Client(place, set_as_default=False))
        except (ValueError, TypeError) as error:
            raise UsageError(
                f"--scheduler {address}: {error}; give an address like tcp://head:8786, or local"
            ) from None
        except (OSError, TimeoutError):
            raise ClusterError(
                f"no Dask scheduler answers at {address}; start one there with `dask scheduler`"
            ) from None
        _check_versions(client)
        yield client, threads or 1


def _local_cluster(workers: int | None) -> Any:
    """A process a core. Even without a dashboard Dask serves HTTP, so that too gets loopback."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # an equal share of memory could be too little for a mosaic
        silence_logs=_SILENT,
    )


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Dask cannot close a half-started cluster, so SIGTERM waits, and Ctrl-C is ignored.

    The workers inherit the ignoring, as they should: a terminal sends Ctrl-C to every process,
    but it is for us to stop them.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held = []
    on_ctrl_c = signal.signal(signal.SIGINT, signal.SIG_IGN)
    on_term = signal.signal(signal.SIGTERM, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, on_ctrl_c)
        signal.signal(signal.SIGTERM, on_term)
    if held:
        signal.raise_signal(signal.SIGTERM)


def _check_versions(client: "Client") -> None:
    """The scheduler is asked too: it unpickles our tasks."""

    def installed() -> str | None:  # nested, so that it is sent whole and runs without unhaze
        try:
            import unhaze
        except ImportError:
            return None
        return str(getattr(unhaze, "__version__", None))

    found: Any = client.get_versions()
    ours = found["client"]["packages"]
    for machine, theirs in _by_machine(found["scheduler"], found["workers"]).items():
        for package, significant in (("python", _minor), ("distributed", str)):
            own, other = significant(ours[package]), significant(theirs["packages"][package])
            if own != other:
                raise wrong_version(machine, package, other, own)
    versions = _by_machine(client.run_on_scheduler(installed), on_workers(client, installed))
    for machine, version in versions.items():
        if version != __version__:
            raise wrong_version(machine, "unhaze", version, __version__)


def on_workers(client: "Client", question: Callable[[], Any]) -> dict[str, Any]:
    """Each worker's answer, by its address. One that has just died gives none."""
    answers: Any = client.run(question, on_error="ignore")
    return dict(answers)


def _by_machine(scheduler: Any, workers: dict[str, Any]) -> dict[str, Any]:
    return {"the scheduler": scheduler} | {f"worker {at}": each for at, each in workers.items()}


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])
