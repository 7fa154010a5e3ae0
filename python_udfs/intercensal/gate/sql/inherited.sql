-- Withholds what one stack's studies made from withheld figures of the studies that they read, in any role.
-- `read_inputs` lists those inputs. Labels are matched by name, and one that may have been recoded matches every label.

create or replace temp table inherited as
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

public_values as (
    select distinct release, input, place, unnest([estimate, share, people]) as value from source_figures
    where not is_withheld
),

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

source_labels as (
    select release, input, list(distinct label) as labels
    from (select release, input, unnest(labels) as label from source_figures where is_cell)
    group by release, input
),

secret_inputs as (
    select given.*
    from read_figures as given
    left join source_labels on given.release = source_labels.release and given.input = source_labels.input
    semi join (
        select release, input, place, labels from secrets
        union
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

own_homes as (
    select * from homes
    where (study, release) in (select (study, release) from read_inputs)
),

own_figures as (
    select number, release, level, area, stratum, category, list_append(string_split(category, ' | '), stratum) as labels
    from figures
    where is_published and (study, release) in (select (study, release) from read_inputs)
),

own_labels as (
    select release, list(distinct label) as labels
    from (select release, unnest(labels) as label from own_figures)
    group by release
),

secret_cells as (
    select own.number, own.release, given.input, own.area, own.stratum, own.category, bool_or(given.is_total) as is_total
    from secret_inputs as given
    inner join own_homes on given.release = own_homes.release and given.level = own_homes.level and given.place = own_homes.place
    inner join own_figures as own on own_homes.release = own.release and own_homes.area = own.area
    left join own_labels on given.release = own_labels.release
    where own.level is null and list_has_all(own.labels, list_intersect(given.labels, coalesce(own_labels.labels, [])))
    group by all
),

-- A larger area is safe if it has the same areas in both studies, and the source's protection moves none of its sums.
safe_places as (
    select own.release, source.input, own.level, own.place
    from (select release, level, place, list(area order by area) as areas from own_homes group by all) as own
    inner join (select release, input, level, place, list(area order by area) as areas from source_homes group by all) as source
        on own.release = source.release and own.areas = source.areas
    anti join secrets
        on
            source.release = secrets.release and source.input = secrets.input
            and source.level = secrets.level and source.place = secrets.place
    where (own.release, source.input) in (select (release, input) from read_inputs where keeps_areas)
),

secret_totals as (
    select totals.number
    from secret_cells as cells
    inner join own_homes on cells.release = own_homes.release and cells.area = own_homes.area
    anti join safe_places as safe
        on
            cells.release = safe.release and cells.input = safe.input
            and own_homes.level = safe.level and own_homes.place = safe.place
    inner join own_figures as totals
        on own_homes.release = totals.release and own_homes.level = totals.level and own_homes.place = totals.area
    where
        coalesce(totals.stratum = cells.stratum, true)
        and (totals.category is not distinct from cells.category or (totals.category is null and cells.is_total))
)

select number from secret_cells
union
select number from secret_totals;

update figures set is_small = true, is_withheld = true
where (study, release, level, area, stratum, category) in (
    select (study, release, level, area, stratum, category) from figures
    where number in (select number from inherited)
);
