#include "core/memory.h"

#include <stdlib.h>
#include <string.h>

/* MSVC has no aligned_alloc. */
void *allocate(size_t size)
{
    unsigned char *memory = malloc(size + LINE);
    if (!memory)
        return NULL;
    size_t shift = LINE - (uintptr_t)memory % LINE;
    memory[shift - 1] = (unsigned char)shift;
    return memory + shift;
}

void *allocate_zeros(size_t size)
{
    void *memory = allocate(size);
    return memory ? memset(memory, 0, size) : NULL;
}

void discard(void *memory)
{
    unsigned char *bytes = memory;
    if (bytes)
        free(bytes - bytes[-1]);
}

/* Makes room for `needed` items. `array` is the address of a pointer. */
rr_status reserve(void *array, size_t *capacity, size_t needed, size_t size)
{
    if (needed <= *capacity)
        return RR_OK;
    void *old, *memory = allocate(2 * needed * size);
    if (!memory)
        return RR_NO_MEMORY;
    memcpy(&old, array, sizeof old);
    if (old)
        memcpy(memory, old, *capacity * size);
    discard(old);
    memcpy(array, &memory, sizeof memory);
    *capacity = 2 * needed;
    return RR_OK;
}
