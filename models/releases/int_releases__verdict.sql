-- Fails the build if a study was refused. It comes last, so that the other studies are released first.
{% for model in [
    'estimates', 'totals', 'changes', 'parameters', 'diagnostics', 'revisions', 'area_lookup', 'draft_estimates',
    'published_estimates', 'published_totals', 'explanations',
] %}
-- depends_on: {{ ref('intercensal', model) }}
{% endfor %}

{{ intercensal.verdict(ref('intercensal', 'input_problems')) }}
