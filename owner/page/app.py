"""The page's routes, and the checks before them."""

import hmac
import math
import re
from contextlib import closing
from typing import Any

import msgspec
from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from hushpoint.errors import HushpointError, InputError
from hushpoint.storage.database import DatabaseError
from owner.page.chart import chart_of
from owner.page.orders import carry_out
from owner.page.overview import Overview
from owner.site.home import Home
from owner.store.history import History

# Another name would let a foreign site read the page by pointing that name here. The port may be a tunnel's.
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}
_USUAL_POINTS, _MAX_POINTS = 1000, 4000
_USUAL_LIMIT, _MAX_LIMIT = 50, 5000
_MAX_TIME = 1e12


def make_app(home: Home, token: str) -> Flask:
    """Each request opens the history for itself. Only a POST writes, so a reader never holds up the working thread."""
    app, overview = Flask(__name__), Overview(home)
    app.before_request(lambda: _admit(token))
    app.after_request(_protect)
    for failure in (HTTPException, HushpointError, DatabaseError):
        app.register_error_handler(failure, _in_one_line)

    _add_routes(app, home, overview)

    @app.post("/api/<any(mute, unmute, acknowledge, normal, fault):action>")
    def act(action: str) -> Response:
        with closing(History(home.folder)) as history:
            return _json({"said": carry_out(action, request.get_data(), history, overview.site())})

    return app


def _add_routes(app: Flask, home: Home, overview: Overview) -> None:
    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/version")
    def version() -> Response:
        with closing(History(home.folder)) as history:
            return _json({"version": overview.version(history)})

    @app.get("/api/streams")
    def streams() -> Response:
        with closing(History(home.folder)) as history:
            return _json(overview.streams(history))

    @app.get("/api/overview")
    def first_screen() -> Response:
        with closing(History(home.folder)) as history:
            return _json(overview.first_screen(history, request.args.get("search", ""), _limit()))

    @app.get("/api/device")
    def device() -> Response:
        with closing(History(home.folder)) as history:
            found = overview.device(history, request.args.get("name", ""))
        return _json(found or abort(404, "there is no such device"))

    @app.get("/api/alerts")
    def alerts() -> Response:
        limit, stream, device = _limit(), request.args.get("stream"), request.args.get("device")
        with closing(History(home.folder)) as history:
            found = history.latest_alerts(stream, limit + 1, device)
        return _json({"alerts": found[:limit], "more": len(found) > limit})

    @app.get("/api/chart")
    def chart() -> Response:
        since, until = (_number(name, -_MAX_TIME, _MAX_TIME) for name in ("since", "until"))
        if since is not None and until is not None and since >= until:
            raise InputError("since is not before until")
        points = int(_number("points", 1, _MAX_POINTS) or _USUAL_POINTS)
        name = request.args.get("stream", "")
        if not (generations := [stream for stream in overview.site().streams if stream.full_name == name]):
            abort(404, "there is no such stream")
        with closing(History(home.folder)) as history:
            return _json(chart_of(history, generations, since, until, points))


def _admit(token: str) -> None:
    if not _LOCAL_HOST.fullmatch(request.headers.get("Host", "")):
        abort(403, "this page answers only to the names 127.0.0.1 and localhost")
    # A cookie would not do: browsers send it to every port of this host.
    given = request.headers.get("Authorization", "").removeprefix("Bearer ")
    if request.method in ("GET", "HEAD"):
        given = given or request.args.get("token", "")
    elif _is_from_elsewhere():
        abort(403, "only the page itself may change anything")
    if request.endpoint != "static" and not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
        abort(403, "the token is missing or out of date; `hushpoint page` prints the current link")


def _is_from_elsewhere() -> bool:
    """A browser always says where a POST comes from. A program need not."""
    own, headers = f"http://{request.headers['Host']}", request.headers
    return headers.get("Origin", own).lower() != own.lower() or headers.get("Sec-Fetch-Site") not in (
        None,
        "same-origin",
    )


def _limit() -> int:
    return int(_number("limit", 1, _MAX_LIMIT) or _USUAL_LIMIT)


def _protect(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _number(name: str, low: float, high: float) -> float | None:
    if name not in request.args:
        return None
    if not low <= (value := request.args.get(name, math.nan, float)) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}")
    return value


def _json(value: Any) -> Response:
    return Response(msgspec.json.encode(value), mimetype="application/json")


def _in_one_line(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return Response(f"{error.description}\n", error.code, mimetype="text/plain")
    return Response(f"{error}\n", 400 if isinstance(error, InputError) else 503, mimetype="text/plain")
