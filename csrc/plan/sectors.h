/* The subcarriers that are switched on around each user, with the pilots and the background that follow. */
#ifndef RBDSP_SECTORS_H
#define RBDSP_SECTORS_H

#include "sector_background.h"
#include "track/tracks.h"

typedef struct {
    int n_symbols, n_subcarriers;
    int is_training;
    cplx *training_pilots;       /* (n_symbols, n_subcarriers) */
    cplx *sector_pilots;         /* the same, with zeros where `lit` is 0 */
    unsigned char *lit, *wanted; /* (n_subcarriers); they outlast a training frame */
    sector_background background;
} sector_set;

/* `config` has its sizes filled in. Returns an rbdsp_status. */
int rbdsp_sectors_create(sector_set *sectors, arena *memory, const rbdsp_config *config, const radar_scales *radar);

/* Centres a sector on each user's next angle, or switches everything on. Each returns 1 if the pilots changed. */
int rbdsp_sectors_follow(sector_set *sectors, rbdsp_tracks *list);
int rbdsp_sectors_train(sector_set *sectors, rbdsp_tracks *list);

/* Switches on what `wanted` asks for. Returns 1 if that changes anything. */
int rbdsp_sectors_switch(sector_set *sectors);

/* The subcarriers in a main lobe, from null to null. */
double rbdsp_main_lobe_size(const radar_scales *radar);

const double *rbdsp_sectors_pilots(const sector_set *sectors);

/* Whether the main lobe of a subcarrier that is switched on reaches this cosine. */
int rbdsp_sectors_reach(const sector_set *sectors, const radar_scales *radar, double cosine);

#endif
