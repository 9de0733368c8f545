#include "scene.h"

/* Waves are kept for this many samples of a frame. The rest of a longer one, if its pilots change, is made anew each time. */
enum { MOST_CACHED_SAMPLES = 1 << 18 };
/* Rows that one call of the kernel sums. */
enum { BATCH = 24 };
/* Frames are scaled to about 1, but taking a DC offset out may leave nothing, and the noise power is a divisor. */
#define LEAST_FRAME_ENERGY 1e-12
/* Clutter goes without the echo model. But for a filter of taps, which cuts the delays' tails, it leaves only the rounding of
 * floats, as this share of its energy would through the model. */
#define EXACT_CLUTTER_SHARE 1e-5

static int wave_stride(const radar_setup *radar) { return radar->dft.n_slots + MAX_LANES; }

void rbdsp_scene_create(radar_setup *radar, scene *found)
{
    const rbdsp_config *config = &radar->config;
    arena *memory = &radar->memory;
    found->capacity = config->max_targets;
    found->needs_slopes = true;
    found->n_cached =
        min_int(config->n_symbols, max_int(MOST_SYMBOLS_OF_SHORT_FRAME, MOST_CACHED_SAMPLES / radar->dft.n_slots));
    found->users = ARENA_ARRAY(memory, scene_user, found->capacity + 1);
    found->residual = rbdsp_arena_split(memory, (size_t)config->n_rx * radar->channel_length);
    found->beam = rbdsp_arena_reserve_split(memory, radar->channel_length);
    found->row = rbdsp_arena_split(memory, radar->dft.n_slots);
    for (int i = 0; i < 2; i++) {
        found->by_antenna[i] = ARENA_ARRAY(memory, cplx, config->n_rx);
        found->by_symbol[i] = ARENA_ARRAY(memory, cplx, config->n_symbols);
    }
    if (config->reject_static) found->clutter = rbdsp_clutter_create(radar);
    for (scene_user *entry = found->users; !memory->failed && entry <= found->users + found->capacity; entry++) {
        rbdsp_source_create(radar, &entry->source);
        entry->tags = ARENA_ARRAY(memory, cache_tag, found->n_cached);
        for (int row = 0; row < WAVE_ROWS; row++)
            entry->waves[row] = rbdsp_arena_reserve_split(memory, (size_t)found->n_cached * wave_stride(radar));
    }
}

static bool has_same_wave(const echo *a, const echo *b)
{
    return a->u == b->u && a->delay == b->delay && a->doppler == b->doppler && a->origin == b->origin;
}

const echo_source *rbdsp_scene_source(const radar_setup *radar, const scene *found, scene_user *entry)
{
    echo_source *source = &entry->source;
    if (entry->is_aimed && has_same_wave(&entry->user, &source->user)) return source;
    source->user = entry->user;
    radar->model->aim(radar, source);
    entry->is_aimed = true;
    for (int i = 0; i < min_int(found->n_cached, radar->stream->n_blocks); i++) entry->tags[i].n_rows = 0;
    return source;
}

void rbdsp_scene_retune(const radar_setup *radar, const scene *found, scene_user *entry, double doppler)
{
    const transform *dft = &radar->dft;
    const int n_blocks = radar->stream->n_blocks;
    const double change = doppler - rbdsp_scene_source(radar, found, entry)->user.doppler;
    entry->user.doppler = doppler;
    if (is_physical(radar) || radar->rejects_dc || n_blocks > found->n_cached) return;
    entry->source.user = entry->user;
    radar->model->aim(radar, &entry->source);
    radar->kernels->phasors(make_ramp(0, change / dft->length), dft->index, dft->mask, dft->n_slots, found->row);
    for (int b = 0; b < n_blocks; b++) {
        if (!(entry->tags[b].n_rows = min_int(entry->tags[b].n_rows, 1))) continue;
        const split wave = split_at(entry->waves[WAVE], (ptrdiff_t)b * wave_stride(radar));
        radar->kernels->multiply(wave, found->row, 0, dft->n_slots, wave);
    }
    charge(radar->work, (3.0 + n_blocks) * dft->length);
}

/* Only WAVE_BY_DELAY depends on the reach. */
static void follow_delay_reach(const radar_setup *radar, const scene *found, scene_user *entry)
{
    echo_source *source = &entry->source;
    if (source->delay_reach == found->delay_reach) return;
    source->delay_reach = found->delay_reach;
    source->n_beams = min_int(source->n_beams, 1);
    for (int i = 0; i < min_int(found->n_cached, radar->stream->n_blocks); i++)
        entry->tags[i].n_rows = min_int(entry->tags[i].n_rows, 1);
}

