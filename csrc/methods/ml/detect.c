#include "detect.h"

#include "detect/threshold.h"
#include "fit/array.h"

void rbdsp_detector_create(radar_setup *radar, detector *detect)
{
    const rbdsp_config *config = &radar->config;
    arena *memory = &radar->memory;
    const power_spectrum *spectrum = &detect->spectrum;
    detect->spectrum = rbdsp_power_spectrum_create(radar, max_int(1, nearest_int(1.15 * radar->lobe_bins)));
    detect->u_reach = 2 * beam_step(radar, radar->center_u) * (radar->max_doppler + 0.5) + 1.0 / config->n_tx;
    detect->group = (int)clamp(0.6 / detect->u_reach, 1, config->n_rx);
    detect->spectra = ARENA_ARRAY(memory, split, config->n_rx * config->n_symbols);
    detect->steering = ARENA_ARRAY(memory, split, config->n_rx);
    detect->added = rbdsp_spectrum_row(&radar->dft, memory);
    detect->beam = rbdsp_arena_split(memory, spectrum->span);
    detect->snapshots = ARENA_ARRAY(memory, cplx, (size_t)config->n_rx * config->n_symbols * (2 * spectrum->reach + 1));
    detect->barred = ARENA_ARRAY(memory, float, radar->dft.length);
    for (int i = 0; !memory->failed && i < config->n_rx * config->n_symbols; i++)
        detect->spectra[i] = rbdsp_spectrum_row(&radar->dft, memory);
    for (int r = 0; !memory->failed && config->n_rx > 1 && r < config->n_rx; r++) {
        detect->steering[r] = rbdsp_arena_split(memory, spectrum->span);
        for (int i = 0; !memory->failed && i < spectrum->span; i++)
            split_set(detect->steering[r], i, phasor(r * u_at(radar, spectrum->first + i - radar->half_bin) / 2));
    }
}

static void follow_pilots(const radar_setup *radar, detector *detect)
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
    detect->threshold = rbdsp_noise_threshold(radar);
    detect->pilot_version = radar->pilot_version;
}

/* Each bin's power, with each group of antennas steered to the bin's own direction. Returns the groups. */
static int fill_power(const radar_setup *radar, const detector *detect, const scene *found, const scene_user *added)
{
    const kernel_table *k = radar->kernels;
    const power_spectrum *spectrum = &detect->spectrum;
    const int n_rx = radar->config.n_rx;
    int terms = 0;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++)
        for (int r = 0; r < n_rx; r++) {
            const split bins = detect->spectra[symbol * n_rx + r], band = split_at(bins, spectrum->first);
            const int slot = symbol * radar->dft.n_slots;
            if (added) {
                const split own = split_at(detect->added, spectrum->first);
                const cplx less = c_scale(c_mul(added->user.gain, added->steering[r]), -1);
                if (r == 0)
                    rbdsp_transform_forward(&radar->dft, split_at(added->rows[WAVE], slot), (split){0}, detect->added);
                k->combine(band, &own, &less, 1, spectrum->span, band);
            } else {
                rbdsp_transform_forward(&radar->dft, split_at(found->channels[r], slot), (split){0}, bins);
            }
            if (n_rx > 1) k->multiply(band, detect->steering[r], r % detect->group, spectrum->span, detect->beam);
            if ((r + 1) % detect->group == 0 || r + 1 == n_rx)
                k->power(n_rx > 1 ? detect->beam : band, terms++ > 0, spectrum->span, spectrum->power);
        }
    return terms;
}

static sighting look(const radar_setup *radar, detector *detect, const scene *found, const scene_user *added)
{
    const power_spectrum *spectrum = &detect->spectrum;
    const int length = radar->dft.length, width = 2 * spectrum->reach + 1;
    if (detect->pilot_version != radar->pilot_version) follow_pilots(radar, detect);
    const int terms = width * fill_power(radar, detect, found, added);
    double noise_power =
        rbdsp_sum_lobes(radar, spectrum) / ((double)length * radar->config.n_rx * radar->config.n_symbols);
    const int at = radar->kernels->strongest(spectrum->lobes, detect->barred, 0, length);
    if (at < 0) return (sighting){0, -1, 0, noise_power};

    /* In a spectrum only a few lobes wide, no bin stands out from the mean. */
    const double elsewhere = found->residual_energy - spectrum->lobes[at] / ((double)length * detect->group);
    if (radar->config.n_subcarriers < 8 * width)
        noise_power = clamp(elsewhere / rbdsp_scene_freedom(radar, found), 0, noise_power);
    double moment = 0;
    for (int i = 0; i < width; i++) moment += (i - spectrum->reach) * (double)spectrum->power[at + i];
    /* A lobe of seven terms or fewer keeps its noise: the match gathers about as much of it. */
    const double energy =
        spectrum->lobes[at] / ((double)length * detect->group) - 0.6 * max_int(terms - 7, 0) * noise_power;
    return (sighting){at + radar->dft.lowest + moment / spectrum->lobes[at], larger(energy, 0),
                      energy - (0.4 * terms + 5 * sqrt(terms)) * noise_power, noise_power};
}

sighting rbdsp_detect(const radar_setup *radar, detector *detect, const scene *found)
{
    return look(radar, detect, found, NULL);
}

sighting rbdsp_detect_next(const radar_setup *radar, detector *detect, const scene *found)
{
    return look(radar, detect, found, radar->config.n_rx > 1 ? &found->users[found->count - 1] : NULL);
}

angle_prior rbdsp_sighting_angle(const radar_setup *radar, const detector *detect, double bin)
{
    const int n_rx = radar->config.n_rx, reach = detect->spectrum.reach,
              centre = clamp_int(nearest_int(bin), radar->dft.lowest, radar->dft.lowest + radar->dft.length - 1);
    int count = 0;
    for (int symbol = 0; n_rx > 1 && symbol < radar->config.n_symbols; symbol++)
        for (int i = centre - reach; i <= centre + reach; i++, count++)
            for (int r = 0; r < n_rx; r++)
                detect->snapshots[count * n_rx + r] = split_get(detect->spectra[symbol * n_rx + r], i);
    return rbdsp_array_angle(n_rx, detect->snapshots, count, u_at(radar, bin - radar->half_bin), detect->u_reach);
}
