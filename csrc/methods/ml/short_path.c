#include "detect/threshold.h"
#include "fit/separation.h"
#include "short_state.h"

/* A band of fewer lobes has no bins free of echoes to read the noise from. */
#define FEWEST_LOBES 7.0
/* With fewer lobes and subcarriers than these, a few users raise that noise enough to hide each other. */
#define UNMASKED_LOBES 28.0
#define UNMASKED_SUBCARRIERS 128

/* A candidate whose edges have this share of the amplitude that its main lobe calls for is the right one. */
#define CONFIRMING_SHARE 0.7
/* Two users in one lobe give this share, and chance gives less. */
#define PLAUSIBLE_SHARE 0.4
/* Candidates with less of the best grid cell's energy are not tried. */
#define CANDIDATE_SHARE 0.6
/* A match in its window may show only this share of the energy that the fit would find. */
#define WINDOW_SHARE 0.8
/* In one so many times as wide, it shows this share. */
enum { WIDENING = 4 };
#define WIDE_SHARE 0.93
/* In noise powers. Edges this faint cannot decide between range side lobes, which the full search must then weigh. */
#define FAINTEST_EDGES 10.0
/* The side lobes of users not yet found can put this share of their energy into the spectrum's floor. */
#define SIDE_LOBE_SHARE 0.15

/* Between two beams, over the number of antennas: half way they lose 0.2 dB. */
#define BEAM_SPACING 0.5

enum { FIT_STEPS = 8, PREDICTION_STEPS = 3, ROUNDS = 8, CLUSTER_PASSES = 3 };
/* In transforms' worth of work, for each user and two more: a cluster may take a dozen usual frames, which is still
 * less than the full search would. */
#define WORK_PER_USER 120.0

short_path *rbdsp_short_create(radar_setup *radar)
{
    const rbdsp_config *config = &radar->config;
    const double lobes = config->n_subcarriers / (2 * larger(radar->lobe_bins, 2));
    if (config->model != RBDSP_MODEL_PAPER || config->n_symbols != 1 || radar->tx_delay_error ||
        radar->max_doppler > smaller(SHORT_WIDEST_DOPPLER, config->n_subcarriers / 8.0) ||
        lobes < FEWEST_LOBES ||
        (lobes < UNMASKED_LOBES && config->n_subcarriers < UNMASKED_SUBCARRIERS) || radar->lobe_bins < 0.9)
        return NULL;
    short_path *path = ARENA_ARRAY(&radar->memory, short_path, 1);
    if (!path) return NULL;
    rbdsp_short_scene_create(radar, &path->scene);
    rbdsp_short_viewer_create(radar, &path->viewer);
    rbdsp_short_lobe_create(radar, &path->lobe);
    rbdsp_short_powers_create(radar, &path->row_powers);
    rbdsp_short_edges_create(radar, &path->edges);
    return path;
}

static void follow_pilots(const radar_setup *radar, short_path *path)
{
    path->pilot_version = radar->pilot_version;
    path->pilots = rbdsp_short_pilot_traits(radar, path->edges.product);
    path->threshold = rbdsp_noise_threshold(radar);
    path->lobe.doppler_reach = smaller(radar->max_doppler, path->pilots.aliases == ALIASES_BY_ARRAY ? 0.5 : INFINITY);
    rbdsp_short_viewer_follow_pilots(radar, &path->viewer);
}

static bool out_of_work(const radar_setup *radar, const short_path *path)
{
    return exhausted(radar->work) ||
           radar->work->spent > path->work_limit + WORK_PER_USER * radar->dft.cost * path->scene.count;
}

/* The energy that a user needs, when the noise power was estimated from the residual. */
static double least_energy(const radar_setup *radar, const short_path *path, double noise_power)
{
    const double freedom = short_freedom(radar, &path->scene);
    return freedom * expm1(smaller(path->threshold / freedom, 50)) *
           larger(noise_power, 10 * ROUNDING_NOISE * path->scene.frame_energy);
}

static void load_with_powers(const radar_setup *radar, short_path *path, split row)
{
    short_load_row(radar, path, row);
    rbdsp_short_powers_fill(radar, &path->row_powers, path->lobe.row.whole);
}

