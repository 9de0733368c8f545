/* MA1O: the array counts the users and gives their angles, the pseudo-inverse separates them, and each one's own
 * signal gives its Doppler shift and delay. Those steps choose the answer. A few least-squares steps on the exact
 * model then remove the bias of looking at main lobes alone, and give the variances.
 *
 * A strong, lone echo needs no search on the whole band. It is taken provisionally, and stands if the fit then leaves only
 * noise. */
#include "doa/doa.h"
#include "echo.h"
#include "fit/beam.h"
#include "fit/fit.h"
#include "methods/method.h"
#include "detect/power_spectrum.h"

enum { SPARE_SOURCES = 8, FIT_STEPS = 8 };

/* What an echo may leave besides noise, as a share of its own energy; and what the match's own error leaves. */
#define MISMATCH_SHARE 0.02
#define CLEAN_SHARE 1e-3
/* Separating costs this much more noise than a plain beam when a neighbour is within a fifth of a beamwidth. */
#define LEAKY_NOISE_GAIN 8.0
/* A row that holds no echo, and less than this many times the noise, is put down to unequal noise in the antennas. */
#define LEAST_STRANGER 2.0
/* Noise exceeds its mean energy by this many deviations once in a million frames or so. */
#define NOISE_DEVIATIONS 5.0
/* Noise this many times the spectrum's floor is no noise. */
#define CROWDED_RATIO 4.0

typedef enum {
    NOISE,    /* reported only if the caller's count asks for it */
    STRANGER, /* the array sees it, but it is no echo of the pilots within the speed limit */
    ECHO
} source_kind;

typedef struct {
    source_kind kind;
    echo user;
    echo_quality quality; /* for an echo, what the fit cannot know: flags and least variances */
    double energy;
    double unexplained; /* what it leaves of its row besides noise, as a share of `energy` */
    bearing array;
    bool is_provisional;
} source;

typedef struct {
    rbdsp_doa *array;
    rbdsp_doa_options options;
    int capacity;     /* sources past max_targets are not reported, but must still be nulled */
    double threshold; /* for an echo's energy, in noise powers */
    source *sources;
    power_spectrum spectrum; /* of the first antenna */
    split bins;

    split row;
    echo_finder finder;
    scene found;
    fitter fit;
} ma1o;

/* Calibration makes the antennas' noise unequal, unless the noise passed through the same gains. */
static double noise_spread(const radar_setup *radar)
{
    double least = INFINITY, most = 0;
    for (int r = 0; r < radar->config.n_rx; r++) {
        least = smaller(least, c_power(radar->channel_correction[r]));
        most = larger(most, c_power(radar->channel_correction[r]));
    }
    return most / least;
}

static int create(radar_setup *radar, void **state)
{
    const rbdsp_config *config = &radar->config;
    ma1o *ma = *state = ARENA_ARRAY(&radar->memory, ma1o, 1);
    if (!ma) return RBDSP_ERROR_MEMORY;
    ma->capacity = min_int(config->n_rx - 1, config->max_targets + SPARE_SOURCES);
    ma->array = rbdsp_doa_create(config->n_rx, ma->capacity, radar->kernels, &radar->memory);
    if (!ma->array) return RBDSP_ERROR_MEMORY;
    ma->options = (rbdsp_doa_options){.method = config->angle_method, .max_sources = ma->capacity, .polish = true,
                                      .false_alarm = config->false_alarm, .noise_spread = noise_spread(radar),
                                      .finds_channel_noise = true};
    const double cells = (double)config->n_rx * config->n_subcarriers * (2 * radar->max_doppler + 1);
    ma->threshold = log(cells) - log(config->false_alarm);
    ma->sources = ARENA_ARRAY(&radar->memory, source, ma->capacity);
    ma->spectrum = rbdsp_power_spectrum_create(radar, 0);
    ma->bins = rbdsp_spectrum_row(&radar->dft, &radar->memory);
    ma->row = rbdsp_arena_split(&radar->memory, radar->dft.n_slots);
    rbdsp_scene_create(radar, &ma->found);
    rbdsp_fitter_create(radar, &ma->fit);
    rbdsp_echo_finder_create(radar, &ma->finder);
    return RBDSP_OK;
}

/* The most energy that noise of this power gives `count` samples. */
static double equal_noise_ceiling(double count, double noise_power)
{
    return (count + NOISE_DEVIATIONS * sqrt(count)) * noise_power;
}

static double noise_ceiling(const ma1o *ma, double count, double noise_power)
{
    return equal_noise_ceiling(count, noise_power) * ma->options.noise_spread;
}

static void trust_only_the_angle(const radar_setup *radar, source *own)
{
    own->user.u = clamp(own->array.u, -1, 1);
    own->quality.u_variance = square(own->array.u_std);
    own->quality.delay_variance = 1. / 12;
    own->quality.doppler_variance = square(radar->max_doppler) / 3;
}

