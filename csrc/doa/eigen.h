/* Eigenvalues and eigenvectors of a small Hermitian matrix, in double precision. */
#ifndef RBDSP_DOA_EIGEN_H
#define RBDSP_DOA_EIGEN_H

#include "vectors.h"

/* A Hermitian eigenproblem of order at most that for which the buffers were made. */
typedef struct {
    int n;
    cplx *matrix;    /* n × n: the input (upper triangle), then the Householder vectors */
    double *values;      /* n, descending */
    double *rotations;   /* n × n: each row an eigenvector of the tridiagonal form */
    double *subdiagonal; /* n */
    int *order;          /* n: the row of `rotations` for each value */
    cplx *tau, *scratch; /* n each */
} doa_eigen;

void rbdsp_doa_eigenvalues(doa_eigen *eigen, int n);
/* The unit eigenvector of values[k]. Only those asked for are transformed back. */
void rbdsp_doa_eigenvector(const doa_eigen *eigen, int k, cplx *vector);

#endif
