/* rbdsp: users' angles, ranges and velocities from a rainbow-beam radar's echo.
 *
 * Create a plan (every check, allocation and FFT plan), execute it for each frame (no allocation, lock or
 * system call), destroy it. A plan serves one thread at a time. SI units and radians throughout.
 */
#ifndef RBDSP_H
#define RBDSP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RBDSP_VERSION "0.3.0"
#define RBDSP_MAX_TARGETS 64
#define RBDSP_UNKNOWN_COUNT (-1)

typedef enum {
    RBDSP_OK = 0,
    RBDSP_ERROR_ARGUMENT = -1,    /* a null pointer, or a count or option out of range */
    RBDSP_ERROR_SYSTEM = -2,      /* an impossible system */
    RBDSP_ERROR_PILOTS = -3,      /* not finite, or too few switched on */
    RBDSP_ERROR_METHOD = -4,      /* the method does not take this many antennas or symbols */
    RBDSP_ERROR_SPEED_LIMIT = -5, /* more than rbdsp_speed_ceiling_mps() */
    RBDSP_ERROR_SIMD = -6,        /* this processor lacks the variant asked for */
    RBDSP_ERROR_MEMORY = -7,      /* allocation failed, or the plan would pass its size limit */
    RBDSP_ERROR_FFT = -8,         /* the FFT provider refused a plan */
    RBDSP_ERROR_NOT_FINITE = -9,  /* a NaN or an infinity among the samples */
    RBDSP_ERROR_BUSY = -10,       /* another thread is using the plan */
    RBDSP_ERROR_WHOLE_PREFIX = -11, /* under the physical model, cp_fraction·fft_size is no whole number */
    RBDSP_ERROR_STATIC = -12,     /* reject_static with one symbol, or with another method than RBDSP_ML */
    RBDSP_ERROR_PREFIX = -13,     /* SA1O or SA2O under the physical model, with a prefix that covers no range */
    RBDSP_ERROR_ARRAY = -14,      /* an rbdsp_array that is not finite, disagrees with n_tx or n_rx, or has too short a pattern */
    RBDSP_ERROR_TIMES = -15,      /* symbol_times_s are not finite, or are less than a symbol apart */
    RBDSP_ERROR_NEEDS_ML = -16,   /* the paper's schemes take only the paper's arrays and samples */
    RBDSP_ERROR_CANCELLED = -17   /* rbdsp_cancel() ended the frame */
} rbdsp_status;

typedef enum { RBDSP_SA1O, RBDSP_SA2O, RBDSP_MA1O, RBDSP_ML } rbdsp_method;
typedef enum { RBDSP_SIMD_AUTO, RBDSP_SIMD_128, RBDSP_SIMD_AVX2, RBDSP_SIMD_AVX512 } rbdsp_simd;
typedef enum { RBDSP_ANGLES_ANM, RBDSP_ANGLES_ROOT_MUSIC } rbdsp_angle_method;

/* The paper's echo has plane waves, users that stand still during a frame, and a prefix that covers every path.
 * The physical echo assumes none of the three. */
typedef enum { RBDSP_MODEL_PAPER, RBDSP_MODEL_PHYSICAL } rbdsp_model;
/* Where an even count M of subcarriers lies: at half-integer multiples of the spacing, or at −M/2 … M/2 − 1. */
typedef enum { RBDSP_GRID_CENTERED, RBDSP_GRID_INTEGER } rbdsp_grid;
/* What a frame holds: samples without their prefixes, or pilots × channel on each subcarrier, in rising frequency. */
typedef enum { RBDSP_DOMAIN_SAMPLES, RBDSP_DOMAIN_CHANNEL } rbdsp_domain;

/* Reasons to distrust a target. */
enum {
    RBDSP_FLAG_DOPPLER_AMBIGUOUS = 1, /* another velocity, with its angle, fits about as well */
    RBDSP_FLAG_RANGE_AMBIGUOUS = 2,   /* another range fits about as well */
    RBDSP_FLAG_ENDFIRE = 4,           /* the angle is poorly defined, or may be at the other end */
    RBDSP_FLAG_UNRESOLVED = 8,        /* too close to another target for the method */
    RBDSP_FLAG_WEAK = 16,             /* under the detection threshold; n_targets asked for it */
    RBDSP_FLAG_TARGET_LIMIT = 32,     /* the frame holds more than max_targets targets */
    RBDSP_FLAG_ITERATION_LIMIT = 64,  /* a solver, or the whole frame at max_work, stopped at its cap */
    RBDSP_FLAG_MODEL_MISMATCH = 128,  /* the fit leaves much more than noise */
    RBDSP_FLAG_ANGLE_AMBIGUOUS = 256   /* another angle fits about as well, as on a grating lobe */
};

