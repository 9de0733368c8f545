#include "general.h"

#include "observe/grid.h"
#include "observe/samples.h"
#include "search/far_check.h"
#include "search/report.h"
#include "search/restart.h"
#include "search/search.h"
#include "search/twins.h"

/* With fewer symbols than this, the turn within one says too much of the Doppler shift for the grid to leave it out. */
enum { LEAST_GRID_SYMBOLS = 5 };
/* In subcarriers: a shift that costs the grid 0.9 dB, if it cannot follow the turn within a symbol. */
#define GRID_DOPPLER 0.25
/* In symbols: a grid that reaches less far than this would leave most echoes to the samples anyway. */
#define LEAST_GRID_REACH 0.05
/* In rms radians of an echo: the fit may pass the speed limit by this, to show that it is passed. */
#define SPEED_GUARD_RAD 0.15
/* A usual frame: so many maps, and so many passes of an echo over the residual. */
#define USUAL_MAPS 3.0
#define USUAL_PASSES 120.0
#define USUAL_FAR_PASSES 20.0

typedef struct {
    observation *seen; /* NULL if there is none */
    echo_map map;
    unsigned size_version; /* of the pilots that the map follows */
} stage;

struct general_ml {
    radar_model model;
    grid_observation grid;
    samples_observation samples;
    stage on_grid, on_samples;
    findings list;
    float *corrected_frame;
};

/* A comb's far echo has a near alias, which the grid would take for it. */
static bool starts_on_grid(const general_ml *ml)
{
    const radar_model *model = &ml->model;
    const double reach = round_trip_s(rbdsp_grid_reach_m(model)) * model->config->spacing_hz;
    return !ml->on_samples.seen || (model->pilots.n_rows >= LEAST_GRID_SYMBOLS && model->most_doppler <= GRID_DOPPLER &&
                                    (isinf(reach) || (reach > LEAST_GRID_REACH && model->pilots.comb == 1)));
}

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

static bool checks_far(const general_ml *ml) { return starts_on_grid(ml) && isfinite(rbdsp_grid_reach_m(&ml->model)); }

/* It plans all that a frame may need. */
static stage *first_stage(general_ml *ml)
{
    stage *first = starts_on_grid(ml) ? &ml->on_grid : &ml->on_samples;
    follow_pilots(first);
    if (checks_far(ml)) follow_pilots(&ml->on_samples);
    return first;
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

    rbdsp_grid_observation_create(&ml->grid, model, memory);
    ml->on_grid.seen = &ml->grid.seen;
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    if ((status = rbdsp_map_create(&ml->on_grid.map, ml->on_grid.seen, memory))) return status;
    if (config->domain == RBDSP_DOMAIN_SAMPLES) {
        ml->on_samples.seen = &ml->samples.seen;
        ml->corrected_frame =
            rbdsp_arena_reserve(memory, (size_t)config->n_symbols * config->n_rx, 2 * sizeof(float) * config->fft_size);
        if ((status = rbdsp_samples_observation_create(&ml->samples, model, ffts, memory)) ||
            (status = rbdsp_map_create(&ml->on_samples.map, ml->on_samples.seen, memory)))
            return status;
    }
    first_stage(ml);
    return RBDSP_OK;
}

/* Returns the count, or a status. */
static int search_stage(findings *list, stage *now, const rbdsp_frame *frame, const search_request *request, rbdsp_target *found)
{
    double least_cost = INFINITY, noise_power = 0;
    int count = 0, fewest_parts = 0;
    list->n_put_off = 0;
    list->seen = NULL;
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

int rbdsp_general_execute(general_ml *ml, const rbdsp_frame *frame, int n_targets, const rbdsp_target *near, int n_near,
                          rbdsp_target *found)
{
    const corrector tools = {&ml->samples, frame, ml->corrected_frame};
    const double reach_m = rbdsp_grid_reach_m(&ml->model);
    bool takes_grid = first_stage(ml) == &ml->on_grid;
    for (int i = 0; i < n_near; i++) takes_grid &= !(near[i].range_m > reach_m);
    if (takes_grid) {
        const search_request request = {n_targets, near, n_near, ml->on_samples.seen ? &tools : NULL};
        const int count = search_stage(&ml->list, &ml->on_grid, frame, &request, found);
        const bool is_capped = count > 0 && exhausted(ml->model.work); /* the rows say so */
        if (!ml->list.seen || !checks_far(ml) || is_capped || !rbdsp_may_hold_far_echo(&ml->list, reach_m, &tools, &ml->on_samples.map))
            return count;
    }
    return search_stage(&ml->list, &ml->on_samples, frame, &(search_request){n_targets, near, n_near, NULL}, found);
}

int rbdsp_general_transmit(general_ml *ml, const double *pilots, bool keeps_preceding, const double *preceding, int n_preceding)
{
    pilot_grid *grid = &ml->model.pilots;
    const int status = rbdsp_pilot_grid_store(grid, pilots);
    if (status) return status;
    if (!keeps_preceding) rbdsp_pilot_grid_precede(grid, preceding, n_preceding);
    first_stage(ml);
    return RBDSP_OK;
}

static double map_work(const stage *now)
{
    return rbdsp_map_work(&now->map) + 0.5 * now->map.n_dopplers * now->seen->residual.n_times * spectrum_length(now->seen);
}

double rbdsp_general_usual_work(general_ml *ml)
{
    const stage *first = first_stage(ml);
    const observation *seen = first->seen;
    const radar_model *model = &ml->model;
    const double n_samples = (double)model->pilots.n_rows * model->config->n_rx * model->rx.row_length;
    const double far_work = checks_far(ml) ? map_work(&ml->on_samples) + USUAL_FAR_PASSES * ml->on_samples.seen->echo_work : 0;
    return 8 * n_samples + USUAL_MAPS * map_work(first) + far_work +
           USUAL_PASSES * (seen->echo_work + rbdsp_response_work(&model->response, seen->band.stride) / 4);
}
