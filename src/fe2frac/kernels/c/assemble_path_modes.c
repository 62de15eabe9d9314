/* Assembly on a reduced basis, for a cell without cracks that has a history or a mean dilatation.
 *
 * A chunk's table holds, per point and mode, the mode's share of F. With a mean dilatation its
 * share of the element's mean F follows, whose determinant the point's F is scaled to. The matrix
 * leaves out the curvature of that scaling, which vanishes with the difference of the two.
 *
 * The modes need to show only one step's change. A row's history, after the laws' of all points,
 * holds the fluctuation of F that the earlier steps have left at those sites. */
#include "assemble.h"
#include "volume.h"

enum { SITES = 1 + MEAN_DILATATION, ROWS = 3, COLUMNS = 4 };
enum { WIDTH = NQ / 2 * DD + 2 }; /* a power of two would crowd the rows into a few cache sets */

/* The products of modes are in single precision, with two points side by side. */
typedef float floats __attribute__((vector_size(8 * W), may_alias));
typedef float half __attribute__((vector_size(4 * W), may_alias));

INLINE void put(floats *pair, long point, vec value) {
  ((half *)pair)[point % 2] = __builtin_convertvector(value, half);
}

INLINE vec both(const floats *pair) {
  return __builtin_convertvector(((const half *)pair)[0] + ((const half *)pair)[1], vec);
}

/* The law sees `scale` times F. The logarithm of that has the slopes g[site] in F and in the mean.
 */
typedef struct {
  vec scale, g[2][DD];
} Scaled;

INLINE void strain_point(const Problem *p, const Work *w, long point, const double *B, vec *seen,
                         Scaled *by) {
  static const double none[SITES * DD];
  const long start = p->point_start[p->groups] * HISTORY + point * SITES * DD;
  vec F[SITES][DD] = {0};
  UNROLL(l, W) {
    const double *earlier = w->history[l] ? w->history[l] + start : none;
    UNROLL(k, SITES)
      UNROLL(i, DD) F[k][i][l] = earlier[k * DD + i];
  }
  FOR(a, p->modes)
    UNROLL(k, SITES)
      UNROLL(i, DD) F[k][i] += w->x[a] * B[(a * SITES + k) * DD + i];
  FOR(l, w->advances ? W : 0)
    FOR(i, SITES * DD) w->history[l][start + i] = F[i / DD][i % DD][l];
  UNROLL(k, SITES)
    UNROLL(i, DD) F[k][i] += w->z[i];
  by->scale = splat(1);
  if (MEAN_DILATATION) {
    const vec J = determinant(F[0]), mean = determinant(F[SITES - 1]);
    by->scale = pick((mask)(J > 0), volume_scale(mean / J), splat(1));
    swelling(F[0], -1 / J, by->g[0]), swelling(F[SITES - 1], 1 / mean, by->g[1]);
  }
  UNROLL(i, NZ) seen[i] = i < DD ? by->scale * F[0][i] : w->z[i];
}

/* A derivative in what the law sees becomes one in z, whose change both sites share. */
INLINE void to_z(const vec *seen, const Scaled *by, vec *entries, long stride) {
  vec slope = ZERO;
  UNROLL(i, MEAN_DILATATION * DD) slope += entries[i * stride] * seen[i];
  UNROLL(i, MEAN_DILATATION * DD)
    entries[i * stride] = by->scale * entries[i * stride] + slope * (by->g[0][i] + by->g[1][i]);
}

/* Add to the lower triangle of `sums` the products of `rows` and `strains`. */
INLINE void add_products(long size, long width, const floats (*rows)[WIDTH],
                         const floats (*strains)[WIDTH], floats (*sums)[size]) {
  for (long a = 0; a < size; a += ROWS)
    for (long b = 0; b < a + ROWS; b += COLUMNS) {
      floats sum[ROWS][COLUMNS];
      UNROLL(m, ROWS)
        UNROLL(n, COLUMNS) sum[m][n] = sums[a + m][b + n];
      FOR(k, width)
        UNROLL(m, ROWS)
          UNROLL(n, COLUMNS) sum[m][n] += rows[a + m][k] * strains[b + n][k];
      UNROLL(m, ROWS)
        UNROLL(n, COLUMNS) sums[a + m][b + n] = sum[m][n];
    }
}

/* The modes, then the entries of F, padded to whole tiles. */
INLINE long padded(const Problem *p) {
  return (p->modes + DD + ROWS * COLUMNS - 1) / (ROWS * COLUMNS) * ROWS * COLUMNS;
}

