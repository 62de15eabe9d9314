/* Assembly on a finite element mesh. An element's table holds, per point and node, the gradient of
 * the shape function and then its value. Its nodes ascend, so b <= a is the lower triangle.
 *
 * A pack's lanes are one element of W RVEs or, if SINGLE, a batch of elements of one RVE. The
 * functions `table_entry`, `gather` and `scatter` hide which. */
#include "assemble.h"
#include "dilatation.h"

enum { BATCH = SINGLE ? PACK : 1 };

/* After the means of a law's outputs. */
enum { MEAN_REMAINDER = LAW_SIZE, MEAN_AREA, MEAN_WORK, MEANS = MEAN_WORK + PLASTIC };

/* The first `used` are elements of one phase and node count. The rest repeat the first. */
typedef struct {
  long element[BATCH], used;
} Batch;

/* One index for each element of a batch. */
typedef struct {
  long of[BATCH];
} Index;

#if SINGLE
typedef pack number;

INLINE number table_entry(const double *table, Index start, long k) {
  pack value = {0};
  UNROLL(l, PACK) value[l] = table[start.of[l] + k];
  return value;
}

INLINE pack gather(const vec *array, Index start, long k) {
  return table_entry((const double *)array, start, k);
}

INLINE void scatter(vec *array, Index start, long used, const int count, const pack *values) {
  FOR(l, used)
    UNROLL(i, count) array[start.of[l] + i][0] += values[i][l];
}
#else
typedef double number;

INLINE number table_entry(const double *table, Index start, long k) {
  return table[start.of[0] + k];
}

INLINE pack gather(const vec *array, Index start, long k) { return array[start.of[0] + k]; }

INLINE void scatter(vec *array, Index start, long used, const int count, const pack *values) {
  (void)used;
  UNROLL(i, count) array[start.of[0] + i] += values[i];
}
#endif

/* stride * list[starts[element] + k] + offset */
INLINE Index look_up(const Batch *batch, const int *list, const long *starts, long k, long stride,
                     long offset) {
  Index index;
  UNROLL(l, BATCH) index.of[l] = stride * list[starts[batch->element[l]] + k] + offset;
  return index;
}

INLINE Index starts_of(const Batch *batch, const long *starts) {
  Index index;
  UNROLL(l, BATCH) index.of[l] = starts[batch->element[l]];
  return index;
}

/* z at the quadrature points. */
INLINE void interpolate(const Problem *p, Work *w, const Batch *batch, const long nodes,
                        const number shape[NQ][nodes][DIM + 1], pack z[NQ][NZ]) {
  pack x[nodes][NB];
  FOR(a, nodes) {
    const Index first = look_up(batch, p->node, p->node_start, a, NB, 0);
    UNROLL(i, NB) x[a][i] = gather(w->x, first, i);
  }
  FOR(q, NQ) {
    pack strain[NZ];
    UNROLL(i, NZ) strain[i] = gather(w->z, (Index){0}, i);
    FOR(a, nodes) {
      UNROLL(i, DIM)
        UNROLL(j, DIM) strain[i * DIM + j] += x[a][i] * shape[q][a][j];
      if (CRACKS) strain[S] += x[a][NB - 1] * shape[q][a][DIM];
    }
    UNROLL(i, NZ) z[q][i] = strain[i];
  }
}

/* The laws' outputs at the points, as derivatives in z there. See dilatation.h for the `dyad`. */
INLINE void respond(const Problem *p, Work *w, const Batch *batch, const long nodes,
                    const number shape[NQ][nodes][DIM + 1], int tangent, pack dyad[NQ][2][NZ]) {
  pack z[NQ][NZ], weight[NQ], (*seen)[NZ] = (void *)w->strain;
  double *rows[PACK] = {0};
  FOR(l, HISTORY ? PACK : 0) {
    double *own = w->history[SINGLE ? 0 : l];
    if (own) rows[l] = own + p->point_start[batch->element[SINGLE ? l : 0]] * HISTORY;
  }
  interpolate(p, w, batch, nodes, shape, MEAN_DILATATION ? z : seen);
  FOR(q, MEAN_DILATATION ? NQ : 0)
    weight[q] = table_entry(p->weight, starts_of(batch, p->point_start), q) - (pack){0};
  if (MEAN_DILATATION) dilate(NQ, weight, (const void *)z, seen);
  evaluate_law(p, w, *batch->element, NQ, tangent, rows);
  if (MEAN_DILATATION)
    undilate(NQ, weight, (const void *)z, (const void *)seen, (void *)w->law, dyad, tangent);
}