void rbdsp_scene_waves(const radar_setup *radar, const scene *found, scene_user *entry, int block, int n_rows,
                       split rows[WAVE_ROWS])
{
    const int place = block % found->n_cached;
    cache_tag *tag = &entry->tags[place];
    if (rbdsp_scene_source(radar, found, entry)->lags) n_rows = WAVE_ROWS;
    follow_delay_reach(radar, found, entry);
    for (int row = 0; row < WAVE_ROWS; row++) rows[row] = split_at(entry->waves[row], (ptrdiff_t)place * wave_stride(radar));
    if (tag->block == block && tag->n_rows >= n_rows) return;
    *tag = (cache_tag){block, n_rows};
    radar->model->synthesise(radar, &entry->source, &radar->stream->blocks[block], min_int(n_rows, WAVE_BY_DOPPLER), rows);
    if (n_rows > 1) radar->kernels->multiply(rows[WAVE], radar->time_lever, 0, radar->dft.n_slots, rows[WAVE_BY_DOPPLER]);
    for (int row = 0; radar->rejects_dc && !entry->source.ideal && row < n_rows; row++) rbdsp_remove_dc(radar, rows[row]);
}

void rbdsp_scene_measure(const radar_setup *radar, scene *found)
{
    found->n_subtracted = -1;
    found->residual_energy = 0;
    for (int r = 0; r < radar->config.n_rx; r++) {
        if (found->clutter)
            rbdsp_clutter_remove(radar, found->clutter, frame_channel(radar, found->residual, r),
                                 model_noise_power(radar, found));
        for (int l = 0; l < radar->config.n_symbols; l++)
            found->residual_energy += energy_of(radar, residual_row(radar, found, r, l));
    }
    charge(radar->work, 0.5 * radar->config.n_rx * radar->channel_length);
}

/* An echo to add to the residual, with a sign. */
typedef struct {
    scene_user *entry;
    double sign;
    int n_rows;
} term;

/* residual = base + Σ terms. Each row's energy is taken while the row is at hand. */
static void mix(const radar_setup *radar, scene *found, split base, const term *terms, int n_terms)
{
    const int n_slots = radar->dft.n_slots;
    split rows[2 * RBDSP_MAX_TARGETS];
    cplx weights[2 * RBDSP_MAX_TARGETS];
    found->residual_energy = 0;
    for (int b = 0; b < radar->stream->n_blocks; b++) {
        const symbol_block *block = &radar->stream->blocks[b];
        int count = 0;
        for (const term *t = terms; t < terms + n_terms; t++) {
            split waves[WAVE_ROWS];
            rbdsp_scene_waves(radar, found, t->entry, b, found->needs_slopes ? t->n_rows : 1, waves);
            rows[count++] = waves[WAVE];
            if (t->entry->source.lags) rows[count++] = waves[WAVE_BY_DELAY];
        }
        for (int r = 0; r < radar->config.n_rx; r++)
            for (int l = block->first; l < block->first + block->count; l++) {
                cplx *weight = weights;
                for (const term *t = terms; t < terms + n_terms; t++) {
                    const echo_source *source = &t->entry->source;
                    const cplx factor = c_mul(c_scale(t->entry->user.gain, t->sign), c_mul(source->steering[r], source->slow[l]));
                    *weight++ = factor;
                    if (source->lags)
                        *weight++ = c_scale(factor, source->lag[r] + source->walk * (symbol_time(radar, l) - block->time));
                }
                const split out = residual_row(radar, found, r, l);
                radar->kernels->combine(split_at(frame_channel(radar, base, r), (ptrdiff_t)l * n_slots), rows, weights, count,
                                        n_slots, out);
                if (!found->clutter) found->residual_energy += energy_of(radar, out);
            }
        charge(radar->work, (1 + 0.5 * count) * radar->config.n_rx * block->count * n_slots);
    }
    if (found->clutter) rbdsp_scene_measure(radar, found);
}

static bool is_up_to_date(const scene *found)
{
    bool is_same = found->n_subtracted == found->count;
    for (const scene_user *entry = found->users; is_same && entry < found->users + found->count; entry++)
        is_same =
            has_same_wave(&entry->user, &entry->subtracted) && c_power(c_sub(entry->user.gain, entry->subtracted.gain)) == 0;
    return is_same;
}

static void note_subtracted(scene *found, bool is_exact)
{
    found->n_subtracted = is_exact && !found->clutter && !found->delay_reach ? found->count : -1;
    for (int k = 0; k < found->count; k++) found->users[k].subtracted = found->users[k].user;
}

void rbdsp_scene_rebuild(const radar_setup *radar, scene *found, int n_rows)
{
    if (is_up_to_date(found)) return;
    term terms[RBDSP_MAX_TARGETS];
    for (int k = 0; k < found->count; k++) terms[k] = (term){&found->users[k], -1, k < found->n_held ? 1 : n_rows};
    mix(radar, found, radar->frame, terms, found->count);
    note_subtracted(found, true);
}

