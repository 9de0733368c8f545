#include "general.h"

#include "observe/grid.h"
#include "observe/samples.h"
#include "search/report.h"
#include "search/restart.h"
#include "search/search.h"
#include "search/twins.h"

/* With fewer symbols than this, the turn within one says too much of the Doppler shift for the grid to leave it out. */
enum { LEAST_GRID_SYMBOLS = 5 };
/* In subcarriers: a shift that costs the grid 0.3 dB, if it cannot follow the turn within a symbol; and one that it can follow. */
#define GRID_DOPPLER 0.15
/* The grid loses up to twice this share of an echo that comes so late after the prefix, at the end of the range limit's guard. */
#define GRID_OVERRUN 0.15
/* In rms radians of an echo: the fit may pass the speed limit by this, to show that it is passed. */
#define SPEED_GUARD_RAD 0.15
/* A usual frame: so many maps, and so many passes of an echo over the residual. */
#define USUAL_MAPS 3.0
#define USUAL_PASSES 120.0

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

static bool grid_holds(const general_ml *ml)
{
    const radar_model *model = &ml->model;
    const double symbol_m = SPEED_OF_LIGHT_MPS / (2 * model->config->spacing_hz);
    return !ml->on_samples.seen || (model->pilots.n_rows >= LEAST_GRID_SYMBOLS && model->most_doppler <= GRID_DOPPLER &&
                                    rbdsp_overrun(model, smaller(rbdsp_guarded_range_m(model), symbol_m)) <= GRID_OVERRUN);
}

static stage *first_stage(general_ml *ml)
{
    stage *first = grid_holds(ml) ? &ml->on_grid : &ml->on_samples;
    const double spent = ml->model.work->spent;
    rbdsp_observation_follow(first->seen);
    if (first->size_version != first->seen->size_version) {
        rbdsp_map_plan(&first->map, first->seen);
        rbdsp_twins_plan(&first->map, first->seen);
    }
    first->size_version = first->seen->size_version;
    ml->model.work->spent = spent;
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

int rbdsp_general_execute(general_ml *ml, const rbdsp_frame *frame, int n_targets, const rbdsp_target *near, int n_near,
                          rbdsp_target *found)
{
    findings *list = &ml->list;
    stage *now = first_stage(ml);
    const corrector tools = {&ml->samples, frame, ml->corrected_frame};
    const search_request request = {n_targets, near, n_near, now == &ml->on_grid && ml->on_samples.seen ? &tools : NULL};
    double least_cost = INFINITY, noise_power = 0;
    int count = 0, fewest_parts = 0;
    list->n_put_off = 0;
    do {
        const int loaded = rbdsp_observe(now->seen, frame);
        if (loaded <= 0 || n_targets == 0) return min_int(loaded, 0);
        rbdsp_findings_start(list, now->seen, &now->map);
        const int flags = rbdsp_search(list, &request);
        if (!list->n_put_off) noise_power = rbdsp_residual_power(list);
        const double cost = rbdsp_search_cost(list, noise_power);
        /* Where the model does not fit, more parts always leave less. */
        const int n_parts = list->count + now->seen->n_notches;
        if (list->n_put_off && !(n_parts <= fewest_parts && cost < least_cost - noise_power * now->map.threshold / 2)) continue;
        least_cost = cost;
        fewest_parts = n_parts;
        count = rbdsp_report_findings(list, n_targets, flags, found);
    } while (!exhausted(ml->model.work) && rbdsp_put_off_misleading(list));
    return count;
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

double rbdsp_general_usual_work(general_ml *ml)
{
    const stage *first = first_stage(ml);
    const observation *seen = first->seen;
    const radar_model *model = &ml->model;
    const double n_samples = (double)model->pilots.n_rows * model->config->n_rx * model->rx.row_length;
    const double per_map =
        rbdsp_map_work(&first->map) + 0.5 * first->map.n_dopplers * seen->residual.n_times * spectrum_length(seen);
    return 8 * n_samples + USUAL_MAPS * per_map +
           USUAL_PASSES * (seen->echo_work + rbdsp_response_work(&model->response, seen->band.stride) / 4);
}
