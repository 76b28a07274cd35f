"""Chat and mail, through Apprise. Only imported where a receiver asks for it."""

import logging

import apprise

# Apprise logs URLs and servers' replies, and both can hold tokens.
logging.getLogger("apprise").disabled = True


def open_service(url: str) -> apprise.Apprise:
    """Return the service that `url` names, or raise a ValueError that does not quote it."""
    service = apprise.Apprise()
    if not service.add(url):
        raise ValueError("Apprise does not know this URL; try it with `apprise --dry-run URL`")
    return service
