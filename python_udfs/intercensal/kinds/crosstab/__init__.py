"""Crosstab studies: each area's N-way table, given its margins."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.crosstab.bootstrap import CrosstabBootstrap, InputErrors
from intercensal.kernels.crosstab.methods import CrosstabInputs, Initial, aic
from intercensal.kernels.crosstab.older import OlderTable
from intercensal.kernels.crosstab.variation import Variation, groups_are_alike, variation
from intercensal.kernels.inherited import Shift
from intercensal.kernels.replicates import Job
from intercensal.kinds.crosstab.arrays import CrosstabLayout, as_cells
from intercensal.kinds.crosstab.evidence import CrosstabRefits, cluster_weights, stages
from intercensal.kinds.crosstab.fits import CrosstabMethods
from intercensal.kinds.crosstab.margins import agreeing_margins, check_margins_can_be_met, margin_errors
from intercensal.kinds.evidence import Refits
from intercensal.kinds.explanations import Stages
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import allowed_cells, check_labels
from intercensal.kinds.measures import CountCells
from intercensal.kinds.methods import Fits, choose_method
from intercensal.kinds.pipeline import PreparedStudy
from intercensal.kinds.results import Results
from intercensal.settings import Crosstab

# A difference in AIC that is usually read as decisive.
_DECISIVE_AIC = 10.0


@dataclass(frozen=True)
class PreparedCrosstab(PreparedStudy[Initial]):
    """A crosstab study.

    A method's model is its initial values, and its cells are those raked, as (*dimensions, area).
    """

    settings: Crosstab
    methods: CrosstabMethods
    margin_errors: InputErrors
    # The errors of the table `initial`, if an earlier study gave it.
    initial_errors: Shift | None
    # For each level of the samples, each cell's weight in each fold of clusters.
    cluster_weights: dict[str, Floats]

    def choose(self, fits: Fits[Initial]) -> str:
        """The lowest AIC on the samples wins, unless an older table by area, once updated, fits nearly as well."""
        inputs, scores = self.methods.inputs, {}
        if inputs.samples:
            scores = {method: aic(inputs, initial, fits.cells[method]) for method, initial in fits.models.items()}
        chosen = choose_method(self.results, self.settings, scores, fits.models)
        # Samples of groups cannot see what an older table knows of the areas within them.
        updated_fits_well = "updated" in scores and scores["updated"] < min(scores.values()) + _DECISIVE_AIC
        return "updated" if self.settings.publish == "auto" and self.methods.older and updated_fits_well else chosen

    def report_fits(self, fits: Fits[Initial]) -> None:
        for method, initial in fits.models.items():
            if not initial.settled:
                self.results.warn_unsettled(f"the effects of {method}")
            for level, variance in initial.variances.items():
                if np.isfinite(variance):
                    self.results.parameter(method, "variance", variance, term=level)

    def refits(self, fits: Fits[Initial]) -> Refits | None:
        if not self.methods.inputs.samples:
            return None
        return CrosstabRefits(self.methods, fits.recipes, self.cluster_weights)

    def measured(self, fits: Fits[Initial]) -> CountCells:
        totals_exact = self.margin_errors.leave_totals_exact(self.methods.inputs.margins)
        return CountCells(grid=self.grid, sample_sizes=None, conditional=False, totals_exact=totals_exact)

    def as_published(self, cells: Floats) -> Floats:
        return as_cells(cells)

    def replicates(self, fits: Fits[Initial], figures: Figures) -> Job:
        """Other tables that meet the margins, with odds ratios that vary as they do between areas."""
        initial, errors = fits.published_model, self.margin_errors
        between_areas = self._variation(fits)
        if fits.published_recipe.source in ("given", "older_table"):
            errors = replace(errors, initial=self.initial_errors)
        inputs, table = self.methods.inputs, fits.published_cells
        return CrosstabBootstrap.around(inputs, initial, table, between_areas, errors, figures.estimands)

    def stages(self, fits: Fits[Initial], figures: Figures) -> Stages:
        return stages(self.methods, fits.published_recipe, fits.published_cells)

    def further_columns(self, fits: Fits[Initial], method: str) -> dict[str, Any]:
        """With a truth, the cells raked to the first margin alone, which Simpson and Tranmer's Table 2 also scores."""
        inputs = self.methods.inputs
        if not self.settings.truth or inputs.margins[0].groups is not None:
            return {}
        # Independence uses all the margins by definition.
        if fits.recipes[method].source == "ones":
            return {"first_margin_estimate": as_cells(fits.cells[method])}
        raked = inputs.rake(fits.models[method].values, inputs.margins[:1])
        return {"first_margin_estimate": as_cells(raked.tables)}

    def _variation(self, fits: Fits[Initial]) -> Variation:
        """How far odds ratios vary between areas, which sets the width of the intervals.

        It records where that came from.
        """
        results, inputs, initial = self.results, self.methods.inputs, fits.published_model
        if self.settings.within_variance is not None:
            found: Variation | None = Variation(np.array(self.settings.within_variance), {}, "setting")
        else:
            found = variation(inputs, initial, self.methods.older)
        if found is None:
            raise NotEstimableError(
                "nothing shows how odds ratios vary between areas. "
                "A sample, an older table by area, or within_variance would supply them"
            )
        results.parameter(fits.published, "within_variance", float(found.within.mean()))
        if found.source == "prior":
            results.record_assumption("other_tables")
        elif found.source == "older_table" and initial.uses_areas:
            results.record_assumption("older_table")
        elif found.source == "groups" and "area" not in inputs.samples:
            results.record_assumption("groups")
        if found.source in ("prior", "groups") and groups_are_alike(inputs):
            results.warn(
                "groups_alike",
                "the samples show no difference between the groups' odds ratios. If the areas of a group are alike "
                "too, the intervals are too wide: set within_variance.",
            )
        return found


def prepare(
    results: Results, settings: Crosstab, areas: pl.DataFrame, tables: pl.DataFrame, draws: pl.DataFrame
) -> PreparedCrosstab:
    """Turn a crosstab study's rows into arrays. `tables` has the rows of its margins, its samples and `initial`."""
    layout = CrosstabLayout.of(settings, areas, tables)
    for dimension, labels in (settings.odds_ratio or {}).items():
        check_labels("odds_ratio", labels, layout.dimensions[settings.dimensions.index(dimension)])
    samples = tables.filter(setting="samples")
    axes = [*layout.dimensions, layout.grid.areas]
    inputs = CrosstabInputs(
        margins=agreeing_margins(results, settings, layout, tables),
        allowed=allowed_cells(settings.structural_zeros, axes, settings.column_names()),
        samples=layout.samples(samples),
        national=layout.array(samples.with_columns(count="national_count"), "all") if samples.height else None,
        zero_fill=settings.zero_fill,
    )
    check_margins_can_be_met(layout, inputs)
    results.name_cells(layout.grid.cells, list(product(*layout.dimensions)))

    initial_rows = tables.filter(setting="initial")
    initial_table = older = initial_errors = None
    if initial_rows.height:
        level = initial_rows["level"][0]
        initial_table, initial_errors = layout.by_area(initial_rows), layout.errors_of_logs(draws, "initial", level)
        if level == "area" and initial_table.any():
            older = OlderTable.of(initial_table, inputs)
    return PreparedCrosstab(
        results,
        settings,
        layout.grid,
        CrosstabMethods(inputs, initial_table, older),
        margin_errors(settings, layout, tables, draws),
        initial_errors,
        cluster_weights(layout, samples),
    )
