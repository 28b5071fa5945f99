"""Why a file was not done. Whose fault it is decides whether the daemon tries again."""

from pathlib import Path

from unhaze.errors import UnhazeError


class UsageError(UnhazeError):
    """The command cannot be carried out as given: exit status 2."""


class FileError(UnhazeError):
    """A fault that concerns one file. `cause` says what is wrong and what to do."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)  # both, so that it can be pickled between processes
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


class InputError(FileError):
    """The input is damaged, unsupported or refused. Trying again will not help."""


class OutputError(FileError):
    """The output could not be written, as on a full disk. The input is not to blame."""


class OutputExistsError(OutputError):
    """The output would replace a file that it may not."""


def reason(error: OSError) -> str:
    """The system's words for an error, to follow a colon."""
    words = error.strerror or str(error)
    return words[:1].lower() + words[1:]
