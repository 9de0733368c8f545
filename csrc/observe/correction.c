#include "correction.h"

void rbdsp_correct(const corrector *tools, observation *grid, const scatterer *const *echoes, int count)
{
    observation *exact = &tools->exact->seen;
    const radar_model *model = grid->model;
    const pilot_grid *pilots = &model->pilots;
    const int n_channels = model->config->n_rx, length = model->config->fft_size;
    const double spent = model->work->spent;
    rbdsp_observation_follow(exact);
    model->work->spent = spent; /* or the count would depend on earlier frames */
    exact->methods->load(exact, &(scaled_frame){tools->frame, grid->scale, false});
    for (int k = 0; k < count; k++) {
        const scatterer *echo = echoes[k];
        const split rows[SPECTRUM_ROWS] = {spectrum_row(exact, echo, 0), spectrum_row(exact, echo, 1),
                                           spectrum_row(exact, echo, 2)};
        rbdsp_respond(&model->response, &exact->band, echo->at[AT_U], echo->at[AT_RANGE], echo->at[AT_RANGE], rows);
        exact->methods->subtract(exact, echo, echo->gain);
    }
    exact->methods->filter(exact);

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
    grid->clutter_defect = 0;
}
