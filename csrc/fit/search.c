#include "search.h"

#include "separation.h"

enum { PROPOSING_PASSES = 2, DECIDING_PASSES = 6, MOST_RINGS = 16 };
/* With a grating lobe each candidate needs the whole band. More than this many come close only if none is right. */
enum { MOST_AT_ENDFIRE = 4 };

/* A grid cell can miss this much of its peak's energy, and an interfering user can hide as much. */
#define SHORTLIST_SHARE 0.8
/* A peak whose best explanation leaves more than this of the energy within 1.3 lobes may be two users, on either side. */
#define POOR_FIT 0.3
#define PEAK_LOBES 1.3
/* One that leaves more than this of the energy within three lobes may be a curved wave. */
#define CURVED_FIT 0.15
#define CURVED_LOBES 3.0
/* An explanation that is bent this much may match only a part of the aperture of a user that is nearer still. */
#define STRONG_BEND_RAD 15.0
/* The side lobes outside the window can move a match by this share. */
#define WINDOW_ERROR 0.03
/* The interpolated spectrum's error, as a share of the match. */
#define MATCH_ERROR 2e-5
/* Under all-ones pilots, shifts a whole subcarrier apart differ only at the band's edges, by at most this
 * share. There one user's wrong choice can make up for another's. */
#define EDGE_SHARE 3e-3
/* Within this many lobes of endfire, the grating lobe's peak is in the band. */
#define TWO_PEAK_LOBES 2.0
/* In samples: how far the delay scan looks, usually, again, and with a grating lobe, whose maxima are all but equal. */
#define SCAN_REACH 2.0
#define SECOND_SCAN_REACH 4.0
#define GRATING_SCAN_REACH 16.0
/* In samples: delays this near are one local maximum, and a step this long stays on it. */
#define SAME_MAXIMUM 0.3
#define FINE_STRIDE 0.4
/* A step on the main lobe, as a share of its resolution in delay. */
#define COARSE_STRIDE 0.25

void rbdsp_searcher_create(radar_setup *radar, searcher *search)
{
    rbdsp_row_create(radar, &search->row);
    rbdsp_grid_create(radar, &search->coarse);
    rbdsp_near_field_create(radar, &search->curved, USUAL_BENDS);
    if (search->curved.n_bends == USUAL_BENDS) rbdsp_near_field_create(radar, &search->very_curved, MOST_BENDS);
    rbdsp_delay_scanner_create(radar, &search->delays);
}

/* The best that the candidate can do on the whole band. Where the joint fit follows, and nothing is compared with it, the
 * right local maximum is enough. */
static delay_doubt perfect(const radar_setup *radar, const searcher *search, double noise_power, bool is_compared,
                           int most_passes, candidate *entry)
{
    const int n_subcarriers = radar->config.n_subcarriers;
    const bool grating = rbdsp_has_grating_lobe(radar, entry->user.u, GRATING_LOBES);
    for (int pass = 1;; pass++) {
        const echo before = entry->user;
        const double reach = pass > 1 ? SECOND_SCAN_REACH : grating ? GRATING_SCAN_REACH : SCAN_REACH;
        const delay_doubt doubt = rbdsp_scan_delays(radar, &search->row, &search->delays, reach, noise_power, entry);
        const bool stayed = pass > 1 && samples_apart(radar, &entry->user, &before) < SAME_MAXIMUM;
        const bool is_plain = !(grating || doubt.deep);
        if (is_compared || !is_plain || !radar->model->has_costly_match)
            rbdsp_climb(radar, &search->row, n_subcarriers, FINE_STRIDE / n_subcarriers, entry);
        if (is_plain || stayed || pass == most_passes || exhausted(radar->work)) return doubt;
    }
}

static void climb_and_add(const radar_setup *radar, const searcher *search, candidate entry, shortlist *found)
{
    if (found->count && exhausted(radar->work)) return;
    if (rbdsp_has_grating_lobe(radar, entry.user.u, TWO_PEAK_LOBES))
        perfect(radar, search, 1e-12 * entry.energy, true, PROPOSING_PASSES, &entry);
    else rbdsp_climb(radar, &search->row, search->row.window, COARSE_STRIDE * delay_resolution(radar), &entry);
    for (int i = 0; i < found->count; i++)
        if (share_peak(radar, &found->list[i].user, &entry.user)) {
            entry.predicted = found->list[i].predicted |= entry.predicted;
            if (entry.energy < (1 + WINDOW_ERROR) * found->list[i].energy) return;
            for (found->count--; i < found->count; i++) found->list[i] = found->list[i + 1];
        }
    if (entry.energy > 0) rbdsp_shortlist_insert(found, &entry);
}

