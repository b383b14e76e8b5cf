"""Taking turns between the processes of one host, for steps that two of them must not run on a device at once."""

import fcntl
import hashlib
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_POLL_S = 0.01


@contextmanager
def host_lock(name: str, patience_s: float) -> Iterator[None]:
    """Hold `name` against this user's other processes and threads. The system releases it if the holder dies.

    It is advisory: after `patience_s`, or with nowhere to put a lock file, the caller goes ahead without it. A frozen
    holder must not keep a transmitter from being silenced, and what a collision spoils shows in the read-back.
    """
    digest = hashlib.sha256(name.encode()).hexdigest()[:16]
    deadline_s = time.monotonic() + patience_s
    with ExitStack() as held:
        with suppress(OSError):
            path = Path(tempfile.gettempdir(), f"gocdm-{os.getuid()}-{digest}.lock")
            while not _try_lock(path, held) and time.monotonic() < deadline_s:
                time.sleep(_POLL_S)
        yield


def _try_lock(path: Path, held: ExitStack) -> bool:
    with ExitStack() as attempt:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        attempt.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(descriptor), path.stat()):  # its last holder has just removed it
                return False
        except (BlockingIOError, FileNotFoundError):
            return False
        attempt.callback(path.unlink, missing_ok=True)
        held.push(attempt.pop_all())
        return True
