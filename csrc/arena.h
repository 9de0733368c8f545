/* Everything a plan allocates, freed together. */
#ifndef RBDSP_ARENA_H
#define RBDSP_ARENA_H

#include "numbers.h"

#define ARENA_LIMIT_BYTES ((size_t)2 << 30)

typedef struct {
    void *newest; /* each block starts with a pointer to the one before */
    size_t bytes;
    int failed;   /* stays set, so that a run of allocations needs one check */
} arena;

/* Zeroed and aligned, with a vector of slack at the end; NULL on failure. */
void *rbdsp_arena_array(arena *memory, size_t count, size_t item_bytes);
split rbdsp_arena_split(arena *memory, size_t count);
void rbdsp_arena_free(arena *memory);

#define ARENA_ARRAY(memory, type, count) ((type *)rbdsp_arena_array(memory, count, sizeof(type)))

#endif
