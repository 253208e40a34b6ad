"""A fit of smolt-to-adult returns in a few sentences and tables, for the terminal and for the report."""

from collections.abc import Mapping

import pandas as pd

from fitting.sar import recovery
from forcing.errors import span_of_years
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.tables import ShownTable

_BEST_SHOWN = 10
_SHARE, _TWO, _THREE = "{:.2%}", "{:.2f}", "{:.3f}"
# For each table that is shown: the heading of its first column, and then each column's heading and format.
_SHOWN = {
    "models": {
        "terms": ("Best candidates", "{}"),
        "nll": ("nll", _THREE),
        "delta_aic": ("Delta AIC", _TWO),
        "weight": ("Weight", _THREE),
    },
    "deviance": {
        "terms": ("Nested models", "{}"),
        "nll": ("nll", _THREE),
        "aic": ("AIC", _TWO),
        "deviance_ratio": ("Deviance ratio", _THREE),
    },
    "timing": {
        "shift_days": ("Had they passed", "{:+d} days"),
        "ratio": ("Survival times", _TWO),
        "lower": ("2.5%", _TWO),
        "upper": ("97.5%", _TWO),
    },
    "forecasts": {
        "case": ("Forecast", "{}"),
        "survival": ("Survival", _SHARE),
        "lower": ("2.5%", _SHARE),
        "upper": ("97.5%", _SHARE),
    },
    "simulation_study": {
        "label": ("Simulated as fitted", "{}"),
        "bias": ("Bias", _THREE),
        "sd": ("sd", _THREE),
        "mean_se": ("Mean SE", _THREE),
        "coverage": ("Coverage", "{:.0%}"),
    },
}


def labelled(group: str, text: str) -> str:
    """Put a group's name before the text, if it has one."""
    return f"{group}: {text}" if group else text


def lead(fit: Fit, fits: Mapping[str, Fit]) -> str:
    """Say what was fitted to each group and how well, in the paragraph that opens the report."""
    sentences = ["The model of Chasco et al. (2021)."]
    for group, group_fit in fits.items():
        details = group_fit.details
        sentence = (
            f"{details['adults']:,} adults from {details['smolts']:,} smolts in "
            f"{span_of_years(details['years'])}, fitted with {details['terms']}; AUC {details['auc']:.3f}."
        )
        sentences.append(labelled(group, sentence))
    return " ".join([*sentences, criteria_line(fit), fit.verdict])


def tables(fit: Fit, results: Mapping[str, pd.DataFrame]) -> list[ShownTable]:
    """Format the estimates (Chasco et al. (2021), Table 5), and each table of `_SHOWN` that the results have."""
    shown = [parameter_table(fit)]
    for name, columns in _SHOWN.items():
        if name not in results or results[name].empty:
            continue
        whole, rows = results[name], []
        for group, table in whole.groupby("group", sort=False) if "group" in whole else [("", whole)]:
            for first, *rest in ShownTable.from_frame(_rows_to_show(name, table), columns).rows:
                rows.append([labelled(group, first), *rest])
        if rows:
            shown.append(ShownTable([heading for heading, _ in columns.values()], rows))
    return shown


def _rows_to_show(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if name == "simulation_study":
        summary = recovery.summarise(table)
        return summary.assign(label=summary["parameter"] + ", " + summary["model"])
    if name == "timing":
        return table.query("shift_days != 0")
    return table.head(_BEST_SHOWN) if name == "models" else table
