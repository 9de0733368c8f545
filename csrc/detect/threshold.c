#include "threshold.h"

/* The match of noise is a χ² field over angle, delay and Doppler. The chance that it passes a high level
 * is close to the expected Euler characteristic of the set where it does. */
double rbdsp_noise_threshold(const radar_setup *radar)
{
    const double lobe = larger(radar->lobe_bins, 1), root_turn = sqrt(TWO_PI);
    const double angles = larger(radar->n_lit * PI / (sqrt(3) * radar->lobe_bins), root_turn);
    const double delays = TWO_PI * smaller(1.3 * lobe, radar->config.n_subcarriers / sqrt(12));
    const double by_array = PI * radar->config.n_rx * 2 * beam_step(radar, radar->center_u);
    const double dopplers = 2 * radar->max_doppler * hypot(TWO_PI * (1 - 2 * symbol_time(radar, 0)), by_array) / sqrt(12);
    double level = 20;
    for (int n = 0; n < 3; n++) {
        const double peaks =
            angles * delays * (dopplers * sqrt(2 * level) * (2 * level - 3) / root_turn + 2 * level - 1);
        level = larger(log(peaks / TWO_PI) - log(radar->config.false_alarm), 3);
    }
    return level;
}
