/* Creating and destroying plans: all checks and allocation happen here. */
#include "plan.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_FFT_SIZE = 1 << 20, MAX_TX = 1 << 16, MAX_RX = 1024, MAX_SYMBOLS = 256, MAX_FRAME_SAMPLES = 1 << 26 };

/* Lets a limit rounded up to three digits pass, such as 180 m/s for 179.9. */
#define SPEED_SLACK 1.001

const char *rbdsp_version(void) { return RBDSP_VERSION; }
int rbdsp_simd_supported(rbdsp_simd simd) { return simd_runs_here(simd); }
double rbdsp_max_speed_mps(const rbdsp_plan *plan) { return plan->config.max_speed_mps; }
rbdsp_simd rbdsp_plan_simd(const rbdsp_plan *plan) { return plan->config.simd; }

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
    default: return status >= 0 ? "no error" : "unknown status";
    }
}

rbdsp_config rbdsp_default_config(void)
{
    return (rbdsp_config){.carrier_hz = 100e9, .spacing_hz = 240e3, .cp_fraction = 0.125, .coverage_high_rad = PI,
                          .n_subcarriers = 579, .n_tx = 256, .n_rx = 1, .method = RBDSP_ML, .false_alarm = 1e-4,
                          .max_targets = 8};
}

static double mps_per_bin(const rbdsp_config *config)
{
    return config->spacing_hz * SPEED_OF_LIGHT_MPS / (2 * config->carrier_hz);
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
          within(c->n_tx, 2, MAX_TX) && within(c->n_rx, 1, MAX_RX) &&
          (c->n_subcarriers - 1) * c->spacing_hz < 2 * c->carrier_hz && within(c->coverage_low_rad, 0, PI) &&
          within(c->coverage_high_rad, 0, PI) && cos(c->coverage_low_rad) > cos(c->coverage_high_rad)))
        return RBDSP_ERROR_SYSTEM;
    if (!(within(c->method, RBDSP_SA1O, RBDSP_ML) && within(c->n_symbols, 1, MAX_SYMBOLS) && c->false_alarm > 0 &&
          c->false_alarm < 1 && within(c->max_targets, 1, RBDSP_MAX_TARGETS) && c->max_speed_mps >= 0 &&
          within(c->angle_method, RBDSP_ANGLES_ANM, RBDSP_ANGLES_ROOT_MUSIC) && within(c->noise_power, 0, 1e300) &&
          within(c->regularization, 0, 1e300) && within(c->range_offset_m * c->spacing_hz, -1e15, 1e15) &&
          all_within(c->tx_delay_error_s, c->n_tx, 1 / c->spacing_hz) &&
          all_within(c->tx_phase_error_rad, c->n_tx, 1e9) && all_within(c->channel_gains, 2 * c->n_rx, 1e18)))
        return RBDSP_ERROR_ARGUMENT;
    if (c->method != RBDSP_ML &&
        (c->n_symbols != (c->method == RBDSP_SA2O ? 2 : 1) || (c->n_rx > 1) != (c->method == RBDSP_MA1O)))
        return RBDSP_ERROR_METHOD;
    if (c->max_speed_mps > SPEED_SLACK * rbdsp_speed_ceiling_mps(c)) return RBDSP_ERROR_SPEED_LIMIT;
    if ((double)c->n_symbols * c->n_rx * c->fft_size > MAX_FRAME_SAMPLES) return RBDSP_ERROR_MEMORY;
    return simd_runs_here(c->simd) ? RBDSP_OK : RBDSP_ERROR_SIMD;
}

/* Lemma 1, in working units. */
static void derive_geometry(rbdsp_plan *plan)
{
    const rbdsp_config *c = &plan->config;
    const int steps = c->n_subcarriers - 1;
    plan->squint = c->spacing_hz / (2 * c->carrier_hz);
    const double low = (1 - steps * plan->squint) * cos(c->coverage_low_rad);
    const double high = (1 + steps * plan->squint) * cos(c->coverage_high_rad);
    plan->center_u = (low + high) / 2;
    plan->sweep = (low - high) / (2 * steps);
    plan->first_subcarrier = -(c->n_subcarriers / 2);
    plan->end_subcarrier = plan->first_subcarrier + c->n_subcarriers;
    plan->half_bin = c->n_subcarriers % 2 ? 0 : 0.5;
    plan->lobe_bins = clamp(1 / (c->n_tx * beam_step(plan, plan->center_u)), 0, c->n_subcarriers);
    plan->symbol_period = 1 + c->cp_fraction;
    plan->mps_per_bin = mps_per_bin(c);
}

static int create_pilots(rbdsp_plan *plan)
{
    const rbdsp_config *c = &plan->config;
    plan->pilot_stride = padded(c->n_subcarriers) + MAX_LANES;
    const size_t count = (size_t)c->n_symbols * plan->pilot_stride;
    const split pilots = rbdsp_arena_split(&plan->memory, count);
    float *conj_im = ARENA_ARRAY(&plan->memory, float, count);
    float *power = ARENA_ARRAY(&plan->memory, float, plan->pilot_stride);
    plan->slot_pilots = rbdsp_arena_split(&plan->memory, plan->channel_length);
    if (plan->memory.failed) return RBDSP_ERROR_MEMORY;
    plan->pilots = split_at(pilots, -plan->first_subcarrier);
    plan->conj_pilots = (split){plan->pilots.re, conj_im - plan->first_subcarrier};
    plan->pilot_power = power - plan->first_subcarrier;
    return rbdsp_store_pilots(plan, c->pilots);
}

