#include "common_delay.h"

#include "model/template.h"
#include "separation.h"

/* The scan covers this share of a burst on each side: a match on the main lobe is off by less. */
#define SCAN_BURSTS 0.25
/* An echo with less than this share of its energy outside the span of the others adds only noise. */
#define LEAST_NEW_SHARE 0.02

void rbdsp_delay_aligner_create(radar_setup *radar, delay_aligner *aligner)
{
    const fft_ladder *ladder = &radar->templates->ladder;
    const size_t n_bins = (size_t)radar->stream->most_oversampling * radar->config.n_subcarriers + PROFILE_BLOCK;
    for (int i = 0; i < MOST_ALIGNED; i++) aligner->basis[i] = rbdsp_arena_split(&radar->memory, n_bins);
    aligner->bins = rbdsp_arena_split(&radar->memory, n_bins);
    aligner->product = rbdsp_arena_split(&radar->memory, n_bins);
    aligner->profile = ARENA_ARRAY(&radar->memory, float, ladder->rungs[ladder->n_rungs - 1].length);
    aligner->total = ARENA_ARRAY(&radar->memory, float, ladder->rungs[ladder->n_rungs - 1].length);
}

/* Of echo i moved by some lobes, as it looks at the first one's Doppler shift. */
static void fill_template(const radar_setup *radar, const echo *users, int i, double lobes, const split *out)
{
    echo user = users[i];
    const double bins = lobes * radar->lobe_bins + (is_long_frame(radar) ? 0 : user.doppler - users->doppler);
    user.u -= 2 * beam_step(radar, user.u) * bins;
    rbdsp_template(radar, &user, radar->stream->first_bin, radar->stream->n_bins, 1, out);
}

static cplx inner(const radar_setup *radar, split a, split b)
{
    cplx sum;
    radar->kernels->correlate(&a, 1, b, radar->stream->n_bins, &sum);
    return sum;
}

/* Makes row n orthogonal to those before it, whose energies are given. Returns its own, or 0 if too little is left. */
static double orthogonalise(const radar_setup *radar, const split *basis, const double *energies, int n)
{
    cplx less[MOST_ALIGNED];
    const double before = inner(radar, basis[n], basis[n]).re;
    for (int i = 0; i < n; i++) less[i] = c_scale(inner(radar, basis[i], basis[n]), -1 / energies[i]);
    radar->kernels->combine(basis[n], basis, less, n, radar->stream->n_bins, basis[n]);
    charge(radar->work, (3.0 + n) * radar->stream->n_bins);
    const double after = inner(radar, basis[n], basis[n]).re;
    return after > LEAST_NEW_SHARE * before ? after : 0;
}

double rbdsp_common_delay(const radar_setup *radar, const search_row *row, const delay_aligner *aligner, const echo *users,
                          int count)
{
    const sent_stream *stream = radar->stream;
    const fft_ladder *ladder = &radar->templates->ladder;
    const scrambled_fft *fft = rung_for(ladder, 2 * stream->n_bins);
    const double per_symbol = (double)fft->length / stream->oversampling;
    const double wanted = larger(SCAN_BURSTS * burst_length(radar, users->u), CLOSE_ENDS_SAMPLES / radar->config.n_subcarriers);
    const int reach = (int)(smaller(wanted, 0.4) * per_symbol), n_delays = 2 * reach + 1;
    rbdsp_despread(radar, row, users->doppler, stream->first_bin, stream->n_bins, aligner->bins, (split){0});
    /* Their own part goes back in as flat pilots and a long prefix would give it, or its energy would vary with the delay. */
    double energies[MOST_ALIGNED], power = 0;
    for (int i = 0; i < stream->n_bins; i++) power += stream->power[stream->first_bin + i];
    for (int n = 0; n < n_delays; n++) aligner->total[n] = 0;
    for (int i = 0; i < count; i++) {
        const cplx weight = c_scale(users[i].gain, power / stream->n_bins * radar->dft.length);
        fill_template(radar, users, i, 0, &aligner->product);
        radar->kernels->combine(aligner->bins, &aligner->product, &weight, 1, stream->n_bins, aligner->bins);
    }
    for (int i = 0, n_rows = 0; i < 3 * count && n_rows < MOST_ALIGNED; i++) {
        fill_template(radar, users, i < count ? i : (i - count) / 2, i < count ? 0 : (i - count) % 2 - 0.5,
                      &aligner->basis[n_rows]);
        if (!((energies[n_rows] = orthogonalise(radar, aligner->basis, energies, n_rows)) > 0)) continue;
        /* Exchanging re and im conjugates a number, but for a factor j that cancels here. */
        radar->kernels->multiply(aligner->basis[n_rows], split_swapped(aligner->bins), 0, stream->n_bins,
                                 split_swapped(aligner->product));
        rbdsp_power_profile(ladder, fft, aligner->product, stream->n_bins, -reach, n_delays, aligner->profile);
        for (int n = 0; n < n_delays; n++) aligner->total[n] += (float)(aligner->profile[n] / energies[n_rows]);
        n_rows++;
    }
    int best = reach;
    for (int n = 0; n < n_delays; n++)
        if (aligner->total[n] > aligner->total[best]) best = n;
    return (best - reach) / per_symbol;
}
