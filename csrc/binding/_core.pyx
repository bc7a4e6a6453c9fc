# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Binds the C kernels. Callers check values and shapes; this layer passes memory."""

cimport cython
cimport rr
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport floor, log
from libc.stdint cimport int32_t, int64_t
from libc.time cimport CLOCKS_PER_SEC, clock, clock_t

import os
from time import sleep

import numpy as np

cdef const rr.rr_kernels *kernels = rr.rr_init(
    os.environ.get("PYBAYESRR_PORTABLE", "") not in ("", "0")
)
BACKEND = kernels.name.decode()
GRID_STEP = rr.RR_GRID_STEP


def lambert_w(const double[::1] x, double[::1] out):
    """Return whether every x was in the domain."""
    cdef rr.rr_status status
    with nogil:
        status = kernels.lambert_w(&x[0], &out[0], x.shape[0])
    return status == rr.RR_OK


def moments(const double[::1] log_temperatures, const double[::1] log_weights, double[::1] weights):
    cdef double summary[2]
    with nogil:
        kernels.moments(
            &log_temperatures[0], &log_weights[0], weights.shape[0], &weights[0], summary
        )
    return summary[0], summary[1]


def trajectories(rr.rr_beam beam, const double[:, ::1] rays, const double[::1] radii, double time):
    """Sum the weights of the recaptured rays at each radius."""
    cdef double[::1] out = np.empty(radii.shape[0])
    with nogil:
        kernels.trajectories(
            &beam, &rays[0, 0], rays.shape[1], &radii[0], radii.shape[0], time, &out[0]
        )
    return out.base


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
        with nogil:
            status = kernels.fraction(
                &self.c, &temperatures[0], &times[0], &out[0], out.shape[0], hottest, longest
            )
        return status == rr.RR_OK


@cython.final
cdef class Likelihood:
    """A model in the form that the kernels take."""

    cdef rr.rr_model c
    cdef Curve curve

    def __init__(self, Curve curve, int loading, double nuisance, prior, limits, bint lossless):
        self.curve, self.c.curve = curve, curve.c
        self.c.loading, self.c.nuisance = <rr.rr_loading>loading, nuisance
        self.c.log_low, self.c.log_high = log(prior[0]), log(prior[1])
        self.c.longest_time, self.c.most_count, self.c.most_mean = limits
        self.c.lossless = lossless


include "posterior.pxi"
include "run.pxi"
