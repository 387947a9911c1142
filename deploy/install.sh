#!/bin/sh
# Install or upgrade Hushpoint as a service, on Raspberry Pi OS, Debian or Ubuntu. Run it as root.
#
#   install.sh agent [DEVICE.toml]       a device; its bundle, password and ca.crt lie beside the config
#   install.sh curator [curator.toml]    the curator, likewise
#   install.sh broker FOLDER             Mosquitto, with the folder `broker` of an export
#   install.sh server [curator.toml]     both of these; the folder `broker` lies beside the config
#   install.sh owner [BACKUP]            `hushpoint watch`, with a file from `hushpoint backup`
#
# Name the .bundle in place of the .toml to keep the installed config. Name no file to upgrade the program only.
set -eu
umask 022
source=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
venv=/opt/hushpoint
units=/etc/systemd/system

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

install_packages() {
    missing=
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
}

# Never the system's own pip: these systems refuse it, and forcing it breaks their Python.
install_with_pip() {
    echo "Installing the program into $venv ..."
    set -- "$venv/bin/python" -m pip install --require-virtualenv --quiet --no-cache-dir --disable-pip-version-check
    # On a 64-bit kernel, pip would take a 32-bit system for aarch64 and try to compile SEAL. Under linux32 it is
    # armv8l, for which Debian 12's pip accepts no armv7l wheel unless it is told to.
    if [ "$architecture:$(uname -m)" = armhf:aarch64 ]; then
        set -- env _PYTHON_HOST_PLATFORM=linux-armv7l linux32 "$@"
    fi
    "$@" "${source}[modbus]"
    # A role that went on running would start its next worker from the new code.
    for other in hushpoint-owner hushpoint-curator hushpoint-agent; do
        if [ "$other" != "$name" ] && [ -f "$units/$other.service" ]; then systemctl try-restart "$other"; fi
    done
}

install_program() {
    architecture=$(dpkg --print-architecture)
    case $architecture:$role in
    amd64:curator | amd64:owner) install_packages python3-venv ca-certificates libgomp1 ;; # OpenFHE links to libgomp
    armhf:*) install_packages python3-venv ca-certificates libopenblas0 ;; # and 32-bit NumPy to OpenBLAS
    *) install_packages python3-venv ca-certificates ;;
    esac
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 10))' ||
        fail "Hushpoint needs Python 3.10 or later, and this is $(python3 --version); use a newer system"
    # The system's Python by its path, since the service's user cannot run one from root's home.
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || PATH=/usr/bin python3 -m venv --clear "$venv"
    # So that a new bundle needs no package index, and restarts no other role.
    wanted=$(cd "$source" && find pyproject.toml hushpoint curator device_agent owner -type f ! -name '*.pyc' \
        -exec cksum {} + | LC_ALL=C sort | cksum)
    if [ "$(cat "$venv/installed" 2>/dev/null)" != "$wanted" ]; then
        install_with_pip
        echo "$wanted" >"$venv/installed"
    fi
    case $architecture:$role in
    *:agent | amd64:curator) ;;
    *)
        "$venv/bin/python" -c 'import tenseal.sealapi' 2>/dev/null ||
            fail "the $role needs SEAL, which exists for amd64 with Python 3.10 to 3.14 and arm64 with 3.11 to 3.14"
        ;;
    esac
    rm -rf "$venv/docs"
    cp -R "$source/docs" "$venv/docs"
    ln -sf "$venv/bin/hushpoint" "$venv/bin/hushpoint-agent" "$venv/bin/hushpoint-curator" /usr/local/bin/
}

add_user() {
    getent passwd "$name" >/dev/null ||
        useradd --system --user-group --home-dir "$state" --no-create-home --shell /usr/sbin/nologin "$name"
    install -d -m 700 -o "$name" -g "$name" "$state"
    [ "$role" = agent ] || return 0
    for group in dialout gpio i2c spi video; do
        if getent group "$group" >/dev/null; then usermod -aG "$group" "$name"; fi
    done
}

