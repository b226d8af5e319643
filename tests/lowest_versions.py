"""Prints the project's dependencies, each pinned to its lower bound."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    for requirement in settings["project"]["dependencies"]:
        print(re.sub(r">=([\d.]+).*", r"==\1", requirement))
