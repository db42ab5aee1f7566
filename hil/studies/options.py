"""The options that studies and trainings share."""

import math
from typing import Annotated, Any

import typer

MOST_SEED = 2**32 - 1  # the most that scikit-learn takes
MOST_WORKERS = 1024

SeedOption = Annotated[int, typer.Option(min=0, max=MOST_SEED, help="For all that is drawn at random.")]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=MOST_WORKERS, help="Local processes. [default: all cores]")
]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def number_between(least: float, most: float, help_text: str) -> Any:
    """Typer's own range lets nan through."""

    def refuse_nan(value: float | None) -> float | None:
        if value is not None and math.isnan(value):
            raise typer.BadParameter(f"Give a number from {least:g} to {most:g}.")
        return value

    return typer.Option(min=least, max=most, callback=refuse_nan, help=help_text)