static source measure(const radar_setup *radar, ma1o *ma, const rbdsp_doa_result *angles, int k, bool is_quick)
{
    const rbdsp_doa_source *seen = &angles->sources[k];
    const int n_slots = radar->dft.n_slots, length = radar->dft.length;
    const double noise_power = angles->noise_power * rbdsp_doa_separate(ma->array, k, radar->frame.re, radar->frame.im,
                                                                        n_slots, n_slots, ma->row.re, ma->row.im);
    cplx total;
    radar->kernels->correlate(&ma->row, 1, ma->row, n_slots, &total);
    const double signal = larger(total.re - length * noise_power, ma->threshold * noise_power);
    const bearing array = {u_of_phase(radar, seen->phase_rad), seen->phase_std_rad / PI, signal, noise_power};
    const finding found = rbdsp_find_echo(radar, &ma->finder, ma->row, array, is_quick);
    const verdict read = found.match;

    const double left = total.re - read.best.energy, most_noise = noise_ceiling(ma, length, noise_power);
    source own = {ECHO, read.best.user, read.alternatives, read.best.energy, 0, array, found.is_provisional};
    const bool dark = own.quality.flags & RBDSP_FLAG_WEAK;
    /* A receive filter may leave all of the noise within the band. */
    if (!dark && own.energy > larger(ma->threshold * left / radar->config.n_subcarriers, 0)) {
        own.unexplained = own.is_provisional ? 0 : (left - most_noise) / own.energy;
    } else {
        const bool is_noise = dark || seen->flags & RBDSP_FLAG_WEAK || total.re < LEAST_STRANGER * most_noise;
        own.kind = is_noise ? NOISE : STRANGER;
        own.energy = total.re;
        own.is_provisional = false;
        own.quality.flags = is_noise ? RBDSP_FLAG_WEAK : RBDSP_FLAG_MODEL_MISMATCH;
        trust_only_the_angle(radar, &own);
    }
    own.quality.noise_power = angles->noise_power;
    own.quality.flags |= seen->flags & (RBDSP_FLAG_UNRESOLVED | RBDSP_FLAG_ITERATION_LIMIT);
    return own;
}

/* Keeps echoes before strangers before noise, and the stronger first within each. */
static void insert_by_rank(source *sources, int count, source entry)
{
    for (; count > 0; count--) {
        const source *before = &sources[count - 1];
        if (before->kind != entry.kind ? before->kind > entry.kind : before->energy >= entry.energy) break;
        sources[count] = *before;
    }
    sources[count] = entry;
}

/* What the joint fit leaves in user k's direction besides noise, as a share of the user's energy. */
static double left_in_beam(const radar_setup *radar, ma1o *ma, int k, double noise_power)
{
    const int n_rx = radar->config.n_rx, length = radar->dft.length;
    if (ma->found.residual_energy < noise_ceiling(ma, (double)n_rx * length, noise_power)) return 0;
    const split beam = rbdsp_scene_beam(radar, &ma->found, ma->found.users[k].user.u, 0);
    cplx energy;
    radar->kernels->correlate(&beam, 1, beam, radar->dft.n_slots, &energy);
    return (n_rx * energy.re - noise_ceiling(ma, length, noise_power)) / (ma->found.users[k].energy + 1e-300);
}

static bool has_close_neighbour(const radar_setup *radar, const source *own)
{
    return own->array.noise_power * radar->config.n_rx > LEAKY_NOISE_GAIN * own->quality.noise_power;
}

static void adopt_fit(const radar_setup *radar, ma1o *ma, int k)
{
    source *own = &ma->sources[k];
    const scene_user *fitted = &ma->found.users[k];
    echo_quality *quality = &own->quality;
    quality->u_variance += fitted->quality.u_variance;
    quality->delay_variance = larger(quality->delay_variance, fitted->quality.delay_variance);
    quality->doppler_variance += fitted->quality.doppler_variance;
    quality->flags |= fitted->quality.flags;

    /* The pseudo-inverse nulls a neighbour that the model cannot explain, where the joint fit is swayed by it. */
    const double in_beam = left_in_beam(radar, ma, k, quality->noise_power);
    if (in_beam < CLEAN_SHARE || own->unexplained > CLEAN_SHARE) own->user = fitted->user;

    /* An echo far from the array's angle is past the speed limit, or comes through a faulty radio. */
    const double apart = 2 * fabs(wrapped((own->user.u - own->array.u) / 2));
    const double misfit = smaller(in_beam, own->unexplained);
    if (misfit > MISMATCH_SHARE || apart > RIVAL_DEVIATIONS * own->array.u_std + beam_step(radar, own->array.u) / 2)
        quality->flags |= RBDSP_FLAG_MODEL_MISMATCH;
    /* A close neighbour leaks into the row, which may then have overruled the array's integer for no good reason. */
    const double bins_apart = apart / (2 * beam_step(radar, own->array.u));
    if (bins_apart > 0.5 && has_close_neighbour(radar, own)) {
        quality->flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
        quality->u_variance = larger(quality->u_variance, square(apart));
        quality->doppler_variance = larger(quality->doppler_variance, square(bins_apart));
    }
    if (misfit > 1) trust_only_the_angle(radar, own);
}

