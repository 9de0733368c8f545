#include "ghosts.h"

#include <string.h>

int rbdsp_ghost_remover_create(ghost_remover *g, sample_buffer *s, int repeat, int cycle, int length, int peak)
{
    g->length = length;
    g->first = repeat < length ? clamp_int(peak - repeat / 2, 0, length - repeat) : 0;
    g->end = g->first + min_int(repeat, length);
    g->is_path = ARENA_ARRAY(&s->memory, bool, length);
    g->paths = rbdsp_arena_split(&s->memory, (size_t)s->n_watched * length);
    return rbdsp_centred_create(&g->dft, min_int(cycle, rbdsp_fast_length(2 * length)), s->kernels, &s->ffts, &s->memory);
}

void rbdsp_begin_paths(const ghost_remover *g, const sample_buffer *s)
{
    memset(g->paths.re, 0, sizeof(float) * (size_t)s->n_watched * g->length);
    memset(g->paths.im, 0, sizeof(float) * (size_t)s->n_watched * g->length);
}

void rbdsp_fit_paths(const ghost_remover *g, const sample_buffer *s, const ghost_pattern *pattern, split rest)
{
    const centred_dft *dft = &g->dft;
    for (ptrdiff_t row = 0; row < (ptrdiff_t)s->n_watched * g->length; row += g->length) {
        double slope = 0, curvature = 0;
        rbdsp_centred_clear(dft);
        for (int i = g->first; i < g->end; i++)
            if (g->is_path[i]) split_set(dft->at, dft_index(dft, i), split_get(rest, row + i));
        rbdsp_centred_forward(dft);
        for (int k = dft->lowest; k < dft->lowest + dft->length; k++) {
            const cplx value = split_get(dft->at, k);
            slope += c_power(value);
            curvature += c_power(value) * pattern->passed[k];
            split_set(dft->at, k, c_scale(value, (double)pattern->passed[k] / dft->length));
        }
        if (!(curvature > 0)) continue;
        rbdsp_centred_inverse(dft);
        /* A longer step than for a lone path would fit what the waveform hardly shows. */
        const double step = smaller(slope / curvature, 1 / pattern->gain);
        for (int i = 0; i < g->length; i++) {
            const cplx left = split_get(rest, row + i);
            if (g->is_path[i]) split_set(g->paths, row + i, c_add(split_get(g->paths, row + i), c_scale(left, step)));
            split_set(rest, row + i, c_sub(left, c_scale(split_get(dft->at, dft_index(dft, i)), step)));
        }
    }
}

void rbdsp_restore_paths(const ghost_remover *g, const sample_buffer *s, const ghost_pattern *pattern, split rest)
{
    const centred_dft *dft = &g->dft;
    const int span = g->end - g->first;
    for (ptrdiff_t row = 0; row < (ptrdiff_t)s->n_watched * g->length; row += g->length) {
        rbdsp_centred_clear(dft);
        for (int i = g->first; i < g->end; i++) split_set(dft->at, dft_index(dft, i), split_get(g->paths, row + i));
        rbdsp_centred_forward(dft);
        /* Nothing holds the fit outside the band. */
        for (int k = dft->lowest; k < dft->lowest + dft->length; k++) {
            const bool is_in_band = fabs(wrapped((double)k / dft->length - s->band_centre)) * s->cell < 0.5;
            split_set(dft->at, k, c_scale(split_get(dft->at, k), is_in_band * pattern->gain / dft->length));
        }
        rbdsp_centred_inverse(dft);
        for (int i = 0; i < g->length; i++) {
            const int same = g->first + ((i - g->first) % span + span) % span;
            split_set(rest, row + i, c_add(split_get(rest, row + i), split_get(dft->at, dft_index(dft, same))));
        }
    }
}
