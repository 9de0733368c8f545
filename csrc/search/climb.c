#include "climb.h"

#include "base/rank.h"

enum { HILL_POINTS = 15, LATER_NARROWING = 4, MOST_TURNS = 6, MOST_SHIFTS = 5 };

/* In rms radians of the echo's change: no step goes farther than its slopes hold. */
#define LONGEST_STEP_RAD 0.7
/* A step that promises less than this share of the energy is taken on trust; one in Doppler shift is then not taken at all. */
#define LAST_RISE 0.004
#define LAST_SHIFT_RISE 0.0005

static void cut_out(const observation *seen, const band_part *part, split whole, split out)
{
    const ptrdiff_t first = part->band.ticks - seen->band.ticks, count = part->band.stride;
    for (ptrdiff_t r = 0; r < seen->residual.n_channels; r++) {
        const split from = split_at(whole, r * seen->band.stride + first), to = split_at(out, r * count);
        if (part->weights.re) seen->model->kernels->multiply(from, part->weights, 0, (int)count, to);
        else seen->model->kernels->combine(from, NULL, NULL, 0, (int)count, to);
    }
}

band_part rbdsp_band_part(const echo_map *map, const observation *seen, int first, int count, split weights, double reach_m)
{
    band_part part = {seen->band, weights, map->part_rows[PART_SUM], map->part_rows[PART_SLOPE], reach_m};
    part.band.ticks += first;
    part.band.count = part.band.stride = count;
    part.band.gains = map->part_rows[PART_GAINS];
    cut_out(seen, &part, seen->band.gains, part.band.gains);
    return part;
}

void rbdsp_gather_part(const observation *seen, const band_part *part, double doppler)
{
    const double ratio = 1 + doppler_squint(seen) * part->band.ticks[part->band.count / 2];
    rbdsp_gather(seen, &(scatterer){.at[AT_DOPPLER] = doppler, .ratio = ratio});
    cut_out(seen, part, seen->sum, part->sum);
    cut_out(seen, part, seen->slope, part->slope);
}

void rbdsp_scan_part(const echo_map *map, const observation *seen, const band_part *part, double step_m, int count, cplx *matches)
{
    const kernel_table *kernels = seen->model->kernels;
    const frequency_axis *band = &part->band;
    const split product = map->part_rows[PART_PRODUCT];
    rbdsp_conj_product(seen, band, map->rows[SPECTRUM], part->sum, product);
    kernels->scan_delays(product, band->ticks, band->stride, advance_by(band, round_trip_s(-(count / 2) * step_m)),
                         advance_by(band, round_trip_s(step_m)), count, matches);
    charge(seen->model->work, (seen->residual.n_channels + 0.7 * count) * (band->stride + 30));
}

/* Returns how far the best range is from that of the map's rows, and moves the first two there. */
static double move_up_hill(const echo_map *map, const observation *seen, const band_part *part, double step_m, bool *is_top)
{
    cplx hill[HILL_POINTS];
    double powers[HILL_POINTS];
    rbdsp_scan_part(map, seen, part, step_m, HILL_POINTS, hill);
    for (int n = 0; n < HILL_POINTS; n++) powers[n] = c_power(hill[n]);
    const int best = index_of_greatest(powers, HILL_POINTS);
    *is_top = best > 0 && best + 1 < HILL_POINTS;
    float shares[3] = {0};
    for (int i = 0; *is_top && i < 3; i++) shares[i] = (float)(powers[best + i - 1] / powers[best]);
    const double offset_m = (best - HILL_POINTS / 2 + summit_offset(shares + 1, 1)) * step_m;
    const phase_ramp later = advance_by(&part->band, -round_trip_s(offset_m));
    for (int row = SPECTRUM; row <= SPECTRUM_BY_U; row++)
        for (ptrdiff_t at = 0; at < seen->residual.n_channels * part->band.stride; at += part->band.stride)
            seen->model->kernels->turn(split_at(map->rows[row], at), part->band.ticks, later, (cplx){1, 0}, 0, 0,
                                       part->band.stride, split_at(map->rows[row], at));
    return offset_m;
}