typedef struct {
    echo user;
    double energy;    /* of the best match, over all antennas */
    double agreement; /* of its edges with its main lobe */
} finding;

static void try_candidate(const radar_setup *radar, short_path *path, const short_candidate *entry, bool widely, finding *best)
{
    echo user = entry->user;
    const double agreement = rbdsp_short_align(radar, &path->edges, &path->lobe.row, path->row_powers.lobes, widely, &user);
    if (agreement <= best->agreement) return;
    best->user = user;
    best->agreement = agreement;
}

static bool is_faint(const radar_setup *radar, const short_path *path, const echo *user, double noise_power)
{
    /* With much of the band dark, the side lobes in range may be gone too. */
    return 2 * radar->n_lit > radar->config.n_subcarriers &&
           short_edges_energy(radar, path, user->gain) < FAINTEST_EDGES * noise_power;
}

/* The echo behind the loaded row's peak at `bin`. It does not look for the edges of a match weaker than `least`, nor for
 * any that would be lost in the noise. */
static finding acquire(const radar_setup *radar, short_path *path, double bin, double least, double noise_power)
{
    const int n_rx = radar->config.n_rx;
    short_candidates cells = rbdsp_short_grid(radar, &path->lobe, bin);
    const double least_cell = CANDIDATE_SHARE * cells.list[0].energy;
    finding best = {.energy = 0};
    short_candidate strongest = {.energy = 0};
    int count = 0;
    for (; count < cells.count && cells.list[count].energy > least_cell && best.agreement < CONFIRMING_SHARE; count++) {
        if (count && exhausted(radar->work)) break;
        short_candidate *entry = &cells.list[count];
        rbdsp_short_climb(radar, &path->lobe, path->lobe.window, false, entry);
        if (entry->energy > strongest.energy) strongest = *entry;
        bool tried = false;
        for (int i = 0; i < count; i++)
            tried |= cells.list[i].energy > 0 && rbdsp_short_alike(radar, &cells.list[i].user, &entry->user);
        if (tried || entry->energy * n_rx < least || is_faint(radar, path, &entry->user, noise_power)) entry->energy = 0;
        else try_candidate(radar, path, entry, false, &best);
    }
    for (int i = 0; i < count && best.agreement < PLAUSIBLE_SHARE && !exhausted(radar->work); i++)
        if (cells.list[i].energy > WINDOW_SHARE * strongest.energy) try_candidate(radar, path, &cells.list[i], true, &best);
    best.energy = strongest.energy * n_rx;
    if (best.agreement < PLAUSIBLE_SHARE) {
        best.user = strongest.user;
        return best;
    }
    short_candidate polished = {best.user, 0};
    rbdsp_short_climb(radar, &path->lobe, path->lobe.window, true, &polished);
    best.user = polished.user;
    return best;
}

/* Moves user k to the alias that the receive array points at, if only that can tell. Returns whether it moved. */
static bool follow_array(const radar_setup *radar, short_path *path, int k)
{
    if (path->pilots.aliases != ALIASES_BY_ARRAY) return false;
    const short_user *user = &path->scene.users[k];
    echo alias = rbdsp_short_echo(radar, user);
    const double limit = radar->max_doppler + ALIAS_MARGIN,
                 wanted = nearest(user->array_offset / short_alias_step(radar, &alias));
    const double shift = clamp(wanted, ceil(-limit - alias.doppler), floor(limit - alias.doppler));
    if (shift == 0) return false;
    alias.u = u_at(radar, position_of(radar, alias.u) - shift);
    alias.doppler = clamp(alias.doppler + shift, -radar->max_doppler, radar->max_doppler);
    alias.origin = short_origin(radar, alias.u);
    rbdsp_short_place(radar, &path->scene, k, &alias);
    return true;
}

static void place(const radar_setup *radar, short_path *path, int k, const finding *found)
{
    rbdsp_short_place(radar, &path->scene, k, &found->user);
    follow_array(radar, path, k);
    short_user *user = &path->scene.users[k];
    user->settled = user->searched_again = false;
    user->confirmed = found->agreement >= CONFIRMING_SHARE;
}