static void refine_echoes(const radar_setup *radar, ma1o *ma, int n_echoes)
{
    scene *found = &ma->found;
    rbdsp_scene_clear(found);
    for (; found->count < n_echoes; found->count++) found->users[found->count].user = ma->sources[found->count].user;
    rbdsp_fit(radar, &ma->fit, found, FIT_STEPS);

    /* A wrong integer sways the fit of a close neighbour too. */
    bool in_doubt = false;
    for (int k = 0; k < n_echoes; k++) {
        adopt_fit(radar, ma, k);
        in_doubt |= has_close_neighbour(radar, &ma->sources[k]) &&
                    (ma->sources[k].quality.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS);
    }
    for (int k = 0; in_doubt && k < n_echoes; k++)
        if (has_close_neighbour(radar, &ma->sources[k])) ma->sources[k].quality.flags |= RBDSP_FLAG_UNRESOLVED;
}

typedef struct {
    int n_sources, n_echoes, n_real; /* echoes and strangers are real */
    double noise_power;
    bool is_provisional;
} census;

/* Fills ma->sources, by rank. */
static census read_sources(const radar_setup *radar, ma1o *ma, const rbdsp_doa_result *angles, bool is_quick)
{
    census counted = {.n_sources = angles->n_sources, .noise_power = angles->noise_power};
    for (int k = 0; k < angles->n_sources; k++) {
        const source own = measure(radar, ma, angles, k, is_quick);
        insert_by_rank(ma->sources, k, own);
        counted.n_echoes += own.kind == ECHO;
        counted.n_real += own.kind != NOISE;
        counted.is_provisional |= own.is_provisional;
    }
    /* Provisional echoes stand only if the residual is noise, and then nobody looks into it. */
    ma->fit.spares_residual = counted.is_provisional;
    if (counted.n_echoes) refine_echoes(radar, ma, min_int(counted.n_echoes, radar->config.max_targets));
    return counted;
}

/* A `noise_power` of 0 comes from the eigenvalues. */
static census find_sources(const radar_setup *radar, ma1o *ma, double noise_power)
{
    ma->options.noise_power = noise_power;
    const rbdsp_doa_result *angles = rbdsp_doa_execute(ma->array, &ma->options);
    const census quick = read_sources(radar, ma, angles, true);
    const double most_noise = equal_noise_ceiling((double)radar->config.n_rx * radar->dft.length, angles->noise_power);
    return !quick.is_provisional || ma->found.residual_energy < most_noise ? quick : read_sources(radar, ma, angles, false);
}

/* With as many users as antennas, no eigenvalue is left for the noise, and the weakest users pass for it. Unlike noise,
 * they leave most bins empty. Returns the noise power that those bins give, or 0 if the array's is plausible. */
static double hidden_noise_power(const radar_setup *radar, const ma1o *ma, const census *counted)
{
    rbdsp_transform_forward(&radar->dft, counted->n_echoes ? ma->found.residual : radar->frame, (split){0}, ma->bins);
    radar->kernels->power(split_at(ma->bins, ma->spectrum.first), 0, ma->spectrum.span, ma->spectrum.power);
    const double in_bins = rbdsp_sum_lobes(radar, &ma->spectrum) / radar->dft.length;
    const double power = larger(in_bins, ROUNDING_NOISE * ma->found.frame_energy);
    return counted->noise_power > CROWDED_RATIO * ma->options.noise_spread * power ? power : 0;
}

static int execute(const radar_setup *radar, void *state, int n_targets, const rbdsp_target *near, int n_near,
                   rbdsp_target *found)
{
    (void)near, (void)n_near;
    const rbdsp_config *config = &radar->config;
    if (n_targets >= config->n_rx) return RBDSP_ERROR_METHOD;
    ma1o *ma = state;
    const size_t n_slots = (size_t)radar->dft.n_slots;
    const split frame = radar->frame;
    ma->found.frame_energy = rbdsp_doa_load(ma->array, SAMPLES_SPLIT, frame.re, frame.im, n_slots, n_slots);
    rbdsp_doa_discount(ma->array, n_slots - (size_t)radar->dft.length);
    ma->options.min_sources = max_int(n_targets, 0);
    ma->options.regularization = config->regularization * radar->frame_scale;

    census counted = find_sources(radar, ma, config->noise_power * square(radar->frame_scale));
    const double hidden = config->noise_power > 0 ? 0 : hidden_noise_power(radar, ma, &counted);
    if (hidden > 0 && counted.n_real == 0) counted = find_sources(radar, ma, hidden);

    const int count = n_targets == RBDSP_UNKNOWN_COUNT ? min_int(counted.n_real, config->max_targets)
                                                       : min_int(counted.n_sources, n_targets);
    for (int k = 0; k < count; k++) {
        found[k] = rbdsp_target_of(radar, &ma->sources[k].user, &ma->sources[k].quality);
        if (hidden > 0 || counted.n_real > config->max_targets) found[k].flags |= RBDSP_FLAG_TARGET_LIMIT;
    }
    return count;
}

const method_table rbdsp_ma1o = {create, execute};
