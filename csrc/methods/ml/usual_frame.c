/* The unit of max_work: what ML spends on three strong users, well apart, in a frame made by its own model. */
#include "usual_frame.h"

enum { USERS = 3 };

/* Each echo's energy at one antenna, in noise powers: about that of −20 dB in Table I. */
#define ECHO_ENERGY 1e6

static double uniform(uint64_t *state)
{
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (double)(*state >> 11) * 0x1p-53;
}

static echo usual_user(const radar_setup *radar, int k, uint64_t *random)
{
    const double position = radar->first_subcarrier + radar->config.n_subcarriers * (0.2 + 0.25 * k + 0.1 * uniform(random));
    const double u = u_at(radar, position), delay = zero_range_delay(radar) + 0.16 + 0.08 * k + 0.04 * uniform(random);
    const double doppler = radar->max_doppler * (k % 2 ? -1 : 1) * (0.2 + 0.25 * k + 0.1 * uniform(random));
    return (echo){u, delay, doppler, phasor(uniform(random)), origin_at(radar, u)};
}

void rbdsp_make_usual_frame(const radar_setup *radar, scene *found, int seed)
{
    const int total = radar->config.n_rx * radar->channel_length;
    uint64_t random = (uint64_t)seed + 1;
    for (int i = 0; i < total; i++) radar->frame.re[i] = radar->frame.im[i] = 0;
    rbdsp_scene_start(radar, found);
    found->count = 1;
    for (int k = 0; k < USERS; k++) {
        found->users[0].user = usual_user(radar, k, &random);
        rbdsp_scene_rebuild(radar, found, 1);
        radar->kernels->combine(found->residual, NULL, NULL, 0, total, radar->frame);
    }
    /* Uniform noise serves as well as Gaussian: every sum over it is long. */
    const double width = sqrt(6 * found->residual_energy / (USERS * ECHO_ENERGY * radar->config.n_rx));
    for (int i = 0; i < total; i++) {
        const double kept = radar->dft.mask[i % radar->dft.n_slots] * width;
        radar->frame.re[i] += (float)(kept * (uniform(&random) - 0.5));
        radar->frame.im[i] += (float)(kept * (uniform(&random) - 0.5));
    }
}
