/* With the gain eliminated, Newton's method maximises the logarithm of the match. */
#include "climb.h"

#include "base/quadratic.h"

enum { MAX_STEPS = 10 };

/* The longest steps: a quarter of a lobe, in radians of n_tx·π·ψ, and a fifth of the Doppler resolution. */
#define ANGLE_STRIDE_RAD 0.8
#define DOPPLER_STRIDE 0.2
/* Steps this much shorter than the longest allowed are taken without another look. */
#define SHORT_STEP 0.08
/* Floats cannot show a smaller rise. */
#define LEAST_RISE 1e-7
/* A step that lowers the match is cut to a third, down to this share. */
#define LEAST_STEP_SHARE 0.1

void rbdsp_shortlist_insert(shortlist *found, const candidate *entry)
{
    int at = found->count;
    if (at < MAX_CANDIDATES) found->count++;
    else if (entry->energy <= found->list[--at].energy) return;
    for (; at > 0 && found->list[at - 1].energy < entry->energy; at--) found->list[at] = found->list[at - 1];
    found->list[at] = *entry;
}

static cplx gain_of(const radar_setup *radar, const search_row *row, const local_match *match, double u)
{
    /* With an even count of antennas, the steering vectors of the two endfires differ in sign. */
    const bool flipped = radar->config.n_rx % 2 == 0 && fabs(u - row->prior.u) > 1;
    return c_scale(match->gain, flipped ? -1 : 1);
}

double rbdsp_set_gain(const radar_setup *radar, const search_row *row, echo *user)
{
    const local_match match = radar->model->match(radar, row, user, row->window);
    user->gain = gain_of(radar, row, &match, user->u);
    return match.energy;
}

static echo moved(const echo *user, const double step[PARAMETERS], double share)
{
    echo next = *user;
    next.u = clamp(user->u + share * step[BY_U], -1, 1);
    next.delay += share * step[BY_DELAY];
    next.doppler += share * step[BY_DOPPLER];
    return next;
}

static void add_prior(angle_prior prior, double u, local_match *match)
{
    const double pull = 2 * prior.stiffness * prior_share(prior, u);
    match->gradient[BY_U] -= pull * prior_offset(prior, u);
    match->curvature[0] += pull;
}

static void hold_doppler(const double scale[PARAMETERS], local_match *match)
{
    for (int a = 0; a < PARAMETERS; a++)
        match->curvature[a * PARAMETERS + BY_DOPPLER] = match->curvature[BY_DOPPLER * PARAMETERS + a] =
            a == BY_DOPPLER ? scale[a] : 0;
    match->gradient[BY_DOPPLER] = 0;
}

void rbdsp_climb(const radar_setup *radar, const search_row *row, int reach, double delay_stride, candidate *best)
{
    const double angle_rate = angle_rate_of(radar, best->user.origin);
    double factor[PARAMETERS * PARAMETERS], lower[PARAMETERS], upper[PARAMETERS], step[PARAMETERS] = {0}, share = 1;
    double stride[PARAMETERS] = {ANGLE_STRIDE_RAD / angle_rate, delay_stride, DOPPLER_STRIDE / row->duration};
    double scale[PARAMETERS] = {2. / 3 * square(angle_rate), square(TWO_PI * larger(radar->lobe_bins, 1)),
                                square(TWO_PI * row->duration) / 6};
    bool pinned[PARAMETERS];

    best->energy = 0;
    best->user.gain = (cplx){0, 0};
    for (int n = 0; n < MAX_STEPS && !(n > 1 && exhausted(radar->work)); n++) {
        const echo trial = moved(&best->user, step, share);
        local_match match = radar->model->match(radar, row, &trial, reach);
        const double energy = match.energy * prior_share(row->prior, trial.u);
        if (!(energy > best->energy)) {
            if (n == 0 || (share /= 3) < LEAST_STEP_SHARE) return;
            continue;
        }
        best->user = trial;
        best->user.gain = gain_of(radar, row, &match, trial.u);
        best->energy = energy;

        add_prior(row->prior, trial.u, &match);
        if (is_long_frame(radar)) hold_doppler(scale, &match);
        lower[BY_U] = larger(-stride[BY_U], -1 - trial.u);
        upper[BY_U] = smaller(stride[BY_U], 1 - trial.u);
        delay_room(radar, &trial, delay_stride, &lower[BY_DELAY], &upper[BY_DELAY]);
        stride[BY_DELAY] = larger(-lower[BY_DELAY], upper[BY_DELAY]);
        lower[BY_DOPPLER] = clamp(-radar->max_doppler - trial.doppler, -stride[BY_DOPPLER], 0);
        upper[BY_DOPPLER] = clamp(radar->max_doppler - trial.doppler, 0, stride[BY_DOPPLER]);
        const quadratic q = {PARAMETERS, match.curvature, match.gradient, scale, lower, upper, step, factor, pinned};
        const double rise = rbdsp_quadratic_step(&q, 0);
        charge(radar->work, 500);
        share = 1;

        bool is_short = true;
        cplx change = {0, 0}; /* of the gain's logarithm */
        for (int a = 0; a < PARAMETERS; a++) {
            is_short &= fabs(step[a]) < SHORT_STEP * stride[a];
            change = c_add(change, c_scale(match.gain_slope[a], step[a]));
        }
        if (is_short) {
            const cplx gain = c_mul(best->user.gain, c_scale(phasor(change.im / TWO_PI), 1 + change.re - rise / 2));
            best->user = moved(&trial, step, 1);
            best->user.gain = gain;
            best->energy *= 1 + rise;
        }
        if (is_short || !(rise > LEAST_RISE)) return;
    }
}
