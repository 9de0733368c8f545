#include "general.h"

#include <string.h>

#include "observe/grid.h"
#include "observe/samples.h"
#include "search/beyond.h"
#include "search/range_limit.h"
#include "search/report.h"
#include "search/restart.h"
#include "search/search.h"
#include "search/twins.h"

/* With fewer symbols than this, the turn within one says too much of the Doppler shift for the grid to leave it out. */
enum { LEAST_GRID_SYMBOLS = 5 };
/* In symbols: a grid that reaches less far than this would leave most echoes to the samples anyway. */
#define LEAST_GRID_REACH 0.05
/* In rms radians of an echo: the fit may pass the speed limit by this, to show that it is passed. */
#define SPEED_GUARD_RAD 0.15
/* A usual frame: so many maps, and so many passes of an echo over the residual. */
#define USUAL_MAPS 3.0
#define USUAL_PASSES 120.0
/* An echo past the range limit takes a few usual frames to fit in full. What takes longer is something that no range fits. */
#define MOST_DOUBTED_FRAMES 8.0

typedef struct {
    observation *seen; /* NULL if there is none */
    echo_map map;
    unsigned size_version; /* of the pilots that the map follows */
} stage;

struct general_ml {
    radar_model model;
    grid_observation grid;
    samples_observation samples;
    grid_observation whole_band;
    stage on_grid, in_full; /* the latter on the samples, or on a channel's whole band if that has a range limit */
    bool starts_on_grid, looks_beyond; /* see beyond.h */
    findings list;
    float *corrected_frame;
};

static void follow_pilots(stage *now)
{
    work_meter *work = now->seen->model->work;
    const double spent = work->spent;
    rbdsp_observation_follow(now->seen);
    if (now->size_version != now->seen->size_version) {
        rbdsp_map_plan(&now->map, now->seen);
        rbdsp_twins_plan(&now->map, now->seen);
    }
    now->size_version = now->seen->size_version;
    work->spent = spent;
}

/* Chooses how frames with these pilots are searched, and plans what every one of them needs. */
static void plan_stages(general_ml *ml)
{
    const radar_model *model = &ml->model;
    const grid_reach reach = rbdsp_grid_reach(model);
    const bool is_whole = isinf(reach.range_m) && isinf(reach.doppler);
    ml->starts_on_grid = !takes_samples(model) || (model->pilots.n_rows >= LEAST_GRID_SYMBOLS &&
                                                   round_trip_s(reach.range_m) * model->config->spacing_hz > LEAST_GRID_REACH);
    if (!ml->starts_on_grid || !is_whole) follow_pilots(&ml->in_full);
    if (ml->starts_on_grid && !is_whole) ml->starts_on_grid = !rbdsp_has_aliases_beyond(model, &ml->in_full.map);
    if (ml->starts_on_grid) follow_pilots(&ml->on_grid);
    ml->looks_beyond = ml->starts_on_grid && !is_whole;
}

static int create_model(radar_model *model, const rbdsp_fft_provider *ffts, arena *memory)
{
    const rbdsp_config *config = model->config;
    const rbdsp_calibration *known = &model->calibration;
    const cplx image = {known->tx_image_re, known->tx_image_im};
    if (!(c_power(image) < 0.25 && known->pitch_scale >= 0)) return RBDSP_ERROR_ARGUMENT;
    int status = rbdsp_response_create(&model->response, config, known, model->kernels, model->work, memory);
    if (status || (status = rbdsp_receiver_create(&model->rx, config, known, model->kernels, memory))) return status;
    rbdsp_response_reserve(&model->response, takes_samples(model) ? rbdsp_reference_length(model) : config->n_subcarriers, memory);
    status = rbdsp_pilot_grid_create(&model->pilots, config, takes_samples(model) ? image : (cplx){0, 0},
                                     takes_samples(model) ? rbdsp_symbols_in_reach(model) : 0, memory);
    if (status) return status;
    const double limit = config->max_speed_mps * 2 * config->carrier_hz / (config->spacing_hz * SPEED_OF_LIGHT_MPS);
    const double duration = model->pilots.symbol_times[config->n_symbols - 1] + 1;
    model->most_doppler = larger(limit + smaller(SPEED_GUARD_RAD / (CELL_RAD * duration), limit / 10), 1e-12);
    if (!takes_samples(model)) return RBDSP_OK;
    return rbdsp_plain_dft_create(&model->symbol_dft, config->fft_size, model->kernels, ffts, memory, model->work);
}

int rbdsp_general_create(const rbdsp_config *config, const rbdsp_calibration *known, const rbdsp_fft_provider *ffts, arena *memory,
                         work_meter *work, general_ml **out)
{
    general_ml *ml = *out = ARENA_ARRAY(memory, general_ml, 1);
    if (!ml) return RBDSP_ERROR_MEMORY;
    radar_model *model = &ml->model;
    rbdsp_findings_create(&ml->list, config->max_targets, memory);
    *model = (radar_model){config, rbdsp_kernels(config->simd), work, *known, .n_slots = ml->list.capacity + 1 + MOST_NOTCHES};
    if (config->calibration && known->size <= sizeof(size_t)) return RBDSP_ERROR_ARGUMENT; /* or it would be ignored */
    int status = create_model(model, ffts, memory);
    if (status) return status;

    rbdsp_grid_observation_create(&ml->grid, model, false, memory);
    ml->on_grid.seen = &ml->grid.seen;
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    if ((status = rbdsp_map_create(&ml->on_grid.map, ml->on_grid.seen, memory))) return status;
    if (takes_samples(model)) {
        ml->in_full.seen = &ml->samples.seen;
        ml->corrected_frame =
            rbdsp_arena_reserve(memory, (size_t)config->n_symbols * config->n_rx, 2 * sizeof(float) * config->fft_size);
        if ((status = rbdsp_samples_observation_create(&ml->samples, model, ffts, memory))) return status;
    } else if (config->max_range_m > 0) {
        ml->in_full.seen = &ml->whole_band.seen;
        rbdsp_grid_observation_create(&ml->whole_band, model, true, memory);
    }
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    if (ml->in_full.seen && (status = rbdsp_map_create(&ml->in_full.map, ml->in_full.seen, memory))) return status;
    plan_stages(ml);
    return RBDSP_OK;
}

