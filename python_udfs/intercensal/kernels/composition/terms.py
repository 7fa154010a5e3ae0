"""The terms of the hierarchical model of a composition. docs/methods/hierarchical.md has the equations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, softmax
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.hierarchical import (
    AreaEffects,
    Coefficients,
    Model,
    MultinomialSample,
    PlaceStructure,
    features,
)
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.hierarchical.priors import ALL, COMPOSITION, of_dispersion
from intercensal.kernels.hierarchical.survey_errors import NationalGaps

ONE = np.ones((1, 1, 1, 1))
# Terms with a coefficient for each pair of categories stop at this many.
_LARGEST_MATRIX = 12


@dataclass(frozen=True)
class CensusFeatures:
    """What SQL derives of a census, as (stratum, category, area). The names are the columns of its dbt models.

    `growth` is by area, if the census counts each. `proxy_contrasts` is by the further proxy's number, and
    `group_contrasts` by level.
    """

    is_seen: Flags
    zero_gap: Floats
    centred_interaction: Floats
    floored_interaction: Floats
    root_share: Floats
    growth: Floats | None
    proxy_contrasts: Mapping[int, Floats]
    group_contrasts: Mapping[str, Floats]


@dataclass(frozen=True)
class Terms:
    """`variances` fixes those of the area effects, by category. `covariates` is (covariate, 1, area).

    `screens` is false if outlying samples are known to be right. `sizes` stand in for the area totals in how far
    areas move.
    """

    tables: Tables
    structure: CensusFeatures
    estimates_dispersion: bool
    variances: Floats | None = None
    places: Places = field(default_factory=Places)
    covariates: Floats | None = None
    screens: bool = True
    sizes: Floats | None = None

    @cached_property
    def offset(self) -> Floats:
        """SPREE's logs, or the first proxy's where category totals are not given."""
        tables = self.tables
        logs = np.log(tables.proxy_shares) + tables.offset
        return logs if tables.totals_from_survey else logs + tables.shift_to(logs, tables.category_totals)

    @cached_property
    def relative(self) -> Floats:
        """(1, category, area): how far each cell moves for its size, over all strata."""
        people = self._people.sum(axis=0, keepdims=True)
        counts = (softmax(self.offset) * self._people).sum(axis=0, keepdims=True)
        return features.relative_variances(ratio(counts, people), people)

    @property
    def _people(self) -> Floats:
        return self.tables.area_totals if self.sizes is None else self.sizes

    @cached_property
    def gaps(self) -> NationalGaps | None:
        return None if self.tables.totals_from_survey else NationalGaps.of(self.sample, self.offset)

    def model(self, areas: Integers | None = None, category_effects: Floats | float = 0.0) -> Model:
        """For all areas, or for one group of them around the `category_effects` of all."""

        def own(values: Floats) -> Floats:
            return values if areas is None or values.shape[-1] == 1 else values.take(areas, -1)

        terms = self._coefficients + self.errors_in_patterns(self.gaps)
        # Terms on the same features go on sharing them.
        kept = {id(term.features): own(term.features) for term in terms}
        terms = [replace(term, features=kept[id(term.features)]) for term in terms]
        if areas is not None:
            within = COMPOSITION["group_category"]
            terms = [replace(one, prior=within, survey_only=False) if one.features is ONE else one for one in terms]
        return Model(
            self.sample if areas is None else self.sample.of(areas),
            own(self.offset) + category_effects,
            terms,
            [replace(term, relative=own(term.relative)) for term in self._area_effects]
            + ([self.gaps.in_areas()] if self.gaps else []),
            of_dispersion(is_estimated=self.estimates_dispersion),
            self._place_structure(self.places if areas is None else self.places.of(areas)),
        )

    def errors_in_patterns(self, gaps: NationalGaps | None) -> list[Coefficients]:
        """Miscoded answers flatten a category's own pattern, so its slope has a larger error than the rest."""
        if gaps is None:
            return []
        patterns = [term for term in self._coefficients if term.prior.part not in ("", "national_level", "area")]
        pattern = next(term.features for term in patterns if term.name == "beta")
        slopes = _term("survey_slope", pattern, np.diag(gaps.by_category)[None, :, None], True)
        return [slopes, *gaps.in_patterns(term for term in patterns if term.name != "category_slope")]

    def _place_structure(self, places: Places) -> PlaceStructure | None:
        terms = places.effects(COMPOSITION["nesting"], COMPOSITION["spatial"]) if self.variances is None else []
        relative = self.relative[0].mean(axis=1, keepdims=True)
        # Two categories differ by one number, so one effect with both their variances will do.
        kept, both = (1, 2) if len(relative) == 2 else (len(relative), 1)
        paths, error = np.ones((len(self.offset), 1)), COMPOSITION["survey_place"].median
        return PlaceStructure(terms, paths, both * relative[:kept], both * error**2) if terms else None

    @cached_property
    def sample(self) -> MultinomialSample:
        tables, survey = self.tables, self.tables.survey
        if survey is None:
            return MultinomialSample(np.zeros(tables.allowed.shape), np.zeros(tables.allowed.shape))
        possible = tables.allowed & (tables.totals_from_survey | (tables.to_areas(tables.category_totals) > 0))
        weights = possible * ~survey.unbounded / survey.design_effects
        pooled = survey.suppressed & ~survey.unbounded & possible
        return MultinomialSample(
            survey.counts * survey.design_effects,
            weights * survey.precision if self.estimates_dispersion else weights,
            pooled.astype(float) if pooled.any() else None,
        )

    @cached_property
    def _coefficients(self) -> list[Coefficients]:
        (strata, categories, _), structure = self.offset.shape, self.structure
        x, has_matrix = structure.centred_interaction[:, :, None], categories <= _LARGEST_MATRIX
        by_category, by_stratum = np.eye(categories)[None, :, None], np.eye(strata)[:, None, None]
        by_pair = np.eye(categories**2).reshape(1, categories, categories, -1) if has_matrix else ONE
        # Beside given totals, the survey's own levels can only be its error.
        given = not self.tables.totals_from_survey
        terms = [_term("category", ONE, by_category, given), _term("beta", x, ONE), _term("survey_beta", x, ONE, True)]
        if strata > 1:
            by_cell = np.eye(strata * categories).reshape(strata, categories, 1, -1)
            terms += [_term("stratum_category", ONE, by_cell, given), _term("stratum_beta", x, by_stratum)]
        if categories > 2:
            terms.append(_term("category_slope", x, by_category))
            terms += [_term("matrix", structure.floored_interaction[:, None], by_pair)] * has_matrix
        if structure.zero_gap.any():
            terms.append(_term("zero", structure.zero_gap[:, :, None], ONE))
        terms += [_term(f"proxy {k}", one[:, :, None], by_stratum) for k, one in structure.proxy_contrasts.items()]
        if structure.growth is not None:
            growth = structure.growth[None, None, None]
            terms += [_term("growth", growth, by_category), _term("growth_slope", growth * x, _slopes(categories, 1.0))]
        if has_matrix:
            terms.append(
                _term("make_up", features.standardised(structure.root_share[:, None])[None, None, :, 0], by_pair)
            )
        if self.covariates is None:
            return terms + self._surroundings()
        return (
            terms
            + self._surroundings()
            + on_covariates(
                "covariate", features.standardised(self.covariates), categories, features.beyond(self.covariates)
            )
        )

    def _surroundings(self) -> list[Coefficients]:
        """Areas grow more like their surroundings, or less. Like beta, that acts only where the census has people."""
        terms, structure, seen = [], self.structure, self.structure.is_seen
        of_groups = {f"surroundings {level}": structure.group_contrasts[level] for level in self.places.groups}
        for name, gaps in (of_groups | self.places.neighbour_contrasts(structure.floored_interaction)).items():
            gaps = (gaps - ratio((gaps * seen).sum(axis=-1, keepdims=True), seen.sum(axis=-1, keepdims=True))) * seen
            gaps = (gaps - (self.tables.proxy_shares * gaps).sum(axis=1, keepdims=True)) * seen
            terms.append(
                Coefficients(
                    name,
                    gaps[:, :, None],
                    _slopes(seen.shape[1], COMPOSITION["own_surroundings"].median),
                    COMPOSITION["surroundings"],
                )
            )
        return terms

    @cached_property
    def _area_effects(self) -> list[AreaEffects]:
        tables, (strata, categories, _), area = self.tables, self.offset.shape, COMPOSITION["area"]
        paths = np.ones((strata, 1)) if strata > 1 else None
        # With two categories, only the sum of their variances has a meaning.
        by_category = ALL["between_categories"].median * (categories > 2)
        if self.variances is not None:
            terms = [AreaEffects("area", self.variances[None, :, None], replace(area, median=1.0, log_sd=0.0), paths)]
        else:
            terms = [AreaEffects("area", self.relative, area, paths, by_category, heavy_tailed=True)]
        if strata > 1 and self.variances is None:
            relative = features.relative_variances(softmax(self.offset), self._people)
            terms.append(AreaEffects("stratum", relative, COMPOSITION["stratum"], None, by_category, heavy_tailed=True))
        if (gaps := self.structure.zero_gap + COMPOSITION["unknown_gap"].median * tables.proxy_unknown).any():
            terms.append(AreaEffects("zero", gaps**2, COMPOSITION["zero"], heavy_tailed=True))
        return [*terms, AreaEffects("survey", np.ones((1, categories, 1)), COMPOSITION["survey"], survey_only=True)]


def on_covariates(
    family: str, standardised: Floats, categories: int, excess: Floats | None = None
) -> list[Coefficients]:
    """Covariates are (covariate, layer, area). Each has a slope for each category."""
    return features.covariate_terms(
        family, standardised, np.eye(categories)[None, :, None], COMPOSITION["covariate"], excess
    )


def _term(name: str, feature: Floats, mapping: Floats, survey_only: bool = False) -> Coefficients:
    return Coefficients(name, feature, mapping, COMPOSITION[name.split()[0]], survey_only)


def _slopes(categories: int, own: float) -> Floats:
    """One slope for all categories, and one more for each, whose standard deviation is `own` times as large."""
    return np.column_stack([np.ones(categories), own * np.eye(categories)])[None, :, None]
