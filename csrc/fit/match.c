/* With the gain eliminated, the match is |C|²/E: C correlates the template with the spectrum and E is the
 * template's energy. Newton's method maximises its logarithm. */
#include "match.h"

#include "base/quadratic.h"

enum { ANGLE, DELAY, DOPPLER, PARAMETERS, MAX_STEPS = 10 };

/* Steps this much shorter than the longest allowed are taken without another look. */
#define SHORT_STEP 0.08
#define LEAST_RISE 1e-7

typedef struct {
    cplx value, slope[PARAMETERS], bend[PARAMETERS][PARAMETERS]; /* C; `bend` is filled for column ≥ row */
    double energy[3];                                            /* E, and its derivatives by ANGLE */
} correlation;

void rbdsp_matcher_create(radar_setup *radar, matcher *row)
{
    const int n_symbols = radar->config.n_symbols;
    row->spectra = ARENA_ARRAY(&radar->memory, fine_spectrum, n_symbols);
    for (int symbol = 0; row->spectra && symbol < n_symbols; symbol++)
        row->spectra[symbol] = rbdsp_fine_spectrum_create(&radar->taps, &radar->dft, &radar->memory);
    row->window = padded((int)(14 * larger(radar->lobe_bins, 2))) / 2;
    row->duration = 1 + (n_symbols - 1) * radar->symbol_period;
    row->bins = rbdsp_arena_split(&radar->memory, radar->dft.length);
}

void rbdsp_matcher_load(const radar_setup *radar, matcher *row, split samples, angle_prior prior)
{
    row->prior = prior;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++)
        rbdsp_fine_spectrum_fill(&radar->taps, &radar->dft, split_at(samples, symbol * radar->dft.n_slots),
                                 &row->spectra[symbol]);
}

double rbdsp_energy_near(const radar_setup *radar, const matcher *row, double bin, int reach)
{
    const int length = radar->dft.length, count = min_int(2 * reach + 1, length);
    double energy = 0;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        radar->kernels->resample(&row->spectra[symbol], length * wrapped(bin / length) - count / 2, count, row->bins);
        for (int i = 0; i < count; i++) energy += c_power(split_get(row->bins, i));
    }
    return energy / length;
}

static void add_turned(cplx *sum, cplx turn, cplx term) { *sum = c_add(*sum, c_mul(turn, term)); }

static correlation correlate(const radar_setup *radar, const matcher *row, const echo *user, int reach)
{
    const int first = max_int(-reach, radar->first_subcarrier - user->origin);
    const int count = min_int(reach, radar->end_subcarrier - user->origin) - first;
    const echo_shape shape = shape_of(radar, user);
    correlation c = {.energy = {1e-30}};
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        match_sums s;
        radar->kernels->match(&shape, &row->spectra[symbol], user->origin + radar->half_bin + user->doppler,
                             split_at(radar->pilots, symbol * radar->pilot_stride + user->origin), first, count, &s);
        const double time = symbol_time(radar, symbol), rate = -TWO_PI * time;
        const cplx turn = time != 0 ? phasor(-user->doppler * time) : (cplx){1, 0};
        const cplx by_doppler = c_add(s.d_z1, c_times_j(s.d, rate));
        add_turned(&c.value, turn, s.d);
        add_turned(&c.slope[ANGLE], turn, s.d1);
        add_turned(&c.slope[DELAY], turn, c_times_j(s.i_d, TWO_PI));
        add_turned(&c.slope[DOPPLER], turn, by_doppler);
        add_turned(&c.bend[ANGLE][ANGLE], turn, s.d2);
        add_turned(&c.bend[ANGLE][DELAY], turn, c_times_j(s.i_d1, TWO_PI));
        add_turned(&c.bend[ANGLE][DOPPLER], turn, c_add(s.d1_z1, c_times_j(s.d1, rate)));
        add_turned(&c.bend[DELAY][DELAY], turn, c_scale(s.ii_d, -square(TWO_PI)));
        add_turned(&c.bend[DELAY][DOPPLER], turn, c_times_j(c_add(s.i_d_z1, c_times_j(s.i_d, rate)), TWO_PI));
        add_turned(&c.bend[DOPPLER][DOPPLER], turn, c_add(s.d_z2, c_times_j(c_add(s.d_z1, by_doppler), rate)));
        for (int order = 0; order < 3; order++) c.energy[order] += s.energy[order];
    }
    return c;
}

static cplx gain_of(const radar_setup *radar, const matcher *row, const correlation *c, double u)
{
    /* With an even count of antennas, the steering vectors of the two endfires differ in sign. */
    const bool flipped = radar->config.n_rx % 2 == 0 && fabs(u - row->prior.u) > 1;
    return c_scale(c->value, (flipped ? -1 : 1) / (c->energy[0] * radar->dft.length));
}

