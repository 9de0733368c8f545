#include "scatter.h"

#include "observe/notch.h"

/* A source is at least this many times stronger than its scatter. */
#define SOURCE_RATIO 30.0
/* Scatter has its source's Doppler shift to this many rms radians of the echo, beyond this many of its own deviations. */
#define SAME_DOPPLER_RAD 0.25
#define SAME_DOPPLER_DEVIATIONS 3.5
/* The median of a few directions passes this many noise powers by chance about once in three hundred times. */
#define RAISED_POWER 2.5
/* From this many on, scatter makes ghosts in most frames, and is worth what a notch hides. */
#define NOTCHED_POWER 6.0
/* What unresolved points leave may peak this much farther from them. */
#define LEFTOVER_RAD 1.5
/* Where the array sends less than this share of its usual power, an echo is all side lobes, and looks just like what they leave. */
#define DIM_SHARE 0.3
/* An echo has the same gain in its main lobe as over the band, to a few hundredths; the ends of its delays alone have half. */
#define LEAST_LOBE_GAIN 0.8
/* Among this many stronger points within so many range cells and rms radians of Doppler shift, one with this share of their energy
 * is more often their error than a point. */
enum { FRINGE_POINTS = 3 };
#define FRINGE_CELLS 5.5
#define FRINGE_RAD 0.8
#define FRINGE_SHARE 0.02
/* A spur's mirror image has at least this share of its energy. Nearer to their source than this many rms radians, both may be
 * points of one object. */
#define MIRROR_SHARE 0.15
#define OWN_POINTS_RAD (3 * CELL_RAD)
/* A fit may find this many times the energy that a peak of the map matches. */
#define FIT_GAIN 1.4
/* A misfit is flagged on an echo where it outweighs the noise, if it is this many times what the calibration expects. */
#define UNEXPECTED_MISFIT 4.0
/* An echo beyond the speed limit leaves copies of itself whose spectra are this much like its own. */
#define SAME_PLACE 0.8

static bool may_be_source(const findings *list, const scatterer *source, const scatterer *echo, double energy, double slack_rad)
{
    const double reach_rad =
        slack_rad + SAME_DOPPLER_RAD + SAME_DOPPLER_DEVIATIONS * sqrt(rbdsp_noise_power(list) / (2 * energy + 1e-300));
    return source != echo && echo_energy(source) > SOURCE_RATIO * energy &&
           fabs(source->at[AT_DOPPLER] - echo->at[AT_DOPPLER]) * sqrt(echo->sharpness[AT_DOPPLER]) < reach_rad;
}

/* The strongest, with those at the echo's own delays first; or NULL. */
static const scatterer *source_of(const findings *list, const scatterer *echo, double energy, double slack_rad)
{
    const scatterer *best = NULL;
    double most = 0;
    for (const finding *other = list->found; other < list->found + list->count; other++) {
        if (!may_be_source(list, &other->echo, echo, energy, slack_rad)) continue;
        const double size = echo_energy(&other->echo) * (square(rbdsp_delay_overlap(list->seen, &other->echo, echo)) + 1e-3);
        if (size > most) best = &other->echo;
        most = larger(most, size);
    }
    return best;
}

static double expected_power(const findings *list, const scatterer *echo, double energy)
{
    const observation *seen = list->seen;
    double power = 0;
    for (const finding *other = list->found; other < list->found + list->count; other++)
        if (may_be_source(list, &other->echo, echo, energy, 0))
            power += echo_energy(&other->echo) * ((other->is_corrected ? 0 : seen->methods->defect(seen, &other->echo, false)) +
                                                  (rbdsp_delay_overlap(seen, &other->echo, echo) > 0 ? known_share(list) : 0));
    return power;
}

/* What unresolved points leave is spread over the directions too, but not over the delays. */
static double diffuse_power(const findings *list, const scatterer *center, double noise_power)
{
    rbdsp_gather(list->seen, center);
    return smaller(rbdsp_ring_power(list->map, list->seen, center), rbdsp_delay_power(list->seen, center, noise_power));
}

static const scatterer *center_of(const findings *list, const scatterer *source, const scatterer *echo)
{
    return source && rbdsp_delay_overlap(list->seen, source, echo) > 0 && !rbdsp_is_notched(list, source) ? source : echo;
}

static bool is_copy_of_pinned(const findings *list, const scatterer *echo)
{
    const observation *seen = list->seen;
    for (const finding *entry = list->found; entry < list->found + list->count; entry++) {
        if (fabs(entry->echo.at[AT_DOPPLER]) < seen->highest[AT_DOPPLER]) continue;
        const split rows[2] = {spectrum_row(seen, &entry->echo, SPECTRUM), spectrum_row(seen, echo, SPECTRUM)};
        cplx products[4][4];
        seen->model->kernels->cross_products(rows, rows, 2, spectrum_length(seen), products[0]);
        if (c_power(products[0][1]) > SAME_PLACE * products[0][0].re * products[1][1].re) return true;
    }
    return false;
}

