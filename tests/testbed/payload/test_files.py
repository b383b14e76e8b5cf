import errno
import hashlib
import os
import random
import tracemalloc
import zlib
from pathlib import Path

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError, LinkError
from testbed.payload import check_sink, check_source, describe, open_sink, open_source, packets, ranges
from testbed.payload.manifest import Manifest
from testbed.payload.transfer import Transfer
from tests.testbed.payload.support import Format, carry, deliver

FORMAT = Format(4, 803)


def make(folder, size, name="data.bin", seed=0):
    path = folder / name
    path.write_bytes(random.Random(seed).randbytes(size))
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def whole_packet(name, content, *, size=None, label=None):
    manifest = Manifest(hashlib.sha256(content).digest(), len(content) if size is None else size, name)
    return packets.header(packets.Kind.FILE, label or manifest.label, 0) + manifest.encoded + content


@pytest.fixture
def inbox(tmp_path):
    return tmp_path / "inbox"


@pytest.fixture
def sink(inbox):
    with open_sink(inbox) as sink:
        yield sink


def test_the_bytes_on_air_are_those_of_version_1(tmp_path):
    (tmp_path / "a.txt").write_bytes(b"abc")
    with open_source(tmp_path / "a.txt") as source:
        bits = source.messages(Format(1, 8 * 52 + 3))[0]
    sha256_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # FIPS 180-2, appendix B.1
    fields = bytes.fromhex(sha256_of_abc) + b"\x03\x05a.txt"
    crc = zlib.crc32(fields)
    expected = (0b0110 << 20 | crc & 0xFFFFF).to_bytes(3) + b"\0" + fields + crc.to_bytes(4) + b"abc\0\0"
    assert "".join(map(str, bits)) == "".join(f"{byte:08b}" for byte in expected) + "000"


@pytest.mark.parametrize("format", [Format(1, 48), Format(7, 61), Format(1, 803), Format(3, 8424)])
@pytest.mark.parametrize("size", [0, 1, 50, 6035, 6036, 12_000])
def test_one_round_holds_the_file_and_no_frame_is_spare(tmp_path, inbox, sink, format, size):
    path = make(tmp_path, size)
    with open_source(path) as source:
        assert not carry(source, sink, format, source.frames_in_a_round(format) - 1)
        assert not contents(inbox) and describe(source.report())[0].level == "warning"
        assert [notice.level for notice in carry(source, sink, format, 1)] == ["info"]
        assert not carry(source, sink, format, 50)
    assert contents(inbox) == {"data.bin": path.read_bytes()}
    assert msgspec.json.decode(msgspec.json.encode(sink.report())) == sink.report()


def test_the_overhead_is_small(tmp_path):
    with open_source(make(tmp_path, 1_000_000)) as source:
        for size, most in ((64, 0.125), (512, 0.03)):  # 6 bytes a packet, and a manifest for 64 packets
            assert source.frames_in_a_round(Format(1, 8 * size)) * size < 1_000_000 * (1 + most)


LOSSES = {
    "first place": lambda frame, place: place == 0,
    "all places but one": lambda frame, place: place != 2,
    "every second frame": lambda frame, place: frame % 2 == 0,
    "every third frame": lambda frame, place: frame % 3 == 0,
    "every eighth frame": lambda frame, place: frame % 8 == 0,
}


@pytest.mark.parametrize("loss", LOSSES)
def test_rounds_fill_the_gaps_of_a_periodic_loss(tmp_path, loss):
    for count in (1, 2, 3, 4, 8, 12, 24, 32, 96):  # packets in a round, which the periods divide
        path, inbox = make(tmp_path, count * 95 - 60), tmp_path / str(count)
        with open_source(path) as source, open_sink(inbox) as sink:
            carry(source, sink, FORMAT, 40 * source.frames_in_a_round(FORMAT), LOSSES[loss])
        assert contents(inbox) == {"data.bin": path.read_bytes()}


def test_a_late_receiver_needs_little_more_than_a_round(tmp_path, inbox, sink):
    path = make(tmp_path, 100_000)
    with open_source(path) as source:
        frames = source.frames_in_a_round(FORMAT)
        carry(source, sink, FORMAT, 120, lambda frame, place: frame < 100)
        assert sink.report()["files"][0]["name"] == "data.bin"
        carry(source, sink, FORMAT, round(1.14 * frames) - 20)
    assert contents(inbox) == {"data.bin": path.read_bytes()}


