"""The design-based variance of a sample's direct shares, from its weights, clusters, strata or replicate weights.

DuckDB does this while the clusters are still at hand, so that only cells go on. A domain is an area, within a stratum
or period if there are any. The variance is Taylor's linearisation of a ratio, with clusters drawn with replacement
within design strata (Särndal, Swensson and Wretman 1992, chapters 5 and 10).

A cell is a domain, or one category within it. A design stratum is one of the sample's design, and not one of the study.
A unit is a cluster, or a respondent who has none. `reading.values` maps each role to its column: `weighted` is the sum
of weights, and a trend also has the denominators `total` and `weighted_total`. A wave is one period's survey.
"""

from intercensal.common import sql
from intercensal.intake.reading import Reading
from intercensal.intake.surveys import means
from intercensal.intake.surveys.replicate_weights import ROLE as _REPLICATE
from intercensal.intake.surveys.replicate_weights import WHOLE as _WHOLE_REPLICATE
from intercensal.kernels.folds import FOLDS
from intercensal.settings import Input
from intercensal.settings.traits import DESIGN_ROLES, Shape

# Sums of squared weights, under names that no dimension of a crosstab can clash with. In a trend, the first is over
# those who answered yes, and the second is over all.
_SQUARES, _ALL_SQUARES = "squared weights", "all squared weights"
_UNITS = "sampled units"


def tidy_labels(reading: Reading) -> None:
    """Trim the labels of clusters and design strata and put them in lower case. Warn of rows without a cluster."""
    for column in reading.design.values():
        reading.change(column, _tidy(column))
    cluster = reading.design.get("cluster")
    if cluster and (found := reading.first_line(f"{cluster} = ''")):
        text = f"has no cluster in {found[1]:,} of its rows. Each of those respondents counts as sampled alone."
        reading.warn("missing_label", text, found[0])


def count_sampled_units(reading: Reading, spec: Input, whole_sample: str) -> None:
    """Give each row the number of units in its design stratum, among the rows before any was left out.

    `whole_sample` is the SQL of those rows. The part that is left has a random size, so units that have no row in it
    still count toward the variance.
    """
    is_weighted = spec.records and "weighted" in reading.values and not spec.replicate_weights
    if not (reading.design or is_weighted) or not (spec.filter or spec.exclude or spec.recode or spec.marks):
        return
    # `whole_sample` lacks the roles' columns, so their SQL is used. A role that the input lacks is a constant.
    stratum, cluster = (_tidy(reading.expressions.get(reading.design.get(role, ""), "''")) for role in DESIGN_ROLES)
    wave = reading.expressions.get(reading.domain.get("period", ""), "0")
    alone = f"count(*) filter ({cluster} = '')" if spec.records else "0"
    sizes = f"select hash({wave}, {stratum}) as sample, count(distinct nullif({cluster}, '')) + {alone} as sampled"
    reading.rows = (
        f"(select kept.*, sampled from {reading.rows} as kept "
        f"inner join ({sizes} from {whole_sample} group by 1) on hash({wave}, {stratum}) = sample)"
    )
    reading.design[_UNITS] = reading.add("sampled", _UNITS)


def _tidy(label: str) -> str:
    return f"lower(trim(coalesce({label}, '')))"


def weigh_records(reading: Reading, shape: Shape) -> None:
    """Give each record the values that add up to its cell's. In a trend, only a yes counts toward the numerators."""
    values = reading.values
    if not shape.is_sample or not ("weighted" in values or "mean" in values or reading.design):
        return
    if "weighted" not in values:
        values["weighted"] = reading.add("1::double", "weight")
    weight = values.get("weighted_total", values["weighted"])
    values[_SQUARES] = reading.add(f"({weight} / {_unit(reading, weight)}) ** 2", "weight")
    if "mean" in values:
        means.weigh_values(reading, values[_SQUARES])
    if "total" not in values:
        return
    # Each weight moves to the role of a denominator, and its present role keeps it only where the answer is yes.
    wholes = {_SQUARES: _ALL_SQUARES}
    if "weighted_total" not in values:
        wholes["weighted"] = "weighted_total"
    wholes |= {role: role.replace(_REPLICATE, _WHOLE_REPLICATE) for role in values if role.startswith(_REPLICATE)}
    parts = reading.add_all([(f"{values[role]} * {values['count']}", "weight") for role in wholes])
    values |= {whole: values[role] for role, whole in wholes.items()} | dict(zip(wholes, parts, strict=True))


