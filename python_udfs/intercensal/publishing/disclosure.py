"""Rounding and withholding, applied to every release on the way out. The warehouse keeps the full figures."""

from collections.abc import Mapping

import duckdb

from intercensal.common import sql
from intercensal.publishing import listed
from intercensal.publishing.rounding import round_figures
from intercensal.publishing.suppression import withhold_complements
from intercensal.settings import KINDS, Disclosure
from intercensal.warehouse.definitions import macro

_CELL = "study, release, level, area, stratum, category, period"
# Where a study's rules would let any count through, a census count under this is withheld all the same.
_SMALL_COUNT = 10
_RULED = "study in (select study from rules)"
_HIDDEN = "(select study, release, area from figures where is_withheld and level is null)"
_SIZE_LEAVES = f"published_method in ({sql.texts(listed.WITH_SAMPLE_SIZE)})"


def protect(
    connection: duckdb.DuckDBPyConnection, queries: Mapping[str, str], rules: Mapping[str, Disclosure]
) -> dict[str, str]:
    """Queries to use in place of those for the histories that rules affect."""
    if not (active := {study: rule for study, rule in rules.items() if rule != Disclosure()}):
        return {}
    judge(connection, queries, active)
    shown = {
        "estimate_history": "from figures where level is null and not is_withheld",
        "total_history": "from figures where level is not null and not is_withheld",
        "stored_censuses": "from censuses",
        "change_history": _changes(queries["change_history"]),
        "diagnostic_history": _diagnostics(queries),
        "parameter_history": f"""
            from ({queries["parameter_history"]})
            where parameter in ({sql.texts(listed.PARAMETERS)})
                or parameter in ({sql.texts(listed.AREA_PARAMETERS)})
                and (study, release, term) not in (select (study, release, area) from {_HIDDEN})
        """,
    }
    return {
        name: f"from ({queries[name]}) where not {_RULED} "
        f"union all select {', '.join(connection.sql(queries[name]).columns)} from ({query}) where {_RULED}"
        for name, query in shown.items()
    }


def judge(connection: duckdb.DuckDBPyConnection, queries: Mapping[str, str], rules: Mapping[str, Disclosure]) -> None:
    """Makes the temporary tables `figures` and `censuses`, rounded and with what is withheld marked."""
    connection.execute(
        "create temp table rules "
        "(study varchar, round_to integer, smallest double, largest_cv double, small_count double, protect bool)"
    )
    connection.executemany(
        "insert into rules values (?, ?, ?, ?, ?, ?)",
        [
            (study, rule.round_to, rule.withhold_below, rule.withhold_cv_above, _small_count(rule), rule.protect)
            for study, rule in rules.items()
        ],
    )
    connection.execute(
        "create temp table kinds "
        "(kind varchar, is_proportion bool, is_mean bool, corrects_census bool, has_dimensions bool)"
    )
    traits = [
        (name, one.is_proportion, one.is_mean, one.corrects_census, "dimensions" in one.model_fields)
        for name, one in KINDS.items()
    ]
    connection.executemany("insert into kinds values (?, ?, ?, ?, ?)", traits)
    connection.execute(f"create temp table figures as {_figures(queries)}")
    connection.execute(f"create temp table censuses as {_censuses(queries['stored_censuses'])}")
    connection.execute("""
        update figures set is_withheld = true from censuses
        where
            (figures.study, figures.release, figures.area) = (censuses.study, censuses.release, censuses.area)
            and level is null and (
                is_proportion and is_first and censuses.count is null
                -- A corrected count is close to the count, at which its interval may end.
                or corrects_census and censuses.is_small and figures.category = censuses.category
                and figures.stratum is not distinct from censuses.stratum
            )
    """)
    # A series has its censuses among its figures, where an area's total would give a lone withheld count away.
    connection.execute("""
        update figures set is_withheld = true
        where number in (
            select arg_min(number, (estimate, category)) filter (not is_withheld) from figures
            where is_count and is_published and level is null and estimate > 0 and coalesce(round_to, 1) = 1
            group by study, release, area, stratum, period having count(*) filter (is_withheld) = 1
        )
    """)
    if any(rule.protect for rule in rules.values()):
        withhold_complements(connection, queries)
        connection.execute(f"create or replace temp table censuses as {_censuses(queries['stored_censuses'])}")
    round_figures(connection)


