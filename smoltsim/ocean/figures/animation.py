"""A GIF of one year's cohort, moving over its prey."""

import math
from datetime import timedelta
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Normalize
from PIL import Image

from forcing.grid import Floats
from ibm.habitat import top_level
from smoltsim.ocean.figures.ocean_figures import PALE_GREENS
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.results.lettering import set_fonts, shorten
from smoltsim.results.maps import Chart
from smoltsim.results.style import house_style, new_figure, stamp_as_synthetic

MOST_FISH = 1000
_MOST_FRAMES = 80
_FRAME_MS = 120


def write_animation(path: Path, plan: Plan, results: xr.Dataset, tracks: xr.Dataset) -> None:
    """Write the GIF of the fullest scenario. `tracks` are one year's, with times as plain numbers."""
    year, tracks = int(tracks["year"][0]), tracks.isel(scenario=-1)
    tracks = tracks.isel(trajectory=(tracks["worth"][:, 0].notnull() & (tracks["in_cohort"] == 1)).values)
    season, chart = plan.seasons[year], Chart.from_dataset(results, plan.study.analysis.shelf_depth_m)
    entry_day = (tracks["time"].values[:, 0] - np.datetime64(season.first_day).astype(float)).astype(int)
    lon, lat, length_mm, worth = (tracks[name].values for name in ("lon", "lat", "length", "worth"))
    days = range(entry_day.min(), season.days, math.ceil((season.days - entry_day.min()) / _MOST_FRAMES))
    window = chart.window(lon[np.isfinite(lon)], lat[np.isfinite(lat)])

    def prey_on(day: int) -> Floats:
        return np.asarray(top_level(plan.fields(year, day, 1)).prey[0])

    with house_style():
        figure = new_figure(7.6, 7.4)
        canvas, axes = FigureCanvasAgg(figure), figure.subplots()
        richest = max(np.quantile(prey_on(day)[chart.sea], 0.995) for day in days[::8])
        label = f"prey ({shorten(plan.ocean.prey_units or 'as given', 40)})"
        show_prey = chart.draw(axes, prey_on(days[0]), window, label, cmap=PALE_GREENS, vmin=0, vmax=richest)
        norm = Normalize(np.nanmin(length_mm), np.nanmax(length_mm))
        dots = axes.scatter([], [], 20, [], cmap="plasma", edgecolors="white", linewidths=0.3, zorder=5, norm=norm)
        figure.colorbar(dots, orientation="horizontal", label="length (mm)", shrink=0.6, aspect=30, pad=0.02)
        chart.add_key(axes)
        if plan.is_synthetic:
            stamp_as_synthetic(figure)
        set_fonts(figure)
        frames: list[Image.Image] = []
        for day in days:
            fish = np.flatnonzero(entry_day <= day)
            records = fish, day + 1 - entry_day[fish]
            show_prey(prey_on(day))
            dots.set(offsets=np.column_stack([lon[records], lat[records]]), array=length_mm[records])
            date, alive = season.first_day + timedelta(days=day), worth[records].sum() / worth[fish, 0].sum()
            axes.set_title(f"{date.day} {date:%B %Y}: {alive:.1%} alive in scenario {tracks['scenario'].item()}")
            # The layout of a map, whose shape is fixed, takes several passes to settle.
            for _ in range(1 if frames else 4):
                canvas.draw()
            figure.set_layout_engine("none")  # so that nothing shifts after the first frame
            frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            frames.append(frame.quantize(method=Image.Quantize.FASTOCTREE))
    frames[0].save(path, format="GIF", save_all=True, append_images=frames[1:], duration=_FRAME_MS, loop=0)
