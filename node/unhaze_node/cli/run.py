"""`unhaze run`: dehaze files and folders."""

import argparse
import json
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from unhaze_node.batch import Task, find_tasks, run_task, run_tasks
from unhaze_node.cli.arguments import Commands, add_recipe_flags, layers
from unhaze_node.cli.messages import relay_core_messages, say
from unhaze_node.cli.progress import progress_bar
from unhaze_node.outcome import Outcome
from unhaze_node.recipe import Recipe

_DESCRIPTION = """\
Dehaze files and folders. With one input file, OUTPUT is the output file, unless it is a folder
already or ends in a slash. Otherwise it is a folder that mirrors the inputs' names and tree.
"""
_EXAMPLES = """\
examples:
  unhaze run photo.jpg -o clear.jpg
  unhaze run photo.jpg -o clear.png --method he --strength 0.8 --transmission
  unhaze run ortho.tif -o clear.tif --cog
  unhaze run card/ -o out/ --config unhaze.toml --json
"""


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "run",
        help="dehaze files and folders",
        usage="unhaze run INPUT... -o OUTPUT [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="Files, or folders to walk.")
    parser.add_argument("-o", "--output", required=True, help="The output file or folder.")
    parser.add_argument("--overwrite", action="store_true", help="Replace existing outputs.")
    parser.add_argument("--json", action="store_true", help="Print a line of JSON for each file.")
    parser.add_argument("-q", "--quiet", action="store_true", help="Say only warnings and errors.")
    add_recipe_flags(parser)
    parser.set_defaults(command=run)


def run(arguments: argparse.Namespace) -> int:
    started = time.perf_counter()
    recipe = Recipe.of(*layers(arguments))
    tasks = find_tasks(arguments.inputs, arguments.output)
    relay_core_messages(quiet=arguments.quiet)

    def run_one(task: Task, recipe: Recipe, progress: Callable[[float], None]) -> Outcome:
        return run_task(task, recipe, overwrite=arguments.overwrite, progress=progress)

    outcomes = []
    with (
        _stopping_cleanly(),
        progress_bar(tasks, quiet=arguments.quiet) as advance,
        closing(run_tasks(tasks, recipe, run_one, advance)) as results,
    ):
        for task, outcome in zip(tasks, results, strict=True):
            advance(task, 1.0)
            _tell(outcome, as_json=arguments.json)
            outcomes.append(outcome)
    if not arguments.quiet:
        _summarise(outcomes, time.perf_counter() - started)
    return int(any(outcome.status == "failed" for outcome in outcomes))


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Treat SIGTERM and a lost terminal as Ctrl-C; a second signal cannot cut the tidying short."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _tell(outcome: Outcome, *, as_json: bool) -> None:
    for warning in outcome.warnings:
        say(f"warning: {outcome.input}: {warning}")
    if outcome.error:
        say(outcome.error)
    if as_json:
        print(json.dumps(outcome.as_json()), flush=True)


def _summarise(outcomes: Sequence[Outcome], seconds: float) -> None:
    if len(outcomes) > 1:
        counts = Counter(outcome.status for outcome in outcomes)
        say(
            ", ".join(f"{n} {status}" for status, n in sorted(counts.items()))
            + f" in {seconds:.1f} s"
        )
    elif outcomes[0].status == "done":
        say(f"wrote {outcomes[0].output} in {seconds:.1f} s (haze amount {outcomes[0].amount:.2f})")
