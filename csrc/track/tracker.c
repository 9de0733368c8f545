/* The frame structure: train with every subcarrier, then follow the users with a few. */
#include "tracker.h"

#include <stdlib.h>

#include "sectors.h"

#define FASTEST_USER_MPS 300.0
#define MAX_GAP_S 3600.0

struct rbdsp_tracker {
    rbdsp_plan *plan;
    rbdsp_method method;
    int owns_plan, max_targets;
    arena memory;
    double since_training_s;
    sector_set sectors;
    track_list list;
};

rbdsp_track_options rbdsp_default_track_options(void)
{
    return (rbdsp_track_options){.period_s = 0.01, .prediction = 1, .sector_size = 21, .training_interval_s = 0.5,
                                 .max_misses = 10, .max_acceleration_mps2 = 100};
}

/* False for NaN. */
static int within(double x, double low, double high) { return x >= low && x <= high; }

static int are_possible(const rbdsp_track_options *options, double frame_s)
{
    return within(options->period_s, frame_s * (1 - 1e-9), MAX_GAP_S) && options->sector_size >= 3 &&
           options->training_interval_s > 0 && options->max_misses >= 1 && options->max_acceleration_mps2 > 0 &&
           (options->object_size_m == 0 || within(options->object_size_m, 1e-9, 1e9));
}

int rbdsp_tracker_attach(rbdsp_plan *plan, const rbdsp_config *config, const rbdsp_track_options *options,
                         rbdsp_tracker **out)
{
    rbdsp_config filled = *config;
    if (filled.fft_size == 0) filled.fft_size = filled.n_subcarriers;
    if (filled.n_symbols == 0) filled.n_symbols = filled.method == RBDSP_SA2O ? 2 : 1;
    const radar_scales radar = rbdsp_radar_scales(&filled);
    if (!are_possible(options, filled.n_symbols * radar.symbol_s)) return RBDSP_ERROR_ARGUMENT;
    rbdsp_tracker *tracker = calloc(1, sizeof *tracker);
    if (!tracker) return RBDSP_ERROR_MEMORY;
    tracker->plan = plan;
    tracker->method = config->method;
    tracker->max_targets = config->max_targets;

    track_list *list = &tracker->list;
    list->radar = radar;
    list->options = *options;
    /* The cap is far beyond any vehicle, and keeps the filter's variances finite. */
    list->limits = (motion_limits){larger(FASTEST_USER_MPS, config->max_speed_mps),
                                   smaller(options->max_acceleration_mps2, 1e12), radar.max_range_m};
    list->fits_exactly = config->method == RBDSP_ML;
    list->frame = -1;
    if (config->background && config->model == RBDSP_MODEL_PHYSICAL &&
        config->cp_fraction < radar.delay_spread_s * config->spacing_hz)
        list->options.fixed_pilots = 1;

    const int status = rbdsp_sectors_create(&tracker->sectors, &tracker->memory, &filled, &radar);
    if (status) rbdsp_tracker_destroy(tracker);
    else *out = tracker;
    return status;
}

int rbdsp_tracker_create(const rbdsp_config *config, const rbdsp_track_options *options,
                         const rbdsp_fft_provider *ffts, rbdsp_tracker **out)
{
    if (out) *out = NULL;
    if (!config || !options || !out) return RBDSP_ERROR_ARGUMENT;
    rbdsp_config without_background = *config;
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
    rbdsp_arena_free(&tracker->memory);
    free(tracker);
}

const double *rbdsp_tracker_pilots(const rbdsp_tracker *tracker) { return rbdsp_sectors_pilots(&tracker->sectors); }
int rbdsp_tracker_is_training(const rbdsp_tracker *tracker) { return tracker->sectors.is_training; }
int rbdsp_tracker_has_fixed_pilots(const rbdsp_tracker *tracker) { return tracker->list.options.fixed_pilots; }
rbdsp_plan *rbdsp_tracker_plan(rbdsp_tracker *tracker) { return tracker->plan; }

int rbdsp_tracker_detect(rbdsp_tracker *tracker, const float *samples, double dt_s, rbdsp_target *found)
{
    const track_list *list = &tracker->list;
    /* An object's centre is none of its points, so it makes no start for the fit. */
    const int n_near = list->options.object_size_m > 0 ? 0 : min_int(list->count, tracker->max_targets);
    rbdsp_target near[RBDSP_MAX_TARGETS];
    for (int i = 0; i < n_near; i++) near[i] = rbdsp_tracks_report(list, &list->live[i], dt_s).user;
    samples = rbdsp_background_subtract(&tracker->sectors.background, samples, tracker->sectors.is_training);
    return rbdsp_execute_near(tracker->plan, samples, RBDSP_UNKNOWN_COUNT, n_near ? near : NULL, n_near, found);
}

