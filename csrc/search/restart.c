#include "restart.h"

#include "lobe.h"
#include "observe/notch.h"
#include "split.h"

/* Findings this much alike are tied, unless they lie within this many rms radians in direction, as an object's points do. */
#define TIED_COUPLING 0.08
#define OBJECT_RAD (2 * CELL_RAD)
/* Two tied findings are most often right. */
enum { LEAST_TIED = 3 };
/* In a short frame, users at like ranges can each sit one ripple off, and further points then make up for that by cancelling each
 * other but for this share. */
#define CANCELLING_SHARE 0.1
/* So can a faint point at the very range of a narrow beam's echo, in any direction, with under this share of its energy. */
#define SHADOW_SHARE 0.03
/* A place stays put off until a finding at its delays and Doppler shift has this share of its energy. */
#define RELEASING_SHARE 0.2
/* By rbdsp_closeness(). */
#define SAME_CELL 0.4
/* A notch takes about a noise power from each of its taps, and is priced at this many. */
#define NOTCH_PRICE 3.0

static bool is_same_peak(const findings *list, const scatterer *place, const double *at)
{
    const double beside[COORDINATES] = {at[AT_U], place->at[AT_RANGE], at[AT_DOPPLER]};
    return distance_rad(place, beside, place->at) < CELL_RAD &&
           fabs(at[AT_RANGE] - place->at[AT_RANGE]) < 1.5 * rbdsp_nearest_beam(list->map, at)->whole.step_m;
}

bool rbdsp_is_put_off(const findings *list, const double *at)
{
    for (const scatterer *place = list->put_off; place < list->put_off + list->n_put_off; place++) {
        bool holds = is_same_peak(list, place, at);
        for (const finding *entry = list->found; holds && entry < list->found + list->count; entry++)
            holds = entry->echo.at == at || echo_energy(&entry->echo) < RELEASING_SHARE * echo_energy(place) ||
                    rbdsp_closeness(list, &entry->echo, place->at) < SAME_CELL;
        if (holds) return true;
    }
    return false;
}

double rbdsp_search_cost(const findings *list, double noise_power)
{
    const observation *seen = list->seen;
    return seen->energy + noise_power * (list->count * list->map->threshold + NOTCH_PRICE * seen->notched_freedom);
}

static bool are_tied(const findings *list, const scatterer *a, const scatterer *b)
{
    return fabs(a->at[AT_U] - b->at[AT_U]) * sqrt(a->sharpness[AT_U]) > OBJECT_RAD && rbdsp_closeness(list, a, b->at) > SAME_CELL &&
           rbdsp_coupling(list, a, b) > TIED_COUPLING;
}

static bool is_shadow(const findings *list, const scatterer *echo)
{
    for (const finding *other = list->found; other < list->found + list->count; other++)
        if (echo_energy(echo) < SHADOW_SHARE * echo_energy(&other->echo) &&
            fabs(echo->at[AT_RANGE] - other->echo.at[AT_RANGE]) < range_cell_m(list->seen) &&
            rbdsp_has_lobe(list->map, list->seen, other->echo.at))
            return true;
    return false;
}

static bool is_entangled(const findings *list, const finding *entry)
{
    int n_tied = 1;
    for (const finding *other = list->found; other < list->found + list->count; other++)
        n_tied += !other->is_split && !other->is_weak && are_tied(list, &entry->echo, &other->echo);
    const bool cancels = entry->is_split && entry->quality.significance < CANCELLING_SHARE * echo_energy(&entry->echo);
    if (is_short_frame(list->seen) && (cancels || (!entry->is_weak && is_shadow(list, &entry->echo)))) return true;
    return list->map->side_lobe > 0 && !entry->is_weak && (n_tied >= LEAST_TIED || rbdsp_is_notched(list, &entry->echo));
}

static bool may_be_put_off(const findings *list, const finding *entry)
{
    for (int i = 0; i < list->n_put_off; i++)
        if (is_same_peak(list, &list->put_off[i], entry->echo.at)) return false;
    return !entry->is_split && !entry->is_weak && !entry->is_predicted;
}

bool rbdsp_put_off_misleading(findings *list)
{
    const finding *first = NULL, *end = list->found + list->count;
    if ((list->map->side_lobe == 0 && !is_short_frame(list->seen)) || list->n_put_off == MOST_PUT_OFF) return false;
    for (const finding *knot = list->found; knot < end; knot++)
        for (const finding *entry = is_entangled(list, knot) ? list->found : end; entry < end; entry++)
            if ((!first || entry->gained > first->gained) && may_be_put_off(list, entry) &&
                rbdsp_closeness(list, &knot->echo, entry->echo.at) > SAME_CELL)
                first = entry;
    if (first) list->put_off[list->n_put_off++] = first->echo;
    return first;
}