typedef struct {
    double angle_rad;    /* from the array's axis, in [0, π] */
    double range_m;      /* from 0 to c/(2·spacing_hz); physical model: from the arrays' middle, at the end of the first prefix */
    double velocity_mps; /* positive when approaching */
    double gain_re, gain_im; /* of the path from one transmit antenna, for a pilot of 1 */
    double snr_db;       /* |gain|² over the noise power of one sample */
    double angle_std_rad, range_std_m, velocity_std_mps; /* standard deviations of the first three */
    int64_t flags;       /* RBDSP_FLAG_ bits; 0 if there is no known doubt */
    int64_t frame;       /* 0 from rbdsp_execute(); free for the caller's use */
} rbdsp_target;

/* A batch of forward, unnormalised, out-of-place transforms that owns its buffers: (count, length) complex
 * floats each, re and im interleaved. The library fills `input`, calls execute(handle, input, output) and
 * reads `output`. The transform may overwrite its input. */
typedef struct {
    void (*execute)(void *handle, void *input, void *output);
    void *handle;          /* the provider's own, such as an FFTW plan */
    float *input, *output; /* the provider's too, until it destroys the transform */
} rbdsp_fft;

typedef struct {
    int (*create)(void *context, int length, int count, rbdsp_fft *fft); /* 0 on success */
    void (*destroy)(void *context, rbdsp_fft *fft);                      /* may be NULL */
    void *context;                                                       /* passed to both */
} rbdsp_fft_provider;

/* Structs with a `size` can grow: set it to their sizeof, and the library takes any field beyond it as 0. */

/* Antennas anywhere in the plane. At the offset f from the carrier, one that is e metres farther from a target than the
 * origin is contributes weight·pattern(angle, f)·exp(−j2π·f·delay)·exp(−j2π·(carrier + f)·e/c). */
typedef struct {
    size_t size;
    int n_antennas;
    int combine;               /* on receive: if not 0, the antennas are added into one channel */
    const double *positions_m; /* (n_antennas, 2): x, along the axis from which angles are measured, and y */
    const double *delays_s;    /* (n_antennas), or NULL for 0; they may be negative */
    const double *weights;     /* (n_antennas) complex, or NULL for 1 */
    int n_pattern_angles;             /* 0: isotropic antennas */
    const double *pattern_angles_rad; /* (n_pattern_angles), ascending and spanning the coverage */
    const double *pattern_gains;      /* (n_pattern_angles, n_subcarriers) complex */
} rbdsp_array;

/* How a radio departs from its design, beyond rbdsp_config's channel_gains and range_offset_m. NULL or 0: not at all. */
typedef struct {
    size_t size;
    const double *tx_gains;      /* (n_tx) complex; they multiply the weights */
    const double *tx_delays_s;   /* (n_tx); added to the delays */
    double pitch_scale;          /* multiplies every antenna's position */
    const double *band_response; /* (n_rx, n_subcarriers) complex; multiplies the echo */
    const double *noise_powers;  /* (n_rx), of the raw samples, in any one unit; infinity leaves a channel out */
    const double *image_gains;   /* (n_rx) complex: the receiver gives x + image_gain·conj(x) */
    double tx_image_re, tx_image_im;   /* the transmitter sends s + tx_image·conj(s) */
    double angle_std_rad, range_std_m; /* the calibration's own uncertainty, which every target's deviations include */
    double misfit;                     /* the share of an echo's energy that the calibrated model leaves */
} rbdsp_calibration;

/* Start from rbdsp_default_config(). Arrays are copied by rbdsp_create(). */
typedef struct {
    double carrier_hz;
    double spacing_hz;  /* between subcarriers */
    double cp_fraction; /* the cyclic prefix's length over 1/spacing_hz */
    double coverage_low_rad, coverage_high_rad; /* where the lowest and the highest subcarrier point */
    int n_subcarriers;
    int n_tx, n_rx;     /* antennas, half a carrier wavelength apart */
    int fft_size;       /* samples of a symbol without its prefix; 0: n_subcarriers */

    rbdsp_method method;
    int n_symbols;        /* of a frame, at most 4096; 0: two for SA2O, else one */
    const double *pilots; /* (n_symbols, n_subcarriers) complex, interleaved; NULL: all ones */
    double max_speed_mps; /* no velocity is searched or reported beyond it; 0: the method's default */
    double false_alarm;   /* the chance that a frame of noise alone gives a target */
    int max_targets;      /* 1 to RBDSP_MAX_TARGETS */
    rbdsp_simd simd;      /* the kernels to use; RBDSP_SIMD_AUTO: the widest that run */

    /* MA1O only. */
    rbdsp_angle_method angle_method; /* atomic norm minimisation, or root-MUSIC */
    double noise_power;    /* of one sample; 0: from the data */
    double regularization; /* ν of atomic norm minimisation; 0: from the noise power */

    /* Known imperfections; NULL or 0 for none. Transmit antenna i multiplies subcarrier f, beyond the
     * design, by exp(j·tx_phase_error_rad[i] − j2π·f·tx_delay_error_s[i]), f counted from the carrier. */
    const double *tx_delay_error_s, *tx_phase_error_rad; /* (n_tx) */
    const double *channel_gains;                         /* (n_rx) complex; samples are divided by them */
    const float *background;                             /* one frame, subtracted before all else */
    double range_offset_m;                               /* a delay in the cables, as a range; taken off every range */

    rbdsp_model model; /* the echo that the estimator fits */
    rbdsp_grid grid;   /* where an even count of subcarriers lies */
    /* Physical model: the symbols sent just before the frame, oldest first, (n_preceding, n_subcarriers) complex.
     * Anything earlier, and whatever follows the frame, is taken to be silence. NULL: the frame is sent in a loop. */
    const double *preceding;
    int n_preceding;   /* 0, with any pointer but NULL, is silence */
    int reject_static; /* if not 0, ignore whatever does not move; maximum likelihood with two symbols or more */
    double max_work;   /* maximum likelihood: a cap on a frame's counted work, 1 being a usual frame of three users; 0: none */

    size_t size; /* 0 means that the struct ends here */
    /* Maximum likelihood only. */
    double max_range_m;           /* list only what is nearer; 0: no limit */
    rbdsp_domain domain;          /* RBDSP_DOMAIN_CHANNEL: frames have n_subcarriers in place of fft_size */
    const double *symbol_times_s; /* (n_symbols), ascending: where each prefix ends; NULL: back to back */
    const rbdsp_array *tx, *rx;   /* NULL: the paper's. n_tx counts antennas, and n_rx channels */
    const rbdsp_calibration *calibration;
} rbdsp_config;

