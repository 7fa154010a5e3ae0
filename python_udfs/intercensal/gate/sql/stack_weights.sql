-- Selects the populations that weight the averages of one stack (a study's releases under one rule), by release and period.
-- They matter only if an area has the same average twice, with different populations. Its larger area's two averages are
-- then two equations for the same unknowns. Otherwise each equation has unknowns of its own, and this gives no rows.
--
-- `figures` has a row for each cell (with a null `level`) or total of a release, by method and period. Its `weight` is the
-- population of an average, and is null for a count. In the result, `layer` numbers the pairs of release and period.
with cells as (
    select release, period, area, estimate, weight as population from figures
    where stack = getvariable('stack') and is_published and level is null and weight > 0
)

select dense_rank() over (order by release, period) as layer, area, population from cells
where exists (
    select 1 from cells as repeated
    group by repeated.area, repeated.estimate
    having count(distinct repeated.population) > 1
)
