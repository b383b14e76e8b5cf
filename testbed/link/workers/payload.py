"""A worker's end of a user's payload: TX's source or RX's sink, with its progress reported."""

from dsp.receive.results import ReceivedFrame
from testbed.link.processes import HEARTBEAT_S, Every
from testbed.link.wire import reports
from testbed.link.workers.control_channel import ControlChannel
from testbed.payload import Sink, Source, open_sink, open_source
from testbed.payload.interface import Bits, MessageFormat


class _End:
    def __init__(self, control: ControlChannel, end: Source | Sink) -> None:
        self._control, self._end = control, end
        self._report_due = Every(HEARTBEAT_S)
        self._report()

    def close(self) -> None:
        self._end.close()
        self._report(at_once=True)

    def _report(self, *, at_once: bool = False) -> None:
        if self._report_due.due() or at_once:
            self._control.report(reports.Payload(self._end.report()))


class PayloadSource(_End):
    def __init__(self, control: ControlChannel, spec: str) -> None:
        self._source = open_source(spec)
        super().__init__(control, self._source)

    def messages(self, format: MessageFormat) -> Bits:
        messages = self._source.messages(format)
        self._report()
        return messages


class PayloadSink(_End):
    def __init__(self, control: ControlChannel, spec: str) -> None:
        self._sink = open_sink(spec)
        super().__init__(control, self._sink)

    def take(self, frame: ReceivedFrame) -> None:
        if frame.format.has_payload and frame.decoded:
            notices = self._sink.take(frame.decoded)
            self._report(at_once=bool(notices))
            for level, message in notices:
                self._control.report(reports.Notice(level, "payload", message))
