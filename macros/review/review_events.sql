{# Approving, withdrawing and retiring. Each appends one row to `acts`. The command line runs the same SQL. #}

{# dbt run-operation intercensal.approve --args '{study: NAME}' #}
{% macro approve(study, note=none, at=[], release=none) %}
    {# An `at` that is left empty arrives as none. It is refused, and must not mean that there is no embargo. #}
    {% do intercensal.run_act('approve', study, release, note, none if at == [] else at or '') %}
{% endmacro %}


{% macro withdraw(study, release, note) %}
    {% do intercensal.run_act('withdraw', study, release, note) %}
{% endmacro %}


{% macro retire(study, note=none) %}
    {% if 'retired_at' not in adapter.get_columns_in_relation(ref('intercensal', 'releases')) | map(attribute='name') | list %}
        {{ exceptions.raise_compiler_error('Build the package once with this version, and then retire the study.') }}
    {% endif %}
    {% do intercensal.run_act('retire', study, none, note) %}
{% endmacro %}


{% macro run_act(act, study, release=none, note=none, at=none) %}
    {% set releases, study = ref('intercensal', 'releases'), study | string %}
    {% set history, public = intercensal.history(database=releases.database), releases.without_identifier() %}
    {% set asked = intercensal.asked_act(act, study, release, note, at, history) %}
    {% set taken = run_query(intercensal.users_tables(releases.database, releases.schema)).columns[0].values() %}
    {% do adapter.ensure_transaction() %}
    {% call statement(auto_begin=true) %}
        use {{ public }};
        {{ intercensal.open_history(releases.database) }}
    {% endcall %}
    {% for (refusal,) in run_query('select refusal from ' ~ asked ~ ' where refusal is not null') %}
        {{ exceptions.raise_compiler_error(refusal ~ ' Nothing was changed.') }}
    {% endfor %}
    {% do run_query(intercensal.append_act(asked, study, history, public)) %}
    {% set shown = run_query(intercensal.settings_of_views(history)) | selectattr('0', 'eq', study) | list %}
    {% if ('study_' ~ study) | lower not in taken %}
        {% set described = [fromjson(shown[0][1]), shown[0][2], shown[0][3]] if shown else [none] %}
        {% do run_query(intercensal.remake_study_view(public, study, *described)) %}
    {% endif %}
    {% set outcome = run_query(intercensal.outcome_of_act(study, history)) %}
    {% do adapter.commit() %}
    {% for row in outcome %}{{ log(row[0], info=true) }}{% endfor %}
    {% if run_query(intercensal.copies_of_views(releases.database, releases.schema)) | length %}
        {{ log('Warning: ' ~ intercensal.copies_are_stale(), info=true) }}
    {% endif %}
{% endmacro %}


{# One row: the act as it would be recorded, and its `refusal` if it cannot be. #}
{% macro asked_act(act, study, release, note, at, history) -%}
    {%- set text = {} %}
    {%- for name, value in {'release': release, 'note': note, 'at': at}.items() %}
        {%- do text.update({name: intercensal.text_literal(value | string) if value is defined and value is not none else 'null::varchar'}) %}
    {%- endfor -%}
    (
        with states as (select * from {{ intercensal.states_in(history) }}),

        asked as (
            select
                {{ intercensal.text_literal(study) }} as study, '{{ act }}' as act, nullif(trim({{ text.note }}), '') as note,
                {{ intercensal.utc_now() }} as acted_at,
                if(lower(trim(given_at)) = 'now', acted_at, try({{ intercensal.as_utc('given_at') }})) as wanted_at,
                coalesce(wanted_at, acted_at) as effective_at, given_at,
                (select max(release) from states where states.study = {{ intercensal.text_literal(study) }}) as last_release
            from (select {{ text.at }} as given_at)
        ),

        pending as (
            select
                count(*) as releases,
                string_agg(
                    printf('release %d %s', release, if(is_awaiting, 'is a draft', 'is embargoed until ' || public_from || ' UTC')),
                    ', and ' order by release
                ) as described,
                max(release) as release
            from states
            where study = {{ intercensal.text_literal(study) }} and (is_awaiting or status = 'approved' and is_embargoed)
        ),

        chosen as (
            select asked.*, states.* exclude (study, note)
            from asked
            cross join pending
            left join states
                on asked.study = states.study and states.release = case
                    when {{ text.release }} is not null or act = 'withdraw' then try_cast({{ text.release }} as integer)
                    when act = 'approve' then coalesce(pending.release, last_release)
                    else last_release
                end
        ),

        too_early as (
            select printf(
                'Release %d of %s was made from release %d of %s, which ', chosen.release, chosen.study, earlier.release, earlier.study
            ) || case
                when earlier.status = 'withdrawn' then 'is withdrawn. Build it again.'
                when earlier.is_awaiting then 'is a draft. Approve that first.'
                when earlier.status = 'draft' then 'a later draft has replaced. Build it again.'
                else 'is embargoed until ' || earlier.public_from || ' UTC. Approve it from that time or later.'
            end as refusal
            from chosen
            inner join {{ history }}.sources on chosen.study = sources.study and chosen.release = sources.release
            inner join states as earlier on sources.source_study = earlier.study and sources.source_release = earlier.release
            where not earlier.is_public and (earlier.status <> 'approved' or earlier.public_from > chosen.effective_at)
        ),

        too_late as (
            select printf(
                'Release %d of %s rests on it, and is public from %s UTC. Move that embargo first.',
                later.release, later.study, later.public_from::varchar
            ) as refusal
            from chosen
            inner join {{ history }}.sources on chosen.study = sources.source_study and chosen.release = sources.source_release
            inner join states as later on sources.study = later.study and sources.release = later.release
            where later.status = 'approved' and later.public_from < chosen.effective_at
        )

        select
            study, release, act, acted_at, effective_at, note,
            coalesce((select max(position) from {{ history }}.acts where acts.study = chosen.study), 0) + 1 as position,
            act = 'retire' and is_retired as is_repeat,
            case
                when last_release is null then printf('The warehouse has no study "%s".', study)
                when release is null then printf('Name a release of %s, from 1 to %d.', study, last_release)
                when act = 'withdraw' and note is null then 'A withdrawal needs a note that tells readers why.'
                when act = 'withdraw' and status = 'withdrawn' then printf('Release %d of %s is withdrawn already.', release, study)
                when act <> 'approve' then null
                when given_at is not null and wanted_at is null
                    then printf('"%s" is no time. {{ intercensal.how_to_write_a_time() }}', given_at)
                when wanted_at < acted_at
                    then printf('%s UTC has passed. Give a later time, or  now  to make it public at once.', wanted_at::varchar)
                when {{ text.release }} is null and (select releases from pending) > 1
                    then printf('In %s, %s. Name the release that you mean.', study, (select described from pending))
                when is_retired then printf('%s is retired. Build it again first.', study)
                when status = 'approved' and is_embargoed and wanted_at is null
                    then printf('Release %d of %s is approved already, from %s UTC. Give a time to move that.', release, study, public_from::varchar)
                when status = 'draft' and not is_awaiting
                    then printf('Release %d of %s has been replaced by release %d. Review that.', release, study, last_release)
                when is_public or status = 'withdrawn' then printf('%s has no draft: its release %d is %s.', study, release, status)
                else coalesce(
                    (select min(refusal) from too_early),
                    (select min(refusal) from too_late),
                    (
                        select printf('Release %d of %s cannot be approved. %s Build it again.', flagged.release, flagged.study, caveat)
                        from {{ intercensal.resting_on_withdrawn('states', history ~ '.sources') }} as flagged
                        where flagged.study = chosen.study and flagged.release = chosen.release
                    )
                )
            end as refusal
        from chosen
    )
{%- endmacro %}


{# The statements that record it, and bring the last build's problems up to date. #}
{% macro append_act(asked, study, history, public) -%}
    insert into {{ history }}.acts by name select * exclude (is_repeat, refusal) from {{ asked }} where not is_repeat;
    {{ intercensal.withdraw_undermined_embargoes(history) }}
    delete from {{ public }}.input_problems
    where code in ('source_withdrawn', 'held_as_draft') or study in (select study from {{ intercensal.states_in(history) }} where is_retired);
    insert into {{ public }}.input_problems by name {{ intercensal.withdrawn_source_problems(history) }};
    insert into {{ public }}.input_problems by name {{ intercensal.held_draft_problems(history) }};
{%- endmacro %}


{# The statement that withdraws each embargoed release which rests on a withdrawn one, whose figures it would take out. #}
{% macro withdraw_undermined_embargoes(history) -%}
    insert into {{ history }}.acts by name
    with states as (select * from {{ intercensal.states_in(history) }})

    select
        study, release, last_position + row_number() over (partition by study order by release) as position, 'withdraw' as act,
        {{ intercensal.utc_now() }} as acted_at, {{ intercensal.utc_now() }} as effective_at, caveat as note
    from {{ intercensal.resting_on_withdrawn('states', history ~ '.sources') }}
    semi join (select * from states where status = 'approved' and is_embargoed) using (study, release)
    inner join (select study, max(position) as last_position from {{ history }}.acts group by study) using (study);
{%- endmacro %}


{# A select of a warning for each draft that a study without `review` did not ask for. #}
{% macro held_draft_problems(history) -%}
    select
        study, 'warning' as severity, 'held_as_draft' as code,
        printf('%s: release %d is a draft, because %s. Approve it if readers should have it.', study, release, note) as message
    from {{ history }}.acts
    semi join (select * from {{ intercensal.states_in(history) }} where is_awaiting and not is_retired) using (study, release)
    where act = 'draft' and note is not null
{%- endmacro %}


{# A select of a warning for each current release that rests on a withdrawn one. #}
{% macro withdrawn_source_problems(history) -%}
    with states as (select * from {{ intercensal.states_in(history) }})

    select
        study, 'warning' as severity, 'source_withdrawn' as code,
        printf('%s: release %d is in doubt. %s Build it again, or withdraw it too.', study, release, caveat) as message
    from {{ intercensal.resting_on_withdrawn('states', history ~ '.sources') }}
    semi join (select * from states where is_current) using (study, release)
{%- endmacro %}


{# A select of what to tell the user once it is recorded, a line a row. #}
{% macro outcome_of_act(study, history) -%}
    with states as (select * from {{ intercensal.states_in(history) }}),

    own as (select * from states where study = {{ intercensal.text_literal(study) }}),

    last_act as (
        select * from {{ history }}.acts where study = {{ intercensal.text_literal(study) }} order by position desc limit 1
    ),

    later as (
        select distinct sources.study, {{ intercensal.has_review('settings') }} as has_review, source_release
        from {{ history }}.sources semi join own on source_study = own.study
        inner join states on sources.study = states.study and sources.release = states.release
        where states.is_standing and not states.is_retired
    )

    select line from (
        select 1 as position, case
            when own.is_retired then study || ' is retired, and its history stays. Building it again brings it back.'
            when act = 'approve' and own.is_embargoed
                then printf('Release %d of %s is approved, and embargoed until %s UTC.', release, study, public_from::varchar)
            when own.is_current then printf('Release %d of %s is approved, and is now current.', release, study)
            else printf('Release %d of %s is %s. ', release, study, status) || coalesce(
                (select printf('Release %d is current.', release) from own where is_current), 'The study has no current release.'
            )
        end || ' Publish again to change what people read.' as line
        from last_act inner join own using (study, release)
        union all
        select 2, printf('Release %d of %s was under embargo, and is withdrawn too. %s', states.release, states.study, states.note)
        from states inner join last_act on states.withdrawn_at = last_act.acted_at and states.study <> last_act.study
        union all
        select 2, 'warning: ' || message from ({{ intercensal.withdrawn_source_problems(history) }})
        union all
        select 3, if(
            (select bool_or(is_retired) from own),
            'warning: these studies rest on it, and cannot be built again without it: ',
            'These studies rest on another of its releases until they are built again: '
        ) || string_agg(distinct study, ', ' order by study)
        from later
        where source_release not in (select release from own where not is_retired and (is_current or is_standing and later.has_review))
    )
    where line is not null
    order by position, line
{%- endmacro %}


{# A select of the public views that a project has made into tables. #}
{% macro copies_of_views(database, schema) -%}
    select table_name from duckdb_tables()
    where
        (database_name, schema_name) = ({{ intercensal.text_literal(database) }}, {{ intercensal.text_literal(schema) }})
        and table_name in ('estimates', 'estimate_history')
{%- endmacro %}


{% macro copies_are_stale() -%}
    this project makes tables of the public views, which show the old state until you run dbt again.
{%- endmacro %}
