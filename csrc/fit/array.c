#include "array.h"

/* Beams are tried this far apart, in units of 1/n_rx: the nearest then loses at most 12%. */
#define BEAM_SPACING 0.8
/* Newton's method ends at a step of this share of that. */
#define LEAST_STEP 0.02
enum { MOST_STEPS = 4 };

/* The beam's energy, and half its slope in u. */
static double beam_energy(int n_rx, const cplx *snapshots, int n_snapshots, double u, double *slope)
{
    const cplx turn = phasor(u / 2);
    double energy = 1e-300;
    *slope = 0;
    for (int s = 0; s < n_snapshots; s++, snapshots += n_rx) {
        cplx sum = {0, 0}, moment = {0, 0}, weight = {1, 0};
        for (int r = 0; r < n_rx; r++, weight = c_mul(weight, turn)) {
            const cplx term = c_mul(weight, snapshots[r]);
            sum = c_add(sum, term);
            moment = c_add(moment, c_scale(term, r));
        }
        energy += c_power(sum);
        *slope -= PI * c_conj_mul(sum, moment).im;
    }
    return energy;
}

angle_prior rbdsp_array_angle(const radar_setup *radar, const cplx *snapshots, int n_snapshots, double start, double reach)
{
    const int n_rx = radar->config.n_rx;
    angle_prior best = {start, PI * PI * (n_rx * n_rx - 1) / 12};
    if (n_rx == 1) return best;
    const double spacing = BEAM_SPACING / n_rx, ratio = carrier_ratio(radar, origin_at(radar, start));
    best.u = start *= ratio;
    const int beams = (int)(smaller(reach, 1) / spacing + 0.5);
    double most = 0, slope;
    for (int beam = -beams; beams && beam <= beams; beam++) {
        const double energy = beam_energy(n_rx, snapshots, n_snapshots, start + beam * spacing, &slope);
        if (energy > most) best.u = start + beam * spacing;
        most = larger(most, energy);
    }
    for (int n = 0; n < MOST_STEPS; n++) {
        const double energy = beam_energy(n_rx, snapshots, n_snapshots, best.u, &slope);
        const double step = clamp(slope / (energy * best.stiffness), -spacing / 2, spacing / 2);
        best.u += step;
        if (fabs(step) < LEAST_STEP * spacing) break;
    }
    charge(radar->work, 12.0 * (2 * beams + 3) * n_snapshots * n_rx);
    return (angle_prior){best.u / ratio, best.stiffness};
}
