#include "burst_ends.h"

#include <float.h>

#include "model/template.h"

/* Noise gives the weaker of two ends this many times its mean power about once in a hundred profiles. */
#define LEAST_END_POWER 6.0
/* The taper's side lobes are below this share of a stronger echo's ends. */
#define SIDE_LOBE_SHARE 2e-3
/* All-ones pilots give the ends one height at every Doppler shift. The slower wins unless it is lower by this share for
 * each subcarrier of difference. */
#define SLOWER_SHARE 0.05
/* Peaks above this multiple of the mean are left out of the noise floor. */
#define PEAK_RATIO 6.0f

void rbdsp_end_finder_create(radar_setup *radar, end_finder *finder)
{
    const fft_ladder *ladder = &radar->templates->ladder;
    const int longest = ladder->rungs[ladder->n_rungs - 1].length;
    finder->taper = rbdsp_arena_split(&radar->memory, longest);
    finder->weight = rbdsp_arena_split(&radar->memory, longest);
    finder->bins = rbdsp_arena_split(&radar->memory, longest + 64);
    finder->power = ARENA_ARRAY(&radar->memory, float, longest);
}

/* Hann's, times sin(π·ψ). Returns what an end of unit height then sums to. */
static double fill_weight(const radar_setup *radar, end_finder *finder, const echo *centre)
{
    const sent_stream *stream = radar->stream;
    const int count = stream->n_bins;
    const double step = beam_step(radar, centre->u) / stream->oversampling;
    for (int i = 0; finder->oversampling != stream->oversampling && i < count; i++)
        finder->taper.re[i] = (float)square(phasor((i + 0.5) / (2 * count)).im);
    finder->oversampling = stream->oversampling;
    radar->kernels->phasors(make_ramp((beam_phase(radar, centre->u, 0) + stream->first_bin * step) / 2, step / 2),
                            radar->templates->counting, finder->taper.re, count, finder->weight);
    double sum = 1e-300;
    for (int i = 0; i < count; i++) sum += finder->taper.re[i] * stream->power[stream->first_bin + i];
    charge(radar->work, 6.0 * count);
    return sum * radar->dft.length;
}

/* The weighted band's sum at one delay, with its phase as at the origin. */
static cplx end_at(const radar_setup *radar, const end_finder *finder, int origin, double delay)
{
    const sent_stream *stream = radar->stream;
    const double per_bin = -delay / stream->oversampling;
    cplx sum;
    radar->kernels->phasors(make_ramp((stream->first_bin - stream->oversampling * origin) * per_bin, per_bin),
                            radar->templates->counting, radar->templates->ones.re, stream->n_bins, finder->weight);
    radar->kernels->correlate(&finder->weight, 1, finder->bins, stream->n_bins, &sum);
    charge(radar->work, 4.0 * stream->n_bins);
    return sum;
}

echo rbdsp_lobes_away(const radar_setup *radar, const echo *user, int lobes)
{
    echo other = *user;
    other.u += lobes * PI / angle_rate_of(radar, user->origin);
    if (lobes % 2) other.gain = c_scale(other.gain, -1);
    return other;
}

/* The early end is gain·exp(jπ·n_tx·ψ)/(2j·n_tx), and the late one minus the same with −ψ. Both lag by the bend. */
static void read_phases(const radar_setup *radar, const end_finder *finder, double unit, echo *user)
{
    const int n_tx = radar->config.n_tx;
    const double half = burst_length(radar, user->u) / 2, before = n_tx * beam_phase(radar, user->u, user->origin);
    const cplx early = end_at(radar, finder, user->origin, user->delay - half);
    const cplx late = end_at(radar, finder, user->origin, user->delay + half);
    const double change = wrapped(c_turns(c_scale(c_conj_mul(late, early), -1)) - before);
    const cplx turn = phasor((before + change) / 2), both = c_sub(c_conj_mul(turn, early), c_mul(turn, late));
    user->u += change * PI / angle_rate_of(radar, user->origin);
    user->gain = c_mul(c_times_j(both, n_tx / unit), phasor(bend_rad(radar, user) / (3 * PI)));
}

static int insert(const radar_setup *radar, const candidate *entry, candidate *found, int count, int room)
{
    int at = count < room ? count : room - 1;
    for (int i = 0; i < count; i++)
        if (share_ends(radar, &found[i].user, &entry->user)) at = i;
    if (at < count && found[at].energy >= entry->energy) return count;
    count += at == count;
    for (; at > 0 && found[at - 1].energy < entry->energy; at--) found[at] = found[at - 1];
    found[at] = *entry;
    return count;
}

static inline float weaker_end(const float *power, int n, int apart, int mask)
{
    const float early = power[n & mask], late = power[(n + apart) & mask];
    return early < late ? early : late;
}

int rbdsp_find_ends(const radar_setup *radar, const search_row *row, end_finder *finder, const echo *centre, double doppler,
                    candidate *found, int count, int room)
{
    const sent_stream *stream = radar->stream;
    const fft_ladder *ladder = &radar->templates->ladder;
    const scrambled_fft *fft = rung_for(ladder, 2 * stream->n_bins);
    const int q = stream->oversampling, mask = fft->length - 1;
    const double per_symbol = (double)fft->length / q, unit = fill_weight(radar, finder, centre);
    rbdsp_despread(radar, row, doppler, stream->first_bin, stream->n_bins, finder->bins, (split){0});
    for (int i = 0; i < stream->n_bins; i++) {
        finder->bins.re[i] *= finder->weight.im[i];
        finder->bins.im[i] *= finder->weight.im[i];
    }
    const float *power = finder->power;
    rbdsp_power_profile(ladder, fft, finder->bins, stream->n_bins, 0, fft->length, finder->power);
    float floor = FLT_MAX / PEAK_RATIO;
    for (int pass = 0; pass < 4; pass++) floor = radar->kernels->mean_below(power, PEAK_RATIO * floor, fft->length);

    const double burst = burst_length(radar, centre->u) * per_symbol;
    const int apart = nearest_int(burst), first = nearest_int((q == 1 ? 0 : zero_range_delay(radar)) * per_symbol - burst / 2);
    float strongest = 0;
    const int end = first + (int)ceil(per_symbol);
    for (int n = first; n < end; n++) {
        const float weaker = weaker_end(power, n, apart, mask);
        strongest = weaker > strongest ? weaker : strongest;
    }
    const float least = (float)larger(LEAST_END_POWER * floor, SIDE_LOBE_SHARE * strongest);
    for (int n = first; n < end; n++) {
        if (!(weaker_end(power, n, apart, mask) > least)) continue;
        double height[3];
        for (int i = 0; i < 3; i++) height[i] = sqrt(power[(n + i - 1) & mask]) + sqrt(power[(n + i - 1 + apart) & mask]);
        if (height[1] < height[0] || height[1] <= height[2]) continue;
        const double offset = (height[2] - height[0]) / (2 * (2 * height[1] - height[0] - height[2]));
        /* The height at the vertex, so that echoes at neighbouring shifts compare fairly. */
        const double top = height[1] + (height[2] - height[0]) * offset / 4;
        candidate entry = {{centre->u, (n + offset + apart / 2.0) / per_symbol, doppler, .origin = centre->origin},
                           square(top / (2 * unit)) / (1 + SLOWER_SHARE * smaller(fabs(doppler), 1)), false};
        if (count == room && entry.energy <= found[room - 1].energy) continue;
        read_phases(radar, finder, unit, &entry.user);
        count = insert(radar, &entry, found, count, room);
    }
    charge(radar->work, 2.0 * fft->length + 12 * per_symbol);
    return count;
}
