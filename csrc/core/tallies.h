/* The data summed at each distinct setting, which is all that the likelihoods need of it. */
#ifndef RR_TALLIES_H
#define RR_TALLIES_H

#include "core/curve.h"
#include "core/readings.h"

typedef struct {
    setting at;
    double atoms, trials;
    double seen;      /* the atoms, had all photon counts been rounded */
    double *readings; /* of the shots whose counts are unclear */
    size_t unclear, size, capacity;
} slot;

typedef struct {
    double time;
    int32_t site;
    uint32_t slot; /* in the hash table, 1 more than the index, and 0 if free */
} entry;

/* A slot's data, or one row's. */
typedef struct {
    size_t slot;
    double atoms, trials, seen;
    const double *readings;
    size_t unclear;
} term;

static inline int term_has_data(const term *t)
{
    return t->trials > 0 || t->atoms > 0 || t->unclear;
}

typedef struct {
    const rr_curve *curve;
    slot *slots; /* the candidates are the first */
    size_t candidates, count, capacity;
    entry *table, *sorted;
    size_t sorted_count;
    int shift;             /* of the hash */
    double images, loaded; /* before the release, and how many of them held an atom */

    /* What tallies_gather sets: the slots that hold data, in order of time and site, so that the
     * order of rows changes nothing, and their totals. */
    int gathered;
    term *terms;
    size_t term_count, term_capacity;
    double atoms, trials, seen, unclear;
} tallies;

/* Starts from a struct of zeros. */
rr_status tallies_init(tallies *, const rr_curve *, const double *candidates, size_t count);
void tallies_free(tallies *);
/* Adds a row, and gives it back as a term. The totals wait for tallies_gather. */
rr_status tallies_add(tallies *, const rr_rows *, size_t row, term *added);
/* Adds the rows from `first` to before `end`. After a failure, some of them are in. */
rr_status tallies_extend(tallies *, const rr_rows *, size_t first, size_t end);
rr_status tallies_gather(tallies *);
/* Sets the counts to 0. The slots stay. */
void tallies_clear(tallies *);
/* Drops every slot but the candidates'. */
rr_status tallies_forget(tallies *);

/* The time's multiplier is even, which drops the sign bit, so that -0 finds 0. */
static inline size_t tallies_hash(const tallies *data, const double *time, int32_t site)
{
    return (size_t)((bits_of(time) * 0x3c6ef372fe94f82a + (uint64_t)site * 0x9e3779b97f4a7c15) >>
                    data->shift);
}

/* A setting's entry, or the free one where it would go. */
static inline entry *tallies_probe(const tallies *data, double time, int32_t site)
{
    size_t i = tallies_hash(data, &time, site);
    while ((data->table[i].time != time || data->table[i].site != site) && data->table[i].slot)
        i = (i + 1) & (size_t)(UINT64_MAX >> data->shift);
    return data->table + i;
}

#endif
