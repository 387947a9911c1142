#!/bin/sh
# The image's build steps, for the Dockerfile's base. Run it as root, in a copy of the project.
set -eu
cd "$(dirname -- "$0")/../.."
venv=/opt/hushpoint

engine='import tenseal.sealapi'
if [ "$(dpkg --print-architecture)" = amd64 ]; then
    engine='import openfhe; openfhe.GenCryptoContext'
    # OpenFHE's wheel links to the system's OpenMP library.
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends libgomp1 >/dev/null
    apt-get clean
    rm -rf /var/lib/apt/lists/*
fi

python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --no-cache-dir --constraint requirements.txt '.[dask]'
# Only the owner's plots, page and demo use these, and uv builds nothing where OpenFHE loads as it is.
"$venv/bin/pip" uninstall --quiet --yes \
    matplotlib contourpy fonttools kiwisolver pillow flask waitress werkzeug amqtt uv setuptools pip

useradd --uid 10001 --user-group --home-dir /var/lib/hushpoint --no-create-home --shell /usr/sbin/nologin hushpoint
install -d -m 700 -o hushpoint -g hushpoint /var/lib/hushpoint

# The install succeeds in a Python that cannot load the engine, so a wrong base image must fail here, not at the start.
"$venv/bin/python" -I -c "import curator.cli, distributed; $engine"
