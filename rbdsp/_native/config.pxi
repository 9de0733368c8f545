# An rbdsp_config from Python objects, for each extension that makes a C object from one.

cimport numpy as cnp

import numpy as np

cdef extern from "rbdsp.h" nogil:
    ctypedef int rbdsp_method
    ctypedef int rbdsp_simd
    ctypedef int rbdsp_angle_method
    ctypedef int rbdsp_model
    ctypedef int rbdsp_grid
    ctypedef int rbdsp_domain
    ctypedef struct rbdsp_array:
        size_t size
        int n_antennas, combine, n_pattern_angles
        const double* positions_m
        const double* delays_s
        const double* weights
        const double* pattern_angles_rad
        const double* pattern_gains
    ctypedef struct rbdsp_calibration:
        size_t size
        const double* tx_gains
        const double* tx_delays_s
        const double* band_response
        const double* noise_powers
        const double* image_gains
        double pitch_scale, tx_image_re, tx_image_im, angle_std_rad, range_std_m, misfit
    ctypedef struct rbdsp_config:
        double carrier_hz, spacing_hz, cp_fraction, coverage_low_rad, coverage_high_rad
        int n_subcarriers, n_tx, n_rx, fft_size, n_symbols, max_targets, n_preceding, reject_static
        rbdsp_method method
        rbdsp_simd simd
        rbdsp_angle_method angle_method
        rbdsp_model model
        rbdsp_grid grid
        rbdsp_domain domain
        double max_speed_mps, false_alarm, noise_power, regularization, range_offset_m, max_work, max_range_m
        const double* pilots
        const double* preceding
        const double* tx_delay_error_s
        const double* tx_phase_error_rad
        const double* channel_gains
        const double* symbol_times_s
        const float* background
        const rbdsp_array* tx
        const rbdsp_array* rx
        const rbdsp_calibration* calibration

    rbdsp_config rbdsp_default_config()


cdef class Config:
    """`c` points into arrays that this object keeps. Their shapes must have been checked; 0 and None mean unset."""

    cdef rbdsp_config c
    cdef rbdsp_array tx, rx
    cdef rbdsp_calibration calibration
    cdef list kept

    def __cinit__(
        self, system, pilots, preceding=None, *, int method=3, double max_speed_mps=0, double false_alarm=1e-4,
        int max_targets=8, int simd=0, int angle_method=0, double noise_power=0, double regularization=0,
        delay_error_s=None, phase_error_rad=None, channel_gains=None, background=None, double range_offset_m=0,
        bint reject_static=False, double max_work=0, double max_range_m=0, str domain="samples", symbol_times_s=None,
        dict calibration=None,
    ):
        self.kept = []
        cdef rbdsp_config* c = &self.c
        c[0] = rbdsp_default_config()
        c.carrier_hz, c.spacing_hz, c.cp_fraction = system.carrier_hz, system.spacing_hz, system.cp_fraction
        c.coverage_low_rad, c.coverage_high_rad = system.coverage_rad
        c.n_subcarriers, c.fft_size = system.n_subcarriers, system.fft_size
        c.n_tx, c.n_rx, c.n_symbols = system.n_tx, system.n_rx, len(pilots)
        c.grid = <rbdsp_grid><int>(system.grid == "integer")
        c.model = <rbdsp_model><int>(system.model == "physical")
        c.domain = <rbdsp_domain><int>(domain == "channel")
        c.tx, c.rx = self.array(system.tx, &self.tx), self.array(system.rx, &self.rx)
        c.pilots, c.symbol_times_s = self.complexes(pilots), self.reals(symbol_times_s)
        c.preceding, c.n_preceding = self.complexes(preceding), 0 if preceding is None else len(preceding)
        c.method, c.simd, c.angle_method = <rbdsp_method>method, <rbdsp_simd>simd, <rbdsp_angle_method>angle_method
        c.max_speed_mps, c.max_range_m, c.false_alarm, c.max_targets = max_speed_mps, max_range_m, false_alarm, max_targets
        c.noise_power, c.regularization, c.range_offset_m = noise_power, regularization, range_offset_m
        c.reject_static, c.max_work = reject_static, max_work
        c.tx_delay_error_s, c.tx_phase_error_rad = self.reals(delay_error_s), self.reals(phase_error_rad)
        c.channel_gains = self.complexes(channel_gains)
        c.background = <const float*>self.keep(background, np.complex64)
        if calibration:
            self.calibrate(calibration)

    cdef const void* keep(self, values, dtype) except? NULL:
        if values is None:
            return NULL
        self.kept.append(np.require(values, dtype, "CA"))
        return cnp.PyArray_DATA(self.kept[len(self.kept) - 1])

    cdef const double* reals(self, values) except? NULL:
        return <const double*>self.keep(values, np.float64)

    cdef const double* complexes(self, values) except? NULL:
        return <const double*>self.keep(values, np.complex128)

    cdef const rbdsp_array* array(self, array, rbdsp_array* out) except? NULL:
        if array is None:
            return NULL
        out.size, out.n_antennas, out.combine = sizeof(rbdsp_array), len(array.positions_m), array.combine
        out.positions_m, out.delays_s = self.reals(array.positions_m), self.reals(array.delays_s)
        out.weights = self.complexes(array.weights)
        if array.pattern is not None:
            angles_rad, gains = array.pattern
            out.n_pattern_angles = len(angles_rad)
            out.pattern_angles_rad, out.pattern_gains = self.reals(angles_rad), self.complexes(gains)
        return out

    cdef calibrate(self, dict fields):
        cdef rbdsp_calibration* out = &self.calibration
        out.size = sizeof(rbdsp_calibration)
        out.tx_gains, out.tx_delays_s = self.complexes(fields.get("tx_gains")), self.reals(fields.get("tx_delays_s"))
        out.band_response = self.complexes(fields.get("band_response"))
        out.noise_powers = self.reals(fields.get("noise_powers"))
        out.image_gains = self.complexes(fields.get("image_gains"))
        out.tx_image_re, out.tx_image_im = fields.get("tx_image_gain", 0j).real, fields.get("tx_image_gain", 0j).imag
        out.pitch_scale, out.misfit = fields.get("pitch_scale", 0), fields.get("misfit", 0)
        out.angle_std_rad, out.range_std_m = fields.get("angle_std_rad", 0), fields.get("range_std_m", 0)
        self.c.calibration = out
