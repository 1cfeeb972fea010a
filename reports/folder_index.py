"""A short index of the files in a results folder that hold something."""

from collections.abc import Collection, Mapping

from .language import Language
from .names import campaign_heading
from .subject import Subject

INDEX_FILE = "INDEX.txt"
FIRST_TABLES = ("emission_factors", "pooled_factors", "plan", "required_air", "fans", "exchange_designs", "notes")


def index_bytes(subject: Subject, files: Collection[str], about: Mapping[str, str], t: Language) -> bytes:
    """With the mark and the line ends that Notepad needs."""
    main = {
        "report.html": t("The report. Start here."),
        "report.pdf": t("The report, for printing."),
        "results.xlsx": t("All the tables below, in one workbook."),
        "parameters.toml": t("The measured factors, for another design."),
    }
    lines = [campaign_heading(subject, t), ""]
    lines += [*(f"{name:<26}{text}" for name, text in main.items() if name in files), ""]
    filled = [name for name in dict.fromkeys([*FIRST_TABLES, *subject.tables]) if subject.has(name)]
    lines += [f"{name + '.csv':<26}{t.phrase(about[name])}" for name in filled]
    if len(filled) < len(subject.tables):
        lines += ["", t("The other CSV files hold only their headings, since they do not apply here.")]
    return "\r\n".join([*lines, ""]).encode("utf-8-sig")
