/* rbdsp's transforms from single-precision FFTW. It compiles as C and as C++. Link with -lfftw3f -pthread. */
#ifndef FFTW_PROVIDER_H
#define FFTW_PROVIDER_H

#include <fftw3.h>
#include <pthread.h>

#include "rbdsp.h"

/* FFTW's planner is not thread-safe. Any other planning in the program must hold the same lock. */
static pthread_mutex_t planner_lock = PTHREAD_MUTEX_INITIALIZER;

static void execute_transform(void *handle, void *input, void *output)
{
    fftwf_execute_dft((fftwf_plan)handle, (fftwf_complex *)input, (fftwf_complex *)output);
}

static void destroy_transform(void *context, rbdsp_fft *fft)
{
    (void)context;
    pthread_mutex_lock(&planner_lock);
    if (fft->handle)
        fftwf_destroy_plan((fftwf_plan)fft->handle);
    pthread_mutex_unlock(&planner_lock);
    fftwf_free(fft->input);
    fftwf_free(fft->output);
}

static int create_transform(void *context, int length, int count, rbdsp_fft *fft)
{
    /* Estimated plans give the same results in every run. Buffered ones may allocate each time they execute. */
    const unsigned flags = FFTW_ESTIMATE | FFTW_DESTROY_INPUT | FFTW_NO_BUFFERING;
    fftwf_complex *input = fftwf_alloc_complex((size_t)length * (size_t)count);
    fftwf_complex *output = fftwf_alloc_complex((size_t)length * (size_t)count);
    fft->execute = execute_transform;
    fft->handle = NULL;
    fft->input = (float *)input;
    fft->output = (float *)output;
    if (input && output) {
        pthread_mutex_lock(&planner_lock);
        fft->handle = fftwf_plan_many_dft(1, &length, count, input, NULL, 1, length, output, NULL, 1, length,
                                          FFTW_FORWARD, flags);
        pthread_mutex_unlock(&planner_lock);
    }
    if (fft->handle)
        return 0;
    destroy_transform(context, fft);
    return -1;
}

static const rbdsp_fft_provider fftw_provider = {create_transform, destroy_transform, NULL};

#endif
