/* The twin of rbdsp/hardware/_calibration_file.py, with the checks of rbdsp.hardware.Calibration. */
#include "rbdsp_calibration.h"

#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "calibration/assignments.h"

enum { FORMAT_VERSION = 3, MAX_FILE_BYTES = 16 << 20 };
enum { ONE, N_TX, N_RX, N_SUBCARRIERS, N_LENGTHS }; /* what an axis counts */
enum { /* the first three are required, and those from ANGLE_STD to BAND_RESPONSE make an rbdsp_calibration */
    VERSION, RANGE_OFFSET, CHANNEL_GAINS, ANGLE_STD, RANGE_STD, MISFIT, PITCH_SCALE, TX_IMAGE, TX_GAINS, TX_DELAYS,
    NOISE_POWERS, IMAGE_GAINS, BAND_RESPONSE, LEAKAGE, N_ATTRIBUTES
};

typedef struct {
    const char *name;
    int n_parts; /* 2: complex, under the keys NAME_real and NAME_imag */
    int axes[MAX_AXES];
    double low, high; /* of a real value, or of a complex one's size */
} attribute;

static const attribute ATTRIBUTES[N_ATTRIBUTES] = {
    {"version", 1, {ONE, ONE}, 1, FORMAT_VERSION},
    {"range_offset_m", 1, {ONE, ONE}, -DBL_MAX, DBL_MAX},
    {"channel_gains", 2, {N_RX, ONE}, DBL_MIN, DBL_MAX},
    {"angle_std_rad", 1, {ONE, ONE}, 0, 3.1416},
    {"range_std_m", 1, {ONE, ONE}, 0, DBL_MAX},
    {"misfit", 1, {ONE, ONE}, 0, 1},
    {"pitch_scale", 1, {ONE, ONE}, 0.1, 10},
    {"tx_image_gain", 2, {ONE, ONE}, 0, 1 - DBL_EPSILON},
    {"tx_gains", 2, {N_TX, ONE}, 0, DBL_MAX},
    {"tx_delays_s", 1, {N_TX, ONE}, -DBL_MAX, DBL_MAX},
    {"noise_powers", 1, {N_RX, ONE}, DBL_MIN, INFINITY},
    {"image_gains", 2, {N_RX, ONE}, 0, 1 - DBL_EPSILON},
    {"band_response", 2, {N_RX, N_SUBCARRIERS}, 0, FLT_MAX},
    {"leakage", 2, {N_RX, N_SUBCARRIERS}, 0, FLT_MAX},
};
static const char *const LENGTH_NAMES[N_LENGTHS] = {"", "n_tx", "n_rx", "n_subcarriers"};

struct rbdsp_calibration_file {
    double *values[N_ATTRIBUTES]; /* with real and imaginary parts interleaved; NULL if absent */
    size_t lengths[N_LENGTHS];    /* 0 if no attribute has that axis */
    rbdsp_calibration calibration; /* of size 0 if the file has none of it */
};

__attribute__((format(printf, 3, 4))) static int fail(int status, char *message, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (message) vsnprintf(message, RBDSP_CALIBRATION_MESSAGE_BYTES, format, arguments);
    va_end(arguments);
    return status;
}

#define REFUSE(...) fail(RBDSP_ERROR_ARGUMENT, message, __VA_ARGS__)
#define OUT_OF_MEMORY() fail(RBDSP_ERROR_MEMORY, message, "the calibration does not fit in memory")

static const char *suffix(int index, int part) { return ATTRIBUTES[index].n_parts == 1 ? "" : part ? "_imag" : "_real"; }

static toml_value *value_for(toml_value parts[N_ATTRIBUTES][2], const char *key)
{
    for (int index = 0; index < N_ATTRIBUTES; index++)
        for (int part = 0; part < ATTRIBUTES[index].n_parts; part++) {
            const size_t length = strlen(ATTRIBUTES[index].name);
            if (!strncmp(key, ATTRIBUTES[index].name, length) && !strcmp(key + length, suffix(index, part)))
                return &parts[index][part];
        }
    return NULL;
}

static int read_parts(toml_cursor cursor, toml_value parts[N_ATTRIBUTES][2], char *message)
{
    char key[MAX_KEY_BYTES];
    int status;
    while ((status = rbdsp_toml_read_key(&cursor, key)) > 0) {
        toml_value *value = value_for(parts, key);
        if (!value) return REFUSE("line %d: %s is no key of a calibration", cursor.line, key);
        if (value->numbers) return REFUSE("line %d: %s is set twice", cursor.line, key);
        if ((status = rbdsp_toml_read_value(&cursor, value)))
            return fail(status, message, "line %d: %s %s", cursor.line, key, cursor.problem);
        /* At once, because a newer format's keys would be reported as unknown. */
        if (value == parts[VERSION] && value->numbers[0] > FORMAT_VERSION)
            return REFUSE("the file has version %g, and this library reads up to %d; upgrade rbdsp", value->numbers[0], FORMAT_VERSION);
    }
    return status ? fail(status, message, "line %d: %s", cursor.line, cursor.problem) : RBDSP_OK;
}

static int has_axes(rbdsp_calibration_file *file, const toml_value *value, const int axes[MAX_AXES])
{
    for (int axis = 0; axis < MAX_AXES; axis++) {
        size_t *length = &file->lengths[axes[axis]];
        if ((axis < value->n_axes) != (axes[axis] != ONE)) return 0;
        if (*length && *length != value->shape[axis]) return 0;
        *length = value->shape[axis];
    }
    return 1;
}

