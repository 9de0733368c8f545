/* The echoes found so far, what is known of each, and the moves that keep the residual true to them. */
#ifndef RBDSP_FINDINGS_H
#define RBDSP_FINDINGS_H

#include "joint_fit.h"
#include "map.h"

/* Room beside max_targets for echoes that are fitted but not listed. */
enum { UNLISTED_ROOM = 24, MOST_FINDINGS = RBDSP_MAX_TARGETS + UNLISTED_ROOM, MOST_RIVALS = 12, MOST_PUT_OFF = 3, MOST_PARTED = 8 };

/* In noise powers: what a fit that is only to be compared may leave. */
#define ROUGH_TOLERANCE 0.5

typedef struct {
    scatterer echo;
    fit_quality quality;
    double gained;              /* the energy that it took when it was added */
    double doubts[COORDINATES]; /* the variances that other explanations add */
    int flags;
    double predicted[COORDINATES];
    bool is_predicted, is_split; /* it began there, or beside another */
    bool is_corrected;           /* its echo was last taken out of the full samples */
    bool is_fringe, is_spur, has_spurs; /* see scatter.h */
    bool is_gathered; /* see object.h */
    bool is_weak;    /* it is there because a count was asked for */
    bool is_assessed, is_needed, is_placed,
        is_roughly_placed; /* since it last moved: it has its quality, and the others or its rivals did no better */
    bool has_twins_listed;
    int n_rivals;
    double rivals[MOST_RIVALS][COORDINATES]; /* its twins, and peaks of the map that went with it */
} finding;

typedef struct {
    observation *seen;
    echo_map *map;
    joint_fit fit;
    int count, capacity;
    finding *found;     /* (capacity + 1); each keeps a slot, and the one after the last is room for an echo on trial */
    double most_energy; /* of the frame as it was loaded */
    double scatter_share; /* of an echo's energy, that the model's misfit was seen to leave in each other direction */
    bool trusts_model;    /* for now, no peak is taken for scatter */
    bool lacks_room;      /* for a peak of the last map */
    double settled_power; /* the residual's, when they were last settled */
    double band_excess; /* the noise's density in the band over its mean */

    bool filters_exactly;     /* corrections take the clutter out of the full samples too */
    double correction_defect; /* of those that do; see correction.h */

    int n_put_off; /* see restart.h */
    scatterer put_off[MOST_PUT_OFF];

    int n_parted; /* see shared_lobe.h */
    double parted[MOST_PARTED][COORDINATES];

    int n_saved;
    finding *saved;
    double saved_energy;
} findings;

/* The caller checks memory->failed. */
void rbdsp_findings_create(findings *list, int max_targets, arena *memory);
/* With no echoes, on a frame just loaded. */
void rbdsp_findings_start(findings *list, observation *seen, echo_map *map);

/* The best guess at the noise power, the residual's own mean power, and the energy that an echo needs in noise of that power. */
double rbdsp_noise_power(const findings *list);
double rbdsp_residual_power(const findings *list);
double rbdsp_local_noise_power(const findings *list, const scatterer *echo); /* in its direction */
double rbdsp_energy_needed(const findings *list, double noise_power);

/* The share of the residual that is noise, if it still holds an echo that just passes. Only a frame of few samples notices. */
double rbdsp_noise_share(const findings *list);

/* The energy that this finding needs: less if it is still where it was predicted. */
double rbdsp_finding_needs(const findings *list, const finding *entry);

/* Shapes an echo on trial, with no gain. `count++` then adds it. */
finding *rbdsp_put_on_trial(findings *list, const double *at);
/* The same, and matches it with the residual. Returns its energy. */
double rbdsp_match_on_trial(findings *list, const double *at, cplx matches[ECHO_COLUMNS]);
/* Each leaves the echo's own energy in the residual, for a fit to follow. The last finding takes a removed one's place. */
void rbdsp_lift_finding(findings *list, int k);
void rbdsp_move_finding(findings *list, int k, const double *at);
void rbdsp_remove_finding(findings *list, int k);
/* Subtracts one that was lifted or moved, with this gain. */
void rbdsp_take_finding(findings *list, int k, cplx gain);

/* One level of undoing, in the observation's saved[1]. */
void rbdsp_save_findings(findings *list);
void rbdsp_restore_findings(findings *list);

/* The share of b's energy that a and its slopes could take over. */
double rbdsp_coupling(const findings *list, const scatterer *a, const scatterer *b);

/* Fills `members` with the findings that are most coupled to `echo`, which may be one of them. Returns their count. */
int rbdsp_neighbours(const findings *list, const scatterer *echo, double least_coupling, int *members);

/* Until a step would gain less energy than `tolerance`. */
void rbdsp_fit_members(findings *list, const int *members, int count, double tolerance, int most_steps);

/* Fits all, in groups if they are many, and finds their significance; if `is_final`, finely and with all of their quality. */
void rbdsp_settle_findings(findings *list, bool is_final);

/* The most that the residual may hold beside noise. */
double rbdsp_unexplained_energy(const findings *list);

/* The energy that a fit may leave while more than noise is left anyway. */
double rbdsp_rough_tolerance(const findings *list);

/* Whether the residual no longer tells if such an echo is right. */
bool rbdsp_is_notched(const findings *list, const scatterer *echo);

/* Whether a finding is no target, or none that was asked for. */
bool rbdsp_is_unlisted(const findings *list, const finding *entry);
int rbdsp_count_listed(const findings *list);

/* Between two places, in rms radians of this echo's change. */
static inline double distance_rad(const scatterer *echo, const double *a, const double *b)
{
    double sum = 0;
    for (int i = 0; i < COORDINATES; i++) sum += square(a[i] - b[i]) * echo->sharpness[i];
    return sqrt(sum);
}

/* Neighbours coupled by less than this gain too little from moving together to pay for it. */
#define CLOSE_COUPLING 0.05

#endif
