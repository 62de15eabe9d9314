/* One level of smoothed aggregation. Of a node's NB unknowns the first NU are motions: its
 * displacement, or on a coarse level all NM rigid motions. */
#include "blocks.h"
#include "spectrum.h"

enum { NM = DIM + PAIRS, UM = NU * NM, MM = NM * NM };

#define DEPENDENT 1e-11 /* a pivot below this share of its diagonal entry */

void level_invert(long count, const char *free, double *blocks) {
  FOR(i, count) {
    double *a = blocks + i * BB, diagonal[NB];
    UNROLL(k, NB) diagonal[k] = fabs(a[k * NB + k]);
    FOR(k, NB) {
      const double pivot = fabs(a[k * NB + k]);
      const double inverse = free[i * NB + k] && pivot > DEPENDENT * diagonal[k] ? 1 / pivot : 0;
      double row[NB];
      UNROLL(m, NB) row[m] = a[k * NB + m];
      UNROLL(m, NB)
        UNROLL(n, NB) a[m * NB + n] -= row[m] * row[n] * inverse;
      UNROLL(m, NB) a[k * NB + m] = a[m * NB + k] = row[m] * inverse;
      a[k * NB + k] = -inverse;
    }
    FOR(k, BB) a[k] = -a[k];
  }
}

void level_strengths(const Blocks *A, const double *weight, double *strengths) {
  FOR(i, A->rows)
    for (long k = A->start[i]; k < A->start[i + 1]; k++) {
      const double *a = A->values + k * BB, *other = weight + (long)A->column[k] * NB;
      double sum = 0;
      UNROLL(m, DIM)
        UNROLL(n, DIM) sum += a[m * NB + n] * a[m * NB + n] * weight[i * NB + m] * other[n];
      strengths[k] = sum;
    }
}

/* The motions of a node under the rigid ones of its aggregate. */
INLINE void rigid(const double *arm, const char *free, double T[UM]) {
  FOR(k, UM) T[k] = k / NM == k % NM && free[k / NM];
  UNROLL(k, PAIRS) {
    const int a = pair[k][0], b = pair[k][1];
    T[a * NM + DIM + k] = -arm[b] * free[a], T[b * NM + DIM + k] = arm[a] * free[b];
  }
}

/* Add a block, or its transpose, times T to an entry of P. */
INLINE void add_to_entry(const double *a, const int transposed, const double *T, float *entry) {
  UNROLL(m, NU) {
    double sum[NM] = {0};
    UNROLL(n, NU)
      UNROLL(c, NM) sum[c] += a[transposed ? n * NB + m : m * NB + n] * T[n * NM + c];
    UNROLL(c, NM) entry[m * NM + c] += (float)sum[c];
  }
}

void level_prolongation(const Blocks *A, const double *inverse, const char *free,
                        const int *aggregate, const double *arm, const Prolongation *P) {
  double own[UM], other[UM];
  FOR(i, A->rows) { /* A T; a shared node's row is incomplete, so it is not smoothed */
    if (A->shared[i]) continue;
    rigid(arm + i * DIM, free + i * NB, own);
    for (long k = A->start[i]; k < A->start[i + 1]; k++) {
      const long j = A->column[k];
      const double *a = A->values + k * BB;
      rigid(arm + j * DIM, free + j * NB, other);
      if (aggregate[j] >= 0)
        add_to_entry(a, 0, other, P->values + UM * find(P->start, P->column, i, aggregate[j]));
      if (aggregate[i] >= 0 && j != i && !A->shared[j])
        add_to_entry(a, 1, own, P->values + UM * find(P->start, P->column, j, aggregate[i]));
    }
  }
  FOR(i, A->rows) {
    rigid(arm + i * DIM, free + i * NB, own);
    for (long k = P->start[i]; k < P->start[i + 1]; k++) {
      float *entry = P->values + k * UM;
      FOR(c, UM) other[c] = -entry[c], entry[c] = P->column[k] == aggregate[i] ? (float)own[c] : 0;
      add_to_entry(inverse + i * BB, 0, other, entry);
    }
  }
}

/* With U the stored blocks, and half of the diagonal ones, this is C + C^T for C = P^T U P. */
void level_galerkin(const Blocks *A, const Prolongation *P, const Blocks *coarse) {
  FOR(i, A->rows) {
    long most = 1, used = 0;
    for (long k = A->start[i]; k < A->start[i + 1]; k++)
      most += P->start[A->column[k] + 1] - P->start[A->column[k]];
    if (most > coarse->rows + 1) most = coarse->rows + 1;
    double UP[most][UM];
    int columns[most];
    for (long k = A->start[i]; k < A->start[i + 1]; k++) {
      const double *a = A->values + k * BB, share = k == A->start[i] ? 0.5 : 1;
      for (long e = P->start[A->column[k]]; e < P->start[A->column[k] + 1]; e++) {
        long c = 0;
        columns[used] = P->column[e];
        while (columns[c] != P->column[e]) c++;
        if (c == used) memset(UP[used++], 0, sizeof UP[0]);
        const float *entry = P->values + e * UM;
        UNROLL(m, NU) ADD_TRANSPOSED(UP[c] + m * NM, share, entry, a + m * NB, NU, NM, NM);
      }
    }
    for (long e = P->start[i]; e < P->start[i + 1]; e++) {
      double own[UM];
      FOR(c, UM) own[c] = P->values[e * UM + c];
      FOR(c, used)
        FOR(transposed, 2) {
          const int I = transposed ? columns[c] : P->column[e];
          const int J = transposed ? P->column[e] : columns[c];
          if (!precedes(coarse, I, J)) continue;
          const double *left = transposed ? UP[c] : own, *right = transposed ? own : UP[c];
          double *block = coarse->values + MM * find(coarse->start, coarse->column, I, J);
          UNROLL(m, NM) {
            double column[NU];
            UNROLL(n, NU) column[n] = left[n * NM + m];
            ADD_TRANSPOSED(block + m * NM, 1, right, column, NU, NM, NM);
          }
        }
    }
  }
}
