"""The paths that RX found, in figures."""

from textual.content import Content

from tui.state import State
from tui.widgets.path_editor import PATH_HEADS, path_row
from tui.widgets.readout import MUTED, Readout


class FoundPaths(Readout):
    """As many of the strongest as fit, in order of delay."""

    def text(self, state: State) -> Content:
        frame = state.telemetry.view
        if frame is None or not state.history.frames:
            return Content.styled("No frames yet", MUTED)
        strongest = sorted(frame.paths, key=lambda path: -path.gain_db)[: max(self.size.height - 2, 0)]
        rows = [path_row(path) for path in sorted(strongest, key=lambda path: path.delay_s)]
        heads, *lines = ("{:>9}{:>7}{:>10}{:>11}".format(*row) for row in (PATH_HEADS, *rows))
        about = " · ".join(filter(None, (f"{len(frame.paths)} in frame {frame.frame}", state.staleness(frame.age_s))))
        return Content.assemble((f" {about}\n", MUTED), (heads, "bold"), "\n", "\n".join(lines))
