#include "masked_users.h"

enum { MOST_ON_TRIAL = 5 };

/* Among more samples than this within the band, even the weakest of that many equal users stands out. */
#define MOST_FREEDOM 300.0
/* In a narrower band than this they leave no bin free for the noise, however many antennas there are. */
enum { MOST_SUBCARRIERS = 128 };
/* Fewer samples than this say too little about the noise. */
#define LEAST_FREEDOM 4.0
/* If n users make up the residual, a match on the strongest takes at least this much of an n-th of it. */
#define LEAST_PART 0.7
/* Echoes on trial are chosen to take most out of the noise, so they must pass the threshold by this factor. */
#define SELECTION_MARGIN 2.0

/* A receive filter may have emptied the bins outside the band. */
static double freedom_in_band(const radar_setup *radar, const scene *found)
{
    const double taken = FREEDOM_PER_USER * found->count;
    return (rbdsp_scene_freedom(radar, found) + taken) * radar->config.n_subcarriers / radar->dft.length - taken;
}

static bool all_pass(const radar_setup *radar, const target_list *list, int first)
{
    const scene *found = &list->found;
    const double freedom = freedom_in_band(radar, found);
    const double bar = larger(detection_threshold(&list->detect, freedom) * found->residual_energy / freedom,
                              rbdsp_least_energy(radar, list, 0));
    for (int k = first; k < found->count; k++)
        if (!(found->users[k].significance > SELECTION_MARGIN * bar)) return false;
    return true;
}

bool rbdsp_add_masked_users(const radar_setup *radar, target_list *list)
{
    scene *found = &list->found;
    const int first = found->count, end = min_int(first + MOST_ON_TRIAL, found->capacity);
    const bool may_mask =
        freedom_in_band(radar, found) < MOST_FREEDOM || (radar->config.n_subcarriers < MOST_SUBCARRIERS && !is_long_frame(radar));
    if (!may_mask || found->residual_energy < rbdsp_least_energy(radar, list, 0)) return false;
    echo before[RBDSP_MAX_TARGETS];
    for (int k = 0; k < first; k++) before[k] = found->users[k].user;
    while (found->count < end && freedom_in_band(radar, found) >= LEAST_FREEDOM + FREEDOM_PER_USER && !exhausted(radar->work)) {
        const detection seen = rbdsp_detect(radar, &list->detect, found);
        const double least = LEAST_PART * found->residual_energy / (end - found->count);
        if (seen.energy < 0 || !(rbdsp_examine(radar, list, &seen) > least)) break;
        rbdsp_add_examined(radar, list);
        for (int k = first; k < found->count; k++) {
            list->notes[k].explanations.count = 0;
            rbdsp_revisit(radar, list, k);
        }
        rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
        if (all_pass(radar, list, first)) return true;
    }
    if (found->count == first) return false;
    found->count = first;
    for (int k = 0; k < first; k++) found->users[k].user = before[k];
    if (first) rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
    else rbdsp_scene_rebuild(radar, found, 1);
    return false;
}