def add_squared_weights(reading: Reading) -> None:
    """Give each row of a table by cluster or design stratum its sum of squared weights.

    The respondents in one row are taken to weigh alike.
    """
    values = reading.values
    if not reading.design:
        return
    if "weighted" not in values:
        copies = {"count": "weighted", "total": "weighted_total"}
        values |= {copy: reading.add(values[role], "weight") for role, copy in copies.items() if role in values}
    unit = _unit(reading, values.get("weighted_total", values["weighted"]))

    def squares(weight: str, people: str) -> str:
        return f"coalesce((({weight}) / {unit}) ** 2 / nullif({people}, 0), 0)"

    values[_SQUARES] = reading.add(squares(values["weighted"], values["count"]), "weight")
    if "weighted_total" in values:
        rest = squares(f"{values['weighted_total']} - {values['weighted']}", f"{values['total']} - {values['count']}")
        values[_ALL_SQUARES] = reading.add(f"{values[_SQUARES]} + {rest}", "weight")


def to_design_variances(reading: Reading, spec: Input) -> None:
    """Add up over clusters and design strata, and leave with each cell what `stg_samples` needs of them.

    design_variance is that of the cell's share. The rest describe its domain: the sums of the squared parts of its
    weight that its respondents and its clusters hold, and how much of the true variance the linearisation keeps if
    respondents answer independently. cluster_concentration_kept is what it keeps if each cluster answers as one.
    """
    values = reading.values
    if _SQUARES not in values:
        return
    # The roles that only serve to find the variance have a space in their names.
    final_roles = {role: values[role] for role in values if " " not in role}
    keys = ", ".join(reading.keys.values())
    domain = ", ".join(reading.domain.values()) or "study"
    # The variance of a ratio, from those of its numerator and denominator and their covariance: see `_linearised`.
    variance = "greatest(of_cell - 2 * share * shared + share ** 2 * of_domain, 0)"
    variance_kept = "1 - of_domain"
    if spec.replicate_weights:
        variance, variance_kept = "replicated", "1 - respondents"
    clustered = "cluster" in reading.design
    results = {
        "design_variance": variance,
        "variance_kept": variance_kept,
        "weight_concentration": "respondents",
        "cluster_concentration": "greatest(clusters, respondents)" if clustered else "null::double",
        "cluster_concentration_kept": "clusters * (1 + 2 * clusters - of_domain) - 2 * cubes",
    }
    added = final_roles
    if means.VALUES in values:
        results |= means.in_original_unit(reading, variance)
        added = final_roles | {means.VALUE_SQUARES: values[means.VALUE_SQUARES]}
    # Respondents without a cluster are already added up, so they cannot be dealt into folds here. Cross-validation
    # then splits the survey's counts at random instead.
    has_folds = clustered and not reading.first_line(f"{reading.design['cluster']} = ''")
    joins = []
    if spec.replicate_weights:
        joins.append(f"inner join ({_replicated(reading, keys, domain)}) using ({keys})")
    if has_folds:
        results["fold_weights"] = "fold_weights"
        joins.append(f"inner join ({_by_fold(reading, keys)}) using ({keys})")
    # This only reserves a column's name for each result.
    names = dict(zip(results, reading.add_all([("0", role) for role in results]), strict=True))
    sums = ", ".join(f"{sql.exact_sum(column)} as {column}" for column in added.values())
    figures = ", ".join(f"if(respondents > 0, {value}, null) as {names[role]}" for role, value in results.items())
    reading.store(f"""
        with {_linearised(reading, keys, domain)},
        cells as (select {keys}, {sums}, min(line) as line from {reading.rows} group by all)
        select cells.*, {figures}
        from (select *, true as study from cells) as cells
        inner join of_cells using ({keys}) inner join of_domains using ({domain})
        {" ".join(joins)}
    """)
    reading.values, reading.design = final_roles | names, {}


