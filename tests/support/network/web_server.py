"""An HTTP server on loopback that keeps its requests, and answers as a test says."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, answer = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server.answer
        self.server.requests.append((self.path, self.headers, body))
        answer = answer(json.loads(body)) if callable(answer) else answer
        if answer == "hang":
            self.server.ending.wait()
        elif answer == "echo":
            self.wfile.write(f"{self.path}\r\n".encode())
        else:
            self.send_response(answer, self.path)
            self.send_header("Location", "/elsewhere")
            for name, value in self.server.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(self.server.text.encode())

    do_GET = do_POST  # noqa: N815

    def log_message(self, *arguments):
        pass


@contextmanager
def web_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as made:
        made.requests, made.answer, made.ending = [], 204, threading.Event()
        made.headers, made.text = {}, ""
        threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
        yield made
        made.ending.set()
        made.shutdown()
