"""A private PulseAudio server, whose cards are null sinks: each plays in real time, and records what it plays."""

import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

RATES_HZ = (48_000, 96_000)


def card_environment(rate_hz):
    """Makes the card of this rate the default."""
    return {"PULSE_SINK": f"card{rate_hz}", "PULSE_SOURCE": f"card{rate_hz}.monitor"}


@contextmanager
def sound_server(folder: Path):
    """Yields the environment in which programs reach it."""
    socket = folder / "socket"
    environment = {"PULSE_SERVER": f"unix:{socket}", "PULSE_COOKIE": str(folder / "cookie")}
    own = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), str(folder))
    own |= {f"DBUS_{bus}_BUS_ADDRESS": f"unix:path={folder}/no-bus" for bus in ("SESSION", "SYSTEM")}
    # With rewinds, samples slip and nothing says so.
    modules = [
        f"module-null-sink sink_name=card{hz} rate={hz} channels=1 format=float32le norewinds=1" for hz in RATES_HZ
    ]
    modules.append(f"module-native-protocol-unix socket={socket} auth-anonymous=1")
    command = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--realtime=no", "--high-priority=no"]
    command += [f"--load={module}" for module in modules]
    with (folder / "log").open("w") as log:
        server = subprocess.Popen(command, env=os.environ | environment | own, stderr=log)
    try:
        while subprocess.run(["pactl", "info"], env=os.environ | environment, capture_output=True).returncode:
            assert server.poll() is None, (folder / "log").read_text()
            time.sleep(0.05)
        yield environment
    finally:
        server.kill()
        server.wait()
