/* Whether the short path may vouch for its answer. Whatever the full search would flag or put down to the radio's faults,
 * it must not. */
#include "fit/separation.h"
#include "short_state.h"

/* In noise powers. The full search flags a hypothesis that comes within 8 of the best, and widens the deviations for one
 * a little farther. */
#define DECISIVE_GAP 14.0
/* A hypothesis that differs from the fit by D leaves at least (√D − √R)² where the fit leaves R. At four times R it
 * cannot win, so it needs no look. */
#define PROOF_RATIO 4.2
/* The subcarriers that one window holds and another does not are worth up to this share of a match. */
#define WINDOW_ERROR 0.003
/* A grid cell is within this share of its local maximum. */
#define GRID_SHARE 0.75
/* A range side lobe that loses this share of what the deviation predicts is still on the main peak. */
#define PARABOLA_SHARE 0.7
/* With less of its main lobe lit, an echo is seen mostly through side lobes, which all look alike. */
#define LEAST_LIT_SHARE 0.4
/* Twice what the full search calls unresolved. */
#define LEAST_DISTINCT_SHARE 0.1
/* Angle and Doppler shift are on a ridge when knowing the rest would lower the shift's variance this much. */
#define RIDGE_INFLATION 250.0
/* In subcarriers: the deviations at which the full search begins to doubt a Doppler shift, off a ridge and on one. */
#define DOUBTFUL_DOPPLER 0.1
#define DOUBTFUL_ON_RIDGE 0.015
/* Phase noise puts sidebands of up to −25 dB beside a user. */
#define SIDEBAND_SHARE 3e-3
/* In subcarriers, a ghost's Doppler shift is within this of its parent's, at the strengths that the short path serves. */
#define GHOST_DOPPLER 0.06
/* In noise powers: shared edges with less energy can hide each other's errors so well that what is left passes for noise. */
#define VISIBLE_SHARED_EDGES 500.0
/* In subcarriers: beyond this, rough pilots keep two users' edges apart. */
#define SHARED_EDGE_DOPPLER 0.7
/* In noise powers: noise gives one of the 16 or so paths near the edges this much once in a thousand tries. */
#define QUIET_EDGE 10.0

static bool is_impulsive(const radar_setup *radar, const short_scene *scene)
{
    const double count = (double)radar->config.n_rx * radar->dft.length;
    /* The ratio is 2 ± 2/√count for noise, with a long upper tail. */
    return scene->residual_energy > 100 * ROUNDING_NOISE * scene->frame_energy &&
           scene->fourth_moment * count > (2 + 18 / sqrt(count)) * square(scene->residual_energy);
}

static bool is_well_defined(const radar_setup *radar, const short_path *path, const short_user *user)
{
    const double lit_lobe = path->pilots.energy / radar->n_lit * radar->lobe_bins * radar->dft.length;
    const double doubtful = user->doppler_inflation < RIDGE_INFLATION ? DOUBTFUL_DOPPLER
                            : radar->config.n_rx > 1                  ? DOUBTFUL_ON_RIDGE
                                                                      : 0;
    return user->wave_energy > LEAST_LIT_SHARE * lit_lobe && user->distinct_share > LEAST_DISTINCT_SHARE &&
           user->quality.doppler_variance < square(doubtful);
}

static bool may_be_ghost(const radar_setup *radar, const short_user *suspect, const short_user *parent)
{
    const echo *a = &suspect->anchor, *b = &parent->anchor;
    const double share = short_energy(radar, suspect) / short_energy(radar, parent);
    if (share > SHORT_GHOST_SHARE) return false;
    const bool in_burst = fabs(wrapped(a->delay - b->delay)) < 0.6 * radar->config.n_tx * beam_step(radar, b->u);
    return (in_burst && fabs(wrapped(a->doppler - b->doppler)) < GHOST_DOPPLER) ||
           (share < SIDEBAND_SHARE && short_distance(radar, short_bin(radar, a), b) < SHORT_CROWDED_LOBES);
}

static bool shares_edges(const radar_setup *radar, const short_path *path, const echo *a, const echo *b)
{
    return ends_are_close(radar, a, b) && (path->pilots.smooth || fabs(a->doppler - b->doppler) < SHARED_EDGE_DOPPLER);
}

/* Two users can each take the wrong range side lobe and nearly make up for each other. What is left lies at the edges. */
static bool has_quiet_edges(const radar_setup *radar, short_path *path, const echo *user, double noise_power)
{
    const int n_rx = radar->config.n_rx;
    if (short_edges_energy(radar, path, user->gain) < VISIBLE_SHARED_EDGES * noise_power) return false;
    const split beam = rbdsp_short_beam(radar, &path->scene, user->u, n_rx, -1);
    return n_rx * rbdsp_short_edge_energy(radar, &path->edges, beam, user) < QUIET_EDGE * noise_power * path->pilots.energy;
}

