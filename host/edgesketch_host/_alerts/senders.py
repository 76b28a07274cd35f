"""One sender for each kind of receiver."""

import logging
from collections.abc import Sequence

from .._fleet.config import HostConfig
from .config import Kind, Receiver
from .courier import Sender
from .http import AlertmanagerSender, WebhookSender
from .mqtt import MqttSender
from .notices import Event, Notice, lines_of, title

_log = logging.getLogger(__name__)


class LogSender:
    batch = 100

    def send(self, notices: Sequence[Notice]) -> None:
        for notice in notices:
            level = logging.INFO if notice["event"] == Event.RESOLVED else logging.WARNING
            _log.log(level, "%s: %s", title(notice), " | ".join(lines_of(notice)))


def make_sender(receiver: Receiver, config: HostConfig) -> Sender:
    match receiver.kind:
        case Kind.MQTT:
            client_id = f"edgesketch-{config.fleet}-notify-{receiver.name}"
            return MqttSender(config.broker, client_id, receiver.address.reveal())
        case Kind.WEBHOOK:
            return WebhookSender(receiver)
        case Kind.ALERTMANAGER:
            return AlertmanagerSender(receiver)
        case Kind.APPRISE:
            from .chat import ChatSender  # slow to import, and optional

            return ChatSender(receiver.address.reveal())
