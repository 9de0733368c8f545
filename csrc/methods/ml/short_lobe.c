#include "short_lobe.h"

#include "base/quadratic.h"

/* The grid's steps in Doppler shift, in lobes and in bursts. Half a step of each costs 5% to 9% of the match. */
enum { DOPPLERS_PER_BIN = 3 };
#define POSITION_STEP 0.25
#define DELAY_STEP (1 / 7.0)
/* How many delays the grid tries, or twice as many. */
enum { GRID_DELAYS = 16 };
/* In lobes, to each side: the grid's subcarriers hold 95% of an echo and Newton's 97%. */
#define GRID_LOBES 2.0
#define WINDOW_LOBES 3.5

enum { ANGLE, DELAY, DOPPLER, PARAMETERS, MAX_STEPS = 8 };
/* A step this much shorter than the longest allowed is taken without another look. */
#define SHORT_STEP 0.15
/* In work_meter's units: a call's fixed part, and a subcarrier of a match. */
#define CALL_COST 400.0
#define MATCH_COST 25.0

/* Subcarriers from `first` up to `end`. */
typedef struct {
    int first, end;
} stretch;

void rbdsp_short_lobe_create(radar_setup *radar, short_lobe_search *search)
{
    arena *memory = &radar->memory;
    search->row = rbdsp_fine_spectrum_create(&radar->taps, &radar->dft, memory);
    search->doppler_reach = radar->max_doppler;
    search->window = padded((int)(2 * WINDOW_LOBES * larger(radar->lobe_bins, 2))) / 2;
    search->lobe = 1 / (radar->config.n_tx * beam_step(radar, radar->center_u));
    search->grid_reach = (int)(GRID_LOBES * larger(radar->lobe_bins, 1.5) + 0.5);
    search->most_positions = GRID_POSITIONS + 2 * (int)(radar->max_doppler / (POSITION_STEP * search->lobe) + 1);
    search->stride = padded(2 * (search->grid_reach + (int)radar->max_doppler + 2));
    for (int i = 0; i < 2; i++) {
        search->bins[i] = rbdsp_arena_split(memory, search->stride + PROFILE_BLOCK);
        search->factors[i] = ARENA_ARRAY(memory, float, (size_t)search->most_positions * search->stride);
    }
    search->inverse_energy = ARENA_ARRAY(memory, float, search->most_positions);
    search->profile = ARENA_ARRAY(memory, float, search->stride);
    search->shift = rbdsp_arena_split(memory, search->stride);
    search->counting = ARENA_ARRAY(memory, int32_t, search->stride);
    search->ones = ARENA_ARRAY(memory, float, search->stride);

    /* A step a little wider than DELAY_STEP is better than twice the delays, and those are better than a scan first. */
    const double wanted = radar->lobe_bins / DELAY_STEP;
    search->spans_symbol = wanted <= 2 * GRID_DELAYS;
    search->n_delays = search->spans_symbol && wanted > 1.25 * GRID_DELAYS ? 2 * GRID_DELAYS : GRID_DELAYS;
    search->delay_step = 1 / (search->spans_symbol ? search->n_delays : wanted);
    search->turns = rbdsp_arena_split(memory, (size_t)search->stride * search->n_delays);
    for (int i = 0; !memory->failed && i < search->stride; i++) {
        search->counting[i] = i;
        search->ones[i] = 1;
        for (int n = 0; n < search->n_delays; n++)
            split_set(search->turns, i * search->n_delays + n, phasor(i * n * search->delay_step));
    }
}

static stretch within(stretch whole, int middle, int below, int above)
{
    const int first = max_int(middle - below, whole.first);
    return (stretch){first, max_int(min_int(middle + above, whole.end), first)};
}

/* The band's subcarriers around `middle`, and those around its grating lobe, which are mostly none. Returns the way there. */
static int lobe_stretches(const radar_setup *radar, double u, int middle, int below, int above, stretch out[2])
{
    const stretch band = {radar->first_subcarrier, radar->end_subcarrier};
    const int way = (middle < 0 ? 1 : -1) * nearest_int(clamp(1 / beam_step(radar, u), 0, 1e8));
    out[0] = within(band, middle, below, above);
    out[1] = within(way > 0 ? (stretch){out[0].end, band.end} : (stretch){band.first, out[0].first}, middle + way, below, above);
    return way;
}

static void insert(short_candidates *found, const short_candidate *entry)
{
    int at = found->count;
    if (at < SHORT_MAX_CANDIDATES) found->count++;
    else if (entry->energy <= found->list[--at].energy) return;
    for (; at > 0 && found->list[at - 1].energy < entry->energy; at--) found->list[at] = found->list[at - 1];
    found->list[at] = *entry;
}

