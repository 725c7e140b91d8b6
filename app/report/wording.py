"""The words for what a result knows by name."""

from app.report.grid import Label
from estimation.contract.result import Json
from estimation.errors import shortened

_WORDS = {
    # Statistics, and the fields of estimates
    "nobs": "Observations",
    "n": "n",
    "n_treated": "Treated",
    "n_control": "Controls",
    "n_moments": "Moments",
    "n_parameters": "Parameters",
    "p": "p",
    "d": "d",
    "q": "q",
    "r2": "R²",
    "r2_adjusted": "Adjusted R²",
    "r2_within": "Within R²",
    "pseudo_r2": "Pseudo R²",
    "partial_r2": "Partial R²",
    "df": "Degrees of freedom",
    "df_residual": "Residual degrees of freedom",
    "sigma": "Residual standard error",
    "sigma2": "Innovation variance",
    "sigma2_error": "Error variance",
    "log_likelihood": "Log-likelihood",
    "null_log_likelihood": "Null log-likelihood",
    "restricted_log_likelihood": "Restricted log-likelihood",
    "cragg_donald": "Cragg–Donald",
    "effective_f": "Effective F",
    "std_error": "Std. error",
    "mean_std_error": "Mean std. error",
    "anderson_rubin_pieces": "Pieces of the Anderson–Rubin set",
    "intra_cluster_correlation": "Intra-cluster correlation",
    "moran_i": "Moran's I",
    "r_hat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "prob_positive": "P(> 0)",
    "aicc": "AICc",
    "theta": "θ (1/α)",
    "tau": "Between-group standard deviation τ",
    "cramers_v": "Cramér's V",
    "p_adjusted": "Adjusted p-value",
    "kleibergen_paap": "Kleibergen–Paap F",
    "sanderson_windmeijer": "Sanderson–Windmeijer F",
    "stock_yogo_size_10": "Stock–Yogo critical value, 10% size",
    "stock_yogo_size_15": "Stock–Yogo critical value, 15% size",
    "stock_yogo_bias_10": "Stock–Yogo critical value, 10% bias",
    "critical_value": "Uniform critical value",
    "band_low": "Uniform band, low",
    "band_high": "Uniform band, high",
    "n_left": "Rows, left",
    "n_right": "Rows, right",
    "n_effective_left": "Rows in the bandwidth, left",
    "n_effective_right": "Rows in the bandwidth, right",
    "n_donors": "Donors",
    "pre_periods": "Periods before",
    "post_periods": "Periods after",
    "pre_rmspe": "RMSPE before",
    "post_rmspe": "RMSPE after",
    "enumerated": "All assignments used",
    "robustness_value_alpha": "Robustness value for the interval",
    "seasonal_p": "Seasonal AR order",
    "seasonal_d": "Seasonal differences",
    "seasonal_q": "Seasonal MA order",
    # Tables
    "bacon": "Goodman-Bacon decomposition",
    "baseline": "Baseline cumulative hazard",
    "bounds": "Bounds on confounding",
    # Tests
    "wooldridge": "Wooldridge (serial correlation)",
    "chi_square": "Pearson's χ²",
    "log_rank": "Log-rank",
    "engle_granger": "Engle–Granger",
    "f_overall": "All slopes are 0 (F)",
    "wald_slopes": "All slopes are 0 (Wald)",
    "f_effects": "All effects are equal (F)",
    "hansen_j": "Hansen's J",
    "wu_hausman": "Wu–Hausman",
    "anderson_rubin": "Anderson–Rubin",
    "breusch_pagan": "Breusch–Pagan",
    "breusch_godfrey": "Breusch–Godfrey",
    "durbin_watson": "Durbin–Watson",
    "jarque_bera": "Jarque–Bera",
    "ljung_box": "Ljung–Box",
    "diebold_mariano": "Diebold–Mariano",
    "adf": "Augmented Dickey–Fuller",
    "pre_trends": "Pre-trends",
}
_INITIALS = {
    "aic",
    "bic",
    "sd",
    "iqr",
    "mse",
    "mae",
    "mase",
    "rmse",
    "mcse",
    "reset",
    "kpss",
    "vif",
    "ar1",
    "ar2",
    "ar3",
}

_ERRORS = {
    "iid": "classical",
    "expected": "expected information",
    "opg": "outer product of scores",
    "cluster": "clustered",
    "cr2": "CR2, clustered",
    "cr3": "CR3, clustered",
    "newey_west": "Newey–West",
    "driscoll_kraay": "Driscoll–Kraay",
    "conley": "Conley",
    "kernel": "Powell's kernel sandwich",
    "nn": "nearest-neighbor",
    "abadie_imbens": "Abadie–Imbens",
} | {f"hc{number}": f"robust (HC{number})" for number in range(5)}

_DROPPED = {
    "where": "Outside “where”",
    "missing": "Missing a value",
    "non_finite": "A value is not finite",
    "zero_weight": "Weight of 0",
    "singleton": "Alone in a fixed effect",
    "group_failed": "In a group that failed",
}


def label(name: str) -> Label:
    """What stands in square brackets is the user's own, and stays as it is."""
    head, bracket, own = name.partition("[")
    words = _WORDS.get(head) or (head.upper() if head in _INITIALS else head.replace("_", " ").capitalize())
    return Label(shortened(f"{words}: {own.removesuffix(']')}" if bracket else words, 300), name)


def verdict(assumption: Json) -> Label:
    """A violation that affects neither the estimates nor their inference says so."""
    is_harmless = assumption["verdict"] == "violated" and assumption.get("matters") is False
    return Label("Violated, but harmless here", "harmless") if is_harmless else label(assumption["verdict"])


def reason_dropped(name: str) -> Label:
    return Label(_DROPPED[name], name) if name in _DROPPED else label(name)


def kind_of_errors(vcov: Json) -> str:
    """`clustered by state and year`, or `Newey–West, 4 lags`."""
    words = _ERRORS.get(vcov["type"], vcov["type"] or "of several kinds")
    if vcov.get("by"):
        words += " by " + " and ".join(map(shortened, vcov["by"]))
    details = [
        vcov.get("cutoff_km") and f"{vcov['cutoff_km']:g} km",
        vcov.get("cutoff") and f"cutoff {vcov['cutoff']:g}",
        vcov.get("lags") is not None and f"{vcov['lags']} lag{'s' * (vcov['lags'] != 1)}",
        vcov.get("prewhite") and "prewhitened",
        vcov.get("windmeijer") and "Windmeijer's correction",
    ]
    return ", ".join([words, *(detail for detail in details if detail)])


def group_name(group: Json) -> str:
    """`year = 1995, region = west`. A value keeps all its digits, since it tells groups apart."""
    values = (str(value).lower() if isinstance(value, bool) else str(value) for value in group.values())
    return ", ".join(f"{shortened(name)} = {shortened(value)}" for name, value in zip(group, values, strict=True))


def distribution(test: Json) -> str:
    """`F(2, 47)` or `χ²(3)`."""
    name = {"chi2": "χ²", "other": ""}.get(test["distribution"], test["distribution"] or "")
    degrees = [f"{round(df, 1):.12g}" for df in (test.get("df"), test.get("df2")) if df is not None]
    return f"{name}({', '.join(degrees)})" if name and degrees else name
