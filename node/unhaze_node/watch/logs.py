"""The daemon's log. Each record names its event, and may carry fields for `--json`."""

import logging
from typing import Any

logger = logging.getLogger("unhaze_node.watch")


def info(event: str, message: str, /, **fields: Any) -> None:
    logger.info("%s", message, extra={"event": event, "fields": fields})


def warning(event: str, message: str, /, **fields: Any) -> None:
    logger.warning("%s", message, extra={"event": event, "fields": fields})


def error(event: str, message: str, /, **fields: Any) -> None:
    logger.error("%s", message, extra={"event": event, "fields": fields})
