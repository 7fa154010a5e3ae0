-- Marks the figures that `withheld` lists, in every release of their stack (a study's releases under one rule).
update figures set is_withheld = true
from (select distinct * from withheld) as listed_figures
where
    not figures.is_withheld and figures.stack = listed_figures.stack and figures.area = listed_figures.area
    and figures.level is not distinct from listed_figures.level and figures.stratum is not distinct from listed_figures.stratum
    and figures.category is not distinct from listed_figures.category and coalesce(figures.period = listed_figures.period, true)
