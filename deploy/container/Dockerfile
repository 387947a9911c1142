# From the project's root: docker build --file deploy/container/Dockerfile --tag hushpoint-curator .
# OpenFHE loads in CPython 3.10 alone. On ARM the curator uses SEAL, which needs 3.11 there.
FROM python:3.10-slim-bookworm AS base-amd64
FROM python:3.11-slim-bookworm AS base-arm64
FROM base-${TARGETARCH}

RUN --mount=type=bind,target=/source sh /source/deploy/container/build.sh

ENV PATH=/opt/hushpoint/bin:$PATH STATE_DIRECTORY=/var/lib/hushpoint HUSHPOINT_NO_SETUP=1
USER 10001:10001
VOLUME /var/lib/hushpoint
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464); c.request('GET', '/healthz'); r = c.getresponse(); print(r.read().decode()); raise SystemExit(r.status != 200)"]
CMD ["hushpoint-curator", "run", "/etc/hushpoint/curator.toml", "--monitoring-port", "9464"]