# New files are checked beside the old ones first, so that a bad copy never replaces what works.
install_settings() {
    settings=/etc/$name
    install -d -m 750 -g "$name" "$settings"
    # A role looks for its state beside its config, so `status` and `backup` find it outside the unit too.
    ln -sfn "$state" "$settings/$role.state"
    [ -n "$given" ] || return 0
    trial=$(mktemp -d "$settings.XXXXXX")
    trap 'rm -rf "$trial"' EXIT
    cp -al "$settings/." "$trial"
    for file in "${given%.*}".bundle "${given%.*}".password "$(dirname -- "$given")/ca.crt"; do
        if [ -f "$file" ]; then install -m 640 -g "$name" -- "$file" "$trial/"; fi
    done
    case $given in *.toml) install -m 640 -g "$name" -- "$given" "$trial/$role.toml" ;; esac
    if grep -Eq "^[^#]*source *= *[\"']stdin" "$trial/$role.toml"; then
        fail "a service has no standard input; give the stream in $given another source, as in docs/sources.md"
    fi
    echo "Checking the new files. Unless they are good, $name goes on with the old ones ..."
    (cd "$trial" && CREDENTIALS_DIRECTORY=/run/credentials/$name.service runuser -u "$name" -- "$venv/bin/$name" check "$role.toml")
    if [ -f "$settings/$role.toml" ] && ! cmp -s "$settings/$role.toml" "$trial/$role.toml"; then
        mv --backup=numbered "$settings/$role.toml" "$settings/$role.toml.old"
    fi
    for file in "$trial"/*; do
        # shellcheck disable=SC3013
        if [ -f "$file" ] && ! [ "$file" -ef "$settings/${file##*/}" ]; then mv -f "$file" "$settings/"; fi
    done
}

start_unit() {
    install -m 644 "$source/deploy/systemd/$name.service" "$units/"
    if [ "$(systemctl --version | awk 'NR == 1 { print int($2) }')" -ge 254 ]; then
        install -D -m 644 "$source/deploy/systemd/back-off.conf" "$units/$name.service.d/back-off.conf"
    fi
    systemctl daemon-reload
    systemctl --quiet enable "$name"
    case $architecture:$role in
    amd64:curator) echo "Starting $name. The first start can take some minutes if it sets OpenFHE up ..." ;;
    *) echo "Starting $name ..." ;;
    esac
    systemctl restart "$name"
    echo "$name is running. Its log: journalctl -u $name"
}

install_role() {
    role=$1 given=$2
    name=hushpoint-$role
    state=/var/lib/$name
    case $role:$given in
    owner:) [ -f "$state/site.json" ] || fail "give a file from \`hushpoint backup\`, since no site is installed yet" ;;
    owner:*) ;;
    *: | *.bundle) [ -f "/etc/$name/$role.toml" ] || fail "give the .toml of an export, since none is installed yet" ;;
    *.toml) ;;
    *) fail "$given is neither a .toml nor a .bundle" ;;
    esac
    install_program
    add_user
    if [ "$role" != owner ]; then
        install_settings
    elif [ -n "$given" ]; then
        "$venv/bin/hushpoint" restore --home "$state" -- "$given" >/dev/null
    fi
    start_unit
}

# Ubuntu's AppArmor profile lets Mosquitto read below certs, and judges a link by where it leads.
make_broker_folder() {
    link=/etc/mosquitto/hushpoint
    [ ! -L "$link" ] || return 0
    install -d -m 750 -g mosquitto /etc/mosquitto/certs/hushpoint
    if [ -d "$link" ]; then # version 0.1.0 kept the files here
        cp -a "$link/." /etc/mosquitto/certs/hushpoint
        rm -r "$link"
    fi
    ln -s certs/hushpoint "$link"
}

install_broker() {
    for file in acl passwords broker.crt broker.key; do
        [ -f "$1/$file" ] || fail "there is no $1/$file; \`hushpoint export\` writes it if \`init\` had --own-broker"
    done
    for file in /etc/mosquitto/conf.d/*.conf; do
        if [ -f "$file" ] && [ "${file##*/}" != hushpoint.conf ]; then
            fail "$file sets Mosquitto up already, and its users would be shut out; see docs/operations.md"
        fi
    done
    install_packages mosquitto
    make_broker_folder
    install -m 600 -o mosquitto -g mosquitto -- "$1/acl" "$1/passwords" "$1/broker.crt" "$1/broker.key" \
        /etc/mosquitto/hushpoint/
    install -m 644 "$source/deploy/mosquitto/mosquitto.conf" /etc/mosquitto/conf.d/hushpoint.conf
    systemctl --quiet enable mosquitto
    systemctl restart mosquitto
    echo "Mosquitto is running. Let TCP port 8883 through this machine's firewall."
}

case $#:${1:-} in
[12]:agent | [12]:curator | [12]:owner | [12]:server | 2:broker) ;;
*) fail "give one of: agent [DEVICE.toml], curator [curator.toml], broker FOLDER, server [curator.toml], owner [BACKUP]" ;;
esac
[ $# = 1 ] || [ -e "$2" ] || fail "there is no $2"
[ "$(id -u)" = 0 ] || fail "it must run as root; put sudo in front"
command -v apt-get >/dev/null || fail "this system has no apt-get; docs/operations.md lists the steps to take by hand"
case $1 in
broker) install_broker "$2" ;;
server)
    [ $# = 1 ] || install_broker "$(dirname -- "$2")/broker"
    install_role curator "${2:-}"
    ;;
*) install_role "$1" "${2:-}" ;;
esac
