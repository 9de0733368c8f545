/* Where to look for users in a long frame: its power by subcarrier and Doppler shift, with the symbols added in phase. */
#ifndef RBDSP_DOPPLER_MAP_H
#define RBDSP_DOPPLER_MAP_H

#include "bin_beams.h"
#include "fft/scrambled.h"
#include "model/row.h"

enum { MOST_MAP_PEAKS = 64, MOST_NOISE_CELLS = 15 };

typedef struct {
    /* The last map's local maxima over Doppler, strongest first. */
    int n_peaks;
    spectral_peak peaks[MOST_MAP_PEAKS];
    noise_floor noise;

    /* These follow the pilots. A column is a bin of the spectrum if they repeat, and otherwise one of the stream's. */
    unsigned pilot_version;
    int first_column, n_columns, per_subcarrier, width, reach;
    float *weight;    /* (width) scales a column's power to energy; 0 where nothing is sent */
    double lit_share; /* of the band's columns */
    split *steering;  /* (n_rx) */

    column_plan columns;
    split matrix; /* (columns.length + 1, width) by symbol, and then by Doppler cell */
    split cell_samples; /* (cells, n_slots) of one antenna; or the matrix less some echoes */
    bool keeps_cells;   /* the matrix holds the whole last map, before its powers were taken */
    float *sums;  /* (2·columns.length + 2, width) of the antenna groups before the last */
    float *power, *lobes;
    split spectrum, row;
    despreader despreader;
    int n_noise_cells;
    double noise_cells[MOST_NOISE_CELLS];
} doppler_map;

/* The caller checks radar->memory.failed. */
void rbdsp_doppler_map_create(radar_setup *radar, doppler_map *map);

/* `frame` is (n_rx, n_symbols, n_slots). */
void rbdsp_doppler_map_fill(const radar_setup *radar, doppler_map *map, split frame);

/* An echo whose wave is the same in every symbol. */
typedef struct {
    split wave;           /* (n_slots) */
    const cplx *steering; /* (n_rx) */
    cplx gain;
    double doppler;
} steady_echo;

/* If map->keeps_cells: the map of the frame last filled from, less these echoes. Each costs one transform. */
void rbdsp_doppler_map_subtract(const radar_setup *radar, doppler_map *map, const steady_echo *echoes, int count);

#endif
