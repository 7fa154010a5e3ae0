"""What the report says about kinds, inputs and methods, in words for a reader who is no statistician."""

QUESTIONS = {
    "composition": "How each area's population splits by category",
    "crosstab": "The full table for each area, from its known totals",
    "trend": "How a proportion has moved in each area",
    "coverage": "The population, adjusted for the people whom the census missed",
}

INPUTS = {
    "proxies": "Earlier or partial table",
    "census": "Census",
    "margins": "Known totals",
    "survey": "Survey",
    "samples": "Sample",
    "initial": "Starting table",
    "area_totals": "Population of each area",
    "category_totals": "Population of each category",
    "covariates": "Predictors",
    "benchmarks": "National figures to match",
    "truth": "True figures, used only to score",
}

# What each kind's error is called, its statistic, and how to show it.
ERRORS = {
    "composition": ("People misallocated", "misallocated", "{:.2%}"),
    "crosstab": ("Typical error in a cell", "rmse", "{:,.1f}"),
    "trend": ("Typical error in the last share", "share_rmse", "{:.2%}"),
    "coverage": ("Typical error in an area's total", "area_total_rrmse", "{:.2%}"),
}

_METHODS = {
    "census": "applies the earlier table's shares to today's populations",
    "spree": "keeps the earlier table's pattern and scales it to today's totals",
    "gspree": "lets the survey say how strongly the earlier pattern persists, then scales it to today's totals",
    "mspree": "lets the survey say how each category's earlier pattern has changed, then scales it to today's totals",
    "mixed": "updates the earlier pattern from the whole survey, "
    "moves each area toward its own sample as far as that can be trusted, "
    "and scales the result to today's totals",
    "hierarchical": "starts from the earlier pattern, and moves it for all areas together and for each alone "
    "only as far as the survey can be trusted to show a change",
    "direct": "uses the sample of each area, or of its group, as it stands",
    "independence": "assumes that the variables are unrelated within an area",
    "national": "scales the national pattern to each area's totals",
    "initial": "scales the given starting table to each area's totals",
    "multilevel": (
        "blends the national pattern with the samples of each area's groups, and scales it to the area's totals"
    ),
    "saep": "predicts each period from the census and that period's survey alone",
    "yearly": "follows the national path, with a separate local adjustment in each period",
    "linear": "gives each area a straight path, drawn toward the national one",
    "ar1": "follows the national path, with local departures that fade over time",
    "random": "follows the national path, with local departures that build up from the census",
    "uprated": "moves every area's census figure by the national trend",
    "local": "gives each area an effect of its own",
    "composite": "moves each census figure by a blend of the national trend and the area's own",
    "synthetic": "applies the same adjustment throughout each estimation area",
    "hybrid": (
        "applies the same adjustment throughout each estimation area, except where the survey shows a local failure"
    ),
}


def what_it_does(method: str) -> str:
    return _METHODS[method.split("_")[0]]


def why_chosen(publish: str, kind: str, method: str, compared: int) -> str:
    if publish != "auto":
        return "The study's settings name it."
    if method == "hierarchical":
        return "It is the default, because it allows for the survey's design and for errors of the survey's own."
    if compared > 1:
        return (
            f"It was chosen from {compared} methods as the one that fits the sample best for its complexity, "
            "without using any true figure."
        )
    if kind == "coverage":
        return "It is the first available in the order that Baffour and others recommend."
    return "It makes the most use of the inputs that were given."
