/* The public calls on tracks, with their checks. */
#include <stdlib.h>

#include "base/sized.h"
#include "tracks.h"

#define FASTEST_USER_MPS 300.0
#define CROSSING_OVER_LIMIT 2.0 /* the speed limit is radial, so a point is looked for this much faster across the beams */
#define HARDEST_MPS2 1e12       /* far beyond any vehicle; it keeps the filters' variances finite */
#define MAX_GAP_S 3600.0
#define LARGEST_M 1e9
#define TALLEST_M 2.0    /* above the height that is given for the users; nothing on the ground is nearer than that allows */
#define BEYOND_LIMIT 3.0 /* deviations by which noise may take a detection past a limit */

void rbdsp_init_track_options(rbdsp_track_options *options, size_t size)
{
    const rbdsp_track_options defaults = {.period_s = 0.01, .prediction = 1, .training_interval_s = 0.5, .max_misses = 10,
                                          .max_acceleration_mps2 = 100, .size = size, .confirm = 1, .max_hidden_s = 10};
    copy_sized(options, size, &defaults, sizeof defaults);
}

/* False for NaN. */
static int within(double x, double low, double high) { return x >= low && x <= high; }

static int are_possible(const rbdsp_track_options *options, double frame_s)
{
    const int n_corners = options->n_area_corners;
    if (n_corners && !(options->area_m && within(n_corners, 3, RBDSP_MAX_AREA_CORNERS))) return 0;
    for (int i = 0; i < 2 * n_corners; i++)
        if (!within(options->area_m[i], -LARGEST_M, LARGEST_M)) return 0;
    return within(options->period_s, frame_s * (1 - 1e-9), MAX_GAP_S) && (options->sector_size >= 3 || !options->sector_size) &&
           options->training_interval_s > 0 && options->max_misses >= 1 && options->max_acceleration_mps2 > 0 &&
           (options->object_size_m == 0 || within(options->object_size_m, 1e-9, LARGEST_M)) && options->confirm >= 0 &&
           within(options->height_m, -LARGEST_M, LARGEST_M) && options->max_hidden_s >= 0;
}

int rbdsp_tracks_create(const rbdsp_config *given, const rbdsp_track_options *asked, rbdsp_tracks **out)
{
    if (out) *out = NULL;
    if (!given || !asked || !out) return RBDSP_ERROR_ARGUMENT;
    const rbdsp_config config = whole_config(given);
    rbdsp_track_options options;
    copy_sized(&options, sizeof options, asked, asked->size ? asked->size : offsetof(rbdsp_track_options, size));
    radar_scales radar;
    if (!rbdsp_radar_scales(&config, &radar)) return RBDSP_ERROR_SYSTEM;
    if (!are_possible(&options, config.n_symbols * radar.symbol_s) || !(config.max_speed_mps >= 0 && config.max_range_m >= 0))
        return RBDSP_ERROR_ARGUMENT;
    rbdsp_tracks *list = *out = calloc(1, sizeof *list);
    if (!list) return RBDSP_ERROR_MEMORY;
    list->radar = radar;
    list->options = options;
    list->options.area_m = NULL;
    for (int i = 0; i < options.n_area_corners; i++) list->area[i] = (vec2){options.area_m[2 * i], options.area_m[2 * i + 1]};
    list->max_speed_mps = config.max_speed_mps ? config.max_speed_mps : INFINITY;
    list->max_range_m = config.max_range_m ? config.max_range_m : INFINITY;
    list->limits = (motion_limits){
        larger(smaller(config.max_speed_mps, LARGEST_M), smaller(FASTEST_USER_MPS, CROSSING_OVER_LIMIT * list->max_speed_mps)),
        smaller(options.max_acceleration_mps2, HARDEST_MPS2), radar.max_range_m};
    list->method = config.method;
    list->rejects_static = config.reject_static;
    list->memory.frame = -1;
    return RBDSP_OK;
}

void rbdsp_tracks_destroy(rbdsp_tracks *list) { free(list); }
void rbdsp_tracks_forget(rbdsp_tracks *list) { list->memory.count = 0; }

static void allow_for_neighbours(rbdsp_tracks *list)
{
    for (detection *seen = list->seen; seen < list->seen + list->n_seen; seen++) {
        double apart = INFINITY;
        for (const detection *other = list->seen; other < list->seen + list->n_seen; other++)
            if (other != seen) apart = smaller(apart, fabs(other->fix.cosine - seen->fix.cosine));
        seen->fix = rbdsp_fix_beside(&list->radar, seen->fix, apart, list->method);
    }
}

int rbdsp_tracks_load(rbdsp_tracks *list, const rbdsp_target *found, int count)
{
    if (!within(count, 0, RBDSP_MAX_DETECTIONS) || (count && !found)) return RBDSP_ERROR_ARGUMENT;
    list->n_seen = 0;
    for (int j = 0; j < count; j++) {
        if (!within(found[j].angle_rad, 0, PI) || !within(found[j].range_m, 0, LARGEST_M) ||
            !within(found[j].velocity_mps, -LARGEST_M, LARGEST_M))
            return RBDSP_ERROR_ARGUMENT;
        const rbdsp_target target = rbdsp_with_deviations(&list->radar, found[j]);
        if (target.range_m + BEYOND_LIMIT * target.range_std_m >= fabs(list->options.height_m) - TALLEST_M &&
            target.range_m - BEYOND_LIMIT * target.range_std_m <= list->max_range_m &&
            fabs(target.velocity_mps) - BEYOND_LIMIT * target.velocity_std_mps <= list->max_speed_mps)
            list->seen[list->n_seen++] = (detection){target, rbdsp_fix_of(&list->radar, &target), .in_main_lobe = 1};
    }
    if (list->method == RBDSP_SA1O || list->method == RBDSP_SA2O) allow_for_neighbours(list);
    return RBDSP_OK;
}

double rbdsp_tracks_step_s(const rbdsp_tracks *list, double elapsed_s)
{
    const double dt_s = elapsed_s == 0 ? list->options.period_s : elapsed_s;
    return within(dt_s, list->radar.symbol_s * (1 - 1e-9), MAX_GAP_S) ? dt_s : 0;
}

int rbdsp_tracks_update(rbdsp_tracks *list, const rbdsp_target *found, int count, double elapsed_s, rbdsp_track *rows)
{
    const double dt_s = list && rows ? rbdsp_tracks_step_s(list, elapsed_s) : 0;
    if (!dt_s || rbdsp_tracks_load(list, found, count)) return RBDSP_ERROR_ARGUMENT;
    rbdsp_tracks_absorb(list, dt_s, 1);
    return rbdsp_tracks_predict(list, 0, rows);
}

static int write_rows(const rbdsp_tracks *list, double dt_s, int is_listed, rbdsp_track *rows)
{
    if (!list || !rows || !within(dt_s, 0, MAX_GAP_S)) return RBDSP_ERROR_ARGUMENT;
    int count = 0;
    const track *user;
    EACH_TRACK(user, list)
        if (user->id != NO_ID && user->is_listed == is_listed) rbdsp_track_report(list, user, dt_s, &rows[count++]);
    return count;
}

int rbdsp_tracks_predict(const rbdsp_tracks *list, double dt_s, rbdsp_track *rows) { return write_rows(list, dt_s, 1, rows); }
int rbdsp_tracks_unlisted(const rbdsp_tracks *list, double dt_s, rbdsp_track *rows) { return write_rows(list, dt_s, 0, rows); }