static void drop_poor(shortlist *found)
{
    while (found->count && found->list[found->count - 1].energy < SHORTLIST_SHARE * found->list[0].energy)
        found->count--;
}

/* A long frame's row holds one Doppler shift and its aliases. Returns whether the echo was within half a cell of one. */
static bool align_with_row(const radar_setup *radar, const search_row *row, echo *user)
{
    if (!is_long_frame(radar)) return true;
    const double ratio = carrier_ratio(radar, user->origin) / carrier_ratio(radar, row->origin);
    const double cells = wrapped((user->doppler / ratio - row->doppler) * radar->symbol_period) * radar->config.n_symbols;
    user->doppler -= ratio * cells / (radar->config.n_symbols * radar->symbol_period);
    return fabs(cells) < CROWDED_CELLS;
}

void rbdsp_reconsider(const radar_setup *radar, const searcher *search, shortlist *found)
{
    shortlist starts = *found;
    found->count = 0;
    for (int i = 0; i < starts.count; i++)
        if (align_with_row(radar, &search->row, &starts.list[i].user)) climb_and_add(radar, search, starts.list[i], found);
    drop_poor(found);
}

bool rbdsp_mirror(const radar_setup *radar, const echo *user, echo *other)
{
    const double turn = 2 / (1 + 2 * (user->origin + radar->half_bin) * radar->squint);
    *other = *user;
    other->u = user->u - copysign(turn, user->u);
    if ((radar->config.n_tx + radar->config.n_rx) % 2) other->gain = c_scale(other->gain, -1);
    const bool possible = fabs(other->u) < 1 + 2.0 / radar->config.n_tx;
    other->u = clamp(other->u, -1, 1);
    return possible;
}

/* Adds each shift's best cell that beats its neighbours'. A long frame's aliases are no neighbours. */
static void scan_dopplers(const radar_setup *radar, searcher *search, double bin, near_field *curved, shortlist *cells)
{
    const search_row *row = &search->row;
    const int length = radar->dft.length;
    /* The spectrum is circular: a peak near one end of it may belong to the band's other end. */
    for (int lap = -1; lap <= 1; lap++) {
        const double lapped = length * (wrapped(bin / length) + lap);
        if (fabs(lapped) > radar->config.n_subcarriers / 2.0 + radar->max_doppler + radar->lobe_bins + 2) continue;
        candidate last = {.energy = 0};
        bool rising = true;
        for (int n = 0; n <= row->n_dopplers; n++) {
            const candidate next = n == row->n_dopplers || (curved && exhausted(radar->work)) ? (candidate){.energy = 0}
                                   : curved             ? rbdsp_near_field_cell(radar, row, curved, lapped, n)
                                                        : rbdsp_grid_cell(radar, row, &search->coarse, lapped, n);
            if (is_long_frame(radar) ? last.energy > 0 : rising && last.energy > next.energy)
                rbdsp_shortlist_insert(cells, &last);
            rising = next.energy >= last.energy;
            last = next;
        }
    }
}

static void climb_from(const radar_setup *radar, const searcher *search, shortlist *cells, shortlist *found)
{
    drop_poor(cells);
    if (cells->count && rbdsp_has_grating_lobe(radar, cells->list[0].user.u, TWO_PEAK_LOBES))
        cells->count = min_int(cells->count, MOST_AT_ENDFIRE);
    for (int i = 0; i < cells->count; i++)
        if (!found->count || cells->list[i].energy > square(SHORTLIST_SHARE) * found->list[0].energy)
            climb_and_add(radar, search, cells->list[i], found);
}

