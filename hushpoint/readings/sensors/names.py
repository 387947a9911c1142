"""What a column's name, and the words in it, say of whether it tells sensors apart."""

import re
from collections.abc import Collection
from enum import IntEnum

from hushpoint.readings.cells import STATES, words_of

_SENSOR = (
    "entity|sensor|device|dev|station|node|channel|chan|ch|series|metric|parameter|variable|var|topic|tag|probe|field"
    "|measurement|quantity|signal|room|location|site|logger|mote|meter|machine|asset|model|serial|sn|mac|address|addr"
    "|host|slave|kanal|fühler|gerät|raum|standort|messstelle|capteur"
)
_SUFFIX = "id|name|no|nr|num|number|eui|address|addr|code"
_STATE = re.compile(
    r".*stat(?:e|us|ut)|mode|comments?|remarks?|notes?|flags?|quality|qc|qualifiers?|event|alarm|alert|conditions?|weather"
    "|description|message|msg|activity|action|direction|dir|level|severity|error|valid|validity|trend|kommentar"
    "|bemerkung|zustand|year|month|weekday|day|dow|hour|minute|second|ms|season|shift|tariff|zone|tz|dst|seq"
)
_STATE_LABEL = re.compile(
    "|".join(STATES) + "|ok|good|bad|normal|fault|fail(?:ed)?|warn(?:ing)?|alarm|info|high|low|idle|run(?:ning)?"
    "|stop(?:ped)?|heat(?:ing)?|cool(?:ing)?|(?:in)?active|standby|(?:dis)?charging|[ap]m|(?:mon|fri|sun)(?:day)?"
)


class Naming(IntEnum):
    STATE = 0  # or a comment, or a part of the time
    UNKNOWN = 1
    LIKELY = 2  # numbers under a name such as `sensor`, which may also be a second measurement
    VAGUE = 3  # `id` and `name` also head row numbers and row names
    CERTAIN = 4


def naming_of(name: str, labels: Collection[str], *, are_numbers: bool) -> Naming:
    """`name` may be a JSON path, of which the last two keys count."""
    *above, last = name.split(".") if " " not in name else [name]
    words = words_of(last)
    for joined in ("".join(words), "".join(words_of(" ".join(above[-1:])) + words), "".join(words[-2:])):
        if re.fullmatch(f"(?:{_SENSOR})(?:{_SUFFIX})", joined):
            return Naming.CERTAIN
    if re.fullmatch(_SENSOR, "".join(words)):
        return Naming.LIKELY if are_numbers or all(label in STATES for label in labels) else Naming.CERTAIN
    if words in (["id"], ["name"]):
        return Naming.VAGUE
    is_state = any(map(_STATE.fullmatch, words)) or any(map(_STATE_LABEL.fullmatch, labels))
    return Naming.STATE if is_state else Naming.UNKNOWN
