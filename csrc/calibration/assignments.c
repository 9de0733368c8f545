#include "calibration/assignments.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rbdsp.h"

enum { MAX_DIGITS = 64, MAX_EXPONENT = 9999 };

static int peek(const toml_cursor *cursor) { return cursor->at < cursor->end ? (unsigned char)*cursor->at : EOF; }
static int is_digit(int c) { return c >= '0' && c <= '9'; }

static int take(toml_cursor *cursor, const char *word)
{
    const size_t length = strlen(word);
    if ((size_t)(cursor->end - cursor->at) < length || memcmp(cursor->at, word, length)) return 0;
    cursor->at += length;
    return 1;
}

static int refuse(toml_cursor *cursor, const char *problem)
{
    cursor->problem = problem;
    return RBDSP_ERROR_ARGUMENT;
}

/* Blanks and a comment, up to the end of the line. */
static void skip_in_line(toml_cursor *cursor)
{
    while (take(cursor, " ") || take(cursor, "\t") || take(cursor, "\r")) continue;
    if (peek(cursor) == '#')
        while (peek(cursor) != '\n' && peek(cursor) != EOF) cursor->at++;
}

static void skip_lines(toml_cursor *cursor)
{
    for (skip_in_line(cursor); take(cursor, "\n"); skip_in_line(cursor)) cursor->line++;
}

/* strtod() takes the locale's decimal mark, so it is given whole digits and an exponent instead. */
static int read_number(toml_cursor *cursor, double *number)
{
    const double sign = take(cursor, "-") ? -1 : (take(cursor, "+"), 1);
    char digits[MAX_DIGITS + 16];
    int count = 0, exponent = 0;
    if (take(cursor, "inf")) return *number = sign * INFINITY, 1;
    for (int is_fraction = 0; is_fraction == 0 || (is_fraction == 1 && take(cursor, ".")); is_fraction++) {
        if (!is_digit(peek(cursor))) return 0;
        for (; is_digit(peek(cursor)) && count < MAX_DIGITS; exponent -= is_fraction) digits[count++] = *cursor->at++;
    }
    if (take(cursor, "e") || take(cursor, "E")) {
        const int direction = take(cursor, "-") ? -1 : (take(cursor, "+"), 1);
        int power = 0;
        if (!is_digit(peek(cursor))) return 0;
        while (is_digit(peek(cursor)) && power < MAX_EXPONENT) power = 10 * power + (*cursor->at++ - '0');
        exponent += direction * power;
    }
    snprintf(digits + count, sizeof digits - (size_t)count, "e%d", exponent);
    *number = sign * strtod(digits, NULL);
    return !is_digit(peek(cursor));
}

static int append(toml_cursor *cursor, toml_value *value, double number)
{
    if (value->count == value->capacity) {
        value->capacity = 2 * value->capacity + 16;
        double *grown = realloc(value->numbers, value->capacity * sizeof *grown);
        if (!grown) return cursor->problem = "does not fit in memory", RBDSP_ERROR_MEMORY;
        value->numbers = grown;
    }
    value->numbers[value->count++] = number;
    return RBDSP_OK;
}

static int read_nested(toml_cursor *cursor, toml_value *value, int depth)
{
    if (!take(cursor, "[")) {
        double number;
        if (!read_number(cursor, &number)) return refuse(cursor, "must hold decimal numbers");
        if (value->count && depth != value->n_axes) return refuse(cursor, "must be rectangular");
        value->n_axes = depth;
        return append(cursor, value, number);
    }
    if (depth == MAX_AXES) return refuse(cursor, "has too many axes");
    size_t length = 0;
    for (skip_lines(cursor); !take(cursor, "]"); skip_lines(cursor), length++) {
        const int status = read_nested(cursor, value, depth + 1);
        if (status) return status;
        skip_lines(cursor);
        if (!take(cursor, ",") && peek(cursor) != ']') return refuse(cursor, "needs a comma or a closing bracket");
    }
    if (length == 0) return refuse(cursor, "must not be empty");
    if (value->shape[depth] && value->shape[depth] != length) return refuse(cursor, "must be rectangular");
    value->shape[depth] = length;
    return RBDSP_OK;
}

toml_cursor rbdsp_toml_start(const char *text, size_t length)
{
    toml_cursor cursor = {text, text + length, 1, NULL};
    take(&cursor, "\xEF\xBB\xBF"); /* the mark that Windows editors put first */
    return cursor;
}

int rbdsp_toml_read_key(toml_cursor *cursor, char key[MAX_KEY_BYTES])
{
    int length = 0;
    skip_lines(cursor);
    if (peek(cursor) == EOF) return 0;
    for (int c; c = peek(cursor), length + 1 < MAX_KEY_BYTES && (c == '_' || is_digit(c) || (c >= 'a' && c <= 'z'));)
        key[length++] = *cursor->at++;
    key[length] = 0;
    skip_in_line(cursor);
    return length && take(cursor, "=") ? 1 : refuse(cursor, "expected `key = value` in UTF-8, with the key in lower case");
}

int rbdsp_toml_read_value(toml_cursor *cursor, toml_value *value)
{
    skip_in_line(cursor);
    const int status = read_nested(cursor, value, 0);
    if (status) return status;
    skip_in_line(cursor);
    return peek(cursor) == '\n' || peek(cursor) == EOF ? RBDSP_OK : refuse(cursor, "must end with its line");
}
