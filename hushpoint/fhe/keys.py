"""A key set: the keys of one plan, as named blobs, of which each role gets a share."""

from collections.abc import Collection

import msgspec

from hushpoint.fhe.plan import Plan
from hushpoint.storage.blobs import Blob

CONTEXT = "context"
PUBLIC = "public"
SECRET = "secret"
MULTIPLY = "multiply"


def rotation(step: int) -> str:
    return f"rotate-{step}"


def galois_element(step: int, ring: int) -> int:
    """Of a rotation in OpenFHE's order of slots, which every circuit uses."""
    return pow(5, step, 2 * ring)


def for_device(plan: Plan) -> tuple[str, ...]:
    """Only an agent of version 1 reads the context."""
    return (*_context(plan), PUBLIC)


def for_curator(plan: Plan) -> tuple[str, ...]:
    return (*_context(plan), MULTIPLY, *map(rotation, plan.rotations))


def _context(plan: Plan) -> tuple[str, ...]:
    return (CONTEXT,) if plan.keys_by == "openfhe" else ()


class KeySet(msgspec.Struct, frozen=True):
    id: str
    plan: Plan
    files: dict[str, Blob]
    secret: bytes | None = None  # of keys that serve one job, so that it touches no temporary file

    def read(self, name: str) -> bytes:
        return self.secret if name == SECRET and self.secret else self.files[name].read()

    def only(self, names: Collection[str]) -> "KeySet":
        return KeySet(self.id, self.plan, {name: self.files[name] for name in names})

    def check(self) -> None:
        """Raise if a key is missing or does not match its digest."""
        for blob in self.files.values():
            blob.read()
