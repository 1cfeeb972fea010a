import gc
import os
import shutil

import pytest
from hypothesis import HealthCheck, Phase, settings
from support import EXAMPLES, SHARED, steady_campaign

import tunnelef.pipelines as tunnelef

# As the command does: the libraries' many lasting objects need not be searched for cycles again and again.
gc.set_threshold(1_000_000)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Name a file's content by its argument. Workers must agree on names, and a zip or workbook holds the time."""
    is_content = isinstance(val, bytes) or (isinstance(val, str) and len(val) > 80)
    return argname if is_content else None


@pytest.fixture
def campaign(tmp_path):
    return steady_campaign(tmp_path / "campaign")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    return tunnelef.demo(out=tmp_path_factory.mktemp("demo"))


@pytest.fixture(scope="session")
def dongao(tmp_path_factory):
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return tunnelef.run(EXAMPLES / "dongao.toml", out=tmp_path_factory.mktemp("dongao"))


@pytest.fixture
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        assert not os.environ.get("CI"), "CI must have a browser"
        pytest.skip("no Chromium on PATH")
    return path


@pytest.fixture
def page(chromium):
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield browser.new_page(viewport={"width": 1100, "height": 900})
        browser.close()
