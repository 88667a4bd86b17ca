"""Running `hotdeck init` on a frame or a file, and then its spec as it stands."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import yaml

import hotdeck
from hotdeck.starter.drafting import write_first_spec


@dataclass
class FirstSpec:
    path: Path

    @cached_property
    def text(self):
        return self.path.read_text("utf-8")

    @cached_property
    def comments(self):
        """As one line, so that a sentence can be found wherever it was wrapped."""
        return " ".join(line.partition("# ")[2] for line in self.text.splitlines() if "# " in line)

    @cached_property
    def keys(self):
        return yaml.safe_load(self.text)

    @property
    def items(self):
        return self.keys.get("items", {})

    @property
    def steps(self):
        return self.keys.get("imputation", {}).get("steps", [])

    @property
    def universes(self):
        return {name: item["universe"] for name, item in self.items.items() if "universe" in item}

    def step(self, item):
        [step] = [step for step in self.steps if item in step["items"]]
        return step

    @cached_property
    def result(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hotdeck.HotdeckWarning)
            return hotdeck.run(hotdeck.load_spec(self.path))


def first_spec(folder, data, **arguments):
    """`data` is a file, or a frame that is written as Parquet."""
    if not isinstance(data, Path):
        frame, data = data, folder / "wave.parquet"
        frame.to_parquet(data)
    path = folder / "survey.yaml"
    path.unlink(missing_ok=True)
    write_first_spec(data, path, {}, **arguments)
    return FirstSpec(path)
