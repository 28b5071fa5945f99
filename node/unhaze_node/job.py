"""One input file to one output file. `run`, `watch` and the cluster all come here."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyvips

from unhaze.images import as_source
from unhaze.picture import Measurements
from unhaze.plan import Plan
from unhaze.strips import Engine
from unhaze_node.errors import InputError
from unhaze_node.outcome import Outcome
from unhaze_node.rasters.publish import Publication
from unhaze_node.recipe import Recipe


def dehaze_file(
    source: Path,
    publication: Publication,
    recipe: Recipe,
    *,
    known: Measurements | None = None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Write the output and its sidecars into an open publication, which the caller commits.

    `progress` is told how much of the whole job is done, 0..1, and cancels it by raising.

    Raises:
        InputError: The input is to blame.
        OutputError: The place of the output is.
    """
    started = time.perf_counter()
    pyvips.cache_set_max(0)
    try:
        pixels = pyvips.Image.new_from_file(str(source), fail_on="error").numpy()
    except pyvips.Error as error:
        raise InputError(source, " ".join(str(error).split())) from None
    engine = Engine(recipe.machine.strip_rows, recipe.machine.threads)
    plan = Plan(as_source(np.asarray(pixels), None)[0], recipe.settings, known, engine)
    pyvips.Image.new_from_array(plan.pixels()).write_to_file(str(publication.stage()))
    if progress:
        progress(1.0)
    return Outcome(
        source,
        publication.target,
        seconds=time.perf_counter() - started,
        airlight=plan.airlight,
        amount=plan.amount,
        width=pixels.shape[1],
        height=pixels.shape[0],
    )
