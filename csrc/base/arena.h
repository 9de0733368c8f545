/* Everything a plan allocates, freed together. */
#ifndef RBDSP_ARENA_H
#define RBDSP_ARENA_H

#include "numbers.h"

#define ARENA_LIMIT_BYTES ((size_t)(sizeof(size_t) > 4 ? 8 : 2) << 30)

typedef struct cleanup cleanup;

typedef struct {
    cleanup *cleanups;
    void *newest; /* each block starts with a pointer to the one before */
    size_t bytes;
    int failed;   /* stays set, so that a run of allocations needs one check */
} arena;

/* Zeroed and aligned, with a vector of slack at the end; NULL on failure. */
void *rbdsp_arena_array(arena *memory, size_t count, size_t item_bytes);
split rbdsp_arena_split(arena *memory, size_t count);
/* The same for a long frame's worst case, which most frames never use: its pages cost memory only once written. */
void *rbdsp_arena_reserve(arena *memory, size_t count, size_t item_bytes);
split rbdsp_arena_reserve_split(arena *memory, size_t count);
/* Calls release(context, object) when the arena is freed, or at once if there is no room to note it. */
void rbdsp_arena_defer(arena *memory, void (*release)(void *context, void *object), void *context, void *object);
void rbdsp_arena_free(arena *memory);

#define ARENA_ARRAY(memory, type, count) ((type *)rbdsp_arena_array(memory, count, sizeof(type)))

#endif
