#include "core/tallies.h"

#include <stdlib.h>

#include "core/memory.h"

#define FEWEST_JOINED 32 /* sites in a row */
#define MOST_JOINED 1024 /* readings at once */

static void enter(tallies *data, size_t index)
{
    const setting *at = &data->slots[index].at;
    *tallies_probe(data, at->time, at->site) = (entry){at->time, at->site, (uint32_t)index + 1};
}

/* Small tables are kept very sparse, since a collision costs a mispredicted branch. */
static rr_status rehash(tallies *data, size_t room)
{
    int bits = 11;
    while ((size_t)1 << bits < 2 * room)
        bits++;
    entry *table = allocate_zeros(sizeof *table << bits);
    if (!table)
        return RR_NO_MEMORY;
    /* A free entry looks like one for t = 0, so where that would be found gets another time. */
    table[0].time = 1;
    discard(data->table);
    data->table = table;
    data->shift = 64 - bits;
    for (size_t i = 0; i < data->count; i++)
        enter(data, i);
    return RR_OK;
}

static rr_status new_slot(tallies *data, double time, int32_t site)
{
    if (data->count >= INT32_MAX)
        return RR_NO_MEMORY;
    TRY(reserve(&data->slots, &data->capacity, data->count + 1, sizeof(slot)));
    if (data->count > UINT64_MAX >> data->shift >> 1)
        TRY(rehash(data, 2 * data->count));
    data->slots[data->count] = (slot){.at = curve_setting(data->curve, time, site)};
    enter(data, data->count++);
    return RR_OK;
}

rr_status tallies_init(tallies *data, const rr_curve *curve, const double *candidates, size_t count)
{
    data->curve = curve;
    data->candidates = count;
    TRY(rehash(data, count));
    for (size_t i = 0; i < count; i++)
        TRY(new_slot(data, candidates[i], 0));
    return RR_OK;
}

static void drop_slots(tallies *data, size_t kept)
{
    for (; data->count > kept; data->count--)
        discard(data->slots[data->count - 1].readings);
}

void tallies_free(tallies *data)
{
    drop_slots(data, 0);
    discard(data->slots);
    discard(data->table);
    discard(data->sorted);
    discard(data->terms);
}

static rr_status keep_reading(slot *s, const sighting *one, double weight)
{
    TRY(reserve(&s->readings, &s->capacity, s->size + one->size + 1, sizeof(double)));
    if (weight == 1) {
        memcpy(s->readings + s->size, one->reading, one->size * sizeof(double));
    } else {
        memmove(s->readings + 2, s->readings, s->size++ * sizeof(double));
        s->readings[0] = -weight, s->readings[1] = one->reading[0];
    }
    s->size += one->size;
    return RR_OK;
}

static rr_status add_sighting(slot *s, const sighting *one, double weight, term *added)
{
    added->atoms += weight * one->atoms;
    added->trials += weight * one->trials;
    if (!one->size || !(weight > 0))
        return RR_OK;
    added->unclear++;
    return keep_reading(s, one, weight);
}

/* Most of an array's readings are nearly clear, and joining those leaves few to be kept. */
static rr_status add_joined(slot *s, const double *readings, size_t count, term *added)
{
    static const int32_t one_slot[MOST_JOINED] = {0};
    int32_t slots[MOST_JOINED];
    double values[MOST_JOINED], weights[MOST_JOINED];
    rr_condensed few = {slots, values, weights, 0};
    TRY(join_readings(readings, one_slot, count, 1, &few));
    for (size_t i = 0; i < few.count; i++) {
        sighting one;
        sight_single(values[i], &one);
        TRY(add_sighting(s, &one, weights[i], added));
    }
    return RR_OK;
}

