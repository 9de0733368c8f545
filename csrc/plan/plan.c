/* Creating and destroying plans: all checks and allocation happen here. */
#include "plan.h"

#include <stdlib.h>
#include <string.h>

#include "base/sized.h"
#include "model/model.h"

enum { MAX_FFT_SIZE = 1 << 20, MAX_TX = 1 << 16, MAX_RX = 1024, MAX_SYMBOLS = 4096, MAX_FRAME_SAMPLES = 1 << 26 };

/* Lets a limit rounded up to three digits pass, such as 180 m/s for 179.9. */
#define SPEED_SLACK 1.001
/* In subcarriers. A lower speed limit is searched as this one, so that its square and its inverse stay finite. */
#define LEAST_DOPPLER_LIMIT 1e-12
/* In samples: a prefix this near a whole number is one. */
#define PREFIX_TOLERANCE 1e-6
/* In symbols: the physical model's buffers hold a delay in the cables of at most this. */
#define LONGEST_TIMING_OFFSET 4.0
/* In usual frames. The step under way at the cap takes about this much to finish, so the search stops that much sooner, unless
 * the cap is so low that it would cut usual frames short. */
#define WORK_RESERVE 0.5
#define RESERVED_FROM 2.0

const char *rbdsp_version(void) { return RBDSP_VERSION; }
int rbdsp_simd_supported(rbdsp_simd simd) { return simd_runs_here(simd); }
double rbdsp_max_speed_mps(const rbdsp_plan *plan) { return plan->radar.config.max_speed_mps; }
rbdsp_simd rbdsp_plan_simd(const rbdsp_plan *plan) { return plan->radar.config.simd; }

const char *rbdsp_status_text(int status)
{
    switch (status) {
    case RBDSP_ERROR_ARGUMENT: return "a pointer is null, or a count or option is out of range";
    case RBDSP_ERROR_SYSTEM: return "the system is impossible";
    case RBDSP_ERROR_PILOTS: return "pilots must be finite, with at least two subcarriers switched on";
    case RBDSP_ERROR_METHOD: return "the method does not take this many antennas, symbols or targets";
    case RBDSP_ERROR_SPEED_LIMIT: return "the method cannot resolve speeds up to max_speed_mps";
    case RBDSP_ERROR_SIMD: return "this processor lacks the SIMD variant asked for";
    case RBDSP_ERROR_MEMORY: return "the plan is too large: out of memory, or past a size limit";
    case RBDSP_ERROR_FFT: return "the FFT provider could not make a plan";
    case RBDSP_ERROR_NOT_FINITE: return "the samples hold a NaN or an infinity";
    case RBDSP_ERROR_BUSY: return "another thread is using this plan";
    case RBDSP_ERROR_WHOLE_PREFIX:
        return "the physical model needs a prefix that is a whole number of samples: change cp_fraction or fft_size";
    case RBDSP_ERROR_STATIC: return "reject_static needs maximum likelihood and two symbols or more, to see what moves";
    case RBDSP_ERROR_PREFIX:
        return "SA1O and SA2O need a circular echo, and the prefix is shorter than the delay lines' spread: lengthen "
               "cp_fraction, loop one symbol with cp_fraction 0 and no preceding symbols, or use maximum likelihood";
    case RBDSP_ERROR_ARRAY:
        return "an array must be finite, agree with n_tx and n_rx, have delays under four symbols, and a pattern that spans the "
               "coverage";
    case RBDSP_ERROR_TIMES: return "symbol_times_s must be finite and rise by at least a symbol's length, 1/spacing_hz";
    case RBDSP_ERROR_NEEDS_ML: return "other arrays, a channel, symbol times and a range limit need maximum likelihood (RBDSP_ML)";
    case RBDSP_ERROR_CANCELLED: return "the frame was cancelled";
    default: return status >= 0 ? "no error" : "unknown status";
    }
}

void rbdsp_init_config(rbdsp_config *config, size_t size)
{
    const rbdsp_config table_one = {.carrier_hz = 100e9, .spacing_hz = 240e3, .cp_fraction = 0.125, .coverage_high_rad = PI,
                                    .n_subcarriers = 579, .n_tx = 256, .n_rx = 1, .method = RBDSP_ML, .false_alarm = 1e-4,
                                    .max_targets = 8, .size = size};
    copy_sized(config, size, &table_one, sizeof table_one);
}

double rbdsp_speed_ceiling_mps(const rbdsp_config *config)
{
    return rbdsp_doppler_ceiling(config) * mps_per_bin(config);
}

/* False for NaN. */
static int within(double x, double low, double high) { return x >= low && x <= high; }