def without_figures(problems: str, studies: list[str]) -> str:
    """The problems, with only the listed messages of these studies."""
    return f"""
        select distinct * replace (if(
            study in ({sql.texts(studies)}) and code not in ({sql.texts(listed.MESSAGES)}),
            study || ': the ' || severity || ' ' || code || ' could state a figure that the disclosure rules '
            || 'keep back. Its text is in the warehouse alone.',
            message
        ) as message)
        from ({problems})
    """


def _small_count(rule: Disclosure) -> float | None:
    return rule.withhold_below or (None if (rule.round_to or 1) > 1 else _SMALL_COUNT)


def _figures(queries: Mapping[str, str]) -> str:
    """The cells and totals of the methods that may leave. In a series, those of a census's period are its counts."""
    return f"""
        with given as (
            {queries["estimate_history"]}
            union all by name
            select *, true as is_published from ({queries["total_history"]})
        ),
        closings as (
            select distinct study, release, period, true as is_closing
            from ({queries["diagnostic_history"]}) where starts_with(statistic, 'closure_')
        ),
        populations as (
            select study, release, area, period, term as level, value as population
            from ({queries["diagnostic_history"]}) where statistic = 'population'
        ),
        releases as (
            select
                study, release, is_proportion, is_mean, corrects_census, has_dimensions, {_SIZE_LEAVES} as size_leaves,
                if(is_proportion, (settings ->> 'census') is not null, {macro("has_census_period", "settings")})
                    as is_series
            from ({queries["releases"]}) inner join kinds using (kind)
        ),
        judged as (
            select
                given.* replace (if(size_leaves, sample_size, null) as sample_size),
                round_to, smallest, small_count, is_proportion, is_mean, corrects_census, has_dimensions,
                estimate / nullif(share, 0) as people, share as exact_share,
                is_series and period = min(period) over (partition by study, release) as is_first,
                is_first or coalesce(is_closing, false) as is_count,
                -- A figure that cannot be judged is withheld. A total with no interval is a margin that the user gave.
                not coalesce(smallest is null or if(is_mean, population, estimate) >= smallest, false)
                or is_count and small_count is not null
                and coalesce(estimate > 0 and estimate < small_count, not is_first) as is_small,
                is_published and largest_cv is not null and not coalesce(
                    cv <= largest_cv or coalesce(estimate_rmse, share_rmse) = 0,
                    category is null and not (is_proportion or is_mean or corrects_census)
                ) as is_vague
            from given
            inner join rules using (study)
            inner join releases using (study, release)
            left join closings using (study, release, period)
            left join populations
                on (given.study, given.release, given.area) = (populations.study, populations.release, populations.area)
                and given.level is not distinct from populations.level
                and given.period is not distinct from populations.period
            where is_published or round_to > 1 and not is_mean and method in ({sql.texts(listed.ROUNDED_CANDIDATES)})
        )
        select
            *,
            -- Other methods' figures for a withheld cell would give it away.
            is_small or bool_or(is_published and (is_small or is_vague)) over (partition by {_CELL})
            -- A count has no error, so a rule on errors judges it by the estimates that follow it.
            or is_count and small_count is not null and smallest is null
            and bool_or(is_vague) over (partition by study, release, level, area, stratum, category) as is_withheld,
            row_number() over (order by {_CELL}, method) as number,
            null::double as steps
        from judged
    """


