/* From an energy of principal stretches to stress and tangent in F.
 *
 * With F = sum_a lambda_a n_a N_a, the tangent is diagonal in the dyads n_a N_b:
 *   W_ab                                on n_a N_a and n_b N_b,
 *   (W_a - W_b) / (lambda_a - lambda_b) on the symmetric part of n_a N_b,
 *   (W_a + W_b) / (lambda_a + lambda_b) on its skew part.
 * No eigenvector is differentiated, so equal stretches need only the limit W_aa - W_ab. */
#pragma once

#include "spectrum.h"

/* The variables are the stretches, then z's entries after F. */
enum { NV = DIM + NZ - DD };

typedef struct {
  vec value, stress, strain, first[NV], second[NV][NV], crack[3];
} Principal;

#if DIM == 2
INLINE vec direction(vec x, vec y, vec *c, vec *s) {
  vec length = vsqrt(x * x + y * y), inverse = 1 / length;
  *c = pick((mask)(length > 0), x * inverse, splat(1));
  *s = pick((mask)(length > 0), y * inverse, ZERO);
  return length / 2;
}

/* F is p times a rotation plus q times a reflection, and the stretches are p + q and p - q. */
INLINE void decompose(const vec *F, const Spectrum *unused, vec *stretch, vec axis[DIM][DD],
                      vec sym[PAIRS][DD], vec skew[PAIRS][DD]) {
  vec c, s, C, S;
  (void)unused;
  vec p = direction(F[0] + F[3], F[2] - F[1], &c, &s);
  vec q = direction(F[0] - F[3], F[1] + F[2], &C, &S);
  vec rotation[DD] = {c, -s, s, c}, reflection[DD] = {C, S, S, -C};
  vec turned[DD] = {-s, -c, c, -s}, mirrored[DD] = {-S, C, C, S};
  stretch[0] = p + q;
  stretch[1] = p - q;
  UNROLL(i, DD) {
    axis[0][i] = (rotation[i] + reflection[i]) / 2;
    axis[1][i] = (rotation[i] - reflection[i]) / 2;
    sym[0][i] = mirrored[i];
    skew[0][i] = turned[i];
  }
}
#else
INLINE void decompose(const vec *F, const Spectrum *spectrum, vec *stretch, vec axis[DIM][DD],
                      vec sym[PAIRS][DD], vec skew[PAIRS][DD]) {
  const vec(*N)[3] = spectrum->N;
  vec n[3][3];
  UNROLL(a, 3) {
    stretch[a] = vsqrt(spectrum->C[a][a]);
    vec inverse = 1 / stretch[a];
    UNROLL(i, 3)
      n[a][i] = (F[3 * i] * N[a][0] + F[3 * i + 1] * N[a][1] + F[3 * i + 2] * N[a][2]) * inverse;
  }
  UNROLL(k, 3)
    UNROLL(i, 3)
      UNROLL(j, 3) {
        const int a = pair[k][0], b = pair[k][1];
        axis[k][3 * i + j] = n[k][i] * N[k][j];
        sym[k][3 * i + j] = n[a][i] * N[b][j] + n[b][i] * N[a][j];
        skew[k][3 * i + j] = n[a][i] * N[b][j] - n[b][i] * N[a][j];
      }
}
#endif

/* A law's outputs, from its derivatives in the stretches x. */
INLINE void compose(const vec *z, const vec *x, const Principal *w, vec axis[DIM][DD],
                    vec sym[PAIRS][DD], vec skew[PAIRS][DD], vec *restrict out, const int tangent) {
  out[ENERGY] = pick((mask)(determinant(z) > 0), w->value, splat(INFINITY));
  out[NORMAL_STRESS] = w->stress, out[NORMAL_STRAIN] = w->strain;
  if (NONQUADRATIC)
    UNROLL(k, 3) out[CRACK_ENERGY + k] = w->crack[k];
  UNROLL(m, NZ - DD) out[FLUX + DD + m] = w->first[DIM + m];
  UNROLL(i, DD) {
    vec stress = ZERO;
    UNROLL(a, DIM) stress += w->first[a] * axis[a][i];
    out[FLUX + i] = stress;
  }
  if (!tangent) return;

  vec shear[PAIRS], spin[PAIRS], *T = out + TANGENT;
  UNROLL(k, PAIRS) {
    const int a = pair[k][0], b = pair[k][1];
    vec gap = x[a] - x[b], limit = (w->second[a][a] + w->second[b][b]) / 2 - w->second[a][b];
    shear[k] = pick((mask)(vabs(gap) > 1e-8), (w->first[a] - w->first[b]) / gap, limit) / 2;
    spin[k] = (w->first[a] + w->first[b]) / (x[a] + x[b]) / 2;
  }
  UNROLL(i, DD) {
    vec row[NV];
    UNROLL(b, NV) {
      row[b] = ZERO;
      UNROLL(a, DIM) row[b] += axis[a][i] * w->second[a][b];
    }
    UNROLL(j, DD) {
      if (j > i) continue;
      vec sum = ZERO;
      UNROLL(b, DIM) sum += row[b] * axis[b][j];
      UNROLL(k, PAIRS) sum += shear[k] * sym[k][i] * sym[k][j] + spin[k] * skew[k][i] * skew[k][j];
      T[i * NZ + j] = T[j * NZ + i] = sum;
    }
    UNROLL(m, NZ - DD) T[i * NZ + DD + m] = T[(DD + m) * NZ + i] = row[DIM + m];
  }
  UNROLL(m, NZ - DD)
    UNROLL(n, NZ - DD) T[(DD + m) * NZ + DD + n] = w->second[DIM + m][DIM + n];
}
