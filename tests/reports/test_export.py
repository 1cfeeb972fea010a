import struct

import pytest
from pypdf import PdfReader
from support import EXAMPLES

import tunnelef.pipelines as tunnelef

pytest.importorskip("kaleido")


@pytest.mark.parametrize(("lang", "word", "heading"), [("zh", "需风量", "控制项"), ("ru", "воздуха", "воздуха")])
def test_figures_and_report_as_files(chromium, tmp_path, monkeypatch, lang, word, heading):
    monkeypatch.setenv("BROWSER_PATH", chromium)
    tunnelef.air(EXAMPLES / "wuchiba.toml", out=tmp_path, lang=lang, export=True)
    figure = tmp_path / "figures/air-jtj-1999-code-2028"
    assert word in figure.with_suffix(".svg").read_text(encoding="utf-8")
    assert struct.unpack(">I", figure.with_suffix(".png").read_bytes()[16:20])[0] == pytest.approx(
        90 / 25.4 * 600, abs=5
    )
    (drawing,) = PdfReader(figure.with_suffix(".pdf")).pages
    assert float(drawing.mediabox.width) == pytest.approx(90 / 25.4 * 72, abs=3)
    assert heading in "".join(page.extract_text() for page in PdfReader(tmp_path / "report.pdf").pages)


def test_without_a_browser_the_message_is_clear(tmp_path, monkeypatch):
    monkeypatch.setenv("BROWSER_PATH", str(tmp_path / "none"))
    with pytest.raises(tunnelef.InputError, match="no Chromium-based browser was found"):
        tunnelef.air(EXAMPLES / "wuchiba.toml", out=tmp_path / "out", export=True)
    assert not (tmp_path / "out").exists()