def _censuses(query: str) -> str:
    """A census cell is rounded, and is withheld if it is small or if its estimate is withheld.

    The report gives an area's total away with its shares, so the next smallest cell goes too. In a trend, the cell of
    those who answer no may be the small one.
    """
    return f"""
        with hidden as (
            select distinct study, release, area, category from figures
            where is_withheld and is_published and level is null and (category is not null or is_first or is_mean)
        ),
        judged as (
            select
                given.*, round_to,
                means.study is null and coalesce(
                    count < smallest or count > 0 and count < small_count
                    or given.category is null and total > count and total - count < small_count,
                    false
                ) as is_small,
                is_small or hidden.study is not null as is_hidden
            from ({query}) as given
            inner join rules on given.study = rules.study
            left join (select distinct study, release from figures where is_mean) as means
                on (given.study, given.release) = (means.study, means.release)
            left join hidden
                on (given.study, given.release, given.area) = (hidden.study, hidden.release, hidden.area)
                and given.category is not distinct from hidden.category
        ),
        paired as (
            select
                *,
                coalesce(round_to, 1) = 1 and bool_or(is_hidden and count > 0) over one_area
                and category = first(category order by is_hidden or count = 0, count, category) over one_area
                    as is_complement
            from judged
            window one_area as (partition by study, release, area, stratum)
        )
        select
            study, release, area, stratum, category, is_small, count / nullif(total, 0) as exact_share,
            if(is_hidden or is_complement, null, coalesce(round(count / round_to) * round_to, count)) as count,
            coalesce(round(total / round_to) * round_to, total) as total
        from paired
    """


def _diagnostics(queries: Mapping[str, str]) -> str:
    return f"""
        select given.* from ({queries["diagnostic_history"]}) as given
        inner join ({queries["releases"]}) using (study, release)
        where if(
            area is null,
            statistic in ({sql.texts(listed.STATISTICS)}),
            statistic in ({sql.texts(listed.AREA_STATISTICS)}) and {_SIZE_LEAVES}
            and (study, release, area) not in (select (study, release, area) from {_HIDDEN})
        )
        or statistic in ({sql.texts(listed.WITH_WHOLE_PEOPLE)})
        and coalesce(method, published_method) = published_method
        and study in (select study from rules where round_to = 1 and smallest is null and largest_cv is null)
    """


def _changes(query: str) -> str:
    """A change is withheld with either of its figures. It is their difference once they are rounded."""
    ends = (
        f"inner join (from figures where is_published and not is_withheld) as {name} on "
        f"({name}.study, {name}.release, coalesce({name}.level, 'area'), {name}.area, {name}.period) "
        f"= (changes.study, changes.release, changes.level, changes.area, changes.{period}) "
        f"and {name}.stratum is not distinct from changes.stratum "
        f"and {name}.category is not distinct from changes.category"
        for name, period in (("later", "period"), ("earlier", "from_period"))
    )
    # A trend's change may be from a census that is not among its figures. It is then measured from the rounded one.
    census = (
        "left join (select study, release, area, exact_share - count / nullif(total, 0) as shift from censuses) as own "
        "on (own.study, own.release, own.area, 'area', 'census', true) "
        "= (changes.study, changes.release, changes.area, changes.level, since, later.is_proportion)"
    )
    shift = (
        "if(since = 'census' and changes.level = 'area', coalesce(own.shift, 0), "
        "coalesce(earlier.exact_share - earlier.share, 0)) + coalesce(later.share - later.exact_share, 0)"
    )
    count = (
        "if(later.is_proportion and since = 'census', "
        "round(change / later.round_to) * later.round_to, later.estimate - earlier.estimate)"
    )
    columns = []
    for name, step, rounded in (
        ("change", "later.round_to", count),
        ("share_change", "(1 / later.steps)", "later.share - earlier.share"),
    ):
        figures = {
            name: rounded,
            f"{name}_rmse": f"printf('%.2g', {name}_rmse)::double",
            f"{name}_lower": f"least({rounded}, floor({name}_lower / {step}) * {step})",
            f"{name}_upper": f"greatest({rounded}, ceil({name}_upper / {step}) * {step})",
        }
        for one, value in figures.items():
            is_shifted = name == "share_change" and not one.endswith("_rmse")
            unrounded = f"{one} + if(later.is_proportion, {shift}, 0)" if is_shifted else one
            columns.append(f"if({step} is null or {one} is null, {unrounded}, {value}) as {one}")
        spans_zero = f"{step} is not null and 0 between {figures[f'{name}_lower']} and {figures[f'{name}_upper']}"
        direction = f"{name}_direction"
        columns.append(f"if({spans_zero} and {direction} in ('up', 'down'), 'unclear', {direction}) as {direction}")
    return f"select changes.* replace ({', '.join(columns)}) from ({query}) as changes {' '.join(ends)} {census}"
