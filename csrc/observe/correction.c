#include "correction.h"

/* In noise powers. No fit is judged by this residual's energy, and what the clutter filter leaves of so much is thinly spread. */
#define FILTER_TOLERANCE 50.0

static observation *planned(const corrector *tools)
{
    observation *exact = &tools->exact->seen;
    const double spent = exact->model->work->spent;
    rbdsp_observation_follow(exact);
    exact->model->work->spent = spent; /* or the count would depend on earlier frames */
    return exact;
}

/* A further row over time takes its share of an echo. So does a filter that is longer than a symbol. Unless the symbols recur,
 * that takes a part which is like noise over the echo's main lobe. */
static double static_defect(const samples_observation *exact)
{
    const radar_model *model = exact->seen.model;
    const double row_share = 1.0 / model->pilots.n_rows;
    if (!model->config->reject_static || exact->has_one_reference || exact->dft == &model->symbol_dft) return 0;
    if (exact->mix.count) return (exact->mix.n_whole - 1) * row_share;
    const rbdsp_config *config = model->config;
    const double taken = ((double)exact->seen.band.count / config->fft_size - 1) * row_share;
    const double n_points = larger((double)config->n_subcarriers / config->n_tx, 1) * model->pilots.n_kinds;
    return square(1 / model->pilots.n_kinds - row_share) + taken / n_points;
}

/* Each symbol's mean is about one subcarrier of a main lobe. A grid of whole bins leaves that out as well. */
static double mean_defect(const samples_observation *exact)
{
    const rbdsp_config *config = exact->seen.model->config;
    return exact->removes_dc && has_half_bins(exact->seen.model) ? square((double)config->n_tx / config->n_subcarriers) : 0;
}

double rbdsp_correction_defect(const corrector *tools)
{
    planned(tools);
    return smaller(static_defect(tools->exact) + mean_defect(tools->exact), 1);
}

void rbdsp_take_exactly(const corrector *tools, const observation *grid, const scatterer *const *echoes, int count, bool filters)
{
    observation *exact = planned(tools);
    const radar_model *model = grid->model;
    rbdsp_receive_samples(exact, &(scaled_frame){tools->frame, grid->scale, false});
    for (int k = 0; k < count; k++) {
        const scatterer *echo = echoes[k];
        const split rows[SPECTRUM_ROWS] = {spectrum_row(exact, echo, 0), spectrum_row(exact, echo, 1),
                                           spectrum_row(exact, echo, 2)};
        rbdsp_respond(&model->response, &exact->band, echo->at[AT_U], echo->at[AT_RANGE], echo->at[AT_RANGE], rows);
        exact->methods->subtract(exact, echo, echo->gain);
    }
    if (filters) exact->energy = rbdsp_filter_samples(exact, FILTER_TOLERANCE);
}

void rbdsp_correct(const corrector *tools, observation *grid, const scatterer *const *echoes, int count, bool filters)
{
    const observation *exact = &tools->exact->seen;
    const radar_model *model = grid->model;
    const pilot_grid *pilots = &model->pilots;
    const int n_channels = model->config->n_rx, length = model->config->fft_size;
    rbdsp_take_exactly(tools, grid, echoes, count, filters);
    for (int i = 0; i < pilots->n_rows * n_channels; i++) {
        const int row = i / n_channels;
        const split values = split_at(exact->residual.values, (ptrdiff_t)i * exact->residual.stride);
        if (tools->exact->has_one_reference)
            model->kernels->combine((split){0}, &values, &pilots->row_phases[row], 1, length, values);
        model->kernels->interleave(values, (split){0}, length,
                                   tools->left + 2 * ((ptrdiff_t)pilots->symbol_of[row] * n_channels + i % n_channels) * length);
    }
    const rbdsp_frame left = {tools->left, RBDSP_CF32, (ptrdiff_t)n_channels * length, length, 1};
    grid->methods->load(grid, &(scaled_frame){&left, 1, true});
    if (filters) grid->clutter_defect = 0;
}
