#include "core/tallies.h"

#include <stdlib.h>

#include "core/memory.h"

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

void tallies_free(tallies *data)
{
    discard(data->slots);
    discard(data->table);
    discard(data->sorted);
    discard(data->terms);
}

INLINE rr_status add(tallies *data, const rr_rows *rows, size_t row, term *added)
{
    const double time = rows->times[row];
    const int32_t site = rows->sites ? curve_site(data->curve, time, rows->sites[row]) : 0;
    size_t found = tallies_probe(data, time, site)->slot;
    if (!found) {
        TRY(new_slot(data, time, site));
        found = data->count;
    }
    *added = (term){found - 1, (double)rows->atoms[row], (double)rows->trials[row]};
    data->slots[found - 1].atoms += added->atoms;
    data->slots[found - 1].trials += added->trials;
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
        if (rows->trials[row])
            TRY(add(data, rows, row, &added));
    return RR_OK;
}

void tallies_clear(tallies *data)
{
    for (size_t i = 0; i < data->count; i++)
        data->slots[i].atoms = data->slots[i].trials = 0;
    data->gathered = 0;
}

rr_status tallies_forget(tallies *data)
{
    data->count = data->candidates;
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
    double atoms = 0, trials = 0;
    for (size_t i = 0; i < data->count; i++) {
        const slot *s = data->slots + data->sorted[i].slot;
        data->terms[count] = (term){data->sorted[i].slot, s->atoms, s->trials};
        count += s->trials > 0;
        atoms += s->atoms;
        trials += s->trials;
    }
    data->term_count = count;
    data->atoms = atoms;
    data->trials = trials;
    data->gathered = 1;
    return RR_OK;
}
