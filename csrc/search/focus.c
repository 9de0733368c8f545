#include "focus.h"

#include <string.h>

/* An echo's main lobe reaches this many lanes to either side. Beyond them, no lane may have this share of its energy. */
enum { LOBE_LANES = 2 };
#define OTHER_SHARE 0.1
/* The echo's lane holds this many times the noise. */
#define LEAST_STRENGTH 6.0

static double sector_center_m(const echo_map *map, int lane)
{
    return (2 * lane + 1 - MAX_LANES) * map->beams->half_span_m / MAX_LANES;
}

void rbdsp_focus_plan(echo_map *map, const observation *seen)
{
    double n_points = 0;
    for (int b = 0; b < map->n_angles; b++) n_points += map->beams[b].whole.filter.count;
    map->may_focus = map->n_zones == 1 && map->n_dopplers == MAX_LANES && !is_short_frame(seen) &&
                     2 * n_points > (double)map->n_angles * seen->band.count;
    for (int i = 0; map->may_focus && i < seen->band.count; i++)
        for (int lane = 0; lane < MAX_LANES; lane++) {
            const cplx turn = phasor(round_trip_s(sector_center_m(map, lane)) * seen->band.tick_hz * seen->band.ticks[i]);
            map->sector_turns[i * CELL_FLOATS + lane] = (float)turn.re;
            map->sector_turns[i * CELL_FLOATS + MAX_LANES + lane] = (float)turn.im;
        }
}

/* In lanes, or −1. */
static double strongest_lane(const echo_map *map, const observation *seen)
{
    float energies[MAX_LANES] = {0};
    for (const float *cell = map->cells; cell < map->cells + (ptrdiff_t)spectrum_length(seen) * CELL_FLOATS; cell += CELL_FLOATS)
        for (int lane = 0; lane < MAX_LANES; lane++)
            energies[lane] += cell[lane] * cell[lane] + cell[MAX_LANES + lane] * cell[MAX_LANES + lane];
    const double noise = spectrum_length(seen) * map->noise_power;
    int best = 0;
    for (int lane = 0; lane < MAX_LANES; lane++) {
        energies[lane] *= map->unfiltered[lane];
        if (energies[lane] > energies[best]) best = lane;
    }
    for (int lane = 0; lane < MAX_LANES; lane++)
        if ((lane < best - LOBE_LANES || lane > best + LOBE_LANES) && energies[lane] - noise > OTHER_SHARE * energies[best])
            return -1;
    /* Beside the clutter filter's notch, only the whole map tells slow from slower. */
    if (!(energies[best] > LEAST_STRENGTH * noise) || map->unfiltered[best] > 2) return -1;
    return best + (best > 0 && best + 1 < MAX_LANES ? summit_offset(energies + best, 1) : 0);
}

static void fill_sectors(const echo_map *map, const observation *seen)
{
    float *cell = map->cells;
    for (int i = 0; i < seen->band.count; i++)
        for (int r = 0; r < seen->residual.n_channels; r++, cell += CELL_FLOATS) {
            const float re = seen->sum.re[r * seen->band.stride + i], im = seen->sum.im[r * seen->band.stride + i];
            const float *turn = map->sector_turns + i * CELL_FLOATS;
            float turned[CELL_FLOATS];
            for (int lane = 0; lane < MAX_LANES; lane++) {
                turned[lane] = re * turn[lane] - im * turn[MAX_LANES + lane];
                turned[MAX_LANES + lane] = re * turn[MAX_LANES + lane] + im * turn[lane];
            }
            memcpy(cell, turned, sizeof turned);
        }
}

bool rbdsp_focus(echo_map *map, const observation *seen, double first_doppler, double *doppler)
{
    const double place = map->may_focus ? strongest_lane(map, seen) : -1;
    if (place < 0) return false;
    *doppler = first_doppler + place * map->doppler_step;
    rbdsp_gather(seen, &(scatterer){.at[AT_DOPPLER] = *doppler, .ratio = 1});
    fill_sectors(map, seen);
    float scales[MAX_LANES], powers[MAX_LANES], delays[MAX_LANES], energies[MAX_LANES];
    for (int lane = 0; lane < MAX_LANES; lane++) scales[lane] = map->unfiltered[nearest_int(place)];
    memset(map->powers, 0, sizeof(float) * MAX_LANES * (size_t)map->n_angles);
    for (int b = 0; b < map->n_angles; b++) {
        map_beam *beam = &map->beams[b];
        const beam_transform *sector = &beam->sector;
        const float *cells = map->cells + (ptrdiff_t)beam->first * sector->filter.n_channels * CELL_FLOATS;
        beam->greatest = seen->model->kernels->scan_beam(&sector->filter, sector->plan, cells, scales, 0, powers, delays, energies);
        int best = 0;
        while (best + 1 < MAX_LANES && powers[best] != beam->greatest) best++;
        map->powers[b * MAX_LANES] = powers[best];
        map->delays[b * MAX_LANES] = (float)((sector_center_m(map, best) + delays[best] * sector->step_m) / beam->whole.step_m);
        charge(seen->model->work, 0.5 * MAX_LANES * sector->filter.count * (sector->filter.n_channels + 3));
    }
    return true;
}
