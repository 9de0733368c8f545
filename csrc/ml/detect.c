#include "detect.h"

#include "array.h"

void rbdsp_detector_create(rbdsp_plan *plan, detector *detect)
{
    const rbdsp_config *config = &plan->config;
    arena *memory = &plan->memory;
    const power_spectrum *spectrum = &detect->spectrum;
    detect->spectrum = rbdsp_power_spectrum_create(plan, max_int(1, nearest_int(1.15 * plan->lobe_bins)));
    detect->u_reach = 2 * beam_step(plan, plan->center_u) * (plan->max_doppler + 0.5) + 1.0 / config->n_tx;
    detect->group = (int)clamp(0.6 / detect->u_reach, 1, config->n_rx);
    detect->spectra = ARENA_ARRAY(memory, split, config->n_rx * config->n_symbols);
    detect->steering = ARENA_ARRAY(memory, split, config->n_rx);
    detect->added = rbdsp_spectrum_row(&plan->dft, memory);
    detect->beam = rbdsp_arena_split(memory, spectrum->span);
    detect->snapshots = ARENA_ARRAY(memory, cplx, (size_t)config->n_rx * config->n_symbols * (2 * spectrum->reach + 1));
    detect->barred = ARENA_ARRAY(memory, float, plan->dft.length);
    for (int i = 0; !memory->failed && i < config->n_rx * config->n_symbols; i++)
        detect->spectra[i] = rbdsp_spectrum_row(&plan->dft, memory);
    for (int r = 0; !memory->failed && config->n_rx > 1 && r < config->n_rx; r++) {
        detect->steering[r] = rbdsp_arena_split(memory, spectrum->span);
        for (int i = 0; !memory->failed && i < spectrum->span; i++)
            split_set(detect->steering[r], i, phasor(r * u_at(plan, spectrum->first + i - plan->half_bin) / 2));
    }
}

/* The match of noise is a χ² field over angle, delay and Doppler. The chance that it passes a high level
 * is close to the expected Euler characteristic of the set where it does. */
static double threshold_for(const rbdsp_plan *plan)
{
    const double lobe = larger(plan->lobe_bins, 1), root_turn = sqrt(TWO_PI);
    const double angles = larger(plan->n_lit * PI / (sqrt(3) * plan->lobe_bins), root_turn);
    const double delays = TWO_PI * smaller(1.3 * lobe, plan->config.n_subcarriers / sqrt(12));
    const double by_array = PI * plan->config.n_rx * 2 * beam_step(plan, plan->center_u);
    const double dopplers = 2 * plan->max_doppler * hypot(TWO_PI * (1 - 2 * symbol_time(plan, 0)), by_array) / sqrt(12);
    double level = 20;
    for (int n = 0; n < 3; n++) {
        const double peaks =
            angles * delays * (dopplers * sqrt(2 * level) * (2 * level - 3) / root_turn + 2 * level - 1);
        level = larger(log(peaks / TWO_PI) - log(plan->config.false_alarm), 3);
    }
    return level;
}

static void follow_pilots(const rbdsp_plan *plan, detector *detect)
{
    const int length = plan->dft.length, reach = min_int((int)plan->max_doppler + 1, length / 2);
    for (int i = 0; i < length; i++) detect->barred[i] = 1e18f;
    for (int k = plan->first_subcarrier, open_to = k - reach; k < plan->end_subcarrier; k++) {
        if (!(plan->pilot_power[k] > 0)) continue;
        for (open_to = max_int(open_to, k - reach); open_to <= k + reach; open_to++) {
            const int i = open_to - plan->dft.lowest;
            detect->barred[i < 0 ? i + length : i >= length ? i - length : i] = 0;
        }
    }
    detect->threshold = threshold_for(plan);
    detect->pilot_version = plan->pilot_version;
}