/* The rows of node a, in the coupling and in the matrix. */
INLINE void add_rows(const Problem *p, Work *w, const Batch *batch, const long nodes, long a,
                     const number shape[NQ][nodes][DIM + 1], const number weight[NQ],
                     pack dyad[NQ][2][NZ]) {
  const pack(*law)[POINT_SIZE] = (const void *)w->law;
  pack row[NQ][NB][NZ]; /* the test functions times the tangent */
  UNROLL(i, NB) {
    pack sum[NZ] = {0}, own[2] = {0};
    FOR(q, MEAN_DILATATION ? NQ : 0)
      UNROLL(k, 2) {
        UNROLL(j, DIM)
          if (i < DIM) own[k] += weight[q] * shape[q][a][j] * dyad[q][k][i * DIM + j];
        if (i == DIM) own[k] += weight[q] * shape[q][a][DIM] * dyad[q][k][S];
      }
    FOR(q, NQ)
      UNROLL(m, NZ) {
        const number *N = shape[q][a];
        const pack *T = law[q] + TANGENT + m;
        pack entry = {0};
        if (i < DIM) {
          UNROLL(j, DIM) entry += weight[q] * N[j] * T[(i * DIM + j) * NZ];
        } else {
          entry = weight[q] * N[DIM] * T[S * NZ];
        }
        if (MEAN_DILATATION)
          entry += weight[q] * own[0] * dyad[q][1][m] + weight[q] * own[1] * dyad[q][0][m];
        sum[m] += row[q][i][m] = entry;
      }
    const Index first = look_up(batch, p->node, p->node_start, a, NB * NZ, i * NZ);
    scatter(w->coupling, first, batch->used, NZ, sum);
  }
  if (NONQUADRATIC)
    FOR(q, NQ) row[q][NB - 1][S] += weight[q] * shape[q][a][DIM] * law[q][CRACK_CURVE];
  FOR(b, a + 1) {
    pack sum[BLOCK] = {0};
    FOR(q, NQ)
      UNROLL(i, NB) {
        const number *N = shape[q][b];
        UNROLL(k, DIM)
          UNROLL(j, DIM) sum[i * NB + k] += row[q][i][k * DIM + j] * N[j];
        if (CRACKS) sum[i * NB + NB - 1] += row[q][i][S] * N[DIM];
      }
    const Index first = look_up(batch, p->block, p->block_start, a * (a + 1) / 2 + b, BLOCK, 0);
    scatter(w->matrix, first, batch->used, BLOCK, sum);
  }
}

