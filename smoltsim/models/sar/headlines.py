"""A fit of smolt-to-adult returns in a few sentences and tables, for the terminal and for the report."""

from collections.abc import Mapping

import pandas as pd

from fitting.core import result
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


def lead(fit: Fit, fits: Mapping[str, result.LikelihoodFit]) -> str:
    sentences = ["The model of Chasco et al. (2021)."]
    for name, own in fits.items():
        about = own.details
        sentences.append(
            f"{name}{': ' * bool(name)}{about['adults']:,} adults from {about['smolts']:,} smolts in "
            f"{span_of_years(about['years'])}, fitted with {about['terms']}; AUC {about['auc']:.3f}."
        )
    return " ".join([*sentences, criteria_line(fit), fit.verdict])


def tables(fit: Fit, results: Mapping[str, pd.DataFrame]) -> list[ShownTable]:
    shown = [parameter_table(fit)]
    for name, columns in _SHOWN.items():
        rows, whole = [], results.get(name, pd.DataFrame())
        for group, table in whole.groupby("group", sort=False) if "group" in whole else [("", whole)] * len(whole[:1]):
            for first, *rest in ShownTable.from_frame(_chosen(name, table), columns).rows:
                rows.append([f"{group}{': ' * bool(group)}{first}", *rest])
        shown += [ShownTable([heading for heading, _ in columns.values()], rows)] * bool(rows)
    return shown


def _chosen(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if name == "simulation_study":
        summary = recovery.summarise(table[table["trial"] == recovery.AS_FITTED])
        return summary.assign(label=summary["parameter"] + ", " + summary["model"])
    return (
        table.head(_BEST_SHOWN) if name == "models" else table.query("shift_days != 0") if name == "timing" else table
    )
