-- One row that hands the settings to Python, with the relation behind each ref and source that they name.
{{ config(pre_hook=["{{ intercensal.open_history() }}", "{{ intercensal.refuse_if_essentials_are_taken() }}"]) }}

{% set relations = dict(var('intercensal_tables', {})) %}
{% if not var('intercensal_files_only', false) %}
    {% do relations.update(intercensal.relations_of_studies()) %}
{% endif %}

select
    -- The settings go as YAML, because JSON has no dates and would hide which labels were left unquoted.
    {{ intercensal.text_literal(toyaml(intercensal.studies())) }} as studies,
    {{ intercensal.text_literal(tojson(relations)) }} as relations,
    {{ intercensal.text_literal(tojson(var('intercensal_folders', {}))) }} as folders,
    {{ intercensal.text_literal(intercensal.project_folder()) }} as project_folder,
    {{ intercensal.text_literal(var('intercensal_scheduler', '')) }} as scheduler,
    {{ intercensal.text_literal(tojson(intercensal.package_sources())) }} as sources,
    {{ intercensal.text_literal(intercensal.history()) }} as history,
    {{ intercensal.text_literal(var('intercensal_previous_run', '')) }} as previous_run,
    {{ var('intercensal_check_only', false) }} as check_only,
    '{{ intercensal.package_version() }}' as package_version