static double usual_work(const stage *now)
{
    const observation *seen = now->seen;
    const radar_model *model = seen->model;
    const double n_samples = (double)model->pilots.n_rows * model->config->n_rx * model->rx.row_length;
    const double per_map = rbdsp_map_work(&now->map) + 0.5 * now->map.n_dopplers * seen->residual.n_times * spectrum_length(seen);
    return 8 * n_samples + USUAL_MAPS * per_map +
           USUAL_PASSES * (seen->echo_work + rbdsp_response_work(&model->response, seen->band.stride) / 4);
}

/* Returns the count, or a status. */
static int search_stage(findings *list, stage *now, const rbdsp_frame *frame, const search_request *request, rbdsp_target *found)
{
    double least_cost = INFINITY, noise_power = 0;
    int count = 0, fewest_parts = 0;
    list->n_put_off = 0;
    list->seen = NULL; /* until a search starts */
    do {
        const int loaded = rbdsp_observe(now->seen, frame);
        if (loaded <= 0 || request->n_targets == 0) return min_int(loaded, 0);
        rbdsp_findings_start(list, now->seen, &now->map);
        const int flags = rbdsp_search(list, request);
        if (!list->n_put_off) noise_power = rbdsp_residual_power(list);
        const double cost = rbdsp_search_cost(list, noise_power);
        /* Where the model does not fit, more parts always leave less. */
        const int n_parts = list->count + now->seen->n_notches;
        if (list->n_put_off && !(n_parts <= fewest_parts && cost < least_cost - noise_power * now->map.threshold / 2)) continue;
        least_cost = cost;
        fewest_parts = n_parts;
        count = rbdsp_report_findings(list, request->n_targets, flags, found);
    } while (!exhausted(now->seen->model->work) && rbdsp_put_off_misleading(list));
    return count;
}

/* `found` holds the grid's rows. They stay, flagged, unless the full search ends within so many of its usual frames. */
static int search_again(general_ml *ml, const rbdsp_frame *frame, const search_request *request, double most_frames, int count,
                        rbdsp_target *found)
{
    work_meter *work = ml->model.work;
    rbdsp_target again[RBDSP_MAX_TARGETS];
    follow_pilots(&ml->in_full);
    const double limit = work->limit, usual = usual_work(&ml->in_full);
    if (!count || work->spent + usual < limit) {
        work->limit = smaller(limit, work->spent + most_frames * usual);
        const int new_count = search_stage(&ml->list, &ml->in_full, frame, request, again);
        const bool has_ended = !exhausted(work);
        work->limit = limit;
        if (has_ended || !count) {
            memcpy(found, again, sizeof *again * (size_t)max_int(new_count, 0));
            return new_count;
        }
    }
    for (int i = 0; i < count; i++) found[i].flags |= RBDSP_FLAG_ITERATION_LIMIT;
    return count;
}

static bool predicts_beyond(const general_ml *ml, const rbdsp_target *near, int n_near)
{
    const grid_reach reach = rbdsp_grid_reach(&ml->model);
    for (int i = 0; i < n_near; i++) {
        double at[COORDINATES];
        rbdsp_coordinates_of(ml->in_full.seen, &near[i], at);
        if (is_beyond(reach, at)) return true;
    }
    return false;
}

int rbdsp_general_execute(general_ml *ml, const rbdsp_frame *frame, int n_targets, const rbdsp_target *near, int n_near,
                          rbdsp_target *found)
{
    const corrector tools = {&ml->samples, frame, ml->corrected_frame};
    const search_request exactly = {n_targets, near, n_near, NULL};
    if (!ml->starts_on_grid || (ml->looks_beyond && predicts_beyond(ml, near, n_near)))
        return search_stage(&ml->list, &ml->in_full, frame, &exactly, found);

    const search_request request = {n_targets, near, n_near, takes_samples(&ml->model) ? &tools : NULL};
    const int count = search_stage(&ml->list, &ml->on_grid, frame, &request, found);
    if (!ml->list.seen || !ml->in_full.seen || (count > 0 && exhausted(ml->model.work))) return count;
    if (ml->looks_beyond && rbdsp_may_hold_echo_beyond(&ml->list, &tools, &ml->in_full.map))
        return search_again(ml, frame, &exactly, INFINITY, count, found);
    return rbdsp_may_be_misled(&ml->list) ? search_again(ml, frame, &exactly, MOST_DOUBTED_FRAMES, count, found) : count;
}

int rbdsp_general_transmit(general_ml *ml, const double *pilots, bool keeps_preceding, const double *preceding, int n_preceding)
{
    pilot_grid *grid = &ml->model.pilots;
    const int status = rbdsp_pilot_grid_store(grid, pilots);
    if (status) return status;
    if (!keeps_preceding) rbdsp_pilot_grid_precede(grid, preceding, n_preceding);
    plan_stages(ml);
    return RBDSP_OK;
}

double rbdsp_general_usual_work(general_ml *ml)
{
    return (ml->starts_on_grid ? usual_work(&ml->on_grid) : 0) +
           (ml->starts_on_grid && !ml->looks_beyond ? 0 : usual_work(&ml->in_full));
}
