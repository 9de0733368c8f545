/* Shortest augmenting paths: each row in turn takes the cheapest chain of exchanges that ends in a free column, or in
 * a row that goes without. Prices on rows and columns keep every step's cost non-negative, so Dijkstra's search finds it. */
#include "assignment.h"

#include "base/numbers.h"

void rbdsp_assign(const double *costs, int n_rows, int n_columns, double miss_cost, int *column_of)
{
    double row_price[RBDSP_MAX_TRACKS], column_price[RBDSP_MAX_DETECTIONS], distance[RBDSP_MAX_DETECTIONS];
    int row_of[RBDSP_MAX_DETECTIONS], reached_from[RBDSP_MAX_DETECTIONS];
    char is_settled[RBDSP_MAX_DETECTIONS];
    for (int j = 0; j < n_columns; j++) column_price[j] = 0, row_of[j] = -1;
    for (int first = 0; first < n_rows; first++) {
        for (int j = 0; j < n_columns; j++) distance[j] = INFINITY, is_settled[j] = 0;
        row_price[first] = 0, column_of[first] = -1;
        double length = 0, miss_length = INFINITY;
        int row = first, missing_row = first, column;
        do {
            const double base = length - row_price[row];
            if (base + miss_cost < miss_length) miss_length = base + miss_cost, missing_row = row;
            length = miss_length, column = -1;
            for (int j = 0; j < n_columns; j++) {
                if (is_settled[j]) continue;
                const double through_row = base + costs[row * n_columns + j] - column_price[j];
                if (through_row < distance[j]) distance[j] = through_row, reached_from[j] = row;
                if (distance[j] < length) length = distance[j], column = j;
            }
            if (column >= 0) is_settled[column] = 1;
        } while (column >= 0 && (row = row_of[column]) >= 0);

        row_price[first] += length;
        for (int j = 0; j < n_columns; j++)
            if (is_settled[j] && row_of[j] >= 0) {
                row_price[row_of[j]] += length - distance[j];
                column_price[j] -= length - distance[j];
            }
        if (column < 0) column = column_of[missing_row], column_of[missing_row] = -1;
        while (column >= 0) {
            row = row_of[column] = reached_from[column];
            const int given_up = column_of[row];
            column_of[row] = column;
            column = given_up;
        }
    }
}
