#include "arena.h"

#include <stdlib.h>
#include <string.h>

enum { LINE_BYTES = MAX_LANES * sizeof(float) };

void *rbdsp_arena_array(arena *memory, size_t count, size_t item_bytes)
{
    if (memory->bytes > ARENA_LIMIT_BYTES || count > (ARENA_LIMIT_BYTES - memory->bytes) / item_bytes)
        memory->failed = 1;
    if (memory->failed) return NULL;
    const size_t bytes = (count * item_bytes / LINE_BYTES + 3) * LINE_BYTES;
    char *block = aligned_alloc(LINE_BYTES, bytes);
    if (!block) {
        memory->failed = 1;
        return NULL;
    }
    memset(block, 0, bytes);
    memcpy(block, &memory->newest, sizeof memory->newest);
    memory->newest = block;
    memory->bytes += bytes;
    return block + LINE_BYTES;
}

split rbdsp_arena_split(arena *memory, size_t count)
{
    float *re = ARENA_ARRAY(memory, float, count);
    return (split){re, ARENA_ARRAY(memory, float, count)};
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
