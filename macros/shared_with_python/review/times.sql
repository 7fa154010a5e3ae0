{# Reads the times that users give. The history stores every time in UTC. #}

{# The present time in UTC. It stays the same throughout a transaction. #}
{% macro utc_now() -%}
    make_timestamp(epoch_us(now()))
{%- endmacro %}


{#
    An ISO date or time as a timestamp in UTC, or null for any other text. One with no zone is in UTC already.
    The three cases are UTC, an offset such as +01:00, and a named zone such as Europe/London.
    A plain cast would take 30/06/27 for the year 30, and BST for the zone of Bangladesh.
#}
{% macro as_utc(moment) -%}
    {%- set day, clock = '[0-9]{4}-[0-9]{2}-[0-9]{2}', '[T ][0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.][0-9]+)?)?' %}
    {%- set text = 'trim(' ~ moment ~ '::varchar)' %}
    {%- set start = "'^" ~ day ~ "(?:" ~ clock ~ ")?'" %}
    {%- set local = 'regexp_extract(' ~ text ~ ', ' ~ start ~ ')::timestamp' %}
    {%- set zone = 'trim(regexp_replace(' ~ text ~ ', ' ~ start ~ ", ''))" -%}
    case
        when regexp_full_match({{ text }}, '{{ day }}({{ clock }})? ?(Z|UTC)?') then {{ local }}
        when regexp_full_match({{ text }}, '{{ day }}{{ clock }} ?[-+](0[0-9]|1[0-4])(:?[0-5][0-9])?') then
            {{ local }} - to_minutes(
                (left({{ zone }}, 1) || '1')::integer
                * (60 * substr({{ zone }}, 2, 2)::integer + ('0' || ltrim(substr({{ zone }}, 4), ':'))::integer)
            )
        when regexp_full_match({{ text }}, '{{ day }}({{ clock }})? [A-Za-z]+(/[-A-Za-z_]+)+')
            then make_timestamp(epoch_us(timezone({{ zone }}, {{ local }})))
    end
{%- endmacro %}


{# The advice that follows the refusal of a time. #}
{% macro how_to_write_a_time() -%}
    Write it as 2030-06-30 09:30 for UTC, or add a zone such as +01:00 or Europe/London.
{%- endmacro %}
