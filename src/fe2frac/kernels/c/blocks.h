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

enum { BB = NB * NB };

/* Ask for the block that a sweep in the `way` of ±1 comes to soon. Processors foresee too little.
 */
#define FETCH(block, way)                                                                          \
  UNROLL(line_, (int)(BB * sizeof *(block) + 63) / 64)                                             \
  __builtin_prefetch((const char *)(block) + (way) * 4096 + 64 * line_)
