"""The testbed's own SigMF recordings: making them, and running the receiver on them or on anyone else's."""

from testbed.recording.recorder import Recorder

__all__ = ["Recorder"]