/* The grid around one place in the band. Its array factors serve every Doppler shift. */
typedef struct {
    double centre;       /* the position of a user at rest */
    int middle_position; /* its index among the array factors */
    double positions_per_bin;
    int to_grating_lobe;  /* in subcarriers */
    stretch stretches[2]; /* that the array factors cover */
} site;

static double site_position(const short_lobe_search *search, const site *place, int index)
{
    return place->centre + (index - place->middle_position) * POSITION_STEP * search->lobe;
}

static site prepare_site(const radar_setup *radar, const short_lobe_search *search, double centre)
{
    const int reach = search->grid_reach + (int)search->doppler_reach + 1;
    site place = {.centre = centre, .positions_per_bin = 1 / (POSITION_STEP * search->lobe)};
    place.middle_position = GRID_POSITIONS / 2 + nearest_int(search->doppler_reach * place.positions_per_bin);
    place.to_grating_lobe = lobe_stretches(radar, u_at(radar, centre), nearest_int(centre), reach, reach + 1, place.stretches);
    for (int p = 0; p <= 2 * place.middle_position; p++) {
        const double u = u_at(radar, site_position(search, &place, p));
        double energy = 1e-12;
        for (int i = 0; i < 2; i++) {
            const int first = place.stretches[i].first, count = place.stretches[i].end - first;
            if (!count) continue;
            energy += radar->kernels->array_factors(make_ramp(beam_phase(radar, u, first) / 2, beam_step(radar, u) / 2),
                                                    radar->config.n_tx, radar->pilot_power + first, count,
                                                    search->factors[i] + (ptrdiff_t)p * search->stride);
            charge(radar->work, CALL_COST / 4 + 5 * count);
        }
        search->inverse_energy[p] = (float)(1 / (energy * radar->dft.length));
    }
    return place;
}

/* Finds the burst of a wide lobe, and turns the pieces so that the grid's delays straddle it. Returns the first of those. */
static double place_delays(const radar_setup *radar, const short_lobe_search *search, const lobe_piece *pieces, int n_pieces)
{
    const kernel_table *k = radar->kernels;
    const lobe_piece *longer = &pieces[n_pieces == 2 && pieces[1].count > pieces[0].count];
    const int count = longer->count;
    for (int i = count; i % PROFILE_BLOCK; i++) split_set(longer->bins, i, (cplx){0, 0});
    k->delay_profile(longer->bins, count, 0, 1.0 / count, count, search->profile);
    charge(radar->work, DELAY_SUM_COST * count * (count + 1.5 * PROFILE_BLOCK));
    const double first =
        (double)k->strongest(search->profile, NULL, 0, count) / count - search->delay_step * (search->n_delays - 1) / 2;
    k->phasors(make_ramp(0, first), search->counting, search->ones, count, search->shift);
    for (int i = 0; i < n_pieces; i++) k->multiply(pieces[i].bins, search->shift, 0, pieces[i].count, pieces[i].bins);
    return first;
}

/* The best of the grid at one Doppler shift. */
typedef struct {
    double doppler, delay, energy;
    int position; /* among the site's array factors */
} row_best;

static row_best search_row(const radar_setup *radar, const short_lobe_search *search, const site *place, double doppler)
{
    const kernel_table *k = radar->kernels;
    const int lowest = place->middle_position - nearest_int(doppler * place->positions_per_bin) - GRID_POSITIONS / 2;
    const int position = clamp_int(lowest, 0, 2 * place->middle_position + 1 - GRID_POSITIONS);
    lobe_piece pieces[2];
    int n_pieces = 0;
    for (int i = 0; i < 2; i++) {
        const stretch covered = place->stretches[i];
        const stretch near = within(covered, nearest_int(place->centre - doppler) + i * place->to_grating_lobe,
                                    search->grid_reach, search->grid_reach + 1);
        const int count = near.end - near.first;
        if (!count) continue;
        k->resample(&search->row, near.first + radar->half_bin + doppler, count, search->bins[i]);
        k->multiply(search->bins[i], split_at(radar->conj_pilots, near.first), 0, count, search->bins[i]);
        const float *factors = search->factors[i] + (ptrdiff_t)position * search->stride + (near.first - covered.first);
        lobe_piece *piece = &pieces[n_pieces++];
        *piece = (lobe_piece){search->bins[i], .count = count};
        for (int p = 0; p < GRID_POSITIONS; p++) piece->factors[p] = factors + p * search->stride;
        charge(radar->work, CALL_COST / 2 + 1.6 * search->n_delays * count);
    }
    if (!n_pieces) return (row_best){.energy = 0};
    const double first_delay = search->spans_symbol ? 0 : place_delays(radar, search, pieces, n_pieces);
    const float *weights[GRID_POSITIONS];
    for (int p = 0; p < GRID_POSITIONS; p++) weights[p] = search->inverse_energy + position + p;
    const grid_cell cell = k->lobe_grid(pieces, n_pieces, weights, false, search->turns, search->n_delays);
    return (row_best){doppler, first_delay + cell.delay * search->delay_step, cell.energy, position + cell.position};
}

