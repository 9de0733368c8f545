#include "search.h"

enum { MOST_PASSES = 6 };

/* A grid cell can miss this much of its summit's energy, and an interfering user can hide as much. */
#define SHORTLIST_SHARE 0.8
/* A peak whose best explanation leaves more than this may be two users, on either side of it. */
#define POOR_FIT 0.3
/* The side lobes outside the window can move a match by this share. */
#define WINDOW_ERROR 0.03
/* Noise makes a wrong explanation win by this many noise powers at most 3 times in 100 000. */
#define DECISIVE_GAP 8.0
/* The interpolated spectrum's error, as a share of the match. */
#define MATCH_ERROR 2e-5
/* Under all-ones pilots, shifts a whole subcarrier apart differ only at the band's edges, by at most this
 * share. There one user's wrong choice can make up for another's. */
#define EDGE_SHARE 3e-3
/* Within this many lobes of endfire, the window misses enough of the twin lobe to mislead. */
#define TWIN_LOBES 5.0

int rbdsp_searcher_create(radar_setup *radar, searcher *search)
{
    rbdsp_matcher_create(radar, &search->row);
    rbdsp_ripple_scanner_create(radar, &search->ripples);
    return rbdsp_grid_create(radar, &search->row, &search->coarse);
}

static double delay_resolution(const radar_setup *radar) { return 1 / (2 * larger(radar->lobe_bins, 1)); }

static double doppler_resolution(const radar_setup *radar) { return 1 / (1 - 2 * symbol_time(radar, 0)); }

bool rbdsp_same_summit(const radar_setup *radar, const echo *a, const echo *b)
{
    return fabs(a->u - b->u) * radar->config.n_tx < 0.3 &&
           fabs(wrapped(a->delay - b->delay)) < 0.1 * delay_resolution(radar) &&
           fabs(a->doppler - b->doppler) < 0.05 * doppler_resolution(radar);
}

/* The best that the candidate can do on the whole band. */
static ripple_doubt perfect(const radar_setup *radar, const searcher *search, double noise_power, candidate *entry)
{
    const int n_subcarriers = radar->config.n_subcarriers;
    const bool twin = rbdsp_has_twin_lobe(radar, entry->user.u, TWIN_LOBES);
    for (int pass = 1;; pass++) {
        const double delay = entry->user.delay, reach = pass > 1 ? 4 : twin ? 16 : 2;
        const ripple_doubt doubt = rbdsp_scan_ripples(radar, &search->row, &search->ripples, reach, noise_power, entry);
        const bool stayed = pass > 1 && fabs(entry->user.delay - delay) * n_subcarriers < 0.3;
        rbdsp_climb(radar, &search->row, n_subcarriers, 0.4 / n_subcarriers, entry);
        if (!(twin || doubt.deep) || stayed || pass == MOST_PASSES) return doubt;
    }
}

static void climb_and_add(const radar_setup *radar, const searcher *search, candidate entry, shortlist *found)
{
    if (rbdsp_has_twin_lobe(radar, entry.user.u, 2)) perfect(radar, search, 1e-12 * entry.energy, &entry);
    else rbdsp_climb(radar, &search->row, search->row.window, 0.25 * delay_resolution(radar), &entry);
    for (int i = 0; i < found->count; i++)
        if (rbdsp_same_summit(radar, &found->list[i].user, &entry.user)) {
            found->list[i].predicted |= entry.predicted;
            return;
        }
    if (entry.energy > 0) rbdsp_shortlist_insert(found, &entry);
}

static void drop_poor(shortlist *found)
{
    while (found->count && found->list[found->count - 1].energy < SHORTLIST_SHARE * found->list[0].energy)
        found->count--;
}

void rbdsp_reconsider(const radar_setup *radar, const searcher *search, shortlist *found)
{
    const shortlist starts = *found;
    found->count = 0;
    for (int i = 0; i < starts.count; i++) climb_and_add(radar, search, starts.list[i], found);
    drop_poor(found);
}

/* Near endfire the array factor has a second main lobe, so either lobe may be either end's. */
static bool mirror(const radar_setup *radar, const echo *user, echo *other)
{
    const double turn = 2 / (1 + 2 * (user->origin + radar->half_bin) * radar->squint);
    *other = *user;
    other->u = user->u - copysign(turn, user->u);
    const bool possible = fabs(other->u) < 1 + 2.0 / radar->config.n_tx;
    other->u = clamp(other->u, -1, 1);
    return possible;
}

static void climb_from_grid(const radar_setup *radar, const searcher *search, double bin, int first_ring, int last_ring,
                            shortlist *found)
{
    shortlist cells = {0};
    for (int ring = -last_ring; ring <= last_ring; ring++)
        if (ring >= first_ring || ring <= -first_ring)
            rbdsp_grid_search(radar, &search->row, &search->coarse,
                              bin + ring * search->coarse.lobe * GRID_POSITIONS / 4, &cells);
    drop_poor(&cells);
    for (int i = 0; i < cells.count; i++)
        if (!found->count || cells.list[i].energy > square(SHORTLIST_SHARE) * found->list[0].energy)
            climb_and_add(radar, search, cells.list[i], found);
}