def test_the_format_may_change_at_every_frame(tmp_path, inbox, sink):
    path, choose = make(tmp_path, 50_000), random.Random(1)
    with open_source(path) as source:
        while not (inbox / "data.bin").exists():
            format = Format(choose.randint(1, 5), choose.choice([56, 61, 300, 4000, 8424]))
            carry(source, sink, format, 1, lambda frame, place: choose.random() < 0.2)
    assert contents(inbox) == {"data.bin": path.read_bytes()}
    assert sink.report()["files"][0]["hash_failures"] == 0


def test_it_says_exactly_what_is_missing(tmp_path, inbox, sink):
    with open_source(make(tmp_path, 1000)) as source:
        carry(source, sink, FORMAT, 3, lambda frame, place: (frame, place) == (1, 1))
    sink.close()
    start = 5 * 95 - 47  # packets hold 95 bytes, and the manifest is 47
    assert sink.report()["files"][0]["missing"] == [[start, start + 95]]
    assert describe(sink.report()) == [
        ("warning", f"data.bin is not saved: 95 of its 1000 bytes are missing (bytes {start} to {start + 94})")
    ]
    assert not contents(inbox)


def test_a_file_without_its_start_is_reported_too(tmp_path, sink):
    with open_source(make(tmp_path, 1000)) as source:
        carry(source, sink, FORMAT, 2, lambda frame, place: frame == 0)
    assert "380 bytes of it arrived, but not its start" in describe(sink.report())[0].message


@pytest.mark.parametrize("spoilt", [10, 40, -1], ids=["hash", "name", "content"])
def test_an_error_that_passed_the_crc_is_never_saved(inbox, sink, spoilt):
    packet = whole_packet(b"name.txt", b"content")
    wrong = bytearray(packet)
    wrong[spoilt] ^= 1
    deliver(sink, bytes(wrong))
    assert not contents(inbox) and sink.report()["files"][0]["hash_failures"] == 1
    deliver(sink, packet)
    assert contents(inbox) == {"name.txt": b"content"}


def test_files_follow_one_another_even_under_one_name_and_label(inbox, sink):
    for content in (b"first", b"second", b"first", b"second"):
        deliver(sink, whole_packet(b"a.txt", content, label=7))
    assert contents(inbox) == {"a.txt": b"first", "a-2.txt": b"second"}
    assert [notice.level for notice in describe(sink.report())] == ["info", "info"]


def test_an_unfinished_file_is_kept_while_another_is_sent(tmp_path, inbox, sink):
    paths = make(tmp_path, 3000, "één 文件.bin", seed=1), make(tmp_path, 3000, "-b: c?.bin", seed=2)
    with open_source(paths[0]) as first, open_source(paths[1]) as second:
        for source, frames in ((first, 4), (second, 9), (first, 5)):
            carry(source, sink, FORMAT, frames)
    assert contents(inbox) == {path.name: path.read_bytes() for path in paths}


