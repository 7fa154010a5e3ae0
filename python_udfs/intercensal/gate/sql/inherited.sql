-- Withholds the figures that a later study made from the withheld figures of its sources, which are the studies that it reads.
-- Labels are matched by name. One that may have been recoded matches any. "Secret" here means withheld, or made from what is.
--
-- It reads:
-- - `read_inputs` has a row for each input that a release of the later study read from a source with withheld figures.
--   `area_level` is the level of its areas. `keeps_areas` and `keeps_labels` say that its areas and its other labels still mean
--   what they do in the source. `sets_totals` says that the later estimates add up to it.
-- - `kept_input_cells` has the cells of each input, under its `fingerprint`.
-- - `figures` has a row for each cell or total of the releases that are rounded or withheld, by method and period. `number` is
--   its key, a null `level` marks a cell, and `people` is what its share is out of.
-- - `guarded` gives each such release its stack, which is a study's releases under one rule. `withheld` has a row for each cell
--   or sum that protection withholds in a stack.
-- - `homes` has a row for each release, area and level, with the `place` that the area lies in: itself at the level 'area', a
--   larger area, or 'all'.

create or replace temp table inherited as
-- The source's figures, for each input. From here on `release` is the later study's, and `labels` lists a figure's stratum with
-- its category, which for a crosstab is split into its dimensions.
with source_figures as (
    select
        read_inputs.release, read_inputs.input, coalesce(figures.level, 'area') as level, figures.area as place,
        figures.is_withheld, figures.estimate, figures.share, figures.people, figures.level is null as is_cell,
        list_append(string_split(figures.category, ' | '), figures.stratum) as labels
    from read_inputs
    inner join figures on read_inputs.source_study = figures.study and read_inputs.source_release = figures.release
    where figures.is_published
),

source_homes as (
    select read_inputs.release, read_inputs.input, homes.level, homes.place, homes.area
    from read_inputs
    inner join homes on read_inputs.source_study = homes.study and read_inputs.source_release = homes.release
),

-- The source's withheld figures, and the unpublished sums that its protection relies on.
secrets as (
    select release, input, level, place, labels from source_figures
    where is_withheld

    union

    select
        read_inputs.release, read_inputs.input, coalesce(withheld.level, 'area'), withheld.area,
        list_append(string_split(withheld.category, ' | '), withheld.stratum)
    from read_inputs
    inner join guarded on read_inputs.source_study = guarded.study and read_inputs.source_release = guarded.release
    inner join withheld on guarded.stack = withheld.stack
),

-- Every number that the source publishes for a place.
public_values as (
    select distinct release, input, place, unnest([estimate, share, people]) as value from source_figures
    where not is_withheld
),

-- The cells that the later study read. One with no area is of the place 'all'.
read_cells as (
    select
        read_inputs.*, coalesce(cells.area, 'all') as place, cells.stratum, cells.period,
        if(cells.area is null, 'all', read_inputs.area_level) as level,
        list_filter(list_concat(cells.labels, [cells.stratum, cells.category]), lambda label: label <> '') as labels,
        coalesce(cells.count, cells.weighted, cells.value) as value
    from read_inputs
    inner join kept_input_cells as cells on read_inputs.fingerprint = cells.fingerprint
),

-- An input that sets an area's total also passes on the sum of its cells.
read_figures as (
    select release, input, level, place, labels, value, keeps_areas, keeps_labels, false as is_total from read_cells

    union all

    select
        release, input, level, place, list_filter([stratum], lambda label: label <> ''), sum(value),
        keeps_areas, keeps_labels, true
    from read_cells
    where sets_totals
    group by release, input, level, place, stratum, period, keeps_areas, keeps_labels
),

-- The labels that the source has. An input's other labels are ignored in matching.
source_labels as (
    select release, input, list(distinct label) as labels
    from (select release, input, unnest(labels) as label from source_figures where is_cell)
    group by release, input
),

-- The figures of the inputs that match a withheld figure of the source, and equal none that it publishes.
secret_inputs as (
    select given.*
    from read_figures as given
    left join source_labels on given.release = source_labels.release and given.input = source_labels.input
    semi join (
        select release, input, place, labels from secrets
        union
        -- A copy with a null place matches an input whose areas have changed, wherever its figure lies.
        select release, input, null, labels from secrets
    ) as secret
        on
            given.release = secret.release and given.input = secret.input
            and if(given.keeps_areas, given.place, null) is not distinct from secret.place
            and (
                not given.keeps_labels
                or list_has_all(secret.labels, list_intersect(given.labels, coalesce(source_labels.labels, [])))
            )
    anti join public_values
        on
            given.release = public_values.release and given.input = public_values.input and given.place = public_values.place
            and abs(given.value - public_values.value) <= 1e-9 * abs(given.value)
),

later_homes as (
    select * from homes
    where (study, release) in (select (study, release) from read_inputs)
),

later_figures as (
    select number, release, level, area, stratum, category, list_append(string_split(category, ' | '), stratum) as labels
    from figures
    where is_published and (study, release) in (select (study, release) from read_inputs)
),

-- The labels that the later study has. As before, an input's other labels are ignored in matching.
later_labels as (
    select release, list(distinct label) as labels
    from (select release, unnest(labels) as label from later_figures)
    group by release
),

-- The later study's cells that were made from `secret_inputs`: those in the input's place that have all its labels.
secret_cells as (
    select
        later.number, later.release, given.input, later.area, later.stratum, later.category, bool_or(given.is_total) as is_total
    from secret_inputs as given
    inner join later_homes
        on given.release = later_homes.release and given.level = later_homes.level and given.place = later_homes.place
    inner join later_figures as later on later_homes.release = later.release and later_homes.area = later.area
    left join later_labels on given.release = later_labels.release
    where later.level is null and list_has_all(later.labels, list_intersect(given.labels, coalesce(later_labels.labels, [])))
    group by all
),

-- A larger area is safe if it has the same areas in both studies, and none of its sums is among the source's `secrets`.
safe_places as (
    select later.release, source.input, later.level, later.place
    from (select release, level, place, list(area order by area) as areas from later_homes group by all) as later
    inner join (select release, input, level, place, list(area order by area) as areas from source_homes group by all) as source
        on later.release = source.release and later.areas = source.areas
    anti join secrets
        on
            source.release = secrets.release and source.input = secrets.input
            and source.level = secrets.level and source.place = secrets.place
    where (later.release, source.input) in (select (release, input) from read_inputs where keeps_areas)
),

-- The later study's totals of those cells, in the places that are not safe.
secret_totals as (
    select totals.number
    from secret_cells as cells
    inner join later_homes on cells.release = later_homes.release and cells.area = later_homes.area
    anti join safe_places as safe
        on
            cells.release = safe.release and cells.input = safe.input
            and later_homes.level = safe.level and later_homes.place = safe.place
    inner join later_figures as totals
        on later_homes.release = totals.release and later_homes.level = totals.level and later_homes.place = totals.area
    where
        -- A null key is summed over. A sum over the categories is secret only if the input gave that sum too.
        coalesce(totals.stratum = cells.stratum, true)
        and (totals.category is not distinct from cells.category or (totals.category is null and cells.is_total))
)

select number from secret_cells
union
select number from secret_totals;

-- They are withheld in every period, and are marked as small so that protection covers them.
update figures set is_small = true, is_withheld = true
where (study, release, level, area, stratum, category) in (
    select (study, release, level, area, stratum, category) from figures
    where number in (select number from inherited)
);