INLINE void add_batch(const Problem *p, Work *w, const Batch *batch, const long nodes, int tangent,
                      pack mean[MEANS]) {
  const pack(*law)[POINT_SIZE] = (const void *)w->law;
  number weight[NQ];
  FOR(q, NQ) weight[q] = table_entry(p->weight, starts_of(batch, p->point_start), q);
#if SINGLE
  pack shape[NQ][nodes][DIM + 1];
  const Index tables = starts_of(batch, p->table_start);
  FOR(i, NQ * nodes * (DIM + 1)) ((pack *)shape)[i] = table_entry(p->table, tables, i);
  for (long l = batch->used; l < PACK; l++)
    FOR(q, NQ) weight[q][l] = 0;
#else
  const double (*shape)[nodes][DIM + 1] =
      (const void *)(p->table + p->table_start[*batch->element]);
#endif

  pack dyad[NQ][2][NZ];
  respond(p, w, batch, nodes, shape, tangent, dyad);
  if (HISTORY && w->advances) return;
  FOR(i, tangent ? LAW_SIZE : TANGENT) {
    pack sum = mean[i];
    FOR(q, NQ) sum += weight[q] * law[q][i];
    mean[i] = sum;
  }
  if (MEAN_DILATATION && tangent) {
    pack sum[2][NZ] = {0};
    FOR(q, NQ)
      UNROLL(k, 2)
        UNROLL(m, NZ) sum[k][m] += weight[q] * dyad[q][k][m];
    add_dyad(sum, mean + TANGENT);
  }
  FOR(q, HISTORY ? NQ : 0)
    UNROLL(k, PLASTIC) mean[MEAN_WORK + k] += weight[q] * law[q][POINT_WORK + k];
  FOR(q, NONQUADRATIC ? NQ : 0) {
    mean[MEAN_REMAINDER] += weight[q] * law[q][CRACK_ENERGY];
    mean[MEAN_AREA] += weight[q] / p->gc[p->phase[*batch->element]] * law[q][CRACK_ENERGY];
  }

  FOR(a, nodes) {
    pack force[NB] = {0};
    FOR(q, NQ) {
      const number *N = shape[q][a];
      UNROLL(i, DIM)
        UNROLL(j, DIM) force[i] += weight[q] * N[j] * law[q][FLUX + i * DIM + j];
      if (CRACKS) force[NB - 1] += weight[q] * N[DIM] * law[q][FLUX + S];
      if (NONQUADRATIC) force[NB - 1] += weight[q] * N[DIM] * law[q][CRACK_SLOPE];
    }
    scatter(w->residual, look_up(batch, p->node, p->node_start, a, NB, 0), batch->used, NB, force);
    if (tangent) add_rows(p, w, batch, nodes, a, shape, weight, dyad);
  }
}

INLINE long node_count(const Problem *p, long e) { return p->node_start[e + 1] - p->node_start[e]; }

INLINE int left_out(const Problem *p, const Work *w, long e) {
  FOR(a, node_count(p, e))
    if (!outside(w, p->node[p->node_start[e] + a])) return 0;
  return 1;
}

/* The batch that begins at element *next, which is moved past it. */
INLINE Batch next_batch(const Problem *p, const Work *w, long *next) {
  Batch batch = {0};
  for (; batch.used < BATCH && *next < p->groups; ++*next) {
    const long first = *batch.element, e = *next;
    if (left_out(p, w, e)) continue;
    if (batch.used && (p->phase[e] != p->phase[first] || node_count(p, e) != node_count(p, first)))
      break;
    batch.element[batch.used++] = e;
  }
  for (long l = batch.used; l < BATCH; l++) batch.element[l] = *batch.element;
  return batch;
}

INLINE vec over_batch(pack sum) {
#if SINGLE
  return splat(add_up(sum));
#else
  return sum;
#endif
}

void add_groups(const Problem *p, Work *w, int tangent) {
  pack mean[MEANS] = {0};
  long next = 0;
  for (Batch batch; (batch = next_batch(p, w, &next)).used;) {
    const long nodes = node_count(p, *batch.element);
    /* Only elements with interpolated periodic nodes differ from the usual count. */
    if (nodes == NN) {
      add_batch(p, w, &batch, NN, tangent, mean);
    } else {
      add_batch(p, w, &batch, nodes, tangent, mean);
    }
  }
  FOR(i, tangent ? LAW_SIZE : TANGENT) w->mean[i] = over_batch(mean[i]);
  w->remainder = over_batch(mean[MEAN_REMAINDER]), w->area = over_batch(mean[MEAN_AREA]);
  FOR(k, HISTORY ? PLASTIC : 0) w->plastic[k] = over_batch(mean[MEAN_WORK + k]);
}
