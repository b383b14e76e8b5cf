"""A table that is given all its rows each time, and touches only the cells that differ."""

from collections.abc import Sequence

from rich.text import Text
from textual.coordinate import Coordinate
from textual.widgets import DataTable

from tui.widgets.readout import printable

Row = tuple[str, ...]


class Table(DataTable[Text]):
    def __init__(self, id: str | None = None) -> None:
        super().__init__(id=id, cursor_type="row")
        self._heads: Row = ()
        self._rows: Sequence[Row] = []

    def show(self, heads: Row, rows: Sequence[Row], *, words: int = 0) -> None:
        """Columns are numbers, set to the right, but for the last `words`."""

        def cell(column: int, text: str) -> Text:
            return Text(printable(text), justify="right" if column < len(heads) - words else "left")

        if heads != self._heads or len(rows) < len(self._rows):
            cursor = self.cursor_row
            self.clear(columns=True)
            self.add_columns(*(cell(*head) for head in enumerate(heads)))
            self._heads, self._rows = heads, []
            self.call_later(self.move_cursor, row=min(cursor, len(rows) - 1))
        for index, (old, new) in enumerate(zip(self._rows, rows, strict=False)):
            for column, text in enumerate(new if new != old else ()):
                if text != old[column]:
                    wider = len(text) > len(old[column])
                    self.update_cell_at(Coordinate(index, column), cell(column, text), update_width=wider)
        for row in rows[len(self._rows) :]:
            self.add_row(*(cell(*item) for item in enumerate(row)))
        if 0 < len(self._rows) < len(rows) and self.cursor_row == len(self._rows) - 1:
            self.call_after_refresh(self.move_cursor, row=len(rows) - 1)  # a cursor on the last row stays there
        self._rows = rows
