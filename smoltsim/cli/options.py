"""Several commands share these arguments and options."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class DeviceName(StrEnum):
    cpu = "cpu"
    gpu = "gpu"


class FigureFormat(StrEnum):
    pdf = "pdf"
    svg = "svg"
    png = "png"


Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in --set release.per_day=200. May be repeated."
    ),
]
Seed = Annotated[int | None, typer.Option(help="The random seed, in the place of the study's.")]
OceanStudyFile = Annotated[Path | None, typer.Argument(help="A study file. With none, the built-in synthetic ocean.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Years = Annotated[str | None, typer.Option(help="Run only these years, as in 1995-2000.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace another study's results.")]
Figures = Annotated[FigureFormat | None, typer.Option(help="Also write each figure in this format, for publication.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave out report.html, which saves drawing it.")]
DeviceOption = Annotated[DeviceName, typer.Option(help="Where the work runs.")]
Workers = Annotated[int | None, typer.Option(help="Years or fits that run at once. By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers do the work.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
