import pytest

from drivers import RadioSettings, RadioSetupError, check_settings, open_radio, parse_device, shares_process


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pluto", "has no address"),
        ("pluto:", "has no address"),
        ("pluto:ip:", "does not name one Pluto"),
        ("pluto:usb:", "does not name one Pluto"),
        ("pluto:127.0.0.1", "pluto:ip:HOST"),
        ("soapy:", "has no address"),
        ("soapy:serial=1", "names no driver"),
        ("soapy:driver=", "names no driver"),
        ("plutp:ip:127.0.0.1", "did you mean pluto:"),
        ("emulator:2", "takes no address"),
        ("zmq:127.0.0.1:5555", "tcp://HOST:PORT"),
        ("zmq:tcp://127.0.0.1:99999", "tcp://HOST:PORT"),
        ("zmq:tcp://127.0.0.1:5555,push,pub", "push or pub"),
    ],
)
def test_a_string_that_names_no_single_device_is_refused(text, cause):
    with pytest.raises(RadioSetupError, match=cause):
        parse_device(text)


@pytest.mark.parametrize(
    ("tx", "rx", "shared"),
    [
        ("emulator", "Emulator", True),
        ("pluto:usb:1.2.5", " Pluto:USB:1.2.5", True),
        ("pluto:usb:1.2.5", "pluto:usb:1.3.5", False),
        ("pluto:ip:127.0.0.1", "pluto:ip:127.0.0.1", False),
        ("soapy:driver=gocdmsim,serial=1", "soapy: serial = 1, driver=gocdmsim", True),
        ("soapy:driver=gocdmsim,serial=1", "soapy:driver=gocdmsim,serial=2", False),
        ("zmq:tcp://127.0.0.1:5555", "zmq:tcp://127.0.0.1:5555", False),
    ],
)
def test_only_one_exclusive_device_needs_one_process(tx, rx, shared):
    assert shares_process(RadioSettings(tx), RadioSettings(rx)) == shared


@pytest.mark.parametrize(
    ("settings", "transmit", "cause"),
    [
        ({"gain_db": -30}, True, "needs a frequency"),
        ({"frequency_hz": 2.4e9}, True, "radio.tx.gain_db"),
        ({"frequency_hz": 2.4e9, "gain_db": -30}, False, "--transmit"),
    ],
)
def test_a_transmitter_is_not_touched_without_frequency_gain_and_go_ahead(make_bench, settings, transmit, cause):
    bench = make_bench("pluto")
    with pytest.raises(RadioSetupError, match=cause):
        open_radio(tx=RadioSettings(bench.tx.device, **settings), transmit=transmit)
    assert not bench.simulator.tx.chip.writes


@pytest.mark.parametrize("host", ["*", "0.0.0.0"])
def test_zeromq_listens_on_this_host_only(host):
    with pytest.raises(RadioSetupError, match="beyond this host"):
        check_settings("tx", RadioSettings(f"zmq:tcp://{host}:5555"))
    assert check_settings("tx", RadioSettings("zmq:tcp://localhost:5555")).address == "tcp://127.0.0.1:5555"