/* Searches for user k again with the others taken out. Returns whether it moved to another local maximum. */
static bool search_again(const radar_setup *radar, short_path *path, int k)
{
    short_user *user = &path->scene.users[k];
    const echo before = rbdsp_short_echo(radar, user);
    load_with_powers(radar, path, rbdsp_short_beam(radar, &path->scene, before.u, path->viewer.group, k));
    const finding found = acquire(radar, path, short_bin(radar, &before), 0, 0);
    const bool stays = rbdsp_short_alike(radar, &before, &found.user) &&
                       fabs(wrapped(before.delay - found.user.delay)) * radar->config.n_subcarriers < 0.25;
    user->confirmed = found.agreement >= CONFIRMING_SHARE;
    if (found.energy > 0 && !stays) place(radar, path, k, &found);
    user->searched_again = true;
    return found.energy > 0 && !stays;
}

static bool is_near(const radar_setup *radar, double bin, const short_user *user)
{
    return short_distance(radar, bin, &user->anchor) < SHORT_CROWDED_LOBES;
}

/* The last user has just been added. Its neighbours were estimated with it in the way, and it with their errors. */
static void untangle(const radar_setup *radar, short_path *path)
{
    short_scene *scene = &path->scene;
    const double bin = short_bin(radar, &scene->users[scene->count - 1].anchor);
    int members = 0;
    for (int k = 0; k < scene->count; k++) members += is_near(radar, bin, &scene->users[k]);
    for (int pass = 0; members > 1 && pass < CLUSTER_PASSES && !out_of_work(radar, path); pass++) {
        bool confirmed = true;
        for (int k = 0; k < scene->count; k++) {
            if (!is_near(radar, bin, &scene->users[k])) continue;
            if (!scene->users[k].confirmed && !exhausted(radar->work)) search_again(radar, path, k);
            confirmed &= scene->users[k].confirmed;
        }
        if (!exhausted(radar->work) && rbdsp_short_step(radar, scene, true)) rbdsp_short_reanchor(radar, scene);
        if (confirmed) return;
    }
}

/* Adds the users that stand out of the noise and of what rough estimates leave. Returns false to give up. */
static bool grow(const radar_setup *radar, short_path *path)
{
    short_scene *scene = &path->scene;
    const int n_rx = radar->config.n_rx;
    while (scene->count < scene->capacity) {
        if (out_of_work(radar, path)) return false;
        double leftover = 0;
        bool all_confirmed = true;
        for (const short_user *user = scene->users; user < scene->users + scene->count; user++) {
            if (!user->settled) leftover = larger(leftover, SHORT_GHOST_SHARE * short_energy(radar, user));
            all_confirmed &= user->confirmed;
        }
        if (scene->residual_energy < leftover) break;

        if (n_rx == 1) load_with_powers(radar, path, scene->residual[0]);
        const short_peak peak = n_rx == 1 ? rbdsp_short_peak(radar, &path->viewer, &path->row_powers)
                                          : rbdsp_short_channel_peak(radar, &path->viewer, scene);
        const double least = larger(leftover, 2 * n_rx * least_energy(radar, path, peak.noise_power));
        if (peak.excess * n_rx < least) break;
        if (n_rx > 1)
            load_with_powers(radar, path,
                             rbdsp_short_beam(radar, scene, u_at(radar, peak.bin - radar->half_bin), path->viewer.group, -1));
        const double noise_power = peak.noise_power - SIDE_LOBE_SHARE * scene->residual_energy / short_freedom(radar, scene);
        const finding found = acquire(radar, path, peak.bin, least, noise_power);
        if (!(found.energy > least)) break;
        place(radar, path, scene->count, &found);
        /* The floor is noise only if the stronger users' side lobes are gone. */
        if (all_confirmed && is_faint(radar, path, &found.user, noise_power)) return false;
        untangle(radar, path);
    }
    return true;
}

