"""`decode --dump`: the frames of a recording as arrays in a NumPy or MATLAB file, written in constant memory."""

from testbed.recording.dump.target import DumpTarget, choose_dump_target, parse_frame_range

__all__ = ["DumpTarget", "choose_dump_target", "parse_frame_range"]
