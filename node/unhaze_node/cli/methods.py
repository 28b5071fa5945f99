"""`unhaze methods`: the methods, and when to choose each."""

import argparse
import json
import shutil
import textwrap

from unhaze.settings import COMMON, METHODS, PARAMETERS, REFINEMENTS, TONES
from unhaze_node.cli.arguments import Commands


def register(commands: Commands) -> None:
    summary = "list the methods, and when to choose each"
    parser = commands.add_parser("methods", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("--json", action="store_true", help="Print a line of JSON for each method.")
    parser.set_defaults(command=list_methods)


def list_methods(arguments: argparse.Namespace) -> int:
    if arguments.json:
        for name, method in METHODS.items():
            line = {"method": name, "title": method.title, "when": method.when}
            print(json.dumps(line | {"defaults": dict(method.defaults)}))
        return 0
    indent = max(map(len, METHODS)) + 2
    for name, method in METHODS.items():
        print(f"{name:{indent}}{method.when}")
        own = [key for key in PARAMETERS if key in method.defaults]
        _wrapped(" ".join(PARAMETERS[key].flag for key in own), indent)
    print()
    _wrapped(f"All take {' '.join(PARAMETERS[key].flag for key in COMMON if key != 'method')}.")
    _wrapped(f"--refine is one of {', '.join(REFINEMENTS)}.")
    _wrapped(f"--tone is one of {', '.join(TONES)}.")
    _wrapped("`unhaze compare IMAGE -o sheet.png` shows them side by side.")
    _wrapped("`unhaze polarized BEST WORST -o OUTPUT` dehazes two views through a polariser.")
    return 0


def _wrapped(text: str, indent: int = 0) -> None:
    width = max(shutil.get_terminal_size((100, 24)).columns - indent, 30)
    for line in textwrap.wrap(text, width, break_on_hyphens=False):
        print(" " * indent + line)