void rbdsp_scene_clear(scene *found)
{
    found->count = found->n_held = found->n_blank = 0;
    found->n_subtracted = -1;
    found->band_excess = 1;
    for (int k = 0; k <= found->capacity; k++) found->users[k].is_aimed = false;
}

void rbdsp_scene_start(const radar_setup *radar, scene *found)
{
    rbdsp_scene_clear(found);
    found->needs_slopes = !fits_in_spectrum(radar);
    for (int l = 0; !found->clutter && l < radar->config.n_symbols; l++) {
        const split row = split_at(radar->frame, (ptrdiff_t)l * radar->dft.n_slots);
        found->n_blank += radar->config.n_symbols > 1 && row.re[0] == 0 && energy_of(radar, row) == 0;
    }
    if (found->n_blank == radar->config.n_symbols) found->n_blank = 0; /* only the first channel is */
    if (found->clutter) {
        rbdsp_clutter_follow(radar, found->clutter);
        found->frame_energy = 0;
        found->clutter_remains = false;
        for (int row = 0; row < radar->config.n_rx * radar->config.n_symbols; row++)
            found->frame_energy += energy_of(radar, split_at(radar->frame, (ptrdiff_t)row * radar->dft.n_slots));
        if (found->clutter->basis != BY_TAP) found->frame_energy *= EXACT_CLUTTER_SHARE;
        for (int r = 0; r < radar->config.n_rx; r++)
            found->clutter_remains |= !rbdsp_clutter_remove(radar, found->clutter, frame_channel(radar, radar->frame, r),
                                                            model_noise_power(radar, found));
    }
    rbdsp_scene_rebuild(radar, found, 1);
    found->frame_energy = larger(found->clutter ? found->frame_energy : 0, found->residual_energy);
}

void rbdsp_scene_swap(scene *found, int a, int b)
{
    const scene_user held = found->users[a];
    found->users[a] = found->users[b];
    found->users[b] = held;
}

void rbdsp_scene_add(const radar_setup *radar, scene *found, const echo *user, int n_rows)
{
    const bool was_exact = is_up_to_date(found);
    scene_user *entry = &found->users[found->count++];
    entry->user = *user;
    mix(radar, found, found->residual, &(term){entry, -1, n_rows}, 1);
    note_subtracted(found, was_exact);
}

void rbdsp_scene_replace(const radar_setup *radar, scene *found, int k, const echo *user, int n_rows)
{
    scene_user *next = &found->users[found->capacity], *old = &found->users[k];
    const bool was_exact = is_up_to_date(found);
    next->user = *user;
    next->quality = old->quality;
    next->energy = old->energy;
    next->significance = old->significance;
    mix(radar, found, found->residual, (term[]){{old, 1, 1}, {next, -1, n_rows}}, 2);
    rbdsp_scene_swap(found, k, found->capacity);
    note_subtracted(found, was_exact);
}

void rbdsp_scene_remove(const radar_setup *radar, scene *found, int k)
{
    mix(radar, found, found->residual, &(term){&found->users[k], 1, 1}, 1);
    rbdsp_scene_swap(found, k, --found->count);
    found->n_subtracted = -1;
}

void rbdsp_scene_gather(const radar_setup *radar, const scene *found, const symbol_block *block, int first_antenna,
                        int n_antennas, const cplx *by_antenna, const cplx *by_symbol, split out)
{
    const int total = n_antennas * block->count;
    split rows[BATCH];
    cplx weights[BATCH];
    int done = 0;
    /* Backwards, since the residual is written forwards, and of a long one only the last rows touched are in the cache. */
    for (int r = n_antennas - 1; r >= 0; r--)
        for (int l = block->first + block->count - 1; l >= block->first; l--) {
            const int at = done++ % BATCH;
            rows[at] = residual_row(radar, found, first_antenna + r, l);
            weights[at] = c_mul(by_antenna[r], by_symbol[l]);
            if (at == BATCH - 1 || done == total)
                radar->kernels->combine(done > BATCH ? out : (split){0}, rows, weights, at + 1, radar->dft.n_slots, out);
        }
    charge(radar->work, 0.7 * total * radar->dft.n_slots);
}

double rbdsp_scene_freedom(const radar_setup *radar, const scene *found)
{
    const double per_antenna = (double)(radar->config.n_symbols - found->n_blank) * (radar->dft.length - radar->rejects_dc) -
                               (found->clutter ? rbdsp_clutter_freedom(radar, found->clutter) : 0);
    return larger(radar->config.n_rx * per_antenna - FREEDOM_PER_USER * found->count, 1);
}

double rbdsp_scene_noise_power(const radar_setup *radar, const scene *found)
{
    return larger(found->band_excess * found->residual_energy / rbdsp_scene_freedom(radar, found),
                  ROUNDING_NOISE * larger(found->frame_energy, LEAST_FRAME_ENERGY));
}
