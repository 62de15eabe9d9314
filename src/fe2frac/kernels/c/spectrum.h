/* The eigenvalues and eigenvectors of C = F^T F. */
#pragma once

#include "lanes.h"

enum { PAIRS = DIM * (DIM - 1) / 2 };
static const int pair[3][2] = {{0, 1}, {0, 2}, {1, 2}};

INLINE vec determinant(const vec *F) {
#if DIM == 2
  return F[0] * F[3] - F[1] * F[2];
#else
  return F[0] * (F[4] * F[8] - F[5] * F[7]) - F[1] * (F[3] * F[8] - F[5] * F[6]) +
         F[2] * (F[3] * F[7] - F[4] * F[6]);
#endif
}

/* One Jacobi rotation, which clears C[a][b]. */
INLINE void rotate(vec C[DIM][DIM], vec N[DIM][DIM], const int a, const int b) {
  vec gap = (C[b][b] - C[a][a]) / 2, off = C[a][b];
  off = pick((mask)(vabs(off) > 1e-30), off, ZERO);
  const vec root = vsqrt(gap * gap + off * off) + 1e-100;
  const vec t = off / pick((mask)(gap < 0), gap - root, gap + root);
  const vec c = 1 / vsqrt(1 + t * t), s = t * c;
  C[a][a] -= t * off;
  C[b][b] += t * off;
  C[a][b] = C[b][a] = ZERO;
#if DIM == 3
  const int o = 3 - a - b;
  const vec first = C[o][a], second = C[o][b];
  C[o][a] = C[a][o] = c * first - s * second;
  C[o][b] = C[b][o] = s * first + c * second;
#endif
  UNROLL(i, DIM) {
    const vec u = N[a][i], v = N[b][i];
    N[a][i] = c * u - s * v;
    N[b][i] = s * u + c * v;
  }
}

/* The same for the k-th pair, unless its entry is negligible. That then is zero in every lane, so
 * that a rotation for the others changes nothing. */
INLINE void rotate_above(vec C[DIM][DIM], vec N[DIM][DIM], const int k, vec negligible) {
  const int a = pair[k][0], b = pair[k][1];
  const mask matters = ~(mask)(vabs(C[a][b]) <= negligible);
  C[a][b] = C[b][a] = pick(matters, C[a][b], ZERO);
  if (any(matters)) rotate(C, N, a, b);
}

/* The eigenvalues end on the diagonal of C, and the vectors in the rows of N. */
typedef struct {
  vec C[DIM][DIM], N[DIM][DIM];
} Spectrum;

/* By cyclic rotations; in 3D, four sweeps reach round-off. Each rotation waits for the roots and
 * quotients of the last, so several points take turns. */
INLINE void find_spectra(const vec *z, long count, Spectrum *of) {
  FOR(p, count)
    UNROLL(i, DIM)
      UNROLL(j, DIM) {
        vec sum = ZERO;
        UNROLL(k, DIM) sum += z[p * NZ + k * DIM + i] * z[p * NZ + k * DIM + j];
        of[p].C[i][j] = sum, of[p].N[i][j] = splat(i == j);
      }
  FOR(sweep, DIM == 2 ? 1 : 4)
    UNROLL(k, PAIRS)
      FOR(p, count) rotate_above(of[p].C, of[p].N, k, 1e-18 * of[p].C[0][0]);
}

INLINE void find_spectrum(const vec *F, vec square[DIM], vec N[DIM][DIM]) {
  Spectrum found;
  find_spectra(F, 1, &found);
  UNROLL(a, DIM) {
    square[a] = found.C[a][a];
    UNROLL(i, DIM) N[a][i] = found.N[a][i];
  }
}
