"""Files that appear under their name only once they are whole."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """A new, empty, hidden file. It is removed at the end, unless it has been given its name."""
    draft = folder / f".gocdm-{secrets.token_hex(8)}.part"
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def publish(draft: Path, path: Path) -> None:
    """Give a draft its name. Raises FileExistsError if anything has that name, be it a link that leads nowhere."""
    try:
        path.hardlink_to(draft)
    except FileExistsError:
        raise
    except OSError:  # FAT and some network file systems have no hard links
        path.touch(exist_ok=False)
        draft.replace(path)
