#include "detector.h"

#include <float.h>

#include "detect/threshold.h"
#include "fit/array.h"
#include "fit/beam.h"
#include "fit/separation.h"

/* The match gathers about as much noise as a lobe of this many terms holds, so such a lobe keeps all of its own. Of each
 * further term it loses this share; the rest is the benefit of the doubt. */
enum { MATCHED_TERMS = 7 };
#define DISCOUNT 0.6
/* The strongest lobe of noise stays within this many of its deviations. */
#define NOISE_DEVIATIONS 5.0
/* In a band of fewer lobes than this, no bin stands out from the mean, so the noise is measured outside the strongest. */
enum { FEW_LOBES = 8 };
/* In u, times n_rx. Halfway between two such beams an echo is 0.5 dB down. */
#define BEAM_STEP 0.75

void rbdsp_detector_create(radar_setup *radar, detector *detect)
{
    const rbdsp_config *config = &radar->config;
    arena *memory = &radar->memory;
    const power_spectrum *spectrum = &detect->spectrum;
    const int rows = is_long_frame(radar) ? radar->stream->most_oversampling : config->n_symbols;
    detect->spectrum = rbdsp_power_spectrum_create(radar, lobe_reach_of(radar));
    detect->snapshots = ARENA_ARRAY(memory, cplx, (size_t)config->n_rx * rows * (2 * spectrum->reach + 1));
    detect->bins = rbdsp_arena_split(memory, (size_t)radar->stream->most_oversampling * spectrum->span);
    if (is_long_frame(radar)) {
        rbdsp_doppler_map_create(radar, &detect->map);
        return;
    }
    detect->spectra = ARENA_ARRAY(memory, split, config->n_rx * config->n_symbols);
    detect->steering = ARENA_ARRAY(memory, split, config->n_rx);
    if (antennas_in_group(radar) < config->n_rx) {
        detect->beam_rows = ARENA_ARRAY(memory, split, config->n_rx);
        detect->beam_power = ARENA_ARRAY(memory, float, padded(spectrum->span));
    }
    detect->added = rbdsp_spectrum_row(&radar->dft, memory);
    detect->barred = ARENA_ARRAY(memory, float, radar->dft.length);
    for (int i = 0; !memory->failed && i < config->n_rx * config->n_symbols; i++)
        detect->spectra[i] = rbdsp_spectrum_row(&radar->dft, memory);
    for (int r = 0; !memory->failed && config->n_rx > 1 && r < config->n_rx; r++) {
        detect->steering[r] = rbdsp_arena_split(memory, spectrum->span);
        if (!memory->failed) steer_to_bins(radar, r, spectrum->first - radar->half_bin, 1, spectrum->span, detect->steering[r]);
    }
}

static void bar_dark_bins(const radar_setup *radar, const detector *detect)
{
    const int length = radar->dft.length, reach = min_int((int)radar->max_doppler + 1, length / 2);
    for (int i = 0; i < length; i++) detect->barred[i] = 1e18f;
    for (int k = radar->first_subcarrier, open_to = k - reach; k < radar->end_subcarrier; k++) {
        if (!(radar->pilot_power[k] > 0)) continue;
        for (open_to = max_int(open_to, k - reach); open_to <= k + reach; open_to++) {
            const int i = open_to - radar->dft.lowest;
            detect->barred[i < 0 ? i + length : i >= length ? i - length : i] = 0;
        }
    }
}

void rbdsp_detector_follow(const radar_setup *radar, detector *detect)
{
    detect->n_set_aside = 0;
    detect->has_bare_map = false;
    if (detect->pilot_version == radar->pilot_version) return;
    if (detect->barred) bar_dark_bins(radar, detect);
    detect->threshold = rbdsp_noise_threshold(radar);
    detect->pilot_version = radar->pilot_version;
}

bool rbdsp_set_aside(detector *detect, const detection *seen)
{
    if (detect->n_set_aside == MOST_SET_ASIDE) return false;
    detect->set_aside[detect->n_set_aside++] = *seen;
    return true;
}

static int set_aside_bins(const radar_setup *radar)
{
    return (int)smaller(CROWDED_LOBES * larger(radar->lobe_bins, 1), radar->dft.length);
}

