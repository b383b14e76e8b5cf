"""The wire protocol, under seeded property tests."""

from typing import get_args

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.link.telemetry import Telemetry
from testbed.link.wire import commands, orders, reports
from testbed.link.wire.codec import (
    HEADER,
    MAX_MESSAGE_BYTES,
    PROTOCOL_VERSION,
    Decoder,
    VersionError,
    WireError,
    encode,
)
from testbed.link.wire.iq import MAX_PIECE_SAMPLES, Piece, unpack_piece
from testbed.scenario import Scenario, bundled_names, load_scenario

KINDS = {"order": orders.Order, "report": reports.Report, "command": commands.Command, "answer": commands.Answer}
DECODERS = {name: Decoder(kind) for name, kind in KINDS.items()}
SCENARIOS = [load_scenario(name) for name in bundled_names()]
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)

_SCALARS = {
    msgspec.inspect.IntType: st.integers(0, 2**63 - 1),
    msgspec.inspect.FloatType: st.floats(0, 100),
    msgspec.inspect.StrType: st.text(max_size=8),
    msgspec.inspect.AnyType: st.text(max_size=8) | st.integers(0, 9),
    msgspec.inspect.BytesType: st.binary(max_size=8),
    msgspec.inspect.BoolType: st.booleans(),
    msgspec.inspect.NoneType: st.none(),
}


def values_of(info):
    """A strategy for any type that messages are made of, so that a new message is tested without being listed."""
    kinds = msgspec.inspect
    match info:
        case kinds.StructType(cls=cls) if cls is Scenario:
            return st.sampled_from(SCENARIOS)
        case kinds.StructType() | kinds.DataclassType():
            return st.builds(info.cls, **{field.name: values_of(field.type) for field in info.fields})
        case kinds.UnionType():
            return st.one_of(*map(values_of, info.types))
        case kinds.LiteralType():
            return st.sampled_from(info.values)
        case kinds.ListType():
            return st.lists(values_of(info.item_type), max_size=2)
        case kinds.VarTupleType():
            return st.lists(values_of(info.item_type), max_size=2).map(tuple)
        case kinds.TupleType():
            return st.tuples(*map(values_of, info.item_types))
        case kinds.DictType():
            return st.dictionaries(values_of(info.key_type), values_of(info.value_type), max_size=2)
    return _SCALARS[type(info)]


MESSAGES = {name: values_of(msgspec.inspect.type_info(kind)) for name, kind in KINDS.items()}
each_kind = pytest.mark.parametrize("name", KINDS)


@each_kind
@seeded
@given(data=st.data())
def test_every_message_survives_the_wire(name, data):
    message = data.draw(MESSAGES[name])
    assert DECODERS[name](encode(message)) == message


@each_kind
@seeded
@given(data=st.data(), place=st.integers(0, 1 << 16), cut=st.integers(0, 4), patch=st.binary(max_size=4))
def test_a_damaged_message_is_a_wire_error_or_still_well_typed(name, data, place, cut, patch):
    whole = encode(data.draw(MESSAGES[name]))
    place %= len(whole)
    with pytest.raises(WireError):
        DECODERS[name](whole[:place])
    try:
        message = DECODERS[name](whole[:place] + patch + whole[place + cut :])
    except WireError:
        return
    assert isinstance(message, get_args(KINDS[name]))


@seeded
@given(st.binary(max_size=60), st.integers(0, 65535).filter(lambda version: version != PROTOCOL_VERSION))
def test_another_version_is_named_whatever_follows(body, version):
    with pytest.raises(VersionError, match=f"version {version},"):
        DECODERS["order"](b"GOCDM" + version.to_bytes(2, "big") + body)


def test_size_and_depth_are_limited():
    with pytest.raises(WireError, match="over the limit"):
        DECODERS["command"](encode(commands.Start("x" * MAX_MESSAGE_BYTES)))
    nested = encode(commands.Change({"key": None}))[:-1] + b"\x91" * 100_000 + b"\xc0"
    with pytest.raises(WireError):
        DECODERS["command"](nested)
    with pytest.raises(WireError):
        Decoder(list[reports.Report])(HEADER + b"\xdd\xff\xff\xff\xff")  # promises 2³² reports and has none


def test_a_socket_takes_only_its_own_kind():
    with pytest.raises(WireError):
        DECODERS["command"](encode(orders.Grant(5)))
    with pytest.raises(WireError):
        DECODERS["order"](encode(commands.Done(Telemetry())))


def test_iq_is_whole_little_endian_samples():
    head, samples = encode(Piece(7, frame=3)), np.array([1 + 2j, -3j], "<c8")
    piece, unpacked = unpack_piece([head, samples.tobytes()])
    assert (piece.index, piece.frame, unpacked.tolist()) == (7, 3, samples.tolist())
    for parts in ([head], [head, b"abc"], [head, b"", b""], [head, bytes(8 * MAX_PIECE_SAMPLES + 8)]):
        with pytest.raises(WireError):
            unpack_piece(parts)
