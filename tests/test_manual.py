"""The manual agrees with the product, and the hooks that build its site catch what they should."""

import ast
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.main import get_command

from adcs_ground import Scenario
from adcs_ground.sensors.base import Sensor
from adcs_ground.sensors.model import Term
from pipeline.cli import app
from tests.support.keys import dotted_keys

ROOT = Path(__file__).parents[1]
PAGE = SimpleNamespace(file=SimpleNamespace(src_uri="page.md"))


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def hook(name):
    for library in ("mkdocs", "latex2mathml"):
        pytest.importorskip(library, reason="needs the docs extra, which `make docs` installs")
    return pytest.importorskip(f"tools.manual.{name}")


def strings_in(path):
    """Every string but the docstrings. Each constant part of an f-string counts as one."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    return [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]


def test_troubleshooting_quotes_messages_that_the_product_has():
    paths = [path for name in ("adcs_ground", "pipeline", "flows") for path in (ROOT / name).rglob("*.py")]
    messages = "\n".join(text for path in paths for text in strings_in(path))
    quotes = re.findall(r"^\| “(.*?)”", page("troubleshooting.md"), re.MULTILINE)
    assert len(quotes) > 20
    assert [part for quote in quotes for part in quote.split("…") if part.strip() not in messages] == []


def test_the_api_page_lists_every_command_with_its_options():
    for name, command in get_command(app).commands.items():
        (row,) = re.findall(rf"^\| `{name}` \|.*", page("api.md"), re.MULTILINE)
        options = {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
        assert set(re.findall(r"`(--[\w-]+)`", row)) == options, name


def test_the_map_of_the_code_names_paths_that_exist():
    paths = re.findall(r"`(\w+/[\w./]*)`", page("code-map.md"))
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_an_equation_becomes_mathml_with_its_number(caplog):
    marked = r'<div class="arithmatex">\[a &lt; \frac{\mathbf{b}}{2} \tag{3a}\]</div>'
    html = hook("equations").on_page_content(marked, PAGE)
    assert all(part in html for part in ('id="eq-3a"', "(3a)", "<mfrac>", "&lt;", "𝐛"))
    assert "\\" not in html
    assert not caplog.records


@pytest.mark.parametrize(
    "html", [r'<span class="arithmatex">\(\nosuchcommand x\)</span>', "<p>text $$ x = 1 $$</p>"]
)
def test_an_equation_that_is_not_rendered_fails_the_strict_build(html, caplog):
    hook("equations").on_page_content(html, PAGE)
    assert [record.levelname for record in caplog.records] == ["WARNING"]


def test_a_page_may_link_to_another_host_but_not_load_from_it(caplog):
    hook("offline").on_post_page('<a href="https://example.org">a</a><img src="images/a.png">', PAGE)
    assert not caplog.records
    hook("offline").on_post_page('<script defer src="https://example.org/a.js"></script>', PAGE)
    assert "https://example.org/a.js" in caplog.text


def test_the_simulators_pages_name_every_key_of_a_scenario():
    words = set(
        re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", page("simulation.md") + page("montecarlo.md"))))
    )
    assert {key.rpartition(".")[2] for key in dotted_keys(Scenario)} - words == set()


@pytest.mark.parametrize(("heading", "column", "kind"), [("Terms", 1, Term), ("Optional members", 2, Sensor)])
def test_the_page_on_extending_names_members_that_exist(heading, column, kind):
    section = page("extending.md").split(f"### {heading}\n")[1].split("\n### ")[0]
    cells = [row.split("|")[column] for row in section.splitlines() if row.startswith("|")]
    names = set(re.findall(r"`(\w+)`", " ".join(cells)))
    assert len(names) > 10
    assert names - {*dir(kind), *kind.__annotations__} == set()
