/* Assembly on a reduced basis. A chunk's table holds, per mode and point, the mode's share of z.
 *
 * Damage modes have no sign, so d >= d_n is no bound on their coefficients. It is a one-sided
 * penalty at the cubature points instead, as is a ceiling below 1. */
#include "assemble.h"

INLINE void add_chunk(const Problem *p, Work *w, long g, int tangent) {
  const long points = p->point_start[g + 1] - p->point_start[g], modes = p->modes;
  const double (*B)[points][NZ] = (const void *)(p->table + p->table_start[g]);
  const double *weight = p->weight + p->point_start[g];
  const vec(*law)[POINT_SIZE] = (const void *)w->law;
  vec growth[NQ], spring[NQ], force_on_damage[NQ];

  FOR(q, points) {
    vec strain[NZ], grown = ZERO;
    UNROLL(i, NZ) strain[i] = w->z[i];
    FOR(a, modes)
      UNROLL(i, DD) strain[i] += w->x[a] * B[a][q][i];
    for (long a = modes; CRACKS && a < p->size; a++) {
      strain[S] += w->x[a] * B[a][q][S];
      grown += (w->x[a] - w->lower[a]) * B[a][q][S];
    }
    UNROLL(i, NZ) w->strain[q * NZ + i] = strain[i];
    const vec over = strain[S] - w->z[S] - p->ceiling;
    const mask capped = p->ceiling < 1 ? (mask)(over > 0) & (mask)(grown > 0) : (mask){0};
    growth[q] = grown = pick(capped, vmin(over, grown), grown);
    spring[q] = pick(capped | (mask)(grown < 0), splat(p->penalty * weight[q]), ZERO);
    w->potential += spring[q] * grown * grown / 2;
  }
  evaluate_law(p, w, g, points, tangent, (double *[PACK]){0});
  FOR(i, tangent ? LAW_SIZE : TANGENT) {
    vec sum = w->mean[i];
    FOR(q, points) sum += weight[q] * law[q][i];
    w->mean[i] = sum;
  }
  FOR(q, points) {
    force_on_damage[q] = spring[q] * growth[q];
    if (!NONQUADRATIC) continue;
    w->remainder += weight[q] * law[q][CRACK_ENERGY];
    w->area += weight[q] / p->gc[p->phase[g]] * law[q][CRACK_ENERGY];
    force_on_damage[q] += weight[q] * law[q][CRACK_SLOPE];
    spring[q] += weight[q] * law[q][CRACK_CURVE];
  }

  FOR(a, p->size) {
    const int damage = CRACKS && a >= modes;
    vec force = ZERO, row[NQ][NZ], sum[NZ] = {0};
    FOR(q, points) {
      vec work = ZERO;
      if (damage)
        force += force_on_damage[q] * B[a][q][S], work = law[q][FLUX + S] * B[a][q][S];
      else
        UNROLL(i, DD) work += law[q][FLUX + i] * B[a][q][i];
      force += weight[q] * work;
    }
    w->residual[a] += force;
    if (!tangent) continue;

    FOR(q, points) {
      UNROLL(m, NZ) {
        const vec *T = law[q] + TANGENT + m;
        vec entry = ZERO;
        if (damage)
          entry = T[S * NZ] * B[a][q][S];
        else
          UNROLL(i, DD) entry += T[i * NZ] * B[a][q][i];
        sum[m] += row[q][m] = weight[q] * entry;
      }
      if (damage) row[q][S] += spring[q] * B[a][q][S];
    }
    UNROLL(m, NZ) w->coupling[a * NZ + m] += sum[m];

    vec *target = w->matrix + a * (a + 1) / 2;
    FOR(b, damage ? modes : a + 1) {
      vec part[DD] = {0};
      FOR(q, points)
        UNROLL(m, DD) part[m] += row[q][m] * B[b][q][m];
      UNROLL(m, DD - 1) part[DD - 1] += part[m];
      target[b] += part[DD - 1];
    }
    for (long b = modes; damage && b <= a; b++) {
      vec part = ZERO;
      FOR(q, points) part += row[q][S] * B[b][q][S];
      target[b] += part;
    }
  }
}

void add_groups(const Problem *p, Work *w, int tangent) {
  FOR(g, p->groups) add_chunk(p, w, g, tangent);
}
