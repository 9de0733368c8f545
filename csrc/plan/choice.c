/* Which of maximum likelihood's two searches serves a plan. */
#include "observe/pilot_grid.h"
#include "plan.h"

/* The general search's cost grows with the directions that the array resolves. Up to this many antennas, and from this many
 * symbols on, it is as quick as the other or far quicker, and it is the surer beside a car or a wall. */
enum { MOST_SMALL_TX = 32, LEAST_LONG_SYMBOLS = 5 };
/* In subcarriers. On a radio whose main lobe is this wide, the other search is slow, and loses a walker beside a car. */
enum { WIDE_LOBE = 32 };
/* In subcarriers. Users that are too fast for its grid cost it up to ten times what they do the other. */
#define NARROW_DOPPLER 0.3
/* The search for the paper's arrays adds the channels with equal weights. Unequal noise may cost it this much, which is 1 dB. */
#define MOST_COMBINING_LOSS 1.26
/* Its Doppler cells also take the whole frame to be lit, which does no harm up to this share of silent symbols. Its clutter filter
 * allows none. */
#define MOST_SILENT_SHARE 0.5

/* Of the SNR, by adding the channels equally once they are divided by their gains. Infinite for a dead one. */
static double combining_loss(const rbdsp_config *c, const double *noise_powers)
{
    double noise = 0, inverse = 0;
    for (int r = 0; r < c->n_rx; r++) {
        const double gain_power = c->channel_gains ? square(c->channel_gains[2 * r]) + square(c->channel_gains[2 * r + 1]) : 1;
        if (!(noise_powers[r] > 0 && isfinite(noise_powers[r]))) return INFINITY;
        noise += noise_powers[r] / gain_power;
        inverse += gain_power / noise_powers[r];
    }
    return noise * inverse / square(c->n_rx);
}

static bool changes_the_model(const rbdsp_config *c, const rbdsp_calibration *known)
{
    return known->tx_gains || known->tx_delays_s || known->band_response || known->image_gains || known->tx_image_re != 0 ||
           known->tx_image_im != 0 || (known->pitch_scale != 0 && known->pitch_scale != 1) ||
           (known->noise_powers && !(combining_loss(c, known->noise_powers) <= MOST_COMBINING_LOSS));
}

static int count_silent(const rbdsp_config *c)
{
    int count = 0;
    for (int l = 0; l < c->n_symbols; l++) count += is_silent(c, l);
    return count;
}

static bool pilots_repeat(const rbdsp_config *c)
{
    const size_t row = 2 * (size_t)c->n_subcarriers;
    return !c->pilots || !memcmp(c->pilots, c->pilots + row, sizeof(double) * row * (size_t)(c->n_symbols - 1));
}

bool rbdsp_takes_general(const rbdsp_config *c, const rbdsp_calibration *known)
{
    if (c->method != RBDSP_ML) return false;
    if (c->tx || c->rx || c->symbol_times_s || c->domain != RBDSP_DOMAIN_SAMPLES || changes_the_model(c, known)) return true;
    const bool is_long = c->n_symbols >= LEAST_LONG_SYMBOLS;
    const bool suits_grid = is_long && c->max_speed_mps <= NARROW_DOPPLER * mps_per_bin(c);
    if (is_long && count_silent(c) > (c->reject_static ? 0 : MOST_SILENT_SHARE * c->n_symbols)) return true;
    if (c->n_tx > MOST_SMALL_TX) return suits_grid && c->max_range_m > 0;
    if (suits_grid || c->max_range_m > 0 || known->misfit > 0) return true;
    if (c->model != RBDSP_MODEL_PHYSICAL) return false;
    /* Beyond the prefix, the other search's clutter filter may never settle unless all symbols are the same. */
    return c->n_subcarriers >= WIDE_LOBE * c->n_tx || (is_long && c->reject_static && !pilots_repeat(c));
}
