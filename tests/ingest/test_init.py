import re
import tomllib

import pytest
from support import assert_true_factors, edit

import tunnelef.pipelines as tunnelef


def test_from_a_folder_to_factors_without_editing_a_log(campaign):
    folder = campaign.parent
    campaign.unlink()
    for name, old, new, encoding in [
        ("A.csv", "time,CO", "时间,一氧化碳(mg/m3)", "gbk"),
        ("B.csv", "time,CO,wind", 'Время,"СО, мг/м3","Скорость воздуха, м/с"', "cp1251"),
        ("traffic.csv", "time,cars,trucks,ev", "时间,小客车,大货车,新能源车", "utf-16"),
    ]:
        (folder / name).write_bytes((folder / name).read_text().replace(old, new).encode(encoding))
    (folder / "A.csv").rename(folder / "A_2023-06-18.csv")
    (folder / "readme.txt").write_text("Measured by the east shaft.\nFans off.\n")
    draft = tunnelef.init(folder)
    assert "readme.txt" in draft.read_text(encoding="utf-8")
    assert tomllib.loads(draft.read_text(encoding="utf-8"))["logs"][0]["files"] == "A_*.csv"
    with pytest.raises(tunnelef.InputError, match='line 6: still says "FILL IN"'):
        tunnelef.run(draft)
    edit(draft, 'timezone = "FILL IN"', 'timezone = "UTC+8"')
    given = {"area_m2": 100, "temperature_c": 20, "altitude_m": 0, '"A"': 1000, '"B"': 2000}
    text = re.sub(rf"# ({'|'.join(given)}) =", lambda m: f"{m[1]} = {given[m[1]]}", draft.read_text(encoding="utf-8"))
    draft.write_text(text, encoding="utf-8-sig")
    assert_true_factors(tunnelef.run(draft))


def test_an_existing_campaign_file_is_kept(campaign):
    with pytest.raises(tunnelef.InputError, match="already exists"):
        tunnelef.init(campaign.parent)
