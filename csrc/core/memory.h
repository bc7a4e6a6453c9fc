/* Memory that starts on a cache line, so that no vector straddles two. */
#ifndef RR_MEMORY_H
#define RR_MEMORY_H

#include "rr.h"

#define LINE 64

void *allocate(size_t size);
void *allocate_zeros(size_t size);
void discard(void *memory);
/* Makes room for `needed` items, and keeps the old ones. `array` is the address of a pointer. */
rr_status reserve(void *array, size_t *capacity, size_t needed, size_t size);

#endif
