/* The tracker in closed loop on echoes by direct sums: right answers, odd systems, bad frames and bad options. */
#include <math.h>
#include <string.h>

#include "fftw_provider.h"
#include "rbdsp_pilots.h"
#include "rbdsp_track.h"
#include "scene.h"

enum { N_USERS = 3, N_FRAMES = 12 };

static void move(rbdsp_target *users, double dt_s)
{
    for (int k = 0; k < N_USERS; k++) {
        users[k].angle_rad += 0.1 * dt_s;
        users[k].range_m -= users[k].velocity_mps * dt_s;
    }
}

static int update(rbdsp_tracker *tracker, rbdsp_config config, const rbdsp_target *users, int n_users, double elapsed_s,
                  rbdsp_track *tracks)
{
    config.pilots = rbdsp_tracker_pilots(tracker);
    float *samples = echo(&config, users, n_users, 10);
    const int count = rbdsp_tracker_update(tracker, samples, elapsed_s, tracks);
    samples[0] = NAN;
    REQUIRE(rbdsp_tracker_update(tracker, samples, 0, tracks) == RBDSP_ERROR_NOT_FINITE, "method %d", config.method);
    REQUIRE(rbdsp_tracker_update(tracker, samples, -1, tracks) == RBDSP_ERROR_ARGUMENT, "method %d", config.method);
    free(samples);
    return count;
}

static void check_answers(rbdsp_config config, int fixed_pilots)
{
    double *pilots = qpsk_pilots(&config);
    if (config.method == RBDSP_ML) config.pilots = pilots;
    rbdsp_track_options options = rbdsp_default_track_options();
    options.fixed_pilots = fixed_pilots;
    rbdsp_tracker *tracker;
    REQUIRE(rbdsp_tracker_create(&config, &options, &fftw_provider, &tracker) == RBDSP_OK, "method %d", config.method);
    free(pilots);
    rbdsp_target users[N_USERS];
    rbdsp_track tracks[RBDSP_MAX_TRACKS];
    place_users(&config, 50, users, N_USERS);
    for (int frame = 0; frame < N_FRAMES; frame++) {
        const int follows_gap = frame == 8;
        const double dt_s = options.period_s * (follows_gap ? 5 : 1);
        move(users, dt_s);
        REQUIRE(update(tracker, config, users, N_USERS, dt_s, tracks) == N_USERS, "method %d, frame %d", config.method, frame);
        REQUIRE(rbdsp_tracker_is_training(tracker) == (fixed_pilots || follows_gap), "method %d, frame %d", config.method, frame);
    }
    move(users, 0.005);
    REQUIRE(rbdsp_tracker_predict(tracker, 0.005, tracks) == N_USERS, "method %d", config.method);
    const int on_grid = config.method == RBDSP_SA1O || config.method == RBDSP_SA2O;
    for (int k = 0; k < N_USERS; k++) {
        REQUIRE(tracks[k].id == k && tracks[k].misses == 0, "method %d", config.method);
        REQUIRE(fabs(tracks[k].user.angle_rad - users[k].angle_rad) < (on_grid ? 1e-2 : 1e-4), "method %d", config.method);
        REQUIRE(fabs(tracks[k].user.range_m - users[k].range_m) < (on_grid ? 3 : 0.1), "method %d", config.method);
    }
    rbdsp_tracker_destroy(tracker);
}

