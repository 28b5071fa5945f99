import pytest

from tests.node.watch.harness import Watch


@pytest.fixture
def watch(tmp_path):
    """Folders for a daemon that the test starts itself."""
    folders = Watch(tmp_path)
    yield folders
    folders.kill()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """One running daemon for a module's tests, each of which keeps to its own `folder`."""
    running = Watch(tmp_path_factory.mktemp("watch")).start()
    try:
        running.heard("started")
        yield running
    finally:
        running.kill()


@pytest.fixture
def folder(daemon, tmp_path):
    path = daemon.inbox / tmp_path.name
    path.mkdir()
    return path
