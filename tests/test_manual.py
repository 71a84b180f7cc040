"""The manual's examples run, in the order of their page. Blocks marked bash or text do not."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import pilotloop as pl
from helpers import ROOT

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page, text in PAGES.items() if EXAMPLE.search(text)],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    program = "import subprocess\n" + "".join(
        code if kind == "python" else f"subprocess.run(['sh', '-ec', {code!r}], check=True)\n"
        for kind, code in EXAMPLE.findall(PAGES[page])
    )
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    result = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert result.returncode == 0, result.stderr


def anchors_of(text):
    prose = re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)  # comments have # too
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            path = (page.parent / target).resolve() if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                assert anchor in anchors_of(PAGES[path]), (page.name, target, anchor)


def test_the_settings_page_and_companions_files_are_current():
    generated = runpy.run_path(ROOT / "scripts/generate.py")["generated"]()
    assert generated == {path: path.read_text() for path in generated}, "run scripts/generate.py"


def test_every_setting_and_public_name_is_in_the_manual():
    listed = re.findall(r"^\| `(\w+)`", PAGES[ROOT / "docs/settings.md"], re.MULTILINE)
    assert sorted(listed) == sorted(vars(pl.link_config().settings))
    manual = "".join(PAGES.values())
    assert [name for name in pl.__all__ if name not in manual and getattr(pl, name)] == []
