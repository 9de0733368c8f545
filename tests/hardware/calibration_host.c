/* A host for test_calibration_in_c.py. For each FILE it prints one line: the error, or what the configuration was given.
 *
 *     calibration_host N_TX N_RX N_SUBCARRIERS FILE...
 */
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>

#include "rbdsp_calibration.h"

static void print(const char *name, const double *values, int count)
{
    for (int i = 0; values && i < count; i++) printf("%s %a ", name, values[i]);
}

static void print_all(const rbdsp_config *config, const double *leakage)
{
    const rbdsp_calibration *more = config->calibration;
    const int n_tx = config->n_tx, n_rx = config->n_rx, table = 2 * n_rx * config->n_subcarriers;
    print("channel_gains", config->channel_gains, 2 * n_rx);
    print("range_offset_m", &config->range_offset_m, 1);
    print("leakage", leakage, table);
    if (!more) return;
    print("tx_gains", more->tx_gains, 2 * n_tx);
    print("tx_delays_s", more->tx_delays_s, n_tx);
    print("pitch_scale", &more->pitch_scale, 1);
    print("band_response", more->band_response, table);
    print("noise_powers", more->noise_powers, n_rx);
    print("image_gains", more->image_gains, 2 * n_rx);
    print("tx_image_gain", &more->tx_image_re, 1);
    print("tx_image_gain", &more->tx_image_im, 1);
    print("angle_std_rad", &more->angle_std_rad, 1);
    print("range_std_m", &more->range_std_m, 1);
    print("misfit", &more->misfit, 1);
}

int main(int argc, char **argv)
{
    for (int i = 4; i < argc; i++) {
        rbdsp_config config = {.size = sizeof config, .n_tx = atoi(argv[1]), .n_rx = atoi(argv[2]), .n_subcarriers = atoi(argv[3])};
        rbdsp_calibration_file *file;
        char why[RBDSP_CALIBRATION_MESSAGE_BYTES];
        setlocale(LC_ALL, "");
        const int status = rbdsp_calibration_load(argv[i], &file, why) || rbdsp_calibration_apply(file, &config, why);
        setlocale(LC_ALL, "C");
        if (status) printf("error: %s", why);
        else print_all(&config, rbdsp_calibration_leakage(file));
        putchar('\n');
        rbdsp_calibration_destroy(file);
    }
    return 0;
}
