"""The error that becomes a GIMP message."""


class FilterError(Exception):
    """Why the image was left as it is, and what to do."""