/* Users who jump about, with any options: whatever the tracker makes of them must be well formed. */
static void check_odd_system(void)
{
    rbdsp_config config = table_one(RBDSP_ML, pick(1, 2));
    config.n_subcarriers = (int)ONE_OF(8, 33, 64, pick(8, 150));
    config.fft_size = config.n_subcarriers + pick(0, 40);
    config.n_tx = config.n_subcarriers / 3 + 2;
    config.n_symbols = (int)ONE_OF(1, 1, 2, 6);
    config.grid = (rbdsp_grid)pick(0, 1);
    config.model = (rbdsp_model)pick(0, 1);
    config.cp_fraction = (double)pick(0, config.fft_size) / config.fft_size;
    config.reject_static = config.n_symbols > 1 && pick(0, 1);
    config.max_work = ONE_OF(0, 3);
    config.max_targets = pick(1, 4);
    double *pilots = malloc(2 * sizeof(double) * (size_t)(config.n_symbols * config.n_subcarriers));
    REQUIRE(rbdsp_pilots_recommended(config.n_symbols, config.n_subcarriers, pilots) == RBDSP_OK, "pilots");
    config.pilots = pilots;
    rbdsp_target users[N_USERS];
    place_users(&config, 0, users, 1);
    float *background = echo(&config, users, 1, 0);
    config.background = pick(0, 1) ? background : NULL;
    const rbdsp_track_options options = {
        .period_s = ONE_OF(1e-4, 0.01, 3600),
        .prediction = pick(0, 1),
        .sector_size = (int)ONE_OF(3, 21, 2147483647),
        .training_interval_s = ONE_OF(1e-300, 0.5, INFINITY),
        .max_misses = (int)ONE_OF(1, 10, 2147483647),
        .max_acceleration_mps2 = ONE_OF(1e-300, 100, INFINITY),
        .fixed_pilots = !pick(0, 3),
        .object_size_m = ONE_OF(0, 0, 6, 1e9),
    };
    rbdsp_tracker *tracker;
    REQUIRE(rbdsp_tracker_create(&config, &options, &fftw_provider, &tracker) == RBDSP_OK, "%d subcarriers",
            config.n_subcarriers);
    REQUIRE(rbdsp_tracker_set_preceding(tracker, pick(0, 1) ? pilots : NULL, 1) == RBDSP_OK, "%d subcarriers",
            config.n_subcarriers);
    free(background);
    free(pilots);
    rbdsp_track tracks[RBDSP_MAX_TRACKS];
    for (int frame = 0; frame < N_FRAMES; frame++) {
        if (frame % 5 == 0) place_users(&config, 50, users, N_USERS);
        const int count = update(tracker, config, users, pick(1, N_USERS), ONE_OF(0, 0, 0, 0.3, 3600), tracks);
        REQUIRE(count >= 0 && rbdsp_tracker_predict(tracker, ONE_OF(0, 1, 3600), tracks) == count, "count %d", count);
        for (const rbdsp_track *track = tracks; track < tracks + count; track++) {
            const rbdsp_target *user = &track->user;
            REQUIRE(user->angle_rad >= 0 && user->angle_rad <= SCENE_PI, "%g", user->angle_rad);
            REQUIRE(user->range_m >= 0 && user->range_m < 625, "%g", user->range_m);
            REQUIRE(isfinite(user->velocity_mps + track->angle_rate_radps), "frame %d", frame);
            REQUIRE(user->angle_std_rad >= 0 && user->range_std_m >= 0 && user->velocity_std_mps >= 0, "frame %d", frame);
        }
    }
    rbdsp_tracker_destroy(tracker);
}

