"""Importing plug-ins, and handing them to another process."""

import hashlib
import os
import subprocess
import sys

import pytest

from dsp import registry
from testbed import InputError, load_plugin, load_scenario, plugins
from testbed.plugins import origins

IDENTITY = "import dsp\ndsp.register_waveform({!r}, lambda x, w: x, lambda x, w: x)\n"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    entries, modules, imported = registry.plugins(), set(sys.modules), set(origins.imported)
    yield
    for entry in set(registry.plugins()) - set(entries):
        registry.REGISTRIES[entry.kind].remove(entry.name)
    for origin in set(origins.imported) - imported:
        del origins.imported[origin]
    for name in set(sys.modules) - modules:
        if str(tmp_path) in str(getattr(sys.modules[name], "__file__", "")):
            del sys.modules[name]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def python(*arguments, **environment):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=os.environ | environment)
    return done.returncode, done.stdout, done.stderr


def record(name):
    (found,) = plugins.records(load_scenario("awgn", {"waveform.kind": name, "receiver.detector": "ep"}))
    return found


@pytest.mark.parametrize(
    ("file", "named"),
    [
        ("own.py",) * 2,
        ("own.py", "own"),
        ("é a/my-idea.py",) * 2,
        ("json.py",) * 2,
        ("dsp.py",) * 2,
        ("kit/__init__.py", "kit/"),
    ],
)
def test_a_file_a_module_or_a_package_loads_and_is_known_by_its_hash(tmp_path, file, named):
    write(tmp_path, {file: IDENTITY.format("own")})
    load_plugin(named)
    load_plugin(named)
    assert record("own").hash == hashlib.sha256((tmp_path / file).read_bytes()).hexdigest()
    assert sys.modules["json"].loads("1") == 1


def test_the_hash_is_of_the_code_that_runs_until_an_edited_file_is_loaded_again(tmp_path):
    first, second = IDENTITY.format("own"), IDENTITY.format("own") + "# edited\n"
    write(tmp_path, {"own.py": first})
    load_plugin("own.py")
    write(tmp_path, {"own.py": second})
    assert record("own").hash == hashlib.sha256(first.encode()).hexdigest()
    load_plugin("own.py")
    assert record("own").hash == hashlib.sha256(second.encode()).hexdigest()


@pytest.mark.parametrize(
    ("named", "text", "words"),
    [
        ("absent.py", "", ["absent.py", "No such file"]),
        ("absent", "", ["neither a file nor a module"]),
        (".", "", ["not a Python file"]),
        ("own.py", "x = 1", ["registers nothing", "register_detector"]),
        ("own.py", "def f(:", ["SyntaxError", "line 1"]),
        ("own.py", "import sys; sys.exit(0)", ["SystemExit"]),
        ("own", "\nimport no_such_library", ["no_such_library", 'own.py", line 2']),
        ("own.py", IDENTITY.format("ofdm"), ["is built in", 'own.py", line 2']),
        ("own.py", "import testbed; testbed.run('awgn')", ["starts a link", "__main__"]),
    ],
)
def test_a_plugin_that_cannot_be_used_is_refused_with_the_users_own_frames_alone(tmp_path, named, text, words):
    write(tmp_path, {"own.py": text})
    with pytest.raises(InputError) as caught:
        load_plugin(named)
    assert [word for word in words if word not in str(caught.value)] == []
    assert not any(ours in str(caught.value) for ours in ("loading.py", "registry.py", "importlib"))


def test_two_files_cannot_claim_one_name(tmp_path):
    write(tmp_path, {"one.py": IDENTITY.format("own"), "two.py": IDENTITY.format("own")})
    load_plugin("one.py")
    with pytest.raises(InputError, match=r"one.py and .*two.py both register the waveform 'own'"):
        load_plugin("two.py")


def test_a_scenario_that_names_a_module_does_not_import_it(tmp_path):
    write(tmp_path, {"own.py": "open('imported', 'w')\n" + IDENTITY.format("own")})
    sys.path.insert(0, str(tmp_path))
    with pytest.raises(InputError, match=r"own.*--plugin"):
        load_scenario("awgn", {"waveform.kind": "own"})
    assert not (tmp_path / "imported").exists()


def test_an_entry_point_loads_by_itself_and_a_broken_one_breaks_nothing_else(tmp_path):
    for name, text in (("good", IDENTITY.format("own") + "print('hello')"), ("broken", "raise OSError('no licence')")):
        metadata = {
            f"site/{name}-1.dist-info/METADATA": f"Name: {name}\nVersion: 1\n",
            f"site/{name}-1.dist-info/entry_points.txt": f"[gocdm.plugins]\n{name} = {name}\n",
        }
        write(tmp_path, {f"site/{name}.py": text, **metadata})
    show = ("-m", "testbed", "scenarios", "show", "awgn", "--json", "--set=receiver.detector=ep")
    status, output, errors = python(*show, "--set=waveform.kind=own", PYTHONPATH="site")
    assert status == 0 and output.startswith("{"), errors
    status, _, errors = python(*show, "--set=waveform.kind=theirs", PYTHONPATH="site")
    assert status == 2 and "no licence" in errors and "Traceback" not in errors


def test_a_scripts_plugins_reach_another_process_with_their_values_and_nothing_runs_twice(tmp_path):
    helper = "import threading\nprint('helper ran')\nSIGN, LOCK = 1, threading.Lock()\n"
    helper += "def flip(x, w):\n    with LOCK:\n        return SIGN * x\n"
    script = """
import functools, pathlib, dsp, helper, numpy as np, testbed, testbed.plugins
print("script ran")
helper.SIGN = -1
dsp.register_waveform("flip", helper.flip, helper.flip)

@functools.cache
def turn(quarters):
    return 1j**quarters

def turning(quarters):
    return lambda x, w: turn(quarters) * x

dsp.register_waveform("turn", turning(1), turning(-1))
log = open("log", "w")
dsp.register_waveform("logged", lambda x, w: log.write("") or x, lambda x, w: x)
pathlib.Path("packed").write_bytes(testbed.plugins.pack())
try:
    testbed.run("awgn", {"waveform.kind": "logged", "receiver.detector": "ep"})
except testbed.InputError as error:
    print(error)
"""
    write(tmp_path, {"own/helper.py": helper, "own/script.py": script})
    status, output, errors = python("own/script.py")
    assert status == 0 and "'logged' uses a value that cannot be copied" in output, errors
    child = (
        "import dsp, numpy, testbed.plugins; testbed.plugins.unpack(open('packed', 'rb').read())\n"
        "print([complex(dsp.Waveform(kind).modulate(numpy.ones(256, complex))[0]) for kind in ('flip', 'turn')])"
    )
    assert python("-c", child)[1:] == ("[(-1+0j), 1j]\n", "")


@pytest.mark.parametrize("shadow", ["dsp.py", "drivers/__init__.py"])
def test_a_users_module_that_shadows_ours_is_named_and_does_not_break_the_command(tmp_path, shadow):
    write(tmp_path, {shadow: "", "script.py": "import testbed; testbed.run('awgn')"})
    assert f"{tmp_path / shadow.removesuffix('/__init__.py')} shadows" in python("script.py")[2]
    assert python("-m", "testbed", "scenarios", "check", "awgn")[0] == 0
