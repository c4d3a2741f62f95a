"""The scenes of the demo.

Each module here is one scene, named after the module.  It has a docstring,
whose first line is its title; ORDER, its place in the demo; and a function
play(lab, stage), which gets an empty lab.
"""

from __future__ import annotations

import importlib
import pkgutil
import shlex
import sys
import textwrap
from pathlib import Path
from types import ModuleType

from ..node import Command, Node, words
from ..process import LabError


def load() -> dict[str, ModuleType]:
    """Returns the scenes by name, in the order of play."""
    scenes = {module.name: importlib.import_module(f".{module.name}", __name__)
              for module in pkgutil.iter_modules(__path__)}
    return dict(sorted(scenes.items(), key=lambda item: int(item[1].ORDER)))


def title(scene: ModuleType) -> str:
    return (scene.__doc__ or "").splitlines()[0].rstrip(".")


class Stage:
    """What a scene shows its audience."""

    def __init__(self, output: Path | None) -> None:
        # Where to save pictures, if the user wants them.
        self.output = output

    def _print(self, text: str, style: str = "") -> None:
        if style and sys.stdout.isatty():
            text = f"\033[{style}m{text}\033[0m"
        print(text, flush=True)

    def heading(self, text: str) -> None:
        self._print(f"\n{text}\n{'=' * len(text)}", "1")

    def say(self, text: str) -> None:
        """Narrates one paragraph."""
        self._print("\n" + textwrap.fill(" ".join(text.split()), 76))

    def draw(self, text: str) -> None:
        """Shows a drawing or a table, line for line."""
        self._print("")
        self.result(textwrap.dedent(text).strip("\n"))

    def result(self, text: str) -> None:
        if text.strip():
            self._print(textwrap.indent(text.rstrip(), "    "))

    def run(self, node: Node, command: Command, check: bool = True) -> str:
        """Shows a command and its output, which it also returns."""
        self._print(f"\n    {node}# {shlex.join(words(command))}", "36")
        done = node.run(command, check)
        self.result(done.stdout + done.stderr)
        return done.stdout

    def expect(self, outcome: object, claim: str) -> None:
        """Stops the demo rather than let it tell what did not happen."""
        if not outcome:
            raise LabError(f"expected that {claim}")
