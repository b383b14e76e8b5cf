"""What `simulate` and `papr` print as JSON and keep in a folder."""

import csv
import io
import tempfile
from pathlib import Path
from typing import ClassVar

import msgspec

from testbed.errors import InputError
from testbed.plugins import PluginRecord
from testbed.runlog.folder import replace_file

FORMAT_VERSION = 1


class BerPoint(msgspec.Struct, frozen=True, kw_only=True):
    """`label` names the curve when a scenario's sweep makes several. `bound_ber` is for the same paths.

    With a code, `bits` and `ber` are the messages' after decoding, and there is no bound. The raw counts, and
    `block_errors`, are the detector's before any feedback. Results of release 0.1 end at `mean_iterations`.
    """

    label: str = ""
    ebn0_db: float
    blocks: int
    block_errors: int
    bits: int
    bit_errors: int
    ber: float
    ber_ci95: tuple[float, float]
    standard_error: float | None
    bound_ber: float | None
    mean_iterations: float
    raw_bits: int | None = None
    raw_bit_errors: int | None = None
    raw_ber: float | None = None
    codewords: int = 0
    codeword_errors: int = 0
    codeword_error_rate: float | None = None
    frames: int = 0
    frame_errors: int = 0
    mean_passes: float | None = None


class Ccdf(msgspec.Struct, frozen=True):
    """The share of blocks whose PAPR exceeds each level."""

    levels_db: list[float]
    exceeded: list[float]


class _Result(msgspec.Struct, frozen=True, kw_only=True):
    """`scenario` is TOML text. `stopped` says why the run has fewer blocks than were asked for, if it has."""

    format_version: int = FORMAT_VERSION
    name: str
    scenario: str
    stopped: str | None = None
    elapsed_s: float
    software: dict[str, str | None]
    plugins: list[PluginRecord] = []


class BerResult(_Result, frozen=True, kw_only=True):
    STEM: ClassVar[str] = "ber"

    points: list[BerPoint]

    def curves(self) -> dict[str, list[BerPoint]]:
        """The points by label."""
        curves: dict[str, list[BerPoint]] = {}
        for point in self.points:
            curves.setdefault(point.label, []).append(point)
        return curves

    def rows(self) -> list[list[object]]:
        names = [name for name in BerPoint.__struct_fields__ if name != "ber_ci95"]
        split = names.index("raw_bits")  # the columns of release 0.1 keep their places
        rows: list[list[object]] = [[*names[:split], "ber_ci95_low", "ber_ci95_high", *names[split:]]]
        for point in self.points:
            values = [getattr(point, name) for name in names]
            rows.append([*values[:split], *point.ber_ci95, *values[split:]])
        return rows


class PaprResult(_Result, frozen=True, kw_only=True):
    """`papr_db` maps "1e-2", "1e-3", ... to the level that this share of blocks exceeds."""

    STEM: ClassVar[str] = "papr"

    blocks: int
    papr_db: dict[str, float]
    papr_oversampled_db: dict[str, float]
    ccdf: Ccdf
    ccdf_oversampled: Ccdf

    def rows(self) -> list[list[object]]:
        plain = dict(zip(self.ccdf.levels_db, self.ccdf.exceeded, strict=True))
        oversampled = zip(self.ccdf_oversampled.levels_db, self.ccdf_oversampled.exceeded, strict=True)
        values: list[list[object]] = [[level, plain.get(level, 0.0), share] for level, share in oversampled]
        return [["papr_db", "exceeded", "exceeded_oversampled"], *values]


def prepare_folder(folder: Path, names: list[str], overwrite: bool) -> None:
    """Find out before a long run that files of these `names`, with any suffix, can be written and will replace none."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        held = sorted(path.name for path in folder.iterdir() if path.stem in names)
    except FileExistsError:
        raise InputError(f"--out {folder} is a file: name a folder") from None
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}") from None
    if held and not overwrite:
        raise InputError(f"{folder} already holds {', '.join(held)}: name another folder, or add --overwrite")


def write_result(folder: Path, result: BerResult | PaprResult) -> None:
    """Write ber.json and ber.csv, or papr.json and papr.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    replace_file(folder / f"{result.STEM}.json", msgspec.json.format(msgspec.json.encode(result)) + b"\n")
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows(result.rows())
    replace_file(folder / f"{result.STEM}.csv", table.getvalue().encode())


class _Versioned(msgspec.Struct):
    format_version: int


def read_results(folder: Path) -> list[BerResult | PaprResult]:
    """The results in a folder: none, one, or one of each kind."""
    results: list[BerResult | PaprResult] = []
    kinds: list[type[BerResult | PaprResult]] = [BerResult, PaprResult]
    for kind in kinds:
        path = folder / f"{kind.STEM}.json"
        if not path.is_file():
            continue
        try:
            data = path.read_bytes()
            version = msgspec.json.decode(data, type=_Versioned).format_version
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, and this release reads {FORMAT_VERSION}: upgrade")
            results.append(msgspec.json.decode(data, type=kind))
        except (OSError, msgspec.DecodeError) as error:
            raise InputError(f"{path} is not a result that gocdm wrote, or is damaged: {error}") from None
    return results