typedef enum { RBDSP_CF32, RBDSP_CI16 } rbdsp_sample_type; /* ci16 counts in units of 1/32768 */

/* A frame where it lies, such as in a radio's buffer, with its prefixes and its channels interleaved. */
typedef struct {
    const void *first; /* sample 0 of symbol 0 on channel 0 */
    rbdsp_sample_type type;
    ptrdiff_t symbol_stride, channel_stride, sample_stride; /* in complex samples */
} rbdsp_frame;

typedef struct rbdsp_plan rbdsp_plan;

const char *rbdsp_version(void);
const char *rbdsp_status_text(int status);
int rbdsp_simd_supported(rbdsp_simd simd);

/* The paper's Table I with maximum likelihood. It is inline so that `size` is the caller's own. */
void rbdsp_init_config(rbdsp_config *config, size_t size);
static inline rbdsp_config rbdsp_default_config(void)
{
    rbdsp_config config;
    rbdsp_init_config(&config, sizeof config);
    return config;
}

/* The largest max_speed_mps that this system and method accept. */
double rbdsp_speed_ceiling_mps(const rbdsp_config *config);

int rbdsp_create(const rbdsp_config *config, const rbdsp_fft_provider *ffts, rbdsp_plan **plan);
void rbdsp_destroy(rbdsp_plan *plan);

/* The speed limit and the variant in force, after defaults. */
double rbdsp_max_speed_mps(const rbdsp_plan *plan);
rbdsp_simd rbdsp_plan_simd(const rbdsp_plan *plan);

/* Change the pilots, keeping their shape, the speed limit and `preceding`. As real-time safe as rbdsp_execute(). */
int rbdsp_set_pilots(rbdsp_plan *plan, const double *pilots);
/* The same, and change the symbols before the frame too. They are as in rbdsp_config, and of any number. */
int rbdsp_set_transmission(rbdsp_plan *plan, const double *pilots, const double *preceding, int n_preceding);

/* Maximum likelihood's counted work on the last frame, in the unit of max_work, or a negative rbdsp_status. Without
 * max_work, the first call measures that unit, which takes a few frames' time. */
double rbdsp_last_work(rbdsp_plan *plan);

/* Estimate from one frame: (n_symbols, n_rx, fft_size) complex floats, interleaved, CP removed.
 * n_targets is RBDSP_UNKNOWN_COUNT or at most max_targets; `found` has room for that many, or for
 * max_targets if unknown. Returns how many were written, by ascending angle, or a negative rbdsp_status. */
int rbdsp_execute(rbdsp_plan *plan, const float *samples, int n_targets, rbdsp_target *found);

/* The same, with maximum likelihood starting from up to max_targets predictions. They separate close users
 * and break ties, and are dropped when wrong. Only their angle, range and velocity are read; other methods
 * ignore them. */
int rbdsp_execute_near(rbdsp_plan *plan, const float *samples, int n_targets, const rbdsp_target *near,
                       int n_near, rbdsp_target *found);

/* The same on a frame of any layout and type, which is read in place. */
int rbdsp_execute_frame(rbdsp_plan *plan, const rbdsp_frame *frame, int n_targets, const rbdsp_target *near,
                        int n_near, rbdsp_target *found);

/* From any thread or a signal handler: makes the frame under way, if there is one, end soon with RBDSP_ERROR_CANCELLED. */
void rbdsp_cancel(rbdsp_plan *plan);

#ifdef __cplusplus
}
#endif
#endif
