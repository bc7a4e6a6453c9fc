/* Lets the caller stop long work, as for Ctrl-C. */
#ifndef RR_PULSE_H
#define RR_PULSE_H

#include "rr.h"

#define PULSE_WORK 65536 /* about a millisecond */

typedef struct {
    int (*poll)(void *context);
    void *context;
    size_t work;
} pulse;

/* Counts some work, in units of about a logarithm on a panel, and now and then polls. */
static inline rr_status pulse_beat(pulse *p, size_t work)
{
    if ((p->work += work) < PULSE_WORK)
        return RR_OK;
    p->work = 0;
    return p->poll && p->poll(p->context) ? RR_STOPPED : RR_OK;
}

#endif
