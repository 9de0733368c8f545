#include "ma1o_echo.h"

enum { ANCHORING_PASSES = 3 };

/* An array angle less sure than this, in subcarriers, does not say which are the user's: search around it. */
#define VAGUE_POSITION 0.3
/* A few subcarriers can fit the wrong shift. Search wider if the echo explains less than this share of its row. */
#define GOOD_SHARE 0.9
/* A strong echo's match errs more by its window than by noise, and could drift from an angle that the array is sure
 * of. So moving by a whole lobe then costs it at least this share. */
#define SURE_STIFFNESS 0.25

int rbdsp_echo_finder_create(rbdsp_plan *plan, echo_finder *finder)
{
    finder->reader = rbdsp_row_reader_create(plan);
    return rbdsp_searcher_create(plan, &finder->search);
}

static angle_prior prior_of(const rbdsp_plan *plan, const bearing *seen)
{
    const double stiffness = seen->noise_power / (2 * square(seen->u_std) * seen->signal_energy);
    const bool is_sure = RIVAL_DEVIATIONS * seen->u_std < beam_step(plan, seen->u);
    return (angle_prior){seen->u, larger(stiffness, is_sure ? SURE_STIFFNESS * square(plan->config.n_tx / 2.0) : 0)};
}

/* With plain pilots, a peak fits about as well when put down to the next subcarrier and one bin less of Doppler. The
 * integer is therefore the fitted lobe's distance from the array's subcarrier. This adds the best candidate again with
 * that integer, and with any neighbour that the array cannot rule out. Returns how many. */
static int add_other_integers(const rbdsp_plan *plan, const bearing *seen, shortlist *found)
{
    const candidate best = found->list[0];
    const double position = position_of(plan, best.user.u);
    const int excess = nearest_int(clamp(position - position_of(plan, clamp(seen->u, -1, 1)), -1e6, 1e6));
    int added = 0;
    for (int shift = excess - 1; shift <= excess + 1; shift++) {
        candidate rival = best;
        rival.user.u = u_at(plan, position - shift);
        rival.user.doppler += shift;
        if (rival.user.u == best.user.u || shift == 0 || fabs(rival.user.doppler) > plan->max_doppler) continue;
        if (shift != excess && fabs(rival.user.u - seen->u) > RIVAL_DEVIATIONS * seen->u_std) continue;
        rbdsp_shortlist_insert(found, &rival);
        added++;
    }
    return added;
}

static verdict find_at(const rbdsp_plan *plan, echo_finder *finder, const bearing *seen)
{
    searcher *search = &finder->search;
    search->row.prior = prior_of(plan, seen);
    echo start = {.u = clamp(seen->u, -1, 1)};
    const int flags = rbdsp_read_row(plan, &finder->reader, search->row.spectra, &start);
    shortlist found = {1, {{.user = start}}};

    /* At the band's edge, a window would miss the lobe at the other end and be misled by its leakage. */
    const int from_edge = min_int(start.origin - plan->first_subcarrier, plan->end_subcarrier - start.origin);
    const bool windowed = from_edge > search->row.window / 2;
    if (windowed) rbdsp_reconsider(plan, search, &found);
    else found.list[0] = rbdsp_decide(plan, search, &found, seen->noise_power).best;

    if (!found.count || found.list[0].energy < GOOD_SHARE * seen->signal_energy ||
        seen->u_std > VAGUE_POSITION * 2 * beam_step(plan, start.u))
        rbdsp_propose(plan, search, start.origin + plan->half_bin + start.doppler, &found);
    for (int pass = 0; pass < ANCHORING_PASSES && found.count; pass++) {
        const double doppler = found.list[0].user.doppler;
        if (!add_other_integers(plan, seen, &found) || !windowed) break;
        rbdsp_reconsider(plan, search, &found);
        if (fabs(found.list[0].user.doppler - doppler) < 0.5) break;
    }
    verdict result = {.best.user = start};
    if (found.count) result = rbdsp_decide(plan, search, &found, seen->noise_power);
    result.rivals.flags |= flags;
    return result;
}

verdict rbdsp_find_echo(const rbdsp_plan *plan, echo_finder *finder, split row, bearing seen)
{
    rbdsp_matcher_load(plan, &finder->search.row, row, (angle_prior){0, 0});
    const verdict near_end = find_at(plan, finder, &seen);
    if (fabs(seen.u) + 5 * seen.u_std + 1e-6 < 1) return near_end;

    /* At endfire the array cannot tell u from u ∓ 2, but the subcarriers may. */
    seen.u -= copysign(2, seen.u);
    verdict far_end = find_at(plan, finder, &seen);
    if (plan->config.n_rx % 2 == 0) far_end.best.user.gain = c_scale(far_end.best.user.gain, -1);
    return far_end.best.energy > near_end.best.energy ? far_end : near_end;
}
