/* ML's short path, for one symbol of the paper's model from an ideal transmitter. It finds the strong users one by one,
 * or takes them from predictions, and fits them together. Its answer stands only if the residual is noise and no other
 * hypothesis can come close. Otherwise the full search takes over. */
#ifndef RBDSP_SHORT_PATH_H
#define RBDSP_SHORT_PATH_H

#include "short_fit.h"

typedef struct short_path short_path;

typedef struct {
    int n_targets;            /* or RBDSP_UNKNOWN_COUNT */
    const rbdsp_target *near; /* the caller's predictions */
    int n_near;
    bool rejects_dc; /* each row's mean has been taken out of the frame */
} short_request;

/* Strongest first. */
typedef struct {
    /* These are all the frame's users, at least n_targets of them, and none needs a flag. If not, they are only the
     * echoes that it had found when it stopped, and their qualities are not set. */
    bool sure;
    int count;
    echo users[SHORT_MAX_USERS];
    echo_quality qualities[SHORT_MAX_USERS];
    double energies[SHORT_MAX_USERS]; /* over all antennas */
    bool is_sound[SHORT_MAX_USERS];   /* its edges bear it out, and so does the residual if another shares its main lobe */
} short_answer;

/* NULL if it serves no frame of this system. The caller checks radar->memory.failed. */
short_path *rbdsp_short_create(radar_setup *radar);

/* Works on radar->frame, which it leaves alone, with the pilots in force. It stops when radar->work is exhausted. */
void rbdsp_short_run(const radar_setup *radar, short_path *path, const short_request *request, short_answer *answer);

#endif
