# From the project's root: docker build --file deploy/container/Dockerfile --tag hushpoint-curator .
# The base must be Debian with a CPython that loads OpenFHE on x86-64, and SEAL on ARM.
ARG BASE=python:3.12-slim-trixie
FROM ${BASE}

RUN --mount=type=bind,target=/source sh /source/deploy/container/build.sh

ENV PATH=/opt/hushpoint/bin:$PATH STATE_DIRECTORY=/var/lib/hushpoint HUSHPOINT_NO_SETUP=1
USER 10001:10001
VOLUME /var/lib/hushpoint
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464); c.request('GET', '/healthz'); r = c.getresponse(); print(r.read().decode()); raise SystemExit(r.status != 200)"]
CMD ["hushpoint-curator", "run", "/etc/hushpoint/curator.toml", "--monitoring-port", "9464"]
