"""Send a message through Apprise, with one channel for each recipient."""

from __future__ import annotations

import copy
import logging
from typing import TYPE_CHECKING

from deformtasks.errors import DeformError
from deformtasks.site.secrets import revealed

from .connection import forget_stale_certificates
from .wording import LengthLimits, Notification

if TYPE_CHECKING:
    from apprise import NotifyBase

_MESSAGE_TYPES = {
    "alarm": "failure",
    "warning": "warning",
    "notice": "warning",
    "ok": "success",
}
_BETWEEN_TITLE_AND_BODY = 2  # characters


def channels_of(entry: str) -> list[NotifyBase]:
    """Return a channel for each recipient of an `alarms.notify` entry.

    Raises DeformError if the entry has no usable URL.
    """
    url = revealed(entry)
    # These libraries log hosts, paths and addresses, which would reach Prefect too.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    from apprise import Apprise, AppriseAsset

    services = Apprise(
        asset=AppriseAsset(app_id="deform", app_desc="deform", async_mode=False)
    )
    if not services.add(url):
        raise DeformError("Apprise does not understand its URL")
    return [channel for service in services for channel in _one_by_one(service)]


def _one_by_one(service: NotifyBase) -> list[NotifyBase]:
    """Split a service by target, as Apprise reports only one result for them all."""
    targets = getattr(service, "targets", None)
    if not isinstance(targets, list) or len(targets) < 2:
        return [service]
    channels: list[NotifyBase] = []
    for target in sorted(targets, key=str):
        channel = copy.copy(service)
        vars(channel)["targets"] = [target]
        if channels:  # send cc and bcc only once, with the first recipient
            vars(channel).update(cc=set(), bcc=set())
        channels.append(channel)
    return channels


def length_limits_of(channel: NotifyBase) -> LengthLimits:
    """Return a channel's length limits. Some count the title as part of the body."""
    title, body = max(channel.title_maxlen, 0), channel.body_maxlen
    if channel.overflow_amalgamate_title and title:
        title = min(title, body // 2)
        body -= title + _BETWEEN_TITLE_AND_BODY
    return LengthLimits(title, body)


def send(channel: NotifyBase, notification: Notification) -> None:
    """Send a message, or raise DeformError."""
    from apprise import Apprise

    forget_stale_certificates()
    was_sent = Apprise(channel, asset=channel.asset).notify(
        title=notification.title,
        body=notification.body,
        notify_type=_MESSAGE_TYPES[notification.level],
        body_format="text",
    )
    if not was_sent:
        raise DeformError("its server could not be reached, or refused it")
