{#
    The figures that a build takes through the gate and stores, so that a view of them follows approvals and embargoes at
    once. The gate itself is in python_udfs/intercensal/gate.
#}

{# The states as they will be at a `stage`: public is now, embargoed once every embargo has ended, and draft once the drafts are approved too. #}
{% macro states_at_stage(states, stage) -%}
    (
        select * replace (coalesce(release = max(release) filter (is_public) over (partition by study), false) and not is_retired as is_current)
        from (
            select * replace (
                is_public{{ " or status = 'approved'" if stage != 'public' }}{{ ' or is_awaiting' if stage == 'draft' }} as is_public
            )
            from {{ states }}
        )
    )
{%- endmacro %}


{#
    Each study whose current release the gate may round or withhold, with a `rule` that changes whenever a disclosure rule
    which bears on it does. Those of the studies that it reads bear on it, and so do their new releases, which may withhold
    more. These methods may publish an area's own sample.
#}
{% macro releases_to_protect(states, sources) -%}
    (
        with recursive counted as (
            select
                study, release, settings -> 'disclosure' as disclosure,
                published_method in ('direct', 'direct_area', 'local', 'fay_herriot') or coalesce(
                    disclosure ->> 'round_to', disclosure ->> 'withhold_below', disclosure ->> 'withhold_cv_above'
                ) is not null as may_withhold,
                release = max(release) filter (is_public) over (partition by study) as is_latest,
                is_public or release > coalesce(max(release) filter (is_public) over (partition by study), 0) as is_in_force
            from {{ states }}
            where is_public or status = 'withdrawn' and public_from is not null
        ),

        upstream as (
            select study, study as ruling_study from counted
            union
            select upstream.study, sources.source_study
            from upstream
            inner join {{ sources }} as sources on upstream.ruling_study = sources.study
            semi join counted on sources.study = counted.study and sources.release = counted.release
        )

        select
            own.study, own.release,
            md5(list_sort(list(
                distinct concat(ruling.study, ruling.disclosure, if(ruling.study <> own.study and ruling.may_withhold, ruling.release, null))
            ) filter (ruling.is_in_force))::varchar) as rule
        from counted as own
        inner join upstream on own.study = upstream.study
        inner join counted as ruling on upstream.ruling_study = ruling.study
        where own.is_latest
        group by own.study, own.release
        having bool_or(ruling.may_withhold)
    )
{%- endmacro %}


{# A select of a warning for each standing release whose rule is weaker than that of the public one before it. #}
{% macro kept_rule_problems(history) -%}
    with states as (
        select
            study, release, is_public, is_standing and not is_retired as is_standing,
            coalesce((settings ->> '$.disclosure.round_to')::double, 0) as round_to,
            coalesce((settings ->> '$.disclosure.withhold_below')::double, 0) as withhold_below,
            coalesce((settings ->> '$.disclosure.withhold_cv_above')::double, 'infinity') as withhold_cv_above,
            (settings ->> '$.disclosure.protect')::boolean as protect,
            (settings ->> '$.disclosure.min_respondents')::integer as min_respondents
        from {{ intercensal.states_in(history) }}
    )

    select
        own.study, 'warning' as severity, 'rule_kept' as code,
        printf(
            '%s: its disclosure rule is weaker than that of release %d. That release keeps its rule, and so does any later one '
            || 'that repeats one of its figures. Withdraw it to lift the rule.', own.study, earlier.release
        ) as message
    from states as own
    asof inner join (select * from states where is_public) as earlier on own.study = earlier.study and own.release > earlier.release
    where
        own.is_standing and (
            own.round_to < earlier.round_to or own.withhold_below < earlier.withhold_below
            or own.withhold_cv_above > earlier.withhold_cv_above or own.protect < earlier.protect
            or own.min_respondents < earlier.min_respondents
        )
{%- endmacro %}


{# A hook that stores the records in `this`. Those of `protections` say that a release's are complete, so they go last. #}
{% macro keep_protected_cells() %}
    {% if execute %}{% do adapter.ensure_transaction() %}{% endif %}
    {% for table in ['withheld', 'protected_cells', 'protections'] %}
    insert into {{ intercensal.history(table) }} by name
    select study, release, {{ intercensal.names_of(intercensal.history_columns()[table]) }}
    from {{ this }} anti join {{ intercensal.history('protections') }} using (study, release, rule)
    where record = '{{ table }}';
    {% endfor %}
{% endmacro %}


{# The rows of `estimates` or `totals` as they may be published. A study has none until its figures are stored under its rule. #}
{% macro published(model) -%}
    {%- set columns = intercensal.cell_columns() ~ (', level' if model == 'totals' else '') -%}
    {%- set history = intercensal.history(in_view=true) -%}
    with rules as (
        select * from {{ intercensal.releases_to_protect(intercensal.states_in(history), history ~ '.sources') }}
    )

    select {{ columns }} from {{ intercensal.public(model) }} anti join rules using (study)
    union all
    select {{ columns }} from {{ history }}.protected_cells
    semi join rules using (study, release, rule)
    semi join {{ intercensal.latest_releases() }} as latest using (study, release)
    where level is {{ 'not ' if model == 'totals' }}null
{%- endmacro %}
