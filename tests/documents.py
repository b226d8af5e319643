"""Runs what the documents show. It is slow, so it has its own command: `make test-docs`."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import jax
import jax.numpy as jnp
import nbclient
import nbformat
import pytest

import jaxnft as nft
from tests.truth import run_python

ROOT = Path(__file__).parents[1]
MODULES = [module.name for module in pkgutil.walk_packages(nft.__path__, "jaxnft.")]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SIMULATIONS = (  # these run for longer than they compile
    "4_batched_simulation.ipynb",
    "5_constellation_for_a_link.ipynb",
    "constellation_design.py",
    "10_a_supercontinuum.ipynb",
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def name(path):
    return path.name


def files(pattern):
    return [
        pytest.param(path, marks=[pytest.mark.optimized] if path.name in SIMULATIONS else [])
        for path in sorted(ROOT.glob(pattern))
    ]


@pytest.mark.parametrize("path", files("notebooks/*.ipynb"), ids=name)
def test_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells) and path.stat().st_size < 300_000
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)


@pytest.mark.parametrize("path", files("examples/*.py"), ids=name)
def test_example(path, tmp_path):
    result = run_python(path, cwd=tmp_path)
    assert result.returncode == 0 and result.stdout and "Warning" not in result.stderr, (
        result.stderr
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:python|console)")], ids=name
)
def test_page(page, tmp_path):
    """A page's Python blocks are one program. Lines of console blocks that call jaxnft run next."""
    setup = 'import jax\njax.config.update("jax_enable_x64", True)\nimport jaxnft as nft\n'
    program = ("" if page.name == "README.md" else setup) + "\n".join(blocks(page, "python"))
    lines = [line for block in blocks(page, "console") for line in block.splitlines()]
    commands = [
        ["-m", *shlex.split(line, comments=True)] for line in lines if line.startswith("jaxnft ")
    ]
    for arguments in (["-c", program], *commands):
        result = run_python(*arguments, cwd=tmp_path)
        assert result.returncode == 0 and "Warning" not in result.stderr, result.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_docstrings():
    names = {"nft": nft, "jax": jax, "jnp": jnp}
    results = [
        doctest.testmod(importlib.import_module(module), extraglobs=names) for module in MODULES
    ]
    assert sum(r.attempted for r in results) > 40 and sum(r.failed for r in results) == 0
