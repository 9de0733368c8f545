#include "choices.h"

#include <string.h>

/* What each place adds to the residual's energy, and below the diagonal what two add beyond that. */
static void fill_costs(findings *list, choices *options, double costs[MOST_CHOICES][MOST_CHOICES])
{
    const finding *places = list->found + list->count;
    cplx *gains = options->gains, products[ECHO_COLUMNS];
    for (int a = 0; a < options->count * options->n_each; a++, list->count++) {
        const scatterer *echo = &rbdsp_put_on_trial(list, options->at[a])->echo;
        const scatterer *own = &list->found[options->members[a / options->n_each]].echo;
        if (c_power(gains[a]) > 0) continue;
        rbdsp_column_products(list->seen, echo, own, products);
        gains[a] = c_scale(c_mul(products[0], own->gain), sqrt(own->energy / echo->energy / (c_power(products[0]) + 1e-300)));
    }
    list->count = (int)(places - list->found);
    for (int k = 0; k < options->count; k++) rbdsp_lift_finding(list, options->members[k]);
    for (int a = 0; a < options->count * options->n_each; a++) {
        rbdsp_match(list->seen, &places[a].echo, products);
        costs[a][a] = c_power(gains[a]) * places[a].echo.energy - 2 * c_conj_mul(gains[a], products[0]).re;
        for (int b = 0; b < a - a % options->n_each; b++) {
            rbdsp_column_products(list->seen, &places[a].echo, &places[b].echo, products);
            costs[a][b] = 2 * c_conj_mul(gains[a], c_mul(products[0], gains[b])).re;
        }
    }
}

void rbdsp_choose_together(findings *list, choices *options)
{
    const int count = options->count, n_each = options->n_each, n_ways = nearest_int(pow(n_each, count));
    double costs[MOST_CHOICES][MOST_CHOICES], least = INFINITY;
    int chosen[MOST_CHOICES] = {0}, best[MOST_CHOICES] = {0};
    fill_costs(list, options, costs);
    for (int way = 0; way < n_ways; way++) {
        double cost = 0;
        for (int k = 0, digits = way; k < count; k++, digits /= n_each) {
            chosen[k] = n_each * k + digits % n_each;
            for (int other = 0; other <= k; other++) cost += costs[chosen[k]][chosen[other]];
        }
        if (cost < least || way == 0) memcpy(best, chosen, sizeof best);
        least = smaller(least, cost);
    }
    charge(list->seen->model->work, 4.0 * n_ways * count * count);
    for (int k = 0; k < count; k++) {
        rbdsp_move_finding(list, options->members[k], options->at[best[k]]);
        rbdsp_take_finding(list, options->members[k], options->gains[best[k]]);
    }
}
