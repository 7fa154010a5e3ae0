-- Marks the figures that `withheld` lists, in every release of their stack (a study's releases under one rule).
--
-- `figures` has a row for each cell (with a null `level`) or total of a release, by method and period. `withheld` has a row for
-- each stack and each cell or sum that protection withholds in it. A null period means every period.
update figures set is_withheld = true
from (select distinct * from withheld) as listed_figures
where
    not figures.is_withheld and figures.stack = listed_figures.stack and figures.area = listed_figures.area
    and figures.level is not distinct from listed_figures.level and figures.stratum is not distinct from listed_figures.stratum
    and figures.category is not distinct from listed_figures.category and coalesce(figures.period = listed_figures.period, true)
