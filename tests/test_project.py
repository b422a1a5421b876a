"""The layout that docs/architecture.md describes, and the commands that the docs show."""

import ast
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import derive

ROOT = Path(__file__).parent.parent
# In the order of the table on that page.
LAYERS = [
    package.replace("/", ".")
    for package in re.findall(
        r"^\| `(\w+/\w+)` \|", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.MULTILINE
    )
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def layer(module):
    return next(
        (rank for rank, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), -1
    )


def sources():
    for package in LAYERS:
        for path in (ROOT / package.replace(".", "/")).rglob("*.py"):
            yield package, path, ast.parse(path.read_text(encoding="utf-8"))


def test_imports_run_one_way():
    for package, path, tree in sources():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                assert layer(node.module) <= layer(package), f"{path} imports {node.module}"


def test_every_package_is_on_that_page():
    found = {f"{path.parts[-3]}.{path.parts[-2]}" for path in ROOT.glob("[dn]*/*/__init__.py")}
    assert found == set(LAYERS)


def test_no_source_is_named_like_a_test():
    assert not [path for _, path, _ in sources() if "test" in path.stem.split("_")]


def test_listing_the_models_does_not_import_sympy():
    command = [sys.executable, "-X", "importtime", "-m", "derive", "list"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "M/M/c" in result.stdout and "sympy" not in result.stderr


def test_no_source_hands_text_to_an_evaluator():
    for _, path, tree in sources():
        called = {
            ast.unparse(node.func).rpartition(".")[2]
            for node in ast.walk(tree)
            if isinstance(node, ast.Call)
        }
        # Only a Program's source is run, and that holds nothing that a user wrote.
        allowed = {"exec"} if path.name == "machines.py" else set()
        assert called & {"eval", "exec", "sympify", "parse_expr", "simplify"} == allowed, path


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(derive, name).__doc__ for name in derive.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_in_the_docs_print_what_is_shown(page, run, tmp_path, monkeypatch):
    """A TOML or CSV block that starts with "# name" is saved under that name. "..." stands for any text."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    text = page.read_text(encoding="utf-8")
    for name, body in re.findall(r"```(?:toml|csv)\n# (\S+)\n(.*?)```", text, flags=re.DOTALL):
        Path(name).write_text(body, encoding="utf-8")
    for command, shown in re.findall(
        r"^\$ derive (.*)\n((?:(?!\$ |```).*\n)*)", text, flags=re.MULTILINE
    ):
        result = run(*shlex.split(command))
        pattern = ".*".join(re.escape(part.strip()) for part in shown.split("..."))
        assert re.fullmatch(pattern, (result.out + result.err).strip(), flags=re.DOTALL), command
    for link in re.findall(r"\]\(([\w./-]+)[#)]", text):
        assert (page.parent / link).exists(), link