void rbdsp_propose(const radar_setup *radar, const searcher *search, double bin, bool widely, shortlist *found)
{
    /* A peak places a lobe to about a bin; one grid covers 5/8 of a lobe on each side. */
    const int rings = (int)smaller(0.8 / search->coarse.lobe + 0.5, 16);
    rbdsp_reconsider(radar, search, found);
    climb_from_grid(radar, search, bin, 0, rings, found);
    const double peak_energy =
        widely ? rbdsp_energy_near(radar, &search->row, bin, nearest_int(1.3 * radar->lobe_bins)) : 0;
    if (!found->count || found->list[0].energy < (1 - POOR_FIT) * peak_energy)
        climb_from_grid(radar, search, bin, rings + 1, rings + 1, found);
    drop_poor(found);
}

int rbdsp_many_starts(const radar_setup *radar, const searcher *search, double bin, candidate *starts, int room)
{
    const grid *coarse = &search->coarse;
    int count = 0;
    for (int ring = -1; ring <= 1; ring++)
        for (int n = 0; n < coarse->n_dopplers; n++) {
            const candidate cell = rbdsp_grid_cell(radar, &search->row, coarse, bin + ring * coarse->lobe, n);
            if (!(cell.energy > (count < room ? 0 : starts[room - 1].energy))) continue;
            int at = count < room ? count++ : room - 1;
            for (; at > 0 && starts[at - 1].energy < cell.energy; at--) starts[at] = starts[at - 1];
            starts[at] = cell;
        }
    for (int i = 0; i < count; i++) rbdsp_set_gain(radar, &search->row, &starts[i].user);
    return count;
}

static void weigh_rival(const radar_setup *radar, const candidate *rival, double noise_power, double slack,
                        verdict *result)
{
    const echo *best = &result->best.user, *other = &rival->user;
    if (rbdsp_same_summit(radar, best, other)) return;
    const double gap = larger(result->best.energy * (1 - slack) - rival->energy, 0);
    result->gap = smaller(result->gap, gap);
    if (gap > DECISIVE_GAP * noise_power) return;
    const double chance = 1 / (1 + exp(gap / noise_power));
    const double delay_change = wrapped(other->delay - best->delay), doppler_change = other->doppler - best->doppler;
    echo_quality *rivals = &result->rivals;
    if (fabs(other->u - best->u) < 1) rivals->u_variance += chance * square(other->u - best->u);
    rivals->delay_variance += chance * square(delay_change);
    rivals->doppler_variance += chance * square(doppler_change);
    if (fabs(doppler_change) >= 0.05 * doppler_resolution(radar)) rivals->flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
    if (fabs(delay_change) * radar->config.n_subcarriers > 0.5) rivals->flags |= RBDSP_FLAG_RANGE_AMBIGUOUS;
}

verdict rbdsp_decide(const radar_setup *radar, const searcher *search, const shortlist *found, double noise_power)
{
    candidate finalists[2 * MAX_CANDIDATES];
    ripple_doubt doubts[2 * MAX_CANDIDATES];
    const bool cut = rbdsp_has_twin_lobe(radar, found->list[0].user.u, TWIN_LOBES);
    const double least =
        found->list[0].energy * (cut ? SHORTLIST_SHARE : 1 - WINDOW_ERROR) - 2 * DECISIVE_GAP * noise_power;
    int count = 0, kept = 0, best = 0;
    for (; kept == 0 || (kept < found->count && found->list[kept].energy >= least); kept++) {
        finalists[count++] = found->list[kept];
        finalists[count] = found->list[kept];
        count += mirror(radar, &found->list[kept].user, &finalists[count].user);
    }
    const double slack = search->shares_edges ? EDGE_SHARE : MATCH_ERROR;
    double best_energy = 0;
    for (int i = 0; i < count; i++) {
        doubts[i] = perfect(radar, search, noise_power, &finalists[i]);
        const double bonus = finalists[i].predicted ? DECISIVE_GAP * noise_power + slack * finalists[i].energy : 0;
        if (finalists[i].energy + bonus <= best_energy) continue;
        best_energy = finalists[i].energy + bonus;
        best = i;
    }

    verdict result = {finalists[best], doubts[best].gap, {.delay_variance = doubts[best].variance}};
    if (result.gap < DECISIVE_GAP * noise_power) result.rivals.flags = RBDSP_FLAG_RANGE_AMBIGUOUS;
    if (kept < found->count) result.gap = smaller(result.gap, found->list[0].energy - found->list[kept].energy);
    for (int i = 0; i < count; i++) weigh_rival(radar, &finalists[i], noise_power, slack, &result);
    return result;
}
