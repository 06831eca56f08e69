"""The manual's examples run, and it names everything that is public."""

import re
import shlex
from pathlib import Path

import pytest

import csdrcore as csdr
from csdrcore.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLES = {name: re.findall(r"```(python|console)\n(.*?)```", text, re.DOTALL) for name, text in PAGES.items()}


@pytest.mark.parametrize("page", [name for name, found in EXAMPLES.items() if found])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in EXAMPLES[page]:
        if language == "python":
            exec(code, namespace)
        for command in re.findall(r"^\$ csdrcore (.*)", code, re.MULTILINE):
            assert main(shlex.split(command, comments=True)) == 0


def test_public_names_are_documented():
    manual = " ".join(PAGES.values())
    modules = (csdr, csdr.opf, csdr.qcqp, csdr.formats, csdr.interop.chompack, csdr.interop.cvxpy)
    assert [name for module in modules for name in module.__all__ if not re.search(rf"[`.]{name}\b", manual)] == []


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        folder = ROOT if name == "README.md" else ROOT / "docs"
        assert [link for link in re.findall(r"\]\(([^):#]+)[)#]", text) if not (folder / link).exists()] == []
