/* The physical echo: a spherical wave from a user that moves during the frame, and a prefix of any length. */
#include "aperture.h"
#include "template.h"

/* The waves are good to about −80 dB. An echo must then hold more than −72 dB of the frame to count. */
#define ERROR_SHARE 3e-10
/* Beyond the prefix, the interpolation's far tails are left out. If the beam passes half the sample rate, they hold up to this
 * many samples' worth of an echo's energy. */
#define TAIL_SAMPLES 0.1
/* A delay between receive antennas that turns an echo by less than this, rms, leaves under −85 dB. */
#define LEAST_LAG_RAD 5e-5
/* A user also walks within a symbol, which gives each subcarrier its own Doppler shift. Below this turn over a symbol, that
 * leaves under −90 dB. A main lobe of more than this slope is so lopsided within the band that it still biases the velocity. */
#define LEAST_STRETCH_RAD 1e-4
#define WIDE_SLOPE 100.0

typedef struct {
    aperture_filter filter;
    echo_source trial; /* for an exact match */
    split rows[WAVE_ROWS], stretch;
} physical_state;

static void *create(radar_setup *radar)
{
    physical_state *state = ARENA_ARRAY(&radar->memory, physical_state, 1);
    if (!state) return NULL;
    rbdsp_aperture_create(radar, &state->filter);
    rbdsp_source_create(radar, &state->trial);
    state->stretch = rbdsp_arena_split(&radar->memory, radar->dft.n_slots);
    for (int row = 0; row < WAVE_ROWS; row++) state->rows[row] = rbdsp_arena_split(&radar->memory, radar->dft.n_slots);
    return state;
}

static void aim(const radar_setup *radar, echo_source *source)
{
    const echo *user = &source->user;
    const int n_rx = radar->config.n_rx;
    const double curvature = wavefront_of(radar, user->delay).curvature, ratio = carrier_ratio(radar, user->origin);
    rbdsp_aim_plainly(radar, source);
    source->walk = walk_of(radar, user);
    source->lags = radar->stream->n_blocks < radar->config.n_symbols ||
                   radar->squint * (n_rx - 1) / 2 * delay_slope(radar) > LEAST_LAG_RAD;

    /* WAVE_BY_DELAY also bends the wave, which a longer way to one antenna does not; this is the best use of it. */
    const double pure_share = 1 / (1 + square(bend_slope(radar, user) / delay_slope(radar)));
    for (int r = 0; n_rx > 1 && r < n_rx; r++) {
        const double x = (n_rx - 1) / 2.0 - r, along = 1 - curvature * user->u * x, across = (1 - square(user->u)) * x * x;
        const double excess = curvature * across / (sqrt(square(along) + square(curvature) * across) + along);
        source->steering[r] = c_mul(source->steering[r], phasor(-ratio * excess / 2));
        source->lag[r] = pure_share * radar->squint * (excess - x * user->u);
    }
    const double middle_turns = mean_bend_turns(radar, user, user->delay);
    for (int l = 0; radar->config.n_symbols > 1 && l < radar->config.n_symbols; l++) {
        const double delay = user->delay + source->walk * symbol_time(radar, l);
        source->slow[l] = c_mul(source->slow[l], phasor(mean_bend_turns(radar, user, delay) - middle_turns));
    }
}

static void synthesise(const radar_setup *radar, echo_source *source, const symbol_block *block, int n_rows,
                       const split *rows)
{
    const physical_state *state = radar->model_state;
    const bool stretches = delay_slope(radar) > WIDE_SLOPE || fabs(source->walk) * delay_slope(radar) > LEAST_STRETCH_RAD;
    rbdsp_aperture_wave(radar, &state->filter, source, block, stretches ? WAVE_BY_DOPPLER : n_rows, rows);
    if (!stretches) return;
    radar->kernels->multiply(rows[WAVE_BY_DELAY], radar->time_lever, 0, radar->dft.n_slots, state->stretch);
    radar->kernels->combine(rows[WAVE], &state->stretch, &(cplx){0, -source->walk / TWO_PI}, 1, radar->dft.n_slots, rows[WAVE]);
    charge(radar->work, 2.0 * radar->dft.n_slots);
}

static local_match match_exactly(const radar_setup *radar, const search_row *row, const echo *user)
{
    physical_state *state = radar->model_state;
    const kernel_table *k = radar->kernels;
    const sent_stream *stream = radar->stream;
    const int n_slots = radar->dft.n_slots;
    const split *rows = state->rows;
    state->trial.user = *user;
    state->trial.ideal = true;
    aim(radar, &state->trial);
    match_products sums = {0};
    for (int b = 0; b < stream->n_blocks; b++) {
        const symbol_block *block = &stream->blocks[b];
        const cplx lever = {0, TWO_PI * block->time};
        const cplx back = phasor(is_long_frame(radar) ? (row->doppler - user->doppler) * symbol_time(radar, block->first)
                                                      : -user->doppler * block->time);
        synthesise(radar, &state->trial, block, WAVE_BY_DOPPLER, rows);
        k->multiply(rows[WAVE], radar->time_lever, 0, n_slots, rows[WAVE_BY_DOPPLER]);
        k->combine(rows[WAVE_BY_DOPPLER], rows, &lever, 1, n_slots, rows[WAVE_BY_DOPPLER]);
        cplx products[WAVE_ROWS];
        k->correlate(rows, WAVE_ROWS, split_at(row->samples, (ptrdiff_t)b * n_slots), n_slots, products);
        for (int i = 0; i < WAVE_ROWS; i++) sums.matched[i] = c_add(sums.matched[i], c_mul(back, products[i]));
        for (int j = 0; j < WAVE_ROWS; j++) {
            k->correlate(rows, WAVE_ROWS, rows[j], n_slots, products);
            for (int i = 0; i <= j; i++) sums.gram[i][j] = c_add(sums.gram[i][j], c_scale(products[i], block->count));
        }
        charge(radar->work, 16.0 * n_slots);
    }
    return rbdsp_match_of(&sums);
}

static local_match match(const radar_setup *radar, const search_row *row, const echo *user, int reach)
{
    return reach >= radar->config.n_subcarriers ? match_exactly(radar, row, user)
                                                : rbdsp_match_template(radar, row, user, reach);
}

static double worst_error_share(const radar_setup *radar, const echo *user)
{
    return is_circular(radar, user->delay) ? 0 : TAIL_SAMPLES / radar->dft.length;
}

const echo_model rbdsp_physical_model = {
    create, aim, synthesise, match, ERROR_SHARE, worst_error_share, .has_costly_match = true};
