/* The real-time entry points: claim the plan, load the frame, run the method, sort. */
#include "model/stream.h"
#include "plan.h"

/* Fills radar->frame, scaled so that float arithmetic neither overflows nor goes subnormal.
 * Returns 1, 0 for a frame of zeros, or a status. */
static int load_frame(rbdsp_plan *plan, const float *samples)
{
    radar_setup *radar = &plan->radar;
    const rbdsp_config *config = &radar->config;
    const transform *dft = &radar->dft;
    const size_t symbol_floats = 2 * (size_t)config->fft_size;
    const size_t frame_floats = symbol_floats * config->n_symbols * config->n_rx;
    if (plan->background) {
        for (size_t i = 0; i < frame_floats; i++) plan->foreground[i] = samples[i] - plan->background[i];
        samples = plan->foreground;
    }
    const float largest = radar->kernels->largest_magnitude(samples, frame_floats);
    if (!isfinite(largest)) return RBDSP_ERROR_NOT_FINITE;
    if (largest == 0) return 0;

    double largest_correction = 0;
    for (int r = 0; r < config->n_rx; r++)
        largest_correction = larger(largest_correction, c_power(radar->channel_correction[r]));
    int exponent;
    frexpf(largest, &exponent);
    radar->frame_scale = ldexp(1, -clamp_int(exponent, -126, 126)) / sqrt(largest_correction);
    /* In the frame's own order, since a load may run into the next row. */
    for (int r = 0; r < config->n_rx; r++)
        for (int symbol = 0; symbol < config->n_symbols; symbol++)
            rbdsp_transform_load(dft, samples + ((size_t)symbol * config->n_rx + r) * symbol_floats,
                                 c_scale(radar->channel_correction[r], radar->frame_scale),
                                 split_at(frame_channel(radar, radar->frame, r), symbol * dft->n_slots));
    for (int row = 0; radar->rejects_dc && row < config->n_rx * config->n_symbols; row++)
        rbdsp_remove_dc(radar, split_at(radar->frame, (ptrdiff_t)row * dft->n_slots));
    return 1;
}

static void sort_by_angle(rbdsp_target *targets, int count)
{
    for (int i = 1; i < count; i++) {
        const rbdsp_target moving = targets[i];
        int at = i;
        for (; at > 0 && targets[at - 1].angle_rad > moving.angle_rad; at--) targets[at] = targets[at - 1];
        targets[at] = moving;
    }
}

static int claim(rbdsp_plan *plan) { return !atomic_flag_test_and_set_explicit(&plan->busy, memory_order_acquire); }
static void release(rbdsp_plan *plan) { atomic_flag_clear_explicit(&plan->busy, memory_order_release); }

int rbdsp_execute_near(rbdsp_plan *plan, const float *samples, int n_targets, const rbdsp_target *near,
                       int n_near, rbdsp_target *found)
{
    if (!plan || !samples || (!found && n_targets) || (!near && n_near)) return RBDSP_ERROR_ARGUMENT;
    const int most = plan->radar.config.max_targets;
    if (n_targets < RBDSP_UNKNOWN_COUNT || n_targets > most || n_near < 0 || n_near > most) return RBDSP_ERROR_ARGUMENT;
    if (!claim(plan)) return RBDSP_ERROR_BUSY;
    plan->work.spent = loading_work(&plan->radar);
    int result = load_frame(plan, samples);
    if (result > 0)
        result = n_targets ? plan->method->execute(&plan->radar, plan->state, n_targets, near, n_near, found) : 0;
    release(plan);
    sort_by_angle(found, result);
    return result;
}

int rbdsp_execute(rbdsp_plan *plan, const float *samples, int n_targets, rbdsp_target *found)
{
    return rbdsp_execute_near(plan, samples, n_targets, NULL, 0, found);
}

static int transmit(rbdsp_plan *plan, const double *pilots, bool keeps_preceding, const double *preceding, int n_preceding)
{
    if (!plan || (preceding && n_preceding < 0)) return RBDSP_ERROR_ARGUMENT;
    radar_setup *radar = &plan->radar;
    if (!rbdsp_preceding_is_finite(radar, preceding, n_preceding)) return RBDSP_ERROR_PILOTS;
    if (!claim(plan)) return RBDSP_ERROR_BUSY;
    const double spent = plan->work.spent;
    const int status = rbdsp_store_pilots(radar, pilots);
    if (!status && !keeps_preceding) radar->loops = !preceding;
    if (!status && radar->stream) rbdsp_sent_follow(radar, keeps_preceding, preceding, n_preceding);
    plan->work.spent = spent;
    release(plan);
    return status;
}

int rbdsp_set_pilots(rbdsp_plan *plan, const double *pilots) { return transmit(plan, pilots, true, NULL, 0); }

int rbdsp_set_transmission(rbdsp_plan *plan, const double *pilots, const double *preceding, int n_preceding)
{
    return transmit(plan, pilots, false, preceding, n_preceding);
}

double rbdsp_last_work(rbdsp_plan *plan)
{
    if (!plan) return RBDSP_ERROR_ARGUMENT;
    if (plan->method != &rbdsp_ml) return RBDSP_ERROR_METHOD;
    if (!claim(plan)) return RBDSP_ERROR_BUSY;
    if (plan->usual_work == 0) plan->usual_work = rbdsp_ml_usual_work(&plan->radar, plan->state);
    const double work = plan->work.spent / plan->usual_work;
    release(plan);
    return work;
}