/* Each bin's power, with each group of antennas steered to the bin's own direction. Returns the groups. */
static int fill_power(const rbdsp_plan *plan, const detector *detect, const scene *found, const scene_user *added)
{
    const kernel_table *k = plan->kernels;
    const power_spectrum *spectrum = &detect->spectrum;
    const int n_rx = plan->config.n_rx;
    int terms = 0;
    for (int symbol = 0; symbol < plan->config.n_symbols; symbol++)
        for (int r = 0; r < n_rx; r++) {
            const split bins = detect->spectra[symbol * n_rx + r], band = split_at(bins, spectrum->first);
            const int slot = symbol * plan->dft.n_slots;
            if (added) {
                const split own = split_at(detect->added, spectrum->first);
                const cplx less = c_scale(c_mul(added->user.gain, added->steering[r]), -1);
                if (r == 0)
                    rbdsp_transform_forward(&plan->dft, split_at(added->rows[WAVE], slot), (split){0}, detect->added);
                k->combine(band, &own, &less, 1, spectrum->span, band);
            } else {
                rbdsp_transform_forward(&plan->dft, split_at(found->channels[r], slot), (split){0}, bins);
            }
            if (n_rx > 1) k->multiply(band, detect->steering[r], r % detect->group, spectrum->span, detect->beam);
            if ((r + 1) % detect->group == 0 || r + 1 == n_rx)
                k->power(n_rx > 1 ? detect->beam : band, terms++ > 0, spectrum->span, spectrum->power);
        }
    return terms;
}

static sighting look(const rbdsp_plan *plan, detector *detect, const scene *found, const scene_user *added)
{
    const power_spectrum *spectrum = &detect->spectrum;
    const int length = plan->dft.length, width = 2 * spectrum->reach + 1;
    if (detect->pilot_version != plan->pilot_version) follow_pilots(plan, detect);
    const int terms = width * fill_power(plan, detect, found, added);
    double noise_power =
        rbdsp_sum_lobes(plan, spectrum) / ((double)length * plan->config.n_rx * plan->config.n_symbols);
    const int at = plan->kernels->strongest(spectrum->lobes, detect->barred, 0, length);
    if (at < 0) return (sighting){0, -1, 0, noise_power};

    /* In a spectrum only a few lobes wide, no bin stands out from the mean. */
    const double elsewhere = found->residual_energy - spectrum->lobes[at] / ((double)length * detect->group);
    if (plan->config.n_subcarriers < 8 * width)
        noise_power = clamp(elsewhere / rbdsp_scene_freedom(plan, found), 0, noise_power);
    double moment = 0;
    for (int i = 0; i < width; i++) moment += (i - spectrum->reach) * (double)spectrum->power[at + i];
    /* A lobe of seven terms or fewer keeps its noise: the match gathers about as much of it. */
    const double energy =
        spectrum->lobes[at] / ((double)length * detect->group) - 0.6 * max_int(terms - 7, 0) * noise_power;
    return (sighting){at + plan->dft.lowest + moment / spectrum->lobes[at], larger(energy, 0),
                      energy - (0.4 * terms + 5 * sqrt(terms)) * noise_power, noise_power};
}

sighting rbdsp_detect(const rbdsp_plan *plan, detector *detect, const scene *found)
{
    return look(plan, detect, found, NULL);
}

sighting rbdsp_detect_next(const rbdsp_plan *plan, detector *detect, const scene *found)
{
    return look(plan, detect, found, plan->config.n_rx > 1 ? &found->users[found->count - 1] : NULL);
}

angle_prior rbdsp_sighting_angle(const rbdsp_plan *plan, const detector *detect, double bin)
{
    const int n_rx = plan->config.n_rx, reach = detect->spectrum.reach,
              centre = clamp_int(nearest_int(bin), plan->dft.lowest, plan->dft.lowest + plan->dft.length - 1);
    int count = 0;
    for (int symbol = 0; n_rx > 1 && symbol < plan->config.n_symbols; symbol++)
        for (int i = centre - reach; i <= centre + reach; i++, count++)
            for (int r = 0; r < n_rx; r++)
                detect->snapshots[count * n_rx + r] = split_get(detect->spectra[symbol * n_rx + r], i);
    return rbdsp_array_angle(n_rx, detect->snapshots, count, u_at(plan, bin - plan->half_bin), detect->u_reach);
}
