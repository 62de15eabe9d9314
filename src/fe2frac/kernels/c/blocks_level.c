/* One level of smoothed aggregation. Of a node's NB unknowns the first NU are motions: its
 * displacement, or on a coarse level all NM rigid motions.
 *
 * The smoother is Gauss and Seidel's by blocks, backwards on the way down and forwards on the way
 * up. Shared nodes get Jacobi's, so their `inverse` must be damped. */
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

/* Solve node i's equations with the load `rest`, and take its forces off the later nodes' r. */
INLINE void relax(const Blocks *A, const double *inverse, long i, double rest[NB], double *x,
                  double *r) {
  double own[NB] = {0};
  gather_row(A, i, -1, x, rest);
  ADD_TRANSPOSED(own, 1, inverse + i * BB, rest, NB, NB, NB);
  UNROLL(m, NB) x[i * NB + m] = own[m];
  scatter_row(A, i, -1, own, r);
}

INLINE void finish_shared(const Blocks *A, const double *b, const double *x, double *r) {
  FOR(i, A->rows) {
    if (!A->shared[i]) continue;
    multiply_row(A, i, -1, x, r);
    FOR(m, i < A->owned ? NB : 0) r[i * NB + m] += b[i * NB + m];
  }
}

void level_down(const Blocks *A, const double *inverse, const Prolongation *P, const double *b,
                double *x, double *r, double *coarse) {
  memset(r, 0, sizeof(double[NB]) * A->rows);
  FOR(i, A->rows) {
    if (!A->shared[i]) continue;
    UNROLL(m, NB) x[i * NB + m] = 0;
    ADD_TRANSPOSED(x + i * NB, 1, inverse + i * BB, b + i * NB, NB, NB, NB);
  }
  for (long i = A->rows - 1; i >= 0; i--) {
    double rest[NB];
    UNROLL(m, NB) rest[m] = b[i * NB + m];
    /* Processors do not foresee rows that are read forwards, but follow each other backwards. */
    for (long k = i < 3 ? 0 : (long)A->start[i - 3] * BB; i >= 3 && k < (long)A->start[i - 2] * BB;
         k += 8)
      __builtin_prefetch(A->values + k);
    if (!A->shared[i]) relax(A, inverse, i, rest, x, r);
  }
  finish_shared(A, b, x, r);
  FOR(i, A->rows) {
    double own[NU];
    UNROLL(m, NU) own[m] = r[i * NB + m];
    for (long e = P->start[i]; e < P->start[i + 1]; e++)
      ADD_TRANSPOSED(coarse + (long)P->column[e] * NM, 1, P->values + e * UM, own, NU, NM, NM);
  }
}

void level_up(const Blocks *A, const double *inverse, const Prolongation *P, const double *b,
              double *x, double *r, const double *coarse) {
  memset(r, 0, sizeof(double[NB]) * A->rows);
  FOR(i, A->rows) {
    two pairs[NU] = {0};
    double rest[NU] = {0};
    for (long e = P->start[i]; e < P->start[i + 1]; e++)
      ADD_ROWS(pairs, rest, P->values + e * UM, coarse + (long)P->column[e] * NM, NU, NM);
    UNROLL(m, NU) x[i * NB + m] += pairs[m][0] + pairs[m][1] + rest[m];
  }
  FOR(i, A->rows) {
    double rest[NB];
    UNROLL(m, NB) rest[m] = b[i * NB + m] + r[i * NB + m];
    if (!A->shared[i]) relax(A, inverse, i, rest, x, r);
  }
  finish_shared(A, b, x, r);
}