@pytest.mark.parametrize(
    ("sent", "saved"),
    [
        (b"../up.txt", "up.txt"),
        (b"..\\..\\up.txt", "up.txt"),
        (b"..", "received"),
        (b"", "received"),
        (b"folder/", "received"),
        (b"a\0b\n\x1b[2J", "a_b__[2J"),
        (b"caf\xe9", "caf\ufffd"),
        (b"\xff" * 251 + b".bin", "\ufffd" * 83 + ".bin"),
    ],
)
def test_a_name_stays_in_the_folder(tmp_path, inbox, sink, sent, saved):
    deliver(sink, whole_packet(sent, b"x"))
    assert contents(inbox) == {saved: b"x"} and list(tmp_path.iterdir()) == [inbox]


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_nothing_is_overwritten_and_no_link_is_followed(tmp_path, inbox, sink, monkeypatch, has_hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links")

    if not has_hard_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    (inbox / "a.txt").write_bytes(b"old")
    (inbox / "a-2.txt").symlink_to(tmp_path / "outside")
    (inbox / "a-3.txt").mkdir()
    deliver(sink, whole_packet(b"a.txt", b"new"))
    assert (inbox / "a.txt").read_bytes() == b"old" and (inbox / "a-4.txt").read_bytes() == b"new"
    assert not (tmp_path / "outside").exists() and len(list(inbox.iterdir())) == 4


def test_a_file_that_is_there_already_is_not_saved_again(inbox, sink):
    (inbox / "a.txt").write_bytes(b"same")
    deliver(sink, whole_packet(b"a.txt", b"same"))
    assert contents(inbox) == {"a.txt": b"same"} and sink.report()["files"][0]["saved_as"] == str(inbox / "a.txt")


def test_claimed_sizes_offsets_and_labels_cost_nothing(inbox, sink):
    tracemalloc.start()
    for label in range(1, 400):
        deliver(sink, whole_packet(b"huge", b"x", size=1 << 55, label=label))
        deliver(sink, packets.header(packets.Kind.FILE, label, 1 << 54) + b"y")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 4e6 and not contents(inbox)
    assert sink.report()["files"][-1]["missing_bytes"] == (1 << 55) - 2


def test_a_large_file_is_never_held_in_memory(tmp_path, inbox, sink):
    path, format = make(tmp_path, 8_000_000), Format(16, 8424)
    tracemalloc.start()
    with open_source(path) as source:
        carry(source, sink, format, source.frames_in_a_round(format))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2e6 and contents(inbox) == {"data.bin": path.read_bytes()}


def test_a_file_completes_though_the_gaps_are_too_many_to_list(tmp_path, inbox, sink, monkeypatch):
    monkeypatch.setattr(ranges, "MOST_RANGES", 4)
    path = make(tmp_path, 5000)
    with open_source(path) as source:
        carry(source, sink, FORMAT, 14, lambda frame, place: place % 2)
        assert len(sink.report()["files"][0]["missing"]) == 4
        carry(source, sink, FORMAT, 30)
    assert contents(inbox) == {"data.bin": path.read_bytes()}


@settings(deadline=None)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40))), st.integers(0, 40))
def test_ranges_agree_with_a_set(added, end):
    held, plain = ranges.Ranges(), set()
    for start, stop in added:
        assert {each for part in held.add(start, stop) for each in range(*part)} == set(range(start, stop)) - plain
        plain |= set(range(start, stop))
        assert held.count == len(plain)
    held.truncate(end)
    plain &= set(range(end))
    assert {each for gap in held.gaps(0, 50) for each in range(*gap)} == set(range(50)) - plain
    assert (held.count, held.prefix) == (len(plain), min(set(range(50)) - plain))


def test_what_cannot_be_sent_is_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for spec, cause in (("", "needs a name"), (tmp_path / "no", "No such file"), (tmp_path, "a folder")):
        for attempt in (open_source, check_source):
            with pytest.raises(InputError, match=cause):
                attempt(spec)
    with pytest.raises(InputError, match="a pipe"):
        open_source(tmp_path / "pipe")
    with pytest.raises(InputError, match=r"carries 47 bits .* needs 48: raise coding\.length"):
        check_source(make(tmp_path, 1000), [FORMAT, Format(9, 47)])
    for attempt in (open_sink, check_sink):
        for folder in ("data.bin", "data.bin/inbox"):
            with pytest.raises(InputError, match=r"data\.bin is a file"):
                attempt(tmp_path / folder)
    check_sink(tmp_path / "new" / "inbox")
    assert not (tmp_path / "new").exists()


def test_a_file_that_changes_stops_the_source_but_one_that_is_touched_does_not(tmp_path):
    path = make(tmp_path, 100)
    with open_source(path) as source:
        os.utime(path, (1, 1))
        source.messages(FORMAT)
        make(tmp_path, 100, seed=1)
        with pytest.raises(InputError, match="changed while it was being sent"):
            source.messages(FORMAT)


def test_a_full_disk_is_named_and_leaves_nothing(inbox, sink, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Transfer, "assemble", fail)
    with pytest.raises(LinkError, match="No space left"):
        deliver(sink, whole_packet(b"a", b"x"))
    assert not contents(inbox) and "could not be written" in describe(sink.report())[0].message


def test_packets_that_are_of_no_use_are_explained(sink):
    assert "no payload was received" in describe(sink.report())[0].message
    deliver(sink, packets.header(packets.Kind.IDLE, 0, 0))
    deliver(sink, b"\xa0" + whole_packet(b"a", b"x")[1:])
    datagrams, version = describe(sink.report())
    assert "TX sends datagrams" in datagrams.message and "this release does not know" in version.message
