/* One change of volume for all points of an element, which keeps linear elements from locking.
 *
 * A law sees F (mean J / J)^(1 / DIM). The element's energy is a sum over its points as before, so
 * its matrix is symmetric. But the mean joins the points, which adds a dyad to that matrix. */
#pragma once

#include "lanes.h"

/* The inputs z of an element's points, and what the law sees of them. */
void dilate(long count, const pack *weight, const pack (*z)[NZ], pack (*seen)[NZ]);

/* Turn the law's outputs into derivatives in z. With `tangent`, the weighted sums of dyad[q][0]
 * and dyad[q][1], u and v, are to add u v + v u to the element's second derivative. */
void undilate(long count, const pack *weight, const pack (*z)[NZ], const pack (*seen)[NZ],
              pack (*law)[POINT_SIZE], pack (*dyad)[2][NZ], int tangent);

INLINE void add_dyad(pack sum[2][NZ], pack *tangent) {
  FOR(m, NZ)
    UNROLL(n, NZ) tangent[m * NZ + n] += sum[0][m] * sum[1][n] + sum[1][m] * sum[0][n];
}
