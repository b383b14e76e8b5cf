import json

import pytest

from drivers.file.metadata import parse_metadata
from testbed.errors import CodePageWarning
from testbed.scenario import load_scenario
from tests.testbed.recording.support import gocdm

TEXTS = [
    ("Опыт", "cp1251"),
    ("Опыт на озере", "koi8-r"),
    ("Опыт на озере", "cp866"),
    ("表示", "cp932"),
    ("湖での測定ソフト", "cp932"),
    ("水声信道测试", "gbk"),
    ("測試通道", "big5"),
    ("호수 측정", "cp949"),
    ("Pomiar łącza świeży", "cp1250"),
    ("Δοκιμή στη λίμνη", "cp1253"),
    ("Mesure d'été, 3 µs à 90°", "cp1252"),
    ("Größe", "cp1252"),
]


@pytest.mark.parametrize(("text", "encoding"), TEXTS)
def test_a_scenario_in_a_code_page_is_read_with_a_warning_that_shows_the_guess(tmp_path, text, encoding):
    (path := tmp_path / "a.toml").write_bytes(f'seed = 3\ndescription = "{text}"\n'.encode(encoding))
    with pytest.warns(CodePageWarning, match="not UTF-8, and was read as .*line 2"):
        assert load_scenario(path).description == text


@pytest.mark.parametrize(("text", "encoding"), TEXTS)
def test_so_is_sigmf_metadata(text, encoding):
    document = {"global": {"core:description": text, "core:datatype": "ci8"}}
    metadata = parse_metadata(json.dumps(document, ensure_ascii=False).encode(encoding))
    assert metadata.fields["description"] == text and "not UTF-8" in metadata.warnings[0]


def test_one_pasted_character_does_not_garble_the_rest(tmp_path):
    (path := tmp_path / "a.toml").write_bytes('description = "Опыт, 3 '.encode() + b'\xb5s"\n')
    with pytest.warns(CodePageWarning):
        assert load_scenario(path).description == "Опыт, 3 µs"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_unicode_needs_no_warning(tmp_path, encoding):
    (path := tmp_path / "a.toml").write_text('description = "Опыт"\n', encoding=encoding)
    assert load_scenario(path).description == "Опыт"


def test_a_command_shows_the_warning_as_one_of_its_own(tmp_path):
    (path := tmp_path / "a.toml").write_bytes('description = "Опыт"\n'.encode("cp1251"))
    result = gocdm("scenarios", "show", path)
    assert 'description = "Опыт"' in result.stdout
    assert result.stderr.startswith(f"warning: {path} is not UTF-8") and result.stderr.count("\n") == 1
