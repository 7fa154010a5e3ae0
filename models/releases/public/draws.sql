-- One row per cell and draw of each study's current release. A draw is one population that could be the true one.
-- depends_on: {{ ref('intercensal', 'int_releases__new') }}
{{ intercensal.unpacked_draws(intercensal.stored_draws()) }}
