"""The manual is true: its links lead somewhere, its commands parse, and its Python runs."""

import re
import runpy
import shlex
import sys
import types
from pathlib import Path

from unhaze.plan import Plan
from unhaze.scenes import Scene
from unhaze.settings import Settings
from unhaze_node.cli import parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {link}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {link}"


def test_every_command_is_one_that_unhaze_takes():
    script = "\n".join(block for page in PAGES for block in blocks(page, "sh"))
    commands = re.findall(r"(?:^|[ /])unhaze ([^#&|>\n]+)", script.replace("\\\n", " "), re.M)
    assert len(commands) > 15
    for command in commands:
        assert callable(parser().parse_args(shlex.split(command)).command)


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^.*pytest.*$", "".join(blocks(ROOT / "README.md", "sh")), re.M)
    assert command in (ROOT / ".ci/run").read_text("utf-8")


def test_the_settings_reference_is_up_to_date():
    maker = runpy.run_path(str(ROOT / "docs/make_settings.py"))
    assert maker["PAGE"].read_text("utf-8") == maker["page"](), "run docs/make_settings.py"


def test_the_python_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(blocks(ROOT / "docs/python.md", "python")[0], names)
    assert names["clear"].std() > names["pixels"].std()


def test_the_example_of_a_new_method_works(monkeypatch):
    module = types.ModuleType("unhaze.methods.veil")
    exec(blocks(ROOT / "docs/architecture.md", "python")[0], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    scene = Scene(60, 80)
    restored = Plan(scene, Settings(method="veil", airlight=scene.airlight)).pixels() / 255
    assert abs(restored - scene.clear()).mean() < abs(scene.hazy() - scene.clear()).mean() / 2
