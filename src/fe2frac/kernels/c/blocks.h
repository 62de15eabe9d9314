/* Each pair of nodes has one block, in the row of the one that comes first. Nodes come in the order
 * of their numbers, but those that ranks share come last. A row starts with its diagonal block. */
#pragma once

#include "lanes.h"

INLINE int precedes(const Blocks *A, int i, int j) {
  return A->shared[i] == A->shared[j] ? i <= j : A->shared[j];
}

/* The place of a column that a row has. */
INLINE long find(const int *start, const int *column, int i, int j) {
  long k = start[i];
  while (column[k] != j) k++;
  return k;
}

/* y += sign a^T x, for a block of `rows` by `columns` whose rows are `stride` apart. */
#define ADD_TRANSPOSED(y, sign, a, x, rows, columns, stride)                   \
  do {                                                                         \
    double sum_[columns];                                                      \
    UNROLL(n_, columns) sum_[n_] = (y)[n_];                                    \
    UNROLL(m_, rows)                                                           \
      UNROLL(n_, columns) sum_[n_] += (a)[m_ * (stride) + n_] * ((sign) * (x)[m_]); \
    UNROLL(n_, columns)(y)[n_] = sum_[n_];                                     \
  } while (0)

enum { BB = NB * NB };

/* y += sign times the blocks of row i beside the diagonal, times x. */
INLINE void gather_row(const Blocks *A, long i, const double sign, const double *restrict x,
                       double *restrict y) {
  double products[BB] = {0};
  for (long k = A->start[i] + 1; k < A->start[i + 1]; k++) {
    const double *a = A->values + k * BB, *other = x + (long)A->column[k] * NB;
    UNROLL(m, NB)
      UNROLL(n, NB) products[m * NB + n] += a[m * NB + n] * other[n];
  }
  UNROLL(m, NB)
    UNROLL(n, NB) y[m] += sign * products[m * NB + n];
}

/* The same blocks, transposed, from the node's own x to all of y. */
INLINE void scatter_row(const Blocks *A, long i, const double sign, const double *own,
                        double *restrict y) {
  double x[NB];
  UNROLL(m, NB) x[m] = sign * own[m];
  for (long k = A->start[i] + 1; k < A->start[i + 1]; k++) {
    const double *a = A->values + k * BB;
    double *other = y + (long)A->column[k] * NB;
    ADD_TRANSPOSED(other, 1, a, x, NB, NB, NB);
  }
}

/* Row i's share of y += sign A x. */
INLINE void multiply_row(const Blocks *A, long i, const double sign, const double *restrict x,
                         double *restrict y) {
  const double *diagonal = A->values + (long)A->start[i] * BB;
  ADD_TRANSPOSED(y + i * NB, sign, diagonal, x + i * NB, NB, NB, NB);
  gather_row(A, i, sign, x, y + i * NB);
  scatter_row(A, i, sign, x + i * NB, y);
}
