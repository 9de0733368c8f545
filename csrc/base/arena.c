#include "arena.h"

#include <stdlib.h>
#include <string.h>

enum { LINE_BYTES = MAX_LANES * sizeof(float), PAGE_BYTES = 4096, LEAST_RESERVED_BYTES = 1 << 18 };

void *rbdsp_arena_reserve(arena *memory, size_t count, size_t item_bytes)
{
    if (memory->bytes > ARENA_LIMIT_BYTES || count > (ARENA_LIMIT_BYTES - memory->bytes) / item_bytes)
        memory->failed = 1;
    if (memory->failed) return NULL;
    const size_t bytes = (count * item_bytes / LINE_BYTES + 4) * LINE_BYTES;
    char *block = calloc(bytes, 1);
    if (!block) {
        memory->failed = 1;
        return NULL;
    }
    memcpy(block, &memory->newest, sizeof memory->newest);
    memory->newest = block;
    memory->bytes += bytes;
    return block + sizeof(void *) + (LINE_BYTES - 1 - (uintptr_t)(block + sizeof(void *) - 1) % LINE_BYTES);
}

void *rbdsp_arena_array(arena *memory, size_t count, size_t item_bytes)
{
    char *items = rbdsp_arena_reserve(memory, count, item_bytes);
    /* Touch each page now, so that no frame waits for it. */
    for (size_t at = 0; items && at < count * item_bytes; at += PAGE_BYTES) ((volatile char *)items)[at] = 0;
    return items;
}

split rbdsp_arena_split(arena *memory, size_t count)
{
    float *re = ARENA_ARRAY(memory, float, count);
    return (split){re, ARENA_ARRAY(memory, float, count)};
}

split rbdsp_arena_reserve_split(arena *memory, size_t count)
{
    if (count * sizeof(float) < LEAST_RESERVED_BYTES) return rbdsp_arena_split(memory, count);
    float *re = rbdsp_arena_reserve(memory, count, sizeof(float));
    return (split){re, rbdsp_arena_reserve(memory, count, sizeof(float))};
}

struct cleanup {
    void (*release)(void *context, void *object);
    void *context, *object;
    cleanup *earlier;
};

void rbdsp_arena_defer(arena *memory, void (*release)(void *context, void *object), void *context, void *object)
{
    cleanup *entry = ARENA_ARRAY(memory, cleanup, 1);
    if (!entry) {
        release(context, object);
        return;
    }
    *entry = (cleanup){release, context, object, memory->cleanups};
    memory->cleanups = entry;
}

void rbdsp_arena_free(arena *memory)
{
    for (; memory->cleanups; memory->cleanups = memory->cleanups->earlier)
        memory->cleanups->release(memory->cleanups->context, memory->cleanups->object);
    while (memory->newest) {
        void *block = memory->newest;
        memcpy(&memory->newest, block, sizeof memory->newest);
        free(block);
    }
}