static void search_site(const radar_setup *radar, const short_lobe_search *search, double centre, short_candidates *found)
{
    const site place = prepare_site(radar, search, centre);
    const int n_dopplers = max_int((int)(2 * search->doppler_reach * DOPPLERS_PER_BIN + 0.9), 1);
    const double step = 2 * search->doppler_reach / n_dopplers;
    row_best rows[2 * SHORT_WIDEST_DOPPLER * DOPPLERS_PER_BIN + 1];
    for (int n = 0; n < n_dopplers; n++) rows[n] = search_row(radar, search, &place, (n + 0.5) * step - search->doppler_reach);
    for (int n = 0; n < n_dopplers; n++) {
        bool highest = rows[n].energy > 0;
        for (int beside = max_int(n - 1, 0); beside <= min_int(n + 1, n_dopplers - 1); beside++) {
            /* Neighbours in Doppler shift may be different maxima, at different delays. */
            const bool apart = fabs(wrapped(rows[beside].delay - rows[n].delay)) * radar->lobe_bins > 2.5 * DELAY_STEP;
            highest &= apart | (rows[beside].energy <= rows[n].energy);
        }
        if (!highest) continue;
        const double u = u_at(radar, site_position(search, &place, rows[n].position));
        insert(found, &(short_candidate){{u, rows[n].delay, rows[n].doppler, {0, 0}, short_origin(radar, u)}, rows[n].energy});
    }
}

short_candidates rbdsp_short_grid(const radar_setup *radar, const short_lobe_search *search, double bin)
{
    /* The spectrum is circular, and a peak near one end of the band may be the grating lobe of a user at the other. */
    const double length = radar->dft.length, centre = bin - radar->half_bin;
    const double period = copysign(1 / beam_step(radar, u_at(radar, centre)), centre);
    const double sites[3] = {centre, centre - period, centre - copysign(length, centre)};
    const double slack = search->doppler_reach + search->lobe;
    short_candidates found = {0};
    for (int i = 0; i < 3; i++) {
        const bool in_band = sites[i] > radar->first_subcarrier - slack && sites[i] < radar->end_subcarrier - 1 + slack;
        if (in_band) search_site(radar, search, sites[i], &found);
    }
    return found;
}

/* The match's amplitude A and the template's energy E, with their derivatives. ANGLE is u times angle_rate_of(). */
typedef struct {
    double amplitude, slope[PARAMETERS], bend[PARAMETERS][PARAMETERS]; /* `bend` is filled for column ≥ row */
    double energy[3];
} match_jet;

static void add_stretch(const match_sums *s, match_jet *jet)
{
    const double size = sqrt(c_power(s->d));
    for (int order = 0; order < 3; order++) jet->energy[order] += s->energy[order];
    if (!(size > 0)) return;
    const cplx unit = c_scale(s->d, 1 / size);
    const cplx slope[PARAMETERS] = {c_conj_mul(unit, s->d1), c_times_j(c_conj_mul(unit, s->i_d), TWO_PI),
                                    c_conj_mul(unit, s->d_z1)};
    const cplx bend[PARAMETERS][PARAMETERS] = {
        {s->d2, c_times_j(s->i_d1, TWO_PI), s->d1_z1},
        {{0, 0}, c_scale(s->ii_d, -square(TWO_PI)), c_times_j(s->i_d_z1, TWO_PI)},
        {{0, 0}, {0, 0}, s->d_z2}};
    jet->amplitude += size;
    for (int a = 0; a < PARAMETERS; a++) {
        jet->slope[a] += slope[a].re;
        for (int b = a; b < PARAMETERS; b++)
            jet->bend[a][b] += c_conj_mul(unit, bend[a][b]).re + slope[a].im * slope[b].im / size;
    }
}

