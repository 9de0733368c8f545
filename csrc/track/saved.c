/* Tracks from their saved bytes, of this version or an earlier one. */
#include <string.h>

#include "tracks.h"

#define LISTED_SCORE 20.0 /* at most, and 1 for each hit */

/* Version 1 had no scores, and other means in their place. What it listed is taken as proven, and the rest starts afresh. */
static void upgrade(track *user)
{
    user->score = user->id == NO_ID ? 0 : smaller((double)user->hits, LISTED_SCORE);
    user->power = pow(10, clamp(user->last.centre.snr_db, -300, 300) / 10);
    user->is_shaded = 0;
    user->rates = (echo_kinds){.body = (double)user->last.n_points};
    user->n_shape_points = (double)user->hits;
}

int rbdsp_tracks_restore(rbdsp_tracks *list, int version, size_t whole_size, const char *bytes, size_t size)
{
    static const size_t TRACK_SIZES[TRACK_MEMORY_VERSION] = {offsetof(track, rates), offsetof(track, votes), sizeof(track)};
    if (version < 1 || version > TRACK_MEMORY_VERSION) return 0;
    const size_t head = offsetof(track_memory, live), each = TRACK_SIZES[version - 1];
    if (whole_size != head + RBDSP_MAX_TRACKS * each || size < head) return 0;
    int count;
    memcpy(&count, bytes + offsetof(track_memory, count), sizeof count);
    if (count < 0 || count > RBDSP_MAX_TRACKS || size != head + (size_t)count * each) return 0;
    memcpy(&list->memory, bytes, head);
    for (int i = 0; i < count; i++) {
        track *user = &list->memory.live[i];
        memset(user, 0, sizeof *user);
        memcpy(user, bytes + head + (size_t)i * each, each);
        if (version == 1 && follows_objects(list)) upgrade(user);
    }
    return 1;
}