standing rbdsp_standing_of(const findings *list, cplx match)
{
    const observation *seen = list->seen;
    const scatterer *echo = &list->found[list->count].echo;
    const double energy = c_power(match) / echo->energy, noise_power = rbdsp_local_noise_power(list, echo);
    const scatterer *source = source_of(list, echo, energy, LEFTOVER_RAD);
    if (is_copy_of_pinned(list, echo)) return SCATTERED;
    if (!source) return STANDS_OUT;
    const bool is_dim = echo->whole_energy < DIM_SHARE * list->map->usual_energy && rbdsp_delay_overlap(seen, source, echo) > 0;
    if (list->trusts_model && !is_dim) return STANDS_OUT;
    const double most_power = FIT_GAIN * energy / rbdsp_energy_needed(list, 1), expected = expected_power(list, echo, energy);
    if (expected > noise_power && noise_power + expected > most_power)
        return expected > NOTCHED_POWER * noise_power ? SCATTERED : LEFT_OVER;

    const split spectrum = spectrum_row(seen, echo, SPECTRUM);
    const cplx less = c_scale(match, -1 / echo->whole_energy);
    seen->model->kernels->combine(seen->sum, &spectrum, &less, 1, spectrum_length(seen), seen->sum);
    const double ring_power = rbdsp_ring_power(list->map, seen, echo);
    if (!is_dim && ring_power < larger(RAISED_POWER * noise_power, most_power)) return STANDS_OUT;
    return diffuse_power(list, center_of(list, source, echo), noise_power) > NOTCHED_POWER * noise_power ? SCATTERED : LEFT_OVER;
}

double rbdsp_power_beside(const findings *list, int k)
{
    const scatterer *echo = &list->found[k].echo;
    const double noise_power = rbdsp_local_noise_power(list, echo), diffuse = diffuse_power(list, echo, noise_power);
    return diffuse > RAISED_POWER * noise_power && !list->trusts_model ? diffuse : noise_power;
}

bool rbdsp_may_be_crowd(const findings *list, double energy)
{
    const scatterer *suspect = &list->found[list->count].echo;
    int n_sources = 0;
    for (const finding *other = list->found; other < list->found + list->count; other++)
        n_sources += may_be_source(list, &other->echo, suspect, energy, LEFTOVER_RAD) &&
                     rbdsp_delay_overlap(list->seen, &other->echo, suspect) > 0;
    return n_sources >= 2 && !list->seen->n_notches &&
           rbdsp_energy_needed(list, UNEXPECTED_MISFIT * expected_power(list, suspect, energy)) < energy;
}

bool rbdsp_remove_scatter(findings *list, double energy)
{
    const scatterer *suspect = &list->found[list->count].echo, *source = source_of(list, suspect, energy, LEFTOVER_RAD);
    const scatterer center = *center_of(list, source, suspect);
    if (source && !is_copy_of_pinned(list, suspect) && list->seen->n_notches < MOST_NOTCHES) {
        const double noise_power = rbdsp_local_noise_power(list, &center), power = diffuse_power(list, &center, noise_power);
        const int count = list->count;
        if (power > NOTCHED_POWER * noise_power)
            list->scatter_share = larger(list->scatter_share, (power - noise_power) / echo_energy(source));
        for (int k = count - 1; k >= 0; k--) {
            const finding *entry = &list->found[k];
            if (entry->gained < (entry->is_split ? SPLIT_MARGIN : 1) * rbdsp_energy_needed(list, power) &&
                entry->echo.slot != center.slot && may_be_source(list, &center, &entry->echo, entry->gained, 0) &&
                rbdsp_delay_overlap(list->seen, &center, &entry->echo) > 0)
                rbdsp_remove_finding(list, k);
        }
        if (list->count < count) rbdsp_settle_findings(list, false);
    }
    return rbdsp_add_notch(list->seen, &center);
}

double rbdsp_own_misfit(const findings *list, const finding *entry, double noise_power, int *flags)
{
    const double energy = echo_energy(&entry->echo), share = list->scatter_share;
    if (share * energy > noise_power && share > UNEXPECTED_MISFIT * expected_share(list)) *flags |= RBDSP_FLAG_MODEL_MISMATCH;
    if (entry->has_spurs) *flags |= RBDSP_FLAG_MODEL_MISMATCH;
    return energy * known_share(list);
}

