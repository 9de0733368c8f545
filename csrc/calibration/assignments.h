/* Lines of `key = value` in TOML, where each value is a number or a rectangular array of numbers. */
#ifndef RBDSP_ASSIGNMENTS_H
#define RBDSP_ASSIGNMENTS_H

#include <stddef.h>

enum { MAX_KEY_BYTES = 40, MAX_AXES = 2 };

typedef struct {
    double *numbers; /* NULL until read; the caller frees it, also after an error */
    size_t count, capacity;
    int n_axes;
    size_t shape[MAX_AXES];
} toml_value;

typedef struct {
    const char *at, *end;
    int line;
    const char *problem; /* after an error */
} toml_cursor;

toml_cursor rbdsp_toml_start(const char *text, size_t length);

/* 1 with a key and its `=` read, 0 at the end of the text, or a negative rbdsp_status. */
int rbdsp_toml_read_key(toml_cursor *cursor, char key[MAX_KEY_BYTES]);

/* An rbdsp_status. `value` starts as zeros. */
int rbdsp_toml_read_value(toml_cursor *cursor, toml_value *value);

#endif
