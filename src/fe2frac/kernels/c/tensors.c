/* Tensors in the deformed configuration, at the points of a table. */
#include "spectrum.h"
#include "tables.h"

void deformed_tensors(long count, const double *deformations, const double *fluxes, double *out) {
  for (long first = 0; first < count; first += W) {
    const long used = rows_left(count, first);
    vec F[DD], other[DD], tensor[DD] = {0};
    read_rows(deformations + first * DD, DD, used, DD, F);
    if (fluxes) {
      const vec inverse = 1 / determinant(F);
      read_rows(fluxes + first * DD, DD, used, DD, other);
      UNROLL(k, DD)
        UNROLL(j, DIM) tensor[k] += other[k / DIM * DIM + j] * F[k % DIM * DIM + j] * inverse;
    } else {
      vec square[DIM], axis[DIM][DIM];
      UNROLL(k, DD) other[k] = F[k % DIM * DIM + k / DIM];
      find_spectrum(other, square, axis);
      UNROLL(a, DIM) {
        const vec strain = vln(square[a]) / 2;
        UNROLL(k, DD) tensor[k] += strain * axis[a][k / DIM] * axis[a][k % DIM];
      }
    }
    write_rows(tensor, DD, out + first * DD, DD, used);
  }
}
