/* The plain upwind step at Courant number 1. Ageing slides a window along a buffer, so nothing is copied, and one
   vectorised pass a step both thins the cells and sums their offspring. */
#include <stddef.h>

/* buffer: (types, steps + cells), with the initial cells in each row's last places and any later arrivals before them.
   The final cells are its first places.
   keep, offspring: (types, cells). renewal: (types, types), a step's newborns from each type's offspring. */
void march(int types, int cells, int steps, double *restrict buffer, const double *restrict keep,
           const double *restrict offspring, const double *restrict renewal) {
    size_t row = (size_t)steps + cells;
    double born[types];
    for (int start = steps; start > 0; start--) {
        for (int x = 0; x < types; x++) {
            double *n = buffer + x * row + start, sum = 0;
            const double *k = keep + (size_t)x * cells, *w = offspring + (size_t)x * cells;
            for (int i = 0; i < cells; i++) {
                sum += w[i] * n[i];
                n[i] *= k[i];
            }
            born[x] = sum;
        }
        for (int x = 0; x < types; x++) {
            double sum = 0;
            for (int y = 0; y < types; y++) sum += renewal[x * types + y] * born[y];
            buffer[x * row + start - 1] += sum;
        }
    }
}
