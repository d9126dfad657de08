"""The recipes of docs/inputs.md."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "inputs.md").read_text()

RECIPES = {
    section.partition("\n")[0]: re.findall(r"```(?:yaml|toml)\n(.*?)```", section, re.DOTALL)
    for section in PAGE.split("## Recipes")[1].split("\n## ")[0].split("\n### ")[1:]
}
"""By producer: its own config if the page has one, and then riocpd's."""