static bool array_decides_alias(const radar_setup *radar, const short_user *user, double noise_power)
{
    const double step = short_alias_step(radar, &user->anchor), stiffness = short_array_stiffness(radar);
    return short_energy(radar, user) * stiffness * step * (step - 2 * fabs(user->array_offset)) > DECISIVE_GAP * noise_power;
}

/* The loaded row holds user k alone. */
static short_verdict weigh_side_lobes(const radar_setup *radar, short_path *path, int k, const echo *user, double noise_power)
{
    double losses[2 * SHORT_SIDE_LOBES + 1];
    rbdsp_short_side_lobes(radar, &path->edges, &path->lobe.row, user, losses);
    const double period = beam_step(radar, user->u), variance = path->scene.users[k].quality.delay_variance;
    int best = SHORT_SIDE_LOBES;
    bool decisive = true;
    for (int i = 0; i <= 2 * SHORT_SIDE_LOBES; i++) {
        const double parabola = PARABOLA_SHARE * square((i - SHORT_SIDE_LOBES) * period) / (2 * variance);
        const bool at_end = i == 0 || i == 2 * SHORT_SIDE_LOBES;
        decisive &= losses[i] * radar->config.n_rx >= (at_end ? DECISIVE_GAP : smaller(DECISIVE_GAP, parabola)) * noise_power;
        if (losses[i] < losses[best]) best = i;
    }
    if (decisive) return SHORT_SURE;
    if (!(losses[best] * radar->config.n_rx < -noise_power)) return SHORT_UNSURE;
    echo better = *user;
    better.delay += (best - SHORT_SIDE_LOBES) * period;
    rbdsp_short_place(radar, &path->scene, k, &better);
    return SHORT_MOVED;
}

/* The same for the other local maxima of the main lobe's match. */
static bool beats_other_maxima(const radar_setup *radar, short_path *path, const echo *user, double noise_power)
{
    const int window = 2 * path->lobe.window;
    short_candidate own = {*user, 0};
    rbdsp_short_climb(radar, &path->lobe, window, false, &own);
    const double bar = own.energy * (1 - WINDOW_ERROR) - DECISIVE_GAP * noise_power / radar->config.n_rx;
    short_candidates cells = rbdsp_short_grid(radar, &path->lobe, short_bin(radar, user));
    for (short_candidate *other = cells.list; other < cells.list + cells.count && other->energy > GRID_SHARE * bar; other++) {
        rbdsp_short_climb(radar, &path->lobe, window, false, other);
        if (path->pilots.aliases == ALIASES_BY_ARRAY) {
            const double aliases = nearest(own.user.doppler - other->user.doppler);
            other->user.doppler += aliases;
            other->user.u += aliases * short_alias_step(radar, user);
        }
        if (other->energy > bar && !rbdsp_short_alike(radar, &own.user, &other->user)) return false;
    }
    return true;
}

static short_verdict judge_user(const radar_setup *radar, short_path *path, int k, double noise_power)
{
    short_scene *scene = &path->scene;
    const echo user = rbdsp_short_echo(radar, &scene->users[k]);
    const double proof = PROOF_RATIO * (scene->residual_energy + DECISIVE_GAP * noise_power);
    if (short_edges_energy(radar, path, user.gain) > proof) return SHORT_SURE;
    short_load_row(radar, path, rbdsp_short_beam(radar, scene, user.u, radar->config.n_rx, k));
    const short_verdict verdict = weigh_side_lobes(radar, path, k, &user, noise_power);
    return verdict != SHORT_SURE || beats_other_maxima(radar, path, &user, noise_power) ? verdict : SHORT_UNSURE;
}

short_verdict rbdsp_short_judge(const radar_setup *radar, short_path *path)
{
    short_scene *scene = &path->scene;
    if (!scene->count) return SHORT_SURE;
    rbdsp_short_assess(radar, scene);
    const double noise_power = short_noise_power(radar, scene);
    for (int k = 0; k < scene->count; k++) {
        const short_verdict verdict = judge_user(radar, path, k, noise_power);
        if (verdict != SHORT_SURE) return verdict;
    }
    for (const short_user *user = scene->users; user < scene->users + scene->count; user++) {
        if (!is_well_defined(radar, path, user)) return SHORT_UNSURE;
        if (path->pilots.aliases == ALIASES_BY_ARRAY && !array_decides_alias(radar, user, noise_power)) return SHORT_UNSURE;
        if (path->pilots.aliases == ALIASES_BY_LIMIT &&
            1 - fabs(rbdsp_short_echo(radar, user).doppler) < radar->max_doppler + ALIAS_MARGIN)
            return SHORT_UNSURE;
        bool shared = false;
        for (const short_user *other = scene->users; other < scene->users + scene->count; other++) {
            if (may_be_ghost(radar, user, other)) return SHORT_UNSURE;
            shared |= other != user && shares_edges(radar, path, &user->anchor, &other->anchor);
        }
        if (shared && !has_quiet_edges(radar, path, &user->anchor, noise_power)) return SHORT_UNSURE;
    }
    return is_impulsive(radar, scene) ? SHORT_UNSURE : SHORT_SURE;
}
