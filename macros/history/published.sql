{#
    The figures behind published_estimates and published_totals. A build takes each release through the gate, which is the
    Python code that applies the disclosure rules, and stores the outcome. A view can then follow an approval at once.
#}

{#
    The disclosure settings of each release that readers have or once had.

    may_withhold  It has a rule that rounds or withholds, or its method may publish an area's own sample
    is_latest     It is the study's latest public release
    is_in_force   Its rule still counts: it is public, or it was withdrawn and no later release is public
#}
{% macro disclosure_of_releases(states) -%}
    (
        select
            study, release, settings -> 'disclosure' as disclosure,
            published_method in ('{{ intercensal.methods_showing_samples() | join("', '") }}')
            or coalesce(
                disclosure ->> 'round_to', disclosure ->> 'withhold_below', disclosure ->> 'withhold_cv_above'
            ) is not null as may_withhold,
            release = max(release) filter (is_public) over (partition by study) as is_latest,
            is_public or release > coalesce(max(release) filter (is_public) over (partition by study), 0) as is_in_force
        from {{ states }}
        where is_public or status = 'withdrawn' and public_from is not null
    )
{%- endmacro %}


{#
    Each study's latest public release, if the gate may round or withhold its figures. `rule` is a hash of the disclosure rules
    that bear on it, which are the study's and those of every study that it reads. The hash also changes with each new release
    of a study that it reads, because that release may withhold more.
#}
{% macro releases_to_protect(states, sources) -%}
    (
        with recursive shown as (
            select * from {{ intercensal.disclosure_of_releases(states) }}
        ),

        upstream as (
            select study, study as ruling_study from shown
            union
            select upstream.study, sources.source_study
            from upstream
            inner join {{ sources }} as sources on upstream.ruling_study = sources.study
            semi join shown on sources.study = shown.study and sources.release = shown.release
        )

        select
            latest.study, latest.release,
            md5(list_sort(list(distinct concat(
                ruling.study, ruling.disclosure, if(ruling.study <> latest.study and ruling.may_withhold, ruling.release, null)
            )) filter (ruling.is_in_force))::varchar) as rule
        from shown as latest
        inner join upstream on latest.study = upstream.study
        inner join shown as ruling on upstream.ruling_study = ruling.study
        where latest.is_latest
        group by latest.study, latest.release
        having bool_or(ruling.may_withhold)
    )
{%- endmacro %}


{# A select of a warning for each standing release whose disclosure rule is weaker than that of the public release before it. #}
{% macro kept_rule_problems(history) -%}
    with rules as (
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
        later.study, 'warning' as severity, 'rule_kept' as code,
        printf(
            '%s: its disclosure rule is weaker than that of release %d. That release keeps its rule, and so does any later one '
            || 'that repeats one of its figures. Withdraw it to lift the rule.', later.study, earlier.release
        ) as message
    from rules as later
    asof inner join (select * from rules where is_public) as earlier
        on later.study = earlier.study and later.release > earlier.release
    where
        later.is_standing and (
            later.round_to < earlier.round_to or later.withhold_below < earlier.withhold_below
            or later.withhold_cv_above > earlier.withhold_cv_above or later.protect < earlier.protect
            or later.min_respondents < earlier.min_respondents
        )
{%- endmacro %}


{#
    The hook of int_protection__cells, which stores each of its rows in the history table that `record` names. A row of
    `protections` says that a release's figures are all stored, so that table comes last.
#}
{% macro keep_protected_cells() %}
    {% if execute %}{% do adapter.ensure_transaction() %}{% endif %}
    {% for table in ['withheld', 'protected_cells', 'protections'] %}
    insert into {{ intercensal.history(table) }} by name
    select study, release, {{ intercensal.names_of(intercensal.history_columns()[table]) }}
    from {{ this }} anti join {{ intercensal.history('protections') }} using (study, release, rule)
    where record = '{{ table }}';
    {% endfor %}
{% endmacro %}


{#
    A select of the rows of `estimates` or `totals` as they may be published. A study that needs protection has no rows until
    a build has stored its figures under its present rule.
#}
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
