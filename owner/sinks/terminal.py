"""Standard output. `hushpoint watch` always has this one."""

import json
import sys
from contextlib import AbstractContextManager, nullcontext

from hushpoint.text import printable
from owner.alerts.alert import Alert
from owner.sinks.base.sink import Context, Outlet, Sink


class Terminal(Sink, frozen=True, kw_only=True):
    as_json: bool = False
    """Print lines of JSON."""

    def opened(self, context: Context) -> AbstractContextManager[Outlet]:
        return nullcontext(Outlet(self._print))

    def _print(self, alert: Alert) -> None:
        line = json.dumps(alert.to_dict()) if self.as_json else printable(alert.line())
        encoding = sys.stdout.encoding or "utf-8"  # a name that it lacks must not hold up every later alert
        print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)