bool rbdsp_is_only_ends(const findings *list, const scatterer *echo)
{
    const observation *seen = list->seen;
    const kernel_table *kernels = seen->model->kernels;
    const scatterer *source = source_of(list, echo, echo_energy(echo), LEFTOVER_RAD);
    if (!source || rbdsp_delay_overlap(seen, source, echo) == 0) return false;
    const split spectrum = spectrum_row(seen, echo, SPECTRUM), stressed = list->map->rows[0];
    cplx own, left;
    kernels->multiply(split_swapped(spectrum), spectrum, 0, spectrum_length(seen), split_swapped(stressed));
    kernels->multiply(stressed, spectrum, 0, spectrum_length(seen), stressed);
    rbdsp_gather(seen, echo);
    kernels->correlate(&stressed, 1, spectrum, spectrum_length(seen), &own);
    kernels->correlate(&stressed, 1, seen->sum, spectrum_length(seen), &left);
    return 1 + c_div(left, c_scale(echo->gain, own.re * echo->energy / echo->whole_energy)).re < LEAST_LOBE_GAIN;
}

static double apart_m(const scatterer *a, const scatterer *b)
{
    const double cosine = a->at[AT_U] * b->at[AT_U] + sqrt((1 - square(a->at[AT_U])) * (1 - square(b->at[AT_U])));
    return sqrt(larger(square(a->at[AT_RANGE]) + square(b->at[AT_RANGE]) - 2 * a->at[AT_RANGE] * b->at[AT_RANGE] * cosine, 0));
}

void rbdsp_mark_fringes(findings *list)
{
    const double reach_m = FRINGE_CELLS * range_cell_m(list->seen);
    for (finding *entry = list->found; entry < list->found + list->count; entry++) {
        const scatterer *echo = &entry->echo;
        int n_beside = 0;
        double total = 0;
        for (const finding *other = list->found; other < list->found + list->count; other++) {
            const double apart_rad = fabs(other->echo.at[AT_DOPPLER] - echo->at[AT_DOPPLER]) * sqrt(echo->sharpness[AT_DOPPLER]);
            if (echo_energy(&other->echo) <= echo_energy(echo) || apart_rad > FRINGE_RAD || apart_m(&other->echo, echo) > reach_m)
                continue;
            n_beside++;
            total += echo_energy(&other->echo);
        }
        entry->is_fringe = n_beside >= FRINGE_POINTS && echo_energy(echo) < FRINGE_SHARE * total && !entry->is_predicted;
    }
}

static bool is_faint_copy(const findings *list, const scatterer *source, const scatterer *echo)
{
    if (!may_be_source(list, source, echo, echo_energy(echo), 0)) return false;
    const double hill_m = rbdsp_nearest_beam(list->map, echo->at)->whole.step_m;
    const double noise_rad = sqrt(rbdsp_noise_power(list) / (2 * echo_energy(echo) + 1e-300));
    return fabs(source->at[AT_U] - echo->at[AT_U]) * sqrt(source->sharpness[AT_U]) > OWN_POINTS_RAD &&
           fabs(source->at[AT_RANGE] - echo->at[AT_RANGE]) < hill_m * (SAME_DOPPLER_RAD + SAME_DOPPLER_DEVIATIONS * noise_rad);
}

/* What leaves an array of half a wavelength's pitch past one end of its axis comes back at the other. */
static bool are_mirrored(const scatterer *source, const scatterer *a, const scatterer *b)
{
    const double per_u = sqrt(source->sharpness[AT_U]), aside = a->at[AT_U] - source->at[AT_U];
    return fabs(remainder(aside + b->at[AT_U] - source->at[AT_U], 2)) * per_u < CELL_RAD / 2 &&
           echo_energy(b) > MIRROR_SHARE * echo_energy(a) && echo_energy(a) > MIRROR_SHARE * echo_energy(b);
}

void rbdsp_mark_spurs(findings *list)
{
    finding *const end = list->found + list->count;
    for (finding *entry = list->found; entry < end; entry++) entry->is_spur = entry->has_spurs = false;
    for (finding *source = list->found; source < end; source++)
        for (finding *a = list->found; a < end; a++)
            for (finding *b = is_faint_copy(list, &source->echo, &a->echo) ? a + 1 : end; b < end; b++)
                if (are_mirrored(&source->echo, &a->echo, &b->echo) && is_faint_copy(list, &source->echo, &b->echo))
                    source->has_spurs = true;
    for (const finding *source = list->found; source < end; source++)
        for (finding *copy = source->has_spurs ? list->found : end; copy < end; copy++)
            copy->is_spur |= is_faint_copy(list, &source->echo, &copy->echo);
}