/* Drops the weakest user if it is too weak to count. */
static bool prune(const radar_setup *radar, short_path *path)
{
    short_scene *scene = &path->scene;
    int weakest = 0;
    for (int k = 1; k < scene->count; k++)
        if (short_energy(radar, &scene->users[k]) < short_energy(radar, &scene->users[weakest])) weakest = k;
    if (short_energy(radar, &scene->users[weakest]) > least_energy(radar, path, short_noise_power(radar, scene))) return false;
    rbdsp_short_drop(radar, scene, weakest);
    return true;
}

/* Returns whether it converged. */
static bool fit(const radar_setup *radar, short_path *path, int max_steps)
{
    short_scene *scene = &path->scene;
    for (int n = 0; scene->count; n++) {
        if (n == max_steps || out_of_work(radar, path)) return false;
        const bool solved = rbdsp_short_step(radar, scene, false);
        if (prune(radar, path)) continue;
        if (!solved) return false;
        bool moved = false;
        for (int k = 0; k < scene->count; k++) moved |= follow_array(radar, path, k);
        if (!rbdsp_short_reanchor(radar, scene) && !moved && !scene->is_step_cut) break;
    }
    for (int k = 0; k < scene->count; k++) scene->users[k].settled = true;
    return true;
}

/* A filter that empties the bins outside the band makes the residual's mean power understate the noise. */
static void note_receive_filter(const radar_setup *radar, short_scene *scene, double band_noise_power)
{
    const double ratio = band_noise_power * short_freedom(radar, scene) / scene->residual_energy;
    scene->band_excess = filtered_band_excess(radar, ratio);
}

/* A peak of noise just under the threshold would otherwise send the frame to the full search, which takes six times as long. */
static bool may_pass(const radar_setup *radar, const short_path *path, const finding *found, double threshold)
{
    if (found->energy > threshold || !(found->energy > WINDOW_SHARE * threshold)) return found->energy > threshold;
    short_candidate wide = {found->user, 0};
    rbdsp_short_climb(radar, &path->lobe, WIDENING * path->lobe.window, false, &wide);
    return wide.energy * radar->config.n_rx > WIDE_SHARE * threshold;
}

/* The best echo that may pass the threshold behind a peak, in beams of the whole array. A large one needs several to cover the
 * angles that the peak's bin allows. */
static finding examine(const radar_setup *radar, short_path *path, const short_peak *peak, double threshold)
{
    const int n_rx = radar->config.n_rx;
    const double spacing = BEAM_SPACING / n_rx, u = u_at(radar, peak->bin - radar->half_bin);
    const int beside = path->viewer.group < n_rx ? nearest_int(smaller(path->viewer.u_error, 1) / spacing) : 0;
    finding best = {.energy = 0};
    for (int beam = -beside; beam <= beside; beam++) {
        load_with_powers(radar, path, rbdsp_short_beam(radar, &path->scene, u + beam * spacing, n_rx, -1));
        const finding found = acquire(radar, path, peak->bin, WINDOW_SHARE * threshold, peak->noise_power);
        if (found.energy > best.energy && may_pass(radar, path, &found, threshold)) best = found;
    }
    return best;
}

/* SHORT_SURE if the fitted scene's residual holds no user; SHORT_MOVED if one was mended or added. */
static short_verdict inspect_residual(const radar_setup *radar, short_path *path)
{
    short_scene *scene = &path->scene;
    const short_peak peak = rbdsp_short_look(radar, &path->viewer, scene);
    note_receive_filter(radar, scene, peak.noise_power);
    const double threshold = least_energy(radar, path, peak.noise_power);
    if (peak.energy < threshold) return SHORT_SURE;

    const bool obvious = peak.excess > 2 * WINDOW_SHARE * threshold;
    bool moved = false;
    for (int k = 0; obvious && k < scene->count && !exhausted(radar->work); k++)
        if (is_near(radar, peak.bin, &scene->users[k]) && !scene->users[k].searched_again) moved |= search_again(radar, path, k);
    if (exhausted(radar->work)) return SHORT_UNSURE;
    if (moved) return SHORT_MOVED;

    const finding found = examine(radar, path, &peak, threshold);
    if (found.energy == 0) return obvious || exhausted(radar->work) ? SHORT_UNSURE : SHORT_SURE;
    if (scene->count == scene->capacity) return SHORT_UNSURE;
    if (is_faint(radar, path, &found.user, peak.noise_power)) return SHORT_UNSURE;
    place(radar, path, scene->count, &found);
    untangle(radar, path);
    return grow(radar, path) ? SHORT_MOVED : SHORT_UNSURE;
}

