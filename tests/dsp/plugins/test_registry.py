import functools
import pickle

import pytest

import dsp
from dsp.registry import DETECTORS, plugins

pytestmark = pytest.mark.usefixtures("own_plugins")


def detector(blocks, channel, waveform, prior, *, steps=3, scale=1.0, fast=True, mode="a"):
    return blocks, blocks.real


def test_plugins_follow_the_built_in_names():
    assert dsp.register_detector("mine")(detector) is detector
    assert list(DETECTORS) == ["mp", "mmse", "ep", "mine"]
    assert [(entry.kind, entry.name, entry.module) for entry in plugins()] == [("detector", "mine", __name__)]
    assert DETECTORS["mine"].defaults == {"steps": 3, "scale": 1.0, "fast": True, "mode": "a"}


@pytest.mark.parametrize(
    ("name", "function", "cause"),
    [
        ("ep", detector, "is built in"),
        ("my detector", detector, "cannot name a detector"),
        ("../up", detector, "cannot name a detector"),
        ("none", detector, "cannot name a detector"),
        ("mine", "detector", "must be a function"),
        ("mine", lambda blocks: blocks, r"must take the arguments \(blocks, channel, waveform, prior\)"),
        ("mine", lambda blocks, channel, waveform, prior, *, steps: 0, "steps needs a default"),
    ],
)
def test_a_faulty_registration_is_named(name, function, cause):
    with pytest.raises(dsp.PluginError, match=cause):
        dsp.register_detector(name, function)
    assert not plugins()


def test_the_decorator_needs_its_name():
    with pytest.raises(dsp.PluginError, match=r'write @dsp.register_detector\("name"\)'):
        dsp.register_detector(detector)


def test_a_partial_function_brings_its_own_defaults():
    dsp.register_detector("mine", functools.partial(detector, steps=9))
    assert DETECTORS["mine"].defaults["steps"] == 9


def test_options_take_the_type_of_their_defaults():
    dsp.register_detector("mine", detector)
    settings = dsp.DetectorSettings("mine", options={"steps": 4.0, "scale": 2})
    assert [type(value) for value in settings.options.values()] == [float, int]
    assert hash(pickle.loads(pickle.dumps(settings))) == hash(settings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"step": 1}, "no option 'step': it has fast, mode, scale, steps"),
        ({"steps": 1.5}, "whole number"),
        ({"steps": True}, "whole number"),
        ({"fast": 1}, "true or false"),
        ({"scale": "big"}, "a number"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    dsp.register_detector("mine", detector)
    with pytest.raises(ValueError, match=cause):
        dsp.DetectorSettings("mine", options=options)


def test_an_unknown_name_is_an_error():
    with pytest.raises(ValueError, match="'mine' is unknown: use one of mp, mmse, ep, or load its plug-in"):
        dsp.DetectorSettings("mine")