static void add_matrix(const Problem *p, Work *w, long g, long points, const Scaled *by,
                       void *sums) {
  const double (*B)[p->modes][SITES][DD] = (const void *)(p->table + p->table_start[g]);
  const double *weight = p->weight + p->point_start[g];
  const vec(*seen)[NZ] = (const void *)w->strain;
  const long modes = p->modes, size = padded(p), pairs = (points + 1) / 2;
  const double root = sqrt(p->stiffness); /* so that no unit leaves the range of a float */
  floats rows[size][WIDTH], strains[size][WIDTH], moduli[NQ / 2][DD][DD];
  FOR(a, size) /* what the padding, and the partner of an odd point, leave unset */
    for (long k = a < modes + DD ? points / 2 * DD : 0; k < pairs * DD; k++)
      strains[a][k] = (floats){0};
  memset(moduli[pairs - 1], 0, sizeof *moduli);

  FOR(q, points) {
    vec *T = w->law + q * POINT_SIZE + TANGENT;
    FOR(i, NZ * NZ) T[i] *= weight[q];
    UNROLL(i, DD)
      UNROLL(j, DD) put(&moduli[q / 2][i][j], q, T[i * NZ + j] * (1 / p->stiffness));
    FOR(a, modes) {
      vec strain[DD], rate = ZERO;
      UNROLL(k, MEAN_DILATATION * SITES)
        UNROLL(i, DD) rate += by[q].g[k][i] * B[q][a][k][i];
      UNROLL(i, DD) {
        strain[i] = by[q].scale * B[q][a][0][i] + rate * seen[q][i];
        put(&strains[a][q / 2 * DD + i], q, strain[i] * root);
      }
      UNROLL(m, NZ - DD) {
        vec sum = ZERO;
        UNROLL(i, DD) sum += T[(DD + m) * NZ + i] * strain[i];
        w->coupling[a * NZ + DD + m] += sum;
      }
    }
    UNROLL(i, DD) {
      vec unit[DD] = {0};
      unit[i] = splat(1);
      to_z(seen[q], by + q, unit, 1);
      UNROLL(m, DD) put(&strains[modes + m][q / 2 * DD + i], q, unit[m]);
    }
    FOR(m, NZ) to_z(seen[q], by + q, T + m * NZ, 1);
    FOR(m, NZ) to_z(seen[q], by + q, T + m, NZ);
    FOR(i, NZ * NZ) w->mean[TANGENT + i] += T[i];
  }
  FOR(k, pairs)
    FOR(a, size)
      UNROLL(i, DD) {
        floats sum = {0};
        UNROLL(j, DD) sum += moduli[k][i][j] * strains[a][k * DD + j];
        rows[a][k * DD + i] = sum;
      }
  add_products(size, pairs * DD, (const void *)rows, (const void *)strains, sums);
}

INLINE void add_chunk(const Problem *p, Work *w, long g, void *sums) {
  const long points = p->point_start[g + 1] - p->point_start[g], stride = p->modes * SITES * DD;
  const double *B = p->table + p->table_start[g], *weight = p->weight + p->point_start[g];
  vec(*seen)[NZ] = (void *)w->strain, (*law)[POINT_SIZE] = (void *)w->law, force[NQ][SITES][DD];
  Scaled by[NQ];
  double *rows[PACK] = {0};
  FOR(l, HISTORY ? PACK : 0)
    if (w->history[l]) rows[l] = w->history[l] + p->point_start[g] * HISTORY;
  FOR(q, points) strain_point(p, w, p->point_start[g] + q, B + q * stride, seen[q], by + q);
  evaluate_law(p, w, g, points, sums != 0, rows);
  if (w->advances) return;

  FOR(q, points) {
    vec *P = law[q] + FLUX, slope = ZERO;
    UNROLL(i, MEAN_DILATATION * DD) slope += P[i] * seen[q][i];
    UNROLL(k, SITES)
      UNROLL(i, DD) {
        const vec own = k ? ZERO : by[q].scale * P[i];
        force[q][k][i] = weight[q] * (MEAN_DILATATION ? own + slope * by[q].g[k][i] : own);
      }
    to_z(seen[q], by + q, P, 1);
    UNROLL(i, TANGENT) w->mean[i] += weight[q] * law[q][i];
    if (HISTORY)
      UNROLL(k, PLASTIC) w->plastic[k] += weight[q] * law[q][POINT_WORK + k];
  }
  FOR(a, p->modes) {
    vec sum[SITES][DD] = {0}, total = ZERO;
    FOR(q, points)
      UNROLL(k, SITES)
        UNROLL(i, DD) sum[k][i] += force[q][k][i] * B[q * stride + (a * SITES + k) * DD + i];
    UNROLL(k, SITES)
      UNROLL(i, DD) total += sum[k][i];
    w->residual[a] += total;
  }
  if (sums) add_matrix(p, w, g, points, by, sums);
}

void add_groups(const Problem *p, Work *w, int tangent) {
  const long modes = p->modes, size = tangent ? padded(p) : 1;
  floats sums[size][size];
  memset(sums, 0, sizeof sums);
  UNROLL(k, PLASTIC) w->plastic[k] = ZERO;
  FOR(g, p->groups) add_chunk(p, w, g, tangent ? sums : 0);
  FOR(a, tangent ? modes : 0) {
    FOR(b, a + 1) w->matrix[a * (a + 1) / 2 + b] = both(&sums[a][b]);
    UNROLL(m, DD) w->coupling[a * NZ + m] = sqrt(p->stiffness) * both(&sums[modes + m][a]);
  }
}
