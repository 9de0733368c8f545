/* The command line of receiver.c. */
#ifndef RECEIVER_OPTIONS_H
#define RECEIVER_OPTIONS_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rbdsp_track.h"

#define DEGREES_PER_RAD 57.29577951308232

static const char USAGE[] =
    "usage: receiver [sa1o|sa2o|ma1o|ml N_RX] [NAME=VALUE ...] < samples\n"
    "  the system   carrier_hz spacing_hz n_subcarriers fft_size cp_fraction n_tx low_deg high_deg\n"
    "               model=paper|physical grid=centered|integer\n"
    "  the frame    n_symbols pilots=ones|qpsk|recommended\n"
    "  estimating   max_speed_mps max_range_m max_targets max_work reject_static=no|yes\n"
    "  samples=cf32|ci16      pairs of floats, or of 16-bit integers\n"
    "  input=frames|stream    frames without prefixes, or a radio's stream in which to find them\n"
    "  output=targets|tracks  tracks take period_s (default: back to back) and object_size_m\n";

typedef enum { PILOTS_ONES, PILOTS_QPSK, PILOTS_RECOMMENDED, PILOTS_NOT_GIVEN } pilot_sequence;

typedef struct {
    rbdsp_config config;
    rbdsp_track_options tracking;
    pilot_sequence pilots;
    int is_ci16, is_stream, wants_tracks;
} receiver_options;

/* The place of `word` among "first|second|...", or −1. */
static int place_of(const char *word, const char *choices)
{
    for (int place = 0; *choices; place++) {
        const size_t length = strcspn(choices, "|");
        if (length == strlen(word) && strncmp(word, choices, length) == 0) return place;
        choices += length + (choices[length] != 0);
    }
    return -1;
}

static int read_real(const char *text, double *value)
{
    char *end;
    *value = strtod(text, &end);
    return end != text && !*end && isfinite(*value);
}

static int read_count(const char *text, int most, int *value)
{
    double real;
    if (!read_real(text, &real) || real < 1 || real > most) return 0;
    *value = (int)real;
    return *value == real;
}

static int parse_options(int argc, char **argv, receiver_options *options)
{
    memset(options, 0, sizeof *options);
    rbdsp_config *config = &options->config;
    *config = rbdsp_default_config();
    options->tracking = rbdsp_default_track_options();
    options->tracking.fixed_pilots = 1; /* samples from a pipe cannot answer the tracker's choice of subcarriers */
    options->tracking.period_s = 0;
    int method = RBDSP_ML, model = 0, grid = 0, pilots = PILOTS_NOT_GIVEN, next = 1;
    double low_deg = 0, high_deg = 180;
    const struct {
        const char *name;
        double *real;
        int *count;
        const char *choices; /* if not NULL, `count` takes the value's place among these */
    } fields[] = {
        {"carrier_hz", &config->carrier_hz, NULL, NULL},
        {"spacing_hz", &config->spacing_hz, NULL, NULL},
        {"n_subcarriers", NULL, &config->n_subcarriers, NULL},
        {"fft_size", NULL, &config->fft_size, NULL},
        {"cp_fraction", &config->cp_fraction, NULL, NULL},
        {"n_tx", NULL, &config->n_tx, NULL},
        {"low_deg", &low_deg, NULL, NULL},
        {"high_deg", &high_deg, NULL, NULL},
        {"model", NULL, &model, "paper|physical"},
        {"grid", NULL, &grid, "centered|integer"},
        {"n_symbols", NULL, &config->n_symbols, NULL},
        {"pilots", NULL, &pilots, "ones|qpsk|recommended"},
        {"max_speed_mps", &config->max_speed_mps, NULL, NULL},
        {"max_range_m", &config->max_range_m, NULL, NULL},
        {"max_targets", NULL, &config->max_targets, NULL},
        {"max_work", &config->max_work, NULL, NULL},
        {"reject_static", NULL, &config->reject_static, "no|yes"},
        {"samples", NULL, &options->is_ci16, "cf32|ci16"},
        {"input", NULL, &options->is_stream, "frames|stream"},
        {"output", NULL, &options->wants_tracks, "targets|tracks"},
        {"period_s", &options->tracking.period_s, NULL, NULL},
        {"object_size_m", &options->tracking.object_size_m, NULL, NULL},
    };
    if (argc > 1 && !strchr(argv[1], '=')) {
        method = place_of(argv[1], "sa1o|sa2o|ma1o|ml");
        if (method < 0 || argc < 3 || !read_count(argv[2], 1024, &config->n_rx)) return 0;
        next = 3;
    }
    for (; next < argc; next++) {
        const size_t length = strcspn(argv[next], "=");
        int is_read = 0;
        for (size_t i = 0; argv[next][length] && i < sizeof fields / sizeof *fields; i++) {
            const char *value = argv[next] + length + 1;
            if (strlen(fields[i].name) != length || strncmp(argv[next], fields[i].name, length) != 0) continue;
            if (fields[i].choices) is_read = (*fields[i].count = place_of(value, fields[i].choices)) >= 0;
            else is_read = fields[i].real ? read_real(value, fields[i].real) : read_count(value, 65536, fields[i].count);
        }
        if (!is_read) {
            fprintf(stderr, "cannot read %s\n", argv[next]);
            return 0;
        }
    }
    config->method = (rbdsp_method)method;
    config->model = (rbdsp_model)model;
    config->grid = (rbdsp_grid)grid;
    config->coverage_low_rad = low_deg / DEGREES_PER_RAD;
    config->coverage_high_rad = high_deg / DEGREES_PER_RAD;
    if (!config->fft_size) config->fft_size = config->n_subcarriers;
    if (!config->n_symbols) config->n_symbols = method == RBDSP_SA2O ? 2 : 1;
    if (!options->tracking.period_s)
        options->tracking.period_s = config->n_symbols * (1 + config->cp_fraction) / config->spacing_hz;
    options->pilots = (pilot_sequence)pilots;
    return 1;
}

#endif
