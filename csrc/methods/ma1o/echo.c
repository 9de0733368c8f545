#include "echo.h"

#include "fit/separation.h"

enum { ANCHORING_PASSES = 3, MOST_RINGS = 2, MOST_CELLS = 4 };

/* How far, in bins, the wider search looks from the first shift found. */
#define DOPPLER_REACH 4.0

/* An array angle less sure than this, in subcarriers, does not say which are the user's: search around it. */
#define VAGUE_POSITION 0.3
/* A few subcarriers can fit the wrong shift. Search wider if the echo explains less than this share of its row. */
#define GOOD_SHARE 0.9
/* A strong echo's match errs more by its window than by noise, and could drift from an angle that the array is sure
 * of. So moving by a whole lobe then costs it at least this share. */
#define SURE_STIFFNESS 0.25
/* An angle within this many deviations of endfire, or within rounding of it, may be at the axis's other end. */
#define ENDFIRE_DEVIATIONS 5.0
#define LEAST_ENDFIRE_MARGIN 1e-6
/* In samples. A delay this sure is six deviations inside its local maximum, where the joint fit converges. */
#define SURE_DELAY_STD 0.04
/* The delay's variance falls with the window's width. From one this many times as wide, with steps of up to so many
 * samples, the joint fit needs a single step of its own. */
enum { WIDE_WINDOWS = 6 };
#define WIDE_STRIDE 0.4

void rbdsp_echo_finder_create(radar_setup *radar, echo_finder *finder)
{
    finder->reader = rbdsp_row_reader_create(radar);
    rbdsp_searcher_create(radar, &finder->search);
}

static angle_prior prior_of(const radar_setup *radar, const bearing *seen)
{
    const double stiffness = seen->noise_power / (2 * square(seen->u_std) * seen->signal_energy);
    const bool is_sure = RIVAL_DEVIATIONS * seen->u_std < beam_step(radar, seen->u);
    return (angle_prior){seen->u, larger(stiffness, is_sure ? SURE_STIFFNESS * square(radar->config.n_tx / 2.0) : 0)};
}

/* With plain pilots, a peak fits about as well when put down to the next subcarrier and one bin less of Doppler. The
 * integer is therefore the fitted lobe's distance from the array's subcarrier. This adds the best candidate again with
 * that integer, and with any neighbour that the array cannot rule out. Returns how many. */
static int add_other_integers(const radar_setup *radar, const bearing *seen, shortlist *found)
{
    const candidate best = found->list[0];
    const double position = position_of(radar, best.user.u);
    const int excess = nearest_int(clamp(position - position_of(radar, clamp(seen->u, -1, 1)), -1e6, 1e6));
    int added = 0;
    for (int shift = excess - 1; shift <= excess + 1; shift++) {
        candidate rival = best;
        rival.user.u = u_at(radar, position - shift);
        rival.user.doppler += shift;
        if (rival.user.u == best.user.u || shift == 0 || fabs(rival.user.doppler) > radar->max_doppler) continue;
        if (shift != excess && fabs(rival.user.u - seen->u) > RIVAL_DEVIATIONS * seen->u_std) continue;
        rbdsp_shortlist_insert(found, &rival);
        added++;
    }
    return added;
}

/* Adds the grid's best cells, over the angles that the array allows and the shifts that keep the lobe near its peak. */
static void search_around(const radar_setup *radar, const searcher *search, const echo *start, double position_std,
                          shortlist *found)
{
    const grid *coarse = &search->coarse;
    const double ring_width = coarse->lobe * GRID_POSITIONS / 4;
    const double spacing = search->row.doppler_step;
    const double position = clamp(position_of(radar, start->u), radar->first_subcarrier, radar->end_subcarrier - 1);
    const int rings = nearest_int(clamp(4 * position_std / ring_width, 0, MOST_RINGS));
    shortlist cells = {0};
    for (int ring = -rings; ring <= rings; ring++) {
        candidate last = {.energy = 0};
        bool rising = true;
        for (int n = 0; n <= search->row.n_dopplers; n++) {
            const double doppler = n * spacing - radar->max_doppler, offset = ring * ring_width;
            candidate next = {.energy = 0};
            if (n < search->row.n_dopplers && fabs(doppler + offset - start->doppler) < DOPPLER_REACH)
                next = rbdsp_grid_cell(radar, &search->row, coarse, position + offset + radar->half_bin + doppler, n);
            if (rising && last.energy > next.energy) rbdsp_shortlist_insert(&cells, &last);
            rising = next.energy >= last.energy;
            last = next;
        }
    }
    for (int i = 0; i < min_int(cells.count, MOST_CELLS); i++)
        if (cells.list[i].energy > cells.list[0].energy / 2) rbdsp_shortlist_insert(found, &cells.list[i]);
    rbdsp_reconsider(radar, search, found);
}

