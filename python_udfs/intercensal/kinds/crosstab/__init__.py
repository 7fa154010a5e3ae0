"""Crosstab studies: each area's N-way table, given its margins."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats
from intercensal.kernels.crosstab import methods
from intercensal.kernels.crosstab.bootstrap import Alternatives, InputErrors
from intercensal.kernels.crosstab.methods import Evidence, Initial
from intercensal.kernels.crosstab.older import Older
from intercensal.kernels.crosstab.variation import Variation, groups_are_alike, variation
from intercensal.kinds.crosstab.arrays import Layout
from intercensal.kinds.crosstab.evidence import Samples, cluster_weights, stages
from intercensal.kinds.crosstab.fits import Fits
from intercensal.kinds.crosstab.margins import agreeing_margins, check_margins_can_be_met, margin_errors
from intercensal.kinds.evidence import report_evidence
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import allowed_cells, check_labels
from intercensal.kinds.results import Results
from intercensal.settings import Crosstab

# A difference in AIC that is usually read as decisive.
_CLEAR = 10.0


def fit(results: Results, settings: Crosstab, areas: pl.DataFrame, tables: pl.DataFrame, draws: pl.DataFrame) -> None:
    layout = Layout.of(settings, areas, tables)
    for dimension, labels in (settings.odds_ratio or {}).items():
        check_labels("odds_ratio", labels, layout.dimensions[settings.dimensions.index(dimension)])
    samples = tables.filter(setting="samples")
    evidence = Evidence(
        margins=agreeing_margins(results, settings, layout, tables),
        allowed=allowed_cells(settings.structural_zeros, [*layout.dimensions, layout.grid.areas], settings.own_names()),
        samples=layout.samples(samples),
        national=layout.array(samples.with_columns(count="national_count"), "all") if samples.height else None,
        zero_fill=settings.zero_fill,
    )
    check_margins_can_be_met(layout, evidence)
    given = tables.filter(setting="initial")
    table = layout.by_area(given) if given.height else None
    older = Older.of(table, evidence) if table is not None and given["level"][0] == "area" and table.any() else None
    fitter = Fits(evidence, table, older)
    fits, _ = results.fit_each(settings, fitter.fit, evidence.allowed.size)
    for method in (method for method, (initial, _) in fits.items() if not initial.settled):
        results.unsettled(f"the effects of {method}")
    scores = {method: methods.akaike(evidence, *fitted) for method, fitted in fits.items() if evidence.samples}
    published = results.choose(settings, scores, fits)
    # Samples of groups cannot see what an older table knows of the areas within them.
    updated_fits = scores.get("updated", np.inf) < min(scores.values(), default=0) + _CLEAR
    if settings.publish == "auto" and older and updated_fits:
        published = results.published = "updated"
    results.name_cells(layout.grid.cells, list(product(*layout.dimensions)))
    errors = margin_errors(settings, layout, tables, draws)
    recipes = {method: settings.known_methods()[method].recipe for method in fits}
    if recipes[published].source in ("given", "older_table"):
        errors = replace(errors, initial=layout.shift(draws, "initial", given["level"][0]))
    figures = Figures(results, settings, layout.grid, None, totals_exact=errors.leave_totals_exact(evidence.margins))
    for method, (initial, cells) in fits.items():
        for level, between in initial.variances.items():
            if np.isfinite(between):
                results.parameter(method, "variance", between, term=level)
        # Table 2 scores each method with the first margin alone too. Independence uses all by definition.
        first = None
        if settings.truth and evidence.margins[0].groups is None:
            uses_all = recipes[method].source == "ones"
            first = layout.flat(cells if uses_all else evidence.rake(initial.values, evidence.margins[:1]).tables)
        if method == published:
            job = _alternatives(figures, settings, evidence, initial, older, cells, errors)
            tally = results.run(job, settings.replicates, settings.seed) if job else None
            explain = partial(stages, fitter, recipes[method], cells)
            figures.publish(method, layout.flat(cells), tally, explain, first_margin_estimate=first)
        else:
            figures.candidate(method, layout.flat(cells), first_margin_estimate=first)
    if evidence.samples:
        refits = Samples(fitter, recipes, cluster_weights(layout, samples))
        report_evidence(results, settings, refits, layout.grid.areas, fits[published][1])


def _alternatives(
    figures: Figures,
    settings: Crosstab,
    evidence: Evidence,
    initial: Initial,
    older: Older | None,
    table: Floats,
    errors: InputErrors,
) -> Alternatives | None:
    if not settings.replicates:
        return None
    results, stated = figures.results, settings.within_variance
    found = variation(evidence, initial, older) if stated is None else Variation(np.array(stated), {}, "setting")
    if found is None:
        results.warn(
            "no_intervals",
            "intervals are null, because nothing shows how odds ratios vary between areas. "
            "A sample, an older table by area, or within_variance would supply them.",
        )
        return None
    results.parameter(str(results.published), "within_variance", float(found.within.mean()))
    is_assumed = {"prior": True, "older_table": initial.uses_areas, "groups": "area" not in evidence.samples}
    if is_assumed.get(found.source):
        results.assume({"prior": "other_tables"}.get(found.source, found.source))
    if found.source in ("prior", "groups") and groups_are_alike(evidence):
        results.warn(
            "groups_alike",
            "the samples show no difference between the groups' odds ratios. If the areas of a group are alike too, "
            "the intervals are too wide: set within_variance.",
        )
    estimands = figures.estimands(table.reshape(1, -1, table.shape[-1]))
    return Alternatives.around(evidence, initial, table, found, errors, estimands)