static void clear_set_aside(const radar_setup *radar, const detector *detect)
{
    const int length = radar->dft.length, reach = set_aside_bins(radar);
    for (const detection *seen = detect->set_aside; seen < detect->set_aside + detect->n_set_aside; seen++)
        for (int i = -reach, at = nearest_int(seen->bin) - radar->dft.lowest + 2 * length; i <= reach; i++)
            detect->spectrum.lobes[(at + i) % length] = 0;
}

static detection judge(const spectral_peak *peak, const noise_floor *noise)
{
    const double terms = noise->n_in_lobe;
    const double energy = peak->energy - DISCOUNT * larger(terms - MATCHED_TERMS, 0) * noise->power;
    const double deviation = sqrt(terms * (1 + terms / noise->n_measured));
    return (detection){peak->bin, peak->doppler, larger(energy, 0),
                       energy - ((1 - DISCOUNT) * terms + NOISE_DEVIATIONS * deviation) * noise->power, noise->power, 0};
}

/* Each bin's power, with each group of antennas steered to the bin's own direction. Returns the terms in each. */
static int fill_power(const radar_setup *radar, const detector *detect, const scene *found, scene_user *added)
{
    const kernel_table *k = radar->kernels;
    const power_spectrum *spectrum = &detect->spectrum;
    const int n_rx = radar->config.n_rx, group = antennas_in_group(radar);
    int terms = 0;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        if (added) {
            split waves[WAVE_ROWS];
            rbdsp_scene_waves(radar, found, added, symbol, 1, waves);
            rbdsp_transform_forward(&radar->dft, waves[WAVE], (split){0}, detect->added);
        }
        for (int r = 0; r < n_rx; r++) {
            const split bins = detect->spectra[symbol * n_rx + r], band = split_at(bins, spectrum->first);
            if (added) {
                const split own = split_at(detect->added, spectrum->first);
                const cplx less =
                    c_mul(c_scale(added->user.gain, -1), c_mul(added->source.steering[r], added->source.slow[symbol]));
                k->combine(band, &own, &less, 1, spectrum->span, band);
            } else {
                rbdsp_transform_forward(&radar->dft, residual_row(radar, found, r, symbol), (split){0}, bins);
            }
            if (n_rx > 1) k->multiply(band, detect->steering[r], r % group, spectrum->span, detect->bins);
            if ((r + 1) % group == 0 || r + 1 == n_rx)
                k->power(n_rx > 1 ? detect->bins : band, terms++ > 0, spectrum->span, spectrum->power);
        }
    }
    charge(radar->work, (n_rx > 1 ? 2.0 : 1.0) * n_rx * radar->config.n_symbols * spectrum->span);
    return terms;
}

/* The mean power of the band's bins that are not in the lobe around index `at`. Returns how many there are. */
static int power_outside(const radar_setup *radar, const power_spectrum *spectrum, int at, double *mean)
{
    int count = 0;
    *mean = 0;
    for (int k = radar->first_subcarrier; k < radar->end_subcarrier; k++) {
        const int i = k - spectrum->first;
        if (i >= at && i <= at + 2 * spectrum->reach) continue;
        *mean += spectrum->power[i];
        count++;
    }
    *mean /= max_int(count, 1);
    charge(radar->work, 2.0 * radar->config.n_subcarriers);
    return count;
}

static double band_density(const radar_setup *radar, const power_spectrum *spectrum)
{
    const float *band = spectrum->power + (radar->first_subcarrier - spectrum->first);
    return radar->kernels->mean_below(band, FLT_MAX, radar->config.n_subcarriers) /
           (radar->kernels->mean_below(spectrum->power + spectrum->reach, FLT_MAX, radar->dft.length) + 1e-300);
}

/* The strongest lobe with all antennas added in phase, towards each direction that they resolve. Its energy is that of one term a
 * bin and symbol. */