static match_jet match_at(const radar_setup *radar, const short_lobe_search *search, const echo *user, const stretch stretches[2])
{
    match_jet jet = {.energy = {1e-30}};
    for (int i = 0; i < 2; i++) {
        const int count = stretches[i].end - stretches[i].first;
        if (!count) continue;
        /* Each stretch counts its subcarriers from its own middle, or its sums would cancel. */
        echo local = *user;
        local.origin = stretches[i].first + count / 2;
        const echo_shape shape = shape_of(radar, &local);
        match_sums sums;
        radar->kernels->match(&shape, &search->row, local.origin + radar->half_bin + user->doppler,
                              split_at(radar->pilots, local.origin), -(count / 2), count, &sums);
        charge(radar->work, 2 * CALL_COST + MATCH_COST * count);
        add_stretch(&sums, &jet);
    }
    return jet;
}

/* Of the logarithm of A²/E. */
static void differentiate(const match_jet *jet, const quadratic *q)
{
    const double inverse = 1 / jet->amplitude, energy_slope = jet->energy[1] / jet->energy[0];
    for (int a = 0; a < PARAMETERS; a++) {
        q->gradient[a] = 2 * jet->slope[a] * inverse;
        for (int b = 0; b <= a; b++)
            q->curvature[a * PARAMETERS + b] = q->curvature[b * PARAMETERS + a] =
                2 * inverse * (jet->slope[a] * jet->slope[b] * inverse - jet->bend[b][a]);
    }
    q->gradient[ANGLE] -= energy_slope;
    q->curvature[0] += jet->energy[2] / jet->energy[0] - square(energy_slope);
}

static echo moved(const echo *user, const double step[PARAMETERS], double angle_rate, double share)
{
    return (echo){clamp(user->u + share * step[ANGLE] / angle_rate, -1, 1), user->delay + share * step[DELAY],
                  user->doppler + share * step[DOPPLER], user->gain, user->origin};
}

void rbdsp_short_climb(const radar_setup *radar, const short_lobe_search *search, int window, bool hold_delay,
                       short_candidate *best)
{
    const double angle_rate = angle_rate_of(radar, best->user.origin), lobe = larger(radar->lobe_bins, 1);
    const double stride[PARAMETERS] = {0.8, DELAY_STEP / lobe, 0.2};
    double curvature[PARAMETERS * PARAMETERS], factor[PARAMETERS * PARAMETERS], gradient[PARAMETERS];
    double lower[PARAMETERS], upper[PARAMETERS], step[PARAMETERS] = {0}, share = 1;
    double scale[PARAMETERS] = {2. / 3, square(TWO_PI * lobe), square(TWO_PI) / 6};
    bool pinned[PARAMETERS];
    const quadratic q = {PARAMETERS, curvature, gradient, scale, lower, upper, step, factor, pinned};
    stretch stretches[2];
    lobe_stretches(radar, best->user.u, best->user.origin, window, window, stretches);

    best->energy = 0;
    for (int n = 0; n < MAX_STEPS; n++) {
        const echo trial = moved(&best->user, step, angle_rate, share);
        const match_jet jet = match_at(radar, search, &trial, stretches);
        const double gain = jet.amplitude / (jet.energy[0] * radar->dft.length), energy = gain * jet.amplitude;
        if (!(energy > best->energy && jet.energy[0] > 1e-20)) {
            if (n == 0 || (share /= 3) < 0.1) break;
            continue;
        }
        *best = (short_candidate){trial, energy};
        best->user.gain = (cplx){gain, 0};

        differentiate(&jet, &q);
        if (hold_delay) curvature[DELAY * (PARAMETERS + 1)] = 1e8 * scale[DELAY];
        for (int a = 0; a < PARAMETERS; a++) lower[a] = -(upper[a] = stride[a]);
        lower[ANGLE] = larger(lower[ANGLE], (-1 - trial.u) * angle_rate);
        upper[ANGLE] = smaller(upper[ANGLE], (1 - trial.u) * angle_rate);
        lower[DOPPLER] = clamp(-radar->max_doppler - trial.doppler, lower[DOPPLER], 0);
        upper[DOPPLER] = clamp(radar->max_doppler - trial.doppler, 0, upper[DOPPLER]);
        const double rise = rbdsp_quadratic_step(&q, 0);
        share = 1;
        bool is_short = true;
        for (int a = 0; a < PARAMETERS; a++) is_short &= fabs(step[a]) < SHORT_STEP * stride[a];
        if (!is_short) continue;
        *best = (short_candidate){moved(&best->user, step, angle_rate, 1), energy * (1 + rise)};
        break;
    }
    best->user.origin = short_origin(radar, best->user.u);
}

bool rbdsp_short_alike(const radar_setup *radar, const echo *a, const echo *b)
{
    /* A fifth or so of the grid's step in each. */
    return fabs(a->u - b->u) * radar->config.n_tx < 0.3 && fabs(wrapped(a->delay - b->delay)) * radar->lobe_bins < 0.05 &&
           fabs(a->doppler - b->doppler) < 0.05;
}
