/* Sums the data at each distinct time, which is all that the likelihoods need of it. */

static int accepts(const rr_model *model, double time, int64_t atoms, int64_t trials)
{
    if (!(time >= 0 && time < model->longest_time) || atoms < 0 || trials < 0)
        return 0;
    double n = (double)atoms, m = (double)trials;
    if (is_poisson(model->loading))
        return n <= m * model->most_mean && most(n, m) <= model->most_count;
    return n <= m && m <= model->most_count && !(model->lossless && time == 0 && n < m);
}

INLINE rr_rows later_runs(rr_rows rows, size_t skipped)
{
    rows.times += (ptrdiff_t)skipped * rows.times_stride;
    rows.atoms += (ptrdiff_t)skipped * rows.atoms_stride;
    rows.trials += (ptrdiff_t)skipped * rows.trials_stride;
    return rows;
}

INLINE uint64_t bits_of(const double *value)
{
    uint64_t bits;
    memcpy(&bits, value, sizeof bits);
    return bits;
}

/* The multiplier is even, which drops the sign bit, so that -0 finds 0. */
INLINE size_t hash(const tallies *data, const double *time)
{
    return (size_t)(bits_of(time) * 0x3c6ef372fe94f82a >> data->shift);
}

INLINE entry *probe(const tallies *data, double time)
{
    size_t i = hash(data, &time);
    while (data->table[i].time != time && data->table[i].slot)
        i = (i + 1) & (size_t)(UINT64_MAX >> data->shift);
    return data->table + i;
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
        *probe(data, data->slots[i].at.time) = (entry){data->slots[i].at.time, i + 1};
    return RR_OK;
}

static slot *new_slot(rr_posterior *p, double time)
{
    tallies *data = &p->data;
    if (reserve(&data->slots, &data->capacity, data->count + 1, sizeof(slot)))
        return NULL;
    if (data->count > UINT64_MAX >> data->shift >> 1 && rehash(data, 2 * data->count))
        return NULL;
    data->slots[data->count] = (slot){.at = make_release(&p->model.curve, time)};
    *probe(data, time) = (entry){time, ++data->count};
    return data->slots + data->count - 1;
}

/* Returns NULL if memory ran out. */
INLINE slot *add_row(rr_posterior *p, double time, int64_t atoms, int64_t trials)
{
    size_t found = probe(&p->data, time)->slot;
    slot *s = found ? p->data.slots + found - 1 : new_slot(p, time);
    if (s) {
        s->atoms += (double)atoms;
        s->trials += (double)trials;
    }
    return s;
}

/* Tallies the rows before `end` that are not in yet. */
static rr_status tally_to(rr_posterior *p, const rr_rows *rows, size_t end)
{
    for (; p->told < end; p->told++) {
        p->gathered = p->following = 0;
        int64_t trials = rows->trials[p->told];
        if (trials && !add_row(p, rows->times[p->told], rows->atoms[p->told], trials))
            return RR_NO_MEMORY;
    }
    return RR_OK;
}

static void clear(rr_posterior *p)
{
    for (size_t i = 0; i < p->data.count; i++)
        p->data.slots[i].atoms = p->data.slots[i].trials = 0;
    p->told = 0;
    p->gathered = p->following = 0;
}

static int earlier(const void *a, const void *b)
{
    double first = ((const entry *)a)->time, second = ((const entry *)b)->time;
    return (first > second) - (first < second);
}

static rr_status sort_slots(tallies *data)
{
    discard(data->sorted);
    data->sorted_count = 0;
    if (!(data->sorted = allocate(data->capacity * sizeof(entry))))
        return RR_NO_MEMORY;
    for (size_t i = 0; i < data->count; i++)
        data->sorted[i] = (entry){data->slots[i].at.time, i};
    qsort(data->sorted, data->sorted_count = data->count, sizeof(entry), earlier);
    return RR_OK;
}

INLINE term make_term(const rr_model *model, size_t index, double atoms, double trials)
{
    double rate = model->loading == RR_POISSON ? model->nuisance : 1;
    return (term){index, atoms, is_poisson(model->loading) ? rate * trials : trials - atoms};
}

/* Lists the slots that hold data, in order of time, so that the order of rows changes nothing. */
static rr_status gather(rr_posterior *p)
{
    tallies *data = &p->data;
    if (p->gathered)
        return RR_OK;
    if (data->sorted_count != data->count)
        TRY(sort_slots(data));
    TRY(reserve(&p->terms, &p->term_capacity, data->count + 1, sizeof(term)));
    size_t count = 0;
    double atoms = 0, trials = 0;
    for (size_t i = 0; i < data->count; i++) {
        const slot *s = data->slots + data->sorted[i].slot;
        p->terms[count] = make_term(&p->model, data->sorted[i].slot, s->atoms, s->trials);
        count += s->trials > 0;
        atoms += s->atoms;
        trials += s->trials;
    }
    p->term_count = count;
    data->atoms = atoms;
    data->trials = trials;
    p->gathered = 1;
    return RR_OK;
}