def _part(reading: Reading) -> str:
    """Return the column of the estimated ratio's numerator: weighted values for a mean, and else weights."""
    return reading.values.get(means.VALUES, reading.values["weighted"])


def _unit(reading: Reading, weight: str) -> str:
    """Return the largest weight as SQL, and record it.

    Weights are divided by it before they are squared, so that the sums are exact whatever their scale.
    """
    reading.weight_unit = reading.fetch(f"select max({weight}) from {reading.rows}")[0][0] or 1.0
    return f"{reading.weight_unit!r}::double"


def _linearised(reading: Reading, keys: str, domain: str) -> str:
    """Return the SQL of the common table expressions `of_cells` and `of_domains`.

    With weights as shares of their domain's, `of_cell` is the variance of a cell's weight, `of_domain` that of the
    domain's, and `shared` their covariance. The constant `study` stands for the domain where there is only one.

    `respondents` and `clusters` are the sums of the squared shares of the domain's weight that respondents and units
    hold, and `cubes` is the sum of the units' cubed shares.
    """
    values, exact = reading.values, sql.exact_sum
    stratum, cluster = (reading.design.get(role, "''") for role in ("design_stratum", "cluster"))
    # Each wave of a trend is a survey of its own.
    wave = reading.domain.get("period", "0")
    people, weight = values.get("total", values["count"]), values.get("weighted_total", values["weighted"])
    in_unit = f"over (partition by {domain}, design_stratum, cluster)"
    # given: a row for each cell, design stratum and cluster. The cluster '' pools the respondents who have none.
    # strata: each design stratum's n units. Its variance is `factor` * (sum of squares - `centring` * squared sum).
    # units: as shares of the domain's weight, the row's numerator (`part`) and denominator (`row_weight`), and its
    # cluster's denominator over all categories (`whole`). Where `is_alone`, each respondent is a unit, so the sums over
    # respondents of part², part * weight and weight² take the place of the cluster's products.
    # by_stratum: the sums of those shares and of their products, for each cell and design stratum.
    # centred: adds `stratum_part`, the design stratum's share of the domain's weight.
    return f"""
        given as (
            select *, true as study, {wave} as wave, {stratum} as design_stratum, {cluster} as cluster
            from {reading.rows}
        ),
        strata as (
            select
                wave, design_stratum,
                greatest(
                    count(distinct nullif(cluster, '')) + {exact(f"if(cluster = '', {people}, 0)")},
                    max({reading.design.get(_UNITS, "0")})
                ) as units,
                -- A stratum with one cluster is measured from the whole sample's mean, which errs on the high side.
                if(units > 1, units / (units - 1), 1) as factor,
                if(units > 1, 1 / units, 0) as centring
            from given group by all
        ),
        weighed as (
            select *, nullif({exact(weight, f"over (partition by {domain})")}, 0) as domain_weight from given
        ),
        units as (
            select
                {keys}, study, wave, design_stratum, cluster = '' as is_alone,
                {_part(reading)} / domain_weight as part,
                {weight} / domain_weight as row_weight,
                {exact(weight, in_unit)} / domain_weight as whole,
                ({reading.weight_unit!r}::double / domain_weight) ** 2 as rescaling,
                {values.get(means.PRODUCT_SQUARES, values[_SQUARES])} * rescaling as part_squares,
                {values.get(means.PRODUCTS, values[_SQUARES])} * rescaling as part_products,
                {values.get(_ALL_SQUARES, values[_SQUARES])} * rescaling as row_squares
            from weighed
        ),
        by_stratum as (
            select
                {keys}, study, wave, design_stratum,
                {exact("part")} as share_part,
                {exact("row_weight")} as weight_part,
                {exact("if(is_alone, part_squares, part * part)")} as cell_squares,
                {exact("if(is_alone, part_products, part * whole)")} as products,
                {exact("if(is_alone, row_squares, row_weight * whole)")} as whole_squares,
                {exact("if(is_alone, row_squares ** 2 / nullif(row_weight, 0), row_weight * whole ** 2)")} as cubed,
                {exact("row_squares")} as respondent_squares
            from units group by all
        ),
        centred as (
            select *, {exact("weight_part", f"over (partition by {domain}, design_stratum)")} as stratum_part
            from by_stratum inner join strata using (wave, design_stratum)
        ),
        of_cells as (
            select
                {keys},
                {exact("share_part")} as share,
                {exact("factor * (cell_squares - centring * share_part ** 2)")} as of_cell,
                {exact("factor * (products - centring * share_part * stratum_part)")} as shared
            from centred group by all
        ),
        of_domains as (
            select
                {domain},
                {exact("factor * (whole_squares - centring * weight_part * stratum_part)")} as of_domain,
                {exact("respondent_squares")} as respondents,
                {exact("whole_squares")} as clusters,
                {exact("cubed")} as cubes
            from centred group by all
        )
    """


