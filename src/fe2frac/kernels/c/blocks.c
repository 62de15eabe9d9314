/* The part's matrix, for blocks of NB by NB. */
#include "blocks.h"

void blocks_multiply(const Blocks *A, const double *x, double *y, int magnitudes) {
  memset(y, 0, sizeof(double[NB]) * A->rows);
  FOR(i, magnitudes ? 0 : A->rows) multiply_row(A, i, 1, x, y);
  FOR(i, magnitudes ? A->rows : 0)
    for (long k = A->start[i]; k < A->start[i + 1]; k++)
      FOR(entry, BB) {
        const long m = i * NB + entry / NB, n = (long)A->column[k] * NB + entry % NB;
        y[m] += fabs(A->values[k * BB + entry]) * x[n];
        if (k > A->start[i]) y[n] += fabs(A->values[k * BB + entry]) * x[m];
      }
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
