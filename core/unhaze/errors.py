"""The errors that unhaze raises on purpose. Each message is one line, fit to show a user."""


class UnhazeError(Exception):
    """The base of them all."""


class SettingsError(UnhazeError, ValueError):
    """A setting is unknown, out of range or not used by the chosen method."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class PictureError(UnhazeError, ValueError):
    """An array or image is not a picture that can be dehazed as asked."""