static bool explains_row(const bearing *seen, const shortlist *found)
{
    return found->count && found->list[0].energy >= GOOD_SHARE * seen->signal_energy;
}

/* Whether the whole band would have nothing to choose between: no other explanation, and no other maximum in delay. */
static bool is_decided(const radar_setup *radar, const bearing *seen, const shortlist *found)
{
    return found->count == 1 && !rbdsp_has_grating_lobe(radar, found->list[0].user.u, GRATING_LOBES) &&
           explains_row(seen, found) && rbdsp_window_delay_std(radar, found->list[0].energy / seen->noise_power) < SURE_DELAY_STD;
}

static finding find_at(const radar_setup *radar, echo_finder *finder, const bearing *seen, bool is_quick)
{
    searcher *search = &finder->search;
    search->row.prior = prior_of(radar, seen);
    echo start = {.u = clamp(seen->u, -1, 1)};
    const int flags = rbdsp_read_row(radar, &finder->reader, search->row.spectra, &start);
    shortlist found = {1, {{.user = start}}};

    /* At the band's edge, a window would miss the lobe at the other end and be misled by its leakage. */
    const int from_edge = min_int(start.origin - radar->first_subcarrier, radar->end_subcarrier - start.origin);
    const bool windowed = from_edge > search->row.window / 2;
    if (windowed) rbdsp_reconsider(radar, search, &found);
    else found.list[0] = rbdsp_decide(radar, search, &found, seen->noise_power).best;

    const double position_std = seen->u_std / (2 * beam_step(radar, start.u));
    if (!explains_row(seen, &found) || position_std > VAGUE_POSITION) search_around(radar, search, &start, position_std, &found);
    /* Those steps assume a plane wave. */
    if (!explains_row(seen, &found) && search->curved.n_bends)
        rbdsp_propose(radar, search, start.origin + radar->half_bin + start.doppler, true, &found);
    for (int pass = 0; pass < ANCHORING_PASSES && found.count; pass++) {
        const double doppler = found.list[0].user.doppler;
        if (!add_other_integers(radar, seen, &found) || !windowed) break;
        rbdsp_reconsider(radar, search, &found);
        if (!found.count || fabs(found.list[0].user.doppler - doppler) < 0.5) break;
    }
    if (is_quick && windowed && !flags && is_decided(radar, seen, &found)) {
        rbdsp_climb(radar, &search->row, WIDE_WINDOWS * search->row.window, WIDE_STRIDE / radar->config.n_subcarriers,
                    found.list);
        return (finding){{.best = found.list[0], .gap = INFINITY}, true};
    }
    verdict result = {.best.user = start};
    if (found.count) result = rbdsp_decide(radar, search, &found, seen->noise_power);
    result.alternatives.flags |= flags;
    return (finding){result, false};
}

finding rbdsp_find_echo(const radar_setup *radar, echo_finder *finder, split row, bearing seen, bool is_quick)
{
    rbdsp_row_load(radar, &finder->search.row, row, (angle_prior){0, 0}, 0, 0);
    if (fabs(seen.u) + ENDFIRE_DEVIATIONS * seen.u_std + LEAST_ENDFIRE_MARGIN < 1) return find_at(radar, finder, &seen, is_quick);

    /* At endfire the array cannot tell u from u ∓ 2, but the subcarriers may. */
    const finding near_end = find_at(radar, finder, &seen, false);
    seen.u = u_of_phase(radar, PI * (seen.u * carrier_ratio(radar, origin_at(radar, seen.u)) - copysign(2, seen.u)));
    finding far_end = find_at(radar, finder, &seen, false);
    if (radar->config.n_rx % 2 == 0) far_end.match.best.user.gain = c_scale(far_end.match.best.user.gain, -1);
    return far_end.match.best.energy > near_end.match.best.energy ? far_end : near_end;
}