static spectral_peak strongest_beam(const radar_setup *radar, const detector *detect, const scene *found)
{
    const power_spectrum *spectrum = &detect->spectrum;
    const int n_rx = radar->config.n_rx, length = radar->dft.length, width = 2 * spectrum->reach + 1;
    const int shifts = (int)radar->max_doppler + 1;
    const double lowest_u = u_at(radar, radar->end_subcarrier), highest_u = u_at(radar, radar->first_subcarrier - 1);
    float *const power = detect->beam_power;
    spectral_peak best = {0};
    for (double u = lowest_u; u <= highest_u; u += BEAM_STEP / n_rx) {
        const int origin = origin_at(radar, u), middle = origin - radar->dft.lowest; /* lobes count from the lowest bin */
        const int first = max_int(middle - shifts, 0), n_lobes = min_int(middle + shifts + 1, length) - first,
                  count = n_lobes + width - 1;
        rbdsp_steering(n_rx, -u * carrier_ratio(radar, origin), found->by_antenna[0]);
        for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
            for (int r = 0; r < n_rx; r++) detect->beam_rows[r] = split_at(detect->spectra[symbol * n_rx + r], spectrum->first + first);
            radar->kernels->combine((split){0}, detect->beam_rows, found->by_antenna[0], n_rx, count, detect->bins);
            radar->kernels->power(detect->bins, symbol > 0, count, power);
        }
        charge(radar->work, 0.7 * n_rx * radar->config.n_symbols * count);
        double sum = 0;
        for (int i = 0; i < width - 1; i++) sum += power[i];
        for (int i = 0; i < n_lobes; sum -= power[i++]) {
            sum += power[i + width - 1];
            const double energy = sum / ((double)length * n_rx);
            if (energy > best.energy && spectrum->lobes[first + i] > detect->barred[first + i])
                best = (spectral_peak){first + i + radar->dft.lowest, 0, energy};
        }
    }
    return best;
}

static detection look_at_spectrum(const radar_setup *radar, detector *detect, const scene *found, scene_user *added)
{
    const power_spectrum *spectrum = &detect->spectrum;
    const rbdsp_config *config = &radar->config;
    const int length = radar->dft.length, width = 2 * spectrum->reach + 1;
    const int terms = fill_power(radar, detect, found, added);
    const double n_rows = rbdsp_scene_freedom(radar, found) / length; /* less what goes with the clutter */
    double floor = rbdsp_sum_lobes(radar, spectrum), outside;
    int n_bins = config->n_subcarriers;
    clear_set_aside(radar, detect);
    const int at = radar->kernels->strongest(spectrum->lobes, detect->barred, 0, length);
    if (at >= 0 && config->n_subcarriers < FEW_LOBES * width) {
        const int n_outside = power_outside(radar, spectrum, at, &outside);
        if (FEW_LOBES * n_outside >= n_bins && outside < floor) {
            floor = outside;
            n_bins = n_outside;
        }
    }
    const double per_bin = found->clutter ? n_rows : (double)config->n_rx * config->n_symbols;
    const noise_floor noise = {floor / (length * per_bin), (double)terms * n_bins, (double)terms * width};
    if (at < 0) return (detection){.energy = -1, .noise_power = noise.power};
    double moment = 0;
    for (int i = 0; i < width; i++) moment += (i - spectrum->reach) * (double)spectrum->power[at + i];
    const double bin = at + radar->dft.lowest + moment / spectrum->lobes[at];
    detection seen = judge(&(spectral_peak){bin, 0, spectrum->lobes[at] / ((double)length * antennas_in_group(radar))}, &noise);
    /* Groups that add in power gather so much noise that the strongest lobe may be only that. */
    if (detect->beam_rows && seen.excess < 0) {
        const spectral_peak peak = strongest_beam(radar, detect, found);
        if (peak.energy > 0) seen = judge(&peak, &(noise_floor){noise.power, noise.n_measured, (double)config->n_symbols * width});
    }
    if (radar->stream->oversampling > 1) seen.band_density = band_density(radar, spectrum);
    return seen;
}

/* A user's side lobes lie along its own angle and along its own Doppler shift. */
static detection look_at_map(const radar_setup *radar, const detector *detect, const scene *found)
{
    const doppler_map *map = &detect->map;
    for (const spectral_peak *peak = map->peaks; peak < map->peaks + map->n_peaks; peak++) {
        bool is_stale = false;
        for (const scene_user *added = found->users + detect->n_users_mapped; added < found->users + found->count; added++)
            is_stale |= lobes_apart(radar, peak->bin, &added->user) < CROWDED_LOBES + radar->max_doppler ||
                        cells_apart(radar, peak->doppler, &added->user) < 1;
        for (const detection *seen = detect->set_aside; seen < detect->set_aside + detect->n_set_aside; seen++)
            is_stale |= fabs(peak->bin - seen->bin) <= set_aside_bins(radar) &&
                        cells_apart(radar, peak->doppler, &(echo){.doppler = seen->doppler}) < CROWDED_CELLS;
        if (!is_stale) return judge(peak, &map->noise);
    }
    return (detection){.energy = -1, .noise_power = map->noise.power};
}