/* Puts a row's photon counts in place of its atoms and trials. */
static rr_status add_counts(tallies *data, const rr_rows *rows, size_t row, slot *s, term *added)
{
    const size_t start = s->size, width = rows->detector ? rows->width : 1, end = (row + 1) * width;
    const double weight = rows->weights && !rows->detector ? rows->weights[row] : 1;
    const int joins = width >= FEWEST_JOINED && rows->detector->single;
    double waiting[MOST_JOINED];
    size_t count = 0;
    added->atoms = added->trials = 0;
    for (size_t i = row * width; i < end; i++) {
        sighting one;
        if (read_shot(rows, i, (data->loaded + 1) / (data->images + 2), &one)) {
            if (!isnan(one.loaded))
                data->images += 1, data->loaded += one.loaded;
            if (joins && one.size)
                waiting[count++] = one.reading[0];
            else
                TRY(add_sighting(s, &one, weight, added));
        }
        if (count == MOST_JOINED || (count && i + 1 == end)) {
            TRY(add_joined(s, waiting, count, added));
            count = 0;
        }
    }
    s->unclear += added->unclear;
    added->readings = added->unclear ? s->readings + start : NULL;
    return RR_OK;
}

INLINE rr_status add(tallies *data, const rr_rows *rows, size_t row, term *added)
{
    const double time = rows->times[row], weight = rows->weights ? rows->weights[row] : 1;
    const int32_t site = rows->sites ? curve_site(data->curve, time, rows->sites[row]) : 0;
    size_t found = tallies_probe(data, time, site)->slot;
    if (!found) {
        TRY(new_slot(data, time, site));
        found = data->count;
    }
    slot *s = data->slots + found - 1;
    const double atoms = weight * (double)rows->atoms[row];
    *added = (term){found - 1, atoms, weight * (double)rows->trials[row], atoms, NULL, 0};
    if ((rows->detector || rows->readings) && row_has_counts(rows, row))
        TRY(add_counts(data, rows, row, s, added));
    s->atoms += added->atoms;
    s->trials += added->trials;
    s->seen += atoms;
    return RR_OK;
}

rr_status tallies_add(tallies *data, const rr_rows *rows, size_t row, term *added)
{
    data->gathered = 0;
    return add(data, rows, row, added);
}

rr_status tallies_extend(tallies *data, const rr_rows *rows, size_t first, size_t end)
{
    term added;
    data->gathered = 0;
    for (size_t row = first; row < end; row++)
        if (rows->trials[row] || rows->atoms[row] || row_has_counts(rows, row))
            TRY(add(data, rows, row, &added));
    return RR_OK;
}

void tallies_clear(tallies *data)
{
    for (size_t i = 0; i < data->count; i++) {
        slot *s = data->slots + i;
        s->atoms = s->trials = s->seen = 0;
        s->unclear = s->size = 0;
    }
    data->images = data->loaded = 0;
    data->gathered = 0;
}

rr_status tallies_forget(tallies *data)
{
    drop_slots(data, data->candidates);
    data->sorted_count = 0;
    data->gathered = 0;
    return rehash(data, data->candidates);
}

static int earlier(const void *a, const void *b)
{
    const entry *first = a, *second = b;
    if (first->time != second->time)
        return first->time > second->time ? 1 : -1;
    return (first->site > second->site) - (first->site < second->site);
}

static rr_status sort_slots(tallies *data)
{
    discard(data->sorted);
    data->sorted_count = 0;
    if (!(data->sorted = allocate(data->capacity * sizeof(entry))))
        return RR_NO_MEMORY;
    for (size_t i = 0; i < data->count; i++)
        data->sorted[i] = (entry){data->slots[i].at.time, data->slots[i].at.site, (uint32_t)i};
    qsort(data->sorted, data->sorted_count = data->count, sizeof(entry), earlier);
    return RR_OK;
}

rr_status tallies_gather(tallies *data)
{
    if (data->gathered)
        return RR_OK;
    if (data->sorted_count != data->count)
        TRY(sort_slots(data));
    TRY(reserve(&data->terms, &data->term_capacity, data->count + 1, sizeof(term)));
    size_t count = 0;
    double atoms = 0, trials = 0, seen = 0, unclear = 0;
    for (size_t i = 0; i < data->count; i++) {
        const slot *s = data->slots + data->sorted[i].slot;
        data->terms[count] =
            (term){data->sorted[i].slot, s->atoms, s->trials, s->seen, s->readings, s->unclear};
        count += (size_t)term_has_data(data->terms + count);
        seen += s->seen;
        unclear += (double)s->unclear;
        atoms += s->atoms;
        trials += s->trials;
    }
    data->term_count = count;
    data->atoms = atoms;
    data->trials = trials;
    data->seen = seen;
    data->unclear = unclear;
    data->gathered = 1;
    return RR_OK;
}
