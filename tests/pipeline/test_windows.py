"""What Windows does otherwise: code pages, and a limit on paths. tools/wine.sh runs these on its Python."""

import os
import subprocess
import sys

import pytest
from support import COMMAND, EXAMPLES, assert_true_factors, edit, steady_campaign

import tunnelef.pipelines as tunnelef
from tunnelef.pipelines.cli.streams import output_encoding

MAX_PATH = 260


@pytest.mark.parametrize(
    ("code_page", "chosen", "expected"),
    [("cp1252", "", "utf-8"), ("cp1251", "", "utf-8"), ("cp936", "", "cp936"), ("cp1251", "cp1251", "cp1251")],
)
def test_the_encoding_of_redirected_output(monkeypatch, code_page, chosen, expected):
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    assert output_encoding(code_page) == expected


def test_a_chinese_code_page_gets_marks_that_it_has(tmp_path):
    def printed(encoding):
        arguments = ["air", EXAMPLES / "yanglin.toml", "--out", tmp_path / "隧道", "--lang", "zh"]
        done = subprocess.run(
            [*COMMAND, *arguments], capture_output=True, env=os.environ | {"PYTHONIOENCODING": encoding}
        )
        return done.stdout.decode(encoding)

    in_full, in_gbk = printed("utf-8"), printed("gbk")
    assert "†" in in_full and "隧道" in in_gbk.splitlines()[-1] and "\\u" not in in_gbk.replace(str(tmp_path), "")
    assert (in_gbk.count("※"), in_gbk.count("§")) == (in_full.count("†"), in_full.count("‡"))


def test_a_chinese_path_is_printed_as_it_is(tmp_path):
    """On Linux, the C locale stands in for a Western code page."""
    western = {"PYTHONIOENCODING": "", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "LC_CTYPE": "C"}
    code = "from tunnelef.pipelines.cli import streams, terminal; streams.prepare_streams(); terminal.say('\\u96a7')"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, env=os.environ | western).stdout
    assert printed.strip() in ("隧".encode(), "隧".encode("gbk"))


def test_a_campaign_in_a_deep_folder(tmp_path):
    """Wine has no limit, so it is held here: on Windows, no path that Python is given may be both long and plain."""
    folder = tmp_path / "[1]".ljust(max(4, 215 - len(str(tmp_path))), "x")
    campaign = steady_campaign(folder)
    too_long = []
    is_watching = os.name == "nt"

    def watch(event, arguments):
        if is_watching and event.partition(".")[0] in ("open", "os", "shutil"):
            paths = [str(each) for each in arguments if isinstance(each, str | os.PathLike)]
            too_long.extend(path for path in paths if len(path) >= MAX_PATH and not path.startswith("\\\\?\\"))

    sys.addaudithook(watch)
    try:
        tunnelef.run(campaign)
        edit(campaign, "length_m = 3000", "length_m = 3100")
        results = tunnelef.run(campaign)
        readings = tunnelef.sql("select count(*) from readings where channel = 'co'", warehouse=results.out)
        stored_file = tunnelef.campaigns(warehouse=results.out)["campaign_file"].item()
    finally:
        is_watching = False
    assert too_long == []
    assert_true_factors(results)
    assert (readings.item(), stored_file, results.out) == (720, str(campaign), folder / "campaign-results")


def test_results_on_another_drive_than_the_campaign(campaign, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    monkeypatch.setattr(os.path, "relpath", across_drives)
    for _ in ("first run", "rerun"):
        assert_true_factors(tunnelef.run(campaign))
