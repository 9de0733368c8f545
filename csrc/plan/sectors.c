#include "sectors.h"

#include <string.h>

enum { PAPER_SECTOR_SIZE = 21 };

int rbdsp_sectors_create(sector_set *sectors, arena *memory, const rbdsp_config *config, const radar_scales *radar)
{
    const size_t count = (size_t)config->n_symbols * config->n_subcarriers;
    *sectors = (sector_set){.n_symbols = config->n_symbols, .n_subcarriers = config->n_subcarriers, .is_training = 1};
    sectors->training_pilots = ARENA_ARRAY(memory, cplx, count);
    sectors->sector_pilots = ARENA_ARRAY(memory, cplx, count);
    sectors->lit = ARENA_ARRAY(memory, unsigned char, config->n_subcarriers);
    sectors->wanted = ARENA_ARRAY(memory, unsigned char, config->n_subcarriers);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    const double *given = config->pilots;
    for (size_t i = 0; i < count; i++)
        sectors->training_pilots[i] = given ? (cplx){given[2 * i], given[2 * i + 1]} : (cplx){1, 0};
    if (!config->background) return RBDSP_OK;
    const int length = config->domain == RBDSP_DOMAIN_CHANNEL ? config->n_subcarriers : config->fft_size;
    return rbdsp_background_create(&sectors->background, memory, config->background,
                                   (size_t)config->n_symbols * config->n_rx, length, radar->carrier_index);
}

static double cosine_at(const radar_scales *radar, double subcarrier)
{
    const double offset = subcarrier - radar->carrier_index;
    return (radar->center_cosine - offset * radar->cosine_step) / (1 + offset * radar->squint);
}

double rbdsp_main_lobe_size(const radar_scales *radar) { return 4 * radar->beam_cosine / fabs(radar->cosine_step); }

/* An object adds its own width, and each miss half a sector. At the band's edge a sector slides inwards. */
static void want_sector(sector_set *sectors, const rbdsp_tracks *list, track *user)
{
    const radar_scales *radar = &list->radar;
    const int count = radar->n_subcarriers;
    /* Less than a main lobe leaves an echo too narrow a band to tell users apart in range. */
    const int base = list->options.sector_size ? list->options.sector_size
                                               : (int)clamp(rbdsp_main_lobe_size(radar), PAPER_SECTOR_SIZE, max_int(count, PAPER_SECTOR_SIZE));
    const double cosine = list->options.prediction ? clamp(rbdsp_track_fix(list, user, list->options.period_s).cosine, -1, 1)
                                                   : cos(user->last.centre.angle_rad);
    const double width = list->options.object_size_m / rbdsp_plane_radius_m(&user->plane) / fabs(radar->cosine_step);
    const int size = (int)clamp(base + width + (double)user->misses * max_int(2, base / 2), 1, count);
    const int first = nearest_int(clamp(subcarrier_at(radar, cosine) - (size - 1) / 2.0, 0, count - size));
    memset(sectors->wanted + first, 1, (size_t)size);
    user->sector_high = cosine_at(radar, first) + radar->beam_cosine;
    user->sector_low = cosine_at(radar, first + size - 1) - radar->beam_cosine;
}

static void switch_subcarrier(sector_set *sectors, int m)
{
    const int is_on = sectors->lit[m] = sectors->wanted[m];
    for (size_t i = (size_t)m; i < (size_t)sectors->n_symbols * sectors->n_subcarriers; i += sectors->n_subcarriers)
        sectors->sector_pilots[i] = is_on ? sectors->training_pilots[i] : (cplx){0, 0};
    rbdsp_background_add(&sectors->background, m, is_on ? 1 : -1);
}

int rbdsp_sectors_switch(sector_set *sectors)
{
    if (memcmp(sectors->wanted, sectors->lit, (size_t)sectors->n_subcarriers) == 0) return 0;
    for (int m = 0; m < sectors->n_subcarriers; m++)
        if (sectors->wanted[m] != sectors->lit[m]) switch_subcarrier(sectors, m);
    return 1;
}

int rbdsp_sectors_follow(sector_set *sectors, rbdsp_tracks *list)
{
    const int was_training = sectors->is_training;
    sectors->is_training = 0;
    memset(sectors->wanted, 0, (size_t)sectors->n_subcarriers);
    track *user;
    EACH_TRACK(user, list) want_sector(sectors, list, user);
    return rbdsp_sectors_switch(sectors) || was_training;
}

int rbdsp_sectors_train(sector_set *sectors, rbdsp_tracks *list)
{
    const int was_training = sectors->is_training;
    track *user;
    EACH_TRACK(user, list) user->sector_low = -INFINITY, user->sector_high = INFINITY;
    sectors->is_training = 1;
    return !was_training;
}

const double *rbdsp_sectors_pilots(const sector_set *sectors)
{
    return (const double *)(sectors->is_training ? sectors->training_pilots : sectors->sector_pilots);
}

int rbdsp_sectors_reach(const sector_set *sectors, const radar_scales *radar, double cosine)
{
    if (sectors->is_training) return 1;
    const double middle = subcarrier_at(radar, cosine), lobe = radar->beam_cosine / fabs(radar->cosine_step);
    const int first = (int)ceil(clamp(middle - lobe, 0, radar->n_subcarriers));
    const int last = (int)floor(clamp(middle + lobe, -1, radar->n_subcarriers - 1));
    return last >= first && memchr(sectors->lit + first, 1, (size_t)(last - first + 1)) != NULL;
}