void rbdsp_tracker_retrain(rbdsp_tracker *tracker)
{
    if (rbdsp_sectors_train(&tracker->sectors, &tracker->list))
        rbdsp_set_pilots(tracker->plan, rbdsp_tracker_pilots(tracker));
}

int rbdsp_tracker_set_preceding(rbdsp_tracker *tracker, const double *preceding, int n_preceding)
{
    if (!tracker) return RBDSP_ERROR_ARGUMENT;
    return rbdsp_set_transmission(tracker->plan, rbdsp_tracker_pilots(tracker), preceding, n_preceding);
}

void rbdsp_tracker_forget(rbdsp_tracker *tracker)
{
    tracker->list.count = 0;
    rbdsp_tracker_retrain(tracker);
}

static void plan_next_frame(rbdsp_tracker *tracker)
{
    const rbdsp_track_options *options = &tracker->list.options;
    /* The half period keeps rounding from putting training off by a frame. */
    const int is_due = tracker->since_training_s + 1.5 * options->period_s > options->training_interval_s;
    /* The plan refuses sectors in which the pilots, which may have zeros of their own, leave nothing on. */
    if (options->fixed_pilots || is_due || rbdsp_tracks_need_training(&tracker->list) ||
        (rbdsp_sectors_follow(&tracker->sectors, &tracker->list) &&
         rbdsp_set_pilots(tracker->plan, rbdsp_tracker_pilots(tracker)) != RBDSP_OK))
        rbdsp_tracker_retrain(tracker);
}

static void allow_for_neighbours(track_list *list, rbdsp_method method)
{
    for (detection *seen = list->seen; seen < list->seen + list->n_seen; seen++) {
        double apart = INFINITY;
        for (const detection *other = list->seen; other < list->seen + list->n_seen; other++)
            if (other != seen) apart = smaller(apart, fabs(other->fix.cosine - seen->fix.cosine));
        seen->fix = rbdsp_fix_beside(&list->radar, seen->fix, apart, method);
    }
}

void rbdsp_tracker_absorb(rbdsp_tracker *tracker, const rbdsp_target *found, int count, double dt_s)
{
    track_list *list = &tracker->list;
    rbdsp_object objects[RBDSP_MAX_TARGETS];
    if (list->options.object_size_m > 0) count = rbdsp_group(found, count, list->options.object_size_m, objects);
    else
        for (int j = 0; j < count; j++) objects[j] = (rbdsp_object){found[j], 0, 1};
    list->n_seen = max_int(count, 0);
    for (int j = 0; j < count; j++) {
        const user_fix fix = rbdsp_fix_of(&list->radar, &objects[j].centre);
        list->seen[j] = (detection){objects[j], fix, rbdsp_sectors_reach(&tracker->sectors, &list->radar, fix.cosine), 0};
    }
    if (tracker->method == RBDSP_SA1O || tracker->method == RBDSP_SA2O) allow_for_neighbours(list, tracker->method);
    const int training = tracker->sectors.is_training;
    rbdsp_tracks_update(list, dt_s, training);
    tracker->since_training_s = training ? 0 : tracker->since_training_s + dt_s;
    plan_next_frame(tracker);
}

int rbdsp_tracker_update(rbdsp_tracker *tracker, const float *samples, double elapsed_s, rbdsp_track *tracks)
{
    if (!tracker || !samples || !tracks) return RBDSP_ERROR_ARGUMENT;
    const double dt_s = elapsed_s == 0 ? tracker->list.options.period_s : elapsed_s;
    if (!within(dt_s, tracker->list.radar.symbol_s * (1 - 1e-9), MAX_GAP_S)) return RBDSP_ERROR_ARGUMENT;
    rbdsp_target found[RBDSP_MAX_TARGETS];
    const int count = rbdsp_tracker_detect(tracker, samples, dt_s, found);
    if (count < 0) return count;
    rbdsp_tracker_absorb(tracker, found, count, dt_s);
    return rbdsp_tracker_predict(tracker, 0, tracks);
}

int rbdsp_tracker_predict(const rbdsp_tracker *tracker, double dt_s, rbdsp_track *tracks)
{
    if (!tracker || !tracks || !within(dt_s, 0, MAX_GAP_S)) return RBDSP_ERROR_ARGUMENT;
    const track_list *list = &tracker->list;
    for (int i = 0; i < list->count; i++) tracks[i] = rbdsp_tracks_report(list, &list->live[i], dt_s);
    return list->count;
}