/* Also sets the slope of the energy's logarithm by the Doppler shift. */
static summit climb_gathered(const echo_map *map, const observation *seen, const band_part *part, const double *start,
                             double *slope)
{
    const kernel_table *kernels = seen->model->kernels;
    const int length = seen->residual.n_channels * part->band.stride;
    summit top = {{start[0], start[1], start[2]}, 0};
    double *at = top.at;
    *slope = 0;
    for (int turn = 0;; turn++) {
        cplx gram[4][4], matches[4][4];
        bool is_top;
        rbdsp_respond(&seen->model->response, &part->band, at[AT_U], at[AT_RANGE], at[AT_RANGE], map->rows);
        const double step_m = part->reach_m / (HILL_POINTS / 2) / (turn ? LATER_NARROWING : 1);
        at[AT_RANGE] = within_ranges(seen, at[AT_RANGE] + move_up_hill(map, seen, part, step_m, &is_top));
        kernels->cross_products(map->rows, map->rows, 2, length, gram[0]);
        kernels->cross_products(map->rows, (split[2]){part->sum, part->slope}, 2, length, matches[0]);
        charge(seen->model->work, 8.0 * length + 300);
        const double own = gram[0][0].re;
        if (!(own > 0 && c_power(matches[0][0]) > 0)) return top;

        const double sharpness = larger(gram[1][1].re / own - c_power(gram[0][1]) / square(own), 1e-9);
        const double pull = c_div(matches[1][0], matches[0][0]).re - gram[0][1].re / own;
        const double reach = LONGEST_STEP_RAD / sqrt(sharpness);
        const double u = clamp(at[AT_U] + clamp(pull / sharpness, -reach, reach), seen->lowest[AT_U], seen->highest[AT_U]);
        const double step = u - at[AT_U], rise = step * (2 * pull - sharpness * step);
        at[AT_U] = u;
        if (turn + 1 < MOST_TURNS && !(turn && is_top && rise < LAST_RISE)) continue;

        const bool is_uneven = seen->methods->part_energy && !part->weights.re;
        top.energy = c_power(matches[0][0]) * (1 + rise) /
                     (is_uneven ? seen->methods->part_energy(seen, &part->band, map->rows[SPECTRUM], own) : own);
        const cplx match = c_add(matches[0][0], c_scale(matches[1][0], step));
        *slope = 2 * c_div(c_add(matches[0][1], c_scale(matches[1][1], step)), match).re;
        return top;
    }
}

static summit climb_at_shift(const echo_map *map, const observation *seen, const band_part *part, const double *start,
                             double *slope)
{
    const double doppler = start[AT_DOPPLER], nudge = 0.01 / (doppler_sharpness(seen) + 1e-9);
    rbdsp_gather_part(seen, part, doppler);
    summit top = climb_gathered(map, seen, part, start, slope);
    top.energy /= rbdsp_unfiltered_share(seen, doppler);
    *slope -= log(rbdsp_unfiltered_share(seen, doppler + nudge) / rbdsp_unfiltered_share(seen, doppler - nudge)) / (2 * nudge);
    return top;
}

/* Direction and range make up for much of a wrong Doppler shift. How much depends on the pilots, so the curvature is learnt on the
 * way. */
summit rbdsp_climb_part(const echo_map *map, const observation *seen, const band_part *part, const double *start)
{
    const double sharpness = doppler_sharpness(seen);
    double slope, next_slope, curvature = square(sharpness), reach = LONGEST_STEP_RAD / (sharpness + 1e-9);
    summit best = climb_at_shift(map, seen, part, start, &slope);
    for (int n = 1; n < MOST_SHIFTS && is_short_frame(seen) && sharpness > 0 && !exhausted(seen->model->work); n++) {
        double at[COORDINATES] = {best.at[0], best.at[1], best.at[2] + clamp(slope / curvature, -reach, reach)};
        at[AT_DOPPLER] = clamp(at[AT_DOPPLER], seen->lowest[AT_DOPPLER], seen->highest[AT_DOPPLER]);
        const double step = at[AT_DOPPLER] - best.at[AT_DOPPLER], rise = slope * step / 2;
        if (!(rise > LAST_SHIFT_RISE)) break;
        const summit next = climb_at_shift(map, seen, part, at, &next_slope);
        curvature = clamp((slope - next_slope) / step, square(sharpness) / 16, 4 * square(sharpness));
        if (next.energy > best.energy) best = next, slope = next_slope;
        else reach = fabs(step) / 2;
    }
    return best;
}