static int all_within(const double *values, int count, double limit)
{
    for (int i = 0; values && i < count; i++)
        if (!within(values[i], -limit, limit)) return 0;
    return 1;
}

static int check(const rbdsp_config *c)
{
    if (!(within(c->spacing_hz, 1e-30, 1e30) && within(c->carrier_hz, 1e-30, 1e30) && within(c->cp_fraction, 0, 1e6) &&
          within(c->n_subcarriers, 2, MAX_FFT_SIZE) && within(c->fft_size, c->n_subcarriers, MAX_FFT_SIZE) &&
          within(c->n_tx, c->tx ? 1 : 2, MAX_TX) && within(c->n_rx, 1, MAX_RX) &&
          (c->n_subcarriers - 1) * c->spacing_hz < 2 * c->carrier_hz && within(c->coverage_low_rad, 0, PI) &&
          within(c->coverage_high_rad, 0, PI) && cos(c->coverage_low_rad) > cos(c->coverage_high_rad)))
        return RBDSP_ERROR_SYSTEM;
    if (!within(c->model, RBDSP_MODEL_PAPER, RBDSP_MODEL_PHYSICAL) ||
        !within(c->grid, RBDSP_GRID_CENTERED, RBDSP_GRID_INTEGER))
        return RBDSP_ERROR_SYSTEM;
    if (!(within(c->method, RBDSP_SA1O, RBDSP_ML) && within(c->n_symbols, 1, MAX_SYMBOLS) && c->false_alarm > 0 &&
          c->false_alarm < 1 && within(c->max_targets, 1, RBDSP_MAX_TARGETS) && c->max_speed_mps >= 0 &&
          within(c->angle_method, RBDSP_ANGLES_ANM, RBDSP_ANGLES_ROOT_MUSIC) && within(c->noise_power, 0, 1e300) &&
          within(c->regularization, 0, 1e300) && within(c->range_offset_m * c->spacing_hz, -1e15, 1e15) &&
          all_within(c->tx_delay_error_s, c->n_tx, 1 / c->spacing_hz) &&
          all_within(c->tx_phase_error_rad, c->n_tx, 1e9) && all_within(c->channel_gains, 2 * c->n_rx, 1e18)))
        return RBDSP_ERROR_ARGUMENT;
    if (!within(c->domain, RBDSP_DOMAIN_SAMPLES, RBDSP_DOMAIN_CHANNEL) || !(c->max_range_m >= 0)) return RBDSP_ERROR_ARGUMENT;
    if (c->method != RBDSP_ML && (c->tx || c->rx || c->symbol_times_s || c->domain != RBDSP_DOMAIN_SAMPLES || c->max_range_m > 0))
        return RBDSP_ERROR_NEEDS_ML;
    if (c->method != RBDSP_ML &&
        (c->n_symbols != (c->method == RBDSP_SA2O ? 2 : 1) || (c->n_rx > 1) != (c->method == RBDSP_MA1O)))
        return RBDSP_ERROR_METHOD;
    if (!(c->max_work >= 0) || (c->max_work > 0 && c->method != RBDSP_ML) ||
        (c->preceding && !within(c->n_preceding, 0, MAX_SYMBOLS)))
        return RBDSP_ERROR_ARGUMENT;
    if (c->reject_static && (c->method != RBDSP_ML || c->n_symbols < 2)) return RBDSP_ERROR_STATIC;
    if (c->model == RBDSP_MODEL_PHYSICAL) {
        if (fabs(wrapped(c->cp_fraction * c->fft_size)) > PREFIX_TOLERANCE) return RBDSP_ERROR_WHOLE_PREFIX;
        if (fabs(c->range_offset_m) * 2 * c->spacing_hz > LONGEST_TIMING_OFFSET * SPEED_OF_LIGHT_MPS) return RBDSP_ERROR_ARGUMENT;
    }
    if (c->max_speed_mps > SPEED_SLACK * rbdsp_speed_ceiling_mps(c)) return RBDSP_ERROR_SPEED_LIMIT;
    if ((double)c->n_symbols * c->n_rx * c->fft_size > MAX_FRAME_SAMPLES) return RBDSP_ERROR_MEMORY;
    return simd_runs_here(c->simd) ? RBDSP_OK : RBDSP_ERROR_SIMD;
}

