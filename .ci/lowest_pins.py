"""Print each requirement of plq and of its tests, pinned at its lower bound in pyproject.toml."""

import tomllib
from pathlib import Path


def requirements():
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    yield from project["dependencies"]
    for extra, listed in project["optional-dependencies"].items():
        if extra != "dev":
            yield from (requirement for requirement in listed if not requirement.startswith("plq["))


if __name__ == "__main__":
    for requirement in requirements():
        if ">=" not in requirement:
            raise SystemExit(f"{requirement} has no lower bound: give it one with >=")
        print(requirement.replace(">=", "=="))
