"""The running owner's view of its site, which other commands may change at any time."""

from collections.abc import Iterable, Sequence

from hushpoint.fhe import keys
from hushpoint.fhe.keys import KeySet
from hushpoint.storage.files import stamp_of
from hushpoint.text import listed
from owner.site.home import Home
from owner.site.model import Generation


class Keyring:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._load()

    def reload_if_changed(self) -> bool:
        if changed := stamp_of(self._home.site_file) != self._stamp:
            self._load()
        return changed

    def secret_keys(self, stream: Generation) -> KeySet:
        return self._home.key_set(self.site, stream.key_set, [keys.SECRET])

    def keyless(self, streams: Iterable[Generation]) -> list[Generation]:
        """Those whose secret key is missing from the folder."""
        streams = list(streams)
        lost = {at for at in {each.key_set for each in streams} if not (self._home.keys / at / keys.SECRET).exists()}
        return [stream for stream in streams if stream.key_set in lost]

    def lacks_key_of(self, streams: Sequence[Generation]) -> str:
        if not streams:
            return ""
        names, folder = listed(sorted({stream.full_name for stream in streams})), self._home.keys / streams[0].key_set
        return f"results of {names} wait, since their key is missing from {folder}; restore it from a backup"

    def _load(self) -> None:
        self._stamp = stamp_of(self._home.site_file)
        self.site = self._home.site()
        self.streams = {stream.id: stream for stream in self.site.streams}
