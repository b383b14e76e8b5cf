#!/usr/bin/env bash
# Install the package as users do, and run the link and the TUI from another folder with read-only site-packages, no
# compiler on PATH and no radio extra. Needs Linux, git and tmux.
#
# A wheel goes into the newest Python at hand, or NEWEST_PYTHON, and the git repository into python3, or PYTHON.
set -euo pipefail

repository=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
venv=$work/venv
terminal=(tmux -u -f /dev/null -S "$work/tmux")
pip=("$venv/bin/python" -m pip --quiet --disable-pip-version-check)

clean_up() {
    "${terminal[@]}" kill-server 2>/dev/null || true
    chmod -R u+w "$work"
    rm -rf "$work"
}
trap clean_up EXIT

say() { echo "[${SECONDS} s] $*"; }
fail() { echo "install check failed: $*" >&2; exit 1; }

# Root ignores file modes until it gives up its capabilities. Another user might not be able to read its Python.
as_user=(env -i HOME="$work/home" PATH="$venv/bin" LANG=C.UTF-8 TERM=xterm-256color)
if [ "$(id -u)" = 0 ]; then
    as_user=(setpriv --bounding-set=-all --inh-caps=-all "${as_user[@]}")
fi

wait_for() {
    local deadline=$((SECONDS + 60))
    until grep -q "$1" <<<"$("${terminal[@]}" capture-pane -p)"; do
        if ((SECONDS > deadline)); then
            "${terminal[@]}" capture-pane -p >&2
            fail "the TUI did not show '$1'"
        fi
        sleep 0.2
    done
}

check_summary() {
    "$venv/bin/python" - "$1" <<'PYTHON'
import json, sys

with open(sys.argv[1]) as file:
    summary = json.load(file)
sent, received, missed, skipped = (summary[f"frames_{fate}"] for fate in ("sent", "received", "missed", "skipped"))
ber = summary["ber"]
print(f"    {received} of {sent} frames received, BER {ber}")
sys.exit(0 if received > 0 and sent == received + missed + skipped and ber < 0.05 else "that is not a working link")
PYTHON
}

try_as_user() {
    mkdir "$work/$1 user"
    cd "$work/$1 user"
    chmod -R a-w "$venv"
    "${as_user[@]}" python - "$venv" <<'PYTHON'
import importlib.util, os, pathlib, sys

package = pathlib.Path(importlib.util.find_spec("dsp").origin).parent
assert package.is_relative_to(sys.argv[1]), f"dsp comes from {package}"
assert not any(importlib.util.find_spec(name) for name in ("adi", "iio", "SoapySDR")), "a radio library is installed"
for folder in (package.parent, package, package / "__pycache__"):
    assert not os.access(folder, os.W_OK), f"{folder} can be written"
PYTHON

    say "$1: gocdm run"
    "${as_user[@]}" gocdm run loopback --set run.duration_s=1 --out headless --json >result.json
    check_summary result.json

    say "$1: a file over the coded link"
    head -c 100000 /dev/urandom >sent.bin
    "${as_user[@]}" gocdm run coded --set run.pace=free --set run.frames=300 --out coded --send sent.bin --receive got
    cmp sent.bin got/sent.bin || fail "the file did not arrive whole"

    say "$1: the TUI"
    "${terminal[@]}" new-session -d -x 100 -y 30 -c "$PWD" \
        sh -c '"$@"; echo "status $?"; read line' sh "${as_user[@]}" gocdm
    wait_for LOCKED
    "${terminal[@]}" send-keys q
    wait_for "status 0"
    "${terminal[@]}" kill-session
    check_summary runs/*/summary.json
    chmod -R u+w "$venv"
}

mkdir "$work/home"
default=${PYTHON:-python3}
newest=${NEWEST_PYTHON:-$("$default" "$repository/.ci/newest_python.py")}
if [ "$("$newest" --version)" = "$("$default" --version)" ]; then
    say "no Python newer than $("$default" --version) was found, so both installs use it"
fi

say "wheel: building, and installing on $("$newest" --version)"
"$newest" -m venv "$venv"
"${pip[@]}" wheel --no-deps --wheel-dir "$work" "$repository"
"${pip[@]}" install --constraint "$repository/constraints.txt" "$work"/*.whl
try_as_user wheel
compgen -G "$work/home/.cache/gocdm-*/receive.receiver-*/core" >/dev/null || fail "no kernels were cached in the user's home"

say "git: installing on $("$default" --version)"
"$default" -m venv --clear "$venv"
"${pip[@]}" install "git+file://$repository"
# The wheel has shown a first compilation. Kernels are named by their sources, Python and Numba, so those that the tests
# left can serve here, and any that do not fit are made again.
if [ -d "$repository/dsp/__pycache__/kernels" ]; then
    mkdir "$work/kernels"
    cp -R "$repository/dsp/__pycache__/kernels" "$work/kernels/gocdm-kernels" || say "some were not copied"
    as_user+=(NUMBA_CACHE_DIR="$work/kernels")
fi
try_as_user git
say "both installs work"
