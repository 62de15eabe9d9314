/* See dilatation.h. With t = ln(mean J / J) / DIM, a point's energy is that of exp(t) F. */
#undef SINGLE /* a pack's lanes are independent elements either way */

#include "dilatation.h"

#include "tables.h"
#include "volume.h"

void dilate(long count, const pack *weight, const pack (*z)[NZ], pack (*seen)[NZ]) {
  vec volume = ZERO, deformed = ZERO;
  FOR(q, count) volume += weight[q], deformed += weight[q] * determinant(z[q]);
  FOR(q, count) {
    const vec J = determinant(z[q]);
    vec scale = volume_scale(deformed / (volume * J));
    scale = pick((mask)(J > 0) & (mask)(deformed > 0), scale, splat(1)); /* to fail in the law */
    UNROLL(m, NZ) seen[q][m] = m < DD ? scale * z[q][m] : z[q][m];
  }
}

/* `own` and `shared` are the energy's slope in t at the point, and its share of the element's.
 * Returns the curvature in t, and leaves the mixed derivative in `u`. */
INLINE vec undilate_tangent(const vec *seen, vec scale, const vec *g, vec own, vec shared,
                            vec *restrict law, vec *restrict u) {
  vec *T = law + TANGENT, mixed[NZ], half[NZ], curvature = ZERO;
  UNROLL(m, NZ) {
    mixed[m] = m < DD ? law[FLUX + m] : ZERO;
    UNROLL(n, DD) mixed[m] += T[m * NZ + n] * seen[n];
    if (m < DD) curvature += mixed[m] * seen[m], mixed[m] *= scale;
  }
  UNROLL(m, NZ) {
    half[m] = (curvature + DIM * shared) / 2 * g[m] - mixed[m];
    u[m] = mixed[m] - curvature * g[m];
  }
  const vec square = scale * scale, excess = DIM * (own - shared);
  UNROLL(m, NZ)
    UNROLL(n, DD) {
      if (n > m) continue;
      vec entry = (m < DD ? square : scale) * T[m * NZ + n] + half[m] * g[n];
      if (m < DD)
        entry += g[m] * half[n] + excess * g[m / DIM * DIM + n % DIM] * g[n / DIM * DIM + m % DIM];
      T[m * NZ + n] = T[n * NZ + m] = entry;
    }
  return curvature;
}

void undilate(long count, const pack *weight, const pack (*z)[NZ], const pack (*seen)[NZ],
              pack (*law)[POINT_SIZE], pack (*dyad)[2][NZ], int tangent) {
  vec J[count], slope[count], deformed = ZERO, total = ZERO, curvature = ZERO;
  FOR(q, count) {
    J[q] = determinant(z[q]), slope[q] = ZERO;
    UNROLL(m, DD) slope[q] += law[q][FLUX + m] * seen[q][m];
    deformed += weight[q] * J[q], total += weight[q] * slope[q];
  }
  const vec inverse = pick((mask)(deformed > 0), 1 / deformed, ZERO);
  FOR(q, count) {
    vec g[NZ] = {0}, scale = ZERO;
    swelling(z[q], pick((mask)(J[q] > 0), 1 / J[q], ZERO), g);
    UNROLL(m, DD) scale += g[m] * seen[q][m];
    const vec share = J[q] * inverse, shared = share * total;
    if (tangent) {
      curvature +=
          weight[q] * undilate_tangent(seen[q], scale, g, slope[q], shared, law[q], dyad[q][0]);
      UNROLL(m, NZ) dyad[q][1][m] = share * g[m];
    }
    UNROLL(m, DD) law[q][FLUX + m] = scale * law[q][FLUX + m] + (shared - slope[q]) * g[m];
  }
  FOR(q, tangent ? count : 0)
    UNROLL(m, DD) dyad[q][0][m] += (curvature - DIM * total) / 2 * dyad[q][1][m];
}

/* ---- On tables, whose rows go element by element ---- */

void dilate_points(long elements, long count, const double *weights, const double *z,
                   double *seen) {
  for (long first = 0; first < elements; first += W) {
    const long used = rows_left(elements, first), size = count * NZ;
    vec weight[count], in[count][NZ], out[count][NZ];
    read_rows(weights + first * count, count, used, count, weight);
    read_rows(z + first * size, size, used, size, (vec *)in);
    dilate(count, weight, (const void *)in, out);
    write_rows((vec *)out, size, seen + first * size, size, used);
  }
}

void undilate_points(long elements, long count, const double *weights, const double *z,
                     double *responses, double *dyads) {
  for (long first = 0; first < elements; first += W) {
    const long used = rows_left(elements, first), size = count * NZ, row = count * RESPONSE_SIZE;
    vec weight[count], in[count][NZ], seen[count][NZ], law[count][POINT_SIZE], dyad[count][2][NZ];
    double *rows = responses + first * row;
    read_rows(weights + first * count, count, used, count, weight);
    read_rows(z + first * size, size, used, size, (vec *)in);
    FOR(q, count) read_rows(rows + q * RESPONSE_SIZE, row, used, LAW_SIZE, law[q]);
    dilate(count, weight, (const void *)in, seen);
    undilate(count, weight, (const void *)in, (const void *)seen, law, dyad, 1);
    FOR(q, count) write_rows(law[q], LAW_SIZE, rows + q * RESPONSE_SIZE, row, used);
    write_rows((vec *)dyad, 2 * size, dyads + 2 * first * size, 2 * size, used);
  }
}