/* The map is linear, so a residual's may come from the bare frame's. */
static void map_residual(const radar_setup *radar, detector *detect, scene *found)
{
    if (!detect->has_bare_map) {
        rbdsp_doppler_map_fill(radar, &detect->map, found->residual);
        detect->has_bare_map = !found->count && detect->map.keeps_cells && !found->clutter && !is_physical(radar);
        return;
    }
    steady_echo echoes[RBDSP_MAX_TARGETS];
    for (int k = 0; k < found->count; k++) {
        scene_user *entry = &found->users[k];
        split waves[WAVE_ROWS];
        rbdsp_scene_waves(radar, found, entry, 0, 1, waves);
        echoes[k] = (steady_echo){waves[WAVE], entry->source.steering, entry->user.gain, entry->user.doppler};
    }
    rbdsp_doppler_map_subtract(radar, &detect->map, echoes, found->count);
}

detection rbdsp_detect(const radar_setup *radar, detector *detect, scene *found)
{
    if (!is_long_frame(radar)) return look_at_spectrum(radar, detect, found, NULL);
    map_residual(radar, detect, found);
    detect->n_users_mapped = found->count;
    return look_at_map(radar, detect, found);
}

detection rbdsp_detect_next(const radar_setup *radar, detector *detect, scene *found)
{
    if (is_long_frame(radar)) return look_at_map(radar, detect, found);
    const bool updates = radar->config.n_rx > 1 && !found->clutter;
    return look_at_spectrum(radar, detect, found, updates ? &found->users[found->count - 1] : NULL);
}

/* Each antenna's bins around the peak, summed over the symbols in phase. Returns how many. */
static int take_long_snapshots(const radar_setup *radar, const detector *detect, scene *found, search_row *row,
                               const detection *seen, int origin)
{
    const int n_rx = radar->config.n_rx;
    int first;
    const int count = bins_around(radar->stream, origin, detect->spectrum.reach, &first);
    rbdsp_slow_phases(radar, -seen->doppler, found->by_symbol[0]);
    for (int r = 0; r < n_rx; r++) {
        for (int b = 0; b < radar->stream->n_blocks; b++)
            rbdsp_scene_gather(radar, found, &radar->stream->blocks[b], r, 1, &(cplx){1, 0}, found->by_symbol[0],
                               split_at(found->beam, (ptrdiff_t)b * radar->dft.n_slots));
        rbdsp_row_load(radar, row, found->beam, (angle_prior){0, 0}, seen->doppler, origin);
        rbdsp_despread(radar, row, seen->doppler, first, count, detect->bins, (split){0});
        for (int i = 0; i < count; i++) detect->snapshots[i * n_rx + r] = split_get(detect->bins, i);
    }
    return count;
}

static int take_short_snapshots(const radar_setup *radar, const detector *detect, double bin)
{
    const int n_rx = radar->config.n_rx, reach = detect->spectrum.reach;
    const int centre = clamp_int(nearest_int(bin), radar->dft.lowest, radar->dft.lowest + radar->dft.length - 1);
    int count = 0;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++)
        for (int i = centre - reach; i <= centre + reach; i++, count++)
            for (int r = 0; r < n_rx; r++)
                detect->snapshots[count * n_rx + r] = split_get(detect->spectra[symbol * n_rx + r], i);
    return count;
}

angle_prior rbdsp_detection_angle(const radar_setup *radar, const detector *detect, scene *found, search_row *row,
                                  const detection *seen)
{
    const double u = u_at(radar, seen->bin - seen->doppler - radar->half_bin);
    if (radar->config.n_rx == 1) return (angle_prior){u, 0};
    const int count = is_long_frame(radar) ? take_long_snapshots(radar, detect, found, row, seen, origin_at(radar, u))
                                           : take_short_snapshots(radar, detect, seen->bin);
    return rbdsp_array_angle(radar, detect->snapshots, count, u, u_reach_of(radar));
}
