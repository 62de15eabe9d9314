/* Assembly on a finite element mesh. A cell's table holds, per point and node, the gradient of
 * the shape function and then its value. A cell's nodes ascend, so b <= a is the lower triangle. */

#define BOUNDED 1
#define TRUSTED_STEPS 0

INLINE void add_cell(const Problem *p, Work *w, long g, const long nodes, int tangent) {
  const int *node = p->node + p->node_start[g], *block = p->block + p->block_start[g];
  const double(*shape)[nodes][DIM + 1] = (const void *)(p->table + p->table_start[g]);
  const double *weight = p->weight + p->point_start[g];
  const vec(*law)[LAW_SIZE] = (const void *)w->law;

  FOR(q, NQ) {
    vec strain[NZ];
    UNROLL(i, NZ) strain[i] = w->z[i];
    FOR(a, nodes) {
      const vec *x = w->x + node[a] * NB;
      UNROLL(i, DIM) UNROLL(j, DIM) strain[i * DIM + j] += x[i] * shape[q][a][j];
      if (NB > DIM) strain[DD] += x[NB - 1] * shape[q][a][DIM];
    }
    UNROLL(i, NZ) w->strain[q * NZ + i] = strain[i];
  }
  evaluate_law(p, w, g, NQ, tangent);

  FOR(a, nodes) {
    vec force[NB] = {0};
    FOR(q, NQ) {
      const double *N = shape[q][a];
      UNROLL(i, DIM) UNROLL(j, DIM) force[i] += weight[q] * N[j] * law[q][FLUX + i * DIM + j];
      if (NB > DIM) force[NB - 1] += weight[q] * N[DIM] * law[q][FLUX + DD];
    }
    UNROLL(i, NB) w->residual[node[a] * NB + i] += force[i];
    if (!tangent) continue;

    vec row[NQ][NB][NZ]; /* the test functions of node a times the tangent */
    UNROLL(i, NB) {
      vec sum[NZ] = {0};
      FOR(q, NQ) UNROLL(m, NZ) {
        const double *N = shape[q][a];
        const vec *T = law[q] + TANGENT + m;
        vec entry = ZERO;
        if (i < DIM)
          UNROLL(j, DIM) entry += weight[q] * N[j] * T[(i * DIM + j) * NZ];
        else
          entry = weight[q] * N[DIM] * T[DD * NZ];
        sum[m] += row[q][i][m] = entry;
      }
      UNROLL(m, NZ) w->coupling[(node[a] * NB + i) * NZ + m] += sum[m];
    }
    FOR(b, a + 1) {
      vec sum[NB][NB] = {0}, *target = w->matrix + (long)*block++ * BLOCK;
      FOR(q, NQ) UNROLL(i, NB) {
        const double *N = shape[q][b];
        UNROLL(k, DIM) UNROLL(j, DIM) sum[i][k] += row[q][i][k * DIM + j] * N[j];
        if (NB > DIM) sum[i][NB - 1] += row[q][i][DD] * N[DIM];
      }
      UNROLL(i, NB) UNROLL(k, NB) target[i * NB + k] += sum[i][k];
    }
  }
}

static void add_groups(const Problem *p, Work *w, int tangent) {
  FOR(g, p->groups) {
    /* Only cells with interpolated periodic nodes differ from the element's own count. */
    long nodes = p->node_start[g + 1] - p->node_start[g];
    if (nodes == NN)
      add_cell(p, w, g, NN, tangent);
    else
      add_cell(p, w, g, nodes, tangent);
  }
}