static int copy_imperfections(rbdsp_plan *plan)
{
    const rbdsp_config *c = &plan->config;
    const size_t frame_floats = 2 * (size_t)c->n_symbols * c->n_rx * c->fft_size;
    plan->channel_correction = ARENA_ARRAY(&plan->memory, cplx, c->n_rx);
    if (c->background) {
        plan->background = ARENA_ARRAY(&plan->memory, float, frame_floats);
        plan->foreground = ARENA_ARRAY(&plan->memory, float, frame_floats);
    }
    if (c->tx_delay_error_s || c->tx_phase_error_rad) {
        plan->tx_delay_error = ARENA_ARRAY(&plan->memory, double, c->n_tx);
        plan->tx_phase_error_turns = ARENA_ARRAY(&plan->memory, double, c->n_tx);
    }
    if (plan->memory.failed) return RBDSP_ERROR_MEMORY;

    for (int r = 0; r < c->n_rx; r++) {
        const cplx gain =
            c->channel_gains ? (cplx){c->channel_gains[2 * r], c->channel_gains[2 * r + 1]} : (cplx){1, 0};
        if (c_power(gain) < 1e-36) return RBDSP_ERROR_ARGUMENT;
        plan->channel_correction[r] = c_div((cplx){1, 0}, gain);
    }
    for (int i = 0; i < c->n_tx; i++) {
        if (c->tx_delay_error_s) plan->tx_delay_error[i] = c->tx_delay_error_s[i] * c->spacing_hz;
        if (c->tx_phase_error_rad) plan->tx_phase_error_turns[i] = c->tx_phase_error_rad[i] / TWO_PI;
    }
    if (!c->background) return RBDSP_OK;
    memcpy(plan->background, c->background, frame_floats * sizeof(float));
    return isfinite(plan->kernels->largest_magnitude(c->background, frame_floats)) ? RBDSP_OK : RBDSP_ERROR_NOT_FINITE;
}

static int build(rbdsp_plan *plan)
{
    rbdsp_config *c = &plan->config;
    c->simd = simd_resolve(c->simd);
    plan->kernels = rbdsp_kernels(c->simd);
    derive_geometry(plan);

    /* Room for a window of several lobes at the band's edge, shifted by any Doppler, and a vector past it. */
    const double doppler =
        c->max_speed_mps > 0 ? c->max_speed_mps / plan->mps_per_bin : smaller(rbdsp_doppler_ceiling(c), 16);
    const int halo = (int)(2 * doppler + 7 * larger(plan->lobe_bins, 2.25)) + 2 * MAX_LANES;
    int status = rbdsp_transform_create(&plan->dft, c->fft_size, halo, plan->kernels, &plan->ffts, &plan->memory);
    if (status) return status;
    rbdsp_interpolator_create(&plan->taps, &plan->dft, &plan->memory);
    plan->channel_length = c->n_symbols * plan->dft.n_slots;
    plan->frame = rbdsp_arena_split(&plan->memory, (size_t)c->n_rx * plan->channel_length);
    if ((status = create_pilots(plan)) || (status = copy_imperfections(plan))) return status;

    if (c->max_speed_mps == 0) c->max_speed_mps = rbdsp_default_doppler(plan) * plan->mps_per_bin;
    plan->max_doppler = smaller(c->max_speed_mps / plan->mps_per_bin, rbdsp_doppler_ceiling(c));
    plan->method = c->method == RBDSP_ML ? &rbdsp_ml : c->method == RBDSP_MA1O ? &rbdsp_ma1o : &rbdsp_single_antenna;
    status = plan->method->create(plan, c);
    c->pilots = c->tx_delay_error_s = c->tx_phase_error_rad = c->channel_gains = NULL;
    c->background = NULL;
    return plan->memory.failed ? RBDSP_ERROR_MEMORY : status;
}

int rbdsp_create(const rbdsp_config *config, const rbdsp_fft_provider *ffts, rbdsp_plan **out)
{
    if (out) *out = NULL;
    if (!config || !ffts || !ffts->create || !out) return RBDSP_ERROR_ARGUMENT;
    rbdsp_config filled = *config;
    if (filled.fft_size == 0) filled.fft_size = filled.n_subcarriers;
    if (filled.n_symbols == 0) filled.n_symbols = filled.method == RBDSP_SA2O ? 2 : 1;
    int status = check(&filled);
    if (status) return status;

    rbdsp_plan *plan = calloc(1, sizeof *plan);
    if (!plan) return RBDSP_ERROR_MEMORY;
    plan->config = filled;
    plan->ffts = *ffts;
    atomic_flag_clear(&plan->busy);
    status = build(plan);
    if (status) rbdsp_destroy(plan);
    else *out = plan;
    return status;
}

void rbdsp_destroy(rbdsp_plan *plan)
{
    if (!plan) return;
    if (plan->method && plan->method->destroy) plan->method->destroy(plan);
    if (plan->dft.fft.execute && plan->ffts.destroy) plan->ffts.destroy(plan->ffts.context, &plan->dft.fft);
    rbdsp_arena_free(&plan->memory);
    free(plan);
}