static int take_attribute(rbdsp_calibration_file *file, int index, const toml_value parts[2], char *message)
{
    const attribute *wanted = &ATTRIBUTES[index];
    if (index > CHANNEL_GAINS && !parts[0].numbers && !parts[1].numbers) return RBDSP_OK;
    for (int part = 0; part < wanted->n_parts; part++) {
        if (!parts[part].numbers) return REFUSE("not a whole calibration: it lacks %s%s", wanted->name, suffix(index, part));
        if (!has_axes(file, &parts[part], wanted->axes))
            return REFUSE("%s%s has the wrong shape for this calibration", wanted->name, suffix(index, part));
    }
    double *values = file->values[index] = malloc(parts[0].count * (size_t)wanted->n_parts * sizeof *values);
    if (!values) return OUT_OF_MEMORY();
    for (size_t i = 0; i < parts[0].count; i++) {
        const double checked = wanted->n_parts == 1 ? parts[0].numbers[i] : hypot(parts[0].numbers[i], parts[1].numbers[i]);
        if (!(checked >= wanted->low && checked <= wanted->high))
            return REFUSE("%s must lie from %g to %g, got %g", wanted->name, wanted->low, wanted->high, checked);
        for (int part = 0; part < wanted->n_parts; part++) /* the tables were saved from single precision */
            *values++ = wanted->axes[1] == ONE ? parts[part].numbers[i] : (double)(float)parts[part].numbers[i];
    }
    if (index >= ANGLE_STD && index <= BAND_RESPONSE) file->calibration.size = sizeof file->calibration;
    return RBDSP_OK;
}

static void assemble(rbdsp_calibration_file *file)
{
    double *const *values = file->values;
    rbdsp_calibration *out = &file->calibration;
    out->tx_gains = values[TX_GAINS], out->tx_delays_s = values[TX_DELAYS], out->band_response = values[BAND_RESPONSE];
    out->noise_powers = values[NOISE_POWERS], out->image_gains = values[IMAGE_GAINS];
    if (values[ANGLE_STD]) out->angle_std_rad = *values[ANGLE_STD];
    if (values[RANGE_STD]) out->range_std_m = *values[RANGE_STD];
    if (values[MISFIT]) out->misfit = *values[MISFIT];
    if (values[PITCH_SCALE]) out->pitch_scale = *values[PITCH_SCALE];
    if (values[TX_IMAGE]) out->tx_image_re = values[TX_IMAGE][0], out->tx_image_im = values[TX_IMAGE][1];
}

int rbdsp_calibration_parse(const char *text, size_t length, rbdsp_calibration_file **file, char *message)
{
    if (file) *file = NULL;
    if (!text || !file) return REFUSE("a pointer is NULL");
    if (length > MAX_FILE_BYTES) return REFUSE("a calibration has at most %d MiB", MAX_FILE_BYTES >> 20);
    rbdsp_calibration_file *made = calloc(1, sizeof *made);
    if (!made) return OUT_OF_MEMORY();
    toml_value parts[N_ATTRIBUTES][2] = {0};
    int status = read_parts(rbdsp_toml_start(text, length), parts, message);
    for (int index = 0; index < N_ATTRIBUTES; index++) {
        if (!status) status = take_attribute(made, index, parts[index], message);
        free(parts[index][0].numbers), free(parts[index][1].numbers);
    }
    if (status) rbdsp_calibration_destroy(made);
    else assemble(*file = made);
    return status;
}

int rbdsp_calibration_load(const char *path, rbdsp_calibration_file **file, char *message)
{
    if (file) *file = NULL;
    if (!path || !file) return REFUSE("a pointer is NULL");
    FILE *input = fopen(path, "rb");
    if (!input) return REFUSE("%s: %s", path, strerror(errno));
    char *text = malloc(MAX_FILE_BYTES + 1); /* only the pages that are read into are ever touched */
    const size_t length = text ? fread(text, 1, MAX_FILE_BYTES + 1, input) : 0;
    const int status = !text ? OUT_OF_MEMORY()
                     : ferror(input) ? REFUSE("%s: %s", path, strerror(errno))
                                     : rbdsp_calibration_parse(text, length, file, message);
    free(text);
    fclose(input);
    return status;
}

void rbdsp_calibration_destroy(rbdsp_calibration_file *file)
{
    if (!file) return;
    for (int index = 0; index < N_ATTRIBUTES; index++) free(file->values[index]);
    free(file);
}

int rbdsp_calibration_apply(const rbdsp_calibration_file *file, rbdsp_config *config, char *message)
{
    if (!file || !config) return REFUSE("a pointer is NULL");
    if (config->size < offsetof(rbdsp_config, calibration) + sizeof config->calibration)
        return REFUSE("the configuration must start from rbdsp_default_config()");
    const int lengths[N_LENGTHS] = {0, config->n_tx, config->n_rx, config->n_subcarriers};
    for (int axis = N_TX; axis < N_LENGTHS; axis++)
        if (file->lengths[axis] && file->lengths[axis] != (size_t)lengths[axis])
            return REFUSE("the calibration is for %s = %zu, and the configuration has %d", LENGTH_NAMES[axis],
                          file->lengths[axis], lengths[axis]);
    config->channel_gains = file->values[CHANNEL_GAINS];
    config->range_offset_m = *file->values[RANGE_OFFSET];
    config->calibration = file->calibration.size ? &file->calibration : NULL;
    return RBDSP_OK;
}

const double *rbdsp_calibration_leakage(const rbdsp_calibration_file *file) { return file ? file->values[LEAKAGE] : NULL; }
