"""A user's data in place of the seeded bits: a file or UDP datagrams, as packets in the messages of codewords.

docs/payload.md has the format. A `spec` is the text of `--send` or `--receive`.
"""

from testbed.payload.interface import Notice, Sink, Source
from testbed.payload.opening import check_sink, check_source, open_sink, open_source
from testbed.payload.wording import describe

__all__ = ["Notice", "Sink", "Source", "check_sink", "check_source", "describe", "open_sink", "open_source"]
