"""Two hosts as two network namespaces, with the cable between them cut and restored. It needs Linux, root and `ip`.

    sudo .venv/bin/python benchmarks/two_hosts.py

The TX node is in one namespace, and the RX node and the controller are in the other. Their only interfaces are the two
ends of one veth pair, so nothing reaches the host's own network. The exit status is 1 if a check fails.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from testbed import read_run

FAR, NEAR = f"gocdm-far-{os.getpid()}", f"gocdm-near-{os.getpid()}"
HOSTS = {FAR: "192.0.2.1", NEAR: "192.0.2.2"}
TX, RX = f"tcp://{HOSTS[FAR]}:5601", f"tcp://{HOSTS[NEAR]}:5602"
LINK = (f"radio.tx.node={TX}", f"radio.rx.node={RX}", "run.keys=lab.keys")


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


def cable(state: str) -> None:
    ip("-n", FAR, "link", "set", "cable", state)


@contextlib.contextmanager
def namespaces() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name in HOSTS:
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
        ip("-n", FAR, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", NEAR)
        for name, host in HOSTS.items():
            ip("-n", name, "address", "add", f"{host}/24", "dev", "cable")
            for interface in ("lo", "cable"):
                ip("-n", name, "link", "set", interface, "up")
        yield


class Bench:
    def __init__(self, home: Path, stack: contextlib.ExitStack) -> None:
        self.home = home
        self._stack = stack
        self.passed = True

    def start(self, namespace: str, name: str, *arguments: str) -> subprocess.Popen:
        with (self.home / f"{name}.log").open("wb") as log:
            command = ["ip", "netns", "exec", namespace, sys.executable, "-m", "testbed", *arguments]
            process = subprocess.Popen(command, cwd=self.home, stdout=log, stderr=log)
        self._stack.callback(process.wait)
        self._stack.callback(process.terminate)
        return process

    def run(self, name: str, *keys: str) -> subprocess.Popen:
        options = [word for key in (*LINK, *keys) for word in ("--set", key)]
        return self.start(NEAR, name, "run", "loopback", *options, "--out", name)

    def log(self, name: str) -> str:
        return (self.home / f"{name}.log").read_text()

    def rows(self, name: str) -> int:
        path = self.home / name / "frames.csv"
        return path.read_bytes().count(b"\n") if path.exists() else 0

    def check(self, met: bool, text: str) -> None:
        self.passed &= met
        print(f"{'ok    ' if met else 'FAILED'} {text}")

    def check_run(self, name: str, run: subprocess.Popen, status: int, text: str) -> dict:
        ended = run.wait() == status
        summary = read_run(self.home / name).summary
        sent, received, missed = (summary[f"frames_{what}"] for what in ("sent", "received", "missed"))
        counts = f"exit status {run.returncode}, {sent} frames sent, {received} received, {missed} missed"
        self.check(ended and received > 0 and sent == received + missed, f"{text}: {counts}")
        return summary


def seconds_until(condition: Callable[[], object], since_s: float | None = None) -> float:
    since_s = since_s or time.monotonic()
    while not condition():
        if time.monotonic() - since_s > 300:
            sys.exit("gave up after 300 s")
        time.sleep(0.02)
    return time.monotonic() - since_s


def trial(bench: Bench) -> None:
    bench.start(NEAR, "keys", "keys", "lab.keys").wait()
    run = bench.run("short-cut", "run.duration_s=6")
    seconds_until(lambda: "waiting for the TX node" in bench.log("short-cut"))
    bench.start(FAR, "tx", "node", "tx", "--listen", TX, "--keys", "lab.keys")
    bench.start(NEAR, "rx", "node", "rx", "--listen", RX, "--keys", "lab.keys")
    seconds_until(lambda: bench.rows("short-cut") > 100)
    cable("down")
    time.sleep(1)
    cable("up")
    bench.check_run("short-cut", run, 0, "started before its nodes, and rode out a cut of 1 s")

    run = bench.run("long-cut", "run.duration_s=none")
    seconds_until(lambda: bench.rows("long-cut") > 100)
    cable("down")
    cut_s = time.monotonic()
    node_s = seconds_until(lambda: bench.log("tx").count("the node is free") == 2, cut_s)
    run_s = seconds_until(lambda: run.poll() is not None, cut_s)
    bench.check(node_s < 5, f"after a lasting cut the TX node had ended its worker in {node_s:.1f} s")
    bench.check(run_s < 5, f"and the run had ended in {run_s:.1f} s")
    summary = bench.check_run("long-cut", run, 3, "leaving a whole folder")
    bench.check(TX in summary["reason"], f"that gives the reason: {summary['reason']}")

    cable("up")
    bench.check_run("restored", bench.run("restored", "run.duration_s=2"), 0, "the same nodes served the next run")


def main() -> int:
    if sys.platform != "linux" or os.geteuid():
        sys.exit("network namespaces need Linux and root")
    with tempfile.TemporaryDirectory() as home, namespaces(), contextlib.ExitStack() as stack:
        bench = Bench(Path(home), stack)
        trial(bench)
    return 0 if bench.passed else 1


if __name__ == "__main__":
    sys.exit(main())