static void climb_from_grid(const radar_setup *radar, searcher *search, double bin, int first_ring, int last_ring,
                            shortlist *found)
{
    shortlist cells = {0};
    for (int ring = -last_ring; ring <= last_ring; ring++)
        if (ring >= first_ring || ring <= -first_ring)
            scan_dopplers(radar, search, bin + ring * search->coarse.lobe * GRID_POSITIONS / 4, NULL, &cells);
    climb_from(radar, search, &cells, found);
}

static bool leaves_much(const radar_setup *radar, const searcher *search, const shortlist *found, double bin, double lobes,
                        double share)
{
    double noise_terms;
    if (!found->count) return true;
    if (exhausted(radar->work)) return false;
    return found->list[0].energy <
           (1 - share) * rbdsp_energy_near(radar, &search->row, bin, nearest_int(lobes * radar->lobe_bins), &noise_terms);
}

/* If the best explanation so far leaves much within `lobes` of the peak. */
static void climb_from_curves(const radar_setup *radar, searcher *search, near_field *curves, double bin, double lobes,
                              shortlist *found)
{
    if (!curves->n_bends || !leaves_much(radar, search, found, bin, lobes, CURVED_FIT)) return;
    shortlist cells = {0};
    scan_dopplers(radar, search, bin, curves, &cells);
    climb_from(radar, search, &cells, found);
}

void rbdsp_propose(const radar_setup *radar, searcher *search, double bin, bool widely, shortlist *found)
{
    /* A peak places a lobe to about a bin; one grid covers 5/8 of a lobe on each side. */
    const int rings = (int)smaller(0.8 / search->coarse.lobe + 0.5, MOST_RINGS);
    rbdsp_reconsider(radar, search, found);
    climb_from_grid(radar, search, bin, 0, rings, found);
    if (widely) climb_from_curves(radar, search, &search->curved, bin, CURVED_LOBES, found);
    if (found->count && bend_rad(radar, &found->list[0].user) > STRONG_BEND_RAD)
        climb_from_curves(radar, search, &search->very_curved, bin, 2 * spread_bins(radar, &found->list[0].user) / radar->lobe_bins,
                          found);
    if (!found->count || (widely && leaves_much(radar, search, found, bin, PEAK_LOBES, POOR_FIT)))
        climb_from_grid(radar, search, bin, rings + 1, rings + 1, found);
    drop_poor(found);
}

int rbdsp_many_starts(const radar_setup *radar, const searcher *search, double bin, candidate *starts, int room)
{
    const grid *coarse = &search->coarse;
    int count = 0;
    for (int ring = -1; ring <= 1; ring++)
        for (int n = 0; n < search->row.n_dopplers; n++) {
            const candidate cell = rbdsp_grid_cell(radar, &search->row, coarse, bin + ring * coarse->lobe, n);
            if (!(cell.energy > (count < room ? 0 : starts[room - 1].energy))) continue;
            int at = count < room ? count++ : room - 1;
            for (; at > 0 && starts[at - 1].energy < cell.energy; at--) starts[at] = starts[at - 1];
            starts[at] = cell;
        }
    for (int i = 0; i < count; i++) rbdsp_set_gain(radar, &search->row, &starts[i].user);
    return count;
}

static void weigh_alternative(const radar_setup *radar, const candidate *alternative, double noise_power, double slack,
                              verdict *result)
{
    const echo *best = &result->best.user, *other = &alternative->user;
    if (share_peak(radar, best, other)) return;
    const double gap = larger(result->best.energy * (1 - slack) - alternative->energy, 0);
    result->gap = smaller(result->gap, gap);
    if (gap > DECISIVE_GAP * noise_power) return;
    const double chance = 1 / (1 + exp(gap / noise_power));
    echo_quality *doubts = &result->alternatives;
    if (fabs(other->u - best->u) < 1) doubts->u_variance += chance * square(other->u - best->u);
    doubts->delay_variance += chance * square(wrapped(other->delay - best->delay));
    doubts->doppler_variance += chance * square(other->doppler - best->doppler);
    if (!share_doppler(radar, best, other)) doubts->flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
    if (samples_apart(radar, best, other) > 0.5) doubts->flags |= RBDSP_FLAG_RANGE_AMBIGUOUS;
}