/* Without a plan: any crowd of detections gives rows within the limits, in the order of their ids. */
static void check_detections(void)
{
    static rbdsp_target found[RBDSP_MAX_DETECTIONS];
    static rbdsp_track rows[RBDSP_MAX_TRACKS];
    static const double street_m[] = {-40, 0, 40, 0, 40, 20, -40, 20};
    rbdsp_config config = table_one(RBDSP_ML, 1);
    config.max_speed_mps = 30, config.max_range_m = 50, config.reject_static = pick(0, 1);
    rbdsp_track_options options = rbdsp_default_track_options();
    options.object_size_m = ONE_OF(0, 5, 1e-9, 1e9), options.height_m = ONE_OF(0, 6, 1e9), options.confirm = pick(0, 3);
    options.period_s = ONE_OF(1e-4, 0.05, 3600), options.max_acceleration_mps2 = ONE_OF(1e-300, 5, INFINITY);
    options.area_m = street_m, options.n_area_corners = 4 * pick(0, 1);
    rbdsp_tracks *tracks;
    REQUIRE(rbdsp_tracks_create(&config, &options, &tracks) == RBDSP_OK, "size %g", options.object_size_m);
    for (int frame = 0; frame < 4 * N_FRAMES; frame++) {
        const int n_found = (int)ONE_OF(0, 3, 24, RBDSP_MAX_DETECTIONS);
        for (int j = 0; j < n_found; j++)
            found[j] = (rbdsp_target){SCENE_PI * (pick(0, 16) / 16.0),
                                      pick(0, 55),
                                      pick(-33, 33),
                                      1,
                                      0,
                                      ONE_OF(0, 30, NAN, -INFINITY),
                                      ONE_OF(0, 1e-12, 0.01, INFINITY),
                                      ONE_OF(NAN, 1e-12, 0.1, INFINITY),
                                      ONE_OF(-1, 1e-12, 0.1, INFINITY),
                                      pick(0, 1) * pick(0, 255),
                                      0};
        const int n_listed = rbdsp_tracks_update(tracks, found, n_found, 0, rows);
        REQUIRE(n_listed >= 0, "status %d", n_listed);
        const int count = n_listed + rbdsp_tracks_unlisted(tracks, 0, rows + n_listed);
        for (const rbdsp_track *row = rows; row < rows + count; row++) {
            REQUIRE(row == rows || row == rows + n_listed || row->id > row[-1].id, "frame %d", frame);
            REQUIRE(row->user.range_m >= 0 && row->user.range_m <= 50 && hypot(row->x_m, row->y_m) <= 50.001, "%g",
                    row->user.range_m);
            REQUIRE(fabs(row->user.velocity_mps) <= 30 && hypot(row->vx_mps, row->vy_mps) <= 30, "%g, size %g, period %g",
                    row->vx_mps, options.object_size_m, options.period_s);
            for (int i = 0; i < 4; i++)
                REQUIRE(row->covariance[i][i] >= 0 && isfinite(row->covariance[i][i]), "%g, size %g, period %g",
                        row->covariance[i][i], options.object_size_m, options.period_s);
        }
    }
    found[0].range_m = NAN;
    REQUIRE(rbdsp_tracks_update(tracks, found, 1, 0, rows) == RBDSP_ERROR_ARGUMENT, "a NaN");
    rbdsp_tracks_destroy(tracks);
}

#define REFUSED(change)                                                                                             \
    do {                                                                                                            \
        const rbdsp_config config = rbdsp_default_config();                                                         \
        rbdsp_track_options options = rbdsp_default_track_options();                                                \
        rbdsp_tracker *tracker;                                                                                     \
        options.change;                                                                                             \
        REQUIRE(rbdsp_tracker_create(&config, &options, &fftw_provider, &tracker) == RBDSP_ERROR_ARGUMENT && !tracker, \
                "%s", #change);                                                                                     \
    } while (0)

int main(int argc, char **argv)
{
    const int rounds = argc > 1 ? atoi(argv[1]) : 10;
    REFUSED(period_s = 1e-9);
    REFUSED(period_s = NAN);
    REFUSED(sector_size = 2);
    REFUSED(training_interval_s = 0);
    REFUSED(max_misses = 0);
    REFUSED(max_acceleration_mps2 = NAN);
    REFUSED(object_size_m = -1);
    REFUSED(confirm = -1);
    REFUSED(height_m = NAN);
    REFUSED(n_area_corners = 3);
    for (rbdsp_method method = RBDSP_SA1O; method <= RBDSP_ML; method++)
        check_answers(table_one(method, method == RBDSP_MA1O ? 10 : 1), 0);
    check_answers(table_one(RBDSP_ML, 1), 1);
    for (int round = 0; round < rounds; round++) check_odd_system(), check_detections();
    printf("tracking: passed with every method, and on %d odd systems\n", rounds);
    fftwf_cleanup();
    return 0;
}
