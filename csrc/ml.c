#include "plan.h"

static int create(rbdsp_plan *plan, const rbdsp_config *config)
{
    (void)plan, (void)config;
    return RBDSP_ERROR_METHOD;
}

const method_table rbdsp_ml = {create, NULL, NULL};
