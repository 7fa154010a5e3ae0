-- The populations of one stack's means, if an area has the same mean twice with different ones.
-- Its larger area's means are then two equations for the same unknowns, where otherwise each has its own.
with cells as (
    select release, period, area, estimate, population from figures
    where stack = getvariable('stack') and is_mean and is_published and level is null and population > 0
)

select dense_rank() over (order by release, period) as layer, area, population from cells
where exists (
    select 1 from cells as repeated
    group by repeated.area, repeated.estimate
    having count(distinct repeated.population) > 1
)
