"""One input file to one output file. `run`, `watch` and the cluster all come here."""

import time
from collections.abc import Callable
from pathlib import Path

from unhaze.picture import Measurements
from unhaze.plan import Plan, Strips
from unhaze.strips import Engine
from unhaze_node.flight.frame import as_frame
from unhaze_node.outcome import Outcome
from unhaze_node.rasters.opening import open_raster
from unhaze_node.rasters.publish import Publication
from unhaze_node.rasters.writing import write_raster
from unhaze_node.recipe import Recipe


def dehaze_file(
    source: Path,
    publication: Publication,
    recipe: Recipe,
    *,
    known: Measurements | None = None,
    restored: Strips | None = None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Write the output and its sidecars into an open publication, which the caller commits.

    `progress` is told how much of the whole job is done, 0..1, and cancels it by raising.
    `restored` strips, made elsewhere from the `known` measurements, are written as they are.

    Raises:
        InputError: The input is to blame.
        OutputError: The place of the output is.
    """
    started = time.perf_counter()
    raster = open_raster(source, recipe)
    frame = as_frame(raster, recipe, known)
    engine = Engine(recipe.machine.strip_rows, recipe.machine.threads)
    plan = Plan(frame.source, recipe.settings, frame.known, engine)
    strips = restored or plan.strips()
    warnings = write_raster(raster, strips, publication, recipe, levels=plan.levels)
    if progress:
        progress(1.0)
    return Outcome(
        source,
        publication.target,
        seconds=time.perf_counter() - started,
        airlight=plan.airlight,
        amount=plan.amount,
        width=raster.layout.width,
        height=raster.layout.height,
        warnings=warnings + frame.warnings,
    )
