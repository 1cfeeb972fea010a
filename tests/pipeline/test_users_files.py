"""A command replaces or removes only what it wrote and nobody has changed, and a folder holds one run whole."""

import os
import shutil
import time
import zipfile
from pathlib import Path

import pytest
from support import COMMAND, DESIGN, edit, snapshot, steady_campaign
from terminal import in_a_terminal

import tunnelef.pipelines as tunnelef
from tunnelef.pipelines.demo_campaign.simulated_files import write_demo
from tunnelef.warehouse.owned_folder import UNFINISHED, OwnedFolder, is_our_output

OLD = {"a.csv": b"old a", "b.csv": b"old b", "same.csv": b"same", "report.html": b"old", "figures/x.svg": b"old x"}
NEW = {"a.csv": b"new a", "b.csv": b"new b", "same.csv": b"same", "report.html": b"new", "c.csv": b"new c"}


def visible(folder):
    return {p.as_posix(): data for p, data in snapshot(folder).items() if p.parts[0] not in (".tunnelef", "warehouse")}


@pytest.fixture
def folder(tmp_path):
    OwnedFolder(tmp_path / "out").write(OLD)
    return tmp_path / "out"


@pytest.fixture
def design(tmp_path):
    return steady_campaign(tmp_path / "campaign", DESIGN)


def test_a_new_run_takes_the_old_ones_place_whole_and_leaves_the_users_files(folder):
    (folder / "mine.txt").write_bytes(b"mine")
    (folder / ".mine.partial").write_bytes(b"mine")
    OwnedFolder(folder).write(NEW)
    assert visible(folder) == NEW | {"mine.txt": b"mine", ".mine.partial": b"mine"}
    assert not (folder / "figures").exists()


@pytest.mark.parametrize("name", ["a.csv", "same.csv", "c.csv", "figures/x.svg"])
def test_a_changed_or_foreign_file_is_named_and_kept_until_the_user_insists(folder, name):
    (folder / name).write_bytes(b"mine")
    before = snapshot(folder)
    with pytest.raises(tunnelef.InputError) as refused:
        OwnedFolder(folder).write(NEW)
    assert refused.value.where == str(folder / name)
    assert refused.value.code == ("changed_result_would_be_lost" if name in OLD else "users_file_would_be_lost")
    assert refused.value.remedy.code == "move_users_file_or_force"
    assert snapshot(folder) == before
    OwnedFolder(folder, force=True).write(NEW)
    assert visible(folder) == NEW


def test_a_record_cannot_reach_outside_its_folder(folder):
    outside = folder.parent / "a.csv"
    outside.write_bytes(OLD["a.csv"])
    edit(folder / ".tunnelef/written.json", '"figures/x.svg"', '"../a.csv"')
    OwnedFolder(folder, force=True).write(NEW)
    assert outside.exists()


@pytest.mark.parametrize("held", ["a.csv", "b.csv", "report.html", "x.svg"])
def test_a_file_that_windows_holds_open_leaves_the_old_run_whole(folder, monkeypatch, held):
    before, rename = snapshot(folder), os.replace

    def refusing(source, target):
        if held in (Path(source).name, Path(target).name):
            raise PermissionError(13, "Access is denied")
        rename(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    with pytest.raises(tunnelef.InputError) as refused:
        OwnedFolder(folder).write(NEW)
    assert (Path(refused.value.where).name, refused.value.code) == (held, "file_write_refused")
    assert snapshot(folder) == before


def test_at_no_moment_does_the_folder_mix_two_runs(folder, tmp_path, monkeypatch):
    """The folder as a kill would leave it before each rename, and the run after that."""
    rename, moments = os.replace, []

    def copying(source, target):
        moments.append(shutil.copytree(folder, tmp_path / f"killed{len(moments)}"))
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying)
        OwnedFolder(folder).write(NEW)
    assert len(moments) > 8
    for killed in moments:
        files = {name: data for name, data in visible(killed).items() if not name.endswith(".partial")}
        is_marked = files.pop(UNFINISHED, None)
        assert files.items() <= OLD.items() or files.items() <= NEW.items()
        assert files in (OLD, NEW) or (is_marked and "report.html" not in files)
        OwnedFolder(killed).write(OLD)
        assert visible(killed) == OLD


