-- One row per area of each study's current release, with its name, groups and centre.
{{ intercensal.area_lookup(intercensal.history('areas', in_view=true)) }}
