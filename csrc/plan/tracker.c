/* Tracks with a plan of their own: train with every subcarrier, then follow the users with a few. */
#include "tracker.h"

#include <stdlib.h>

#include "base/sized.h"

static int has_sectors(const rbdsp_config *config, const radar_scales *radar)
{
    const int has_short_prefix =
        config->model == RBDSP_MODEL_PHYSICAL && config->cp_fraction < radar->delay_spread_s * config->spacing_hz;
    return !config->tx && !config->rx && !(config->background && (has_short_prefix || config->domain == RBDSP_DOMAIN_CHANNEL));
}

int rbdsp_tracker_attach(rbdsp_plan *plan, const rbdsp_config *given, const rbdsp_track_options *options,
                         rbdsp_tracker **out)
{
    const rbdsp_config config = whole_config(given);
    rbdsp_tracker *tracker = calloc(1, sizeof *tracker);
    if (!tracker) return RBDSP_ERROR_MEMORY;
    tracker->plan = plan;
    tracker->max_targets = config.max_targets;
    int status = rbdsp_tracks_create(&config, options, &tracker->tracks);
    if (!status) {
        rbdsp_tracks *list = tracker->tracks;
        list->max_speed_mps = rbdsp_max_speed_mps(plan);
        list->options.fixed_pilots = list->options.fixed_pilots || !has_sectors(&config, &list->radar);
        status = rbdsp_sectors_create(&tracker->sectors, &tracker->memory, &config, &list->radar);
    }
    if (status) rbdsp_tracker_destroy(tracker);
    else *out = tracker;
    return status;
}

int rbdsp_tracker_create(const rbdsp_config *config, const rbdsp_track_options *options,
                         const rbdsp_fft_provider *ffts, rbdsp_tracker **out)
{
    if (out) *out = NULL;
    if (!config || !options || !out) return RBDSP_ERROR_ARGUMENT;
    rbdsp_config without_background = whole_config(config);
    without_background.background = NULL;
    rbdsp_plan *plan;
    int status = rbdsp_create(&without_background, ffts, &plan);
    if (status) return status;
    status = rbdsp_tracker_attach(plan, config, options, out);
    if (status) rbdsp_destroy(plan);
    else (*out)->owns_plan = 1;
    return status;
}

void rbdsp_tracker_destroy(rbdsp_tracker *tracker)
{
    if (!tracker) return;
    if (tracker->owns_plan) rbdsp_destroy(tracker->plan);
    rbdsp_tracks_destroy(tracker->tracks);
    rbdsp_arena_free(&tracker->memory);
    free(tracker);
}

const double *rbdsp_tracker_pilots(const rbdsp_tracker *tracker) { return rbdsp_sectors_pilots(&tracker->sectors); }
int rbdsp_tracker_is_training(const rbdsp_tracker *tracker) { return tracker->sectors.is_training; }
rbdsp_plan *rbdsp_tracker_plan(rbdsp_tracker *tracker) { return tracker->plan; }
const rbdsp_tracks *rbdsp_tracker_tracks(const rbdsp_tracker *tracker) { return tracker->tracks; }

int rbdsp_tracker_detect(rbdsp_tracker *tracker, const float *samples, double dt_s, rbdsp_target *found)
{
    const rbdsp_tracks *list = tracker->tracks;
    rbdsp_target near[RBDSP_MAX_TARGETS];
    int n_near = 0;
    const track *user;
    EACH_TRACK(user, list) {
        if (!rbdsp_is_worth_seeking(list, user) || n_near == tracker->max_targets) continue;
        near[n_near] = user->last.centre;
        if (list->options.prediction) rbdsp_fix_write(&list->radar, rbdsp_track_fix(list, user, dt_s), &near[n_near]);
        n_near++;
    }
    samples = rbdsp_background_subtract(&tracker->sectors.background, samples, tracker->sectors.is_training);
    return rbdsp_execute_near(tracker->plan, samples, RBDSP_UNKNOWN_COUNT, n_near ? near : NULL, n_near, found);
}

void rbdsp_tracker_retrain(rbdsp_tracker *tracker)
{
    if (rbdsp_sectors_train(&tracker->sectors, tracker->tracks))
        rbdsp_set_pilots(tracker->plan, rbdsp_tracker_pilots(tracker));
}

int rbdsp_tracker_set_preceding(rbdsp_tracker *tracker, const double *preceding, int n_preceding)
{
    if (!tracker) return RBDSP_ERROR_ARGUMENT;
    return rbdsp_set_transmission(tracker->plan, rbdsp_tracker_pilots(tracker), preceding, n_preceding);
}

void rbdsp_tracker_forget(rbdsp_tracker *tracker)
{
    rbdsp_tracks_forget(tracker->tracks);
    rbdsp_tracker_retrain(tracker);
}

void rbdsp_tracker_plan_frame(rbdsp_tracker *tracker)
{
    const rbdsp_track_options *options = &tracker->tracks->options;
    /* The half period keeps rounding from putting training off by a frame. */
    const int is_due = tracker->since_training_s + 1.5 * options->period_s > options->training_interval_s;
    /* The plan refuses sectors in which the pilots, which may have zeros of their own, leave nothing on. */
    if (options->fixed_pilots || is_due || rbdsp_tracks_need_training(tracker->tracks) ||
        (rbdsp_sectors_follow(&tracker->sectors, tracker->tracks) &&
         rbdsp_set_pilots(tracker->plan, rbdsp_tracker_pilots(tracker)) != RBDSP_OK))
        rbdsp_tracker_retrain(tracker);
}

int rbdsp_tracker_absorb(rbdsp_tracker *tracker, const rbdsp_target *found, int count, double dt_s)
{
    rbdsp_tracks *list = tracker->tracks;
    const int training = tracker->sectors.is_training, status = rbdsp_tracks_load(list, found, count);
    if (status) return status;
    for (detection *seen = list->seen; seen < list->seen + list->n_seen; seen++)
        seen->in_main_lobe = rbdsp_sectors_reach(&tracker->sectors, &list->radar, seen->fix.cosine);
    rbdsp_tracks_absorb(list, dt_s, training);
    tracker->since_training_s = training ? 0 : tracker->since_training_s + dt_s;
    return RBDSP_OK;
}

int rbdsp_tracker_update(rbdsp_tracker *tracker, const float *samples, double elapsed_s, rbdsp_track *tracks)
{
    const double dt_s = tracker && samples && tracks ? rbdsp_tracks_step_s(tracker->tracks, elapsed_s) : 0;
    if (!dt_s) return RBDSP_ERROR_ARGUMENT;
    rbdsp_target found[RBDSP_MAX_TARGETS];
    const int count = rbdsp_tracker_detect(tracker, samples, dt_s, found);
    const int status = count < 0 ? count : rbdsp_tracker_absorb(tracker, found, count, dt_s);
    if (status) return status;
    rbdsp_tracker_plan_frame(tracker);
    return rbdsp_tracker_predict(tracker, 0, tracks);
}

int rbdsp_tracker_predict(const rbdsp_tracker *tracker, double dt_s, rbdsp_track *tracks)
{
    return rbdsp_tracks_predict(tracker ? tracker->tracks : NULL, dt_s, tracks);
}
