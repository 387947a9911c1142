"""What a POST to the page does, and the sentence that answers it."""

import msgspec

from hushpoint.detectors.live.events import Label
from hushpoint.errors import InputError
from hushpoint.text import local_time, parse_duration
from owner.attention import actions
from owner.site.model import Site
from owner.store.history import History

_LABELS: dict[str, Label] = {"normal": "normal", "fault": "fault"}


class _Order(msgspec.Struct, forbid_unknown_fields=True):
    target: str = ""
    span: str | float = ""
    incident: str = ""


def carry_out(action: str, body: bytes, history: History, site: Site) -> str:
    try:
        order = msgspec.json.decode(body, type=_Order)
    except ValueError as error:
        raise InputError(f"the request is not valid ({error})") from None
    if action in ("mute", "unmute"):
        target = actions.target_of(site, order.target)
        if action == "mute":
            return f"Muted {target} until {local_time(actions.mute(history, target, parse_duration(order.span)))}."
        actions.unmute(history, target)
        return f"Unmuted {target}."
    if not (incident := history.incidents.get(order.incident)):
        raise InputError("there is no such incident")
    if action in _LABELS:
        return actions.label(history, site, incident, _LABELS[action])
    history.incidents.mark(incident.id)
    return "Acknowledged."
