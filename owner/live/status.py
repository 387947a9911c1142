"""How far each live stream has learnt, and whether it reads as often as was said."""

from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from typing import Any

from hushpoint.detectors.live.detector import LEARNING_BLOCKS
from hushpoint.errors import InputError
from hushpoint.text import in_time, listed
from owner.site.home import Home
from owner.site.model import Generation, Site
from owner.store.history import History
from owner.store.live import Learning

_OTHER_PACE = 3.0
_BLOCKS_FOR_A_PACE = 8


def describe_live(stream: Generation, learning: Learning | None, incident: str | None = None) -> dict[str, Any] | None:
    if not (live := stream.settings.live):
        return None
    size = stream.settings.block_size
    if not learning or learning.block_size != size:
        learning = Learning(size, 0, LEARNING_BLOCKS, None)
    pace = learning.seconds_per_block if learning.blocks >= _BLOCKS_FOR_A_PACE else None
    return {
        "check_every": live.check_every,
        "reading_every": live.reading_every,
        "measured_reading_every": pace / size if pace else None,
        "blocks": learning.blocks,
        "learning": learning.blocks_to_learn > 0,
        "seconds_to_learn": round(learning.blocks_to_learn * (pace or size * live.reading_every), 1),
        "incident": incident,
    }


def describe_learning(home: Home, site: Site, names: Iterable[str]) -> list[dict[str, Any]]:
    learning: dict[str, Learning] = {}
    with suppress(InputError), closing(History(home.folder)) as history:  # there is none before the first `watch`
        learning = history.live.learning()
    current = site.current()
    return list(filter(None, (describe_live(current[name], learning.get(name)) for name in names)))


def pace_problems(streams: Mapping[str, dict[str, Any]]) -> list[str]:
    """One line for those that are too slow, and one for those that are too fast."""
    problems = []
    paces = {name: (live["measured_reading_every"], live["reading_every"]) for name, live in streams.items()}
    for sign, effect in ((1, "alerts come later"), (-1, "blocks are shorter, and checks larger,")):
        if names := [at for at, (real, said) in paces.items() if real and (real / said) ** sign > _OTHER_PACE]:
            real, said = map(in_time, paces[names[0]])
            cause = f"{listed(names)}: a reading comes every {real}, not every {said}, so {effect} than planned"
            problems.append(f"{cause}; enrol again with --replace and the right --reading-every")
    return problems