def test_no_command_replaces_an_input_even_if_the_user_insists(design):
    log = (design.parent / "B.csv").rename(design.parent / "fans.csv")
    edit(design, '"B*.csv"', '"fan*.csv"')
    before = snapshot(design.parent)
    with pytest.raises(tunnelef.InputError) as refused:
        tunnelef.ventilation(design, out=design.parent, force=True)
    assert (Path(refused.value.where).name, refused.value.code) == ("fans.csv", "result_would_replace_input")
    assert log.exists() and snapshot(design.parent) == before


def test_another_command_leaves_nothing_of_a_run_but_the_parameters_that_it_read(design):
    out = tunnelef.run(design, out=design.parent, warehouse=design.parent).out
    assert all(map(is_our_output, out.glob("campaigns/**/*.parquet")))
    assert is_our_output(out / "traffic_flows.csv") and not is_our_output(out / "traffic.csv")
    assert (
        tunnelef.run(design, out=out, warehouse=out).tables["sources"].height == 4
    )  # Though the pattern is traffic*.csv.
    tunnelef.air(design, out=out, parameters=out / "parameters.toml")
    assert (out / "parameters.toml").exists() and not (out / "emission_factors.csv").exists()
    assert tunnelef.run(design, out=out, warehouse=out).tables["emission_factors"].height


def test_results_with_no_record_take_a_rerun_and_are_kept_in_a_copy(design):
    out = tunnelef.air(design).out
    shutil.rmtree(out / ".tunnelef")
    (out / "figures").mkdir()
    for name, text in {"report.pdf": "old", "figures/captions.txt": "x\tA caption.\n", "figures/x.svg": "old"}.items():
        (out / name).write_text(text)
    before = visible(out)
    edit(design, "car_gasoline = 600", "car_gasoline = 6000")

    os.utime(out / "required_air.csv", (time.time() + 60,) * 2)
    with pytest.raises(tunnelef.InputError, match=r"required_air\.csv"):
        tunnelef.air(design)
    os.utime(out / "required_air.csv", (time.time() - 60,) * 2)
    tunnelef.air(design)
    assert not (out / "report.pdf").exists() and not (out / "figures").exists()
    with zipfile.ZipFile(next(out.glob(".tunnelef/earlier-results-*.zip"))) as copy:
        assert copy.read("required_air.csv") == before["required_air.csv"] != visible(out)["required_air.csv"]


def test_a_second_demo_keeps_the_users_edits(tmp_path):
    file = write_demo(tmp_path, force=False)
    assert write_demo(tmp_path, force=False) == file
    edit(file, "length_m = 9420", "length_m = 9999")
    with pytest.raises(tunnelef.InputError) as refused:
        tunnelef.demo(out=tmp_path)
    assert (Path(refused.value.where).name, refused.value.code) == ("campaign.toml", "changed_result_would_be_lost")
    assert "9999" in file.read_text(encoding="utf-8")


def test_a_warehouse_is_not_made_over_anothers_files(campaign):
    (campaign.parent / "format.json").write_text('{"mine": 1}')
    with pytest.raises(tunnelef.InputError, match="is not a warehouse's"):
        tunnelef.run(campaign, warehouse=campaign.parent)
    assert (campaign.parent / "format.json").read_text() == '{"mine": 1}'


def test_ctrl_c_leaves_no_traceback_and_no_results(campaign):
    with in_a_terminal([*COMMAND, "run", campaign]) as terminal:
        terminal.wait_for("making readings")
        status, said = terminal.press_ctrl_c()
    assert status == 130 and "Traceback" not in said, said
    assert not visible(campaign.with_name("campaign-results"))


def test_a_print_of_the_users_own_stays_and_is_warned_of(design):
    out = tunnelef.air(design).out
    (out / "report.pdf").write_text("printed from the browser")
    with pytest.warns(UserWarning, match="report.pdf was not written by this run"):
        tunnelef.air(design)
    assert (out / "report.pdf").read_text() == "printed from the browser"
