"""Print each run-time dependency pinned to its lower bound, as pip constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["omx"], *extras["cluster"]):
    print(re.sub(r">=([^,]+).*", r"==\1", requirement))
