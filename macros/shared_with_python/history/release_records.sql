{#
    The statements that append the releases themselves, from rows of int_releases__new. Each gets a review event: `draft` if it
    needs approval, and otherwise `release`, which makes it public.
#}
{% macro append_release_records(history, releases) -%}
    {{ intercensal.append_review_events(history, 'draft', '(from ' ~ releases ~ ' where is_draft)', note='why_held') }}
    insert into {{ history }}.all_releases by name
    select study, release, {{ intercensal.names_of(intercensal.history_columns()['releases']) }} from {{ releases }};
    {{ intercensal.append_review_events(history, 'release', '(from ' ~ releases ~ ' where not is_draft)') }}
{%- endmacro %}
