/* rbdsp: the pilot sequences of the Python package, which never change between releases.
 *
 * Each call fills `pilots`, (n_symbols, n_subcarriers) complex doubles with re and im interleaved, as
 * rbdsp_config.pilots takes them. It returns RBDSP_OK or RBDSP_ERROR_ARGUMENT, and allocates nothing. To switch a
 * subcarrier off, set its entries to zero afterwards. */
#ifndef RBDSP_PILOTS_H
#define RBDSP_PILOTS_H

#include "rbdsp.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The paper's pilots. */
int rbdsp_pilots_ones(int n_symbols, int n_subcarriers, double *pilots);

/* Pseudo-random QPSK: the top two bits of each output of SplitMix64, symbol after symbol. Python's default seed is 0. */
int rbdsp_pilots_qpsk(int n_symbols, int n_subcarriers, uint64_t seed, double *pilots);

/* A low peak power, and Doppler shifts that can be told apart at every angle. `rbdsp simulate` sends these. */
int rbdsp_pilots_recommended(int n_symbols, int n_subcarriers, double *pilots);

#ifdef __cplusplus
}
#endif
#endif
