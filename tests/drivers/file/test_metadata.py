import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.file.metadata import parse_metadata, parse_rate

CLEAN = '{\n"global": {\n"core:author": "Zoë",\n"core:datatype": "ci16_le",\n"core:sample_rate": 2400000\n}\n}\n'


def essentials(data):
    metadata = parse_metadata(data)
    return metadata.datatype.name, metadata.sample_rate_hz


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(encoding):
    assert essentials(CLEAN.replace("\n", "\r\n").encode(encoding)) == ("ci16_le", 2.4e6)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        (CLEAN, CLEAN.upper()),
        ("core:", ""),
        ("ci16_le", " CI16-LE"),
        ("ci16_le", "sc16"),
        *[("2400000", rate) for rate in ("2.4e6", "2400000.0", '"2.4 MHz"', '"2,4 MS/s"', '"2400 kHz"', '"2,4e6"')],
        *[("2400000", rate) for rate in ('"2 400 000"', '"2,400,000"', '"2.400.000,0"', '"2.400 MHz"')],
    ],
)
def test_other_spellings(clean, typed):
    assert essentials(CLEAN.replace(clean, typed).encode()) == ("ci16_le", 2.4e6)


@pytest.mark.parametrize(
    ("clean", "typed", "cause"),
    [
        ("2400000", '"2,400"', "could be a decimal mark or not"),
        ("2400000", '"2.4 mHz"', "must be a positive number"),
        ("2400000", "true", "must be a positive number"),
        ("2400000", '1, "CORE:SAMPLE_RATE": 2', "twice"),
        ("2400000", "2400000,", "not valid JSON.*line"),
        ("sample_rate", "samplerate", "did you mean core:sample_rate"),
        ("datatype", "data_type", "is 'data_type' meant"),
        ("global", "globe", "not SigMF metadata"),
        (CLEAN, " ", "empty"),
        (CLEAN, "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_ambiguous_or_broken_names_its_cause(clean, typed, cause):
    with pytest.raises(ValueError, match=cause):
        parse_metadata(CLEAN.replace(clean, typed).encode())


_VALUES = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3)
_KEYS = "sample_rate num_channels offset trailing_bytes sample_start global_index header_bytes gocdm:gap"
_OBJECTS = st.dictionaries(st.sampled_from(_KEYS.split()), _VALUES, max_size=2)


@settings(derandomize=True, deadline=None)
@given(_OBJECTS, st.lists(_OBJECTS, max_size=3))
def test_any_values_give_ordered_captures_or_a_value_error(fields, captures):
    try:
        metadata = parse_metadata(json.dumps({"global": fields | {"datatype": "ci8"}, "captures": captures}).encode())
    except ValueError:
        return
    starts = [capture.start for capture in metadata.captures]
    assert starts == sorted(starts)
    assert starts[0] == 0


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-3, 1e20))
def test_a_number_is_read_as_itself(rate_hz):
    assert parse_rate(rate_hz) == rate_hz
