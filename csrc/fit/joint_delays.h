/* Other delays for a few users whose main lobes are apart but whose bursts end close together. Their errors in delay can all
 * but cancel, so that none of them gains by moving alone. This tries every combination, without making any wave. */
#ifndef RBDSP_JOINT_DELAYS_H
#define RBDSP_JOINT_DELAYS_H

#include "scene.h"

enum { MOST_JOINT_USERS = 3, MOST_JOINT_MOVES = 3 };

typedef struct {
    split replicas[MOST_JOINT_USERS], product, response;
    float *costs; /* of each user's move, and then of each pair's two */
} joint_scanner;

/* The local minima of the residual's energy that may be lower than where the users are, or nearly as low. Lowest first. */
typedef struct {
    int count;
    struct {
        double steps[MOST_JOINT_USERS]; /* in delay */
        double rise;                    /* of the energy, roughly */
    } list[MOST_JOINT_MOVES];
} joint_moves;

void rbdsp_joint_scanner_create(radar_setup *radar, joint_scanner *scanner);

/* For two or three fitted users that are out of the residual. It loads `row`. Pilots of linear or quadratic phase can mislead
 * it, unless the users' Doppler shifts differ by a small part of a subcarrier. */
joint_moves rbdsp_scan_jointly(const radar_setup *radar, const joint_scanner *scanner, scene *found, search_row *row,
                               const echo *users, int count);

#endif