static int copy_background(rbdsp_plan *plan)
{
    const rbdsp_config *c = &plan->radar.config;
    const size_t frame_floats = 2 * (size_t)c->n_symbols * c->n_rx * c->fft_size;
    plan->foreground = rbdsp_arena_reserve(&plan->radar.memory, frame_floats, sizeof(float));
    if (!c->background) return RBDSP_OK;
    plan->background = ARENA_ARRAY(&plan->radar.memory, float, frame_floats);
    if (plan->radar.memory.failed) return RBDSP_ERROR_MEMORY;
    memcpy(plan->background, c->background, frame_floats * sizeof(float));
    const float largest = plan->radar.kernels->largest_magnitude(c->background, frame_floats);
    return isfinite(largest) ? RBDSP_OK : RBDSP_ERROR_NOT_FINITE;
}

static int build_method(rbdsp_plan *plan, double widest_doppler)
{
    radar_setup *radar = &plan->radar;
    const rbdsp_config *c = &radar->config;
    int status = rbdsp_radar_create(radar, widest_doppler);
    if (status || (status = copy_background(plan))) return status;
    radar->max_doppler = clamp(c->max_speed_mps / mps_per_bin(c), LEAST_DOPPLER_LIMIT, rbdsp_doppler_ceiling(c));
    radar->frame_scale = 1;
    plan->method = c->method == RBDSP_ML ? &rbdsp_ml : c->method == RBDSP_MA1O ? &rbdsp_ma1o : &rbdsp_single_antenna;
    if (!rbdsp_preceding_is_finite(radar, c->preceding, c->n_preceding)) return RBDSP_ERROR_PILOTS;
    if (plan->method != &rbdsp_single_antenna && (status = rbdsp_model_create(radar))) return status;
    return plan->method->create(radar, &plan->state);
}

static int build(rbdsp_plan *plan)
{
    radar_setup *radar = &plan->radar;
    rbdsp_config *c = &radar->config;
    const double widest =
        c->max_speed_mps > 0 ? c->max_speed_mps / mps_per_bin(c) : smaller(rbdsp_doppler_ceiling(c), WIDEST_DEFAULT_DOPPLER);
    c->simd = simd_resolve(c->simd);
    if (c->max_speed_mps == 0) c->max_speed_mps = rbdsp_default_doppler(c) * mps_per_bin(c);
    rbdsp_calibration known = {0};
    if (c->calibration) copy_sized(&known, sizeof known, c->calibration, c->calibration->size);
    if (!(within(known.angle_std_rad, 0, INFINITY) && within(known.range_std_m, 0, 1e30) && within(known.misfit, 0, 1)))
        return RBDSP_ERROR_ARGUMENT;
    plan->angle_std_rad = known.angle_std_rad;
    plan->range_std_m = known.range_std_m;
    const int status = rbdsp_takes_general(c, &known)
                           ? rbdsp_general_create(c, &known, &radar->ffts, &radar->memory, &plan->work, &plan->general)
                           : build_method(plan, widest);
    c->pilots = c->preceding = c->tx_delay_error_s = c->tx_phase_error_rad = c->channel_gains = c->symbol_times_s = NULL;
    c->background = NULL;
    c->tx = c->rx = NULL;
    c->calibration = NULL;
    if (radar->memory.failed) return RBDSP_ERROR_MEMORY;
    plan->work.spent = 0;
    if (!status && c->max_work > 0)
        plan->work.limit = (c->max_work - clamp(c->max_work - RESERVED_FROM, 0, WORK_RESERVE)) * rbdsp_usual_work(plan);
    return status;
}

double rbdsp_usual_work(rbdsp_plan *plan)
{
    if (plan->usual_work == 0)
        plan->usual_work = plan->general ? rbdsp_general_usual_work(plan->general) : rbdsp_ml_usual_work(&plan->radar, plan->state);
    return plan->usual_work;
}

int rbdsp_create(const rbdsp_config *config, const rbdsp_fft_provider *ffts, rbdsp_plan **out)
{
    if (out) *out = NULL;
    if (!config || !ffts || !ffts->create || !out) return RBDSP_ERROR_ARGUMENT;
    const rbdsp_config filled = whole_config(config);
    int status = check(&filled);
    if (status) return status;

    rbdsp_plan *plan = calloc(1, sizeof *plan);
    if (!plan) return RBDSP_ERROR_MEMORY;
    plan->work = (work_meter){0, INFINITY, &plan->is_cancelled};
    plan->radar = (radar_setup){.config = filled, .ffts = *ffts, .work = &plan->work};
    atomic_flag_clear(&plan->busy);
    status = build(plan);
    if (status) rbdsp_destroy(plan);
    else *out = plan;
    return status;
}

void rbdsp_destroy(rbdsp_plan *plan)
{
    if (!plan) return;
    rbdsp_arena_free(&plan->radar.memory);
    free(plan);
}
