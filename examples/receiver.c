/* A receive loop for the paper's Table I: frames on standard input, one CSV line a target on standard output.
 *
 *     make -C csrc example
 *     csrc/build/receiver ma1o 10 < frames.cf32
 *
 * A frame is (n_symbols, n_rx, 579) complex floats with the cyclic prefix removed. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fftw_provider.h"
#include "rbdsp.h"

#define DEGREES_PER_RAD 57.29577951308232

static int parse_arguments(int argc, char **argv, rbdsp_config *config)
{
    static const char *const names[] = {
        [RBDSP_SA1O] = "sa1o", [RBDSP_SA2O] = "sa2o", [RBDSP_MA1O] = "ma1o", [RBDSP_ML] = "ml"};
    if (argc != 3)
        return 0;
    char *end;
    const long n_rx = strtol(argv[2], &end, 10);
    if (*end || n_rx < 1 || n_rx > 1024)
        return 0;
    config->n_rx = (int)n_rx;
    for (int method = RBDSP_SA1O; method <= RBDSP_ML; method++)
        if (strcmp(argv[1], names[method]) == 0) {
            config->method = (rbdsp_method)method;
            config->n_symbols = method == RBDSP_SA2O ? 2 : 1;
            return 1;
        }
    return 0;
}

/* Returns how many frames were lost. A damaged frame does not harm the plan, so the loop goes on. */
static long receive(rbdsp_plan *plan, float *samples, size_t frame_bytes)
{
    rbdsp_target found[RBDSP_MAX_TARGETS];
    long frame = 0, lost = 0;
    size_t got;
    puts("frame,angle_deg,range_m,velocity_mps,snr_db,flags");
    for (; (got = fread(samples, 1, frame_bytes, stdin)) == frame_bytes; frame++) {
        const int count = rbdsp_execute(plan, samples, RBDSP_UNKNOWN_COUNT, found);
        if (count < 0) {
            fprintf(stderr, "frame %ld: %s\n", frame, rbdsp_status_text(count));
            lost++;
        }
        for (int k = 0; k < count; k++)
            printf("%ld,%.7f,%.5f,%.4f,%.1f,%d\n", frame, found[k].angle_rad * DEGREES_PER_RAD, found[k].range_m,
                   found[k].velocity_mps, found[k].snr_db, (int)found[k].flags);
    }
    if (got > 0 || ferror(stdin)) {
        fprintf(stderr, "frame %ld: only %zu of %zu bytes could be read\n", frame, got, frame_bytes);
        lost++;
    }
    return lost;
}

int main(int argc, char **argv)
{
    rbdsp_config config = rbdsp_default_config();
    if (!parse_arguments(argc, argv, &config)) {
        fprintf(stderr, "usage: receiver sa1o|sa2o|ma1o|ml N_RX < frames.cf32   (rbdsp %s)\n", rbdsp_version());
        return 2;
    }
    rbdsp_plan *plan;
    const int status = rbdsp_create(&config, &fftw_provider, &plan);
    if (status != RBDSP_OK) {
        fprintf(stderr, "%s\n", rbdsp_status_text(status));
        return 1;
    }

    const size_t frame_bytes = (size_t)(config.n_symbols * config.n_rx * config.n_subcarriers) * 2 * sizeof(float);
    float *samples = malloc(frame_bytes);
    const int failed = !samples || receive(plan, samples, frame_bytes) > 0 || fflush(stdout) != 0;
    free(samples);
    rbdsp_destroy(plan);
    fftwf_cleanup();
    return failed;
}
