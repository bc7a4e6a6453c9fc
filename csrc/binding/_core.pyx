# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Binds the C kernels. Callers check values and shapes; this layer passes memory."""

cimport cython
cimport rr
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport NAN, floor, log
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.time cimport CLOCKS_PER_SEC, clock, clock_t

import os
from threading import get_ident
from time import sleep

import numpy as np

include "bulk.pxi"

MOST_SEEN = rr.RR_MOST_SEEN


def moments(const double[::1] log_temperatures, const double[::1] log_weights, double[::1] weights):
    cdef double summary[2]
    with nogil:
        rr.rr_moments(
            &log_temperatures[0], &log_weights[0], weights.shape[0], &weights[0], summary
        )
    return summary[0], summary[1]


@cython.final
cdef class Curve:
    """A recaptured fraction in the form that the kernels take."""

    cdef rr.rr_curve c
    cdef object arrays, function

    @staticmethod
    def analytic(double depth, double omega):
        cdef Curve self = Curve()
        self.c.kind, self.c.depth, self.c.omega2 = rr.RR_ANALYTIC, depth, omega * omega
        return self

    @staticmethod
    def spline(
        const double[::1] log_times,
        double log_coldest,
        double log_step,
        const double[:, :, :, ::1] coefficients,
    ):
        cdef Curve self = Curve()
        self.arrays = log_times, coefficients
        self.c.kind = rr.RR_SPLINE
        self.c.spline = rr.rr_spline(
            &log_times[0], &coefficients[0, 0, 0, 0],
            coefficients.shape[0], coefficients.shape[1], log_coldest, log_step,
        )
        return self

    @staticmethod
    def callback(function):
        cdef Curve self = Curve()
        self.c.kind, self.function = rr.RR_CALLBACK, function
        self.c.callback = call_back
        return self

    @staticmethod
    def at_depths(
        anchor_curves,
        const double[::1] log_anchors,
        const double[::1] log_sites,
        const double[:, ::1] shares,
    ):
        """Return the curve of each site, from built-in curves at a few distinct depths."""
        cdef Curve self = Curve(), anchor
        curves = tuple(anchor_curves)
        if not (
            0 < len(curves) == log_anchors.shape[0] == shares.shape[1]
            and 0 < log_sites.shape[0] == shares.shape[0]
        ):
            raise ValueError("there must be a site, and a depth and a share for each anchor")
        cdef int64_t[::1] memory = np.empty(len(curves) * sizeof(rr.rr_curve) // 8 + 1, np.int64)
        cdef rr.rr_curve *copies = <rr.rr_curve *>&memory[0]
        for i, anchor in enumerate(curves):
            anchor.require_built_in()
            copies[i] = anchor.c
        self.arrays = curves, memory, log_anchors, log_sites, shares
        self.c.kind = rr.RR_DEPTHS
        self.c.depths = rr.rr_depths(
            copies, &log_anchors[0], &log_sites[0], &shares[0, 0], len(curves), log_sites.shape[0]
        )
        return self

    cdef int require_built_in(self) except -1:
        if self.c.kind != rr.RR_ANALYTIC and self.c.kind != rr.RR_SPLINE:
            raise TypeError("this needs the formula or a table")
        return 0

    def fraction(
        self,
        const double[::1] temperatures,
        const double[::1] times,
        double[::1] out,
        double hottest,
        double longest,
    ):
        """Return whether every value was in range."""
        cdef rr.rr_status status
        self.require_built_in()
        with nogil:
            status = rr_bulk.rr_fraction(
                &self.c, &temperatures[0], &times[0], &out[0], out.shape[0], hottest, longest
            )
        return status == rr.RR_OK


include "rows.pxi"
include "counts.pxi"
include "likelihood.pxi"
include "posterior.pxi"
include "run.pxi"
include "design.pxi"
include "groups.pxi"
include "spots.pxi"
include "text.pxi"