/* Where the samples cannot decide, a prediction wins, and among a long frame's aliases the slowest. */
static bool is_favoured(const radar_setup *radar, const candidate *finalists, int count, int i)
{
    for (int other = 0; other < count; other++)
        if (finalists[other].predicted) return finalists[i].predicted;
    return is_long_frame(radar) && fabs(finalists[i].user.doppler) * radar->symbol_period <= 0.5;
}

/* Only a wave's curvature and a short prefix tell a comb's ranges apart. Where they do not, the nearest wins. */
static void weigh_nearest_alias(const radar_setup *radar, const searcher *search, double noise_power, double slack, verdict *result)
{
    candidate nearer = {rbdsp_nearest_alias(radar, &result->best.user), result->best.energy, false};
    if (nearer.user.delay == result->best.user.delay) return;
    const delay_doubt doubt = perfect(radar, search, noise_power, true, DECIDING_PASSES, &nearer);
    const double loss = result->best.energy - nearer.energy, margin = DECISIVE_GAP * noise_power + slack * nearer.energy;
    if (fabs(loss) < margin) result->alternatives.flags |= RBDSP_FLAG_RANGE_AMBIGUOUS;
    if (loss > (result->best.predicted ? -margin : margin)) return;
    result->best = nearer;
    result->alternatives.delay_variance = larger(result->alternatives.delay_variance, doubt.variance);
}

verdict rbdsp_decide(const radar_setup *radar, const searcher *search, const shortlist *found, double noise_power)
{
    candidate finalists[2 * MAX_CANDIDATES];
    delay_doubt doubts[2 * MAX_CANDIDATES];
    const bool cut = rbdsp_has_grating_lobe(radar, found->list[0].user.u, GRATING_LOBES);
    const double least =
        found->list[0].energy * (cut ? SHORTLIST_SHARE : 1 - WINDOW_ERROR) - 2 * DECISIVE_GAP * noise_power;
    const int most = cut ? min_int(found->count, MOST_AT_ENDFIRE) : found->count;
    int count = 0, kept = 0, best = 0;
    for (; kept == 0 || (kept < most && found->list[kept].energy >= least); kept++) {
        finalists[count++] = found->list[kept];
        finalists[count] = found->list[kept];
        count += rbdsp_mirror(radar, &found->list[kept].user, &finalists[count].user);
    }
    const double slack = search->shares_edges ? EDGE_SHARE : MATCH_ERROR;
    double best_energy = 0;
    for (int i = 0; i < count; i++) {
        if (i && exhausted(radar->work)) count = i;
        if (i == count) break;
        doubts[i] = perfect(radar, search, noise_power, count > 1, DECIDING_PASSES, &finalists[i]);
        const double bonus =
            is_favoured(radar, finalists, count, i) ? DECISIVE_GAP * noise_power + slack * finalists[i].energy : 0;
        if (finalists[i].energy + bonus <= best_energy) continue;
        best_energy = finalists[i].energy + bonus;
        best = i;
    }

    verdict result = {finalists[best], doubts[best].gap, {.delay_variance = doubts[best].variance}};
    if (result.gap < DECISIVE_GAP * noise_power) result.alternatives.flags = RBDSP_FLAG_RANGE_AMBIGUOUS;
    if (kept < found->count) result.gap = smaller(result.gap, found->list[0].energy - found->list[kept].energy);
    for (int i = 0; i < count; i++) weigh_alternative(radar, &finalists[i], noise_power, slack, &result);
    weigh_nearest_alias(radar, search, noise_power, slack, &result);
    if (search->row.skips_aliases) {
        result.alternatives.flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
        result.alternatives.doppler_variance += square(search->row.doppler_step) / 12;
    }
    return result;
}

verdict rbdsp_decide_delay(const radar_setup *radar, const searcher *search, const shortlist *found, double noise_power)
{
    candidate best = found->list[0];
    const delay_doubt doubt = rbdsp_scan_delays(radar, &search->row, &search->delays, SECOND_SCAN_REACH, noise_power, &best);
    const int flags = doubt.gap < DECISIVE_GAP * noise_power ? RBDSP_FLAG_RANGE_AMBIGUOUS : 0;
    return (verdict){best, doubt.gap, {.delay_variance = doubt.variance, .flags = flags}};
}