/* From rough estimates to an answer. Returns whether it is sure. */
static bool finish(const radar_setup *radar, short_path *path, int first_steps)
{
    short_scene *scene = &path->scene;
    for (int round = 0; round < ROUNDS; round++) {
        for (int k = 0; scene->count > 1 && k < scene->count && !out_of_work(radar, path); k++)
            if (!scene->users[k].confirmed && !scene->users[k].settled) search_again(radar, path, k);
        if (!fit(radar, path, round ? FIT_STEPS : first_steps)) return false;
        short_verdict verdict = inspect_residual(radar, path);
        if (verdict == SHORT_SURE) verdict = rbdsp_short_judge(radar, path);
        if (verdict != SHORT_MOVED) return verdict == SHORT_SURE;
    }
    return false;
}

static void begin(const radar_setup *radar, short_path *path)
{
    path->work_limit = radar->work->spent + (2 * WORK_PER_USER + 12 * (radar->config.n_rx - 1)) * radar->dft.cost;
    rbdsp_short_clear(radar, &path->scene);
}

static bool from_predictions(const radar_setup *radar, short_path *path, const short_request *request)
{
    short_scene *scene = &path->scene;
    begin(radar, path);
    for (int i = 0; i < request->n_near; i++) {
        const echo predicted = rbdsp_echo_of(radar, &request->near[i]);
        rbdsp_short_expect(radar, scene, &predicted);
        scene->users[i].confirmed = true;
        scene->users[i].settled = scene->users[i].searched_again = false;
    }
    return finish(radar, path, PREDICTION_STEPS);
}

static bool from_nothing(const radar_setup *radar, short_path *path)
{
    begin(radar, path);
    return grow(radar, path) && finish(radar, path, FIT_STEPS);
}

static bool is_sound(const radar_setup *radar, const short_scene *scene, const short_user *user)
{
    for (const short_user *other = scene->users; other < scene->users + scene->count; other++)
        if (other != user && are_crowded(radar, &user->anchor, &other->anchor) &&
            short_energy(radar, other) > SHORT_GHOST_SHARE * short_energy(radar, user))
            return user->confirmed && scene->residual_energy < SHORT_GHOST_SHARE * short_energy(radar, user);
    return user->confirmed;
}

void rbdsp_short_run(const radar_setup *radar, short_path *path, const short_request *request, short_answer *answer)
{
    short_scene *scene = &path->scene;
    answer->sure = false;
    answer->count = 0;
    if (path->pilot_version != radar->pilot_version) follow_pilots(radar, path);
    if (path->pilots.aliases == AMBIGUOUS || max_int(request->n_targets, request->n_near) > scene->capacity) return;
    scene->rejects_dc = request->rejects_dc;

    bool sure = request->n_near && from_predictions(radar, path, request);
    if (!sure && !(request->n_near && exhausted(radar->work))) sure = from_nothing(radar, path);
    answer->sure = sure && scene->count >= request->n_targets;
    for (const short_user *user = scene->users; user < scene->users + scene->count; user++) {
        const double energy = short_energy(radar, user);
        int at = answer->count++;
        for (; at > 0 && answer->energies[at - 1] < energy; at--) {
            answer->users[at] = answer->users[at - 1];
            answer->qualities[at] = answer->qualities[at - 1];
            answer->energies[at] = answer->energies[at - 1];
            answer->is_sound[at] = answer->is_sound[at - 1];
        }
        answer->users[at] = rbdsp_short_echo(radar, user);
        answer->qualities[at] = user->quality;
        answer->energies[at] = energy;
        answer->is_sound[at] = answer->sure || is_sound(radar, scene, user);
    }
}
