#include "twins.h"

#include <string.h>

#include "lobe.h"

/* The map shows a twin with at least this share of an echo's energy, and the times an alias with this. */
#define TWIN_SHARE 0.4
#define ALIAS_SHARE 0.7
/* An array that shows this much in none of the directions tried has only side lobes. */
#define LIKELY_TWIN_SHARE 0.72

void rbdsp_add_rival(finding *entry, const double *at)
{
    bool is_new = entry->n_rivals < MOST_RIVALS && distance_rad(&entry->echo, entry->echo.at, at) > CELL_RAD;
    for (int i = 0; i < entry->n_rivals; i++) is_new &= distance_rad(&entry->echo, entry->rivals[i], at) > CELL_RAD;
    if (is_new) memcpy(entry->rivals[entry->n_rivals++], at, sizeof *entry->rivals);
}

/* A lane of the map then holds a spectrum of unit energy, in place of a Doppler shift. */
static void fill_lane(const echo_map *map, const observation *seen, int lane, split spectrum)
{
    cplx energy;
    seen->model->kernels->correlate(&spectrum, 1, spectrum, spectrum_length(seen), &energy);
    const float scale = (float)(1 / sqrt(energy.re + 1e-30));
    for (int r = 0; r < seen->residual.n_channels; r++)
        for (ptrdiff_t i = 0, at = (ptrdiff_t)r * seen->band.stride; i < seen->band.stride; i++, at++) {
            float *cell = map->cells + (i * seen->residual.n_channels + r) * CELL_FLOATS + lane;
            cell[0] = scale * spectrum.re[at];
            cell[MAX_LANES] = scale * spectrum.im[at];
        }
}

/* Whether beam b is a summit in its lane, and not on the main lobe about u. */
static bool is_twin(const echo_map *map, int b, int lane, double u)
{
    const float *power = map->powers + b * MAX_LANES + lane;
    const int angle = b % map->n_angles;
    const double own_u = map->beams[b].u,
                 step_u = fabs(map->beams[angle ? b - 1 : b].u - map->beams[angle + 1 < map->n_angles ? b + 1 : b].u) / 2;
    return *power > TWIN_SHARE && fabs(own_u - u) > 1.5 * step_u && (angle == 0 || *power >= power[-MAX_LANES]) &&
           (angle + 1 == map->n_angles || *power > power[MAX_LANES]);
}

static void plan_aliases(echo_map *map, const observation *seen)
{
    double shares[3] = {1, 1, 1};
    map->n_aliases = 0;
    for (int i = 1; i <= 2 * map->n_dopplers + 1 && map->n_aliases < MOST_ALIASES && map->doppler_step > 0; i++) {
        cplx sum = {0, 0};
        for (int p = 0; p < seen->residual.n_times; p++)
            sum = c_add(sum, c_scale(phasor(i * map->doppler_step / 2 * seen->times[p]), square(seen->residual.weights[p])));
        shares[0] = shares[1];
        shares[1] = shares[2];
        shares[2] = c_power(sum);
        if (shares[1] > ALIAS_SHARE && shares[1] > shares[0] && shares[1] >= shares[2])
            map->aliases[map->n_aliases++] = (i - 1) * map->doppler_step / 2;
    }
}

void rbdsp_twins_plan(echo_map *map, const observation *seen)
{
    const rbdsp_config *config = seen->model->config;
    const double range_m = (seen->lowest[AT_RANGE] + seen->highest[AT_RANGE]) / 2;
    double us[MAX_LANES];
    for (int lane = 0; lane < MAX_LANES; lane++) {
        const double angle_rad =
            config->coverage_low_rad + (config->coverage_high_rad - config->coverage_low_rad) * lane / (MAX_LANES - 1);
        us[lane] = clamp(cos(angle_rad), seen->lowest[AT_U], seen->highest[AT_U]);
        rbdsp_respond(&seen->model->response, &seen->band, us[lane], range_m, range_m, map->rows);
        fill_lane(map, seen, lane, map->rows[SPECTRUM]);
    }
    rbdsp_scan_likeness(map, seen, TWIN_SHARE);
    map->side_lobe = 0;
    for (int b = 0; b < map->n_zones * map->n_angles; b++)
        for (int lane = 0; lane < MAX_LANES; lane++)
            if (is_twin(map, b, lane, us[lane])) map->side_lobe = larger(map->side_lobe, map->powers[b * MAX_LANES + lane]);
    plan_aliases(map, seen);
}

static void add_aliases(const findings *list, finding *entry)
{
    const scatterer *echo = &entry->echo;
    for (int i = 0; i < 2 * list->map->n_aliases; i++) {
        const double doppler =
            echo->at[AT_DOPPLER] + (i % 2 == (echo->at[AT_DOPPLER] > 0) ? 1 : -1) * list->map->aliases[i / 2] / echo->ratio;
        if (fabs(doppler) <= list->seen->highest[AT_DOPPLER])
            rbdsp_add_rival(entry, (double[COORDINATES]){echo->at[AT_U], echo->at[AT_RANGE], doppler});
    }
}

/* A prediction has met no map, whose peaks would have shown its lobe's aliases a whole subcarrier away. */
static void add_lobe_aliases(const findings *list, finding *entry)
{
    const observation *seen = list->seen;
    const double *own = entry->echo.at;
    if (!entry->is_predicted || !is_short_frame(seen) || !rbdsp_has_lobe(list->map, seen, own)) return;
    for (int shift = -1; shift <= 1; shift += 2) {
        const double u = own[AT_U] - shift * rbdsp_u_per_subcarrier(list->map, seen, own);
        if (fabs(own[AT_DOPPLER] + shift) <= seen->highest[AT_DOPPLER])
            rbdsp_add_rival(entry, (double[COORDINATES]){u, own[AT_RANGE], own[AT_DOPPLER] + shift});
    }
}

void rbdsp_find_twins(findings *list)
{
    echo_map *map = list->map;
    finding *lanes[MAX_LANES];
    for (int k = 0; k < list->count;) {
        int count = 0;
        for (; k < list->count && count < MAX_LANES; k++) {
            finding *entry = &list->found[k];
            if (entry->has_twins_listed) continue;
            entry->has_twins_listed = true;
            add_aliases(list, entry);
            add_lobe_aliases(list, entry);
            if (map->side_lobe > LIKELY_TWIN_SHARE) lanes[count++] = entry;
        }
        if (!count) break;
        memset(map->cells, 0, sizeof(float) * CELL_FLOATS * (size_t)spectrum_length(list->seen));
        for (int lane = 0; lane < count; lane++)
            fill_lane(map, list->seen, lane, spectrum_row(list->seen, &lanes[lane]->echo, SPECTRUM));
        rbdsp_scan_likeness(map, list->seen, TWIN_SHARE);
        for (int pass = 0; pass < 2; pass++) /* those within the coverage first, as there may be too many */
            for (int b = 0; b < map->n_zones * map->n_angles; b++)
                for (int lane = 0; lane < count && map->beams[b].greatest > TWIN_SHARE; lane++) {
                    const map_beam *beam = &map->beams[b];
                    const double *own = lanes[lane]->echo.at;
                    if (is_covered(list->seen->model->config, beam->u) != pass && is_twin(map, b, lane, own[AT_U]))
                        rbdsp_add_rival(lanes[lane], (double[COORDINATES]){beam->u, range_of_cell(map, b, lane), own[AT_DOPPLER]});
                }
    }
}
