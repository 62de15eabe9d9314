/* The work of a cycle on one level of `blocks_level.c`. Memory sets its pace, so it is done in
 * single precision, which a preconditioner can afford.
 *
 * The smoother is Gauss and Seidel's by blocks, backwards on the way down and forwards on the way
 * up. Shared nodes get Jacobi's, so their `inverse` must be damped.
 *
 * A node's numbers are padded to a whole vector. Rows of blocks are not, so their last lanes hold
 * the next row. That meets only the zeros in a padded x, and the padding of an r is never read. */
#include "blocks.h"
#include "spectrum.h"

enum { NM = DIM + PAIRS, UM = NU * NM, FINE = NB > 4 ? 8 : 4, COARSE = NM > 4 ? 8 : 4 };

typedef float node __attribute__((vector_size(4 * FINE), aligned(4), may_alias));
typedef float group __attribute__((vector_size(4 * COARSE), aligned(4), may_alias));
typedef float four __attribute__((vector_size(16), aligned(4), may_alias));

INLINE float sum_of(const void *vector, const int lanes) {
  const four *parts = vector;
  four v = parts[0];
  if (lanes > 4) v += parts[1];
  return (v[0] + v[2]) + (v[1] + v[3]);
}

/* The copy has no diagonal blocks. */
INLINE float *copy_of(const Smoother *s, long i, long k) { return s->values + (k - i - 1) * BB; }

void cycle_copy(const Blocks *A, const Smoother *s) {
  FOR(i, A->rows)
    for (long k = A->start[i] + 1; k < A->start[i + 1]; k++) {
      const double *restrict block = A->values + k * BB;
      float *restrict copy = copy_of(s, i, k);
      FETCH(block, 1);
      UNROLL(m, BB) copy[m] = (float)block[m];
    }
}

INLINE node solved(const Smoother *s, long i, const float rest[NB]) {
  node own = {0};
  UNROLL(m, NB) own += ((const node *)s->inverse)[i * NB + m] * rest[m];
  return own;
}

/* Solve node i's equations with the load `rest`, and take its forces off the later nodes' r. The
 * sweep goes on in the `way` of ±1. */
INLINE void relax(const Blocks *A, const Smoother *s, long i, const int way, float rest[NB]) {
  node *x = (node *)s->x, *r = (node *)s->r, sums[NB] = {0};
  const long first = A->start[i] + 1, end = A->start[i + 1];
  const float *values = copy_of(s, i, 0);
  const int *column = A->column;
  for (long k = end - 1; k >= first; k--) { /* the nearest node has only just been solved */
    FETCH(values + k * BB, way);
    UNROLL(m, NB) sums[m] += *(node *)(values + k * BB + m * NB) * x[column[k]];
  }
  UNROLL(m, NB) rest[m] -= sum_of(sums + m, FINE);
  const node own = x[i] = solved(s, i, rest);
  for (long k = first; k < end; k++) {
    node force = {0};
    UNROLL(m, NB) force += *(node *)(values + k * BB + m * NB) * own[m];
    r[column[k]] -= force;
  }
}

/* The rest of this rank's share of the residual at the shared nodes. */
static void finish_shared(const Blocks *A, const Smoother *s, const double *b) {
  FOR(i, A->rows) {
    if (!A->shared[i]) continue;
    FOR(m, i < A->owned ? NB : 0) s->r[i * FINE + m] += (float)b[i * NB + m];
    for (long k = A->start[i]; k < A->start[i + 1]; k++)
      UNROLL(m, NB)
        UNROLL(n, NB) {
          const long row = i * FINE + m, other = (long)A->column[k] * FINE + n;
          const float a = (float)A->values[k * BB + m * NB + n];
          s->r[row] -= a * s->x[other];
          if (k > A->start[i]) s->r[other] -= a * s->x[row];
        }
  }
}

void cycle_down(const Blocks *A, const Smoother *s, const Prolongation *P, const double *b,
                float *coarse) {
  float rest[NB];
  memset(s->r, 0, sizeof(node) * A->rows);
  FOR(i, A->rows) {
    if (!A->shared[i]) continue;
    UNROLL(m, NB) rest[m] = (float)b[i * NB + m];
    ((node *)s->x)[i] = solved(s, i, rest);
  }
  for (long i = A->rows - 1; i >= 0; i--) {
    UNROLL(m, NB) rest[m] = (float)b[i * NB + m];
    if (!A->shared[i]) relax(A, s, i, -1, rest);
  }
  finish_shared(A, s, b);
  FOR(i, A->rows) {
    const node own = ((node *)s->r)[i];
    for (long e = P->start[i]; e < P->start[i + 1]; e++) {
      group load = {0};
      UNROLL(m, NU) load += *(group *)(P->values + e * UM + m * NM) * own[m];
      ((group *)coarse)[P->column[e]] += load;
    }
  }
}

void cycle_up(const Blocks *A, const Smoother *s, const Prolongation *P, const double *b,
              const float *coarse, double *answer) {
  memset(s->r, 0, sizeof(node) * A->rows);
  FOR(i, A->rows) {
    group sums[NU] = {0};
    node moved = {0};
    for (long e = P->start[i]; e < P->start[i + 1]; e++)
      UNROLL(m, NU)
        sums[m] += *(group *)(P->values + e * UM + m * NM) * ((const group *)coarse)[P->column[e]];
    UNROLL(m, NU) moved[m] = sum_of(sums + m, COARSE);
    ((node *)s->x)[i] += moved;
  }
  FOR(i, A->rows) {
    float rest[NB];
    UNROLL(m, NB) rest[m] = (float)b[i * NB + m] + s->r[i * FINE + m];
    if (!A->shared[i]) relax(A, s, i, 1, rest);
    UNROLL(m, NB) answer[i * NB + m] = s->x[i * FINE + m];
  }
  finish_shared(A, s, b);
}
