#include "lobe.h"

/* A lobe is the beam's window, and this many times as much on each side. */
enum { LOBE_MARGINS = 3 };
/* A window is rounded to whole points, so its slope is read over this many cells to each side. */
#define SLOPE_CELLS 3.0

bool rbdsp_has_broad_hill(const echo_map *map, const observation *seen, const double *at)
{
    return is_narrow_beam(seen, rbdsp_nearest_beam(map, at));
}

bool rbdsp_has_lobe(const echo_map *map, const observation *seen, const double *at)
{
    return rbdsp_has_broad_hill(map, seen, (double[COORDINATES]){at[AT_U], INFINITY, 0});
}

/* The ends of its window in subcarriers, as it is received. */
static void find_ends(const echo_map *map, const observation *seen, const double *at, double *ends)
{
    const map_beam *beam = rbdsp_nearest_beam(map, at);
    const int points[2] = {beam->first, beam->first + max_int(beam->whole.filter.count - 1, 0)};
    for (int i = 0; i < 2; i++)
        ends[i] = seen->band.ticks[points[i]] * seen->band.tick_hz / seen->model->config->spacing_hz + at[AT_DOPPLER] + i - 0.5;
}

bool rbdsp_share_lobe(const echo_map *map, const observation *seen, const double *a, const double *b, double gap)
{
    if (!is_short_frame(seen) && fabs(a[AT_DOPPLER] - b[AT_DOPPLER]) * doppler_sharpness(seen) > CELL_RAD) return false;
    if (!rbdsp_has_lobe(map, seen, a) || !rbdsp_has_lobe(map, seen, b)) return false;
    double first[2], second[2];
    find_ends(map, seen, a, first);
    find_ends(map, seen, b, second);
    return larger(first[0] - second[1], second[0] - first[1]) <= gap * smaller(first[1] - first[0], second[1] - second[0]);
}

double rbdsp_u_per_subcarrier(const echo_map *map, const observation *seen, const double *at)
{
    double places[2][COORDINATES] = {{at[AT_U], INFINITY, 0}, {at[AT_U], INFINITY, 0}}, ends[2][2];
    for (int i = 0; i < 2; i++) {
        places[i][AT_U] += (2 * i - 1) * SLOPE_CELLS * 2 / n_directions(map);
        if (!rbdsp_has_lobe(map, seen, places[i])) places[i][AT_U] = at[AT_U];
        places[i][AT_U] = rbdsp_nearest_beam(map, places[i])->u;
        find_ends(map, seen, places[i], ends[i]);
    }
    const double apart = (ends[1][0] + ends[1][1] - ends[0][0] - ends[0][1]) / 2;
    return fabs(apart) < 1 ? 0 : (places[1][AT_U] - places[0][AT_U]) / apart;
}

band_part rbdsp_lobes_between(const echo_map *map, const observation *seen, const double *a, const double *b)
{
    const map_beam *beams[2] = {rbdsp_nearest_beam(map, a), rbdsp_nearest_beam(map, b)};
    const int window = beams[0]->whole.filter.count, low = min_int(beams[0]->first, beams[1]->first);
    const int width = max_int(beams[0]->first + window, beams[1]->first + beams[1]->whole.filter.count) - low;
    const int count = min_int(padded(width + 2 * LOBE_MARGINS * window + 1), seen->band.stride);
    const int first = clamp_int(low + (width - count) / 2, 0, seen->band.stride - count);
    return rbdsp_band_part(map, seen, first, count, (split){0}, MAP_ERROR_STEPS * beams[0]->whole.step_m);
}

summit rbdsp_climb_lobe(const echo_map *map, const observation *seen, const double *start)
{
    const band_part part = rbdsp_lobes_between(map, seen, start, start);
    return rbdsp_climb_part(map, seen, &part, start);
}

double rbdsp_left_in_lobe(const echo_map *map, const observation *seen, const scatterer *echo)
{
    const band_part part = rbdsp_lobes_between(map, seen, echo->at, echo->at);
    const double subcarriers_apart = seen->band.spacing * seen->band.tick_hz / seen->model->config->spacing_hz;
    cplx held;
    rbdsp_gather_part(seen, &part, echo->at[AT_DOPPLER]);
    seen->model->kernels->correlate(&part.sum, 1, part.sum, seen->residual.n_channels * part.band.stride, &held);
    return held.re * (seen->band.spacing ? smaller(subcarriers_apart, 1) : 1); /* a long reference counts each several times */
}
