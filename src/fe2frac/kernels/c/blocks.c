/* The part's matrix, for blocks of NB by NB. */
#include "blocks.h"

/* Row i's share of y += A x. */
INLINE void multiply_row(const Blocks *A, long i, const double *restrict x, double *restrict y) {
  two pairs[NB] = {0};
  double own[NB], rest[NB] = {0};
  UNROLL(m, NB) own[m] = x[i * NB + m];
  ADD_TRANSPOSED(y + i * NB, 1, A->values + (long)A->start[i] * BB, own, NB, NB, NB);
  for (long k = A->start[i] + 1; k < A->start[i + 1]; k++) {
    const double *a = A->values + k * BB, *other = x + (long)A->column[k] * NB;
    FETCH(a, 1);
    UNROLL(m, NB) {
      UNROLL(n, NB / 2) pairs[m] += TWO(a, m * NB + 2 * n) * TWO(other, 2 * n);
      if (NB % 2) rest[m] += a[m * NB + NB - 1] * other[NB - 1];
    }
    ADD_TRANSPOSED(y + (long)A->column[k] * NB, 1, a, own, NB, NB, NB);
  }
  UNROLL(m, NB) y[i * NB + m] += pairs[m][0] + pairs[m][1] + rest[m];
}

void blocks_multiply(const Blocks *A, const double *x, double *y, int magnitudes) {
  memset(y, 0, sizeof(double[NB]) * A->rows);
  FOR(i, magnitudes ? 0 : A->rows) multiply_row(A, i, x, y);
  FOR(i, magnitudes ? A->rows : 0)
    for (long k = A->start[i]; k < A->start[i + 1]; k++)
      FOR(entry, BB) {
        const long m = i * NB + entry / NB, n = (long)A->column[k] * NB + entry % NB;
        y[m] += fabs(A->values[k * BB + entry]) * x[n];
        if (k > A->start[i]) y[n] += fabs(A->values[k * BB + entry]) * x[m];
      }
}

void blocks_widen(const Blocks *A, const char *given, int *found) {
  FOR(i, A->rows)
    for (long k = A->start[i]; k < A->start[i + 1]; k++)
      if (given[i] | given[A->column[k]]) found[i] = found[A->column[k]] = 1;
}

void blocks_expand(const Blocks *A, const char *free, const int *number, int *next, int *column,
                   double *values) {
  FOR(i, A->rows)
    for (long k = A->start[i]; k < A->start[i + 1]; k++)
      UNROLL(m, NB)
        UNROLL(n, NB) {
          const long j = A->column[k], row = i * NB + m, other = j * NB + n;
          const double value = free[row] && free[other] ? A->values[k * BB + m * NB + n] : 0;
          column[next[row]] = number[j] * NB + n, values[next[row]++] = value;
          if (j != i) column[next[other]] = number[i] * NB + m, values[next[other]++] = value;
        }
}
