"""Each sample in docs/reading.md gives what that page says."""

import re
import tomllib

import pytest
from reading import at, log, read, traffic, workbook, zipped
from support import ROOT

from tunnelef.ingest.campaign.file_settings import Layout, Log

SAMPLES = re.findall(
    r"```text\n(.*?)```\n```toml\n(.*?)```", (ROOT / "docs/reading.md").read_text(encoding="utf-8"), re.S
)


@pytest.mark.parametrize(("text", "toml"), SAMPLES, ids=[toml.split()[0] for _, toml in SAMPLES])
def test_sample(tmp_path, text, toml):
    settings, content = tomllib.loads(toml), text.encode()
    if text.startswith("=="):
        name, rest = text[3:].split("\n", 1)
        rows = [line.split(",") for line in rest.splitlines()]
        content = workbook({name: rows, "B": rows}) if "sheet" in settings else zipped({name: rest, "B.csv": rest})
    (tmp_path / "log").write_bytes(content)
    block = traffic(**settings) if "cars" in text else Log(**log().model_dump(exclude_unset=True) | settings)
    assert read(tmp_path / "log", block).series() == [(at(18, 8), 2), (at(18, 9), 3)]


def test_every_layout_key_has_a_sample():
    assert set(Layout.model_fields) - {key for _, toml in SAMPLES for key in tomllib.loads(toml)} == {"detect_missing"}
