"""The manual builds, its programs run, and its generated page is current."""

import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
import typer
from mkdocstrings import Inventory

from cfgym_cli.commands import app
from release.snapshot import public_names

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
FEW_STEPS = 64


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs code as in a checkout, with every training cut short. Returns its variables."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")

    def run_code(source):
        variables = {"__name__": "manual"}
        exec(
            re.sub(r"(?i)((?:steps ?= ?)|learn\()\d+_000\b", rf"\g<1>{FEW_STEPS}", source),
            variables,
        )
        return variables

    return run_code


@pytest.mark.parametrize(
    "source",
    [
        pytest.param(source, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, source in enumerate(blocks(page, "python"), 1)
    ],
)
def test_each_python_block_runs_by_itself(run, source, capsys):
    run(source)
    assert bool(capsys.readouterr().out) == ("print(" in source)


@pytest.mark.slow
def test_the_readmes_program_learns(run, capsys):
    (source,) = blocks(ROOT / "README.md", "python")
    run(source.replace(").learn(100_000)", ", seed=0).learn(100000)"))  # so it is not cut short
    shares = dict(re.findall(r"(?m)^(.+?) +([\d.]+)% of fast", capsys.readouterr().out))
    assert float(shares["PPO untrained"]) < 95
    assert float(shares["PPO"]) >= 98


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_placeholder_is_left(page):
    assert not re.findall(r"@[A-Z]+@|TODO", page.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(run):
    matplotlib.use("agg")
    cells = json.loads((ROOT / "docs/tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in code), "Store the notebook's outputs."
    source = "\n".join("".join(cell["source"]) for cell in code)
    found = run(source.replace("plt.show()", "pass"))
    plt.close("all")
    assert found["model"].num_timesteps < 10_000
    scores = {row["method"]: row["score"] for row in found["report"].rows}
    assert scores["fast"] > scores["local"] > scores["equal"]
    assert found["best"].score > found["info"]["score"]
    assert found["at_nominal"].probability.max() > 0.01
    assert found["safe"].status == "optimal"
    assert found["checked"].probability.max() < 1e-7


def test_the_commands_of_the_manual_have_only_known_flags():
    commands = typer.main.get_command(app).commands
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES).replace("\\\n", " ")
    quoted = re.findall(rf"\bcfgym ({'|'.join(commands)}) ([^`\n#]*)", text)
    assert len(quoted) > 50
    for name, rest in quoted:
        known = {flag for each in commands[name].params for flag in each.opts}
        assert {word for word in shlex.split(rest) if word.startswith("--")} <= known, (name, rest)


def test_the_reference_of_settings_is_current():
    tool = runpy.run_path(str(ROOT / "docs/tools/settings_page.py"))
    stored = tool["PAGE"].read_text(encoding="utf-8")
    assert stored == tool["page"](), "Run python docs/tools/settings_page.py"


def test_the_site_builds_with_every_public_name_and_typeset_equations(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)

    with (tmp_path / "objects.inv").open("rb") as file:
        documented = set(Inventory.parse_sphinx(file))
    owners = {name for name in public_names() if name.count(".") == 1}
    methods = {name for name, parameters in public_names().items() if parameters}
    assert {name for name in owners | methods if not name.endswith("__init__")} <= documented

    assert 'class="equation"><svg' in (tmp_path / "model.html").read_text(encoding="utf-8")
    for page in tmp_path.glob("*.html"):
        assert "$$" not in (html := page.read_text(encoding="utf-8")), page.name
        assert 'class="arithmatex"' not in html, page.name
    assert "Glossary" in (tmp_path / "search/search_index.json").read_text(encoding="utf-8")