void rbdsp_set_gain(const radar_setup *radar, const matcher *row, echo *user)
{
    const correlation c = correlate(radar, row, user, row->window);
    user->gain = gain_of(radar, row, &c, user->u);
}

/* Fills in the logarithm's derivatives, and C's slopes relative to C. ANGLE is u times `angle_rate`. */
static void differentiate(const correlation *c, angle_prior prior, double u, double angle_rate, const quadratic *q,
                          cplx relative[PARAMETERS])
{
    const cplx inverse = c_scale(c_conj(c->value), 1 / c_power(c->value));
    for (int a = 0; a < PARAMETERS; a++) {
        relative[a] = c_mul(c->slope[a], inverse);
        q->gradient[a] = 2 * relative[a].re;
        for (int b = 0; b <= a; b++)
            q->curvature[a * PARAMETERS + b] = q->curvature[b * PARAMETERS + a] =
                2 * (c_mul(relative[a], relative[b]).re - c_mul(c->bend[b][a], inverse).re);
    }
    const double energy_slope = c->energy[1] / c->energy[0];
    const double pull = 2 * prior.stiffness * prior_share(prior, u) / angle_rate;
    q->gradient[ANGLE] -= energy_slope + pull * prior_offset(prior, u);
    q->curvature[0] += c->energy[2] / c->energy[0] - square(energy_slope) + pull / angle_rate;
}

static echo moved(const echo *user, const double step[PARAMETERS], double angle_rate, double share)
{
    echo next = *user;
    next.u = clamp(user->u + share * step[ANGLE] / angle_rate, -1, 1);
    next.delay += share * step[DELAY];
    next.doppler += share * step[DOPPLER];
    return next;
}

void rbdsp_climb(const radar_setup *radar, const matcher *row, int reach, double delay_stride, candidate *best)
{
    const double angle_rate = angle_rate_of(radar, best->user.origin), length = radar->dft.length;
    const double stride[PARAMETERS] = {0.8, delay_stride, 0.2 / row->duration};
    double curvature[PARAMETERS * PARAMETERS], factor[PARAMETERS * PARAMETERS], gradient[PARAMETERS];
    double lower[PARAMETERS], upper[PARAMETERS], step[PARAMETERS] = {0}, share = 1;
    double scale[PARAMETERS] = {2. / 3, square(TWO_PI * larger(radar->lobe_bins, 1)),
                                square(TWO_PI * row->duration) / 6};
    bool pinned[PARAMETERS];
    const quadratic q = {PARAMETERS, curvature, gradient, scale, lower, upper, step, factor, pinned};

    best->energy = 0;
    best->user.gain = (cplx){0, 0};
    for (int n = 0; n < MAX_STEPS; n++) {
        const echo trial = moved(&best->user, step, angle_rate, share);
        const correlation c = correlate(radar, row, &trial, reach);
        const double energy = c_power(c.value) / (c.energy[0] * length) * prior_share(row->prior, trial.u);
        if (!(energy > best->energy && c.energy[0] > 1e-20)) {
            if (n == 0 || (share /= 3) < 0.1) return;
            continue;
        }
        best->user = trial;
        best->user.gain = gain_of(radar, row, &c, trial.u);
        best->energy = energy;

        cplx relative[PARAMETERS];
        differentiate(&c, row->prior, trial.u, angle_rate, &q, relative);
        for (int a = 0; a < PARAMETERS; a++) lower[a] = -(upper[a] = stride[a]);
        lower[ANGLE] = larger(lower[ANGLE], (-1 - trial.u) * angle_rate);
        upper[ANGLE] = smaller(upper[ANGLE], (1 - trial.u) * angle_rate);
        lower[DOPPLER] = clamp(-radar->max_doppler - trial.doppler, lower[DOPPLER], 0);
        upper[DOPPLER] = clamp(radar->max_doppler - trial.doppler, 0, upper[DOPPLER]);
        const double rise = rbdsp_quadratic_step(&q, 0);
        share = 1;

        bool is_short = true;
        cplx change = {-step[ANGLE] * c.energy[1] / c.energy[0], 0}; /* of the gain's logarithm */
        for (int a = 0; a < PARAMETERS; a++) {
            is_short &= fabs(step[a]) < SHORT_STEP * stride[a];
            change = c_add(change, c_scale(relative[a], step[a]));
        }
        if (is_short) {
            const cplx gain = c_mul(best->user.gain, c_scale(phasor(change.im / TWO_PI), 1 + change.re - rise / 2));
            best->user = moved(&trial, step, angle_rate, 1);
            best->user.gain = gain;
            best->energy *= 1 + rise;
        }
        if (is_short || !(rise > LEAST_RISE)) return;
    }
}
