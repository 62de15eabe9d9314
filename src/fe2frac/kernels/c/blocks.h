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

/* Pairs of numbers, at any address. Compilers leave loops over rows of three or six scalar. */
typedef double two __attribute__((vector_size(16), aligned(8), may_alias));
#define TWO(a, k) ((two){(a)[k], (a)[(k) + 1]})

/* y += sign a^T x, for a block of `rows` by `columns` whose rows are `stride` apart. */
#define ADD_TRANSPOSED(y, sign, a, x, rows, columns, stride)                                       \
  do {                                                                                             \
    UNROLL(n_, (columns) / 2) {                                                                    \
      two sum_ = *(two *)((y) + 2 * n_);                                                           \
      UNROLL(m_, rows) sum_ += TWO(a, m_ * (stride) + 2 * n_) * ((sign) * (x)[m_]);                \
      *(two *)((y) + 2 * n_) = sum_;                                                               \
    }                                                                                              \
    if ((columns) % 2)                                                                             \
      UNROLL(m_, rows)                                                                             \
        (y)[(columns) - 1] += (a)[m_ * (stride) + (columns) - 1] * ((sign) * (x)[m_]);             \
  } while (0)

/* The rows of a block times x: added up in `pairs` and, for an odd last column, in `rest`. */
#define ADD_ROWS(pairs, rest, a, x, rows, columns)                                                 \
  UNROLL(m_, rows) {                                                                               \
    UNROLL(n_, (columns) / 2) (pairs)[m_] += TWO(a, m_ * (columns) + 2 * n_) * TWO(x, 2 * n_);     \
    if ((columns) % 2) (rest)[m_] += (a)[m_ * (columns) + (columns) - 1] * (x)[(columns) - 1];     \
  }

enum { BB = NB * NB };

/* y += sign times the blocks of row i beside the diagonal, times x. */
INLINE void gather_row(const Blocks *A, long i, const double sign, const double *restrict x,
                       double *restrict y) {
  two pairs[NB] = {0};
  double rest[NB] = {0};
  for (long k = A->start[i] + 1; k < A->start[i + 1]; k++) {
    const double *a = A->values + k * BB, *other = x + (long)A->column[k] * NB;
    ADD_ROWS(pairs, rest, a, other, NB, NB);
  }
  UNROLL(m, NB) y[m] += sign * (pairs[m][0] + pairs[m][1] + rest[m]);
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
