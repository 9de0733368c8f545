/* Maximum likelihood, as a method of the plan: the short path where it is sure, and the full search behind it. */
#include "full_search.h"
#include "ghosts.h"
#include "methods/method.h"
#include "report.h"
#include "short_path.h"
#include "usual_frame.h"

typedef struct {
    short_path *shortcut; /* NULL if it serves no frame of this plan */
    full_search search;
} ml;

static int create(radar_setup *radar, void **opaque)
{
    ml *state = *opaque = ARENA_ARRAY(&radar->memory, ml, 1);
    if (!state) return RBDSP_ERROR_MEMORY;
    rbdsp_full_search_create(radar, &state->search);
    if (!is_physical(radar) && !radar->config.reject_static) state->shortcut = rbdsp_short_create(radar);
    return RBDSP_OK;
}

static bool is_in_range(const radar_setup *radar, const echo *user)
{
    const double limit_m = radar->config.max_range_m;
    return limit_m == 0 || rbdsp_target_of(radar, user, &(echo_quality){0}).range_m <= limit_m;
}

/* The indices of the users to report, strongest first. Returns their count. */
static int rank_movers(const radar_setup *radar, const target_list *list, int *order)
{
    int count = 0;
    for (int i = 0, all = rbdsp_rank(list, order); i < all; i++)
        if (!rbdsp_is_static(radar, list, order[i]) && is_in_range(radar, &list->found.users[order[i]].user))
            order[count++] = order[i];
    return count;
}

/* Its faint echoes may be ghosts, which only the full search's own detections are tested for. A wrong start is worse
 * than none, unless no work is left to find a better one. */
static void take_over(const radar_setup *radar, target_list *list, const short_answer *answer)
{
    for (int k = 0; k < min_int(answer->count, list->found.capacity); k++) {
        if (answer->energies[k] < GHOST_SHARE * answer->energies[0]) break;
        if (!answer->is_sound[k] && !exhausted(radar->work)) continue;
        rbdsp_list_echo(radar, list, &answer->users[k]);
        list->notes[list->found.count - 1].size = answer->energies[k];
        list->found.count -= !answer->is_sound[k] && rbdsp_is_crowded(radar, &list->found, list->found.count - 1);
    }
    if (list->found.count) rbdsp_scene_rebuild(radar, &list->found, 1);
}

static int execute(const radar_setup *radar, void *opaque, int n_targets, const rbdsp_target *near, int n_near,
                   rbdsp_target *targets)
{
    ml *state = opaque;
    target_list *list = &state->search.list;
    const scene *found = &list->found;
    short_answer answer;
    answer.sure = false;
    answer.count = 0;
    if (state->shortcut)
        rbdsp_short_run(radar, state->shortcut, &(short_request){n_targets, near, n_near, radar->rejects_dc}, &answer);
    if (answer.sure && answer.count) {
        int count = 0;
        for (int i = 0; i < answer.count && count != n_targets; i++) {
            if (radar->comb > 1 && !n_near) answer.users[i] = rbdsp_nearest_alias(radar, &answer.users[i]);
            if (is_in_range(radar, &answer.users[i]))
                targets[count++] = rbdsp_target_of(radar, &answer.users[i], &answer.qualities[i]);
        }
        if (count >= n_targets) return count;
        answer.sure = false;
    }
    rbdsp_full_search_start(radar, &state->search, near, n_near);
    take_over(radar, list, &answer);
    int flags = answer.sure ? 0 : rbdsp_full_search_run(radar, &state->search), order[RBDSP_MAX_TARGETS];
    /* Leakage fits no user. It hides them all, or fills the list with its own peaks. */
    const bool is_mostly_left = 2 * found->residual_energy > found->frame_energy;
    const bool may_be_leakage = !found->clutter && is_mostly_left && (!found->count || flags & RBDSP_FLAG_TARGET_LIMIT);
    const bool is_swamped = (may_be_leakage && rbdsp_residual_holds_leakage(radar, list)) ||
                            (!flags && rbdsp_residual_holds_crowd(radar, list));
    if (is_swamped || (found->count && !(flags & RBDSP_FLAG_ITERATION_LIMIT) && rbdsp_residual_is_impulsive(radar, found) &&
                       !rbdsp_residual_is_model_error(radar, list)))
        flags |= RBDSP_FLAG_MODEL_MISMATCH;
    rbdsp_add_weak_users(radar, list, n_targets - rank_movers(radar, list, order));

    const int n_movers = rank_movers(radar, list, order);
    const int count = n_targets == RBDSP_UNKNOWN_COUNT ? max_int(n_movers, is_swamped) : n_targets;
    if ((n_targets > 0 && exhausted(radar->work)) || found->clutter_remains) flags |= RBDSP_FLAG_ITERATION_LIMIT;
    for (int i = 0; i < count; i++)
        targets[i] = i < n_movers ? rbdsp_report(radar, list, order[i], flags) : rbdsp_placeholder(radar, found, flags);
    return count;
}

double rbdsp_ml_usual_work(const radar_setup *radar, void *opaque)
{
    ml *state = opaque;
    const work_meter before = *radar->work;
    rbdsp_target targets[RBDSP_MAX_TARGETS];
    /* The median of three, in case one scene is unlucky. A long frame's work is steady, and takes long to measure. */
    double work[3];
    for (int seed = 0; seed < 3; seed++) {
        if (seed == 0 || !is_long_frame(radar)) {
            rbdsp_make_usual_frame(radar, &state->search.list.found, seed);
            *radar->work = (work_meter){loading_work(radar), INFINITY, NULL};
            execute(radar, state, RBDSP_UNKNOWN_COUNT, NULL, 0, targets);
        }
        work[seed] = radar->work->spent;
    }
    *radar->work = before;
    return clamp(work[2], smaller(work[0], work[1]), larger(work[0], work[1]));
}

const method_table rbdsp_ml = {create, execute};