def _by_fold(reading: Reading, keys: str) -> str:
    """Return a query for each cell's weight in each cross-validation fold, followed by any denominator's.

    For a mean, its weighted values come first. Each area's clusters are dealt evenly among the folds.
    """
    unit = ", ".join(reading.design[role] for role in DESIGN_ROLES if role in reading.design)
    weights = [reading.values[role] for role in ("weighted", "weighted_total") if role in reading.values]
    sums = [sql.exact_sum(f"if(fold = {fold}, {weight}, 0)") for weight in weights for fold in range(FOLDS)]
    if values := reading.values.get(means.VALUES):
        centre, spread = reading.value_scale
        parts = (sql.exact_sum(f"if(fold = {fold}, {values}, 0)") for fold in range(FOLDS))
        # The values are standardised, so this puts their weighted sums back in the user's unit.
        totals = [f"{centre!r} * {whole} + {spread!r} * {part}" for whole, part in zip(sums, parts, strict=True)]
        sums = totals + sums
    # Clusters are ordered by area, and within it by a hash, and then take the folds in turn.
    order = f"min({reading.keys.get('area', 0)}), md5(concat_ws(' ', {unit})), {unit}"
    return f"""
        select {keys}, [{", ".join(sums)}] as fold_weights from {reading.rows}
        inner join (
            select {unit}, row_number() over (order by {order}) % {FOLDS} as fold from {reading.rows} group by {unit}
        ) using ({unit})
        group by all
    """


def _replicated(reading: Reading, keys: str, domain: str) -> str:
    """Return a query for each cell's variance: the scaled sum of squared differences of its share over the replicates.

    Replicate 0 is the full sample. One that leaves a domain empty adds nothing.
    """
    values = reading.values
    # The columns of each replicate's numerator and denominator. For shares of categories they are the same column.
    pairs = [(_part(reading), values.get("weighted_total", values["weighted"]))] + [
        (column, values.get(role.replace(_REPLICATE, _WHOLE_REPLICATE), column))
        for role, column in values.items()
        if role.startswith(_REPLICATE)
    ]
    parts, wholes = (f"[{', '.join(columns)}]" for columns in zip(*pairs, strict=True))
    scales = f"({[0.0, *reading.replicate_scales]}::double[])"
    return f"""
        with long as (
            select {keys}, true as study, unnest(range({len(pairs)})) as replicate,
                unnest({parts}) as part, unnest({wholes}) as whole
            from {reading.rows}
        ),
        sums as (
            select {keys}, study, replicate, {sql.exact_sum("part")} as part, {sql.exact_sum("whole")} as whole
            from long group by all
        ),
        shares as (
            select *, part / nullif({sql.exact_sum("whole", f"over (partition by {domain}, replicate)")}, 0) as share
            from sums
        ),
        gaps as (select *, share - max(share) filter (replicate = 0) over (partition by {keys}) as gap from shares)
        select {keys}, {sql.exact_sum(f"{scales}[replicate + 1] * gap * gap")} as replicated
        from gaps group by all
    """
